"""Which charts a report has, as PNG images."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace

import matplotlib

from regencli.reports.gathering import grouped
from regencli.reports.plots import curves, intervals, trace
from regencli.reports.plots.style import STYLE, Drawing
from regencli.results import ResultSet


def images(report: ResultSet) -> list[tuple[str, str, bytes]]:
    """Draw the report's charts, and return the title, the caption and the PNG bytes of each."""
    charts = []
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that the font lacks
        for caption, axes in _drawings(report):
            image = io.BytesIO()
            axes.figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
            charts.append((axes.get_title("left"), caption, image.getvalue()))
    return charts


def _drawings(report: ResultSet) -> Iterator[Drawing]:
    """Choose the charts that suit the report: the changes, a sweep's curves, forests, or one trace's own."""
    results = [result for result in report.results if result.measures]
    if results:
        yield from curves.over_time(results)
    # The other charts are of the measures that are no points of a curve.
    others = [tuple(measure for measure in result.measures if not measure.curve) for result in results]
    results = [replace(result, measures=rest) for result, rest in zip(results, others, strict=True) if rest]
    if not results:
        return
    first = results[0]
    swept = intervals.swept_parameter(results) if len(results) > 1 else None
    if first.baseline:
        yield from intervals.changes(results)
    elif swept:
        yield from intervals.sweeps(results, swept)
    elif len(results) > 1:
        yield from intervals.forests(results)
    elif first.trajectories or first.charts:
        yield from trace.of_measures(first)
        if first.charts:
            yield from trace.of_cycles(first, first.charts)
    elif report.command in ("spectrum", "value"):
        for reward, measures in grouped((measure.reward, measure) for measure in first.measures).items():
            yield intervals.curve(measures, report.command, reward)
    else:
        yield from intervals.by_name(first, report.command)
