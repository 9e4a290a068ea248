"""Random numbers that are a function of a seed and a counter.

A draw belongs to its row, not to the order of reading, so block size, threads and NumPy's version change nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import MASK, TUPLE_SALT, mix


def seed_of(*keys: Any) -> Any:
    """The SplitMix64 sequence that these whole numbers select; one per element, where they are arrays."""
    seed: Any = 0
    for key in keys:
        seed = mix((((seed + TUPLE_SALT) & MASK) + (key if isinstance(key, int) else key.astype(np.uint64))) & MASK)
    return seed


def uniforms(counters: Array, seeds: Any) -> Array:
    """One uniform on [0, 1) per counter."""
    bits = mix(counters.astype(np.uint64) * np.uint64(TUPLE_SALT) + seeds)
    return (bits >> np.uint64(11)).view(np.int64) * 2.0**-53
