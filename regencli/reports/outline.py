"""A report as a list of headings, tables and paragraphs, which the terminal, Markdown and HTML each draw their way."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from regencli.reports import words
from regencli.reports.words import plain
from regencli.results import Measure, Result, ResultSet

MAX_LISTED = 20  # gates that did not pass, under a table of many results; the table marks them all


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: Leads the text, and sets its colour: warning, error, pass, fail or undecided.
    tag: str = ""


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...] | None
    rows: list[tuple[str, ...]]
    #: One letter per column: l for text, r for a number, b for the number that matters most.
    styles: str


Block = Heading | Paragraph | Table


def blocks(report: ResultSet) -> Iterator[Block]:
    if len(report.results) > 1 and report.command != "states":
        yield from _compact(report)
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
    yield from _gates(result, "")
    yield from (Paragraph(plain(f"{warning.code}: {warning.message}"), "warning") for warning in result.warnings)
    yield Heading("How the trace was read")
    yield Table(None, list(words.reading_rows(result)), "ll")
    yield from (Paragraph(plain(note)) for note in result.notes)
    for measure in result.measures:
        yield from _estimators(measure)


def _gates(result: Result, prefix: str) -> Iterator[Paragraph]:
    for gate in result.gates:
        subject = f" for {gate.measure}" if gate.measure and not gate.gate.startswith(gate.measure) else ""
        yield Paragraph(plain(f"{prefix}{gate.gate}{subject}: {gate.message}."), gate.outcome)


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


def _compact(report: ResultSet) -> Iterator[Block]:
    results = report.results
    baseline = next((f" against {result.baseline}" for result in results if result.baseline), "")
    titles, folder = short_titles(results)
    yield Heading(plain(f"{len(results):,} results" + (f" in {folder}" if folder else "") + baseline))
    rows: list[tuple[str, ...]] = []
    for title, result in zip(titles, results, strict=True):
        measures = [
            (*row[:3], words.weighting(each)) for each in result.measures for row in words.measure_rows(each)
        ] or [("", "-", "", "")]
        remarks = "error" if result.error else words.remarks(result)
        rows.append((plain(title), *measures[0], "" if result.error else f"{result.cycles:,}", remarks))
        rows += [("", *row, "", "") for row in measures[1:]]
    confidence = next((measure.confidence for result in results for measure in result.measures), 0.95)
    yield Table(
        ("Trace", "Measure", "Estimate", f"{words.level(confidence)} interval", "", "Cycles", ""), rows, "llbllrl"
    )
    titled = list(zip(titles, results, strict=True))
    yield from (
        Paragraph(plain(f"{title}: {result.error.message}"), "error") for title, result in titled if result.error
    )
    open_gates = [gate for title, result in titled for gate in _gates(result, f"{title}: ") if gate.tag != "pass"]
    yield from open_gates[:MAX_LISTED]
    if len(open_gates) > MAX_LISTED:
        yield Paragraph(f"{len(open_gates) - MAX_LISTED:,} more gates did not pass; --format json lists them all.")
    by_code: dict[str, dict[str, str]] = {}
    for title, result in titled:
        for warning in result.warnings:
            by_code.setdefault(warning.code, {}).setdefault(title, warning.message)
    for code, messages in by_code.items():
        title, message = next(iter(messages.items()))
        others = f" and {len(messages) - 1:,} more" if len(messages) > 1 else ""
        yield Paragraph(plain(f"{code} in {title}{others}: {message}"), "warning")
    if advice := words.advice(tuple(measure for result in results for measure in result.measures)):
        yield Paragraph(f"The least precise result: {advice[0].lower()}{advice[1:]}")
    shared = set.intersection(*(set(result.notes) for result in results if not result.error), set(results[-1].notes))
    yield from (Paragraph(plain(note)) for note in results[-1].notes if note in shared)


def short_titles(results: tuple[Result, ...]) -> tuple[list[str], str]:
    """The results' titles without the folder that they share, and that folder."""
    paths = [result.source.split(os.sep)[:-1] for result in results]
    shared = takewhile(lambda names: len(set(names)) == 1, zip(*paths, strict=False))
    folder = "".join(names[0] + os.sep for names in shared)
    return [result.title.removeprefix(folder) for result in results], folder
