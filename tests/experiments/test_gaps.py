"""A ranking's verdicts agree with its gaps, and a long ranking fits on a screen."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import regencli
from regencli.reports import terminal
from regencli.reports.measure_rows import measure_rows
from regencli.results import Measure
from tests.support import table


def systems(means, spreads, rows=40):
    """Replications with exactly these means, and with `y` as a second measure."""
    rng = np.random.default_rng(0)
    x = [mean + spread * stats.zscore(rng.normal(size=rows)) for mean, spread in zip(means, spreads, strict=True)]
    settings = np.repeat(np.arange(len(means)), rows)
    return table(k=settings, run=np.tile(np.arange(rows), len(means)), x=np.concatenate(x), y=np.concatenate(x) + 1)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_noisy_contender_does_not_pull_the_gap_of_a_loser_to_zero(goal, sign, paired):
    trace = systems(sign * np.array([1, 1.1, 2]), [0.1, 10, 0.1])
    results = regencli.rank(trace, by="k", paired=paired, **{goal: "x"}).results
    assert [result.contender for result in results] == [True, True, False]
    assert [min(sign * np.array(result.measures[-1].ci)) <= 0 for result in results] == [True, True, False]


@pytest.mark.parametrize("objective", ["x", "k"])
def test_a_rival_that_may_fail_its_constraint_leaves_zero_in_the_gap(objective):
    report = regencli.rank(systems([1, 2, 3, 0], [0.1] * 4), by="k", minimize=objective, check="x > 1")
    feasible = report.results[:3]
    assert [result.contender for result in feasible] == [True, True, False]
    assert [result.measures[-1].ci[0] <= 0 for result in feasible] == [True, True, False]
    text = terminal.render(report)
    assert (text.count("ruled out,"), text.count("infeasible")) == (1, 1)


def test_a_limit_near_zero_is_not_rounded_to_it():
    (row,) = measure_rows(Measure("x.gap", 1.0, (0.0004, 2.0), 0.95, "normal", contrast="gap"))
    assert float(row.interval.split()[0]) == 0.0004


@pytest.mark.parametrize(
    "options", [{"minimize": "x"}, {"minimize": "x.p50", "quantile": 0.5}, {"minimize": "k", "check": "x > 5.1"}]
)
def test_a_ranking_of_25_settings_fits_on_a_screen(options):
    report = regencli.rank(systems(5 + np.arange(25) / 20, [1] * 25), by="k", **options)
    text = terminal.render(report)
    assert len(text.splitlines()) <= 42
    assert all(f"  k={k} " in text for k in range(25))
    assert " y " not in text
    assert " y " in terminal.render(replace(report, verbose=True))
