"""Comparisons, rankings and `run` state in typed fields what they did."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import regencli
from regencli.estimators.comparison import offsets_at_confidence
from tests.experiments.test_experiments import sweep
from tests.experiments.test_running import python
from tests.support import result, saved, table


def replications(seed, runs=15, names="x"):
    values = np.random.default_rng(seed).normal(5, 1, (len(names), runs))
    return table(run=np.arange(runs), **dict(zip(names, values, strict=True)))


def test_an_interval_is_carried_to_another_confidence():
    z95, z99 = stats.norm.ppf([0.975, 0.995])
    assert offsets_at_confidence(10, (10 - z95, 10 + z95), 0.95, 0.99) == pytest.approx((-z99, z99))
    assert offsets_at_confidence(10, (11, math.inf), 0.95, 0.95) == (0, math.inf)


@pytest.mark.parametrize(("names", "joint"), [("x", False), ("xy", True)])
@pytest.mark.parametrize("paired", [False, True])
def test_a_comparison_is_joint_only_if_there_are_several(names, joint, paired):
    compared = result([replications(seed, names=names) for seed in (0, 1)], regencli.compare, paired=paired)
    assert (compared.joint, compared.paired, compared.key_notes) == (joint, paired, ())
    assert [(measure.contrast, measure.subject) for measure in compared.measures[:2]] == [("diff", "x"), ("ratio", "x")]


@pytest.mark.parametrize(
    ("objective", "asked", "paired"), [("wait", True, True), ("wait", False, False), ("staff", True, False)]
)
def test_a_ranking_is_paired_only_if_runs_were_matched(tmp_path, objective, asked, paired):
    folder = sweep(tmp_path, {4: 2.1, 5: 2.0})
    leader = regencli.rank(folder, by="staff", pool=True, minimize=objective, paired=asked).results[0]
    assert (leader.paired, leader.joint) == (paired, False)
    assert (leader.measures[-1].contrast, leader.measures[-1].subject) == ("gap", objective)
    assert any("--paired" in note for note in leader.key_notes) == (not asked)


def test_a_paired_gap_names_the_interval_that_was_formed():
    rng = np.random.default_rng(0)
    traces = [table(x=rng.normal(size=4000)) for _ in range(2)]
    options = {"paired": True, "interval": "normal", "method": "approximate"}
    gap = regencli.rank(*traces, minimize="x", **options).results[0].measures[-1]
    assert gap.interval == result(traces, regencli.compare, **options).measures[0].interval == "student"


def test_saved_warnings_keep_their_measure_and_their_options_unless_in_a_baseline(tmp_path):
    document = regencli.analyze(replications(0)).to_dict()
    document["results"][0]["warnings"] = [
        {"code": "drift", "message": "It drifts.", "options": ["--warmup", "5"], "measure": "x"}
    ]
    path = saved(tmp_path, json.dumps(document), "before.json")
    warning = result([path, replications(1)], regencli.compare).warnings[0]
    assert (warning.message, warning.measure, warning.options) == ("In the baseline: It drifts.", "x", ())
    ranking = regencli.rank(path, replications(1), minimize="x").results
    (warning,) = next(system.warnings for system in ranking if system.source == str(path))
    assert (warning.measure, warning.options) == ("x", ("--warmup", "5"))


def test_a_saved_measure_is_not_taken_for_a_gap_by_its_name(tmp_path):
    traces = [replications(seed, names=["time.gap"]) for seed in (0, 1)]
    path = saved(tmp_path, json.dumps(regencli.rank(*traces, minimize="time.gap").to_dict()), "ranking.json")
    leader = regencli.rank(path, minimize="time.gap").results[0]
    assert [measure.contrast for measure in leader.measures] == [None, "gap"]


def test_reaching_the_limit_of_runs_is_a_key_note():
    command = python("print('x'); print(random.gauss(float(sys.argv[2]), 1))", "{mean}")
    options = {"param": "mean=5,5.01", "precision": 1e-6, "max_runs": 4}
    for objective, paired in (({}, None), ({"minimize": "x"}, True)):
        first = regencli.run(command, **options, **objective).results[0]
        assert "--max-runs" in first.key_notes[0]
        assert set(first.key_notes) <= set(first.notes)
        assert (first.paired, first.joint) == (paired, False)
