"""Charts of one trace: each measure over the run, its distribution, and the cycles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from regencli.reports import words
from regencli.reports.plots.intervals import forest
from regencli.reports.plots.style import BLUE, GREY, ORANGE, Drawing, legend_below, new_figure, plain_log_labels, short
from regencli.results import Estimate, Measure, Result
from regencli.results.charts import Charts, RewardCharts, Trajectory
from regencli.results.rounding import level

#: The page draws no more measures than this, so that its size stays bounded.
MOST_MEASURES = 24


def of_measures(result: Result) -> Iterator[Drawing]:
    """Draw each measure over the run, beside its distribution."""
    unit = "time since the run's start" if result.reading and result.reading["time"] else "rows"
    measures = [measure for measure in result.measures if measure.label in result.trajectories]
    for measure in measures[:MOST_MEASURES]:
        trajectory = result.trajectories[measure.label]
        if trajectory.levels is not None and trajectory.levels.shape[1] > 1:
            yield _over_the_run(measure, trajectory, unit, result.runs)
        if trajectory.distribution is not None:
            yield _distribution(measure, trajectory)


def _distribution(measure: Measure, trajectory: Trajectory) -> Drawing:
    assert trajectory.distribution is not None
    figure, axes = new_figure(2.5)
    shares, edges, subject = trajectory.distribution
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.75)
    axes.axvline(measure.estimate, color=ORANGE, label="estimate of the mean")
    axes.set(title=f"{short(measure.label)}: {subject}", xlabel=short(measure.unit or ""), ylabel="share")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes)
    return "", figure


def _over_the_run(measure: Measure, trajectory: Trajectory, unit: str, runs: int) -> Drawing:
    assert trajectory.levels is not None
    figure, axes = new_figure(2.5)
    all_runs, *single_runs = trajectory.levels
    times = (np.arange(len(all_runs)) + 0.5) * trajectory.length / len(all_runs)
    if trajectory.warmup:
        axes.axvspan(0, trajectory.warmup, color=ORANGE, alpha=0.18, linewidth=0, label="warm-up")
    for run, levels in enumerate(single_runs):
        label = "each run" if len(single_runs) == runs else f"{len(single_runs)} of the runs"
        axes.plot(times, levels, color=GREY, alpha=0.45, linewidth=0.6, label=label if run == 0 else None)
    axes.plot(times, all_runs, color=BLUE, linewidth=1, label="all runs" if single_runs else "local mean")
    axes.axhline(measure.estimate, color=ORANGE, linewidth=1, label="estimate")
    axes.set(
        title=f"{short(measure.label)} over the run",
        xlabel=unit,
        ylabel=short(measure.unit or ""),
        xlim=(0, trajectory.length),
    )
    legend_below(figure, axes)
    return "", figure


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
    figure, axes = new_figure(2.5)
    times, values, starts = charts.start
    axes.step(times, values, where="post", color=BLUE, linewidth=0.8)
    if starts.any():
        axes.plot(times[starts > 0], values[starts > 0], "o", color=ORANGE, markersize=3, label="a cycle starts")
    axes.set(title="The start of the trace", xlabel=unit, ylabel=short(charts.start_name))
    legend_below(figure, axes)
    return "Check that cycles start where the model starts afresh.", figure


def _cycle_lengths(charts: Charts, unit: str) -> Drawing:
    figure, axes = new_figure(2.5)
    axes.stairs(charts.length_counts, charts.length_edges, fill=True, color=BLUE)
    axes.set(title="Cycle lengths", xlabel=f"length ({unit})", ylabel="cycles", yscale="log", ylim=(0.6, None))
    plain_log_labels(axes.yaxis)
    sampled = " These are the first cycles only." if charts.cycles_per_row > 1 else ""
    return f"A long right tail means that rare cycles matter, and a long run is needed.{sampled}", figure


def _estimators(measure: Measure) -> Drawing:
    figure, axes = new_figure()
    rows = [("Reported", Estimate(measure.estimate, measure.ci))]
    for key, estimate in measure.estimators.items():
        if key in words.ESTIMATOR_NAMES:
            rows.append((words.ESTIMATOR_NAMES[key], estimate))
    forest(axes, rows, f"Estimates of {short(measure.label)}", highlight_first=True)
    return "If the estimates are far apart, the run is too short.", figure


def _convergence(measure: Measure, charts: RewardCharts, unit: str) -> Drawing:
    figure, axes = new_figure()
    length, estimate, low, high = charts.convergence
    axes.fill_between(length, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(length, estimate, color=BLUE)
    axes.set(title=f"{short(measure.label)} as the run grows", xlabel=f"{unit} in complete cycles")
    # The first intervals are so wide that they would flatten the rest, so the later ones set the scale.
    later = np.concatenate([part[len(length) // 8 :] for part in (low, high)])
    later = later[np.isfinite(later)]
    if len(later) and np.ptp(later):
        axes.set_ylim(later.min() - 0.15 * np.ptp(later), later.max() + 0.15 * np.ptp(later))
    return f"The estimate inside its {level(measure.confidence)} interval.", figure


def _variance_shares(measure: Measure, charts: RewardCharts, cycles_per_row: int) -> Drawing:
    figure, axes = new_figure()
    unit = "cycles" if cycles_per_row == 1 else f"groups of {cycles_per_row:,} cycles"
    axes.bar(np.arange(len(charts.variance_shares)) + 1, charts.variance_shares, color=BLUE)
    axes.set(title=f"Share of the variance of {short(measure.label)}", xlabel=f"{unit}, the largest first")
    axes.set_xlim(0.4, len(charts.variance_shares) + 0.6)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    total = f"These {len(charts.variance_shares)} {unit} carry {charts.variance_shares.sum():.0%} of the variance."
    return f"{total} If a few of them carry most of the variance, the interval is less reliable.", figure
