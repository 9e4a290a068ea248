"""The permuted estimator of E[UV], where U and V are two rewards' totals over a cycle (Calvin and Nakayama).

If the process starts afresh in each of several states, the cycles of any one of them are exchangeable. Shuffling them
gives another path with the same distribution, but with other cycles of the reference state. The average of the standard
estimate over such paths is unbiased for a fixed number of reference cycles, and varies no more than it does.
"""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import ranges


def permuted_moments(
    states: Array, rewards: Array, reference: int, pairs: list[tuple[int, int]], permutations: int, seed: int
) -> Array:
    """Return the standard estimate of each pair's moment on each shuffled path, with shape (permutations, pairs).

    The path is given in pieces, each from one visit to the set of states to the next. Piece j starts in `states[j]` and
    earns `rewards[:, j]`. The path starts in `reference` and ends on returning to it. Each of `pairs` names two rows of
    `rewards`, U and V, whose standard estimate is the mean of UᵢVᵢ over the reference state's cycles.
    """
    generator = np.random.default_rng(seed)
    distinct_states, state_numbers, visits = np.unique(states, return_inverse=True, return_counts=True)
    starts_at_reference = (distinct_states == np.uint64(reference))[state_numbers]
    states_to_shuffle = np.flatnonzero(visits > 2)  # It takes three visits to make two cycles.
    order = np.arange(len(states))
    estimates = []
    for _ in range(permutations):
        for state in states_to_shuffle:
            _shuffle_cycles(order, np.flatnonzero(state_numbers[order] == state), generator)
        cycle_starts = np.flatnonzero(starts_at_reference[order])
        totals = np.add.reduceat(rewards[:, order], cycle_starts, axis=1)
        estimates.append([float(np.mean(totals[u] * totals[v])) for u, v in pairs])
    return np.array(estimates)


def _shuffle_cycles(order: Array, visits: Array, generator: np.random.Generator) -> None:
    """Shuffle in place the cycles of `order` between the positions `visits`, keeping each cycle whole."""
    shuffle = generator.permutation(len(visits) - 1)
    order[visits[0] : visits[-1]] = order[ranges(visits[shuffle], visits[shuffle + 1])]
