"""Approximate cycles: from a reward's totals over blocks of equal length to units that are nearly independent.

The method assumes that, after a warm-up, the series is stationary, and that its correlations die out within a small
part of the run. The *relaxation time* says how long they last.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.columns.per_run import edges_of, even_starts, places_within, totals_before
from regencli.estimators.batch_means import level_of, mser_truncation
from regencli.estimators.intervals import Residuals
from regencli.records import frozen

#: A blind cut through a series loses about (M − 1)·σ² of its variance, where σ² is the TAVC and M the relaxation time,
#: which is 1 for independent blocks. As a rule of thumb, a cut where the series crosses its mean loses this share of
#: that.
LOST_AT_A_CUT = 0.5
#: This many blocks are plenty to estimate a relaxation time from.
MOST_BLOCKS_FOR_AUTOCORRELATION = 1 << 15
#: Most series forget within this many blocks. So many autocovariances take a third of the time that all of them do.
_FIRST_LAGS = 64
#: The time constants of the transients that are tried in place of a step, as multiples of the time to the step.
_DECAY_SPANS = 2.0 ** np.linspace(-2, 2, 13)
#: The end of a run is unlike the rest if its last quarter lies this many times as far from the middle half as its first
#: quarter does. A transient from the start gives at most 1, which is when it is a straight line...
_END_OVER_START = 2.0
#: ... and if that distance is this many standard errors, so that steady runs are seldom affected.
_END_ERRORS = 3.0
#: A residual under this share of the largest is rounding.
_ROUNDING = 1e-9


@frozen
class BlockSeries:
    """A reward's total `y` and weight `tau` in each block, run after run. `sizes` counts the blocks of each run."""

    y: Array
    tau: Array
    sizes: Array

    @cached_property
    def places(self) -> Array:
        """The number of each block within its run, from 0."""
        return places_within(self.sizes)

    @property
    def run_starts(self) -> Array:
        """The index of each run's first block."""
        return edges_of(self.sizes)[:-1]

    @cached_property
    def z(self) -> Array:
        """The residuals Y − ατ about the overall mean α, scaled so that their squares neither overflow nor vanish."""
        z = self.y - level_of(self.y, self.tau) * self.tau
        return z / (np.abs(z).max() or 1.0)

    @cached_property
    def relaxation_time(self) -> float:
        """How many blocks the series takes to forget its past."""
        return autocorrelation(self.z).relaxation_time

    @property
    def has_memory(self) -> bool:
        """Whether neighbouring blocks are correlated, by more than three standard errors of 1/√n."""
        return bool(self.z[1:] @ self.z[:-1] * math.sqrt(len(self.z)) > 3 * (self.z @ self.z))

    def run_totals(self, values: Array) -> Array:
        """Sum a value per block over each run."""
        return np.add.reduceat(values, self.run_starts)

    def run_means(self) -> tuple[Array, Array]:
        """Each run's mean Σy/Στ, which is 0 if it has no weight, and each run's weight Στ."""
        y, tau = self.run_totals(self.y), self.run_totals(self.tau)
        return y / np.where(tau > 0, tau, 1), tau

    def one_value_per_run(self) -> tuple[Array, Array]:
        """Each run's mean and a weight of 1, so that all runs count equally. Both are 0 for a run with no value."""
        means, weights = self.run_means()
        has_value = weights > 0
        return means * has_value, has_value.astype(float)

    def after(self, cut: int) -> BlockSeries:
        """The series without the first `cut` blocks of each run."""
        if not cut:
            return self
        kept = self.places >= cut
        return BlockSeries(self.y[kept], self.tau[kept], self.sizes[self.sizes > cut] - cut)

    def before(self, end: int) -> BlockSeries:
        """The series with only the first `end` blocks of each run."""
        kept = self.places < end
        return BlockSeries(self.y[kept], self.tau[kept], np.minimum(self.sizes, end))

    @cached_property
    def step(self) -> int | None:
        """The block at which the averaged runs jump from one lasting level to another, if they do."""
        return _abrupt_step(self.averaged())

    @cached_property
    def warmup_search_end(self) -> int | None:
        """The block before which to search for a warm-up, or None for the whole run.

        MSER takes any change of level for the end of a warm-up. So the search stops at a step between lasting levels,
        and halfway if the runs change towards their ends, as when their last customers are unfinished.
        """
        if self.step is not None:
            return self.step
        averaged = self.averaged()
        return len(averaged.y) // 2 if _ends_unusually(averaged) else None

    def averaged(self) -> BlockSeries:
        """One series in which the runs are added up block by block, as far as half of them reach."""
        if len(self.sizes) == 1:
            return self
        reach = int(np.sort(self.sizes)[len(self.sizes) // 2])
        y, tau = np.bincount(self.places, self.y), np.bincount(self.places, self.tau)
        return BlockSeries(y[:reach], tau[:reach], np.array([reach]))


class Autocorrelation(NamedTuple):
    """Two summaries of a series' autocovariances cₖ."""

    #: M = 2·Σk·cₖ/(c₀ + 2Σcₖ), in blocks and at least 1. It is the time constant if the cₖ fall exponentially.
    relaxation_time: float
    #: c₀ + 2Σcₖ. A mean over n blocks has about this variance, divided by n.
    long_run_variance: float


def autocorrelation(z: Array) -> Autocorrelation:
    """Summarise the autocovariances of a stationary series that is centred on 0.

    They are summed as far as the sums of neighbouring pairs stay positive (Geyer's initial positive sequence).
    """
    z = z[:MOST_BLOCKS_FOR_AUTOCORRELATION]
    covariances = _initial_positive(_first_autocovariances(z))
    if len(covariances) == _FIRST_LAGS:
        covariances = _initial_positive(_all_autocovariances(z))
    total = float(2 * covariances.sum() - covariances[0])
    weighted_by_lag = 2 * float(np.arange(len(covariances)) @ covariances)
    relaxation_time = weighted_by_lag / max(total, covariances[0], 1e-300)
    return Autocorrelation(max(relaxation_time, 1.0), max(total, 0.0))


def _first_autocovariances(z: Array) -> Array:
    """The autocovariances cₖ = Σzᵢzᵢ₊ₖ/n at the lags below `_FIRST_LAGS`, summed directly."""
    lags = min(_FIRST_LAGS, len(z))
    return np.correlate(np.append(z, np.zeros(lags - 1)), z) / len(z)


def _all_autocovariances(z: Array) -> Array:
    """The autocovariances at all lags, by the fast Fourier transform."""
    padded_size = 1 << (2 * len(z) - 1).bit_length()
    spectrum = np.fft.rfft(z, padded_size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded_size)[: len(z)] / len(z)


def _initial_positive(covariances: Array) -> Array:
    """The autocovariances before the first pair whose sum is not positive, but at least one pair."""
    pair_is_positive = np.append(covariances[:-1:2] + covariances[1::2] > 0, False)
    return covariances[: 2 * max(int(pair_is_positive.argmin()), 1)]


def warmup_blocks(series: BlockSeries, tests: int = 1) -> int:
    """How many blocks to cut from the start of each run: a multiple of MSER's cut of the averaged runs, up to a limit.

    MSER also cuts where a steady run merely begins with an excursion, so nothing is cut unless the start is unusual.
    That test is skipped for a single measure of several runs, whose average has little noise. `tests` is the number of
    series that share the warm-up, so that the chance of some unusual start does not grow with them.

    Only what precedes a step between lasting levels is searched. If the runs change towards their ends, no more is cut
    than their first halves call for, and the start is always tested.
    """
    if series.step is not None:
        return _cut(series.before(series.step), tests)
    cut = _cut(series, tests)
    if cut and series.warmup_search_end is not None:
        return min(cut, _cut(series.before(series.warmup_search_end), tests, always_test=True))
    return cut


def _cut(series: BlockSeries, tests: int, *, always_test: bool = False) -> int:
    """The warm-up that all of these blocks call for, as `warmup_blocks` describes it."""
    averaged, runs = series.averaged(), len(series.sizes)
    blocks = len(averaged.y)
    if blocks < 4 or not averaged.z.any():  # MSER needs two halves of two blocks each.
        return 0
    factor = thresholds.WARMUP_FACTOR if runs == 1 else thresholds.WARMUP_FACTOR_OF_RUNS
    longest = thresholds.LONGEST_WARMUP_OF_RUNS if runs >= thresholds.RUNS_AS_UNITS else thresholds.LONGEST_WARMUP
    cut = min(factor * mser_truncation(averaged.z, averaged.tau / averaged.tau.max()), int(blocks * longest))
    if not cut or (runs > 1 and tests == 1 and not always_test):
        return cut
    return cut if _starts_unusually(averaged, cut, tests) else 0


def _abrupt_step(series: BlockSeries) -> int | None:
    """The first block of the second level, if a single run consists of two lasting levels with a jump between them.

    Shapes are fitted to the blocks' levels by least squares. The best step must explain clearly more than any transient
    that dies away, be it exponentially or along a straight line, and more than a ramp in the step's own place.
    """
    z, blocks = series.z, len(series.y)
    if blocks < 2 * thresholds.LEVEL_RELAXATION_TIMES or not z.any() or not series.tau.sum() > 0:
        return None
    weights = series.tau / series.tau.sum()
    elapsed = np.cumsum(weights)[:-1]
    explained_by_steps = np.cumsum(z)[:-1] ** 2 / np.maximum(elapsed * (1 - elapsed), 1e-9)
    step = int(explained_by_steps.argmax()) + 1
    if step < thresholds.FIRST_LEVEL_SHARE * blocks:
        return None

    noise = 0.0
    for part in (slice(step), slice(step, None)):
        remainder = z[part] - level_of(z[part], weights[part]) * weights[part]
        relaxation_time, long_run_variance = autocorrelation(np.where(np.abs(remainder) > _ROUNDING, remainder, 0))
        if len(remainder) < thresholds.LEVEL_RELAXATION_TIMES * relaxation_time:
            return None
        noise = max(noise, long_run_variance * blocks)
        shortness = 1 + thresholds.TREND_SHORTNESS * relaxation_time / blocks
        if explained_by_steps[step - 1] <= (thresholds.TREND_ERRORS * shortness) ** 2 * noise:
            return None  # Like any trend, the step must be beyond chance.

    def explained_by(shape: Array) -> float:
        centred = shape - shape @ weights
        return float(centred @ z) ** 2 / (float((centred * centred) @ weights) or 1.0)

    age = (np.arange(blocks) + 0.5) / step  # The step comes at the age 1.
    decays = [shape for span in _DECAY_SPANS for shape in (np.exp(-age / span), np.minimum(age, span))]
    ramp = np.clip((age - 1) / thresholds.ABRUPT_STEP_SHARE, -0.5, 0.5)
    to_beat = max(max(map(explained_by, decays)) + thresholds.STEP_ADVANTAGE * noise, explained_by(ramp))
    return step if explained_by_steps[step - 1] > to_beat else None


def _ends_unusually(series: BlockSeries) -> bool:
    """Whether the last quarter of a single run departs from its middle half, far more than the first quarter does."""
    quarter = len(series.y) // 4
    if quarter < 2:
        return False
    edges = [0, quarter, len(series.y) - quarter]
    weights = np.add.reduceat(series.tau, edges)
    if not (weights > 0).all():
        return False
    weights, tau = weights / weights.sum(), series.tau / weights.sum()
    first, middle, last = np.add.reduceat(series.z, edges) / weights
    if abs(last - middle) <= _END_OVER_START * abs(first - middle):
        return False
    inner = slice(quarter, edges[2])
    noise = autocorrelation(series.z[inner] - middle * tau[inner]).long_run_variance * (edges[2] - quarter) / weights[1]
    return bool((last - middle) ** 2 > _END_ERRORS**2 * noise * (1 / weights[1] + 1 / weights[2]))


def _starts_unusually(series: BlockSeries, cut: int, tests: int) -> bool:
    """Whether the mean of the first 1, 4, 16, … blocks lies beyond the means of all such spans after the cut."""
    z_so_far = totals_before(series.z)
    tau_so_far = totals_before(series.tau)
    widest = max(min(cut, len(series.z) // thresholds.FEWEST_LATER_SPANS), 1)
    width = 1
    while width <= widest:
        totals, weights = z_so_far[width:] - z_so_far[:-width], tau_so_far[width:] - tau_so_far[:-width]
        means = np.divide(totals, weights, out=np.full(len(weights), np.nan), where=weights > 0)
        later = means[cut:][weights[cut:] > 0]
        if len(later):
            margin = thresholds.UNUSUAL_START_MARGIN * math.log(tests) * np.ptp(later)
            if means[0] < later.min() - margin or means[0] > later.max() + margin:
                return True
        width *= 4
    return False


def unit_starts(series: BlockSeries, relaxation_time: float | None = None) -> Array:
    """The blocks at which units start: the first of each run, and where a moving average crosses the mean upwards.

    Whole excursions then stay in one unit, as they do in true cycles. A crossing too soon after the last is skipped.
    """
    relaxation_time = relaxation_time or series.relaxation_time
    if _runs_serve_as_units(series, relaxation_time):
        return series.run_starts
    blocks = len(series.y)
    wanted = thresholds.UNIT_RELAXATION_TIMES * relaxation_time
    shortest = max(min(wanted, blocks / thresholds.FEWEST_UNITS), blocks / thresholds.MOST_UNITS)
    crossings = _upward_crossings(series.z, width=max(int(relaxation_time / 4), 1))
    starts = _spaced_apart(crossings, edges_of(series.sizes), shortest)
    if len(starts) >= thresholds.BLIND_UNITS:
        return starts
    return np.union1d(series.run_starts, even_starts(blocks, thresholds.BLIND_UNITS))


def _runs_serve_as_units(series: BlockSeries, relaxation_time: float) -> bool:
    """Whether there are many runs, none of them dominant, which cutting would not improve on."""
    runs, longest = len(series.sizes), series.sizes.max()
    if runs < thresholds.RUNS_AS_UNITS or longest > 2 * len(series.y) / thresholds.RUNS_AS_UNITS:
        return False
    runs_are_ample = runs >= thresholds.AMPLE_UNITS
    too_short_to_cut = longest / relaxation_time < thresholds.AMPLE_UNITS
    return bool(runs_are_ample or too_short_to_cut)


def _upward_crossings(z: Array, width: int) -> Array:
    """The blocks just after the moving sum of the last `width` residuals has turned positive."""
    totals = np.cumsum(z)
    is_above = totals > np.concatenate([np.zeros(width), totals])[: len(z)]
    first_blocks_above = np.flatnonzero(is_above[1:-1] & ~is_above[:-2]) + 1
    return first_blocks_above + 1


def _spaced_apart(crossings: Array, run_edges: Array, shortest: float) -> Array:
    """Each run's first block, and then again and again the first crossing that lies `shortest` blocks further on.

    A crossing within half that distance of its run's end is left out, because it would leave a stub.
    """
    to_run_end = run_edges[np.searchsorted(run_edges, crossings, "right")] - crossings
    candidates = distinct(np.concatenate([run_edges, crossings[to_run_end >= shortest / 2]]))
    run_ends = run_edges[np.searchsorted(run_edges, candidates, "right").clip(max=len(run_edges) - 1)]
    successor = np.searchsorted(candidates, np.minimum(candidates + shortest, run_ends))
    # Follow the chain of successors from the first candidate. Doubling the jump doubles the part visited at each step.
    visited = np.zeros(1, np.intp)
    while visited[-1] < len(candidates) - 1:
        visited = np.concatenate([visited, successor[visited]])
        successor = successor[successor]
    return distinct(candidates[visited])[:-1]  # The last is the end of the series.


def unit_residuals(series: BlockSeries, starts: Array, relaxation_time: float | None = None) -> Residuals:
    """The residuals Z = Y − ατ of the units that begin at `starts`, with the standard error of the mean α.

    That error is √(ΣZ²)/Στ, enlarged to put back the covariance that each cut within a run has lost.
    """
    y, tau = np.add.reduceat(series.y, starts), np.add.reduceat(series.tau, starts)
    z = y - y.sum() / tau.sum() * tau
    cuts = len(starts) - len(series.sizes)
    lost = 0.0
    if cuts > 0:
        lost = LOST_AT_A_CUT * ((relaxation_time or series.relaxation_time) - 1) * cuts / len(series.y)
    return Residuals(z, tau, float(np.linalg.norm(z)) * math.sqrt(1 + lost) / float(tau.sum()))
