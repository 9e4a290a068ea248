"""`--check`, `--precision`, `--strict` and `compare`."""

import json
import math

import numpy as np
import pytest

import regencli
from regencli.estimators.comparison import difference_interval, ratio_interval
from tests import models
from tests.support import SAMPLES, codes, refusal, saved, table, worked

MM1 = SAMPLES / "mm1.csv"
HALF_WIDTH = 1.959964 * math.sqrt(0.06)  # of the hand-worked trace, whose interval is 0.52 to 1.48


def gated(**options):
    return regencli.analyze(worked(), return_state=0, interval="normal", **options)


@pytest.mark.parametrize(
    ("check", "outcome", "code"),
    [
        ("state < 1.5", "pass", 0),
        ("state>=50%", "pass", 0),
        ("STATE > 1.5", "fail", 1),
        ("state < 5e-1", "fail", 1),
        ("state < 1.2", "undecided", 4),
        ("state > 1.2", "undecided", 4),
    ],
)
def test_a_check_has_three_outcomes(check, outcome, code):
    report = gated(check=check)
    assert (report.to_dict()["results"][0]["gates"][0]["outcome"], report.exit_code) == (outcome, code)


def test_an_undecided_gate_says_how_much_more_to_run():
    assert gated(check="state < 1.2").results[0].gates[0].run_factor == pytest.approx((HALF_WIDTH / 0.2) ** 2)
    assert gated(precision="10%").results[0].gates[0].run_factor == pytest.approx((HALF_WIDTH / 0.1) ** 2)


def test_precision_and_strict():
    assert [gated(precision=wanted).exit_code for wanted in ("49%", 0.49, "47%", 0.47)] == [0, 0, 4, 4]
    assert (gated(strict=True).exit_code, regencli.analyze(MM1, strict=True).exit_code) == (4, 0)
    assert gated(strict=True, check="state > 2").exit_code == 1


@pytest.mark.parametrize(
    "check", ["wiat < 5", "< 5", "state", "state == 1", "state < nan", "state.p50 < 9", "1 < state"]
)
def test_a_check_that_names_no_measure_never_passes(check):
    assert "--check" in refusal(regencli.UsageError, worked(), check=check)


def test_checks_name_quantiles_expressions_and_places():
    report = regencli.analyze(
        MM1, reward=["state > 0", "n=state"], quantile=0.95, check=["state > 0 < 0.6", "n.p95 < 6"]
    )
    assert [(gate.measure, gate.outcome) for gate in report.results[0].gates] == [
        ("state > 0", "pass"),
        ("n.p95", "pass"),
    ]
    report = regencli.value(MM1, at=(0, 3), check=["value@3.0 > 0", "value < 0"])
    assert [(gate.measure, gate.outcome) for gate in report.results[0].gates] == [
        ("value@3", "pass"),
        ("value@0", "pass"),
        ("value@3", "fail"),
    ]


def test_symmetric_intervals_combine_as_in_the_textbook():
    assert difference_interval(10, (-3, 3), 2, (-4, 4)) == pytest.approx((3, 13))
    for a in (10, 1, -10):  # Fieller's limits solve (a − r·b)² = 3² + r²·2²
        assert ratio_interval(a, (-3, 3), 5, (-2, 2)) == pytest.approx(sorted(np.roots([21, -10 * a, a * a - 9])))
    assert ratio_interval(10, (-3, 3), -5, (-2, 2)) == pytest.approx(sorted(np.roots([21, 100, 91])))
    assert ratio_interval(10, (-3, 3), 1, (-2, 2)) is None


def test_skewed_intervals_combine_side_by_side():
    assert difference_interval(10, (-3, 12), 2, (-5, 4)) == pytest.approx((3, 21))
    for a in (10, 1, -10):
        for limit, side in zip(ratio_interval(a, (-3, 4), 5, (-1, 2)), (0, 1), strict=True):
            scaled = sorted((-limit, 2 * limit))
            assert difference_interval(a, (-3, 4), 5 * limit, scaled)[side] == pytest.approx(0, abs=1e-9)


def test_compare_by_hand_and_with_simultaneous_intervals():
    base, other = (
        worked(),
        table(time=worked()["time"], state=worked()["state"], reward=worked()["state"].to_numpy() + 2),
    )
    base = base.append_column("reward", base["state"])
    options = {"return_state": 0, "interval": "normal"}
    (alone,) = regencli.compare(base, other, **options).results
    assert [(own.name, own.estimate) for own in alone.measures] == [("reward.diff", 2), ("reward.ratio", 3)]
    assert alone.measures[0].ci[1] - 2 == pytest.approx(math.sqrt(2) * HALF_WIDTH)
    assert "--paired" in alone.notes[0]
    assert any("In the baseline" in warning.message for warning in alone.warnings)
    first, _ = regencli.compare(base, other, other, **options).results
    assert first.measures[0].ci[1] - 2 == pytest.approx(2.241403 * math.sqrt(0.12))


def test_a_saved_result_serves_as_the_baseline(tmp_path):
    busier = models.mm1(np.random.default_rng(0), 20_000, 0.6)
    document = json.dumps(regencli.analyze(MM1).to_dict())
    expected = regencli.compare(MM1, busier, check="state.ratio < 1.05")
    assert expected.exit_code == 1
    for baseline in (
        saved(tmp_path, document, "a.json"),
        saved(tmp_path, document.encode("utf-16"), "b.json"),
        regencli.analyze(MM1),
    ):
        assert regencli.compare(baseline, busier).results[0].measures == expected.results[0].measures
    assert "Save it again" in refusal(
        regencli.InputError, [saved(tmp_path, document[:200], "c.json"), busier], regencli.compare
    )
    newer = saved(tmp_path, document.replace('"schema": 1', '"schema": 2'), "d.json")
    assert "Upgrade" in refusal(regencli.InputError, [newer, busier], regencli.compare)


def test_a_group_that_only_the_baseline_has_fails_the_comparison():
    one, both = (models.with_runs([worked()] * count) for count in (1, 2))
    report = regencli.compare(both, one, by="run")
    assert [(found.group, found.error and found.error.code) for found in report.results] == [
        ("0", None),
        ("1", "missing-group"),
    ]


def test_results_that_do_not_match_are_not_compared():
    baseline = regencli.analyze(MM1, reward="wait=state")
    assert "the baseline has 'wait'" in refusal(regencli.UsageError, [baseline, MM1], regencli.compare)
    assert "weighted by row" in refusal(
        regencli.UsageError, [baseline, MM1], regencli.compare, reward="wait=state", discrete=True
    )
    assert "missing-measure" in codes(regencli.compare(baseline, MM1, reward=["wait=state", "x=state"]).results[0])
    assert "redefined-measure" in codes(regencli.compare(baseline, MM1, reward="wait=state > 0").results[0])
    assert not codes(regencli.compare(baseline, MM1, reward="wait = STATE").results[0])
    assert "at least one more" in refusal(regencli.UsageError, MM1, regencli.compare)
