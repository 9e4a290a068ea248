"""mean(), var() and sd() across runs, of an expression of outcomes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import listed
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Node, parse
from regencli.formats.header import Header
from regencli.quantities.means.formulas import Moment


def terms_of(moment: Moment, outcomes: Mapping[str, Array], runs: int) -> Array:
    """A value for each run, whose mean over the runs estimates the moment. It is NaN for a run that has none.

    For a variance these are n(xᵢ − x̄)²/(n − 1). Their mean is the sample variance, and to first order the error of x̄
    does not bear on it.
    """
    header = Header(list(outcomes))

    def resolve(name: str) -> Node | None:
        found = header.find(name)
        return Node("column", value=found) if found else None

    known = f"With --outcome, mean(), var() and sd() are taken across runs, of the outcomes {listed(list(outcomes))}."
    expression = parse(moment.argument, resolve, known)
    values = evaluate_numbers(expression, BareColumns(outcomes, runs)).astype(float)
    has_value = np.isfinite(values)
    for name in expression.node.columns:
        has_value &= ~np.isnan(outcomes[name])
    values[~has_value] = np.nan
    if not moment.is_variance:
        return values
    count = int(has_value.sum())
    if count < 2:
        return np.full(runs, np.nan)
    return (values - values[has_value].mean()) ** 2 * (count / (count - 1))
