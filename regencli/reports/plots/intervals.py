"""Charts of estimates with their intervals: forests, curves and sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from regencli.columns.values import format_value
from regencli.reports.gathering import distinct, grouped, measures_of
from regencli.reports.many import with_short_titles
from regencli.reports.plots.style import BLUE, GREY, ORANGE, Drawing, new_figure, plain_log_labels, short
from regencli.results import Estimate, Measure, Result
from regencli.results.rounding import level

MAX_FOREST_ROWS = 60  # a page's worth; with more, the plot shows an even selection in order of size
#: The page draws no more measures than this, so that its size stays bounded.
MAX_FORESTS = 12
#: A longer legend would hide the curves.
MOST_LEGEND_ENTRIES = 12
#: An axis is logarithmic if its largest value is more than so many times its smallest.
_LOG_AXIS_RANGE = 20
#: The value that a contrast has when a system does not differ from the baseline.
_NO_CHANGE: dict[str | None, float] = {"diff": 0.0, "ratio": 1.0}

#: The rows of a forest plot: a label, and an estimate with its interval.
Rows = Sequence[tuple[str, Estimate | Measure]]


def forest(axes: Any, rows: Rows, title: str, highlight_first: bool = False) -> None:
    """Draw a dot and an interval for each labelled estimate. An arrowhead marks the limit of a one-sided interval."""
    for place, (_, row) in enumerate(rows):
        colour = ORANGE if highlight_first and place == 0 else BLUE
        if row.estimate is not None:
            axes.plot(row.estimate, place, "o", color=colour, markersize=4)
        if row.ci is not None and all(map(math.isfinite, row.ci)):
            axes.plot(row.ci, (place, place), color=colour)
        elif row.ci is not None:
            for limit, mark in zip(row.ci, "><", strict=True):
                axes.plot([limit], [place], mark, color=colour)
    labels = [short(label) + (" (none)" if row.estimate is None else "") for label, row in rows]
    axes.set(title=title, yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(axis="x", color="#e3e7ec")


def _forest_figure(rows: Rows, title: str, confidence: float, mark: float | None = None) -> Drawing:
    caption = f"Estimates with their {level(confidence)} intervals."
    if len(rows) > MAX_FOREST_ROWS:
        caption += f" {MAX_FOREST_ROWS} of the {len(rows):,} are shown, evenly from the smallest to the largest."
        ranked = sorted(rows, key=lambda row: row[1].estimate or 0)
        rows = [ranked[index] for index in np.linspace(0, len(rows) - 1, MAX_FOREST_ROWS).round().astype(int)]
    figure, axes = new_figure(0.9 + 0.22 * len(rows))
    forest(axes, rows, short(title))
    if mark is not None:
        axes.axvline(mark, color=GREY, linestyle="--", linewidth=1)
        caption += " The dashed line is no change from the baseline."
    return caption, figure


def forests(results: tuple[Result, ...]) -> Iterator[Drawing]:
    """Draw a forest plot for each measure, with a row for each result that has it."""
    titled, _ = with_short_titles(results)
    by_label = grouped((measure.label, (title, measure)) for title, result in titled for measure in result.measures)
    for label, rows in list(by_label.items())[:MAX_FORESTS]:
        _, first = rows[0]
        yield _forest_figure(rows, label, first.confidence, _NO_CHANGE.get(first.contrast))


def swept_parameter(results: tuple[Result, ...]) -> str | None:
    """Return the numeric parameter with the most values, or None if the results are no sweep over one."""
    if len({result.group for result in results}) < len(results):
        return None
    numeric = [
        name
        for name in results[0].parameters
        if all(isinstance(result.parameters.get(name), int | float) for result in results)
    ]
    return max(numeric, key=lambda name: len({result.parameters[name] for result in results}), default=None)


def sweeps(results: tuple[Result, ...], swept: str) -> Iterator[Drawing]:
    """Draw each measure against the swept parameter, with a curve for each setting of the other parameters."""
    curves: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.parameters[swept]):
        others = (f"{name}={format_value(value)}" for name, value in result.parameters.items() if name != swept)
        curves.setdefault(", ".join(others), []).append(result)
    labels = distinct(measure.label for measure in measures_of(results) if measure.contrast != "gap")
    takes_whole_numbers = all(float(result.parameters[swept]).is_integer() for result in results)

    for label in labels[:MAX_FORESTS]:
        figure, axes = new_figure(3)
        for setting, curve_results in curves.items():
            _draw_sweep(axes, curve_results, swept, label, short(setting) if len(curves) > 1 else None)
        gates = [gate for result in results for gate in result.gates if gate.measure == label]
        for text, limit in sorted({(gate.gate, gate.limit) for gate in gates if gate.limit is not None}):
            axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label=short(text))
        axes.set(title=short(label), xlabel=short(swept))
        axes.xaxis.set_major_locator(MaxNLocator(integer=takes_whole_numbers))
        _, legend_entries = axes.get_legend_handles_labels()
        if 0 < len(legend_entries) <= MOST_LEGEND_ENTRIES:
            axes.legend()
        yield f"The estimate at each setting, with its {level(results[0].measures[0].confidence)} band.", figure


def _draw_sweep(axes: Any, results: list[Result], swept: str, label: str, legend_entry: str | None) -> None:
    """Draw one curve of the measure called `label`, with its band."""
    points = [
        (result.parameters[swept], measure.estimate, *(measure.ci or (None, None)))
        for result in results
        for measure in result.measures
        if measure.label == label
    ]
    values, estimates, lows, highs = np.array(points, float).reshape(-1, 4).T
    (line,) = axes.plot(values, estimates, "o-", markersize=4, label=legend_entry)
    axes.fill_between(values, lows, highs, color=line.get_color(), alpha=0.18, linewidth=0)


def by_name(result: Result, command: str) -> Iterator[Drawing]:
    """Draw a forest plot of the measures of each name. A hitting time's moments, unlike in scale, get one each."""
    groups = grouped((measure.label if command == "hitting" else measure.name, measure) for measure in result.measures)
    for name, measures in list(groups.items())[:MAX_FORESTS]:
        if command == "states":
            rows: Rows = [(f"state {measure.at}", Estimate(measure.tavc, measure.tavc_ci)) for measure in measures]
            name = f"TAVC of {name}"
        else:
            rows = [(measure.label, measure) for measure in measures]
        yield _forest_figure(rows, name, measures[0].confidence)


def curve(measures: list[Measure], command: str, reward: str | None) -> Drawing:
    """Draw a value function over the states, or a spectrum over the frequencies, with its band."""
    figure, axes = new_figure(3)
    try:
        places = np.array([float(measure.at or 0) for measure in measures])
    except ValueError:  # states that are labels
        places = np.arange(len(measures), dtype=float)
        axes.set_xticks(places, [short(measure.at) for measure in measures])
    order = np.argsort(places)
    numbers = np.array([(measure.estimate, *(measure.ci or (None, None))) for measure in measures], float)
    estimate, low, high = numbers[order].T
    places = places[order]
    axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.vlines(places, low, high, color=BLUE, alpha=0.4)
    axes.plot(places, estimate, "o-", color=BLUE, markersize=4)
    title = command.capitalize() + (f" of {short(reward)}" if reward else "")
    if command == "value":
        axes.set(title=title, xlabel="state", ylabel="value")
    else:
        axes.set(title=title, xlabel="frequency ω (radians per time unit)", ylabel="2πf(ω)")
        for axis, scale, values in ((axes.xaxis, axes.set_xscale, places), (axes.yaxis, axes.set_yscale, estimate)):
            finite = values[np.isfinite(values)]
            if len(finite) and 0 < _LOG_AXIS_RANGE * finite.min() < finite.max():
                scale("log")
                plain_log_labels(axis)
    return f"The estimate with its pointwise {level(measures[0].confidence)} band.", figure
