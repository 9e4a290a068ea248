"""`--derive`: smooth functions of other measures, by the delta method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.errors import UsageError, listed, quoted
from regencli.estimators.delta import NOISE
from regencli.estimators.intervals import interval
from regencli.estimators.mean import RatioFit
from regencli.expressions.evaluate import evaluate_numbers
from regencli.expressions.parser import Node, parse, split_name
from regencli.formats.header import Header
from regencli.quantities.means.method import Method
from regencli.results import Measure

STEP = 1e-3  # of the central differences, in standard errors of the measure that is varied


@dataclass(frozen=True)
class Linearised:
    """An estimate, and each row's share in its error and in its denominator."""

    estimate: float
    influence: Array
    weights: Array
    #: Its derivative in each reward's centred and scaled mean; and its value where those are all 0, to first order.
    slopes: Array
    constant: float

    @classmethod
    def of(cls, method: Method, at: int, estimate: float) -> Linearised:
        fit, slopes = method.fit(at), (np.arange(len(method.scales)) == at) * method.scales[at]
        return cls(
            estimate,
            fit.z * (method.scales[at] / fit.total),
            fit.tau / fit.total,
            slopes,
            fit.centre * method.scales[at],
        )


@dataclass(frozen=True)
class _Variants:
    """The measures as columns, with a row for each set of values."""

    columns: Mapping[str, Array]

    def __len__(self) -> int:
        return 2 * len(self.columns) + 1

    def column(self, name: str) -> Column:
        return self.columns[name]

    def holding_times(self) -> NoReturn:
        raise TypeError("dt is no measure")

    def neighbours(self, shift: int) -> NoReturn:
        raise TypeError("prev() and next() are for rows, not for measures")


def derived(text: str, method: Method, known: dict[str, Linearised]) -> Measure:
    """f(α₁, α₂, …), whose error is to first order Σ ∂f/∂αₖ times that of αₖ.

    It joins `known`, for later ones to use.
    """
    header = Header(list(known))

    def resolve(name: str) -> Node | None:
        return Node("column", value=found) if (found := header.find(name)) else None

    name, source = split_name(text, lambda _: None)
    if name in known:
        raise UsageError(f"--derive: there is already a measure {quoted(name)}. Name the new one with NAME=EXPR.")
    expression = parse(source, resolve, f"--derive takes measures, and they are {listed(list(known))}.")
    parts = {key: known[key] for key in sorted(expression.node.columns)}
    steps = np.array(
        [STEP * float(np.abs(part.influence).max()) * math.sqrt(len(part.influence)) for part in parts.values()]
    )
    moves = np.hstack([np.zeros((len(parts), 1)), np.diag(steps), -np.diag(steps)])
    values = (
        evaluate_numbers(
            expression, _Variants({key: parts[key].estimate + move for key, move in zip(parts, moves, strict=True)})
        )
        + 0.0
    )
    measure = replace(method.blank(0), name=name, at=None, extras={"definition": f"derived {expression.text}"})
    if not np.isfinite(values).all():
        return replace(measure, reason="it is undefined at the estimates, or very near them")
    value, slopes = (
        float(values[0]),
        (values[1 : len(parts) + 1] - values[len(parts) + 1 :]) / (2 * np.where(steps > 0, steps, 1)),
    )
    terms = [slope * part.influence for slope, part in zip(slopes, parts.values(), strict=True)]
    if not terms or (size := float(np.abs(influence := np.sum(terms, axis=0)).max())) <= NOISE * max(
        np.abs(terms).max(), 1e-300
    ):
        return replace(measure, estimate=value, reason="it does not vary")
    known[name] = own = Linearised(
        value,
        influence,
        np.mean([part.weights for part in parts.values()], axis=0),
        slopes @ np.array([part.slopes for part in parts.values()]),
        value + float(slopes @ [part.constant - part.estimate for part in parts.values()]),
    )
    residuals = method.errors(RatioFit(0.0, influence / size, own.weights), influence[:0], influence[:0])[0]
    low, high = interval(0.0, residuals, method.resampling).limits
    return replace(
        measure, estimate=value, ci=(value + low * size, value + high * size), std_error=residuals.std_error * size
    )
