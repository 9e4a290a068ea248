"""Run labels, groups, and time that goes back."""

import numpy as np
import pytest

import regencli
from tests.support import ROWS, assert_worked, codes, refusal, result, saved, small_blocks, table, text, worked


def test_labels_that_differ_only_as_text_stay_apart(tmp_path):
    rows = [(label, *row) for label in ("1.10", "1.1") for row in ROWS]
    path = saved(tmp_path, text("{},{},{}", "run,time,state", rows=rows))
    assert result(path).runs == 2
    assert [each.group for each in regencli.analyze(path, by="run").results] in (["1.10", "1.1"], ["1.1", "1.10"])


def test_chains_and_seeds_label_runs_unless_they_change_on_every_row():
    values = np.random.default_rng(0).normal(size=3000) + np.repeat([3, 0, 0], 1000)
    for name in ("chain", "seed"):
        found = result(table(**{name: np.repeat([5, 6, 7], 1000), "x": values}))
        assert (found.runs, codes(found), found.measures[0].warmup < 500) == (3, {"runs-disagree"}, True)
    assert_worked(result(worked(seed=np.arange(12))))


def test_several_columns_make_a_group():
    rows = [(a, b, *row) for a in (1, 2) for b in "xy" for row in ROWS]
    found = regencli.analyze(
        table(**dict(zip(("a", "b", "time", "state"), zip(*rows, strict=True), strict=True))), by=["a", "b"]
    )
    assert [(each.group, each.parameters) for each in found.results[1:3]] == [
        ("a=1, b=y", {"a": 1, "b": "y"}),
        ("a=2, b=x", {"a": 2, "b": "x"}),
    ]
    assert_worked(found.results[3])


@pytest.mark.parametrize("rows", [1, 3, 100])
def test_a_resumed_run_counts_its_overlap_once(rows):
    times, states = zip(*ROWS[:9], *[(time, 9) for time, _ in ROWS[5:9]], *ROWS[9:], strict=True)
    trace = table(time=times, state=states)
    with small_blocks(rows):
        found = result(trace, resumed=True, return_state=0)
    assert (found.measures[0].estimate, found.cycles, found.runs) == (pytest.approx(1), 3, 1)
    assert "4 rows for time already covered" in found.notes[0]
    message = refusal(regencli.InputError, trace)
    assert message.index("--resumed") < message.index("--split-on-reset")
    assert "maybe-resumed" in codes(result(trace, split_on_reset=True))


def test_a_new_run_is_not_taken_for_a_resumed_one_in_silence():
    times, states = zip(*ROWS, *ROWS, strict=True)
    assert "mixed-series" in codes(result(table(time=times, state=states), resumed=True))
    assert "maybe-resumed" not in codes(result(table(time=times, state=states), split_on_reset=True))


def test_quoted_pairs_are_no_decimals_beside_decimal_points(tmp_path):
    path = saved(tmp_path, text(lambda time, state: f'{time}.0,"{state // 2},{(state + 1) // 2}"'))
    assert_worked(result(path, reward="sum(state)"))


def test_two_unused_columns_of_one_name_do_no_harm(tmp_path):
    assert_worked(result(saved(tmp_path, text("{},{},1,2", "time,state,dt,dt"))))
