"""The narrow waist: what a command needs to know of each cycle."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.traces.window import Window

#: Named arrays whose last axis runs over segments, cycles, or groups of cycles.
Sums: TypeAlias = dict[str, Array]


class Statistic(ABC):
    """A *segment* is the part of a cycle in one window. `CycleCutter` adds each one's `start` and `length`."""

    #: Fields that describe a cycle's first row, so that the earlier segment's value stands.
    of_first_row: tuple[str, ...] = ("start",)

    @abstractmethod
    def segments(self, window: Window, cuts: Array) -> Sums:
        """The statistics of the segments that begin at these live rows. `cuts[0]` is 0. Runs on any thread."""

    def join(self, earlier: Sums, later: Sums) -> Sums:
        """The statistics of two neighbouring segments as one. Unless overridden, they add."""
        return {key: value if key in self.of_first_row else value + later[key] for key, value in earlier.items()}

    def terms(self, cycles: Sums, previous: Sums | None) -> Sums:
        """What to sum over complete cycles. `previous` is the run's cycle before the first of these."""
        return {key: value for key, value in cycles.items() if key not in self.of_first_row}


def sliced(sums: Sums, part: slice) -> Sums:
    return {key: value[..., part] for key, value in sums.items()}


def copied(sums: Sums, part: slice) -> Sums:
    return {key: value[..., part].copy() for key, value in sums.items()}


def stacked(parts: list[Sums]) -> Sums:
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}


def count(sums: Sums) -> int:
    return sums["length"].shape[-1]


def segment_sums(values: Array, cuts: Array) -> Array:
    """The sum of `values` over each segment."""
    return values.copy() if len(cuts) == values.shape[-1] else np.add.reduceat(values, cuts, axis=-1)


def segment_ends(window: Window, cuts: Array) -> Array:
    """The live row after each segment's last."""
    return np.append(cuts[1:], window.size)


def since_segment_start(window: Window, cuts: Array) -> Array:
    """For each live row, the time from its segment's start to its own."""
    elapsed = window.elapsed()
    return elapsed - np.repeat(elapsed[cuts], np.diff(cuts, append=window.size))


def first_at_or_after(marked: Array, origins: Array, ends: Array) -> Array:
    """For each origin, the first marked row from it on and before its end; -1 if there is none."""
    rows = np.append(np.flatnonzero(marked), len(marked))
    before = np.concatenate([[0], np.cumsum(marked)])
    found = rows[before[origins]]
    return np.where(found < ends, found, -1)
