"""What a report says and in which order, as blocks that the terminal, Markdown and HTML then draw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from regencli.errors import counted, listed
from regencli.reports import words
from regencli.reports.advice import run_length_advice
from regencli.reports.blocks import (
    FEWEST_POINTS_TO_FOLD,
    Block,
    Heading,
    Paragraph,
    Table,
    gate_paragraphs,
    paragraphs,
    warning_paragraph,
)
from regencli.reports.controls import control_blocks
from regencli.reports.curves import change_rows, note_on_points_not_shown, table_rows
from regencli.reports.gathering import distinct, grouped
from regencli.reports.measure_rows import measure_columns
from regencli.reports.reading import reading_rows
from regencli.reports.sparkline import WARMUP_MARK, sparkline
from regencli.reports.warmup import has_given_cut
from regencli.results import Measure, Result, ResultSet, ResultWarning
from regencli.results.curves import curves_of
from regencli.results.rounding import level, number, share, with_interval

#: When so many measures have the same warning, one message stands for them all. Two are short enough to show.
_FEWEST_WARNINGS_TO_FOLD = 3
_ESTIMATORS_EXPLAINED = (
    "Quote the interval at the top; these are cross-checks. The ratio is total over length. The jackknife and any "
    "named estimates correct its bias on short runs. The TAVC is not the variance of the values: a mean over a length "
    "T has the variance TAVC/T."
)
_STATES_EXPLAINED = (
    "The TAVC is the variance of a mean times the run's length, and Error is its relative standard error. Corr. "
    "is the correlation of neighbouring cycles, which is near 0 at a true return state."
)


def blocks(report: ResultSet, *, for_screen: bool = False) -> Iterator[Block]:
    """Yield the whole report. Several results share one table, unless each is a list of return states.

    With `for_screen`, a long ranking is shortened, unless the report is verbose.
    """
    estimated = [result for result in report.results if result.measures]
    lists_states = report.command == "states" and bool(estimated)
    if report.command == "inspect":
        from regencli.reports import inspection

        for result in report.results:
            yield from inspection.blocks(result)
    elif len(report.results) == 1 or lists_states:
        for result in report.results:
            yield from _in_full(result, report.verbose, lists_states)
    elif report.results:
        from regencli.reports import many

        yield from many.blocks(report.results, verbose=report.verbose, for_screen=for_screen)
        if report.verbose:
            for result in estimated:
                yield Heading(result.title)
                yield from _details(result, verbose=True)
    if report.skipped:
        yield Paragraph(
            f"{counted(len(report.skipped), 'file')} skipped (hidden, not a trace, or regencli's own output)."
        )


def _in_full(result: Result, verbose: bool, lists_states: bool) -> Iterator[Block]:
    """Yield the answer, then what to beware of, then the next step, and last how the answer was found.

    The answer of a comparison begins with its checks.
    """
    against = f" against {result.baseline}" if result.baseline else ""
    yield Heading(result.title + against)
    if result.error is not None:
        yield Paragraph(result.error.message, "error")
        return
    first = result.checks if result.baseline else []
    yield from gate_paragraphs(result, first)
    if lists_states:
        yield from _states(result)
    elif result.measures:
        yield _answer(result, as_changes=bool(result.baseline) and not verbose)
    yield from _warnings(result, verbose)
    yield from gate_paragraphs(result, [gate for gate in result.gates if gate not in first])
    yield from control_blocks([result])
    remarks = words.status([result]), note_on_points_not_shown([result])
    advice = None if lists_states else run_length_advice([result])
    yield from paragraphs([*remarks, *_why_missing(result), advice])
    yield from _details(result, verbose)


def _answer(result: Result, as_changes: bool) -> Table:
    """Lay out the estimates, with a small picture of each measure over the run."""
    rows = []
    for row in change_rows(result) if as_changes else table_rows(result.measures):
        trajectory = None if row.measure is None else result.trajectories.get(row.measure.label)
        rows.append((*row.cells, row.picture or sparkline(trajectory)))

    pictures = "".join(row[-1] for row in rows)
    picture_title = ""
    if WARMUP_MARK in pictures:
        picture_title = f"Warm-up{WARMUP_MARK}the run"
    elif pictures and any(measure.curve for measure in result.measures):
        picture_title = "The curve"
    elif pictures:
        picture_title = "Over the run"
    titles, styles = measure_columns(result.measures[0].confidence, as_changes)
    return Table((*titles, picture_title), rows, styles + "p")


def _why_missing(result: Result) -> list[str]:
    """Give each reason for a missing estimate or interval once, after the measures that it applies to."""
    measures_by_reason = grouped((measure.reason, measure) for measure in result.measures if measure.reason)
    return [f"{_named_briefly(measures)}: {reason}." for reason, measures in measures_by_reason.items()]


def _named_briefly(measures: list[Measure]) -> str:
    """List the measures' labels. Several points of one curve are counted instead."""
    labels = [measure.label for measure in measures if measure.curve is None]
    for points in curves_of(measures).values():
        if len(points) < FEWEST_POINTS_TO_FOLD:
            labels += [point.label for point in points]
        else:
            labels.append(f"{len(points):,} points between {points[0].label} and {points[-1].label}")
    return ", ".join(labels)


def _warnings(result: Result, verbose: bool) -> Iterator[Paragraph]:
    for alike in grouped((warning.code, warning) for warning in result.warnings).values():
        yield from map(warning_paragraph, alike if verbose else _folded(alike))


def _folded(warnings: list[ResultWarning]) -> list[ResultWarning]:
    """Shorten a list of warnings of one code. If many measures have one, the first stands for the others."""
    labels = distinct(warning.measure for warning in warnings if warning.measure is not None)
    if len(labels) < _FEWEST_WARNINGS_TO_FOLD:
        return warnings
    first = next(warning for warning in warnings if warning.measure is not None)
    for_all = replace(first, message=f"{first.message} Likewise for {listed(labels[1:])}; --verbose shows each.")
    return [*(warning for warning in warnings if warning.measure is None), for_all]


def _details(result: Result, verbose: bool) -> Iterator[Block]:
    """Tell how the trace was read, and give the other estimators if `verbose`, or of one mean over cycles."""
    yield Heading("How the trace was read")
    yield Table((), reading_rows(result), "ll")
    yield from paragraphs(result.notes)

    # The CSV has the standard errors of a curve's points.
    detailed = [each for each in result.measures if each.estimators and each.curve is None and not _is_constant(each)]
    if result.is_across_runs:
        yield from _spread_across_runs([measure for measure in detailed if measure.std_error])
        return
    has_cycles = result.method_info is None or result.method_info.marks_cycles
    if detailed and not verbose and (len(detailed) > 1 or not has_cycles):
        yield Paragraph("For each measure's standard error and other estimators, give --verbose.")
        return
    for measure in detailed:
        yield Heading(f"More on {measure.title}")
        yield _estimators(measure, has_cycles)
    horizons = (estimator.horizon for measure in detailed for estimator in measure.estimators.values())
    if horizon := next(filter(None, horizons), None):
        yield Paragraph(f"The Meketon-Heidelberger horizon is {_where(horizon, result)}.")
    if any(measure.tavc for measure in detailed):
        has_controls = any(measure.controls for measure in detailed)
        yield Paragraph(_ESTIMATORS_EXPLAINED + " These estimators and the TAVC are without controls." * has_controls)


def _where(horizon: str | tuple[float, float], result: Result) -> str:
    """Say where a horizon lies, with enough digits to tell which cycle is in progress there."""
    if isinstance(horizon, str):
        return f"{horizon}, as given"
    lengths = " to ".join(distinct(f"{length:.8g}" for length in horizon))
    run = "the run" if result.runs == 1 else "each run"
    start = f"the warm-up of {run}" if has_given_cut(result) else f"the start of {run}"
    return f"{lengths}{'' if result.diagnostics.timed else ' rows'} after {start}"


def _spread_across_runs(measures: list[Measure]) -> Iterator[Block]:
    """Give the standard errors of means over runs. Those have no other estimators, and no variance constant."""
    if not measures:
        return
    rows = [
        (measure.label, f"{measure.runs or 0:,}", number(measure.std_error, measure.std_error)) for measure in measures
    ]
    yield Heading("More on the means over runs")
    yield Table(("Measure", "Runs with a value", "Standard error"), rows, "lrr")


def _is_constant(measure: Measure) -> bool:
    return measure.ci is None and measure.tavc == 0


def _estimators(measure: Measure, has_cycles: bool) -> Table:
    """Lay out a measure's other estimators. Those that need cycles are left out where the method has none."""
    rows: list[tuple[str, ...]] = []
    for key, estimator in measure.estimators.items():
        applies = has_cycles or estimator.estimate is not None
        if not applies or key not in words.ESTIMATOR_NAMES:
            continue
        estimate, interval = with_interval(estimator.estimate, estimator.ci, measure.std_error)
        if key == "time_average" and measure.warmup:
            rows.append(("With the warm-up left in", estimate, ""))
            continue
        if estimator.ci is None:
            interval = ""
        rows.append((words.ESTIMATOR_NAMES[key], estimate, estimator.reason or interval))
    if measure.tavc is not None:
        name = "Standard error, with controls" if measure.is_controlled else "Standard error"
        rows.append((name, number(measure.std_error, measure.std_error), ""))
        rows.append(("Variance constant (TAVC)", *with_interval(measure.tavc, measure.tavc_ci)))
    kind = "Textbook " if "ratio" in measure.estimators else ""
    return Table(("", "Estimate", f"{kind}{level(measure.confidence)} interval"), rows, "lrl")


def _states(result: Result) -> Iterator[Block]:
    """Yield a table of the candidate return states for each reward."""
    for name, rows in grouped((measure.name, _state_row(measure)) for measure in result.measures).items():
        yield Paragraph(f"Return states for {name}, the most precise TAVC first:")
        yield Table(("State", "Entries", "Mean cycle", "TAVC", "Error", "Corr.", "Flags"), rows, "lrrbrrl")
    yield Paragraph(_STATES_EXPLAINED)


def _state_row(measure: Measure) -> tuple[str, ...]:
    tavc, _ = with_interval(measure.tavc, measure.tavc_ci)
    relative_error = measure.extras["tavc_relative_error"]
    return (
        str(measure.at),
        f"{measure.extras['entries']:,}",
        f"{measure.extras['mean_cycle_length']:.3g}",
        tavc,
        "-" if relative_error is None else share(relative_error, 1),
        f"{measure.extras['dependence']:+.2f}",
        ", ".join(measure.extras["flags"]),
    )
