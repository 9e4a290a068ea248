"""The narrow waist: what a command needs to know of each cycle."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.traces.window import Window

#: Named arrays whose last axis runs over segments, cycles, or groups of cycles.
Sums: TypeAlias = dict[str, Array]


class Statistic(ABC):
    """A *segment* is the part of a cycle in one window. `CycleCutter` adds each one's `length`."""

    #: Fields that describe a cycle's first row, so that the earlier segment's value stands.
    of_first_row: tuple[str, ...] = ()
    #: Fields that `terms` needs of the cycle before, as `previous_FIELD`: 0 where the cycle's `number` is 0.
    remembers: tuple[str, ...] = ()

    @abstractmethod
    def segments(self, window: Window, cuts: Array) -> Sums:
        """The statistics of the segments that begin at these live rows. Runs on any thread.

        No segment spans two runs.
        """

    def join(self, earlier: Sums, later: Sums) -> Sums:
        """The statistics of two neighbouring segments as one. Unless overridden, they add."""
        return {key: value if key in self.of_first_row else value + later[key] for key, value in earlier.items()}

    def is_decided(self, cycles: Sums) -> Array | bool:
        """Whether nothing that could follow would change these unfinished cycles' terms, so that they count."""
        return False

    def terms(self, cycles: Sums) -> Sums:
        """What to sum over complete cycles."""
        left_out = {"number", *self.of_first_row, *(f"previous_{key}" for key in self.remembers)}
        return {key: value for key, value in cycles.items() if key not in left_out}


class SumsPerRun:
    """`Sums` whose last axis runs over runs. It has no fields until some are set."""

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
    return {key: value[..., part] for key, value in sums.items()}


def copied(sums: Sums, part: slice | Array) -> Sums:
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
