"""What the charts share. Each is narrow enough for a phone, and a wide page sets them side by side."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regencli.reports import words
from regencli.results import Measure

BLUE, ORANGE, GREY = "#2463a8", "#d9731a", "#7b8594"
WIDTH = 4.4  # inches
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # users' names may hold dollar signs
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
}
#: The page draws no more measures than this, so that its size stays bounded.
MOST_CHARTS = 12
#: A longer legend would hide the curves.
_MOST_LEGEND_ENTRIES = 12
#: The style of a line that marks a limit, or no change.
DASHED = {"color": GREY, "linestyle": "--", "linewidth": 1}
#: A caption, which may be empty, and the axes of its chart.
Drawing = tuple[str, Any]


def new_chart(title: str, height: float = 2.3, **settings: Any) -> Any:
    """Return the axes of a figure of the usual width and this height in inches. `settings` are those of `Axes.set`."""
    axes = Figure((WIDTH, height), layout="constrained").subplots()
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(title=title, **settings)
    return axes


def numbers_of(points: Iterable[tuple[Any, Measure]]) -> Any:
    """Turn measures and their places into four rows: place, estimate, lower and upper limit. None becomes NaN."""
    numbers = [(place, measure.estimate, *(measure.ci or (None, None))) for place, measure in points]
    return np.array(numbers, float).reshape(-1, 4).T


def line_in_band(axes: Any, numbers: Any, line_format: str, **style: Any) -> None:
    """Draw four rows like those of `numbers_of`: the estimates as a line, and the limits as a band of its colour."""
    places, estimates, lows, highs = numbers
    (line,) = axes.plot(places, estimates, line_format, **style)
    axes.fill_between(places, lows, highs, color=line.get_color(), alpha=0.18, linewidth=0)


def short(text: object) -> str:
    """Make users' text fit a chart's label, by leaving out the middle of a long one."""
    shown = words.plain(text)
    return shown if len(shown) <= 30 else f"{shown[:13]}…{shown[-16:]}"


def legend_inside(axes: Any) -> None:
    """Put a legend on the chart, if some things but not too many have been drawn with a label."""
    if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_LEGEND_ENTRIES:
        axes.legend()


def legend_below(axes: Any) -> None:
    """Put a legend below the chart, if anything has been drawn with a label."""
    if axes.get_legend_handles_labels()[1]:
        axes.figure.legend(loc="outside lower center", ncols=4, columnspacing=1.2, handlelength=1.4)


def plain_log_labels(axis: Any) -> None:
    """Label a log axis with plain numbers. Matplotlib's own labels are mathematical text, which is turned off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
