"""Thresholds of the tests, the warm-up and the units of a series of blocks."""

import math
from unittest import mock

import numpy as np

from regencli import thresholds
from regencli.diagnostics.ranks import change_point, serial_dependence
from regencli.diagnostics.return_state import measure_evidence
from regencli.diagnostics.series import _best_step, _runs_share_a_slope, _slope_exceeds_noise, runs_disagree, trend
from regencli.errors import NotEnoughDataError
from regencli.estimators.blocks import BlockSeries, _runs_serve_as_units, _starts_unusually, unit_starts, warmup_blocks
from regencli.estimators.mean import RatioFit
from regencli.results.diagnostics import UncutStart
from tests.support import result, table
from tests.thresholds.case import Flips, Gives, alternating


def blocks_of(*runs):
    y = np.concatenate(runs).astype(float)
    return BlockSeries(y, np.ones(len(y)), np.array([len(run) for run in runs]))


def limit_of_correlation(pairs):
    return serial_dependence(np.arange(pairs + 1.0), [], np.array([pairs + 1])).limit


def step_is_real(errors, blocks, tests=1):
    """A step of so many standard errors. Alternating noise counts as the least there can be, √(blocks/16)."""
    step = np.repeat([-1.0, 1.0], blocks // 2)
    z = alternating(blocks) + step * errors * math.sqrt(blocks / 16) / blocks
    return _slope_exceeds_noise(z, np.full(blocks, 1 / blocks), step, tests, thresholds.TREND_SHORTNESS)


def ten_runs_share_a_slope(errors):
    """The runs' slopes are their mean ± 1, so that the mean has a standard error of 1/3."""
    runs = [[-slope, slope] for slope in errors / 3 + alternating(10)]
    return _runs_share_a_slope(blocks_of(*runs), np.array([-1.0, 1.0]))


def distant_runs_disagree(blocks):
    return runs_disagree(blocks_of(alternating(blocks), 1000 + alternating(blocks)))


def forty_runs_disagree(variance_ratio, rhat):
    """Runs of 8 blocks at the levels ±1 have the variance constant 8·40/39 between them."""
    within = 8 * 40 / 39 / variance_ratio
    with (
        mock.patch("regencli.diagnostics.series.autocorrelation", return_value=(0, within)),
        mock.patch("regencli.diagnostics.series.split_rhat", return_value=rhat),
    ):
        return runs_disagree(blocks_of(*[np.full(8, level) for level in alternating(40)]))


def warmup(transient, runs):
    """Each run has 100 blocks, of which the first `transient` lie far too high. MSER cuts just those."""
    run = np.concatenate([np.linspace(1000, 100, transient), alternating(100 - transient)])
    return warmup_blocks(blocks_of(*[run] * runs))


def starts_unusually(first):
    return _starts_unusually(blocks_of([first, *alternating(30)]), cut=1, tests=100)


def unit_length(blocks, relaxation_time):
    """The series crosses its mean at every other block, so that its units are as short as is allowed."""
    return np.median(np.diff(unit_starts(blocks_of(alternating(blocks)), relaxation_time)))


def runs_are_units(runs, blocks):
    return _runs_serve_as_units(blocks_of(*[np.zeros(blocks)] * runs), relaxation_time=1)


def has_step(first, rest):
    return blocks_of(np.repeat([1, 0], [first, rest])).step is not None


def noisy_step_is_found(noise):
    """Half of 1,000 blocks lie at 1 and half at −1. The step explains 1000², and the best decay about 0.79 of that."""
    with mock.patch("regencli.estimators.blocks.autocorrelation", return_value=(1, noise)):
        return blocks_of(np.repeat([1, -1], 500)).step is not None


def ramp_is_a_step(length):
    """A ramp is as close to a step as to a ramp of 250 blocks when it is a little under half as long as that."""
    with mock.patch("regencli.estimators.blocks.autocorrelation", return_value=(1, 0)):
        return blocks_of(np.clip((np.arange(4000) - 999.5) / length, -0.5, 0.5)).step is not None


def are_called_identical(changes):
    values = np.tile(np.arange(changes + 1.0) ** 2, 2)
    trace = table(run=np.repeat([0, 1], changes + 1), x=values)
    return result(trace, reward="x", discrete=True, method="replications").diagnostics.copies is not None


def start_of_four_is_judged(blocks):
    """The first four blocks are unusual together, though none is by itself."""
    return _starts_unusually(blocks_of([1, 1, 1, 1, -1, *alternating(blocks - 5)]), cut=5, tests=100)


def group_sizes_tried(cycles):
    fit = RatioFit(0.0, alternating(cycles), np.ones(cycles))
    units = fit.residuals(np.zeros(0), np.zeros(0))
    return len(measure_evidence(fit, units, blocks_are_sound=True, is_guess=True).shared_variances)


def makes_batches(rows):
    try:
        return bool(result(table(x=alternating(rows)), method="batch-means").measures)
    except NotEnoughDataError:
        return False


CASES = [
    Flips("FIRST_LEVEL_SHARE", lambda first: has_step(first, 1000 - first), no=49, yes=50),
    Flips("LEVEL_RELAXATION_TIMES", lambda first: has_step(first, 100), no=11, yes=12),
    Flips("STEP_ADVANTAGE", noisy_step_is_found, no=38, yes=32),
    Flips("ABRUPT_STEP_SHARE", ramp_is_a_step, no=120, yes=95),
    Flips("START_SHIFT", lambda shift: UncutStart("x", 10, shift, 0, 1).matters, no=0.5, yes=0.51),
    Flips("IDENTICAL_RUNS_FEWEST_CHANGES", are_called_identical, no=7, yes=8),
    # All the excess lies in the first block, so the step is put as early as it may be.
    Gives("STEP_MARGIN", lambda n: _best_step(blocks_of(np.arange(n) == 0).z, np.arange(1, n + 1) / n), {100: 6}),
    Flips("LEAST_NOISE", lambda errors: step_is_real(errors, 6000), no=4.54, yes=4.55),
    Flips("FEWEST_LATER_STRETCHES", start_of_four_is_judged, no=127, yes=128),
    Gives("BLIND_UNITS", lambda blocks: len(unit_starts(blocks_of(np.arange(blocks)))), {100: 4}),
    Gives("GROUP_SIZES", group_sizes_tried, {63: 1, 64: 2, 255: 2, 256: 3, 1023: 3, 1024: 4, 4095: 4, 4096: 5}),
    Flips("FEWEST_GROUPS", group_sizes_tried, no=15, yes=16),
    Flips("FEWEST_GROUPS_FOR_BATCHES", makes_batches, no=15, yes=20),
    # A normal variable exceeds ±2.9677 with the chance 0.003.
    Gives("FALSE_ALARM", limit_of_correlation, {100: 0.29677}),
    Flips("FEWEST_FOR_A_RANK_TEST", lambda pairs: math.isfinite(limit_of_correlation(pairs)), no=19, yes=20),
    Flips("FEWEST_FOR_A_RANK_TEST", lambda n: change_point(np.arange(n) // 10 * 1.0, np.ones(n), 1), no=19, yes=20),
    Flips("FEWEST_BLOCKS_FOR_A_TREND", lambda blocks: trend(blocks_of(np.arange(blocks))), no=15, yes=16),
    # The limits are 4.5·(1 + 60/6000), 4.5·(1 + 60/60), (4.5 + 0.25·log 100)·2 and 4.5·(1 + 5/10).
    Flips("TREND_ERRORS", lambda errors: step_is_real(errors, 6000), no=4.54, yes=4.55),
    Flips("TREND_SHORTNESS", lambda errors: step_is_real(errors, 60), no=8.99, yes=9.01),
    Flips("TREND_ERRORS_PER_LOG_TEST", lambda errors: step_is_real(errors, 60, tests=100), no=11.3, yes=11.31),
    Flips("TREND_FEW_RUNS", ten_runs_share_a_slope, no=6.74, yes=6.76),
    Flips("FEWEST_BLOCKS_TO_COMPARE_RUNS", distant_runs_disagree, no=7, yes=8),
    Flips("RUN_VARIANCE_RATIO", lambda ratio: forty_runs_disagree(ratio, rhat=2), no=2.99, yes=3.01),
    Flips("RHAT_LIMIT", lambda rhat: forty_runs_disagree(10, rhat), no=1.01, yes=1.0101),
    Gives("WARMUP_FACTOR", lambda transient: warmup(transient, runs=1), {10: 20}),
    Gives("WARMUP_FACTOR_OF_RUNS", lambda transient: warmup(transient, runs=2), {10: 30}),
    Gives("LONGEST_WARMUP", lambda transient: warmup(transient, runs=9), {16: 48, 17: 50}),
    Gives("LONGEST_WARMUP_OF_RUNS", lambda transient: warmup(transient, runs=10), {23: 69, 24: 70}),
    # The later blocks range from −1 to 1, so the margin is 0.03·log 100·2 = 0.2763.
    Flips("UNUSUAL_START_MARGIN", starts_unusually, no=1.276, yes=1.277),
    Gives("UNIT_RELAXATION_TIMES", lambda relaxation_time: unit_length(2000, relaxation_time), {5: 20, 45: 180}),
    Gives("FEWEST_UNITS", lambda blocks: unit_length(blocks, 45), {1424: 178, 1456: 180}),
    Gives("MOST_UNITS", lambda blocks: unit_length(blocks, 45), {256 * 180: 180, 256 * 180 + 2: 182}),
    Flips("RUNS_AS_UNITS", lambda runs: runs_are_units(runs, 10), no=9, yes=10),
    Flips("AMPLE_UNITS", lambda runs: runs_are_units(runs, 100), no=39, yes=40),
    Flips("AMPLE_UNITS", lambda blocks: runs_are_units(10, blocks), no=40, yes=39),
]
