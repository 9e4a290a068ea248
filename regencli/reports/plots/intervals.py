"""Charts of estimates with their intervals: forests, curves and sweeps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from regencli.columns.values import format_value
from regencli.reports.gathering import grouped, measures_of
from regencli.reports.many import with_short_titles
from regencli.reports.plots.style import (
    BLUE,
    DASHED,
    MOST_CHARTS,
    ORANGE,
    ROUND_STEPS,
    Drawing,
    Sheet,
    axis_label,
    legend_inside,
    line_in_band,
    numbers_of,
    plain_log_labels,
    short,
)
from regencli.results import Estimate, Measure, Result
from regencli.results.rounding import level

MAX_FOREST_ROWS = 60  # a page's worth; with more, the plot shows an even selection in order of size
#: An axis is logarithmic if its largest value is more than so many times its smallest.
_LOG_AXIS_RANGE = 20

#: The rows of a forest plot: a label, and an estimate with its interval.
Rows = Sequence[tuple[str, Estimate | Measure]]


def forest(axes: Any, rows: Rows, highlight_first: bool = False) -> None:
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
    labels = [short(label, wrapped=True) + (" (none)" if row.estimate is None else "") for label, row in rows]
    axes.set(yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="x", color="#e3e7ec")


def _forest_figure(sheet: Sheet, rows: Rows, title: str, confidence: float, mark: float | None = None) -> Drawing:
    caption = f"Estimates with their {level(confidence)} intervals."
    xlabel = f"{short(title)}, with {level(confidence)} interval"
    if len(rows) > MAX_FOREST_ROWS:
        xlabel += f" ({MAX_FOREST_ROWS} of {len(rows):,} shown)"
        caption += f" {MAX_FOREST_ROWS} of the {len(rows):,} are shown, evenly from the smallest to the largest."
        ranked = sorted(rows, key=lambda row: row[1].estimate or 0)
        rows = [ranked[index] for index in np.linspace(0, len(rows) - 1, MAX_FOREST_ROWS).round().astype(int)]
    axes = sheet.chart(short(title), 0.9 + 0.3 * len(rows))
    axes.set_xlabel(xlabel, wrap=True)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=ROUND_STEPS))  # The rows' labels take part of the width.
    forest(axes, rows)
    if mark is not None:
        axes.axvline(mark, **DASHED)
        caption += " The dashed line is no change from the baseline."
    return caption, axes


def forests(results: Sequence[Result], sheet: Sheet) -> Iterator[Drawing]:
    """Draw a forest plot for each measure, with a row for each result that has it."""
    titled, _ = with_short_titles(results)
    by_label = grouped((measure.label, (title, measure)) for title, result in titled for measure in result.measures)
    for label, rows in list(by_label.items())[:MOST_CHARTS]:
        yield _forest_figure(sheet, rows, label, rows[0][1].confidence)


def changes(results: Sequence[Result], sheet: Sheet) -> Iterator[Drawing]:
    """Draw all the changes of a comparison in one chart, as ratios, since those have a common scale.

    A measure whose baseline may be 0 has no interval for its ratio. Such measures share a chart of differences.
    """
    ratios, differences = [], []
    for title, result in with_short_titles(results)[0]:
        for difference, ratio in grouped((measure.subject, measure) for measure in result.measures).values():
            label = f"{title}: {ratio.subject}" if len(results) > 1 else str(ratio.subject)
            if ratio.ci is None and difference.ci is not None:
                differences.append((label, difference))
            else:
                ratios.append((label, ratio))
    for rows, title, no_change in ((ratios, "Ratio to the baseline", 1), (differences, "Change from the baseline", 0)):
        if rows:
            yield _forest_figure(sheet, rows, title, rows[0][1].confidence, no_change)


def swept_parameter(results: Sequence[Result]) -> str | None:
    """Return the numeric parameter with the most values, or None if the results are no sweep over one."""
    if len({result.group for result in results}) < len(results):
        return None
    numeric = [
        name
        for name in results[0].parameters
        if all(isinstance(result.parameters.get(name), int | float) for result in results)
    ]
    return max(numeric, key=lambda name: len({result.parameters[name] for result in results}), default=None)


def sweeps(results: Sequence[Result], swept: str, sheet: Sheet) -> Iterator[Drawing]:
    """Draw each measure against the swept parameter, with a curve for each setting of the other parameters."""
    in_order = sorted(results, key=lambda result: result.parameters[swept])
    curves = grouped((_other_parameters(result, swept), result) for result in in_order)
    by_label = grouped((measure.label, measure) for measure in measures_of(results) if measure.contrast != "gap")
    takes_whole_numbers = all(float(result.parameters[swept]).is_integer() for result in results)

    for label, (first, *_) in list(by_label.items())[:MOST_CHARTS]:
        axes = sheet.chart(short(first.title), 3, xlabel=short(swept), ylabel=axis_label(first))
        for setting, of_setting in curves.items():
            numbers = numbers_of(
                (result.parameters[swept], measure)
                for result in of_setting
                for measure in result.measures
                if measure.label == label
            )
            line_in_band(axes, numbers, "o-", markersize=4, label=short(setting) if len(curves) > 1 else None)
        gates = [gate for result in results for gate in result.gates if gate.measure == label]
        for text, limit in sorted({(gate.gate, gate.limit) for gate in gates if gate.limit is not None}):
            axes.axhline(limit, label=short(text), **DASHED)
        axes.locator_params("x", integer=takes_whole_numbers)
        legend_inside(axes)
        yield f"The estimate at each setting, with its {level(results[0].measures[0].confidence)} band.", axes


def _other_parameters(result: Result, swept: str) -> str:
    return ", ".join(f"{name}={format_value(value)}" for name, value in result.parameters.items() if name != swept)


def by_name(all_measures: Sequence[Measure], command: str, sheet: Sheet) -> Iterator[Drawing]:
    """Draw a forest plot of the measures of each name. A hitting time's moments, unlike in scale, get one each."""
    groups = grouped(
        (each.headline or (each.label if command == "hitting" else each.name), each) for each in all_measures
    )
    for name, measures in list(groups.items())[:MOST_CHARTS]:
        if command == "states":
            rows: Rows = [(f"state {measure.at}", Estimate(measure.tavc, measure.tavc_ci)) for measure in measures]
            name = f"TAVC of {name}"
        else:
            rows = [(measure.headline or measure.label, measure) for measure in measures]
        yield _forest_figure(sheet, rows, name, measures[0].confidence)


def curve(measures: list[Measure], command: str, reward: str | None, sheet: Sheet) -> Drawing:
    """Draw a value function over the states, or a spectrum over the frequencies, with its band."""
    of_reward = f" of {short(reward)}" if reward else ""
    axes = sheet.chart(command.capitalize() + of_reward, 3)
    try:
        places = [float(measure.at or 0) for measure in measures]
    except ValueError:  # states that are labels
        places = list(range(len(measures)))
        axes.set_xticks(places, [short(measure.at) for measure in measures])
    numbers = numbers_of(zip(places, measures, strict=True))[:, np.argsort(places)]
    in_order, estimates, lows, highs = numbers
    axes.vlines(in_order, lows, highs, color=BLUE, alpha=0.4)
    line_in_band(axes, numbers, "o-", color=BLUE, markersize=4)
    if command == "value":
        axes.set(xlabel="state", ylabel=f"value{of_reward}")
    else:
        axes.set(xlabel="frequency ω (radians per time unit)", ylabel=f"2πf(ω){of_reward}")
        for axis, scale, values in ((axes.xaxis, axes.set_xscale, in_order), (axes.yaxis, axes.set_yscale, estimates)):
            finite = values[np.isfinite(values)]
            if len(finite) and 0 < _LOG_AXIS_RANGE * finite.min() < finite.max():
                scale("log")
                plain_log_labels(axis)
    return f"The estimate with its pointwise {level(measures[0].confidence)} band.", axes
