"""mean(), var(), sd() and parameters in --derive, against NumPy and hand-worked answers."""

import math
import sys

import numpy as np
import pyarrow as pa
import pytest

import regencli


def noise(rows=4000, seed=1):
    return np.random.default_rng(seed).normal(size=rows)


def measures(columns, **options):
    result = regencli.analyze(pa.table(columns), **options).results[0]
    return {measure.label: measure for measure in result.measures}


@pytest.mark.parametrize("method", ["auto", "approximate", "batch-means"])
@pytest.mark.parametrize("level", [0, 1e9])
def test_moments_are_those_of_the_values(method, level):
    x = level + noise()
    found = measures({"x": x}, derive=["v=var(x)", "s=sd(`x`)", "m=mean(x)"], warmup=0, method=method)
    assert list(found) == ["x", "v", "s", "m"]
    assert found["v"].estimate == pytest.approx(x.var(), rel=0.01)
    assert found["s"].estimate == pytest.approx(x.std(), rel=0.01)
    assert found["m"].estimate == pytest.approx(found["x"].estimate, abs=1e-6)
    assert found["v"].std_error == pytest.approx(math.sqrt(2 / len(x)), rel=0.35)


def test_a_variance_survives_a_start_far_from_a_large_mean():
    x = 1e9 * (1 - 0.9 ** np.arange(8000)) + noise(8000)
    assert measures({"x": x}, derive=["v=var(x)"], reward=["x"])["v"].estimate == pytest.approx(1, abs=0.08)


def test_a_variance_that_rounding_has_swamped_is_not_given():
    x = 1e9 * (1 - np.exp(-np.arange(800_000) / 6000)) + noise(800_000)
    assert measures({"x": x}, derive=["v=var(x)"], reward=["x"])["v"].estimate is None
    cut = measures({"x": x}, derive=["v=var(x)"], reward=["x"], warmup=200_000)
    assert cut["v"].estimate == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("option", "variance"), [("reward", 3 / 16), ("observation", 1 / 4)])
@pytest.mark.parametrize("argument", ["x", "n"])
def test_a_moment_is_weighted_as_its_measure(option, variance, argument):
    x = np.arange(2001) % 2
    time = np.concatenate([[0], np.cumsum(np.where(x, 1, 3))[:-1]])
    found = measures({"time": time, "x": x}, derive=[f"v=var({argument})"], **{option: ["n=x"]})
    assert found["v"].estimate == pytest.approx(variance, rel=1e-3)


def test_a_column_that_is_no_measure_is_weighted_as_it_would_be():
    rng = np.random.default_rng(2)
    wait = rng.exponential(size=4000)
    columns = {"time": np.cumsum(np.roll(wait, 1)), "state": rng.poisson(2, 4000), "wait": wait}
    found = measures(columns, derive=["m=mean(wait)"])
    assert list(found) == ["state", "m"]
    assert found["m"].estimate == pytest.approx(wait.mean(), rel=0.02)  # By time it would be 2.


def test_a_measure_that_a_moment_repeats_is_warned_of_once():
    table = pa.table({"x": noise() + np.linspace(0, 20, 4000)})
    result = regencli.analyze(table, reward=["x"], derive=["m=mean(x)"]).results[0]
    assert [warning.measure for warning in result.warnings if warning.code == "drift"] == ["x"]


def test_blanks_do_not_count():
    x = np.where(np.arange(4000) % 3, 5 + noise(), np.nan)
    found = measures({"x": x, "y": noise(seed=2)}, derive=["v=var(x)"], warmup=0)
    assert found["v"].estimate == pytest.approx(np.nanvar(x))


def test_the_interval_of_a_spread_stops_at_zero():
    x = noise(200) * 1e-3
    x[120] = 50
    found = measures({"x": x}, derive=["v=var(x)", "s=sd(x)", "c=var(x)/2**2"], warmup=0, interval="normal")
    assert found["v"].ci[0] == found["c"].ci[0] == 0
    assert found["s"].ci[0] >= 0


def test_a_group_has_its_own_parameter():
    energy = noise()
    table = pa.table({"T": np.repeat([1.5, 3.0], 2000), "E": energy})
    results = regencli.analyze(table, by=["T"], discrete=True, warmup=0, derive=["C=var(E)/T**2"]).results
    expected = [energy[:2000].var() / 1.5**2, energy[2000:].var() / 9]
    assert [result.measures[-1].estimate for result in results] == pytest.approx(expected)


def test_a_parameter_of_the_paths_must_be_the_same_in_a_pool(tmp_path):
    for beta in (2, 4):
        for seed in (1, 2):
            np.savetxt(tmp_path / f"beta={beta}_seed={seed}.csv", noise(seed=seed), header="E", comments="")
    options = {"derive": ["C=var(E)*beta"], "warmup": 0, "pool": True}
    results = regencli.analyze(tmp_path, by=["beta"], **options).results
    variance = np.concatenate([noise(seed=1), noise(seed=2)]).var()
    assert [result.measures[-1].estimate for result in results] == pytest.approx([2 * variance, 4 * variance])
    with pytest.raises(regencli.RegenError, match="one value in the whole group"):
        regencli.analyze(tmp_path, **options)


def test_a_parameter_of_run():
    program = "import random; random.seed({seed}); print('E'); [print(random.gauss(0, {T})) for _ in range(2000)]"
    command = [sys.executable, "-S", "-c", program]
    results = regencli.run(command, param=["T=2,5"], runs=2, derive=["C=var(E)/T**2"]).results
    assert [[measure.name for measure in result.measures] for result in results] == [["E", "C"]] * 2
    assert [result.measures[-1].estimate for result in results] == pytest.approx([1, 1], abs=0.1)


def test_a_paired_comparison_of_variances():
    x = 1e9 + noise()
    wider = 1e9 + 1.02 * noise() + 0.01 * noise(seed=2)
    report = regencli.compare(pa.table({"x": x}), pa.table({"x": wider}), paired=True, derive=["v=var(x)"], warmup=0)
    found = {measure.label: measure for result in report.results for measure in result.measures}
    low, high = found["v.diff"].ci
    assert abs(found["v.diff"].estimate) == pytest.approx(wider.var() - x.var(), rel=1e-3)
    assert low < found["v.diff"].estimate < high < low + 0.01


@pytest.mark.parametrize("options", [{"method": "replications"}, {"method": "regenerative", "return_state": "3"}])
def test_a_variance_over_runs_includes_the_spread_of_their_means(options):
    x = np.random.default_rng(3).poisson(np.repeat([2, 4] * 10, 500))
    found = measures({"run": np.repeat(np.arange(20), 500), "state": x}, derive=["v=var(state)"], **options)
    assert found["v"].estimate == pytest.approx(x.var(), rel=0.03)


def test_a_ranking_by_a_standard_deviation():
    table = pa.table({"T": np.repeat([1, 2, 3], 2000), "E": noise(6000) * np.repeat([3, 1, 2], 2000)})
    report = regencli.rank(table, by=["T"], discrete=True, derive=["s=sd(E)"], minimize="s")
    spreads = {
        result.group: each.estimate for result in report.results for each in result.measures if each.label == "s"
    }
    assert spreads == pytest.approx({"1": 3, "2": 1, "3": 2}, rel=0.05)


def test_controls_serve_a_variance():
    draws = noise(20_000)
    columns = {"x": 3 + draws + 0.1 * noise(20_000, seed=2), "u": draws}
    found = measures(columns, derive=["v=var(x)"], control=["u=0", "u**2=1"])
    assert list(found) == ["x", "v"]
    assert found["v"].estimate == pytest.approx(1.01, abs=0.006)
    assert found["v"].std_error < 0.004  # Without controls it is 0.01.


def test_the_variance_of_an_outcome_is_across_runs():
    x = 1e9 + noise(600)
    columns = {"run": np.repeat(np.arange(60), 10), "x": x}
    found = measures(columns, outcome=["peak=max(x)"], derive=["v=var(peak)"])
    assert list(found) == ["peak", "v"]
    assert found["v"].estimate == pytest.approx(x.reshape(60, 10).max(axis=1).var(ddof=1))


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("var(x - mean(x))", {}, "inside another"),
        ("var(y)", {}, "no column 'y'"),
        ("var(x)", {"per": "x > 0"}, "--per"),
        ("var(x)", {"curve": 100, "outcome": "max(x)"}, "separate calls"),
        ("var(x)", {"impulse": ["x"]}, "impulse"),
        ("var(x", {}, "not valid"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, options, words):
    with pytest.raises(regencli.RegenError, match=words):
        measures({"x": noise()}, derive=[formula], **options)


@pytest.mark.parametrize("period", [None, 4])
def test_a_variance_at_each_point_of_a_curve(period):
    x = np.random.default_rng(0).normal(size=(50, 8)) * [1, 1, 3, 3, 1, 1, 3, 3]
    trace = {"run": np.arange(400) // 8, "x": x.ravel()}
    found = measures(trace, reward="x", derive="v=var(x)", curve=2, period=period, warmup=0)
    assert found["v@2"].estimate == pytest.approx(x[:, [2, 3, 6, 7] if period else [2, 3]].var())


def test_trigonometry_floor_and_pi():
    x = noise()
    rewards = ["a=atan2(sin(x), cos(x))", "b=floor(x)", "c=pi + x"]
    found = measures({"x": x}, reward=rewards, warmup=0, method="approximate")
    expected = [np.angle(np.exp(1j * x)).mean(), np.floor(x).mean(), math.pi + x.mean()]
    assert [found[name].estimate for name in "abc"] == pytest.approx(expected)
    assert measures({"pi": x}, reward=["c=2*pi"], warmup=0)["c"].estimate == pytest.approx(2 * x.mean())
