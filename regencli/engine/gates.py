"""`--check`, `--precision` and `--strict`: each passes, fails, or is undecided."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from regencli.columns.values import identity_of, parse_value
from regencli.engine.options import GateOptions
from regencli.errors import UsageError, about, listed, quoted
from regencli.estimators.options import Precision
from regencli.estimators.run_length import advise, half_width, more_runs, run_factor
from regencli.results import Gate, Measure, Result


@dataclass(frozen=True)
class Check:
    text: str
    name: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> Check:
        found = re.fullmatch(r"(.*\S)\s*+([<>]=?)\s*+([^\s<>=%]++)(%?)", text.strip(), re.DOTALL)
        try:
            limit = float(found[3]) / (100 if found[4] else 1) if found else math.nan
        except ValueError:
            limit = math.nan
        if found is None or not math.isfinite(limit):
            raise UsageError(
                f"--check needs a measure's name, < or >, and a number, as in 'wait < 5'; not {quoted(text)}."
            )
        return cls(text.strip(), found[1].replace("`", ""), found[2], limit)

    def holds(self, value: float) -> bool:
        if value == self.limit:
            return self.comparison.endswith("=")
        return (value < self.limit) == self.comparison.startswith("<")


def judged(result: Result, options: GateOptions) -> Result:
    """The result with its gates' outcomes and its advice on run length. Raises if a check names no measure."""
    if result.error is not None:
        return result
    runs = result.runs if result.method == "replications" else None
    measures = tuple(
        replace(measure, run_length=advise(measure, options.precision, runs)) for measure in result.measures
    )
    targets = list(with_quantiles(measures))
    gates = [
        _check(check, measure, runs)
        for check in map(Check.parse, options.check)
        for measure in named(check.name, targets, result, f"--check {quoted(check.text)}")
    ]
    if options.precision is not None:
        gates += [_precision(options.precision, measure, runs) for measure in targets]
    if options.strict:
        codes = ", ".join(dict.fromkeys(warning.code for warning in result.warnings))
        gates.append(Gate("strict", "no warnings", None, "undecided" if codes else "pass", codes or "there are none"))
    return replace(result, measures=measures, gates=tuple(gates))


def with_quantiles(measures: tuple[Measure, ...]) -> Iterator[Measure]:
    for measure in measures:
        yield measure
        for quantile in measure.quantiles:
            name = f"{measure.name}.{quantile.name}"
            yield Measure(name, quantile.estimate, quantile.ci, measure.confidence, measure.interval)


def named(name: str, measures: list[Measure], result: Result, given_in: str) -> list[Measure]:
    """By full label; else all that share the name, whatever their `at` and reward; else whatever the letter case."""
    state = result.reading["state"] if result.reading else []
    names = [name]
    if len(state) == 1 and re.match(r"state(\.|@|$)", name):
        names.append(state[0] + name.removeprefix("state"))
    for fold in (str, str.casefold):
        for name in names:
            if found := [measure for measure in measures if fold(name) in map(fold, _names_of(measure, name))]:
                return found
    raise UsageError(
        f"{given_in} names no measure. The measures are "
        f"{listed([measure.label for measure in measures])}."
        + " A check has one name and one limit."
        * given_in.startswith("--check")
    )


def _names_of(measure: Measure, typed: str) -> list[str]:
    stems = [measure.name.replace("`", ""), *([f"{measure.reward}.{measure.name}"] if measure.reward else [])]
    at = typed.rpartition("@")[2]
    same_place = measure.at is not None and identity_of(parse_value(at)) == identity_of(parse_value(str(measure.at)))
    return [measure.label, *stems, *(f"{stem}@{at}" for stem in stems if same_place)]


def _check(check: Check, measure: Measure, runs: int | None) -> Gate:
    def gate(outcome: str, message: str, factor: float | None = None) -> Gate:
        return Gate("check", check.text, measure.label, outcome, message, factor, check.limit)

    if measure.ci is None:
        return gate("undecided", f"there is no interval: {measure.reason or 'it does not vary in the cycles seen'}")
    low, high = measure.ci
    digits = next(
        (
            n
            for n in (4, 6)
            if f"{check.limit:.{n}g}" not in (f"{low:.{n}g}", f"{high:.{n}g}") and f"{low:.{n}g}" != f"{high:.{n}g}"
        ),
        10,
    )
    shown = f"the interval, {about(low, digits)} to {about(high, digits)},"
    if check.holds(low) and check.holds(high):
        return gate("pass", f"all of {shown} satisfies it")
    if not check.holds(low) and not check.holds(high):
        return gate("fail", f"none of {shown} satisfies it")
    factor = None
    if measure.estimate is not None:
        nearer = high if check.limit > measure.estimate else low
        factor = run_factor(measure, abs(nearer - measure.estimate), abs(check.limit - measure.estimate))
    return gate("undecided", f"{shown} holds {check.limit:g}; {_longer(factor, runs, measure)}", factor)


def _precision(precision: Precision, measure: Measure, runs: int | None) -> Gate:
    width, wanted = half_width(measure.ci), precision.half_width(measure.estimate or 0)
    reached = f"±{width / abs(measure.estimate):.2%}" if precision.relative and measure.estimate else f"±{width:.3g}"
    reached = f"the half-width is {reached}" if math.isfinite(width) else "there is no bounded interval"
    factor = None if width <= wanted else run_factor(measure, width, wanted)
    outcome, message = (
        ("pass", reached) if width <= wanted else ("undecided", f"{reached}; {_longer(factor, runs, measure)}")
    )
    return Gate("precision", f"within ±{precision}", measure.label, outcome, message, factor)


def _longer(factor: float | None, runs: int | None, measure: Measure) -> str:
    """For a comparison, on the side that has the variance. One side alone serves if the other leaves it room."""
    if "baseline_value" not in measure.extras:
        return more_data(factor, runs)
    share = measure.extras.get("baseline_share")
    if share is None or factor is None or min(share, 1 - share) * factor > 0.5:
        return f"{more_data(factor, runs)}, on both sides, the baseline included"
    alone = max(share, 1 - share) / (1 / factor - min(share, 1 - share))
    return f"for the baseline, {more_data(alone, None)}" if share > 0.5 else f"for this side, {more_data(alone, runs)}"


def more_data(factor: float | None, runs: int | None) -> str:
    if runs is not None:
        return "make more runs" if factor is None else f"make about {more_runs(runs, factor):,} more runs"
    return "run longer" if factor is None else f"run about {float(f'{max(factor, 1.1):.2g}'):,.10g} times as long"
