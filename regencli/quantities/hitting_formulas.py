"""The moments of a hitting time H, and the reward until the hit, as functions of sums over cycles.

A cycle of length τ either hits the target, with probability p, or misses it, and then the wait starts afresh. The
cycles are assumed independent and alike. The functions take these totals, whose terms `HitSums` forms:

- `n` and `hits` count the cycles, and those of them that hit.
- `all{k}` is Σ min(H,τ)ᵏ, and `miss{k}` is Στᵏ over the cycles that miss.
- `reward{i}` is the total of reward i until min(H,τ).
- With `--from`, `entered` counts the cycles that enter that state. The totals named `from_…` are as above, but for the
  first leg: from that entry to the hit or to the cycle's end.
- With importance sampling, `sampled` counts that trace's cycles, and `weight` sums the likelihood ratios of its hits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from regencli.columns.arrow import Array


def hit_probability(sums: Mapping[str, Array]) -> Array:
    """Return p, the share of cycles that hit. With importance sampling each hit counts by its likelihood ratio."""
    if "weight" in sums:
        return sums["weight"] / sums["sampled"]
    return sums["hits"] / sums["n"]


def moment(order: int, sums: Mapping[str, Array]) -> Array:
    """Return E Hᵏ for k = `order`.

    From a regeneration, E Hᵏ = (E min(H,τ)ᵏ + Σ_{0<j<k} C(k,j)·E[τʲ; no hit]·E H^{k−j})/p. From another state, H is
    the first leg, plus a fresh H if that had no hit, and its power is expanded in the same way.
    """
    moments: list[Array] = [np.ones(1)]
    for k in range(1, order + 1):
        cross_terms = sum(math.comb(k, j) * sums[f"miss{j}"] * moments[k - j] for j in range(1, k))
        moments.append((sums[f"all{k}"] + cross_terms) / sums["n"] / hit_probability(sums))
    if "entered" not in sums:
        return moments[order]
    cross_terms = sum(math.comb(order, j) * sums[f"from_miss{j}"] * moments[order - j] for j in range(order))
    return (sums[f"from_all{order}"] + cross_terms) / sums["entered"]


def standard_deviation(sums: Mapping[str, Array]) -> Array:
    """Return √(E H² − (E H)²)."""
    variance = moment(2, sums) - moment(1, sums) ** 2
    return np.sqrt(np.maximum(variance, 0))


def reward_until_hit(index: int, sums: Mapping[str, Array]) -> Array:
    """Return E R, the mean total of the reward with this index until the hit.

    From a regeneration, E R = E[the reward until min(H,τ)]/p. From another state it is the first leg's reward, plus
    that E R if the leg had no hit.
    """
    from_regeneration = sums[f"reward{index}"] / sums["n"] / hit_probability(sums)
    if "entered" not in sums:
        return from_regeneration
    return (sums[f"from_reward{index}"] + sums["from_miss0"] * from_regeneration) / sums["entered"]


def largest_unseen_probability(trials: float, confidence: float) -> float:
    """Return the one-sided binomial limit for an event that none of n independent trials showed.

    It is the q that solves (1 − q)ⁿ = 1 − confidence.
    """
    return -math.expm1(math.log(1 - confidence) / trials)
