"""What the charts share. Each is narrow enough for a phone, and a wide page sets them side by side."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from regencli.reports import words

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
#: A caption, which may be empty, and its chart.
Drawing = tuple[str, Figure]


def new_figure(height: float = 2.3) -> tuple[Figure, Any]:
    """Return a figure of the usual width and this height in inches, and its axes."""
    figure = Figure((WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure, axes


def short(text: object) -> str:
    """Make users' text fit a chart's label, by leaving out the middle of a long one."""
    shown = words.plain(text)
    return shown if len(shown) <= 30 else f"{shown[:13]}…{shown[-16:]}"


def legend_below(figure: Figure, axes: Any) -> None:
    """Put a legend below the chart, if anything has been drawn with a label."""
    if axes.get_legend_handles_labels()[1]:
        figure.legend(loc="outside lower center", ncols=4, columnspacing=1.2, handlelength=1.4)


def plain_log_labels(axis: Any) -> None:
    """Label a log axis with plain numbers. Matplotlib's own labels are mathematical text, which is turned off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
