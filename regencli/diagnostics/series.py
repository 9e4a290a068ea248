"""Tests of a series of blocks: whether it has settled, and whether its runs agree."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.diagnostics.pattern import over_whole_periods
from regencli.diagnostics.ranks import levels_around, uncentred
from regencli.diagnostics.rhat import split_rhat
from regencli.estimators.blocks import BlockSeries, autocorrelation
from regencli.results.diagnostics import LevelChange, SeriesDiagnostics, Step

#: A level must last for so many periods of a pattern. If those are days, it has then met every day of the week.
FEWEST_PERIODS_OF_A_LEVEL = 7
#: The noise of a few runs cannot be estimated from fewer periods than this.
FEWEST_PERIODS_FOR_NOISE = 4


def diagnose_series(
    label: str, series: BlockSeries, warmup_blocks: int, tests: int, centre: float, scale: float
) -> SeriesDiagnostics:
    """Test one measure's blocks, from which a warm-up of `warmup_blocks` has been cut.

    `tests` measures share one chance of a false alarm. A level x in the series stands for (centre + x)·scale.
    """
    found = SeriesDiagnostics(
        measure=label,
        blocks=len(series.y),
        runs=len(series.sizes),
        relaxation_times=len(series.y) / series.relaxation_time,
        warmup_is_longest=bool(warmup_blocks >= series.sizes.max() - 1),
    )
    change = trend(series, tests)
    if change is not None:
        return replace(found, trend=uncentred(change, centre, scale))
    if runs_disagree(series, tests):
        means = (centre + series.run_means()[0]) * scale
        return replace(found, disagreeing_run_means=(float(means.min()), float(means.max())))
    return found


def step_of(series: BlockSeries, block_length: float, centre: float, scale: float) -> Step | None:
    """Describe the series' jump from one lasting level to another, if it has one.

    If the series has a pattern, both levels must last for many of its periods. Anything shorter may be the busy days
    of a week. The test for a trend still judges it.
    """
    if series.step is None:
        return None
    averaged, periods = series.averaged(), over_whole_periods(series)
    share = series.step / len(averaged.y)
    if periods is not None and min(share, 1 - share) * len(periods.averaged().y) < FEWEST_PERIODS_OF_A_LEVEL:
        return None
    change = levels_around(averaged.y, averaged.tau, series.step)
    return Step(uncentred(change, centre, scale), age=series.step * block_length, share=share)


def trend(series: BlockSeries, tests: int = 1) -> LevelChange | None:
    """Return the level early and late in the averaged runs, if it changes by more than chance and any pattern explain.

    A change in a series with a pattern must also show in the sums over whole periods: over days, and then over weeks.
    Being a second test of the same change, that makes no allowance for the shortness of the series.
    """
    if len(series.averaged().y) < thresholds.FEWEST_BLOCKS_FOR_A_TREND:
        return None
    change = _change_of_level(series, tests, thresholds.TREND_SHORTNESS)
    while change is not None and (periods := over_whole_periods(series)) is not None:
        series = periods
        if len(series.sizes) < thresholds.RUNS_AS_UNITS and len(series.averaged().y) < FEWEST_PERIODS_FOR_NOISE:
            break
        change = _change_of_level(series, tests, shortness=0)
    return change


def _change_of_level(series: BlockSeries, tests: int, shortness: float) -> LevelChange | None:
    """Return the level early and late in the averaged runs, if a straight line or a step fits beyond chance.

    Each shape is fitted to the blocks' levels y/τ by least squares, weighted by τ. With many runs, its slope is judged
    by how much it varies from run to run. With few, it is judged against the noise that the fit leaves.
    """
    averaged = series.averaged()
    blocks = len(averaged.y)
    if blocks < 2 or not averaged.tau.any():
        return None
    weights = averaged.tau / averaged.tau.sum()
    elapsed = np.cumsum(weights)
    step_block = _best_step(averaged.z, elapsed)
    line, step = elapsed, np.arange(blocks) >= step_block
    for shape, split in ((line, blocks // 2), (step, step_block)):
        centred = shape - shape @ weights
        if not (centred * centred) @ weights:
            continue
        if len(series.sizes) >= thresholds.RUNS_AS_UNITS:
            is_real = _runs_share_a_slope(series, centred)
        else:
            is_real = _slope_exceeds_noise(averaged.z, weights, centred, tests, shortness)
        if is_real:
            return levels_around(averaged.y, averaged.tau, split)
    return None


def _best_step(z: Array, elapsed: Array) -> int:
    """The block at which a step explains most: where S²/(t(1 − t)) peaks, for S = ΣZ up to the share t of the run."""
    margin = int(len(z) * thresholds.STEP_MARGIN)
    explained = np.cumsum(z) ** 2 / np.maximum(elapsed * (1 - elapsed), 1e-3)
    return margin + int(explained[margin : len(z) - margin - 1].argmax()) + 1


def _slope_exceeds_noise(z: Array, weights: Array, shape: Array, tests: int, shortness: float) -> bool:
    """Whether the slope along a centred shape is large against the long-run variance of what the fit leaves."""
    spread = float((shape * shape) @ weights)
    slope = float(shape @ z) / spread
    remainder = z - slope * shape * weights
    relaxation_time, long_run_variance = autocorrelation(remainder)
    noise = math.sqrt(max(long_run_variance * len(z), thresholds.LEAST_NOISE * float(remainder @ remainder)))
    errors = thresholds.TREND_ERRORS + thresholds.TREND_ERRORS_PER_LOG_TEST * math.log(tests)
    allowance = 1 + shortness * relaxation_time / len(z)
    return abs(slope) * math.sqrt(spread) > errors * allowance * noise


def _runs_share_a_slope(series: BlockSeries, shape: Array) -> bool:
    """Student's test on each run's own product with the shape, which needs no estimate of the relaxation time."""
    within_shape = series.places < len(shape)
    slopes = series.run_totals(series.z * shape[series.places * within_shape] * within_shape)
    runs = len(slopes)
    std_error = float(slopes.std(ddof=1)) / math.sqrt(runs)
    return abs(float(slopes.mean())) > thresholds.TREND_ERRORS * (1 + thresholds.TREND_FEW_RUNS / runs) * std_error


def runs_disagree(series: BlockSeries, tests: int = 1) -> bool:
    """Whether the runs' means differ by far more than the noise within runs explains.

    This is an analysis of variance. For R runs of one steady state, the variance constant estimated between runs, over
    that within runs, is about χ²/(R − 1). The ratio must exceed both that law's quantile and a fixed limit, and R̂ must
    agree that the difference is of consequence.
    """
    if len(series.sizes) < 2:
        return False
    scaled = BlockSeries(series.z, series.tau / series.tau.mean(), series.sizes)
    means, run_weights = scaled.run_means()
    runs = int((run_weights > 0).sum())
    if runs < 2 or len(series.y) < thresholds.FEWEST_BLOCKS_TO_COMPARE_RUNS * runs:
        return False
    relaxation_time, within = autocorrelation(scaled.y - np.repeat(means, series.sizes) * scaled.tau)
    # Taking out each run's own mean removes some of the noise, the more so the shorter the runs are.
    within *= 1 + thresholds.TREND_SHORTNESS / 2 * relaxation_time * runs / len(series.y)
    between = float((means * means) @ run_weights) / (runs - 1)
    if between <= thresholds.RUN_VARIANCE_RATIO * within:
        return False
    from scipy.special import chdtri  # SciPy is slow to import, and healthy runs seldom get this far.

    by_chance = float(chdtri(runs - 1, thresholds.FALSE_ALARM / tests)) / (runs - 1)
    return between > by_chance * within and (split_rhat(series) or 0) > thresholds.RHAT_LIMIT
