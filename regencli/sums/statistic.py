"""A statistic says what a command needs to know of each cycle. The helpers for its sums are here too."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, totals_before
from regencli.traces.window import Window

#: Named arrays whose last axis runs over segments, cycles, or groups of cycles.
Sums: TypeAlias = dict[str, Array]


class Statistic(ABC):
    """What is worked out for each cycle, in three steps.

    A *segment* is the part of a cycle in one window. `segments` summarises each of them, `join` combines those of one
    cycle, and `terms` turns complete cycles into what is summed over them. `CycleCutter` adds the key "length".
    """

    #: The keys that describe a cycle's first row. When segments are joined, the earlier one's value is kept.
    of_first_row: tuple[str, ...] = ()
    #: The keys that `terms` needs of the cycle before. It finds them as "previous_KEY", which is 0 for the first cycle
    #: of a run, and it finds each cycle's place in its run, from 0, as "number".
    fields_of_previous: tuple[str, ...] = ()

    @abstractmethod
    def segments(self, window: Window, cuts: Array) -> Sums:
        """Return the statistics of the segments that begin at the live rows `cuts`.

        No segment spans two runs. This may be called on any thread.
        """

    def join(self, earlier: Sums, later: Sums) -> Sums:
        """Return the statistics of two neighbouring segments taken as one. By default they add."""
        return {key: value if key in self.of_first_row else value + later[key] for key, value in earlier.items()}

    def is_decided(self, cycles: Sums) -> Array | bool:
        """Say which of these unfinished cycles count as complete, since nothing that follows could change them."""
        return False

    def terms(self, cycles: Sums) -> Sums:
        """Return what is to be summed over these complete cycles."""
        left_out = {"number", *self.of_first_row, *(f"previous_{key}" for key in self.fields_of_previous)}
        return {key: value for key, value in cycles.items() if key not in left_out}


class SumsPerRun:
    """Sums with one entry for each run, indexed by arrays of run numbers. There are no keys until some are set."""

    def __init__(self) -> None:
        self._fields: dict[str, PerRun] = {}

    def __getitem__(self, runs: Array) -> Sums:
        return {key: values[runs] for key, values in self._fields.items()}

    def __setitem__(self, runs: Array, sums: Sums) -> None:
        for key, value in sums.items():
            if key not in self._fields:
                self._fields[key] = PerRun(value.dtype, value.shape[:-1])
            self._fields[key][runs] = value

    def merge(self, other: Self, offset: int) -> None:
        for key, values in other._fields.items():
            self[np.arange(values.all.shape[-1]) + offset] = {key: values.all}


def sliced(sums: Sums, part: slice | Array) -> Sums:
    """Select some of the segments or cycles. The result may share memory with `sums`."""
    return {key: value[..., part] for key, value in sums.items()}


def copied(sums: Sums, part: slice | Array) -> Sums:
    """Copy some of the segments or cycles, so that keeping them does not keep all the others in memory."""
    return {key: value[..., part].copy() for key, value in sums.items()}


def stacked(parts: list[Sums]) -> Sums:
    """Put the segments or cycles of several parts one after another."""
    if len(parts) == 1:
        return parts[0]
    return {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}


def count(sums: Sums) -> int:
    """Return how many segments, cycles or groups of cycles there are."""
    return sums["length"].shape[-1]


def segment_sums(values: Array, cuts: Array) -> Array:
    """Return the sum of `values` over each segment."""
    return values.copy() if len(cuts) == values.shape[-1] else np.add.reduceat(values, cuts, axis=-1)


def segment_ends(window: Window, cuts: Array) -> Array:
    """Return the live row after each segment's last."""
    return np.append(cuts[1:], window.size)


def since_segment_start(window: Window, cuts: Array) -> Array:
    """Return, for each live row, the time from its segment's start to its own."""
    elapsed = window.elapsed()
    return elapsed - np.repeat(elapsed[cuts], np.diff(cuts, append=window.size))


def first_at_or_after(marked: Array, origins: Array, ends: Array) -> Array:
    """Return the first marked row from each origin up to its end, which is excluded, or −1 if there is none."""
    marked_rows = np.append(np.flatnonzero(marked), len(marked))
    marks_before = totals_before(marked)
    next_marked = marked_rows[marks_before[origins]]
    return np.where(next_marked < ends, next_marked, -1)
