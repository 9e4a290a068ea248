"""The guards of `analyze` hold in the other commands too."""

import numpy as np
import pyarrow.csv
import pytest

import regencli
from regencli.sums.blocks import BlockSums
from tests import models
from tests.support import codes, result, small_blocks, table

OPTIONS = {
    "hitting": {"target": "state >= 3"},
    "gradient": {"score": "(next(state) > state)/0.5 - dt"},
    "value": {},
    "spectrum": {"frequency": 1},
    "moments": {},
    "states": {"top": 2},
}
each_command = pytest.mark.parametrize("command", OPTIONS)


def found_by(command, trace, **options):
    return result(trace, getattr(regencli, command), **OPTIONS.get(command, {}) | options)


def queues(*seeds):
    return [models.mm1(np.random.default_rng(seed), 400) for seed in seeds]


@each_command
def test_copies_are_noticed(command):
    with small_blocks(150):
        found = found_by(command, models.with_runs(queues(0, 1, 2, 1)))
    assert "identical-runs" in codes(found)
    assert (found.diagnostics.copies.repeats, found.diagnostics.copies.example) == (1, (1, 3))
    assert not found.diagnostics.allows_stop
    assert "identical-runs" not in codes(found_by(command, models.with_runs(queues(0, 1, 2, 3))))


@each_command
def test_pooled_files_that_are_copies(command, tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "ab"]
    for path, run in zip(paths, queues(0, 0), strict=True):
        pyarrow.csv.write_csv(run, path)
    assert "identical-runs" in codes(found_by(command, paths, pool=True))


def test_a_pool_may_spell_its_state_in_several_ways(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "ab"]
    for path, run, name in zip(paths, queues(0, 0), ("state", "State"), strict=True):
        pyarrow.csv.write_csv(table(time=run["time"], **{name: run["state"]}), path)
    assert "identical-runs" in codes(found_by("hitting", paths, pool=True))


def test_copies_are_noticed_without_a_reward_that_varies():
    copies = models.with_runs(queues(0, 0))
    assert "identical-runs" in codes(found_by("moments", copies, reward="length=1"))
    assert "identical-runs" in codes(found_by("hitting", copies, target="state > 99"))
    labels = table(run=copies["run"], time=copies["time"], state=[f"s{n}" for n in copies["state"].to_pylist()])
    assert "identical-runs" in codes(found_by("hitting", labels, target="state == 's2'", return_state="s0"))


@pytest.mark.parametrize("level", [3, 5])
def test_short_runs_that_stop_at_the_hit_may_agree_by_chance(level):
    steps = 2 * np.random.default_rng(0).integers(0, 2, (3000, 200)) - 1
    walks = np.abs(np.cumsum(steps, axis=1) - steps)
    is_kept = np.cumsum(walks == level, axis=1) - (walks == level) == 0
    trace = table(run=np.nonzero(is_kept)[0], state=walks[is_kept])
    assert found_by("hitting", trace, target=f"state == {level}").diagnostics.copies is None


@pytest.mark.parametrize("command", sorted(OPTIONS.keys() - {"states"}))
def test_one_run_is_not_summed_in_blocks(command, monkeypatch):
    monkeypatch.delattr(BlockSums, "collect")
    assert found_by(command, queues(0)[0]).measures


@pytest.mark.parametrize("command", [*OPTIONS, "cycles"])
def test_a_false_aggregate_is_pointed_out(command):
    assert "not-an-aggregate" in codes(found_by(command, queues(0)[0], reward="max(state)"))
    assert "not-an-aggregate" not in codes(found_by(command, queues(0)[0], reward="max(state, 1)"))
