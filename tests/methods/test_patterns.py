"""A daily or weekly pattern is no drift, and hides none."""

import numpy as np
import pytest

from regencli.diagnostics.pattern import over_whole_periods, period_of
from regencli.diagnostics.series import trend
from regencli.estimators.blocks import BlockSeries

WEEK = np.array([3, 1, 0, 0, 0, -2, -2])


def hourly(days, runs, rise=0.0):
    """Runs with a daily and a weekly pattern, whose level rises by `rise` from start to end."""
    hours = np.arange(24 * days)
    level = 2 * np.sin(hours * np.pi / 12) + WEEK[hours // 24 % 7] + rise * hours / len(hours)
    y = (level + np.random.default_rng(0).normal(size=(runs, len(hours)))).ravel()
    return BlockSeries(y, np.ones(len(y)), np.full(runs, len(hours)))


@pytest.mark.parametrize(("period", "count", "height"), [(7, 28, 5), (37.5, 4000, 0.4)])
def test_the_period_is_found(period, count, height):
    z = height * np.sin(2 * np.pi * np.arange(count) / period) + np.random.default_rng(1).normal(size=count)
    assert period_of(z) == pytest.approx(period, rel=0.005)


def test_a_line_or_a_step_has_no_period():
    for shape in (np.arange(1000.0), 1.0 * (np.arange(1000) > 500)):
        assert period_of(shape - shape.mean()) is None


def test_noise_and_random_walks_seldom_have_a_period():
    noise = np.random.default_rng(2).normal(size=(100, 1000))
    for series in (noise, noise.cumsum(axis=1)):
        assert sum(period_of(z - z.mean()) is not None for z in series) <= 6


def test_only_whole_periods_of_each_run_are_summed():
    y = np.concatenate([np.resize([5.0, 1, 0, 2], size) for size in (18, 21)])
    periods = over_whole_periods(BlockSeries(y, np.ones(len(y)), np.array([18, 21])))
    assert (periods.y.tolist(), periods.sizes.tolist()) == ([8] * 9, [4, 5])


@pytest.mark.parametrize(("days", "runs"), [(28, 20), (30, 50), (120, 1)])
def test_a_pattern_is_no_trend_and_hides_none(days, runs):
    assert trend(hourly(days, runs)) is None
    change = trend(hourly(days, runs, rise=10))
    assert change.after > change.before + 3
