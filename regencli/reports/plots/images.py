"""Which charts a report has, and the page's charts as PNG images."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace

import matplotlib

from regencli.reports.gathering import grouped
from regencli.reports.plots import curves, intervals, trace
from regencli.reports.plots.style import STYLE, Drawing, Sheet
from regencli.results import ResultSet


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Apply the charts' style, for drawing and for saving."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that the font lacks
        yield


def images(report: ResultSet) -> list[tuple[str, str, bytes]]:
    """Draw the report's charts, and return the title, the caption and the PNG bytes of each."""
    charts = []
    with styled():
        for caption, axes in drawings(report, Sheet(), in_full=True):
            image = io.BytesIO()
            axes.figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
            charts.append((axes.get_title("left").replace(r"\$", "$"), caption, image.getvalue()))
    return charts


def drawings(report: ResultSet, sheet: Sheet, *, in_full: bool = False) -> Iterator[Drawing]:
    """Choose the charts that suit the report: the changes, a sweep's curves, forests, or one trace's own.

    Only `in_full` does a trace also get its distributions and the charts of its cycles.
    """
    results = [result for result in report.results if result.measures]
    if results:
        yield from curves.over_time(results, sheet)
    # The other charts are of the measures that are no points of a curve.
    others = [tuple(measure for measure in result.measures if not measure.curve) for result in results]
    results = [replace(result, measures=rest) for result, rest in zip(results, others, strict=True) if rest]
    if not results:
        return
    first = results[0]
    swept = intervals.swept_parameter(results) if len(results) > 1 else None
    if first.baseline:
        yield from intervals.changes(results, sheet)
    elif swept:
        yield from intervals.sweeps(results, swept, sheet)
    elif len(results) > 1:
        yield from intervals.forests(results, sheet)
    elif report.command == "hitting":  # A passage spans many slices of the run, so their means would mislead.
        yield from intervals.by_name(first.measures, report.command, sheet)
    elif in_full and (first.trajectories or first.charts):
        yield from trace.of_measures(first)
        if first.charts:
            yield from trace.of_cycles(first, first.charts)
    elif report.command in ("spectrum", "value"):
        for reward, measures in grouped((measure.reward, measure) for measure in first.measures).items():
            yield intervals.curve(measures, report.command, reward, sheet)
    else:
        without_course = []
        for measure in first.measures:
            if trace.has_course(first, measure):
                yield trace.over_the_run(first, measure, sheet)
            else:
                without_course.append(measure)
        yield from intervals.by_name(without_course, report.command, sheet)
