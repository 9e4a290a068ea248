"""A long ranking as a table with one row for each system, so that it fits on a screen."""

from __future__ import annotations

from collections.abc import Sequence

from regencli.reports import words
from regencli.reports.blocks import Table
from regencli.reports.gathering import distinct, measures_of
from regencli.reports.measure_rows import MeasureRow, measure_rows
from regencli.results import Measure, Result
from regencli.results.rounding import level


def short_table(titled: Sequence[tuple[str, Result]]) -> Table:
    """Lay out each system's title, the estimates that decide its place, and its standing."""
    deciding = [_deciding_rows(result) for _, result in titled]
    labels = distinct(label for of_system in deciding for label in of_system)
    confidence = measures_of(result for _, result in titled)[0].confidence

    rows: list[tuple[str, ...]] = []
    for (title, result), of_system in zip(titled, deciding, strict=True):
        cells = [title]
        for label in labels:
            row = of_system.get(label)
            cells += ["-", ""] if row is None else [row.estimate, row.interval]
        rows.append((*cells, words.remarks(words.standing(result), result.warnings)))
    titles = [title for label in labels for title in (label, f"{level(confidence)} interval")]
    return Table(("System", *titles, ""), rows, "l" + "bl" * len(labels) + "l")


def _deciding_rows(result: Result) -> dict[str, MeasureRow]:
    """Return the rows of the objective and its gap, by label.

    An objective that is a parameter stands in the system's title already. The constraints then decide the ranking, so
    the measures that they check are shown instead, but for the points of a curve, which are too many.
    """
    gap = next((measure for measure in result.measures if measure.contrast == "gap"), None)
    if gap is None:
        return {}
    shown: list[Measure]
    if gap.interval == "exact":
        checked = {gate.measure for gate in result.checks}
        shown = [each for each in result.estimates if each.label in checked and each.curve is None]
    else:
        shown = [*(each for each in result.estimates if each.label == gap.subject), gap]
    rows = [next(measure_rows(measure)) for measure in shown]
    return {row.label: row for row in rows}
