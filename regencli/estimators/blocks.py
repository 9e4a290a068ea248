"""Approximate cycles: from a reward's totals over blocks of equal length to units that are nearly independent.

It assumes that, after a warm-up, the series is stationary and its correlations die out within a small part of the run.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes, edges_of, places_within
from regencli.estimators.batch_means import mser_truncation
from regencli.estimators.intervals import Residuals

#: A unit is at least this many memories long. Neighbouring units then share a few per cent of their variance at most,
#: and less where the cuts fall between excursions.
UNIT_MEMORIES = 4
#: However long the memory seems, there are about this many units; with fewer, the interval says next to nothing.
FEWEST_UNITS = 8
MOST_UNITS = 256  # more would narrow no interval, and longer units are safer against a faint, slow component
#: From this many runs on, each may be a unit: they are independent whatever the memory.
RUNS_AS_UNITS = 10
#: So many runs give a variance as steady as any cut would. Fewer are cut, if each is as many memories long.
AMPLE = 40
#: MSER stops where the transient sinks into the noise, and what is left of it would still bias the mean. Averaged runs
#: have less noise but the same slow remainder, and their narrower interval bears less bias.
WARMUP_FACTOR, WARMUP_FACTOR_OF_RUNS = 2, 3
#: A warm-up takes at most half a run; or this share where runs are the units, since it then costs none of them.
LONGEST_WARMUP_OF_RUNS = 0.7
#: A blind cut through a series loses about M·σ² of its variance, and one at a crossing about this share of that.
LOST_AT_A_CUT = 0.5
_MEMORY_BLOCKS = 1 << 15  # enough to estimate a memory from


@dataclass(frozen=True)
class BlockSeries:
    """Totals `y` and weights `tau` per block, run after run. `sizes` counts each run's blocks."""

    y: Array
    tau: Array
    sizes: Array

    @cached_property
    def places(self) -> Array:
        return places_within(self.sizes)

    @cached_property
    def z(self) -> Array:
        """Y − ατ, scaled so that its squares can neither overflow nor vanish."""
        z = self.y - self.y.sum() / (self.tau.sum() or 1.0) * self.tau
        return z / (np.abs(z).max() or 1.0)

    def after(self, cut: int) -> BlockSeries:
        """Without each run's first blocks."""
        kept = self.places >= cut
        return BlockSeries(self.y[kept], self.tau[kept], self.sizes[self.sizes > cut] - cut) if cut else self

    def averaged(self) -> BlockSeries:
        """The runs added up block by block, as far as half of them reach."""
        if len(self.sizes) == 1:
            return self
        reach = int(np.sort(self.sizes)[len(self.sizes) // 2])
        y, tau = (np.bincount(self.places, values)[:reach] for values in (self.y, self.tau))
        return BlockSeries(y, tau, np.array([reach]))

    @cached_property
    def memory(self) -> float:
        return correlation_sums(self.z)[0]


def correlation_sums(z: Array) -> tuple[float, float]:
    """The memory M in blocks, and the sum of all autocovariances, by Geyer's initial positive sequence.

    M = 2·Σk·cₖ/(c₀ + 2Σcₖ), twice the mean lag, is the relaxation time if the correlations fall exponentially.
    """
    n = len(z := z[:_MEMORY_BLOCKS])
    spectrum = np.fft.rfft(z, size := 1 << (2 * n - 1).bit_length())
    covariances = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:n] / n
    positive = np.append(covariances[0 : n - 1 : 2] + covariances[1:n:2] > 0, False)
    covariances = covariances[: 2 * max(int(positive.argmin()), 1)]
    total = float(2 * covariances.sum() - covariances[0])
    lags = 2 * float(np.arange(len(covariances)) @ covariances)
    return max(lags / max(total, covariances[0], 1e-300), 1.0), max(total, 0.0)


def warmup_blocks(series: BlockSeries, tests: int = 1) -> int:
    """A multiple of the MSER cut of the averaged runs, up to a limit; 0 if the start is not unusual.

    `tests` is how many series share the warm-up, so that the chance of some unusual start does not grow with them.
    """
    level = series.averaged()
    if (n := len(level.y)) < 4 or not level.z.any():
        return 0
    factor = WARMUP_FACTOR if len(series.sizes) == 1 else WARMUP_FACTOR_OF_RUNS
    cut = min(
        factor * mser_truncation(level.z, level.tau / level.tau.max()),
        int(n * (LONGEST_WARMUP_OF_RUNS if len(series.sizes) >= RUNS_AS_UNITS else 0.5)),
    )
    return cut if cut and ((len(series.sizes) > 1 and tests == 1) or _starts_unusually(level, cut, tests)) else 0


def _starts_unusually(level: BlockSeries, cut: int, tests: int) -> bool:
    """Whether the mean of the first 1, 4, 16, … blocks lies beyond those of all later stretches of that length."""
    z, tau = (np.concatenate([[0], np.cumsum(values)]) for values in (level.z, level.tau))
    width, margin = 1, 0.03 * math.log(tests)
    while width <= max(min(cut, len(level.z) // 32), 1):
        weights = tau[width:] - tau[:-width]
        means = np.divide(z[width:] - z[:-width], weights, out=np.full(len(weights), np.nan), where=weights > 0)
        if len(later := means[cut:][weights[cut:] > 0]):
            low, high = later.min(), later.max()
            if means[0] < low - margin * (high - low) or means[0] > high + margin * (high - low):
                return True
        width *= 4
    return False


def unit_starts(series: BlockSeries, memory: float | None = None) -> Array:
    """The blocks at which units start: the runs' first, and where a moving average crosses the mean upwards.

    Whole excursions then stay in one unit, as they do in true cycles. A crossing too soon after the last is skipped.
    """
    sizes, edges, n = series.sizes, edges_of(series.sizes), len(series.y)
    memory = memory or series.memory
    many_alike = len(sizes) >= RUNS_AS_UNITS and sizes.max() <= 2 * n / RUNS_AS_UNITS
    if many_alike and (len(sizes) >= AMPLE or sizes.max() < AMPLE * memory):
        return edges[:-1]
    least = max(min(UNIT_MEMORIES * memory, n / FEWEST_UNITS), n / MOST_UNITS)
    totals, width = np.cumsum(series.z), max(int(memory / 4), 1)
    above = totals > np.concatenate([np.zeros(width), totals])[:n]
    crossings = np.flatnonzero(above[1:-1] & ~above[:-2]) + 2
    run = np.searchsorted(edges, crossings, "right")
    candidates = _distinct(np.concatenate([edges, crossings[edges[run] - crossings >= least / 2]]))
    # From each candidate, the next that is far enough on, or starts a run. Doubling the jumps visits the whole chain.
    ends = edges[np.searchsorted(edges, candidates, "right").clip(max=len(sizes))]
    jump, taken = np.searchsorted(candidates, np.minimum(candidates + least, ends)), np.zeros(1, np.intp)
    while taken[-1] < len(candidates) - 1:
        taken, jump = np.concatenate([taken, jump[taken]]), jump[jump]
    starts = _distinct(candidates[taken])[:-1]
    return starts if len(starts) >= FEWEST_UNITS // 2 else np.union1d(edges[:-1], np.arange(4) * n // 4)


def _distinct(values: Array) -> Array:
    """As `np.unique`, whose first call imports masked arrays, which takes a twentieth of a short run."""
    return (ordered := np.sort(values))[changes(ordered)[:-1]]


def unit_residuals(series: BlockSeries, starts: Array, memory: float | None = None) -> Residuals:
    """The units' residuals. Their standard error is √(ΣZ²)/T, with back what the cuts within runs have lost."""
    y, tau = np.add.reduceat(series.y, starts), np.add.reduceat(series.tau, starts)
    z = y - y.sum() / tau.sum() * tau
    cuts = len(starts) - len(series.sizes)
    lost = LOST_AT_A_CUT * ((memory or series.memory) - 1) * cuts / len(series.y) if cuts > 0 else 0.0
    return Residuals(z, tau, float(np.linalg.norm(z)) * math.sqrt(1 + lost) / float(tau.sum()))
