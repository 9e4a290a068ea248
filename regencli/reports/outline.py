"""A report as a list of blocks."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.reports import many, words
from regencli.reports.blocks import Block, Heading, Paragraph, Table, gate_paragraphs
from regencli.reports.words import plain
from regencli.results import Measure, Result, ResultSet


def blocks(report: ResultSet) -> Iterator[Block]:
    if len(report.results) > 1 and report.command != "states":
        yield from many.blocks(report.results)
    else:
        for result in report.results:
            yield from _in_full(result, report.command)
    if report.skipped:
        yield Paragraph(words.skipped_note(len(report.skipped)))


def _in_full(result: Result, command: str) -> Iterator[Block]:
    yield Heading(plain(result.title + (f" against {result.baseline}" if result.baseline else "")))
    if result.error is not None:
        yield Paragraph(plain(result.error.message), "error")
        return
    if command == "states":
        yield from _states(result)
    elif result.measures:
        header = ("Measure", "Estimate", f"{words.level(result.measures[0].confidence)} interval", "", "")
        rows = [(*row, words.weighting(measure)) for measure in result.measures for row in words.measure_rows(measure)]
        yield Table(header, list(rows), "lblrl")
    reasons = [
        f"{', '.join(plain(measure.label) for measure in result.measures if measure.reason == reason)}: {reason}."
        for reason in dict.fromkeys(measure.reason for measure in result.measures if measure.reason)
    ]
    advice = None if command == "states" else words.advice(result.measures)
    yield from (Paragraph(text) for text in (words.status(result), *reasons, advice) if text)
    yield from gate_paragraphs(result, "")
    yield from (Paragraph(plain(f"{warning.code}: {warning.message}"), "warning") for warning in result.warnings)
    yield Heading("How the trace was read")
    yield Table(None, list(words.reading_rows(result)), "ll")
    yield from (Paragraph(plain(note)) for note in result.notes)
    for measure in result.measures:
        yield from _estimators(measure)


def _estimators(measure: Measure) -> Iterator[Block]:
    if not measure.estimators or (measure.ci is None and measure.tavc == 0):
        return
    yield Heading(f"More on {plain(measure.label)}")
    rows: list[tuple[str, ...]] = []
    for key, found in measure.estimators.items():
        if found.reason == "it needs regenerative cycles" or key not in words.ESTIMATOR_NAMES:
            continue
        estimate, ci = words.with_interval(found.estimate, found.ci, measure.std_error)
        rows.append((words.ESTIMATOR_NAMES[key], estimate, found.reason or (ci if found.ci else "")))
    if measure.tavc is not None:
        rows.append(("Standard error", words.number(measure.std_error, measure.std_error), ""))
        rows.append(("Variance constant (TAVC)", *words.with_interval(measure.tavc, measure.tavc_ci)))
    kind = "Textbook " if "ratio" in measure.estimators else ""
    yield Table(("", "Estimate", f"{kind}{words.level(measure.confidence)} interval"), rows, "lrl")


def _states(result: Result) -> Iterator[Block]:
    for name in dict.fromkeys(measure.name for measure in result.measures):
        yield Paragraph(f"Return states for {plain(name)}, the most precise TAVC first:")
        rows: list[tuple[str, ...]] = [
            (
                plain(measure.at),
                f"{measure.extras['entries']:,}",
                f"{measure.extras['mean_cycle_length']:.3g}",
                words.with_interval(measure.tavc, measure.tavc_ci)[0],
                "-" if (error := measure.extras["tavc_relative_error"]) is None else words.share(error, 1),
                f"{measure.extras['dependence']:+.2f}",
                ", ".join(measure.extras["flags"]),
            )
            for measure in result.measures
            if measure.name == name
        ]
        yield Table(("State", "Entries", "Mean cycle", "TAVC", "Error", "Corr.", "Flags"), rows, "lrrbrrl")
