"""Arrays with an entry per run, so that thousands of runs are worked on in one operation."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from regencli.columns.arrow import Array


class PerRun:
    """An array whose last axis is indexed by run numbers. It grows as runs appear, and an entry never set is 0."""

    def __init__(self, dtype: Any = np.int64, shape: tuple[int, ...] = ()) -> None:
        self._data = np.zeros((*shape, 4), dtype)
        self._size = 0

    def _make_room(self, runs: Array) -> None:
        """Grow to hold these runs. The storage at least doubles when it grows, so copying is rare."""
        if not len(runs):
            return
        last_run = runs[0] if len(runs) == 1 else runs.max()  # one run is the usual case, and `max` is slow for it
        size = int(last_run) + 1
        if size > self._size:
            self._size = size
            if size > self._data.shape[-1]:
                room = np.zeros((*self._data.shape[:-1], size), self._data.dtype)
                self._data = np.concatenate([self._data, room], axis=-1)

    def __getitem__(self, runs: Array) -> Array:
        self._make_room(runs)
        return self._data[..., runs]

    def __setitem__(self, runs: Array, values: Any) -> None:
        self._make_room(runs)
        if self._data.dtype.kind == "i" and np.asarray(values).dtype.kind == "f":  # a clock may stop being integer
            self._data = self._data.astype(float)
        self._data[..., runs] = values

    @property
    def all(self) -> Array:
        """The entries of all the runs seen so far."""
        return self._data[..., : self._size]

    def merge(self, other: Self, offset: int) -> None:
        """Take in another input's runs, whose numbers here start at `offset`."""
        self[np.arange(other._size) + offset] = other.all


def ranges(firsts: Array, stops: Array) -> slice | Array:
    """Return the indices of `range(first, stop)` for each pair in turn, as a slice if they are consecutive."""
    if len(firsts) == 1:
        return slice(int(firsts[0]), int(max(firsts[0], stops[0])))
    filled = stops > firsts
    if not filled.all():
        firsts, stops = firsts[filled], stops[filled]
    if not len(firsts):
        return slice(0, 0)
    if (firsts[1:] == stops[:-1]).all():
        return slice(int(firsts[0]), int(stops[-1]))
    sizes = stops - firsts
    return np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())


def edges_of(sizes: Array) -> Array:
    """Return where each of consecutive segments starts, and where the last ends: sizes 2, 3 give 0, 2, 5."""
    edges = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=edges[1:])
    return edges


def totals_before(values: Array) -> Array:
    """Return the total before each value, and after the last. It is `edges_of` for values that need not be whole."""
    return np.concatenate([[0], np.cumsum(values)])


def even_starts(count: int, most: int) -> Array:
    """Cut `count` elements into at most `most` segments of about equal size, and return where each starts."""
    segments = min(most, count)
    return np.arange(segments) * count // segments


def changes(values: Array) -> Array:
    """Return where each segment of equal values starts, and where the last ends: a, a, b give 0, 2, 3."""
    return np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])


def places_within(sizes: Array) -> Array:
    """Return each element's position within its segment: sizes 2, 3 give 0, 1, 0, 1, 2."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


class Numbering:
    """Numbers 64-bit keys from 0, in the order in which they first appear."""

    def __init__(self) -> None:
        #: The keys seen so far, sorted, and the number of each.
        self._keys = np.zeros(0, np.uint64)
        self._numbers = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._keys)

    def keys(self) -> Array:
        """Return the keys seen so far, in the order of their numbers."""
        return self._keys[np.argsort(self._numbers)]

    def numbers(self, keys: Array) -> tuple[Array, Array]:
        """Return each key's number, and the indices in `keys` at which keys not seen before first occur."""
        distinct, first_indices, inverse = np.unique(keys, return_index=True, return_inverse=True)
        positions = np.searchsorted(self._keys, distinct)
        new = np.flatnonzero(positions == np.searchsorted(self._keys, distinct, "right"))  # no known key lies between
        if len(new):
            order_of_appearance = np.argsort(np.argsort(first_indices[new]))
            self._numbers = np.insert(self._numbers, positions[new], len(self) + order_of_appearance)
            self._keys = np.insert(self._keys, positions[new], distinct[new])
            positions = np.searchsorted(self._keys, distinct)
        return self._numbers[positions][inverse], np.sort(first_indices[new])
