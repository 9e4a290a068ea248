"""Two systems that share random numbers, set against each other over the same stretches of matched runs.

Cycles do not match, since two systems regenerate apart. So the differences are a series for approximate cycles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes, places_within
from regencli.estimators.blocks import BlockSeries, unit_residuals, unit_starts, warmup_blocks
from regencli.estimators.intervals import Residuals
from regencli.results.stretches import Stretches

_ROUNDING = 1e-9  # of each side's own error: a difference that varies less is the same in every stretch


@dataclass(frozen=True)
class Side:
    """A measure over some units: its value, and each unit's share in its error and in its denominator."""

    value: float
    influence: Array
    weights: Array

    @classmethod
    def of(cls, y: Array, tau: Array, constant: float, slopes: Array) -> Side:
        y, tau, slopes = (each[slopes != 0] for each in (y, tau, slopes))
        with np.errstate(all="ignore"):
            totals = tau.sum(axis=1, keepdims=True)
            ratios = y.sum(axis=1, keepdims=True) / totals
            return cls(
                constant + float(slopes @ ratios[:, 0]),
                slopes @ ((y - ratios * tau) / totals),
                (tau / totals).mean(axis=0),
            )


@dataclass(frozen=True)
class Pair:
    """One measure of the baseline and of the other system, over the same units. `sizes` counts each run's."""

    base: Side
    other: Side
    sizes: Array
    whole_runs: bool

    def residuals(self, base_slope: float, other_slope: float) -> Residuals | None:
        """Of a function with these derivatives in the two values; None if it is the same throughout."""
        parts = base_slope * self.base.influence, other_slope * self.other.influence
        z, tau = parts[0] + parts[1], (self.base.weights + self.other.weights) / 2
        if np.abs(z).max() <= _ROUNDING * np.abs(parts).max():
            return None
        if self.whole_runs:
            return Residuals.of_whole_units(z, tau, 1.0)
        series = BlockSeries(z, tau, self.sizes)
        memory = max(BlockSeries(each, tau, self.sizes).memory for each in (z, *parts))
        return unit_residuals(series, unit_starts(series, memory), memory)


class Matched:
    """`runs` has the numbers of the matched runs, a row for each side."""

    def __init__(self, sides: tuple[Stretches, Stretches], runs: Array, *, whole_runs: bool) -> None:
        self._sides, self._whole_runs, length = sides, whole_runs, max(side.length for side in sides)
        keys = []
        for side, own in zip(sides, runs, strict=True):
            number = np.full(max(side.runs.max(), own.max()) + 1, -1)
            number[own] = np.arange(len(own))
            keys.append(number[side.runs] << 32 | (0 if whole_runs else side.places // round(length / side.length)))
        common = np.intersect1d(keys[0][keys[0] >= 0], keys[1])
        self.sizes = np.diff(changes(common >> 32))
        #: The share of the side with more that has a match.
        self.share = len(common) / max(len(np.unique(own)) for own in keys)
        self._sums = []
        for side, own in zip(sides, keys, strict=True):
            at = np.where(np.isin(own, common), np.searchsorted(common, own), len(common))
            y, tau = (
                np.array([np.bincount(at, row, len(common) + 1)[:-1] for row in each]) for each in (side.y, side.tau)
            )
            self._sums.append(
                (np.divide(y, tau, out=np.zeros_like(y), where=tau > 0), (tau > 0) + 0.0) if whole_runs else (y, tau)
            )
        self._length = length

    def pair(self, label: str, warmup: float) -> Pair | None:
        """After `warmup`, or any longer one that either side or their difference needs. None if a side has no value."""
        if any(label not in side.measures for side in self._sides) or (pair := self._after(label, 0)) is None:
            return None
        if self._whole_runs:
            return pair
        series = pair.base.influence, pair.other.influence, pair.other.influence - pair.base.influence
        cut = max(warmup_blocks(BlockSeries(each, pair.base.weights, self.sizes), 3) for each in series)
        return self._after(label, min(max(cut, math.ceil(warmup / self._length)), int(0.7 * self.sizes.max())))

    def _after(self, label: str, cut: int) -> Pair | None:
        kept = places_within(self.sizes) >= cut
        base, other = (
            Side.of(y[:, kept], tau[:, kept], *side.measures[label])
            for side, (y, tau) in zip(self._sides, self._sums, strict=True)
        )
        if kept.sum() < 2 or not math.isfinite(base.value + other.value):
            return None
        return Pair(base, other, self.sizes[self.sizes > cut] - cut, self._whole_runs)
