"""Which charts a report has, as PNG images."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator

import matplotlib

from regencli.reports.plots import intervals, trace
from regencli.reports.plots.style import STYLE, Drawing
from regencli.results import ResultSet


def images(report: ResultSet) -> list[tuple[str, str, bytes]]:
    """Each one's title, caption and contents."""
    found = []
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that the font lacks
        for caption, figure in _drawings(report):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
            found.append((figure.axes[0].get_title("left"), caption, image.getvalue()))
    return found


def _drawings(report: ResultSet) -> Iterator[Drawing]:
    if not (results := tuple(result for result in report.results if result.measures)):
        return
    first = results[0]
    if len(results) > 1 and (swept := intervals.swept_parameter(results)):
        yield from intervals.sweeps(results, swept)
    elif len(results) > 1 or first.baseline:
        yield from intervals.forests(results)
    elif first.trajectories or first.charts:
        yield from trace.of_measures(first)
        yield from trace.of_cycles(first, first.charts) if first.charts else ()
    elif report.command in ("spectrum", "value"):
        for reward in dict.fromkeys(measure.reward for measure in first.measures):
            yield intervals.curve([each for each in first.measures if each.reward == reward], report.command, reward)
    else:
        yield from intervals.by_name(first, report.command)
