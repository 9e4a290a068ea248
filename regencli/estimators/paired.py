"""The paired comparison of two systems that share random numbers.

Their cycles cannot be matched, since two systems regenerate at different moments. So both are cut into the same
blocks of matched runs. The differences between those blocks form one series, whose variance is estimated from
approximate cycles. Where each run gives one value, the runs themselves are the units.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import changes, places_within
from regencli.estimators.blocks import BlockSeries, unit_residuals, unit_starts, warmup_blocks
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import Linearised
from regencli.records import frozen
from regencli.results.block_totals import BlockTotals

#: A difference that varies by less than this share of the systems' own variation is constant, but for rounding.
_ROUNDING = 1e-9
#: A block's key has the number of its pair of runs above this many bits, and its position in the run below.
_POSITION_BITS = 32


def with_slopes(totals: BlockTotals, estimates: Mapping[str, Linearised]) -> BlockTotals:
    """Return the rewards' totals with the way in which each of these estimates rests on them."""
    return replace(totals, measures={label: (each.constant, each.slopes) for label, each in estimates.items()})


def from_influences(
    estimates: Mapping[str, Linearised], runs: Array, places: Array, lengths: Array, block_length: float = 1
) -> BlockTotals:
    """Return each estimate as a reward of its own, over rows that have these runs, places and `lengths`.

    A row's influence times the total length is what it adds to the estimate's total, to first order.
    """
    totals = np.reshape([each.influence for each in estimates.values()], (-1, len(runs))) * lengths.sum()
    measures = {label: (each.value, {row: 1.0}) for row, (label, each) in enumerate(estimates.items())}
    return BlockTotals(block_length, runs, places, totals, np.broadcast_to(lengths, totals.shape), measures)


def added_up(rows: Array, bins: Array, count: int) -> Array:
    """Add up each row's entries by their `bins`, of which those from `count` on are dropped."""
    return np.array([np.bincount(bins, row, count)[:count] for row in rows])


def as_run_means(totals: BlockTotals) -> BlockTotals:
    """Return one block for each run, in which y is the run's mean and τ is 1, or 0 if it has no value."""
    runs, bins = np.unique(totals.runs, return_inverse=True)
    y, tau = added_up(totals.y, bins, len(runs)), added_up(totals.tau, bins, len(runs))
    means = np.divide(y, tau, out=np.zeros_like(y), where=tau > 0)
    return replace(totals, runs=runs, places=np.zeros_like(runs), y=means, tau=(tau > 0).astype(float))


def _linearised(y: Array, tau: Array, kept: Array, constant: float, slopes: Mapping[int, float]) -> Linearised:
    """Linearise the measure c + Σₖ bₖrₖ, where rₖ = Σyₖ/Στₖ is the mean of reward k over the blocks `kept`.

    `y` and `tau` have the shape (rewards, blocks), c is `constant`, and b is `slopes`. By the delta method,
    block j has the influence Σₖ bₖ(yₖⱼ − rₖτₖⱼ)/Στₖ. The value is not finite if a reward has no denominator.
    """
    used, factors = list(slopes), np.array(list(slopes.values()))
    y, tau = y[used][:, kept], tau[used][:, kept]
    with np.errstate(all="ignore"):
        denominators = tau.sum(axis=1, keepdims=True)
        means = y.sum(axis=1, keepdims=True) / denominators
        influence = factors @ ((y - means * tau) / denominators)
        return Linearised(constant + float(factors @ means[:, 0]), influence, (tau / denominators).mean(axis=0))


@frozen
class PairedMeasure:
    """One measure of the baseline and of the other system, over the same blocks."""

    baseline: Linearised
    other: Linearised
    blocks_per_run: Array
    #: Whether each run is a single block, which makes the blocks independent.
    whole_runs: bool
    #: How many runs stand behind each of those, and for a quantile, how far it lies from the nearest other value.
    group_size: int = 1
    gap: float = 0.0

    @property
    def pairs(self) -> int:
        """About how many pairs of runs there are."""
        return len(self.blocks_per_run) * self.group_size

    def residuals(self, baseline_slope: float, other_slope: float) -> Residuals | None:
        """Return the residuals of a function of the two values, given its derivative in each.

        For the difference the derivatives are −1 and 1. A block's residual is the sum of its two influences, each
        times its derivative. None is returned if the function has the same value in every block.
        """
        parts = baseline_slope * self.baseline.influence, other_slope * self.other.influence
        z = parts[0] + parts[1]
        tau = (self.baseline.weights + self.other.weights) / 2
        if np.abs(z).max() <= _ROUNDING * np.abs(parts).max():
            return None
        if self.whole_runs:
            return Residuals.of_whole_units(z, tau, 1.0)
        series = BlockSeries(z, tau, self.blocks_per_run)
        # Noise can hide slow dependence in the difference, so the longest of the three relaxation times is taken.
        relaxation_time = max(BlockSeries(values, tau, self.blocks_per_run).relaxation_time for values in (z, *parts))
        return unit_residuals(series, unit_starts(series, relaxation_time), relaxation_time)


class MatchedRuns:
    """The totals of a baseline and another system over those blocks that both have.

    `sides` holds the baseline's blocks and then the other system's. `runs` has a row for each side and a column
    for each pair of runs, and holds the runs' numbers. With `whole_runs`, each run is one block, and all runs weigh
    the same. Without `may_cut`, no warm-up is looked for.
    """

    def __init__(
        self, sides: tuple[BlockTotals, BlockTotals], runs: Array, *, whole_runs: bool, may_cut: bool = True
    ) -> None:
        if whole_runs and sides[0].group_size == 1:
            sides = as_run_means(sides[0]), as_run_means(sides[1])
        self._sides = sides
        self._may_cut = may_cut
        self._whole_runs = whole_runs
        self._block_length = max(side.length for side in sides)
        keys = [self._keys(side, side_runs) for side, side_runs in zip(sides, runs, strict=True)]
        common_keys = np.intersect1d(keys[0][keys[0] >= 0], keys[1])
        self._blocks_per_run = np.diff(changes(common_keys >> _POSITION_BITS))
        self._totals = [
            self._totals_by_key(side, side_keys, common_keys) for side, side_keys in zip(sides, keys, strict=True)
        ]
        #: The share of the longer side's blocks that have a match.
        self.matched_share = len(common_keys) / max(len(np.unique(side_keys)) for side_keys in keys)

    def _keys(self, side: BlockTotals, paired_runs: Array) -> Array:
        """Give each block a key that its match on the other side shares. It is negative in an unmatched run.

        If this side has the shorter blocks, several neighbours get the same key.
        """
        pair_of_run = np.full(max(side.runs.max(), paired_runs.max()) + 1, -1)
        pair_of_run[paired_runs] = np.arange(len(paired_runs))
        keys: Array = pair_of_run[side.runs] << _POSITION_BITS
        if self._whole_runs:
            return keys
        return keys | (side.places // round(self._block_length / side.length))

    def _totals_by_key(self, side: BlockTotals, keys: Array, common_keys: Array) -> tuple[Array, Array]:
        """Add up the side's y and τ for each common key. Blocks without a match are dropped."""
        count = len(common_keys)
        bins = np.where(np.isin(keys, common_keys), np.searchsorted(common_keys, keys), count)
        return added_up(side.y, bins, count), added_up(side.tau, bins, count)

    def measure(self, label: str, warmup: float) -> PairedMeasure | None:
        """Return the measure `label` of both systems, after one warm-up that serves both.

        That is `warmup`, or a longer one if either system or their difference needs it. None is returned if a side
        has no value for the measure.
        """
        if any(label not in side.measures for side in self._sides):
            return None
        uncut = self._measure_after(label, 0)
        if uncut is None or self._whole_runs or not self._may_cut:
            return uncut
        baseline, other = uncut.baseline, uncut.other
        influences = baseline.influence, other.influence, other.influence - baseline.influence
        detected = max(
            warmup_blocks(BlockSeries(influence, baseline.weights, self._blocks_per_run), len(influences))
            for influence in influences
        )
        given = math.ceil(warmup / self._block_length)
        longest = int(thresholds.LONGEST_PAIRED_WARMUP_SHARE * self._blocks_per_run.max())
        cut = min(max(detected, given), longest)
        return self._measure_after(label, cut) if cut else uncut

    def _measure_after(self, label: str, cut: int) -> PairedMeasure | None:
        """Return the measure without the first `cut` blocks of each run, or None if that leaves too little."""
        sizes = self._blocks_per_run
        kept = places_within(sizes) >= cut
        baseline, other = (
            _linearised(y, tau, kept, *side.measures[label])
            for side, (y, tau) in zip(self._sides, self._totals, strict=True)
        )
        if kept.sum() < 2 or not math.isfinite(baseline.value + other.value):
            return None
        gap = max(side.gaps.get(label, 0.0) for side in self._sides)
        return PairedMeasure(
            baseline, other, sizes[sizes > cut] - cut, self._whole_runs, self._sides[0].group_size, gap
        )
