"""The distribution of a hitting time H, from its renewal equation.

A cycle either hits the target, after a time with sub-distribution G, or misses it and lasts a time with
sub-distribution M. Cycles are assumed independent and alike, so the distribution function of H solves F = G + M∗F,
where ∗ is convolution. In generating functions on a grid that is F = G/(1 − M), which the FFT inverts.

From another starting state, the *first leg* lasts until a hit or the end of the cycle. If it hits by G′ or misses by
M′, the distribution is G′ + M′∗F. The error comes from a jackknife over independent batches of cycles.
"""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.resampling import leaving_one_out
from regencli.records import frozen
from regencli.results import Interval

#: The number of steps of the grid. A duration is shared between its two neighbours, which keeps its mean. So the grid
#: may be far coarser than a cycle, and what it blurs moves a probability by about 10⁻⁴.
GRID = 4096
#: The length of the FFT. Padding limits how much the undoing of the damping magnifies rounding errors.
_PADDED = 4 * GRID
#: Masses are damped before the FFT, so that what wraps around its end is only 10⁻¹² of the mass.
_DAMPING = 1e-12 ** (np.arange(_PADDED) / _PADDED)
#: A probability below this share of the largest on the grid is rounding error of the FFT, and is set to 0.
_ROUNDING = 1e-10
#: Probabilities are held below 1, where log(−log(1 − F)) would be infinite.
_NEARLY_ONE = 1 - 1e-12
#: The first grid for a quantile reaches this many times an upper bound of it, to leave room for the upper limit.
_FIRST_GRID_MARGIN = 8
#: At most this many grids are tried for a quantile. Each can be a thousand times finer than the last.
_MAX_GRIDS = 8


@frozen
class Durations:
    """A histogram of the durations of one kind of cycle, hits or misses, kept apart for each batch of cycles."""

    #: The mean duration of each entry of the histogram.
    times: Array
    #: The number of cycles in each entry, or their total weight if cycles are weighted.
    mass: Array
    #: The batch to which each entry belongs.
    batch: Array
    #: The number of cycles of any kind in each batch.
    cycles: Array

    def on_grid(self, step: float) -> Array:
        """Return the mass at 0, step, …, GRID·step and beyond. Row 0 has all batches, and each later row lacks one."""
        points = GRID + 3  # Two more points than the grid has take the mass that lies beyond it.
        position = np.minimum(self.times / step, GRID + 1)
        point_below = position.astype(int)
        mass_above = self.mass * (position - point_below)
        mass_below = self.mass - mass_above
        cells = self.batch * points + point_below
        masses = np.bincount(
            np.concatenate([cells, cells + 1]),
            weights=np.concatenate([mass_below, mass_above]),
            minlength=len(self.cycles) * points,
        )
        return leaving_one_out(masses.reshape(-1, points))


@frozen
class Curve:
    """The distribution function P(H ≤ t) on a grid of times, with its pointwise confidence limits."""

    times: Array
    estimate: Array
    low: Array
    high: Array


@frozen
class HittingTimeDistribution:
    """The estimated distribution of a hitting time, from the durations of the cycles that hit and that miss."""

    hits: Durations
    misses: Durations
    #: The hits and misses of the first leg, if it starts elsewhere than in the return state.
    first: tuple[Durations, Durations] | None
    confidence: float

    def curve(self, limit: float) -> Curve:
        """Return the distribution function up to the time `limit`.

        If all durations are whole numbers and the grid can reach the limit in steps of 1, it takes those steps and is
        exact. Otherwise the limit is its last time.
        """
        histograms = (self.hits, self.misses, *(self.first or ()))
        is_discrete = limit <= GRID and all((part.times == np.rint(part.times)).all() for part in histograms)
        step = 1.0 if is_discrete else limit / GRID
        with np.errstate(all="ignore"):
            masses = self._masses(step)
            probabilities = np.cumsum(masses, axis=1)
            if not is_discrete:
                probabilities -= masses / 2  # Half of the mass at a point came from durations above it.
            is_resolved = probabilities > _ROUNDING * probabilities[0, -1]
            probabilities = np.where(is_resolved, np.minimum(probabilities, _NEARLY_ONE), 0)
            low, high = self._jackknife_limits(probabilities)
        return Curve(times=np.arange(GRID + 1) * step, estimate=probabilities[0], low=low, high=high)

    def _jackknife_limits(self, probabilities: Array) -> tuple[Array, Array]:
        """Return pointwise limits for F, given F from all B batches in row 0 and without one batch in each later row.

        The Student interval is formed for log(−log(1 − F)), which is the log of rate times time where H is exponential.
        Its variance is B − 1 times the variance among the rows that lack a batch.
        """
        log_hazard = np.log(-np.log1p(-probabilities))
        batches = int(np.count_nonzero(self.hits.cycles))
        variance = (batches - 1) * np.var(log_hazard[1:][self.hits.cycles > 0], axis=0)
        half_width = student_multiplier(self.confidence, max(batches - 1, 1)) * np.sqrt(variance)
        low = -np.expm1(-np.exp(log_hazard[0] - half_width))
        high = -np.expm1(-np.exp(log_hazard[0] + half_width))
        # Where one batch has all the hits so far, the variance is undefined, and only later times bound F from above.
        high = np.minimum.accumulate(np.nan_to_num(high, nan=1.0)[::-1])[::-1]
        return np.nan_to_num(low), high

    def _masses(self, step: float) -> Array:
        """Solve the renewal equation for the mass of H at each point of the grid, with rows as in `on_grid`."""
        hits = self.hits.on_grid(step) / leaving_one_out(self.hits.cycles[:, None])
        hit_probability = hits.sum(axis=1, keepdims=True)
        misses = self.misses.on_grid(step)
        misses = np.nan_to_num(misses * (1 - hit_probability) / misses.sum(axis=1, keepdims=True))
        # With p the chance of a hit, 1 − M is p + Σ mₖ(1 − zᵏ) over k > 0, which does not cancel however small p is.
        misses[:, 0] = 0
        one_less_misses = hit_probability + misses.sum(axis=1, keepdims=True) - _generating_function(misses)
        law = _generating_function(hits) / one_less_misses
        if self.first is not None:
            first_hits, first_misses = (part.on_grid(step) for part in self.first)
            first_legs = (first_hits + first_misses).sum(axis=1, keepdims=True)
            law = (_generating_function(first_hits) + _generating_function(first_misses) * law) / first_legs
        return np.fft.irfft(law)[:, : GRID + 1] / _DAMPING[: GRID + 1]

    def within(self, time: float) -> tuple[float, Interval]:
        """Return the probability of a hit by the given time, P(H ≤ time), and its confidence interval."""
        curve = self.curve(time or math.ulp(1))  # A grid cannot have a length of 0.
        index = int(np.searchsorted(curve.times, time * (1 + 1e-12), "right")) - 1  # The factor allows for rounding.
        return float(curve.estimate[index]), (float(curve.low[index]), float(curve.high[index]))

    def quantile(self, p: float, mean: float) -> tuple[float, Interval]:
        """Return the first time at which the curve reaches p, and as its interval the times at which its limits do.

        By Markov's inequality the quantile is at most mean/(1 − p), where `mean` is that of H. The first grid reaches
        well past that, and it is then shortened for as long as that makes it at least twice as fine.
        """
        limit = _FIRST_GRID_MARGIN * mean / (1 - p) or 1.0
        estimate = low = high = math.inf
        for _ in range(_MAX_GRIDS):
            curve = self.curve(limit)
            estimate = _first_time_reaching(p, curve.times, curve.estimate, otherwise=estimate)
            low = _first_time_reaching(p, curve.times, curve.high, otherwise=low)
            high = _first_time_reaching(p, curve.times, curve.low, otherwise=high)
            shorter_limit = 2 * estimate + 4 * limit / GRID  # A few steps are added for the error of this grid.
            if shorter_limit > limit / 2:
                break
            limit = shorter_limit
        return estimate, (low, high)


def _first_time_reaching(p: float, times: Array, probabilities: Array, otherwise: float) -> float:
    """Return the first of the times whose probability is at least p, or `otherwise` if there is none."""
    return float(times[np.argmax(probabilities >= p)]) if probabilities.max() >= p else otherwise


def _generating_function(masses: Array) -> Array:
    """Evaluate Σ mₖzᵏ for each row of masses on the grid, at points z on a circle just inside the unit circle."""
    return np.fft.rfft(masses[:, : GRID + 1] * _DAMPING[: GRID + 1], _PADDED)
