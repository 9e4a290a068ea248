"""Charts of one trace: each measure over the run, its distribution, and the cycles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from regencli.columns.arrow import Array
from regencli.reports.plots.intervals import forest
from regencli.reports.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Drawing,
    Sheet,
    axis_label,
    line_in_band,
    plain_log_labels,
    short,
)
from regencli.reports.words import ESTIMATOR_NAMES
from regencli.results import Measure, Result
from regencli.results.charts import Charts, RewardCharts
from regencli.results.rounding import level

#: The page draws no more measures than this, so that its size stays bounded.
MOST_MEASURES = 24


def of_measures(result: Result) -> Iterator[Drawing]:
    """Draw each measure over the run, beside its distribution."""
    measures = [measure for measure in result.measures if measure.label in result.trajectories]
    for measure in measures[:MOST_MEASURES]:
        if has_course(result, measure):
            yield over_the_run(result, measure, Sheet())
        if distribution := result.trajectories[measure.label].distribution:
            yield _distribution(measure, *distribution)


def _distribution(measure: Measure, shares: Array, edges: Array, subject: str) -> Drawing:
    axes = Sheet().chart(f"{short(measure.label)}: {subject}", 2.5, xlabel=short(measure.unit or ""), ylabel="share")
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.75)
    axes.axvline(measure.estimate, color=ORANGE, label="estimate of the mean")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    Sheet().legend_below(axes)
    return "", axes


def has_course(result: Result, measure: Measure) -> bool:
    """Whether the measure is known over more than one slice of the run."""
    return measure.label in result.trajectories and result.trajectories[measure.label].levels.shape[1] > 1


def over_the_run(result: Result, measure: Measure, sheet: Sheet) -> Drawing:
    """Draw a measure's means over slices of the run, and its estimate inside its interval."""
    trajectory = result.trajectories[measure.label]
    unit = "time since the run's start" if result.reading and result.reading["time"] else "rows"
    title = f"{short(measure.title)} over the run"
    axes = sheet.chart(title, 2.5, xlabel=unit, ylabel=axis_label(measure), xlim=(0, trajectory.length))
    all_runs, *single_runs = trajectory.levels
    times = (np.arange(len(all_runs)) + 0.5) * trajectory.length / len(all_runs)
    if trajectory.warmup:
        axes.axvspan(0, trajectory.warmup, color=GREY, alpha=0.2, linewidth=0, label="warm-up")
    label = "each run" if len(single_runs) == result.runs else f"{len(single_runs)} of the runs"
    for run, levels in enumerate(single_runs):
        axes.plot(times, levels, color=GREY, alpha=0.45, linewidth=0.6, label=label if run == 0 else None)
    axes.plot(times, all_runs, color=BLUE, linewidth=1, label="all runs" if single_runs else "local mean")
    axes.axhline(measure.estimate, color=ORANGE, linewidth=1, label="estimate")
    if measure.ci is not None and np.isfinite(measure.ci).all():
        axes.axhspan(*measure.ci, color=ORANGE, alpha=0.3, linewidth=0, label=f"{level(measure.confidence)} interval")
    sheet.legend_below(axes)
    return "", axes


def of_cycles(result: Result, charts: Charts) -> Iterator[Drawing]:
    """Draw where the cycles start, how long they are, and how each measure's estimate rests on them."""
    unit = "time" if result.weighting == "time" else "rows"
    yield _start_of_trace(charts, unit)
    yield _cycle_lengths(charts, unit)
    for measure in result.measures:
        if measure.label in charts.rewards:
            yield _convergence(measure, charts.rewards[measure.label], unit)
            yield _variance_shares(measure, charts.rewards[measure.label], charts.cycles_per_row)
            yield _estimators(measure)


def _start_of_trace(charts: Charts, unit: str) -> Drawing:
    axes = Sheet().chart("The start of the trace", 2.5, xlabel=unit, ylabel=short(charts.start_name))
    times, values, starts = charts.start
    axes.step(times, values, where="post", color=BLUE, linewidth=0.8)
    if starts.any():
        axes.plot(times[starts > 0], values[starts > 0], "o", color=ORANGE, markersize=3, label="a cycle starts")
    Sheet().legend_below(axes)
    return "Check that cycles start where the model starts afresh.", axes


def _cycle_lengths(charts: Charts, unit: str) -> Drawing:
    axes = Sheet().chart("Cycle lengths", 2.5)
    axes.stairs(charts.length_counts, charts.length_edges, fill=True, color=BLUE)
    axes.set(xlabel=f"length ({unit})", ylabel="cycles", yscale="log", ylim=(0.6, None))
    plain_log_labels(axes.yaxis)
    sampled = " These are the first cycles only." if charts.cycles_per_row > 1 else ""
    return f"A long right tail means that rare cycles matter, and a long run is needed.{sampled}", axes


def _estimators(measure: Measure) -> Drawing:
    axes = Sheet().chart(f"Estimates of {short(measure.label)}")
    others = [(ESTIMATOR_NAMES[key], each) for key, each in measure.estimators.items() if key in ESTIMATOR_NAMES]
    forest(axes, [("Reported", measure), *others], highlight_first=True)
    return "If the estimates are far apart, the run is too short.", axes


def _convergence(measure: Measure, charts: RewardCharts, unit: str) -> Drawing:
    axes = Sheet().chart(f"{short(measure.label)} as the run grows", xlabel=f"{unit} in complete cycles")
    line_in_band(axes, charts.convergence, "-", color=BLUE)
    # The first intervals are so wide that they would flatten the rest, so the later ones set the scale.
    limits = charts.convergence[2:]
    later = limits[:, limits.shape[1] // 8 :]
    later = later[np.isfinite(later)]
    if len(later) and (margin := 0.15 * np.ptp(later)):
        axes.set_ylim(later.min() - margin, later.max() + margin)
    return f"The estimate inside its {level(measure.confidence)} interval.", axes


def _variance_shares(measure: Measure, charts: RewardCharts, cycles_per_row: int) -> Drawing:
    shares = charts.variance_shares
    unit = "cycles" if cycles_per_row == 1 else f"groups of {cycles_per_row:,} cycles"
    title = f"Share of the variance of {short(measure.label)}"
    axes = Sheet().chart(title, xlabel=f"{unit}, the largest first", xlim=(0.4, len(shares) + 0.6))
    axes.bar(np.arange(len(shares)) + 1, shares, color=BLUE)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    total = f"These {len(shares)} {unit} carry {shares.sum():.0%} of the variance."
    return f"{total} If a few of them carry most of the variance, the interval is less reliable.", axes
