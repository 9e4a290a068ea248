"""Averages expressions under `--hold linear`, where numbers run straight from one row to the next."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.expressions.evaluate import Scope, evaluate_numbers
from regencli.expressions.parser import Expression
from regencli.records import frozen

#: With this many points, the midpoint rule finds where a threshold is crossed to within 1% of a step.
MIDPOINTS_PER_STEP = 50


@frozen
class _PartWay:
    """The rows as an expression sees them at a `fraction` of the way from each row to the `following` one."""

    rows: Scope
    following: Array
    fraction: float

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Column:
        values = self.rows.column(name)
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "if":
            return values  # only numbers are interpolated
        return values + self.fraction * (values[self.following] - values)

    def holding_times(self) -> Array:
        return self.rows.holding_times()

    def neighbours(self, shift: int) -> Array:
        return self.rows.neighbours(shift)


def mean_between_rows(expression: Expression, rows: Scope) -> Array:
    """Return the mean of an expression f over the step from each row x to the next row y.

    The midpoint rule with m points gives (1/m) Σ f(x + (k + ½)/m · (y − x)), over k from 0 to m − 1. That is exact if
    f is linear in the columns, so one point is enough for a plain column.
    """
    points = 1 if expression.node.op == "column" else MIDPOINTS_PER_STEP
    following = rows.neighbours(1)
    total = np.zeros(len(rows))
    for point in range(points):
        total += evaluate_numbers(expression, _PartWay(rows, following, fraction=(point + 0.5) / points))
    return total / points
