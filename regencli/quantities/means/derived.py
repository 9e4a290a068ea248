"""`--derive`: smooth functions of other measures, with intervals by the delta method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import Value
from regencli.errors import UsageError, listed, quoted
from regencli.estimators.delta import NOISE, value_and_slopes
from regencli.estimators.intervals import interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Errors
from regencli.expressions.aggregates import substituted
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression, Node
from regencli.formats.header import Header
from regencli.methods.method import NO_TAILS, MeanEstimator
from regencli.quantities.means.formulas import Moment, calls_of_moments, parse_formula
from regencli.results import ConfidenceInterval, Measure

#: An estimate is moved by no less than about a thousand of its last digits, so that rounding does not swamp the slope.
LEAST_RELATIVE_ERROR = 1e-9


@dataclass(frozen=True)
class Linearised:
    """A measure to first order: its estimate, and how each row of the sums and each reward's mean bears on it."""

    estimate: float
    #: Each row's share in the estimate's error, and in its denominator.
    influence: Array
    weights: Array
    #: The measure is about `constant` plus `slopes` times the rewards' centred and scaled means.
    slopes: Array
    constant: float

    @classmethod
    def of(cls, estimator: MeanEstimator, index: int, estimate: float) -> Linearised:
        """The linearised mean of one reward."""
        fit, scale = estimator.fit(index), estimator.scales[index]
        slopes = np.zeros(len(estimator.scales))
        slopes[index] = scale
        return cls(estimate, fit.z * (scale / fit.total), fit.tau / fit.total, slopes, fit.centre * scale)

    @property
    def rough_error(self) -> float:
        """An upper bound on the standard error that needs no squares, which might overflow."""
        return float(np.abs(self.influence).max()) * math.sqrt(len(self.influence))


@dataclass(frozen=True)
class Ingredients:
    """What a formula may use beside the measures."""

    parameters: Mapping[str, Value]
    #: The moments that could be estimated.
    moments: Mapping[Moment, Linearised] = field(default_factory=dict)


def derived_measure(
    text: str,
    blank: Measure,
    known: dict[str, Linearised],
    ingredients: Ingredients,
    errors_of: Errors,
    intervals: IntervalOptions,
) -> Measure:
    """Estimate the measure NAME=EXPR, a function f of the `known` measures α₁, α₂, …, and add it to those.

    To first order, the error of f is Σ ∂f/∂αₖ times the error of αₖ. That is again a sum over the rows, so the method
    forms its interval as it does a mean's. This assumes that f is smooth within the errors of its arguments.
    `errors_of` is the method's way from rows to independent units, and `blank` has the fields that need no numbers.
    """
    name, formula = _parsed(text, list(known), ingredients.parameters)
    measure = replace(blank, name=name, kind="derived").defined(f"derived {formula.text}")
    arguments = {label: known[label] for label in sorted(formula.node.columns)}
    stand_ins = {}
    for call in sorted(calls_of_moments(formula.node), key=lambda node: node.digest):
        moment = Moment.of(call)
        if moment not in ingredients.moments:
            return replace(measure, reason=f"{moment.label} could not be estimated")
        key = f"\0{moment.label}"  # No measure's name starts with a zero byte.
        arguments[key] = ingredients.moments[moment]
        column = Node("column", value=key)
        stand_ins[call] = Node("sqrt", (column,)) if call.value[0] == "sd" else column
    expression = Expression(formula.text, substituted(formula.node, stand_ins))

    def function(values: Mapping[str, Array]) -> Array:
        return evaluate_numbers(expression, BareColumns(values, 2 * len(values) + 1)).astype(float)

    point = {label: argument.estimate for label, argument in arguments.items()}
    errors = {
        label: max(argument.rough_error, LEAST_RELATIVE_ERROR * abs(argument.estimate)) if argument.rough_error else 0.0
        for label, argument in arguments.items()
    }
    value, slopes = value_and_slopes(function, point, errors)
    if not all(map(math.isfinite, (value, *slopes.values()))):
        return replace(measure, reason="it is undefined at the estimates, or very near them")

    terms = np.array([slopes[label] * argument.influence for label, argument in arguments.items()])
    influence = terms.sum(axis=0)
    if not arguments or np.abs(influence).max() <= NOISE * np.abs(terms).max():
        return replace(measure, estimate=value, reason="it does not vary")
    known[name] = Linearised(
        estimate=value,
        influence=influence,
        weights=np.mean([argument.weights for argument in arguments.values()], axis=0),
        slopes=np.sum([slopes[label] * argument.slopes for label, argument in arguments.items()], axis=0),
        constant=value + sum(slopes[label] * (each.constant - each.estimate) for label, each in arguments.items()),
    )
    measure = _with_interval(replace(measure, estimate=value), known[name], errors_of, intervals)
    if measure.ci is not None and value >= 0 and _is_spread(formula.node):
        measure = replace(measure, ci=(max(measure.ci[0], 0.0), measure.ci[1]))
    return measure


def _is_spread(node: Node) -> bool:
    """Whether a formula is a variance or an sd, or made from them so that the errors cannot change its sign.

    A divisor may be anything, since the delta method assumes already that it is well away from 0.
    """
    if node.op == "moment":
        return Moment.of(node).is_variance
    if node.op in ("/", "**", "sqrt"):
        return _is_spread(node.args[0])
    if node.op in ("*", "+"):
        estimated = [arg for arg in node.args if arg.columns or arg.uses("moment")]
        has_no_offset = node.op == "*" or len(estimated) == len(node.args)
        return bool(estimated) and has_no_offset and all(map(_is_spread, estimated)) and not _has_negative_number(node)
    return False


def _has_negative_number(node: Node) -> bool:
    return any(part.op == "constant" and isinstance(part.value, int | float) and part.value < 0 for part in node.parts)


def _parsed(text: str, labels: list[str], parameters: Mapping[str, Value]) -> tuple[str, Expression]:
    """Parse a formula, with each parameter's value in place of its name. A measure wins over a parameter."""
    header = Header([*labels, *(name for name in parameters if name not in labels)])

    def resolve(name: str) -> Node | None:
        found = header.find(name)
        if not found:
            return None
        return Node("column", value=found) if found in labels else Node("constant", value=parameters[found])

    known = (
        f"--derive takes measures, and they are {listed(labels)}. "
        "Any other column must have one value in the whole group, or stand inside mean(), var() or sd()."
    )
    name, formula = parse_formula(text, resolve, known)
    if name in labels:
        raise UsageError(f"--derive: there is already a measure {quoted(name)}. Name the new one with NAME=EXPR.")
    return name, formula


def _with_interval(measure: Measure, linearised: Linearised, errors_of: Errors, intervals: IntervalOptions) -> Measure:
    """The work is done in units of the largest influence, so that no square overflows."""
    unit = float(np.abs(linearised.influence).max())
    residuals, _ = errors_of(RatioFit(0.0, linearised.influence / unit, linearised.weights), NO_TAILS, NO_TAILS)
    offsets = interval(0.0, residuals, intervals)
    low, high = linearised.estimate + offsets.low * unit, linearised.estimate + offsets.high * unit
    measure = replace(measure, std_error=residuals.std_error * unit)
    return measure.with_interval(ConfidenceInterval(low, high, offsets.kind))
