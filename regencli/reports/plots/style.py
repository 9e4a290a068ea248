"""What the charts share. Each is narrow enough for a phone, and a wide page sets them side by side."""

from __future__ import annotations

import textwrap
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
    "text.parse_math": True,  # `short` escapes the dollar signs in users' names, which needs this
    "text.usetex": False,
    "pdf.fonttype": 42,  # Many publishers refuse the default, Type 3 fonts.
    "svg.fonttype": "none",  # Text stays text, which can be searched and edited.
    "svg.hashsalt": "regencli",  # The same figure gives the same file.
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
#: Ticks are apart by one of these times a power of ten.
ROUND_STEPS = (1, 2, 5, 10)
#: A caption, which may be empty, and the axes of its chart.
Drawing = tuple[str, Any]


class Sheet:
    """Where charts are drawn. This one, for the page, gives each chart a figure of its own and a title."""

    def chart(self, title: str, height: float = 2.3, **settings: Any) -> Any:
        """Return the axes for a chart of this height in inches. `settings` are those of `Axes.set`."""
        axes = self._axes(title, height)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
        axes.set(**settings)
        return axes

    def _axes(self, title: str, height: float) -> Any:
        return Figure((WIDTH, height), layout="constrained").add_subplot(title=title)

    def legend_below(self, axes: Any) -> None:
        """Put a legend below the chart, if anything has been drawn with a label. Charts in one figure share it."""
        figure = axes.figure
        handles = {line.get_label(): line for each in figure.axes for line in each.get_legend_handles_labels()[0]}
        figure.legends.clear()
        if handles:
            figure.legend(
                handles=handles.values(), loc="outside lower center", ncols=3, columnspacing=1.2, handlelength=1.4
            )


def numbers_of(points: Iterable[tuple[Any, Measure]]) -> Any:
    """Turn measures and their places into four rows: place, estimate, lower and upper limit. None becomes NaN."""
    numbers = [(place, measure.estimate, *(measure.ci or (None, None))) for place, measure in points]
    return np.array(numbers, float).reshape(-1, 4).T


def line_in_band(axes: Any, numbers: Any, line_format: str, **style: Any) -> None:
    """Draw four rows like those of `numbers_of`: the estimates as a line, and the limits as a band of its colour."""
    places, estimates, lows, highs = numbers
    (line,) = axes.plot(places, estimates, line_format, **style)
    axes.fill_between(places, lows, highs, color=line.get_color(), alpha=0.18, linewidth=0)


def short(text: object, *, wrapped: bool = False) -> str:
    """Make users' text fit a chart's label, by leaving out the middle of a long one. It is never set as a formula.

    A label beside a chart is also `wrapped`, since there is room for only about half of it on one line.
    """
    shown = words.plain(text)
    shown = shown if len(shown) <= 30 else f"{shown[:13]}…{shown[-16:]}"
    return (textwrap.fill(shown, 18) if wrapped else shown).replace("$", r"\$")


def legend_inside(axes: Any) -> None:
    """Put a legend on the chart, if some things but not too many have been drawn with a label."""
    if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_LEGEND_ENTRIES:
        axes.legend()


def axis_label(measure: Measure) -> str:
    """Name a measure or its curve, with its unit if the file gives one."""
    name, unit = short(measure.headline or measure.series, wrapped=True), short(measure.unit or "")
    return f"{name}\n({unit})" if unit else name


def plain_log_labels(axis: Any) -> None:
    """Label a log axis with plain numbers, as the other axes are, rather than with powers of ten."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
