"""Runs that are copies of each other are noticed, and runs that agree by chance are not."""

import numpy as np
import pytest

from tests.support import codes, result, saved, small_blocks, table


def trace_of(runs):
    return table(run=np.repeat(np.arange(len(runs)), [len(run) for run in runs]), x=np.concatenate(runs) * 1.0)


@pytest.mark.parametrize("method", ["auto", "approximate", "batch-means", "replications"])
@pytest.mark.parametrize("rows", [14, 5000])
def test_copies_are_not_called_constant(method, rows):
    found = result(trace_of([np.random.default_rng(0).normal(size=rows)] * 12), method=method, reward="x")
    assert "identical-runs" in codes(found)
    assert "constant-reward" not in codes(found)
    assert found.diagnostics.copies.repeats == 11
    assert not found.diagnostics.allows_stop


def test_one_copy_among_many_short_runs():
    runs = np.random.default_rng(0).normal(size=(2000, 14))
    runs[700] = runs[3]
    copies = result(trace_of(runs)).diagnostics.copies
    assert (copies.repeats, copies.example) == (1, (3, 700))


def test_copies_of_a_queue_that_are_read_in_pieces_and_cut_off():
    rng = np.random.default_rng(0)
    times, states = np.cumsum(rng.exponential(size=300)), rng.integers(0, 3, 300)
    trace = table(run=np.repeat([0, 1, 2], 300), time=np.tile(times, 3), state=np.tile(states, 3))
    with small_blocks(70):
        assert "identical-runs" in codes(result(trace.slice(0, 800), method="regenerative"))


def test_pooled_files_that_are_copies(tmp_path):
    text = "\n".join(["x", *map(str, np.random.default_rng(0).normal(size=50))]) + "\n"
    assert "identical-runs" in codes(result([saved(tmp_path, text, f"{name}.csv") for name in "abc"], pool=True))


@pytest.mark.parametrize("rows", [1, 14, 24])
@pytest.mark.parametrize("chance", [0.01, 0.5])
def test_short_runs_may_agree_by_chance(rows, chance):
    events = np.random.default_rng(rows).random((4000, rows)) < chance
    walks = np.cumsum(2 * events - 1, axis=1)
    decays_with_shocks = 0.9 ** np.arange(rows) + np.cumsum(events, axis=1)
    for runs in (events, walks, decays_with_shocks):
        assert result(trace_of(runs), reward="x", method="replications").diagnostics.copies is None
