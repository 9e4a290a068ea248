"""Charts of estimates with their intervals: forests, curves and sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from regencli.columns.values import format_value
from regencli.reports import words
from regencli.reports.many import short_titles
from regencli.reports.plots.style import BLUE, GREY, ORANGE, Drawing, new_figure, plain_log_labels, short
from regencli.results import Estimate, Measure, Result

MAX_FOREST_ROWS = 60  # a page's worth; with more, the plot shows an even selection in order of size
MAX_FORESTS = 12


def forest(axes: Any, rows: Sequence[tuple[str, Estimate]], title: str, highlight_first: bool = False) -> None:
    for place, (_, found) in enumerate(rows):
        colour = ORANGE if highlight_first and place == 0 else BLUE
        if found.estimate is not None:
            axes.plot(found.estimate, place, "o", color=colour, markersize=4)
        if found.ci is not None and all(map(math.isfinite, found.ci)):
            axes.plot(found.ci, (place, place), color=colour)
        elif found.ci is not None:
            for limit, mark in zip(found.ci, "><", strict=True):
                axes.plot([limit], [place], mark, color=colour)
    labels = [short(label) + (" (none)" if found.estimate is None else "") for label, found in rows]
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
    figure, axes = new_figure(0.9 + 0.22 * len(rows))
    forest(axes, rows, short(title))
    if mark is not None:
        axes.axvline(mark, color=GREY, linestyle="--", linewidth=1)
        caption += " The dashed line is no change from the baseline."
    return caption, figure


def forests(results: tuple[Result, ...]) -> Iterator[Drawing]:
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


def swept_parameter(results: tuple[Result, ...]) -> str | None:
    """The numeric parameter with the most values, if the parameters alone tell the results apart."""
    if len({result.group for result in results}) < len(results):
        return None
    numeric = [
        name
        for name in results[0].parameters
        if all(isinstance(each.parameters.get(name), int | float) for each in results)
    ]
    return max(numeric, key=lambda name: len({each.parameters[name] for each in results}), default=None)


def sweeps(results: tuple[Result, ...], swept: str) -> Iterator[Drawing]:
    lines: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.parameters[swept]):
        others = (f"{name}={format_value(value)}" for name, value in result.parameters.items() if name != swept)
        lines.setdefault(", ".join(others), []).append(result)
    labels = dict.fromkeys(own.label for result in results for own in result.measures if not own.name.endswith(".gap"))
    for label in list(labels)[:MAX_FORESTS]:
        figure, axes = new_figure(3)
        for name, line in lines.items():
            points = [
                (each.parameters[swept], own.estimate, *(own.ci or (None, None)))
                for each in line
                for own in each.measures
                if own.label == label
            ]
            x, estimate, low, high = np.array(points, float).reshape(-1, 4).T
            (drawn,) = axes.plot(x, estimate, "o-", markersize=4, label=short(name) if len(lines) > 1 else None)
            axes.fill_between(x, low, high, color=drawn.get_color(), alpha=0.18, linewidth=0)
        gates = {(gate.gate, gate.limit) for each in results for gate in each.gates if gate.measure == label}
        for text, limit in sorted(each for each in gates if each[1] is not None):
            axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label=short(text))
        axes.set(title=short(label), xlabel=short(swept))
        axes.xaxis.set_major_locator(
            MaxNLocator(integer=all(float(each.parameters[swept]).is_integer() for each in results))
        )
        if 0 < len(axes.get_legend_handles_labels()[1]) <= 12:
            axes.legend()
        yield f"The estimate at each setting, with its {words.level(results[0].measures[0].confidence)} band.", figure


def by_name(result: Result, command: str) -> Iterator[Drawing]:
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


def curve(measures: list[Measure], command: str, reward: str | None) -> Drawing:
    figure, axes = new_figure(3)
    try:
        places = np.array([float(measure.at or 0) for measure in measures])
    except ValueError:  # states that are labels
        places = np.arange(len(measures), dtype=float)
        axes.set_xticks(places, [short(measure.at) for measure in measures])
    order = np.argsort(places)
    numbers = np.array([(m.estimate, *(m.ci or (None, None))) for m in measures], float)[order]
    (estimate, low, high), places = numbers.T, places[order]
    axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.vlines(places, low, high, color=BLUE, alpha=0.4)
    axes.plot(places, estimate, "o-", color=BLUE, markersize=4)
    title = command.capitalize() + (f" of {short(reward)}" if reward else "")
    if command == "value":
        axes.set(title=title, xlabel="state", ylabel="value")
    else:
        axes.set(title=title, xlabel="frequency ω (radians per time unit)", ylabel="2πf(ω)")
        for axis, scale, values in ((axes.xaxis, axes.set_xscale, places), (axes.yaxis, axes.set_yscale, estimate)):
            if len(values := values[np.isfinite(values)]) and 0 < 20 * values.min() < values.max():
                scale("log")
                plain_log_labels(axis)
    return f"The estimate with its pointwise {words.level(measures[0].confidence)} band.", figure
