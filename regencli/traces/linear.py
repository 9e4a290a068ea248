"""`--hold linear`: numbers run straight from one row to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.expressions.evaluate import Scope, evaluate_numbers
from regencli.expressions.parser import Expression

#: Of the midpoint rule. It is exact for a sum of columns, and finds where a threshold is crossed to 1% of a step.
POINTS = 50


@dataclass(frozen=True)
class _PartWay:
    rows: Scope
    following: Array
    share: float

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Column:
        own = self.rows.column(name)
        if not isinstance(own, np.ndarray) or own.dtype.kind not in "if":
            return own
        return own + self.share * (own[self.following] - own)

    def holding_times(self) -> Array:
        return self.rows.holding_times()

    def neighbours(self, shift: int) -> Array:
        return self.rows.neighbours(shift)


def mean_between_rows(expression: Expression, rows: Scope) -> Array:
    points, following, total = 1 if expression.node.op == "column" else POINTS, rows.neighbours(1), np.zeros(len(rows))
    for point in range(points):
        total += evaluate_numbers(expression, _PartWay(rows, following, (point + 0.5) / points))
    return total / points
