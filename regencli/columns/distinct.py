"""The distinct values of a flat array without NaN, found by NumPy's quickest sort.

`np.unique` gives the same answers. But it hashes whole numbers, or sorts them stably if it is asked for their first
places, and either takes several times as long on the few thousand values that every result has to go through. It
also imports `numpy.ma`, which takes a fortieth of a short call.
"""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array


def distinct(values: Array) -> Array:
    """Return each value once, in rising order."""
    ordered = np.sort(values)
    return ordered[_differs_from_previous(ordered)]


def first_places_and_counts(values: Array) -> tuple[Array, Array]:
    """Return the index at which each distinct value first occurs, and how often it occurs, in rising order of value."""
    order = np.argsort(values)
    starts = np.flatnonzero(_differs_from_previous(values[order]))
    return np.minimum.reduceat(order, starts), np.diff(starts, append=len(values))


def _differs_from_previous(ordered: Array) -> Array:
    differs = np.ones(len(ordered), bool)
    differs[1:] = ordered[1:] != ordered[:-1]
    return differs
