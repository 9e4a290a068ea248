"""A report's main figure: the page's main charts, one below another, in the width of a paper's column."""

from __future__ import annotations

import io
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

from matplotlib.figure import Figure

from regencli.errors import UsageError, listed, quoted
from regencli.reports.gathering import distinct, measures_of
from regencli.reports.plots.images import drawings, styled
from regencli.reports.plots.style import Sheet, legend_inside
from regencli.results import Measure, ResultSet
from regencli.results.lookup import LabelError

#: The width of one of two columns, and the height of the text, on a journal's page. Both are in inches.
_COLUMN_WIDTH, _COLUMN_HEIGHT = 3.5, 9.0
#: More charts than this would each be too flat to read in one column.
_MOST_CHARTS = 6
#: The resolution that publishers ask of a raster image.
_DOTS_PER_INCH = 300


class _ColumnFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure, although pyplot does not know of it."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_DOTS_PER_INCH / 2)
        return image.getvalue()


class _Column(Sheet):
    """One figure for all the charts. They have no titles, since their axes name them and a paper adds its caption."""

    def __init__(self) -> None:
        self.figure = _ColumnFigure((_COLUMN_WIDTH, 1), layout="constrained")
        self._heights: list[float] = []

    def _axes(self, title: str, height: float) -> Any:
        axes = self.figure.add_subplot()
        self._heights.append(height)
        grid = self.figure.add_gridspec(len(self._heights), height_ratios=self._heights)
        for place, each in enumerate(self.figure.axes):
            each.set_subplotspec(grid[place])
        # A chart keeps nearly its proportions on the page, which is a little wider.
        self.figure.set_figheight(min(0.9 * sum(self._heights), _COLUMN_HEIGHT))
        return axes


class _GivenAxes(Sheet):
    """The caller's axes. Nothing else in their figure is touched."""

    def __init__(self, axes: Any) -> None:
        self._given = axes

    def _axes(self, title: str, height: float) -> Any:
        return self._given

    def legend_below(self, axes: Any) -> None:
        legend_inside(axes)


def main_figure(report: ResultSet, measure: str | None = None, axes: Any = None) -> Figure:
    """Draw the main charts of all the measures or of one, in a new figure or on the given axes."""
    if measure is not None:
        report = _only(report, measure)
    with styled():
        column = _Column()
        drawn = len(list(islice(drawings(report, column), _MOST_CHARTS)))
        if axes is not None:
            if drawn > 1:
                raise UsageError(f"ax has room for one chart. Name a measure: {_names(report)}.")
            list(drawings(report, _GivenAxes(axes)))
            return axes.figure
        if not drawn:
            column.figure.text(0.5, 0.5, "There are no estimates to draw.", ha="center")
        elif drawn == _MOST_CHARTS and any(islice(drawings(report, Sheet()), drawn, None)):
            column.figure.suptitle(f"Only the first {drawn} charts are shown.", fontsize="medium")
    return column.figure


def save_figure(report: ResultSet, image_format: str, file: BinaryIO) -> None:
    """Write the main figure as "pdf", "svg" or "png". It bears no date, so the same report gives the same file."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(image_format)
    image = io.BytesIO()  # The file may be a pipe, in which matplotlib could not seek.
    with styled():
        main_figure(report).savefig(image, format=image_format, dpi=_DOTS_PER_INCH, metadata=undated)
    file.write(image.getvalue())


def _only(report: ResultSet, name: str) -> ResultSet:
    """Keep the measure or quantile of this name, with all the points of its curve and all its contrasts."""
    results = []
    for result in report.results:
        families = {_family(each) for each in result.measures if name in (_family(each), each.series)}
        quantiles = [each for each in result.estimates if each.label == name]
        kept = [each for each in result.measures if _family(each) in families] or quantiles
        results.append(replace(result, measures=tuple(kept)))
    if not measures_of(results):
        raise LabelError(f"There is no measure {quoted(name)} to draw. The measures are {_names(report) or 'none'}.")
    return replace(report, results=tuple(results))


def _family(measure: Measure) -> str:
    """The name that a measure shares with its contrasts, and a point with the rest of its curve."""
    if measure.contrast is None or measure.subject is None:
        return measure.series
    return measure.subject.rpartition("@")[0] if measure.curve else measure.subject


def _names(report: ResultSet) -> str:
    return listed(distinct(map(_family, measures_of(report.results))))
