"""Noticing runs that are copies of each other, as when a simulator ignores its seed."""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, places_within
from regencli.columns.values import mix
from regencli.estimators.blocks import BlockSeries
from regencli.estimators.intervals import over_largest
from regencli.results.diagnostics import Copies
from regencli.sums.blocks import Blocks

#: Totals that differ by under this share of the largest are equal. The order in which a block's rows are added up
#: depends on where the reading happened to pause, so even copies differ in their last digits.
_ROUNDING = 1e-10


def find_copies(blocks: Blocks) -> Copies | None:
    """Find the runs whose totals are the same in every block, unless that may be chance.

    Runs that agree by chance have near misses: other runs that start alike, and then go another way. A copy instead
    goes on agreeing long after it has parted from all the others. So only the changes after that point are evidence.
    """
    sizes = blocks.sizes
    if np.count_nonzero(sizes > thresholds.IDENTICAL_RUNS_FEWEST_CHANGES) < 2:
        return None
    totals = _combined_totals(blocks)
    histories = _histories(_numbered(totals), sizes)
    edges = edges_of(sizes)
    _, originals, kind_of_run, counts = np.unique(
        histories[edges[1:] - 1], return_index=True, return_inverse=True, return_counts=True
    )
    if counts.max() == 1:
        return None

    is_compared = np.zeros(len(sizes), bool)
    is_compared[originals] = True
    lengths = np.add.reduceat(blocks.sums["length"], edges[:-1])
    if lengths[-1] < lengths[0]:  # The last run may be a copy that was cut off, and that would be no near miss.
        is_compared[-1] = False
    compared = np.flatnonzero(np.repeat(is_compared, sizes))
    _, history_of_block, sharers = np.unique(histories[compared], return_inverse=True, return_counts=True)
    places = places_within(sizes)[compared]
    jumps = np.where(places > 0, totals[compared] - totals[compared - 1], 0)
    is_evidence = (sharers[history_of_block] == 1) & (np.abs(jumps) > _ROUNDING)
    kind_of_change = np.repeat(kind_of_run, sizes)[compared[is_evidence]]
    commonness = _commonness(jumps, places)[is_evidence]
    is_copied = (counts > 1) & _beyond_chance(kind_of_change, jumps[is_evidence], commonness, len(counts))
    if not is_copied.any():
        return None
    run_numbers = blocks.table.settled().runs[edges[:-1]]
    first, second = run_numbers[kind_of_run == kind_of_run[originals[is_copied].min()]][:2]
    return Copies(len(sizes), int((counts[is_copied] - 1).sum()), (int(first), int(second)))


def _commonness(jumps: Array, places: Array) -> Array:
    """For each jump, the share of the runs that make the same jump at that place, or 0 if no other run gets there."""
    _, key_of_jump, alike = np.unique(_numbered(jumps) << 32 | places, return_inverse=True, return_counts=True)
    runs_there = np.bincount(places)[places]
    return np.where(runs_there > 1, alike[key_of_jump] / runs_there, 0)


def _beyond_chance(kind_of_change: Array, jumps: Array, commonness: Array, kinds: int) -> Array:
    """For each kind of run, whether its changes are too many and too varied for another run to repeat by chance.

    If a run's changes have d different sizes, each is repeated with the chance 1/d, or 1/2 if d is 1. A change that is
    commoner than that among the other runs, as one that the model makes by rule is, has its `commonness` as its chance.
    """
    changes = np.bincount(kind_of_change, minlength=kinds)
    stride = len(jumps) + 1
    kind_of_size = np.unique(kind_of_change * stride + _numbered(jumps)) // stride
    different_sizes = np.bincount(kind_of_size, minlength=kinds).clip(min=2)
    chances = np.maximum(1 / different_sizes[kind_of_change], commonness)
    is_unlikely = np.bincount(kind_of_change, -np.log(chances), kinds) > math.log(kinds / thresholds.FALSE_ALARM)
    beyond: Array = is_unlikely & (changes >= thresholds.IDENTICAL_RUNS_FEWEST_CHANGES)
    return beyond


def _combined_totals(blocks: Blocks) -> Array:
    """One number for each block, in which every reward has an irregular weight of its own.

    A column that nobody named, and that is constant within each run, is left out: it may be the seed that was ignored.
    """
    combined = np.zeros(int(blocks.sizes.sum()))
    for index, reward in enumerate(blocks.rewards.items):
        series = blocks.series(index)
        if series.y.any() and (not reward.automatic or _varies_within_runs(series)):
            combined += over_largest(series.y) * (2 + math.sin(index + 1))
    return combined


def _varies_within_runs(series: BlockSeries) -> bool:
    about_run_mean = series.y - np.repeat(series.run_means()[0], series.sizes) * series.tau
    return bool(np.abs(about_run_mean).max() > _ROUNDING * np.abs(series.y).max())


def _numbered(values: Array) -> Array:
    """Number the values so that those that are equal but for rounding get the same number."""
    order = np.argsort(values)
    numbers = np.zeros(len(values), np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > _ROUNDING)
    return numbers


def _histories(numbers: Array, sizes: Array) -> Array:
    """For each block, a hash of its run's numbers up to and including its own. The arithmetic wraps around."""
    hashes = mix(((numbers + 1) << 32 | places_within(sizes)).astype(np.uint64))
    so_far = np.cumsum(hashes)
    histories: Array = so_far - np.repeat((so_far - hashes)[edges_of(sizes)[:-1]], sizes)
    return histories
