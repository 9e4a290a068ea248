"""Sweeps, paired comparisons, rankings and joint intervals."""

import csv
import io

import numpy as np
import pyarrow.csv
import pytest
from scipy import stats

import regencli
from regencli.engine.paths import columns_of
from tests import models
from tests.support import assert_near, cli, codes, command_json, measure, refusal, result, saved, table, text


@pytest.mark.parametrize(
    ("path", "pattern", "columns"),
    [
        ("runs/rho=0.7/seed=3.csv", None, {"rho": "0.7", "seed": "3"}),
        ("rho=0.7_arrival_rate=1e-3-seed=3.csv.gz", None, {"rho": "0.7", "arrival_rate": "1e-3", "seed": "3"}),
        (
            "policy=first_fit_n=2/city=New%20York/part-0.parquet",
            None,
            {"policy": "first_fit", "n": "2", "city": "New York"},
        ),
        ("rho=0.75", None, {"rho": "0.75"}),
        ("out/load0.7_s12.csv", "load{rho}_s{seed}.csv", {"rho": "0.7", "seed": "12"}),
        ("out/fifo/3.csv", "{policy}/{seed}", {"policy": "fifo", "seed": "3"}),
        ("out/other.csv", "load{rho}.csv", None),
    ],
)
def test_columns_from_paths(path, pattern, columns):
    assert columns_of(path, pattern) == columns


def sweep(folder, levels, runs=12):
    """One row per run: the level plus noise that all settings share, and a little of their own."""
    for staff, level in levels.items():
        for seed in range(runs):
            noise = np.random.default_rng(seed).normal(0, 0.3) + np.random.default_rng([seed, staff]).normal(0, 0.01)
            saved(folder, f"wait\n{level + noise}\n", f"staff={staff}/seed={seed}.csv")
    return folder


def test_each_setting_is_pooled_and_they_are_sorted(tmp_path):
    for rho in (0.8, 0.25, 10):
        for seed in range(3):
            (folder := tmp_path / f"rho={rho}").mkdir(exist_ok=True)
            pyarrow.csv.write_csv(
                models.mm1(np.random.default_rng(seed), 900, min(rho, 0.5)), folder / f"seed={seed}.csv"
            )
    found = regencli.analyze(tmp_path, by="rho", pool=True, reward="n=state / rho")
    assert [(each.parameters, each.runs) for each in found.results] == [({"rho": rho}, 3) for rho in (0.25, 0.8, 10)]
    alone = measure(tmp_path / "rho=0.8", pool=True)
    assert found.results[1].measures[0].ci == pytest.approx(np.array(alone.ci) / 0.8)
    assert found.to_frame()["rho"].tolist() == [0.25, 0.8, 10]
    assert "--by rho" in " ".join(each.message for each in result(tmp_path, pool=True).warnings)
    assert "mixed-series" not in codes(result(tmp_path / "rho=0.8", pool=True))


def test_a_name_that_does_not_fit_the_pattern_is_reported(tmp_path):
    for name in ("load1_s1.csv", "load1_s2.csv", "stray.csv"):
        saved(tmp_path, text(), name)
    found = regencli.analyze(tmp_path, name_pattern="load{rho}_s{seed}.csv", by="rho", pool=True)
    assert [(each.runs, bool(each.error)) for each in found.results] == [(2, False), (0, True)]


def test_paired_replications_give_the_textbook_interval():
    before, after = np.random.default_rng(0).normal(size=(2, 15)) * [[1], [0.1]]
    one, other = table(run=np.arange(15), x=before), table(run=np.arange(15)[::-1], x=(before + after)[::-1])
    found = result([one, other], regencli.compare, paired=True, interval="normal").measures[0]
    assert found.ci == pytest.approx(stats.ttest_1samp(after, 0).confidence_interval())
    assert (found.extras["baseline_value"], found.extras["baseline_low"]) == pytest.approx(
        (before.mean(), measure(one, interval="normal").ci[0])
    )
    assert "--paired" in " ".join(result([one, other], regencli.compare).notes)
    assert "has the runs '0'" in refusal(regencli.UsageError, [one, other[:14]], regencli.compare, paired=True)


@pytest.mark.parametrize("method", ["auto", "approximate", "batch-means"])
def test_paired_long_runs(method):
    traces = models.shared_queues(np.random.default_rng(0), 100_000, 0.7, (1, 1.03))
    options = {"method": method, "reward": ["wait", "busy=wait > 0"], "derive": "given=wait / busy"}
    paired, apart = (result(traces, regencli.compare, paired=each, **options).measures for each in (True, False))
    truths = models.shared_wait(0.7, 1.03) - models.shared_wait(0.7, 1), 0.021, 1.03 / 0.279 - 1 / 0.3
    for at, truth in enumerate(truths):
        assert_near(paired[2 * at], truth)
        assert paired[2 * at].std_error < apart[2 * at].std_error / 4
    assert_near(paired[1], models.shared_wait(0.7, 1.03) / models.shared_wait(0.7, 1))


def test_independent_runs_are_not_said_to_share_numbers_and_the_short_side_is_named():
    short, long = (models.mm1(np.random.default_rng(seed), length) for seed, length in ((0, 3000), (1, 300_000)))
    for traces, side in (([short, long], "for the baseline"), ([long, short], "for this side")):
        found = result(traces, regencli.compare, precision=0.08)
        assert side in found.gates[0].message
        assert "--paired" not in " ".join(found.notes)


def test_the_best_of_several(tmp_path):
    options = {"by": "staff", "pool": True, "minimize": "wait"}
    folder = sweep(tmp_path, {3: 5.0, 4: 2.1, 5: 2.0})
    for paired, contenders in ((False, [True, True, False]), (True, [True, False, False])):
        found = regencli.rank(folder, paired=paired, **options).results
        assert [(each.group, each.contender) for each in found] == list(zip("543", contenders, strict=True))
        for each, gap in zip(found, (-0.1, 0.1, 3), strict=True):
            assert each.measures[-1].name == "wait.gap"
            assert each.measures[-1].ci[0] < gap < each.measures[-1].ci[1]
            assert (each.measures[-1].ci[0] <= 0) == each.contender
    most = regencli.rank(folder, by="staff", pool=True, maximize="wait").results[0]
    assert (most.group, most.measures[-1].estimate) == ("3", pytest.approx(2.9, abs=0.02))


@pytest.mark.parametrize(
    ("limit", "contenders", "exit_code"), [(4, ["4"], 0), (2.1, ["4", "5"], 0), (1, ["5", "6"], 4), (0.1, [], 1)]
)
def test_the_fewest_staff_that_meet_a_constraint(tmp_path, limit, contenders, exit_code):
    folder = sweep(tmp_path, {3: 5.0, 4: 2.1, 5: 1.0, 6: 0.95})
    found = command_json(
        "rank", folder, "--by", "staff", "--pool", "--minimize", "staff", "--check", f"wait < {limit}", "--jobs", 1
    )
    assert ([each["group"] for each in found["results"] if each["contender"]], found["exit_code"]) == (
        contenders,
        exit_code,
    )


def test_parameters_and_contenders_are_columns(tmp_path):
    done = cli(
        "rank", sweep(tmp_path, {3: 5.0, 4: 2.0}), "--by", "staff", "--pool", "--minimize", "wait", "--format", "csv"
    )
    assert {(row["staff"], row["contender"]) for row in csv.DictReader(io.StringIO(done.stdout))} == {
        ("3", "False"),
        ("4", "True"),
    }


def test_joint_intervals_allow_for_correlation():
    values = np.random.default_rng(0).normal(size=(4, 5000))
    for columns, multiplier in (
        (values, stats.norm.ppf((1 + 0.95**0.25) / 2)),
        (values[0] * [[1], [2], [3], [-4]], 1.96),
    ):
        trace = table(run=np.arange(5000), **dict(zip("abcd", columns, strict=True)))
        own = measure(trace, joint=True, interval="normal")
        assert ((own.ci[1] - own.estimate) / own.std_error, own.confidence) == (
            pytest.approx(multiplier, rel=0.02),
            0.95,
        )
