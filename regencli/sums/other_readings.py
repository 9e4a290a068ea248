"""Sums the measures as they would be under other readings of the trace, to learn whether a doubt matters."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import InputError
from regencli.expressions.parser import Expression
from regencli.records import frozen
from regencli.schema.schema import Doubt
from regencli.sums.cutter import Absorb, JoinsByMerging
from regencli.sums.rewards import Rewards
from regencli.traces.reward import Reward
from regencli.traces.window import Window


@frozen
class OtherReading:
    """One measure as it would be read if a doubt were right."""

    doubt: Doubt
    #: The measure's reward as it is read, and under the other reading.
    in_use: Reward
    reward: Reward


class OtherReadingSums(JoinsByMerging):
    """Collects the plain average of each other reading, over the whole trace."""

    def __init__(self, readings: tuple[OtherReading, ...], per: Expression | None) -> None:
        self._readings = readings
        self._rewards = Rewards.uncentred((reading.reward for reading in readings), per)
        #: A row of totals and a row of weights, with a column for each reading.
        self._sums = np.zeros((2, len(readings)))

    def __bool__(self) -> bool:
        return bool(self._readings)

    def collect(self, window: Window) -> Absorb:
        sums = np.zeros_like(self._sums)
        for index in range(len(self._readings)):
            try:
                sums[:, index] = self._rewards.earned(window, index).sum(), self._rewards.weights(window, index).sum()
            except InputError:  # A reading that nobody asked for must not refuse the trace.
                continue
        return partial(self._add, sums)

    def _add(self, sums: Array) -> None:
        self._sums += np.nan_to_num(sums)

    def merge(self, other: Self, offset: int) -> None:
        self._add(other._sums)

    def averages(self) -> Iterator[tuple[OtherReading, float | None]]:
        """Yield each reading with its average, which is None if no row had any weight."""
        for reading, (total, weight) in zip(self._readings, self._sums.T.tolist(), strict=True):
            yield reading, total / weight if weight else None
