"""The aggregates of `--outcome`, which reduce each run to one number while it is read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.expressions.parser import Expression
from regencli.records import frozen
from regencli.sums.cutter import Absorb
from regencli.sums.rewards import Rewards
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: These add rows up. The other functions each pick one row of the run.
ADDING = ("sum", "mean", "integral")
FUNCTIONS = ("max", "min", "first", "last", *ADDING, "any", "time_of_max", "time_when")


@frozen
class Aggregate:
    """One of the `FUNCTIONS`, with the reward that it is applied to."""

    function: str
    reward: Reward


class OutcomeSums:
    """A collector that keeps two numbers for each aggregate and run.

    For a function that adds rows up, they are the total and its weight. For one that picks a row, each row has a merit,
    such as its value for `max`. The numbers are then the answer that the best row so far gives, and that row's merit.
    Of rows with equal merit, the first wins.
    """

    def __init__(self, aggregates: Sequence[Aggregate], per: Expression | None) -> None:
        """With `per`, mean() divides by the total of that count."""
        self._aggregates = aggregates
        self._rewards = Rewards.uncentred((each.reward for each in aggregates), per)
        self._is_adding = np.array([each.function in ADDING for each in aggregates])[:, None]
        self._values = PerRun(float, (len(aggregates),))
        self._weights_or_merits = PerRun(float, (len(aggregates),))
        self._has_rows = PerRun(bool)

    def collect(self, window: Window) -> Absorb:
        pairs = [
            self._added(window, index) if each.function in ADDING else _picked(window, each)
            for index, each in enumerate(self._aggregates)
        ]
        values, weights_or_merits = map(np.array, zip(*pairs, strict=True))
        return partial(self._absorb, window.runs, values, weights_or_merits)

    def _added(self, window: Window, index: int) -> tuple[Array, Array]:
        earned, weights = self._rewards.earned(window, index), self._rewards.weights(window, index)
        return np.add.reduceat(earned, window.firsts), np.add.reduceat(weights, window.firsts)

    def _absorb(self, runs: Array, values: Array, others: Array) -> None:
        old_values, old_others = self._values[runs], self._weights_or_merits[runs]
        is_better = ~self._has_rows[runs] | (others > old_others)
        with np.errstate(invalid="ignore"):
            added = old_values + values, old_others + others
        self._values[runs] = np.where(self._is_adding, added[0], np.where(is_better, values, old_values))
        self._weights_or_merits[runs] = np.where(self._is_adding, added[1], np.where(is_better, others, old_others))
        self._has_rows[runs] = True

    def merge(self, other: Self, offset: int) -> None:
        self._values.merge(other._values, offset)
        self._weights_or_merits.merge(other._weights_or_merits, offset)
        self._has_rows.merge(other._has_rows, offset)

    def values(self, index: int, whole: Array, runs: Array) -> Array:
        """Return an aggregate for each of `runs`. It is NaN where there is none, and ∞ for a time that never came.

        `whole` is as in `Roll`. A run without any row has 0 for sum(), integral() and any(), and no other value.
        """
        function, parts = self._aggregates[index].function, np.arange(len(whole))
        values, others = self._values[parts][index], self._weights_or_merits[parts][index]
        if function in ADDING:
            totals, weights = np.bincount(whole, values)[runs], np.bincount(whole, others)[runs]
            return (
                np.divide(totals, weights, out=np.full(len(runs), np.nan), where=weights > 0)
                if function == "mean"
                else totals
            )
        has_rows = self._has_rows[parts]
        merits = np.where(has_rows & (others > -np.inf), parts if function == "last" else others, -np.inf)
        order = np.lexsort((~has_rows, -merits, whole))
        best = order[np.searchsorted(whole[order], runs)]
        never_came = has_rows[best] & (function == "time_when")
        return np.select(
            [merits[best] > -np.inf, never_came], [values[best], np.inf], 0.0 if function == "any" else np.nan
        )


def _picked(window: Window, aggregate: Aggregate) -> tuple[Array, Array]:
    """Return the answer and the merit of each run's best row in the window. A row that does not count has −∞."""
    function = aggregate.function
    read = window.readings if aggregate.reward.kind == "observation" else window.row_values
    values, counts = read(aggregate.reward)
    if function in ("any", "time_when"):
        values = (values != 0).astype(float)
        merits = np.where(values, 0.0, -np.inf)
    elif function == "first":
        merits = np.zeros(window.size)
    elif function == "last":
        merits = window.places()[window.live].astype(float)
    else:
        merits = -values if function == "min" else values
    if counts is not None:
        merits = np.where(counts, merits, -np.inf)
    best = np.maximum.reduceat(merits, window.firsts)
    best_rows = np.flatnonzero(merits == np.repeat(best, window.stops - window.firsts))
    rows = best_rows[np.searchsorted(best_rows, window.firsts)]
    return (window.shown_times(rows) if function.startswith("time_") else values[rows]), best
