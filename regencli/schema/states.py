"""Which columns move like a model's state, for a trace that does not say which that is.

A state comes back to the same values again and again, and where it goes next depends on where it is. Noise and counters
never come back, and a coin or an unrelated label has no memory. This only nominates columns: whether the model starts
afresh in one of their values is for the tests of the cycles to say.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct

#: The latest so many rows of the pilot run are judged. They show any memory that matters, in a millisecond a column.
JUDGED_ROWS = 10_000
#: Some value must be entered this often. Rounded measurements recur a few times by chance.
FEWEST_RETURNS = 5
#: Values are put into this many classes of about equal size, so that a hundred rows still fill the table of steps.
CLASSES = 6
#: Pearson's χ² must exceed its mean by this many standard deviations, which a coin's does once in about 3,000 traces.
MEMORY_ERRORS = 8
#: With more columns than this, the model would hardly ever be in the same state twice.
MOST_COLUMNS = 6
#: Each further column that is tried alone costs time, and is one more chance for a false state to pass the checks.
MOST_TRIED_ALONE = 3


def possible_states(columns: Mapping[str, Array], is_first: Array) -> list[tuple[str, ...]]:
    """Return the sets of columns to try as the state: all that move like one together, and then each alone.

    `columns` has the identities of each column's values, and `is_first` marks the rows that follow none of their run.
    A column that another determines, as an inventory does its cost, adds nothing to the state.
    """
    codes: dict[str, Array] = {}
    for name, values in columns.items():
        _, own = np.unique(values[-JUDGED_ROWS:], return_inverse=True)
        if len(codes) < MOST_COLUMNS and _moves_like_a_state(own, ~is_first[-JUDGED_ROWS:][1:]):
            codes[name] = own
    kept: list[str] = []
    # Of two columns that determine each other, one that can be 0 is kept, since 0 may mean an empty system.
    for name in sorted(codes, key=lambda name: (-codes[name].max(), columns[name].all())):
        if all(len(distinct(codes[other] * JUDGED_ROWS + codes[name])) > codes[other].max() + 1 for other in kept):
            kept.append(name)
    alone: list[tuple[str, ...]] = [(name,) for name in kept[:MOST_TRIED_ALONE]]
    return [tuple(name for name in codes if name in kept), *alone] if len(kept) > 1 else alone


def _moves_like_a_state(codes: Array, is_step: Array) -> bool:
    """Whether the values, numbered in their order, go up and down, recur, and depend on the value before.

    The memory is tested by χ² = Σ(O − E)²/E over the table of steps from class to class. Only the later half of the
    steps counts, since a label that is common only at the start would otherwise seem to have a memory.
    """
    before, after = codes[:-1][is_step], codes[1:][is_step]
    goes_both_ways = (after > before).any() and (after < before).any()
    if not goes_both_ways or np.bincount(after[after != before]).max() < FEWEST_RETURNS:
        return False
    counts = np.bincount(codes)
    classes = (CLASSES * (counts.cumsum() - counts / 2) / len(codes)).astype(int)
    steps = (classes[before] * CLASSES + classes[after])[len(after) // 2 :]
    observed = np.bincount(steps, minlength=CLASSES**2).reshape(CLASSES, CLASSES)
    observed = observed[observed.any(axis=1)][:, observed.any(axis=0)]
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / len(steps)
    freedom = (observed.shape[0] - 1) * (observed.shape[1] - 1)
    return bool(
        freedom and ((observed - expected) ** 2 / expected).sum() > freedom + MEMORY_ERRORS * math.sqrt(2 * freedom)
    )
