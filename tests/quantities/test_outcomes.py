"""`--outcome` and `--curve`, against runs that were worked by hand."""

import math

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import regencli
from regencli.estimators.across_runs import proportion_interval, skewed_interval
from tests.support import codes, refusal, result, saved, small_blocks, table

# Run a holds 1 on [0, 2), 5 on [2, 3) and 2 on [3, 6), and ends on 5. Run b holds 2 on [0, 1) and 3 on [1, 4).
RUNS = table(run=list("aaaabbb"), time=[0, 2, 3, 6, 0, 1, 4], x=[1, 5, 2, 5, 2, 3, 0])
BY_HAND = {
    "max(x)": (5, 3),
    "min(x)": (1, 0),
    "first(x)": (1, 2),
    "last(x)": (5, 0),
    "sum(x)": (13, 5),
    "integral(x)": (13, 11),
    "mean(x)": (13 / 6, 11 / 4),
    "any(x == 0)": (0, 1),
    "time_of_max(x)": (2, 1),
    "time_when(x >= 2)": (2, 0),
    "max(max(x), 4) - first(x)": (4, 2),
    "max(x - prev(x))": (4, 1),
    "time_when(x == 5) > 3": (0, 1),
    "min(time_when(x == 5), 10)": (2, 10),
}


def by_label(found):
    return {measure.label: measure for measure in found.measures}


def random_runs(runs=30, rows=40, seed=0):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.exponential(1, (runs, rows)), axis=1)
    x = rng.integers(0, 9, (runs, rows))
    return table(run=np.repeat(np.arange(runs), rows), time=(time - time[:, :1]).ravel(), x=x.ravel()), x


@pytest.mark.parametrize("text", list(BY_HAND))
def test_each_function(text):
    found = result(RUNS, outcome=f"y={text}")
    assert [measure.name for measure in found.measures] == ["y"]
    assert found.measures[0].estimate == pytest.approx(np.mean(BY_HAND[text]))
    assert (found.method, found.runs) == ("replications", 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x", "last(x)"),
        ("max(x, 0)", "last(x)"),
        ("time_when(x == max(x))", "side by side"),
        ("max(mean(x))", "inside another"),
        ("dt * max(x)", "inside a function"),
    ],
)
def test_what_is_no_value_of_a_run_is_refused(text, words):
    assert words in refusal(regencli.UsageError, RUNS, outcome=f"y={text}")


def test_blocks_interleaving_and_files_do_not_matter(tmp_path):
    trace, _ = random_runs()
    options = {"outcome": list(BY_HAND), "reward": "x", "curve": 7}
    expected = [(each.label, pytest.approx(each.estimate)) for each in result(trace, **options).measures]
    for run, rows in trace.to_pandas().groupby("run"):
        saved(tmp_path, rows[["time", "x"]].to_csv(index=False), f"{run:02}.csv")
    with small_blocks(7):
        others = [result(trace, **options), result(trace.sort_by("time"), **options)]
    for other in [*others, result(tmp_path, pool=True, **options)]:
        assert [(each.label, each.estimate) for each in other.measures] == expected


def test_an_event_that_some_runs_never_reach_is_counted():
    found = result(RUNS, outcome="hit=time_when(x == 5)")
    assert (found.measures[0].estimate, found.measures[0].extras["runs"]) == (2, 1)
    assert "1 of the 2 runs" in next(each.message for each in found.warnings if each.code == "unfinished")


def test_quantiles_and_derived_measures_are_across_runs():
    trace, x = random_runs(runs=101)
    found = by_label(result(trace, outcome=["total=sum(x)", "end=last(x)"], quantile=0.5, derive="ratio=total/end"))
    assert found["total"].quantiles[0].estimate == np.median(x.sum(axis=1))
    assert found["total"].std_error == pytest.approx(stats.sem(x.sum(axis=1)))
    assert found["ratio"].estimate == pytest.approx(x.sum() / x[:, -1].sum())


def test_a_chance_has_an_interval_when_no_run_shows_the_event():
    found = result(random_runs(runs=20)[0], outcome="any(x > 100)").measures[0]
    assert (found.estimate, found.interval) == (0, "binomial")
    assert found.ci == pytest.approx((0, 1 - 0.025 ** (1 / 20)))


def test_the_interval_for_a_proportion_is_wilsons_and_covers():
    assert proportion_interval(8, 20, 0.95).limits == pytest.approx(
        stats.binomtest(8, 20).proportion_ci(method="wilson")
    )
    limits = np.array([proportion_interval(events, 20, 0.95).limits for events in range(21)])
    for p in np.linspace(0.002, 0.998, 200):
        assert stats.binom.pmf(np.arange(21), 20, p) @ ((limits[:, 0] <= p) & (p <= limits[:, 1])) > 0.92


def test_the_skewed_interval_inverts_halls_transformation():
    z = np.array([-1.0, -1, -1, -1, -1, 0, 0, 1, 1, 3])
    found, quantile = skewed_interval(0, z, 1, 0.95), stats.t.ppf(0.975, 9)
    a, t = stats.skew(z) / (6 * math.sqrt(10)), -found.high
    assert t + 2 * a * t**2 + 4 * a**2 * t**3 / 3 + a == pytest.approx(-quantile)
    assert found.low == pytest.approx(-quantile)


def test_a_curve_shares_holding_times_among_its_stretches():
    found = result(RUNS, reward="x", impulse="lump=x", curve=2)
    points = {label: (each.estimate, each.extras["runs"]) for label, each in by_label(found).items()}
    assert [points[f"x@{start}"] for start in (0, 2, 4)] == [(7 / 4, 2), (13 / 4, 2), (2, 1)]
    assert [points[f"lump@{start}"][0] for start in (0, 2, 4)] == [6 / 4, 7 / 4, 0]
    assert by_label(found)["x@4"].ci is None
    assert by_label(found)["x@0"].ci[0] == 0
    assert "survivors" in codes(found)


def test_with_an_end_time_the_last_values_hold():
    found = result(RUNS, reward="x", curve=4, end_time=8)
    assert [each.estimate for each in found.measures] == [20 / 8, 14 / 8]
    assert "survivors" not in codes(found)


def test_a_curve_of_observations_is_a_mean_over_rows():
    found = result(RUNS, observation="x", curve=3)
    assert [each.estimate for each in found.measures] == [11 / 4, 1, 5]


def test_stretches_follow_the_clock_whatever_its_origin_or_rounding():
    shifted = RUNS.set_column(1, "time", pa.array((RUNS["time"].to_numpy() - 2) / 10))
    found = result(shifted, reward="x", curve=0.2)
    assert [(each.label, each.estimate) for each in found.measures] == [
        ("x@-0.2", pytest.approx(7 / 4)),
        ("x@0", pytest.approx(13 / 4)),
        ("x@0.2", pytest.approx(2)),
    ]


def test_too_many_stretches_are_refused():
    assert "longer step" in refusal(regencli.UsageError, RUNS, reward="x", curve=1e-9)


def test_paired_outcomes_give_the_interval_of_the_differences():
    trace, x = random_runs()
    more = x + np.random.default_rng(1).integers(0, 2, x.shape)
    other = trace.set_column(2, "x", pa.array(more.ravel()))
    found = (
        regencli.compare(trace, other, outcome="total=sum(x)", paired=True, interval="normal").results[0].measures[0]
    )
    differences = (more - x).sum(axis=1)
    assert (found.estimate, found.std_error) == pytest.approx((differences.mean(), stats.sem(differences)))


def test_a_point_at_which_every_run_is_zero_is_exactly_zero_and_still_has_an_interval():
    trace = table(run=list("aabbcc"), time=[0, 0.7, 0, 1.3, 0, 1.5], x=[0.3, 0, 0.7, 0, 6, 0])
    last = result(trace, reward="x", curve=1, end_time=4).measures[-1]
    assert (last.label, last.estimate) == ("x@3", 0)
    assert last.ci == pytest.approx((0, 6 * (1 - 0.025 ** (1 / 3))))


def test_a_column_that_only_rises_is_a_level_on_a_curve():
    trace, x = random_runs(rows=200)
    rising = trace.append_column("recovered", pa.array(np.cumsum(x, axis=1).ravel()))
    found, named = result(rising, curve=50), result(rising, curve=50, reward="recovered")
    assert by_label(found)["recovered@50"].estimate == by_label(named)["recovered@50"].estimate > 200
    assert "maybe-counter" not in codes(found) | codes(named)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"reward": "var(x)"}, "--derive"), ({"reward": "'x' > 0"}, "backquotes"), ({"curve": "6h"}, "seconds")],
)
def test_a_newcomers_slip_is_told_what_to_write(options, words):
    assert words in refusal(regencli.UsageError, RUNS, **options)


def test_a_curve_of_one_run_points_to_pooling():
    assert "--pool" in result(RUNS.slice(0, 4), curve=2).warnings[0].message


def test_a_verdict_says_that_a_warm_up_was_cut():
    values = np.random.default_rng(0).normal(size=3000) + 50 * np.exp(-np.arange(3000) / 20)
    assert "--warmup 0" in result(table(x=values), check="x < 0.2").gates[0].message
