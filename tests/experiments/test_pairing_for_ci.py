"""Paired quantiles, pairing with a saved result, equal pairs, and the correction over checked comparisons."""

import json
import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.support import refusal, result, table

P95 = {"quantile": 0.95}


@pytest.fixture(scope="module")
def queues():
    return models.shared_queues(np.random.default_rng(3), 20_000, 0.7, (1, 1.03))


def compared(*sides, **options):
    return result(list(sides), regencli.compare, paired=True, **options)


def saved_result(folder, trace, **options):
    regencli.analyze(trace, output=folder / "baseline.json", **options)
    return folder / "baseline.json"


def test_a_paired_quantile_is_narrow_and_covers_the_exact_ratio(queues):
    fast, slow = (math.log(0.7 * each / 0.05) / (1 / each - 0.7) for each in (1, 1.03))
    paired = compared(*queues, **P95)["wait.p95.ratio"]
    apart = result(queues, regencli.compare, **P95)["wait.p95.ratio"]
    assert paired.ci[0] < slow / fast < paired.ci[1]
    assert np.ptp(paired.ci) < np.ptp(apart.ci) / 4
    assert (paired.verdict, apart.verdict) == ("higher", "unclear")


@pytest.mark.parametrize("method", ["regenerative", "approximate", "batch-means"])
def test_scaling_every_value_scales_the_quantile(queues, method):
    scaled = table(wait=1.06 * queues[0]["wait"].to_numpy())
    assert compared(queues[0], scaled, method=method, **P95)["wait.p95.ratio"].ci == pytest.approx(
        (1.06, 1.06), abs=0.004
    )


def test_an_unchanged_model_passes_against_its_saved_result(queues, tmp_path):
    found = compared(saved_result(tmp_path, queues[0], **P95), queues[0], check="wait.p95.ratio < 1.001", **P95)
    assert found["wait.p95.ratio"].ci == (1, 1)
    assert [gate.outcome for gate in found.gates] == ["pass"]
    assert any("exactly no change" in note for note in found.notes)


def outcomes_of_runs(runs, shift):
    rng = np.random.default_rng(1)
    return table(run=np.arange(runs), x=rng.normal(10, 3, runs) + shift * rng.exponential(1, runs))


@pytest.mark.parametrize("runs", [40, 1000])
def test_saved_runs_are_paired_in_whatever_order_they_come(tmp_path, runs):
    before, after = outcomes_of_runs(runs, 0), outcomes_of_runs(runs, 0.1)
    differences = after["x"].to_numpy() - before["x"].to_numpy()
    found = compared(saved_result(tmp_path, before), after.take(np.arange(runs)[::-1]))["x.diff"]
    assert found.estimate == pytest.approx(differences.mean())
    assert found.std_error == pytest.approx(differences.std(ddof=1) / math.sqrt(runs), rel=0.15)


def test_what_is_saved_does_not_grow_with_the_trace():
    rng = np.random.default_rng(2)
    sizes = [len(json.dumps(result(table(x=rng.random(rows))).to_dict()["pairing"])) for rows in (2_000, 200_000)]
    assert max(sizes) < 2_500


def test_a_saved_result_of_other_runs_is_refused(tmp_path):
    baseline = saved_result(tmp_path, outcomes_of_runs(40, 0))
    assert "have other runs" in refusal(
        regencli.UsageError, [baseline, outcomes_of_runs(41, 0)], regencli.compare, paired=True
    )


@pytest.mark.parametrize("pairing", [None, {"rewards": 1, "blocks": "AAAA"}])
def test_a_result_without_a_whole_summary_says_what_to_do(queues, tmp_path, pairing):
    baseline = saved_result(tmp_path, queues[0])
    document = json.loads(baseline.read_text())
    document["results"][0]["pairing"] = pairing
    baseline.write_text(json.dumps(document))
    assert "save it again" in refusal(regencli.UsageError, [baseline, queues[1]], regencli.compare, paired=True)


def test_equal_pairs_of_outcomes_leave_room_for_rare_differences():
    runs = outcomes_of_runs(12, 0)
    found = compared(runs, runs, outcome="peak=max(x)")
    unseen = found["peak.diff"].ci[1] / np.ptp(runs["x"].to_numpy())
    assert 2 / 12 < unseen < 3.7 / 12
    assert any(f"under {100 * unseen:.2g}% of runs differ" in note for note in found.notes)


def test_columns_that_no_check_names_do_not_widen_it():
    rng = np.random.default_rng(4)
    wide = [table(**{name: rng.normal(5, 1, 500) for name in "abcdefghi"}) for _ in range(2)]
    options = {"method": "batch-means", "warmup": 0}
    alone = result([side.select(["a"]) for side in wide], regencli.compare, **options)["a.diff"].ci
    assert result(wide, regencli.compare, check=["a.diff < 1", "a.ratio < 2"], **options)["a.diff"].ci == pytest.approx(
        alone
    )
    assert np.ptp(result(wide, regencli.compare, **options)["a.diff"].ci) > 1.3 * np.ptp(alone)
