"""Arrays with an entry per run, so that thousands of runs are worked on in one operation."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from regencli.columns.arrow import Array


class PerRun:
    """Indexed by arrays of run numbers, on its last axis. It grows as runs appear; an entry never set is 0."""

    def __init__(self, dtype: Any = np.int64, shape: tuple[int, ...] = ()) -> None:
        self._data = np.zeros((*shape, 4), dtype)
        self._size = 0

    def _reach(self, runs: Array) -> None:
        if len(runs) and (size := int(runs[0] if len(runs) == 1 else runs.max()) + 1) > self._size:
            self._size = size
            if size > self._data.shape[-1]:
                room = np.zeros((*self._data.shape[:-1], size), self._data.dtype)
                self._data = np.concatenate([self._data, room], axis=-1)

    def __getitem__(self, runs: Array) -> Array:
        self._reach(runs)
        return self._data[..., runs]

    def __setitem__(self, runs: Array, values: Any) -> None:
        self._reach(runs)
        if self._data.dtype.kind == "i" and np.asarray(values).dtype.kind == "f":  # a clock may stop being integer
            self._data = self._data.astype(float)
        self._data[..., runs] = values

    @property
    def all(self) -> Array:
        return self._data[..., : self._size]

    def merge(self, other: Self, offset: int) -> None:
        """Take in another input's runs, whose numbers here start at `offset`."""
        self[np.arange(other._size) + offset] = other.all


def ranges(firsts: Array, stops: Array) -> slice | Array:
    """The indices from each first up to its stop; as a slice if they are consecutive."""
    if len(firsts) == 1:
        return slice(int(firsts[0]), int(max(firsts[0], stops[0])))
    if not (filled := stops > firsts).all():
        firsts, stops = firsts[filled], stops[filled]
    if len(firsts) <= 1 or (firsts[1:] == stops[:-1]).all():
        return slice(int(firsts[0]), int(stops[-1])) if len(firsts) else slice(0, 0)
    sizes = stops - firsts
    return np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())


def edges_of(sizes: Array) -> Array:
    """Where each of consecutive stretches of these sizes starts, and where the last ends."""
    edges = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=edges[1:])
    return edges


def changes(values: Array) -> Array:
    """The edges of the stretches of equal values."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])


def places_within(sizes: Array) -> Array:
    """Each element's place in its own stretch, from 0."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


class Numbering:
    """Numbers 64-bit keys from 0, in the order in which they first appear."""

    def __init__(self) -> None:
        self._keys, self._numbers = np.zeros(0, np.uint64), np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._keys)

    def numbers(self, keys: Array) -> tuple[Array, Array]:
        """Each key's number, and where the new ones first stand."""
        distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        at = np.searchsorted(self._keys, distinct)
        known = self._keys[at.clip(max=len(self) - 1)] == distinct if len(self) else at < 0
        if len(new := np.flatnonzero(~known)):
            numbers = len(self) + np.argsort(np.argsort(first[new]))
            self._keys, self._numbers = (
                np.insert(self._keys, at[new], distinct[new]),
                np.insert(self._numbers, at[new], numbers),
            )
            at = np.searchsorted(self._keys, distinct)
        return self._numbers[at][inverse], np.sort(first[new])
