"""The rows that a measure takes up in a table of results."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from regencli.errors import counted
from regencli.records import frozen
from regencli.results import Measure
from regencli.results.rounding import level, number, share, with_interval

#: Numbers are rounded to the second digit of their error, so this error rounds them to whole numbers.
_ERROR_FOR_WHOLE_NUMBERS = 10


@frozen
class MeasureRow:
    """One estimate, as rounded text."""

    label: str
    estimate: str
    interval: str = ""
    #: The half-width as a share of the estimate, such as ±2.3%. It is empty where that would say nothing.
    precision: str = ""
    #: What kind of number the estimate is, such as "mean over time".
    description: str = ""
    #: The measure or quantile that the row shows. It is None for a row that only accompanies another.
    measure: Measure | None = None
    #: On the first row of a curve, a small picture of all its points.
    picture: str = ""
    #: On the one line of a change, the baseline's value and this system's.
    sides: tuple[str, ...] = ()

    @property
    def cells(self) -> tuple[str, ...]:
        return self.label, *self.sides, self.estimate, self.interval, self.precision, self.description


def measure_columns(confidence: float, as_changes: bool) -> tuple[tuple[str, ...], str]:
    """Return the titles of a row's `cells`, and their styles in a `Table`."""
    titles, styles = (("Baseline", "This", "Change"), "rr") if as_changes else (("Estimate",), "")
    return ("Measure", *titles, f"{level(confidence)} interval", "", ""), f"l{styles}blrl"


def change_row(row: MeasureRow, difference: Measure) -> MeasureRow:
    """Turn the row of a difference into the one line that sums up its comparison."""
    # A percentage of a baseline that may be 0 would say nothing.
    is_clear_of_zero = (difference.extras["baseline_low"] or 0) * (difference.extras["baseline_high"] or 0) > 0
    change = difference.estimate or 0
    percent = share(change, difference.extras["baseline_value"]) if change and is_clear_of_zero else ""
    # An interval that holds nothing but 0 leaves nothing unclear.
    verdict = "no change" if difference.ci == (0, 0) else difference.verdict
    return replace(
        row,
        label=difference.subject or "",
        sides=_sides(difference),
        precision=percent and ("+" if change > 0 else "-") + percent,
        description=f"{verdict}{', on partial evidence' if difference.partial else ''}",
    )


def _sides(difference: Measure) -> tuple[str, ...]:
    """Round the baseline's value and this system's finely enough to show their difference."""
    return tuple(number(difference.extras.get(key), _half_width(difference)) for key in ("baseline_value", "value"))


def measure_rows(measure: Measure) -> Iterator[MeasureRow]:
    """Yield a row for the measure and for each of its quantiles.

    A difference is preceded by its two sides' levels, and a controlled estimate is followed by that without controls.
    """
    if measure.curve is not None:
        yield point_row(measure)
        return
    if measure.contrast == "diff":
        yield _side_row(measure, "baseline", "baseline_value", "baseline_low", "baseline_high")
        yield _side_row(measure, "this", "value", "value_low", "value_high")
    for estimated in measure.with_its_quantiles():
        yield _row(estimated, _description(estimated))
        if estimated.is_controlled:
            plain = estimated.estimators["uncontrolled"]
            without = _row(replace(estimated, estimate=plain.estimate, ci=plain.ci), "")
            yield replace(without, label=f"{estimated.label}, without controls", measure=None)


def point_row(point: Measure, picture: str = "") -> MeasureRow:
    """Show a point of a curve in one row, with its number of runs. A difference has its sides' levels there too."""
    description = _description(point)
    if point.contrast == "diff":
        baseline, this = _sides(point)
        description = f"baseline {baseline}, this {this}"
    runs = None if point.runs is None else counted(point.runs, "run")
    return _row(point, ", ".join(filter(None, [description, runs])), picture)


def _row(measure: Measure, description: str, picture: str = "") -> MeasureRow:
    return MeasureRow(
        measure.title, *_estimate_and_interval(measure), _precision(measure), description, measure, picture
    )


def _half_width(measure: Measure) -> float:
    """Return half the width of the interval, or 0 if there is none."""
    return (measure.ci[1] - measure.ci[0]) / 2 if measure.ci else 0


def _side_row(difference: Measure, side: str, *keys: str) -> MeasureRow:
    """Show one side of a comparison. The `keys` name its value and its two limits in the measure's extras."""
    value, low, high = (difference.extras.get(key) for key in keys)
    estimate, interval = with_interval(value, None if low is None or high is None else (low, high))
    return MeasureRow(f"{difference.subject}, {side}", estimate, interval, description=_description(difference))


def _estimate_and_interval(measure: Measure) -> tuple[str, str]:
    is_quantile = measure.p is not None and measure.contrast is None
    if is_quantile:
        # The quantiles of a count are whole numbers, and decimals would suggest otherwise.
        values = (measure.estimate, *(measure.ci or ()))
        if all(value is not None and (math.isinf(value) or value == round(value)) for value in values):
            return with_interval(measure.estimate, measure.ci, _ERROR_FOR_WHOLE_NUMBERS)
    elif measure.ci is not None and measure.ci[0] == measure.ci[1]:
        # Quantiles that sit on atoms have limits that coincide, but they are still estimates.
        value = number(measure.estimate)
        return value, "exact" if measure.p is None else f"{value} to {value}"
    elif measure.contrast in ("diff", "gap") and measure.ci is not None:
        # Whether the interval holds 0 decides the verdict, so a limit near 0 keeps its first digit.
        low, high = measure.ci
        error_for_first_digit = 10 * min(abs(low), abs(high))
        if low * high > 0 and error_for_first_digit < _half_width(measure):
            return with_interval(measure.estimate, measure.ci, error_for_first_digit)
    return with_interval(measure.estimate, measure.ci)


def _precision(measure: Measure) -> str:
    """Return the relative half-width. A difference has none, since it may well be near 0."""
    half_width = _half_width(measure)
    relative = share(half_width, measure.estimate)
    return f"±{relative}" if half_width and relative and measure.contrast not in ("diff", "gap") else ""


def _description(measure: Measure) -> str:
    """Say in a few words what the measure is, and how the rows were weighted."""
    if measure.description is not None:
        return measure.description
    if measure.kind is None:
        return ""
    if measure.kind == "derived":
        return "derived"
    statistic = "mean" if measure.p is None else "quantile"
    if measure.kind == "outcome":
        return f"{statistic} over runs"
    if measure.per is not None:
        return "ratio of totals"
    is_rate = measure.kind in ("impulse", "counter")
    if measure.weight is not None:
        return f"{'per' if is_rate else 'weighted by'} {measure.weight}"
    by_time = measure.weighting == "time"
    if is_rate:
        return "rate per time unit" if by_time else "rate per row"

    weights = "time" if by_time else "rows"
    unit = f", in {measure.unit}" if measure.unit else ""
    return f"share of {weights}{unit}" if measure.kind == "share" else f"{statistic} over {weights}{unit}"
