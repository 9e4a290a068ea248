"""Charts of curves over time, each with its band."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from regencli.reports.gathering import grouped
from regencli.reports.many import with_short_titles
from regencli.reports.plots.intervals import MAX_FORESTS, MOST_LEGEND_ENTRIES
from regencli.reports.plots.style import BLUE, GREY, Drawing, new_figure, short
from regencli.results import Measure, Result
from regencli.results.curves import curves_of, firm_points
from regencli.results.rounding import level


def over_time(results: Sequence[Result]) -> Iterator[Drawing]:
    """Draw a chart for each curve, with a line and a band for each result that has it."""
    titled, _ = with_short_titles(results)
    lines_by_name = grouped(
        (name, (title, points))
        for title, result in titled
        for name, points in curves_of(result.measures).items()
        if points[0].contrast not in ("ratio", "gap")
    )

    holds = "which holds as a whole" if all(result.joint for result in results) else "which holds point by point"
    for name, lines in list(lines_by_name.items())[:MAX_FORESTS]:
        figure, axes = new_figure(3)
        for title, points in lines:
            _draw(axes, points, short(title), BLUE if len(lines) == 1 else None)
        first = lines[0][1][0]
        caption = f"The mean in each stretch of {first.stretch:g}, with its {level(first.confidence)} band, {holds}."
        if first.contrast == "diff":
            axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
            caption += " The dashed line is no change from the baseline."
        if _fit_to_firm_points(axes, [points for _, points in lines]):
            caption += " Where few runs are left, the band goes beyond the chart."
        axes.set(title=short(name), xlabel="start of the stretch")
        if 1 < len(lines) <= MOST_LEGEND_ENTRIES:
            axes.legend()
        yield caption, figure


def _numbers(points: Sequence[Measure]) -> Any:
    """Return the rows: time, estimate, lower limit and upper limit. What is missing or unbounded is NaN."""
    numbers = np.array([(point.at, point.estimate, *(point.ci or (None, None))) for point in points], float)
    return np.where(np.isfinite(numbers), numbers, np.nan).reshape(-1, 4).T


def _draw(axes: Any, points: Sequence[Measure], label: str, colour: str | None) -> None:
    """Draw one curve, with a break wherever a stretch has no point."""
    numbers = _numbers(points)
    after_gaps = np.flatnonzero(np.diff(numbers[0]) > 1.5 * (points[0].stretch or 0)) + 1
    times, estimates, lows, highs = np.insert(numbers, after_gaps, np.nan, axis=1)
    (line,) = axes.plot(times, estimates, ".-", markersize=2, linewidth=1.2, label=label, color=colour)
    axes.fill_between(times, lows, highs, color=line.get_color(), alpha=0.18, linewidth=0)


def _fit_to_firm_points(axes: Any, curves: Sequence[Sequence[Measure]]) -> bool:
    """Keep the wide intervals of a few runs from flattening the chart, and return whether any had to be cut."""
    everything = _numbers([point for points in curves for point in points])
    firm = _numbers([point for points in curves for point in firm_points(points)])
    needed = np.concatenate([everything[1], firm[2:].ravel()])
    if np.isnan(needed).all():
        return False
    margin = (np.nanmax(needed) - np.nanmin(needed)) / 2
    low, high = np.nanmin(needed) - margin, np.nanmax(needed) + margin
    if not margin or not ((everything[2] < low).any() or (everything[3] > high).any()):
        return False
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low), min(top, high))
    return True
