"""Runs, filters, ties, warm-ups, gaps and customer logs; and the guards against reading a trace the wrong way."""

import numpy as np
import pytest

import regencli
from tests import models
from tests.support import STATES, TIMES, assert_same, assert_worked, codes, measure, refusal, result, table, worked

DOUBLED = [2 * state for state in STATES]
IN_BLOCKS = table(time=TIMES * 2, state=STATES + DOUBLED, label=["a"] * 12 + ["b"] * 12)
INTERLEAVED = IN_BLOCKS.take(np.arange(24).reshape(2, 12).T.ravel())


def average(found):
    return found.measures[0].estimators["time_average"].estimate


def test_replications_in_blocks_interleaved_or_unlabelled():
    pooled = result(IN_BLOCKS, run="label", return_state=0)
    assert (pooled.runs, pooled.cycles, pooled.measures[0].estimators["ratio"].estimate) == (2, 6, 1.5)
    assert_same(result(INTERLEAVED, run="label", return_state=0), pooled)
    assert_same(result(IN_BLOCKS, split_on_reset=True, return_state=0), pooled)
    assert_same(result(INTERLEAVED.rename_columns(["time", "n", "[Run Number]"]), return_state=0), pooled)


def test_prev_and_next_stay_within_a_run():
    found = regencli.cycles(IN_BLOCKS, run="label", regen="1", on="every", impulse="prev(state)").to_frame()
    assert found.iloc[11].tolist() == ["b", 0, 1, 4]


def test_by_and_where():
    a, b = regencli.analyze(INTERLEAVED, by="label", return_state=0).results
    assert (a.group, b.group, b.measures[0].estimate) == ("a", "b", 2)
    assert_worked(a)
    assert_worked(result(INTERLEAVED, where="label == 'a'", return_state=0))
    assert "none of the 24 rows" in refusal(regencli.NotEnoughDataError, INTERLEAVED, where="label == 'c'")


def test_a_group_with_too_little_does_not_stop_the_others():
    report = regencli.analyze(IN_BLOCKS.slice(0, 15), by="label", return_state=0)
    assert [found.error and found.error.code for found in report.results] == [None, "too-few-cycles"]
    assert report.exit_code == 4


def test_junk_in_rows_that_where_drops_is_no_error():
    trace = table(time=[*TIMES, 0], state=[*map(str, STATES), "started"], kind=["n"] * 12 + ["log"])
    assert_worked(result(trace, where="kind == 'n'", return_state=0))


def test_sort_is_stable_and_within_runs():
    assert_same(
        result(IN_BLOCKS.take(np.r_[11:-1:-1, 23:11:-1]), run="label", sort="time"), result(IN_BLOCKS, run="label")
    )
    tied = table(time=[3, 0, 1, 1, 2, 4], state=[1, 0, 9, 1, 0, 0])
    assert measure(tied, sort="time").estimate == 0.5


def test_ties():
    trace = table(time=[0, 1, 2, 2, 3, 4, 5, 5], state=[0, 1, 0, 1, 0, 1, 1, 0])
    kept, last = result(trace), result(trace, ties="last")
    assert (kept.cycles, last.cycles) == (3, 2)
    assert "zero-length-visits" in codes(kept) - codes(last)


def test_values_held_before_their_time():
    found = result(table(time=TIMES, state=[7, *STATES[:-1]]), hold="before", return_state=0)
    assert_worked(found)


def test_end_time():
    assert average(result(worked(), return_state=0, end_time=20)) == pytest.approx(22 / 20)
    assert "row 12" in refusal(regencli.InputError, worked(), end_time=13)


def test_warmup_carries_the_value_but_not_the_impulse():
    found = result(worked(), return_state=0, warmup=3, reward="state", impulse="n=1")
    assert (found.cycles, average(found)) == (2, pytest.approx(13 / 11))
    assert found.measures[1].estimators["time_average"].estimate == pytest.approx(8 / 11)
    assert result(table(state=[9, 9, 9, 0, 1, 0, 1, 0]), warmup=3).span == {"head": 0, "cycles": 4, "tail": 1}
    assert "--warmup" in refusal(regencli.NotEnoughDataError, worked(), warmup=99)


def test_a_gap_ends_the_run_when_it_starts():
    trace = table(time=[*TIMES, 15, 16, *(20 + t for t in TIMES)], state=[*STATES, -1, None, *STATES])
    found = result(trace, return_state=0, na=-1, missing="split")
    assert (found.runs, found.cycles, average(found)) == (2, 6, pytest.approx(33 / 29))
    assert "row 13" in refusal(regencli.InputError, trace, na=-1)


def test_a_reward_may_be_missing_only_on_a_closing_row():
    rewards = [*STATES[:-1], None]
    both = table(time=TIMES * 2, state=STATES * 2, reward=rewards * 2, run=[1] * 12 + [2] * 12)
    assert result(both, return_state=0).measures[0].tavc == pytest.approx(0.6)
    assert "row 12" in refusal(regencli.InputError, both, end_time=15)
    assert "row 12" in refusal(regencli.InputError, worked(reward=rewards), discrete=True)


def test_a_customer_log():
    # Present: 1 on [0,1), 2 on [1,2), 1 on [2,3), 0 for an instant at 3, 1 on [3,4), 0 on [4,6), 1 on [6,7), 0 until 9.
    log = table(came=[3, 0, 1, 6, 9, 6], left=[4, 2, 3, 7, 20, 6], junk=list("abcdef"))
    found = regencli.cycles(log, arrival="came", departure="left", return_state=0, on="exit").to_frame()
    assert found[["start", "length", "state"]].values.tolist() == [[3, 3, 1], [6, 3, 1]]
    assert average(result(log, arrival="came", departure="left", return_state=0)) == pytest.approx(6 / 9)
    assert "precedes" in refusal(regencli.InputError, log, arrival="left", departure="came")


def test_an_unfinished_customer_can_be_left_out():
    log = table(came=[0, 2, 4, 6, 7], left=[1, 3, 5, 8, None])
    assert result(log, arrival="came", departure="left", where="left != 'NA'").cycles == 2


def test_a_discrete_warmup_is_not_repeated_after_a_gap():
    trace = table(state=[9, 9, 0, 1, 0, None, 0, 1, 0, 1, 0])
    assert regencli.cycles(trace, missing="split", warmup=2).to_frame()["start"].tolist() == [2, 6, 8]


@pytest.mark.parametrize(
    ("clock", "options"),
    [
        ([f"03/20/2026 10:00:{t:02}" for t in TIMES], {}),
        ([None, *TIMES[1:]], {}),
        ([t // 4 for t in TIMES], {}),
        (TIMES, {"where": "sim_time >= 0"}),
    ],
)
def test_clocks_in_disguise_are_used_or_pointed_out(clock, options):
    found = result(table(sim_time=clock, state=STATES), **options)
    assert found.reading["time"] == "sim_time" or "unused-clock" in codes(found)


def test_a_row_of_totals_and_packed_date_times_are_pointed_out():
    assert "suspect-value" in codes(result(table(state=STATES * 3 + [3 * sum(STATES)])))
    assert "suspect-value" in codes(result(table(time=[20260301120000 + t for t in TIMES], state=STATES)))


def test_an_unused_clock_is_pointed_out():
    trace = table(when=TIMES, state=STATES)
    assert "unused-clock" in codes(result(trace))
    assert "unused-clock" not in codes(result(trace, discrete=True))
    assert "unused-clock" not in codes(result(table(step=range(12), state=STATES)))


def test_mixed_series_are_pointed_out_but_event_types_are_not():
    rng = np.random.default_rng(0)
    queues = [models.mm1(rng, 300) for _ in range(2)]
    merged = models.with_runs(queues).rename_columns(["time", "state", "which"]).sort_by("time")
    assert "mixed-series" in codes(result(merged))
    assert "mixed-series" in codes(result(INTERLEAVED))
    assert "mixed-series" not in codes(result(merged, by="which"))
    states = queues[0]["state"].to_numpy()
    events = np.where(np.diff(states, prepend=0) > 0, "arrival", "departure")
    labelled = table(
        time=queues[0]["time"], state=states, event=events, busy=states > 0, kind=rng.integers(3, size=len(states))
    )
    assert "mixed-series" not in codes(result(labelled))


@pytest.mark.parametrize(("value", "suspect"), [(4294967295, True), (-9999, True), (1.7e38, True), (5000, False)])
def test_sentinels_are_pointed_out(value, suspect):
    assert ("suspect-value" in codes(result(worked(reward=[value, *STATES[1:]])))) == suspect


def test_a_count_that_merely_passes_a_sentinel_is_not_suspect():
    assert "suspect-value" not in codes(result(worked(reward=[253 + state for state in STATES])))


def test_labels_that_differ_only_in_case_are_pointed_out():
    trace = table(state=["idle", "busy", "idle", "Busy", "idle"])
    assert "suspect-value" in codes(result(trace, return_state="idle", reward="state == 'busy'"))


def test_the_default_return_state():
    assert "auto-return-state" not in codes(result(worked()))
    found = result(table(state=[0] + [5, 6, 5, 7] * 20))
    assert (found.regeneration["rule"], "auto-return-state" in codes(found)) == ("state == 5", True)
    assert "--method approximate" in refusal(
        regencli.NotEnoughDataError, table(state=np.arange(50.0)), method="regenerative"
    )


def test_a_state_never_visited_lists_those_that_were():
    assert "0 (4×), 1 (4×)" in refusal(regencli.NotEnoughDataError, worked(), return_state=7)
