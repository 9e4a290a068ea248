"""Random numbers that are a function of a seed and a counter.

A draw belongs to its row, not to the order of reading, so block size, threads and NumPy's version change nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import MASK, TUPLE_SALT, mix


def seed_of(*keys: Any) -> Any:
    """Combine whole numbers, such as the user's seed and a run's number, into the seed of a SplitMix64 sequence.

    If some of the keys are arrays, the result is an array with a seed for each element.
    """
    seed: Any = 0
    for key in keys:
        unsigned_key = key if isinstance(key, int) else key.astype(np.uint64)
        advanced = (seed + TUPLE_SALT) & MASK
        seed = mix((advanced + unsigned_key) & MASK)
    return seed


def uniforms(counters: Array, seeds: Any) -> Array:
    """Return a uniform draw on [0, 1) for each counter, which is the draw's position in its seed's sequence."""
    bits = mix(counters.astype(np.uint64) * np.uint64(TUPLE_SALT) + seeds)
    top_53_bits = (bits >> np.uint64(11)).view(np.int64)  # A float holds no more than these.
    return top_53_bits * 2.0**-53
