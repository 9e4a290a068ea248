"""The charts of the HTML report, as PNG images with their captions."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from regencli.charts import Charts, RewardCharts
from regencli.columns.values import format_value
from regencli.reports import words
from regencli.reports.many import short_titles
from regencli.results import Estimate, Measure, Result, ResultSet

BLUE, ORANGE, GREY = "#2463a8", "#d9731a", "#7b8594"
MAX_FOREST_ROWS = 60  # a page's worth; with more, the plot shows an even selection in order of size
MAX_FORESTS = 12
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # users' names may hold dollar signs
    "font.size": 9.5,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
Drawing = tuple[str, Figure]


def figures(report: ResultSet) -> list[tuple[str, bytes]]:
    images = []
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # glyphs that the font lacks
        for caption, figure in _drawings(report):
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
            images.append((caption, image.getvalue()))
    return images


def _drawings(report: ResultSet) -> Iterator[Drawing]:
    results = tuple(result for result in report.results if result.measures)
    if len(results) > 1 and (swept := _swept(results)):
        yield from _sweeps(results, swept)
    elif len(results) > 1 or (results and report.command == "compare"):
        yield from _forests(results)
    elif results and results[0].charts is not None:
        yield from _analysis(results[0], results[0].charts)
    elif results and report.command in ("spectrum", "value"):
        for reward in dict.fromkeys(measure.reward for measure in results[0].measures):
            yield _curve([m for m in results[0].measures if m.reward == reward], report.command, reward)
    elif results:
        yield from _by_name(results[0], report.command)


def _figure(height: float, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure((9, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def _short(text: object) -> str:
    shown = words.plain(text)
    return shown if len(shown) <= 40 else f"{shown[:18]}…{shown[-21:]}"


def _analysis(result: Result, charts: Charts) -> Iterator[Drawing]:
    unit = "time" if result.weighting == "time" else "rows"
    figure, axes = _figure(2.6)
    times, values, starts = charts.start
    axes.step(times, values, where="post", color=BLUE, linewidth=1)
    axes.plot(times[starts > 0], values[starts > 0], "o", color=ORANGE, markersize=4, label="a cycle starts")
    axes.set(title="The start of the trace", xlabel=unit, ylabel=_short(charts.start_name))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98))
    yield "Check that cycles start where the model starts afresh.", figure
    figure, axes = _figure(2.4)
    axes.stairs(charts.length_counts, charts.length_edges, fill=True, color=BLUE)
    axes.set(title="Cycle lengths", xlabel=f"length ({unit})", ylabel="cycles", yscale="log", ylim=(0.6, None))
    _plain_log_labels(axes.yaxis)
    sampled = " These are the first cycles only." if charts.cycles_per_row > 1 else ""
    lengths = f"A long right tail means that rare cycles matter, and a long run is needed.{sampled}", figure
    drawn = [(m, own) for m, own in zip(result.measures, charts.rewards, strict=True) if own is not None]
    yield from (_convergence(measure, own, unit) for measure, own in drawn)
    yield lengths
    yield from (_variance_shares(measure, own, charts.cycles_per_row) for measure, own in drawn)


def _convergence(measure: Measure, charts: RewardCharts, unit: str) -> Drawing:
    figure, (left, right) = _figure(3, 2)
    length, estimate, low, high = charts.convergence
    left.fill_between(length, low, high, color=BLUE, alpha=0.18, linewidth=0)
    left.plot(length, estimate, color=BLUE)
    left.set(title=f"{_short(measure.label)} as the run grows", xlabel=f"{unit} in complete cycles")
    left.xaxis.set_major_locator(MaxNLocator(5))
    later = np.concatenate([part[len(length) // 8 :] for part in (low, high)])
    if len(later := later[np.isfinite(later)]) and np.ptp(later):  # the first intervals would flatten the rest
        left.set_ylim(later.min() - 0.15 * np.ptp(later), later.max() + 0.15 * np.ptp(later))
    rows = [(f"Reported ({measure.interval})", Estimate(measure.estimate, measure.ci))]
    rows += [
        (words.ESTIMATOR_NAMES[key], found) for key, found in measure.estimators.items() if key in words.ESTIMATOR_NAMES
    ]
    _forest(right, rows, "The estimators", highlight_first=True)
    level = words.level(measure.confidence)
    return (
        f"Left: the ratio estimate inside its {level} interval. Right: estimators far apart mean a short run.",
        figure,
    )


def _variance_shares(measure: Measure, charts: RewardCharts, cycles_per_row: int) -> Drawing:
    figure, axes = _figure(2.4)
    unit = "cycles" if cycles_per_row == 1 else f"groups of {cycles_per_row:,} cycles"
    axes.bar(np.arange(len(charts.variance_shares)) + 1, charts.variance_shares, color=BLUE)
    axes.set(title=f"Share of the variance of {_short(measure.label)}", xlabel=f"{unit}, the largest first")
    axes.set_xlim(0.4, len(charts.variance_shares) + 0.6)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    total = f"These {len(charts.variance_shares)} {unit} carry {charts.variance_shares.sum():.0%} of the variance."
    return f"{total} The fewer carry most of it, the less the interval can be trusted.", figure


def _forest(axes: Any, rows: Sequence[tuple[str, Estimate]], title: str, highlight_first: bool = False) -> None:
    for place, (_, found) in enumerate(rows):
        colour = ORANGE if highlight_first and place == 0 else BLUE
        if found.estimate is not None:
            axes.plot(found.estimate, place, "o", color=colour, markersize=4)
        if found.ci is not None and all(map(math.isfinite, found.ci)):
            axes.plot(found.ci, (place, place), color=colour)
        elif found.ci is not None:
            for limit, mark in zip(found.ci, "><", strict=True):
                axes.plot([limit], [place], mark, color=colour)
    labels = [_short(label) + (" (none)" if found.estimate is None else "") for label, found in rows]
    axes.set(title=title, yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="x", color="#e3e7ec")


def _forest_figure(
    rows: list[tuple[str, Estimate]], title: str, confidence: float, mark: float | None = None
) -> Drawing:
    caption = f"Estimates with their {words.level(confidence)} intervals."
    if len(rows) > MAX_FOREST_ROWS:
        caption += f" {MAX_FOREST_ROWS} of the {len(rows):,} are shown, evenly from the smallest to the largest."
        ranked = sorted(rows, key=lambda row: row[1].estimate or 0)
        rows = [ranked[at] for at in np.linspace(0, len(rows) - 1, MAX_FOREST_ROWS).round().astype(int)]
    figure, axes = _figure(0.9 + 0.22 * len(rows))
    _forest(axes, rows, _short(title))
    if mark is not None:
        axes.axvline(mark, color=GREY, linestyle="--", linewidth=1)
        caption += " The dashed line is no change from the baseline."
    return caption, figure


def _forests(results: tuple[Result, ...]) -> Iterator[Drawing]:
    titles = short_titles(results)[0]
    for label in list(dict.fromkeys(measure.label for result in results for measure in result.measures))[:MAX_FORESTS]:
        own = [
            (title, m)
            for title, result in zip(titles, results, strict=True)
            for m in result.measures
            if m.label == label
        ]
        mark = {"diff": 0.0, "ratio": 1.0}.get(own[0][1].name.rpartition(".")[2]) if results[0].baseline else None
        yield _forest_figure(
            [(title, Estimate(m.estimate, m.ci)) for title, m in own], label, own[0][1].confidence, mark
        )


def _swept(results: tuple[Result, ...]) -> str | None:
    """The numeric parameter with the most values, if the parameters alone tell the results apart."""
    if len({result.group for result in results}) < len(results):
        return None
    numeric = [
        name
        for name in results[0].parameters
        if all(isinstance(each.parameters.get(name), int | float) for each in results)
    ]
    return max(numeric, key=lambda name: len({each.parameters[name] for each in results}), default=None)


def _sweeps(results: tuple[Result, ...], swept: str) -> Iterator[Drawing]:
    lines: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.parameters[swept]):
        others = (f"{name}={format_value(value)}" for name, value in result.parameters.items() if name != swept)
        lines.setdefault(", ".join(others), []).append(result)
    labels = dict.fromkeys(own.label for result in results for own in result.measures if not own.name.endswith(".gap"))
    for label in list(labels)[:MAX_FORESTS]:
        figure, axes = _figure(3.2)
        for name, line in lines.items():
            points = [
                (each.parameters[swept], own.estimate, *(own.ci or (None, None)))
                for each in line
                for own in each.measures
                if own.label == label
            ]
            x, estimate, low, high = np.array(points, float).reshape(-1, 4).T
            (drawn,) = axes.plot(x, estimate, "o-", markersize=4, label=_short(name) if len(lines) > 1 else None)
            axes.fill_between(x, low, high, color=drawn.get_color(), alpha=0.18, linewidth=0)
        gates = {(gate.gate, gate.limit) for each in results for gate in each.gates if gate.measure == label}
        for text, limit in sorted(each for each in gates if each[1] is not None):
            axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label=_short(text))
        axes.set(title=_short(label), xlabel=_short(swept))
        axes.xaxis.set_major_locator(
            MaxNLocator(integer=all(float(each.parameters[swept]).is_integer() for each in results))
        )
        if 0 < len(axes.get_legend_handles_labels()[1]) <= 12:
            axes.legend()
        yield f"The estimate at each setting, with its {words.level(results[0].measures[0].confidence)} band.", figure


def _by_name(result: Result, command: str) -> Iterator[Drawing]:
    """Measures of one name share a scale, but for the moments of a hitting time."""
    groups: dict[str, list[Measure]] = {}
    for measure in result.measures:
        groups.setdefault(measure.label if command == "hitting" else measure.name, []).append(measure)
    for name, measures in list(groups.items())[:MAX_FORESTS]:
        if command == "states":
            rows, name = [(f"state {m.at}", Estimate(m.tavc, m.tavc_ci)) for m in measures], f"TAVC of {name}"
        else:
            rows = [(m.label, Estimate(m.estimate, m.ci)) for m in measures]
        yield _forest_figure(rows, name, measures[0].confidence)


def _curve(measures: list[Measure], command: str, reward: str | None) -> Drawing:
    figure, axes = _figure(3.6)
    try:
        places = np.array([float(measure.at or 0) for measure in measures])
    except ValueError:  # states that are labels
        places = np.arange(len(measures), dtype=float)
        axes.set_xticks(places, [_short(measure.at) for measure in measures])
    order = np.argsort(places)
    numbers = np.array([(m.estimate, *(m.ci or (None, None))) for m in measures], float)[order]
    (estimate, low, high), places = numbers.T, places[order]
    axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.vlines(places, low, high, color=BLUE, alpha=0.4)
    axes.plot(places, estimate, "o-", color=BLUE, markersize=4)
    title = command.capitalize() + (f" of {_short(reward)}" if reward else "")
    if command == "value":
        axes.set(title=title, xlabel="state", ylabel="value")
    else:
        axes.set(title=title, xlabel="frequency ω (radians per time unit)", ylabel="2πf(ω)")
        for axis, scale, values in ((axes.xaxis, axes.set_xscale, places), (axes.yaxis, axes.set_yscale, estimate)):
            if len(values := values[np.isfinite(values)]) and 0 < 20 * values.min() < values.max():
                scale("log")
                _plain_log_labels(axis)
    return f"The estimate with its pointwise {words.level(measures[0].confidence)} band.", figure


def _plain_log_labels(axis: Any) -> None:
    """Matplotlib's own labels for a log axis are mathematical text, which is turned off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
