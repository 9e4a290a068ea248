"""The gates `--check`, `--precision` and `--strict`. Each passes, fails, or is undecided."""

from __future__ import annotations

import contextlib
import math
import operator
import re
from dataclasses import replace

from regencli.columns.values import identity_of, parse_value
from regencli.engine.options import GateOptions
from regencli.errors import UsageError, about, counted, listed, quoted
from regencli.estimators.options import Precision
from regencli.estimators.run_length import advise, half_width, more_runs, run_factor
from regencli.options import real_number
from regencli.records import frozen
from regencli.results import Gate, Measure, Result
from regencli.results.curves import curves_of, firm_points, peak

_CHECK = re.compile(r"(?P<name>.*\S)\s*+(?P<comparison>[<>]=?)\s*+(?P<limit>[^\s<>=%]++%?)", re.DOTALL)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LIMIT = real_number("X", math.isfinite, "a number", percent=True)
#: Advice never asks for less than this many times the run length, since "1 times as long" would say nothing.
SMALLEST_ADVISED_FACTOR = 1.1
#: One side of a comparison is advised to run on alone only if the other side's variance is at most this share of the
#: variance that is wanted. Nearer to 1, the one side would have to run almost for ever.
LARGEST_SHARE_OF_RESTING_SIDE = 0.5


@frozen
class Check:
    """One `--check`, such as `wait < 5`."""

    text: str
    name: str
    comparison: str
    limit: float

    @classmethod
    def parse(cls, text: str) -> Check:
        """Read a check as the user wrote it. A limit such as 5% is a share."""
        if match := _CHECK.fullmatch(text.strip()):
            with contextlib.suppress(ValueError):
                return cls(match[0], match["name"].replace("`", ""), match["comparison"], _LIMIT.read(match["limit"]))
        raise UsageError(f"--check needs a measure's name, < or >, and a number, as in 'wait < 5'; not {quoted(text)}.")

    @property
    def given_in(self) -> str:
        """The option as a message quotes it."""
        return f"--check {quoted(self.text)}"

    def holds(self, value: float) -> bool:
        """Whether this value satisfies the check."""
        return _COMPARISONS[self.comparison](value, self.limit)


def judged(result: Result, options: GateOptions) -> Result:
    """Return the result with its gates' outcomes and its advice on run length.

    A check that names no measure raises `UsageError`.
    """
    if result.error is not None:
        return result
    # Where each run gives one value, advice is a number of runs to add. Otherwise it is a factor on the run length.
    runs = result.runs if result.has_one_value_per_run else None
    curves = curves_of(result.measures)
    # A share of a point near 0 is out of reach, so a curve's precision is a share of its peak. A ratio has no such
    # tail.
    peaks = {name: peak(points).estimate for name, points in curves.items() if points[0].contrast != "ratio"}
    measures = []
    for measure in result.measures:
        at_its_scale = replace(measure, estimate=peaks[measure.curve]) if measure.curve in peaks else measure
        measures.append(replace(measure, run_length=advise(at_its_scale, options.precision, runs)))
    result = replace(result, measures=tuple(measures))
    estimates = result.estimates

    gates, notes = [], []
    for check in map(Check.parse, options.check):
        checked = named(check.name, estimates, result, check.given_in, hint="A check has one name and one limit.")
        passed_over = _points_passed_over(check, checked)
        gates += [_check_gate(check, measure, runs) for measure in checked if measure.label not in passed_over]
        if passed_over:
            notes.append(
                f"{check.given_in} leaves out {counted(len(passed_over), 'point')} with no interval, where the "
                "estimate satisfies it."
            )
    if options.precision is not None:
        # No number of runs would bring a quantile that falls among unfinished runs within reach.
        estimates = [each for each in estimates if not (each.p and each.reason and each.partial)]
        firm = {point.label for points in curves.values() for point in firm_points(points) or points}
        held = [measure for measure in estimates if measure.curve is None or measure.label in firm]
        gates += [_precision_gate(options.precision, each, runs, peaks.get(each.curve or "")) for each in held]
        if len(held) < len(estimates):
            notes.append("--precision leaves out the points that have no interval, or that under half the runs reach.")
    if options.strict:
        gates.append(_strict_gate(result))
    notes = [note for note in notes if note not in result.notes]
    return with_key_notes(replace(result, gates=tuple(gates)), *notes)


def with_key_notes(result: Result, *notes: str) -> Result:
    """Return the result with further notes that bear on a decision, so that even a table of many results shows them."""
    return replace(result, notes=(*result.notes, *notes), key_notes=(*result.key_notes, *notes))


def _points_passed_over(check: Check, checked: list[Measure]) -> set[str]:
    """Return the labels of the points that a check of a whole curve leaves out.

    A point that one run alone reaches, or that is the same in all, has no interval and would leave every such check
    undecided. It is left out if its estimate satisfies the check, and the curve has other points to judge.
    """
    return {
        point.label
        for points in curves_of(checked).values()
        if any(point.ci is not None for point in points)
        for point in points
        if point.ci is None and point.estimate is not None and check.holds(point.estimate)
    }


def named(name: str, measures: list[Measure], result: Result, given_in: str, hint: str = "") -> list[Measure]:
    """Return the measures that the user means by `name`.

    A full label picks one measure, and a name without its reward or its `@` picks all that share it. `state` also
    stands for the only state column. Letter case is ignored if nothing matches otherwise. If there is still no match,
    the `UsageError` begins with `given_in`, the option that held the name, and ends with `hint`.
    """
    spellings = [name]
    state_columns = result.reading["state"] if result.reading else []
    if len(state_columns) == 1 and re.match(r"state(\.|@|$)", name):
        spellings.append(state_columns[0] + name.removeprefix("state"))
    for fold in (str, str.casefold):
        for spelling in spellings:
            matches = [measure for measure in measures if fold(spelling) in map(fold, _names_of(measure, spelling))]
            if matches:
                return matches
    labels = listed([measure.label for measure in measures])
    raise UsageError(f"{given_in} names no measure. The measures are {labels}. {hint}".rstrip())


def _names_of(measure: Measure, typed: str) -> list[str]:
    """Return the names that a measure answers to. What was typed after `@` counts by its value, so 1.0 matches 1."""
    stems = [measure.name.replace("`", "")]
    if measure.reward:
        stems.append(f"{measure.reward}.{measure.name}")
    names = [measure.label, *stems]
    place = typed.rpartition("@")[2]
    if measure.at is not None and identity_of(parse_value(place)) == identity_of(parse_value(str(measure.at))):
        names += [f"{stem}@{place}" for stem in stems]
    return names


def _check_gate(check: Check, measure: Measure, runs: int | None) -> Gate:
    """Pass if the whole interval satisfies the check, fail if none of it does, and otherwise advise on run length.

    A partial measure decides nothing, wherever its interval lies.
    """

    def gate(outcome: str, message: str, factor: float | None = None) -> Gate:
        return Gate("check", check.text, measure.label, outcome, message, run_factor=factor, limit=check.limit)

    if measure.partial:
        return gate("undecided", f"the evidence is partial: {measure.partial}")
    if measure.ci is None:
        return gate("undecided", f"there is no interval: {measure.reason or 'it does not vary in the cycles seen'}")
    low, high = measure.ci
    digits = _digits_to_tell_apart(low, high, check.limit)
    interval = f"the interval, {about(low, digits)} to {about(high, digits)},"
    after_warmup = ", without the start of each run (--warmup 0 keeps it)" if measure.warmup else ""
    if check.holds(low) and check.holds(high):
        return gate("pass", f"all of {interval} satisfies it{after_warmup}")
    if not check.holds(low) and not check.holds(high):
        return gate("fail", f"none of {interval} satisfies it{after_warmup}")
    factor = None
    if measure.estimate is not None:
        # If the estimate stays where it is, the side of the interval that reaches past the limit must shrink to it.
        end_past_limit = high if check.limit > measure.estimate else low
        factor = run_factor(measure, abs(end_past_limit - measure.estimate), abs(check.limit - measure.estimate))
    return gate("undecided", f"{interval} holds {check.limit:g}; {_advice(factor, runs, measure)}", factor)


def _digits_to_tell_apart(*numbers: float) -> int:
    """Return how many significant digits to print, so that different numbers do not look the same."""
    for digits in (4, 6):
        if len({f"{number:.{digits}g}" for number in numbers}) == len(numbers):
            return digits
    return 10


def _precision_gate(precision: Precision, measure: Measure, runs: int | None, curve_peak: float | None) -> Gate:
    """Pass if the half-width is within the wanted one. The gate never fails, since more data could still pass it.

    For a point of a curve, a relative precision is a share of `curve_peak`.
    """
    scale = measure.estimate if curve_peak is None else curve_peak
    width = half_width(measure.ci)
    wanted = precision.half_width(scale or 0)
    if not math.isfinite(width):
        reached = "there is no bounded interval"
    elif precision.relative and scale:
        reached = f"the half-width is ±{width / abs(scale):.2%}"
    else:
        reached = f"the half-width is ±{width:.3g}"
    title = f"within ±{precision}"
    if precision.relative and curve_peak is not None:
        title += " of the peak"
    if width <= wanted:
        return Gate("precision", title, measure.label, "pass", reached)
    factor = run_factor(measure, width, wanted)
    message = f"{reached}; {_advice(factor, runs, measure)}"
    return Gate("precision", title, measure.label, "undecided", message, run_factor=factor)


def _strict_gate(result: Result) -> Gate:
    """Pass if the result has no warnings, and no partial measure."""
    doubts = [warning.code for warning in result.warnings] or [each.partial for each in result.measures if each.partial]
    message = ", ".join(dict.fromkeys(doubts))
    return Gate("strict", "no warnings", None, "undecided" if doubts else "pass", message or "there are none")


def _advice(factor: float | None, runs: int | None, measure: Measure) -> str:
    """Say how to get `factor` times as much data. For a comparison, also say on which side.

    Two independent sides have the shares s ≤ S of the variance, with s + S = 1, and the variance must fall to 1/factor.
    If only the noisier side is run k times as long, then s + S/k = 1/factor, so k = S / (1/factor - s).
    """
    if measure.contrast not in ("diff", "ratio"):
        return more_data(factor, runs)
    on_both_sides = f"{more_data(factor, runs)}, on both sides, the baseline included"
    baseline_share = measure.extras.get("baseline_share")
    if baseline_share is None or factor is None:
        return on_both_sides
    smaller_share, larger_share = sorted((baseline_share, 1 - baseline_share))
    if smaller_share * factor > LARGEST_SHARE_OF_RESTING_SIDE:
        return on_both_sides
    factor_alone = larger_share / (1 / factor - smaller_share)
    if baseline_share > smaller_share:
        return f"for the baseline, {more_data(factor_alone, None)}"
    return f"for this side, {more_data(factor_alone, runs)}"


def more_data(factor: float | None, runs: int | None) -> str:
    """Word the advice to get `factor` times as much data: as more runs if `runs` is given, and else as a longer run."""
    if runs is not None:
        return "make more runs" if factor is None else f"make about {more_runs(runs, factor):,} more runs"
    if factor is None:
        return "run longer"
    rounded = float(f"{max(factor, SMALLEST_ADVISED_FACTOR):.2g}")
    return f"run about {rounded:,.10g} times as long"
