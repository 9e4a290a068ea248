"""Random numbers that are a function of a seed and a counter.

A draw belongs to its row, not to the order of reading, so block size, threads and NumPy's version change nothing.
"""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import MASK, TUPLE_SALT, mix


def uniforms(counters: Array, *keys: int) -> Array:
    """One uniform on [0, 1) per counter: the SplitMix64 sequence that `keys` select."""
    seed = 0
    for key in keys:
        seed = mix((seed + TUPLE_SALT + key) & MASK)
    bits = mix(counters.astype(np.uint64) * np.uint64(TUPLE_SALT) + np.uint64(seed))
    return (bits >> np.uint64(11)).view(np.int64) * 2.0**-53
