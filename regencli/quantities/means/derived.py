"""`--derive`: smooth functions of other measures, with the intervals that follow from theirs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import Value
from regencli.errors import UsageError, listed, quoted
from regencli.estimators.delta import NOISE, Functional, value_and_slopes
from regencli.estimators.linearised import Linearised, Units
from regencli.expressions.aggregates import substituted
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression, Node
from regencli.formats.header import Header
from regencli.methods.estimator import Estimated, Estimator
from regencli.quantities.means.formulas import Moment, MomentEstimates, calls_of_moments, parse_formula, point_of
from regencli.results import ConfidenceInterval, Measure

#: An estimate is moved by no less than about a thousand of its last digits, so that rounding does not swamp the slope.
LEAST_RELATIVE_ERROR = 1e-9


#: A function of one estimate is tried at this many places in that estimate's interval, to see whether it is monotone.
PLACES_IN_AN_INTERVAL = 33


class Deriver:
    """Evaluates formulas on the measures of the whole run, or else on the curves, at each point that has them all."""

    def __init__(
        self,
        estimator: Estimator,
        units: Units,
        parameters: Mapping[str, Value],
        measures: Sequence[Estimated],
        moments: MomentEstimates,
    ) -> None:
        self._estimator, self._units, self._parameters, self._moments = estimator, units, parameters, moments
        self._warmup = max(each.measure.warmup or 0.0 for each in (*measures, *moments.values()))
        self._step = max(each.measure.stretch or 0 for each in measures)
        #: At each point, the measures that have an estimate there, by the names that formulas use.
        self._known: dict[float | str | None, dict[str, Estimated]] = {}
        for each in measures:
            known = self._known.setdefault(point_of(each.measure), {})
            if each.measure.estimate is not None:
                known[each.measure.series] = each

    def derive(self, text: str) -> list[Estimated]:
        """Estimate the measure NAME=EXPR, which later formulas may then use."""
        derived, refusals = [], []
        for at, known in self._known.items():
            try:
                name, formula = _parsed(text, list(known), self._parameters)
            except UsageError as error:
                refusals.append(error)
                continue
            blank = self._estimator.blank(
                name,
                at=at,
                kind="derived",
                warmup=self._warmup,
                stretch=None if at is None else self._step,
                weighting=self._estimator.derived_weighting,
            )
            derived.append(self._at_point(blank.defined(f"derived {formula.text}"), formula, known))
            if derived[-1].measure.estimate is not None:
                known[name] = derived[-1]
        if not derived:
            raise refusals[0]
        return derived

    def _at_point(self, blank: Measure, formula: Expression, known: Mapping[str, Estimated]) -> Estimated:
        """Put a stand-in for each of the formula's moments, and estimate it from those and the `known` measures."""
        arguments = {label: known[label] for label in sorted(formula.node.columns)}
        stand_ins = {}
        for call in sorted(calls_of_moments(formula.node), key=lambda node: node.digest):
            moment = Moment.of(call)
            estimated = self._moments.get((moment, blank.at))
            if estimated is None or estimated.measure.estimate is None:
                return Estimated(replace(blank, reason=f"{moment.label} could not be estimated"))
            key = f"\0{moment.label}"  # No measure's name starts with a zero byte.
            arguments[key] = estimated
            column = Node("column", value=key)
            stand_ins[call] = Node("sqrt", (column,)) if call.value[0] == "sd" else column
        expression = Expression(formula.text, substituted(formula.node, stand_ins))

        def function(values: Mapping[str, Array]) -> Array:
            return evaluate_numbers(expression, BareColumns(values, max(map(len, values.values()), default=1))).astype(
                float
            )

        partial = next(filter(None, (each.measure.partial for each in arguments.values())), None)
        whole_runs = {label: np.array([each.measure.whole_run], float) for label, each in arguments.items()}
        if whole_runs and np.isfinite(list(whole_runs.values())).all():
            with np.errstate(all="ignore"):
                whole_run = float(function(whole_runs)[0])
            blank = replace(blank, whole_run=whole_run if math.isfinite(whole_run) else None)
        derived = self._of_function(blank.in_part(partial), function, arguments)
        measure = derived.measure
        if measure.ci is not None and (measure.estimate or 0) >= 0 and _is_spread(formula.node):
            return replace(derived, measure=replace(measure, ci=(max(measure.ci[0], 0.0), measure.ci[1])))
        return derived

    def _of_function(self, blank: Measure, function: Functional, arguments: Mapping[str, Estimated]) -> Estimated:
        """Estimate a function f of the estimates α₁, α₂, …

        To first order, the error of f is Σ ∂f/∂αₖ times the error of αₖ. That is again a sum over the rows, so the
        method forms its interval as it does a mean's. This assumes that f is smooth within the errors of its arguments.
        A monotone function of a single estimate needs no such assumption: it maps that estimate's limits to its own.
        """
        point = {label: each.measure.estimate or 0.0 for label, each in arguments.items()}
        errors = {label: _rough_error(each.measure) for label, each in arguments.items()}
        value, slopes = value_and_slopes(function, point, errors)
        if not all(map(math.isfinite, (value, *slopes.values()))):
            return Estimated(replace(blank, reason="it is undefined at the estimates, or very near them"))

        linearised = None
        terms = [
            (slopes[label], each.linearised) for label, each in arguments.items() if each.linearised and slopes[label]
        ]
        if terms:
            linearised = Linearised.combined(value, terms, self._units)
            largest_term = max(abs(slope) * np.abs(each.influence).max() for slope, each in terms)
            if np.abs(linearised.influence).max() <= NOISE * largest_term:
                linearised = None

        uncertain = [label for label in arguments if errors[label]]
        if len(uncertain) == 1:
            source = arguments[label := uncertain[0]].measure
            limits = _mapped_limits(function, point, label, source)
            if limits is not None:
                std_error = abs(slopes[label]) * (source.std_error or 0) or None
                return Estimated(replace(blank, estimate=value, std_error=std_error).with_interval(limits), linearised)
        if linearised is None:
            return Estimated(replace(blank, estimate=value, reason="it does not vary"))
        return Estimated(linearised.measure(blank, self._estimator.intervals), linearised)


def _rough_error(measure: Measure) -> float:
    """About how far an estimate may be off, which sets the step for its slope. It is 0 for one that does not vary."""
    error = measure.std_error or (measure.ci[1] - measure.ci[0] if measure.ci else 0.0)
    return error and max(error, LEAST_RELATIVE_ERROR * abs(measure.estimate or 0))


def _mapped_limits(
    function: Functional, point: Mapping[str, float], label: str, source: Measure
) -> ConfidenceInterval | None:
    """The function's values at the limits of the argument `label`, or None unless it is monotone between them."""
    if source.ci is None or math.isinf(source.ci[1] - source.ci[0]):
        return None
    arguments = {name: np.full(PLACES_IN_AN_INTERVAL, value) for name, value in point.items()}
    with np.errstate(all="ignore"):
        values = function(arguments | {label: np.linspace(*source.ci, PLACES_IN_AN_INTERVAL)})
        is_monotone = (values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()
    if not is_monotone or values[0] == values[-1]:
        return None
    return ConfidenceInterval(float(values.min()), float(values.max()), source.interval)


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
