"""The distribution of a hitting time H, from its renewal equation.

A cycle hits after a time with sub-distribution G, or misses and lasts a time with sub-distribution M. Then
F = G + M∗F, which is F = G/(1 − M) in generating functions on a grid. From another state, whose first stretch hits by
G' or misses by M', the distribution is G' + M'∗F. The error comes from a jackknife over independent batches of cycles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.distributions import student_multiplier

#: Steps of the grid. A duration is shared between its two neighbours, which keeps its mean; so the grid may be far
#: coarser than a cycle, and what it blurs moves a probability by about 10⁻⁴.
GRID = 4096
_PADDED = 4 * GRID
#: The transform is taken on a circle so small that what wraps around is 10⁻¹² of the mass.
_DAMPING = 1e-12 ** (np.arange(_PADDED) / _PADDED)
_ROUNDING = 1e-10  # of the largest probability on the grid


@dataclass(frozen=True)
class Durations:
    """A histogram: each entry's duration, mass and batch; and how many cycles each batch has."""

    times: Array
    mass: Array
    batch: Array
    cycles: Array

    def on_grid(self, step: float) -> Array:
        """The mass at 0, step, …, GRID·step and beyond. Row 0 has all batches, and each later row lacks one."""
        places = np.minimum(self.times / step, GRID + 1)
        below, size = places.astype(int), GRID + 3
        cells, above = self.batch * size + below, self.mass * (places - below)
        masses = np.bincount(np.r_[cells, cells + 1], np.r_[self.mass - above, above], len(self.cycles) * size)
        return _leaving_one_out(masses.reshape(-1, size))


@dataclass(frozen=True)
class Curve:
    """P(H ≤ t) with its pointwise interval."""

    times: Array
    estimate: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class HittingLaw:
    hits: Durations
    misses: Durations
    #: The first stretch's hits and misses, if it starts elsewhere.
    first: tuple[Durations, Durations] | None
    confidence: float

    def curve(self, limit: float) -> Curve:
        """Up to `limit`, which is the last of its times unless all durations are whole numbers.

        The interval is formed for log(−log(1 − F)), which is the log of the rate where H is exponential.
        """
        parts = (self.hits, self.misses, *(self.first or ()))
        whole = limit <= GRID and all((part.times == np.rint(part.times)).all() for part in parts)
        step = 1.0 if whole else limit / GRID
        with np.errstate(all="ignore"):
            masses = self._masses(step)
            chances = np.cumsum(masses, axis=1) - (0 if whole else masses / 2)
            chances = np.where(chances > _ROUNDING * chances[0, -1], np.minimum(chances, 1 - 1e-12), 0)
            scale, batches = np.log(-np.log1p(-chances)), int(np.count_nonzero(self.hits.cycles))
            variance = (batches - 1) * np.var(scale[1:][self.hits.cycles > 0], axis=0)
            width = student_multiplier(self.confidence, max(batches - 1, 1)) * np.sqrt(variance)
            low, high = (-np.expm1(-np.exp(scale[0] + sign * width)) for sign in (-1, 1))
        # Where a batch has all the hits so far, only the later times bound the probability.
        high = np.minimum.accumulate(np.nan_to_num(high, nan=1.0)[::-1])[::-1]
        return Curve(np.arange(GRID + 1) * step, chances[0], np.nan_to_num(low), high)

    def _masses(self, step: float) -> Array:
        hits = self.hits.on_grid(step) / _leaving_one_out(self.hits.cycles[:, None])
        misses, chance = self.misses.on_grid(step), hits.sum(axis=1, keepdims=True)
        misses = np.nan_to_num(misses * (1 - chance) / misses.sum(axis=1, keepdims=True))
        misses[:, 0] = 0  # 1 − M is p + Σ mₖ(1 − zᵏ), which does not cancel however small p is
        law = _transform(hits) / (chance + misses.sum(axis=1, keepdims=True) - _transform(misses))
        if self.first is not None:
            hits, misses = (part.on_grid(step) for part in self.first)
            law = (_transform(hits) + _transform(misses) * law) / (hits + misses).sum(axis=1, keepdims=True)
        return np.fft.irfft(law)[:, : GRID + 1] / _DAMPING[: GRID + 1]

    def within(self, time: float) -> tuple[float, tuple[float, float]]:
        curve = self.curve(time or math.ulp(1))
        at = int(np.searchsorted(curve.times, time * (1 + 1e-12), "right")) - 1
        return float(curve.estimate[at]), (float(curve.low[at]), float(curve.high[at]))

    def quantile(self, p: float, mean: float) -> tuple[float, tuple[float, float]]:
        """The first times at which the curve and its limits reach p."""

        def reached(curve: Curve, chances: Array) -> float:
            return float(curve.times[np.argmax(chances >= p)]) if chances.max() >= p else math.inf

        limit, found = (
            8 * mean / (1 - p) or 1.0,
            (math.inf,) * 3,
        )  # by Markov's inequality, 8 times the quantile or more
        for _ in range(8):
            curve = self.curve(limit)
            finer = (reached(curve, chances) for chances in (curve.estimate, curve.high, curve.low))
            found = tuple(new if new < math.inf else old for new, old in zip(finer, found, strict=True))  # type: ignore[assignment]
            if (needed := 2 * found[0] + 4 * limit / GRID) > limit / 2:
                break
            limit = needed
        return found[0], (found[1], found[2])


def _leaving_one_out(batches: Array) -> Array:
    total = batches.sum(axis=0)
    return np.vstack([total, total - batches])


def _transform(masses: Array) -> Array:
    return np.fft.rfft(masses[:, : GRID + 1] * _DAMPING[: GRID + 1], _PADDED)
