"""Charts of curves over time, each with its band."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from regencli.reports.gathering import grouped
from regencli.reports.many import with_short_titles
from regencli.reports.plots.style import (
    BLUE,
    DASHED,
    MOST_CHARTS,
    Drawing,
    Sheet,
    axis_label,
    legend_inside,
    line_in_band,
    numbers_of,
    short,
)
from regencli.results import Measure, Result
from regencli.results.curves import curves_of, firm_points
from regencli.results.rounding import level


def over_time(results: Sequence[Result], sheet: Sheet) -> Iterator[Drawing]:
    """Draw a chart for each curve, with a line and a band for each result that has it."""
    titled, _ = with_short_titles(results)
    lines_by_name = grouped(
        (name, (title, points))
        for title, result in titled
        for name, points in curves_of(result.measures).items()
        if points[0].contrast not in ("ratio", "gap")
    )

    holds = "which holds as a whole" if all(result.joint for result in results) else "which holds point by point"
    for name, lines in list(lines_by_name.items())[:MOST_CHARTS]:
        first = lines[0][1][0]
        xlabel = f"time (start of each stretch of {first.stretch:g})"
        axes = sheet.chart(short(name), 3, xlabel=xlabel, ylabel=axis_label(first))
        for title, points in lines:
            _draw(axes, points, **({"color": BLUE} if len(lines) == 1 else {"label": short(title)}))
        caption = f"The mean in each stretch of {first.stretch:g}, with its {level(first.confidence)} band, {holds}."
        if first.contrast == "diff":
            axes.axhline(0, **DASHED)
            caption += " The dashed line is no change from the baseline."
        if _fit_to_firm_points(axes, [points for _, points in lines]):
            caption += " Where few runs are left, the band goes beyond the chart."
        legend_inside(axes)
        yield caption, axes


def _numbers(points: Iterable[Measure]) -> Any:
    """Return the rows: time, estimate, lower limit and upper limit. What is missing or unbounded is NaN."""
    numbers = numbers_of((point.at, point) for point in points)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _draw(axes: Any, points: Sequence[Measure], **style: str) -> None:
    """Draw one curve, with a break wherever a stretch has no point."""
    numbers = _numbers(points)
    after_gaps = np.flatnonzero(np.diff(numbers[0]) > 1.5 * (points[0].stretch or 0)) + 1
    line_in_band(axes, np.insert(numbers, after_gaps, np.nan, axis=1), ".-", markersize=2, linewidth=1.2, **style)


def _fit_to_firm_points(axes: Any, curves: Sequence[Sequence[Measure]]) -> bool:
    """Keep the wide intervals of a few runs from flattening the chart, and return whether any had to be cut."""
    everything = _numbers([point for points in curves for point in points])
    firm = _numbers([point for points in curves for point in firm_points(points)])
    needed = np.concatenate([everything[1], firm[2:].ravel()])
    if np.isnan(needed).all():
        return False
    least, most = np.nanmin(needed), np.nanmax(needed)
    margin = (most - least) / 2
    low, high = least - margin, most + margin
    if not margin or not ((everything[2] < low).any() or (everything[3] > high).any()):
        return False
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low), min(top, high))
    return True
