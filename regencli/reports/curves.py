"""A curve in a table of results: a few of its points, and a small picture of all of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from regencli.reports.measure_rows import MeasureRow, change_row, measure_rows, point_row
from regencli.reports.sparkline import bars
from regencli.results import Measure, Result
from regencli.results.curves import curves_of, peak

#: A table shows so many points of a curve, evenly spread, and its peak.
POINTS_SHOWN = 10
#: The picture has no more bars than this, so that it fits beside the numbers.
_MOST_BARS = 16


def all_curves(results: Sequence[Result]) -> list[list[Measure]]:
    """Return the points of each curve of each result."""
    return [points for result in results for points in curves_of(result.measures).values()]


def table_rows(measures: Sequence[Measure]) -> Iterator[MeasureRow]:
    """Yield the measures' rows. A curve has a few, where its first point stands, and the first holds its picture."""
    curves = curves_of(measures)
    for measure in measures:
        if measure.curve is None:
            yield from measure_rows(measure)
        elif measure is curves[measure.curve][0]:
            points = curves[measure.curve]
            for point in _shown(points):
                yield point_row(point, _picture(points) if point is measure else "")


def change_rows(result: Result) -> list[MeasureRow]:
    """Return one row for each measure of a comparison, with those that are checked first."""
    checked = {result[gate.measure].subject for gate in result.checks if gate.measure}
    differences = [each for each in result.measures if each.contrast == "diff"]
    rows = [change_row(row, row.measure) for row in table_rows(differences) if row.measure]
    # The points of a curve stay in the order of time.
    return sorted(rows, key=lambda row: row.label not in checked or bool(row.measure and row.measure.curve))


def _shown(points: Sequence[Measure]) -> list[Measure]:
    """Pick the points for a table. A comparison shows the curve of the difference, and not that of the ratio too."""
    if points[0].contrast == "ratio":
        return []
    evenly = set(np.linspace(0, len(points) - 1, POINTS_SHOWN).round().astype(int).tolist())
    highest = peak(points)
    return [point for index, point in enumerate(points) if index in evenly or point is highest]


def _picture(points: Sequence[Measure]) -> str:
    """Draw a bar for the mean of the points in each of some equal spans of time, and a space where there are none."""
    known = [(point.at, point.estimate) for point in points if point.estimate is not None]
    if len(known) < 2:
        return ""
    times, estimates = np.array(known, float).T
    places = np.round((times - times.min()) / (points[0].stretch or 1))
    stretches = places.max() + 1
    spans = (places * min(_MOST_BARS, stretches) // stretches).astype(int)
    counts = np.bincount(spans)
    means = np.bincount(spans, estimates) / np.where(counts, counts, np.nan)
    return bars(means, np.nanmin(means), np.ptp(means[counts > 0]) or 1.0)


def note_on_points_not_shown(results: Sequence[Result]) -> str | None:
    """Say where the rest of the points are, if the table leaves any out."""
    curves = all_curves(results)
    if all(len(_shown(points)) == len(points) for points in curves):
        return None
    longest = max(curves, key=len)
    ratios = ", and the ratios," if any(points[0].contrast == "ratio" for points in curves) else ""
    return (
        f"A point is the mean over a stretch of {longest[0].stretch:g} that starts at the time after the @. "
        f"For all {len(longest):,} points{ratios} give --format csv."
    )
