"""Whether a series of blocks has settled, and whether its runs agree."""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of
from regencli.estimators.blocks import RUNS_AS_UNITS, BlockSeries, correlation_sums
from regencli.estimators.diagnostics import FALSE_ALARM, mid_ranks
from regencli.estimators.distributions import normal_multiplier, normal_quantiles

#: A trend or a step is real at this many standard errors, were its noise known. Fitting the better of two shapes, and
#: a step at its best place, reaches 3.5 by chance.
TREND_ERRORS = 4.5
#: The noise is estimated from what the fit leaves, which is too little when the run has few memories: the threshold
#: grows by the factor 1 + this/memories.
TREND_MEMORIES = 60
#: Run means may vary this many times as much as the runs' own noise explains, since short runs understate that noise.
RUN_VARIANCE_RATIO = 3.0
RHAT_LIMIT = 1.01  # Vehtari and others' limit; below it, no disagreement is of consequence
_RHAT_VALUES = 1 << 16


def trend(series: BlockSeries, tests: int = 1) -> tuple[float, float] | None:
    """The level of y/τ early and late in the averaged runs, if a straight line or a step fits beyond chance."""
    level = series.averaged()
    z, tau, n = level.z, level.tau / level.tau.sum(), len(level.y)
    if n < 16:
        return None
    passed = np.cumsum(tau)
    inner = slice(n // 20, n - n // 20 - 1)
    step = inner.start + int((np.cumsum(z)[inner] ** 2 / np.maximum(passed * (1 - passed), 1e-3)[inner]).argmax()) + 1
    for shape, split in ((passed, n // 2), (np.arange(n) >= step, step)):
        x = shape - shape @ tau
        if not (spread := float(x * x @ tau)):
            continue
        slope = float(x @ z) / spread
        if len(series.sizes) >= RUNS_AS_UNITS:
            real = _runs_share_a_slope(series, x)
        else:
            memory, variance = correlation_sums(left := z - slope * x * tau)
            errors = (TREND_ERRORS + 0.25 * math.log(tests)) * (1 + TREND_MEMORIES * memory / n)
            real = abs(slope) * math.sqrt(spread) > errors * math.sqrt(max(variance * n, float(left @ left) / 16))
        if real:
            early, late = (
                level.y[part].sum() / (level.tau[part].sum() or 1.0) for part in (slice(split), slice(split, None))
            )
            return float(early), float(late)
    return None


def _runs_share_a_slope(series: BlockSeries, shape: Array) -> bool:
    """Student's test on each run's own product with the shape, which needs no estimate of the memory."""
    reached = series.places < len(shape)
    slopes = np.add.reduceat(series.z * shape[series.places * reached] * reached, edges_of(series.sizes)[:-1])
    error = float(slopes.std(ddof=1)) / math.sqrt(runs := len(slopes))
    return abs(float(slopes.mean())) > TREND_ERRORS * (1 + 5 / runs) * error


def run_means(series: BlockSeries) -> tuple[Array, Array]:
    """Each run's y/τ, and its τ."""
    y, tau = (np.add.reduceat(values, edges_of(series.sizes)[:-1]) for values in (series.y, series.tau))
    return y / np.where(tau > 0, tau, 1), tau


def runs_disagree(series: BlockSeries, tests: int = 1) -> bool:
    """Analysis of variance: the run means' spread against the variance constant within runs."""
    means, tau = run_means(scaled := BlockSeries(series.z, series.tau / series.tau.mean(), series.sizes))
    if (runs := int((tau > 0).sum())) < 2 or len(series.y) < 8 * runs:
        return False
    memory, within = correlation_sums(scaled.y - np.repeat(means, series.sizes) * scaled.tau)
    between = float(means * means @ tau) / (runs - 1)
    # Wilson and Hilferty's quantile of chi-squared over its degrees of freedom.
    part = 2 / (9 * (runs - 1))
    by_chance = (1 - part + normal_multiplier(1 - 2 * FALSE_ALARM / tests) * math.sqrt(part)) ** 3
    shortness = 1 + TREND_MEMORIES / 2 * memory * runs / len(series.y)
    return between > max(by_chance, RUN_VARIANCE_RATIO) * shortness * within and (split_rhat(series) or 0) > RHAT_LIMIT


def split_rhat(series: BlockSeries) -> float | None:
    """Rank-normalised split R̂ (Vehtari and others, 2021) of the blocks' means: the larger of bulk and folded.

    Runs are cut to one length, and those under half the median are left out. None for fewer than two runs.
    """
    used = series.tau > 1e-9 * series.tau.max()
    sizes = np.add.reduceat(used, edges_of(series.sizes)[:-1], dtype=int)
    chosen = np.flatnonzero(sizes >= max(np.median(sizes) / 2, 4))
    if len(chosen) < 2:
        return None
    length = int(sizes[chosen].min())
    firsts = edges_of(sizes)[chosen[: max(_RHAT_VALUES // length, 2)]]
    halves = np.concatenate([firsts, firsts + length - length // 2])[:, None] + np.arange(length // 2)
    draws = (series.y[used] / series.tau[used])[halves]
    found = [_rhat(_normal_scores(values)) for values in (draws, np.abs(draws - np.median(draws)))]
    return max((value for value in found if value is not None), default=None)


def _rhat(chains: Array) -> float | None:
    n, within = chains.shape[1], float(chains.var(axis=1, ddof=1).mean())
    between = float(chains.mean(axis=1).var(ddof=1))
    return math.sqrt((n - 1) / n + between / within) if within > 1e-20 else math.inf if between > 1e-20 else None


def _normal_scores(values: Array) -> Array:
    ranks = mid_ranks(values.ravel(), 1e-9 * np.ptp(values))
    return normal_quantiles((ranks - 3 / 8) / (values.size + 1 / 4)).reshape(values.shape)
