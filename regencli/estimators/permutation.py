"""The permuted estimator of E[UV] per cycle."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array


def permuted_moments(
    states: Array, rewards: Array, reference: int, pairs: list[tuple[int, int]], permutations: int, seed: int
) -> Array:
    """The standard estimate of each pair's moment on each of `permutations` shuffled paths: (permutations, pairs).

    Piece j starts in `states[j]` and earns `rewards[:, j]`; the path starts in `reference` and ends on returning to it.
    The cycles of any one state are exchangeable, so shuffling each state's in turn keeps the path's distribution,
    and the average is unbiased for a fixed number of reference cycles.
    """
    generator = np.random.default_rng(seed)
    distinct, numbers, visits = np.unique(states, return_inverse=True, return_counts=True)
    at_reference = (distinct == np.uint64(reference))[numbers]
    order, estimates = np.arange(len(states)), []
    for _ in range(permutations):
        for state in np.flatnonzero(visits > 2):
            marks = np.flatnonzero(numbers[order] == state)
            shuffle = generator.permutation(len(marks) - 1)
            firsts, sizes = marks[shuffle], np.diff(marks)[shuffle]
            moved = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(marks[-1] - marks[0])
            order[marks[0] : marks[-1]] = order[moved]
        totals = np.add.reduceat(rewards[:, order], np.flatnonzero(at_reference[order]), axis=1)
        estimates.append([float(np.mean(totals[a] * totals[b])) for a, b in pairs])
    return np.array(estimates)
