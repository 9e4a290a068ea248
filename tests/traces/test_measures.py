"""What the rows of each column mean: levels, observations, counters and labels."""

import numpy as np
import pytest

import regencli
from tests import hard_models, models
from tests.support import (
    STATES,
    TIMES,
    assert_near,
    cli,
    codes,
    measure,
    refusal,
    result,
    saved,
    small_blocks,
    table,
    worked,
)

CAME, BEGAN, LEFT = hard_models.servers_queue(np.random.default_rng(0), 20_000, 1, 0.5)
STAYS = LEFT - CAME
QUEUE = models.mm1(np.random.default_rng(1), 30_000)
CLOCK, PRESENT = QUEUE["time"].to_numpy(), QUEUE["state"].to_numpy()
SERVED = np.cumsum(np.diff(PRESENT, prepend=0) < 0)
METHODS = ["auto", "approximate", "batch-means"]


def average(found):
    return found.estimators["time_average"].estimate


def kinds(trace, **options):
    return {each.label: each.kind for each in result(trace, **options).measures}


def test_observations_by_hand():
    # The cycles have the rows 0 1, 0 1 and 0 1 2 2: totals 1, 1, 5 over 2, 2, 4 rows. All twelve rows total 12.
    found = measure(worked(), observation="state", return_state=0)
    assert (found.estimate, average(found), found.weighting) == (pytest.approx(7 / 8), pytest.approx(1), "row")
    assert found.tavc == pytest.approx((0.75**2 * 2 + 1.5**2) / 8)
    late = measure(worked(x=np.arange(12)), observation="x", warmup=2.5, return_state=0)
    assert average(late) == pytest.approx(7)  # the rows from time 4 on, without the one that holds at 2.5


@pytest.mark.parametrize("method", METHODS)
def test_a_row_for_each_customer_is_averaged_per_row(method):
    found = result(table(time=LEFT, sojourn=STAYS, size=LEFT - BEGAN), method=method, quantile=0.5)
    assert [average(each) for each in found.measures] == pytest.approx([STAYS.mean(), (LEFT - BEGAN).mean()])
    assert_near(found.measures[0], 2)
    assert found.measures[0].quantiles[0].estimate == pytest.approx(2 * np.log(2), rel=0.06)
    assert found.weighting == "row" and not found.warnings


def test_values_count_for_more_than_names():
    assert kinds(table(time=CLOCK, waiting=PRESENT, served=SERVED)) == {"waiting": "level", "served": "counter"}
    assert kinds(table(time=LEFT, customer=np.arange(20_000), paid=STAYS)) == {"paid": "observation"}
    assert kinds(table(arrival=CAME, end=LEFT, wait=BEGAN - CAME)) == {"wait": "level"}
    assert kinds(table(time=CLOCK, age=np.arange(len(CLOCK)) % 30)) == {"age": "level"}
    assert not result(table(arrival=CAME, end=LEFT, wait=BEGAN - CAME)).warnings


@pytest.mark.parametrize(
    ("trace", "options", "code", "other", "option"),
    [
        (
            table(time=LEFT, sojourn=STAYS),
            {"reward": "sojourn"},
            "maybe-observations",
            STAYS.mean(),
            "--observation sojourn",
        ),
        (table(time=LEFT, x=STAYS), {}, "maybe-observations", STAYS.mean(), "--observation x"),
        (
            table(time=LEFT, wait=STAYS),
            {"reward": "late=wait > 3"},
            "maybe-observations",
            (STAYS > 3).mean(),
            "--observation 'late=wait > 3'",
        ),
        (table(time=CLOCK, n=SERVED), {"reward": "n"}, "maybe-counter", SERVED[-1] / CLOCK[-1], "--counter n"),
        (QUEUE, {"observation": "state"}, "maybe-level", PRESENT[:-1] @ np.diff(CLOCK) / CLOCK[-1], "--reward state"),
        (QUEUE, {"counter": "state"}, "maybe-level", PRESENT[:-1] @ np.diff(CLOCK) / CLOCK[-1], "--reward state"),
    ],
)
def test_a_doubtful_reading_is_obeyed_and_the_other_is_given(trace, options, code, other, option):
    found = result(trace, **options)
    (message,) = (each.message for each in found.warnings if each.code == code)
    assert all(part in message for part in (f"{other:,.4g}", f"{average(found.measures[0]):,.4g}", option))


def test_a_counters_reset_is_not_a_fall():
    totals = [0, 1, 3, 4, 4, 6, 2, 3, 5, 5, 6, 8]  # gains 1 2 1 0 2 2 1 2 0 1 2
    assert average(measure(worked(total=totals), counter="total", return_state=0)) == pytest.approx(14 / 14)
    assert average(measure(table(total=totals), counter="total")) == pytest.approx(14 / 11)
    assert average(measure(worked(total=totals), counter="total", end_time=99, warmup=1.5)) == pytest.approx(11 / 12)


@pytest.mark.parametrize("method", METHODS)
def test_counters_shares_and_what_is_derived_from_them(method):
    status = np.array(["idle", "busy", "queue"])[PRESENT.clip(max=2)]
    trace = table(time=CLOCK, state=PRESENT, served=SERVED, status=status)
    found = result(
        trace,
        all=True,
        method=method,
        derive=["stay=state / served", "up=1 - `status@idle`"],
        check="status@idle < 0.6",
    )
    truths = {
        "state": 1,
        "served": 0.5,
        "status@busy": 0.25,
        "status@idle": 0.5,
        "status@queue": 0.25,
        "stay": 2,
        "up": 0.5,
    }
    by_label = {each.label: each for each in found.measures}
    assert list(by_label) == list(truths) and [gate.outcome for gate in found.gates] == ["pass"]
    for label, truth in truths.items():
        assert_near(by_label[label], truth)
    assert by_label["up"].std_error == pytest.approx(
        by_label["status@idle"].std_error, rel=1e-4 if method == "auto" else 0.2
    )


def test_a_derived_ratio_has_the_error_of_the_same_ratio_of_totals():
    left = "next(state) < state"
    direct = measure(QUEUE, reward="state", per=left, interval="normal")
    found = result(QUEUE, reward="n=state", impulse=f"out={left}", derive="stay=n/out", interval="normal").measures[2]
    assert (found.estimate, *found.ci) == pytest.approx((direct.estimate, *direct.ci), rel=1e-6)
    assert "they are 'state'" in refusal(regencli.UsageError, QUEUE, derive="x=wait*2")


def test_a_state_of_labels_gets_its_shares_and_a_vector_its_parts():
    labels = table(time=TIMES, state=["abc"[state] for state in STATES])
    assert {each.at: average(each) for each in result(labels).measures} == pytest.approx(
        {"a": 4 / 14, "b": 4 / 14, "c": 6 / 14}
    )
    assert list(kinds(table(time=TIMES, state=[(state, 2 - state) for state in STATES]))) == ["state[0]", "state[1]"]
    assert list(kinds(worked(), shares="state")) == ["state@0", "state@1", "state@2"]


def test_a_label_first_seen_late_gets_its_share():
    status = np.where(PRESENT > 0, "busy", "idle").astype("U6")
    status[np.flatnonzero(PRESENT > 3)[50:]] = "jammed"
    with small_blocks(500, head=100):
        found = {each.at: average(each) for each in result(table(time=CLOCK, status=status)).measures}
    assert found["jammed"] == pytest.approx((status == "jammed")[:-1] @ np.diff(CLOCK) / CLOCK[-1])
    assert (len(found), sum(found.values())) == (3, pytest.approx(1))


def test_a_second_clock_and_a_column_of_holding_times_are_pointed_out():
    assert "unused-clock" in codes(result(table(t=np.arange(12), timestamp=TIMES, state=STATES)))
    assert "unused-clock" not in codes(result(table(t=np.arange(12), timestamp=TIMES, state=STATES), time="t"))
    assert "maybe-weights" in codes(result(table(state=STATES, dt=np.diff(TIMES, append=15))))


def test_every_table_shows_the_weighting(tmp_path):
    rows = zip(np.arange(400) // 200, LEFT, STAYS, strict=False)
    path = saved(tmp_path, "site,time,wait\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    assert cli("analyze", path, "--by", "site").stdout.count("mean over rows") == 2
    assert regencli.analyze(path, by="site").to_frame()["weighting"].tolist() == ["row", "row"]


@pytest.mark.parametrize("closing_count", [2.0, np.nan])
def test_an_observation_and_its_denominator_count_the_same_rows(closing_count):
    """Each of 30 runs has three rows, and the last only closes the run. A blank count there adds nothing."""
    sizes = np.random.default_rng(0).random(90)
    counts = np.tile([1, 3, closing_count], 30)
    trace = table(run=np.repeat(np.arange(30), 3), time=np.tile([0, 1.5, 4], 30), size=sizes, k=counts)
    found = measure(trace, observation="size", per="k", method="approximate", warmup=0)
    assert found.estimate == pytest.approx(sizes.sum() / np.nansum(counts))


@pytest.mark.parametrize(
    "options", [{"impulse": "x", "weight": "k"}, {"counter": "total", "per": "k", "end_time": 12}], ids=str
)
def test_a_row_without_an_amount_adds_nothing_to_the_denominator(options):
    """Nothing is known to be gained after a run's last row."""
    amounts = np.random.default_rng(0).random((30, 4))
    totals = amounts.cumsum(axis=1) - amounts
    columns = {"time": np.tile([0, 3, 4, 9], 30), "k": np.tile([3, 1, 5, 7], 30), "run": np.repeat(np.arange(30), 4)}
    found = measure(
        table(x=amounts.ravel(), total=totals.ravel(), **columns), method="approximate", warmup=0, **options
    )
    assert found.estimate == pytest.approx(amounts[:, :3].sum() / (30 * 9))
