"""A report as a list of blocks."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.errors import listed, quoted
from regencli.reports import many, words
from regencli.reports.blocks import Block, Heading, Paragraph, Table, gate_paragraphs
from regencli.reports.sparkline import sparkline
from regencli.reports.words import plain
from regencli.results import Measure, Result, ResultSet

_TERMS = (
    "Quote the interval at the top; these are cross-checks. The ratio is total over length. The jackknife and any "
    "named estimates correct its bias on short runs. A mean over a length T has the variance TAVC/T."
)


def blocks(report: ResultSet) -> Iterator[Block]:
    if len(report.results) > 1 and not any(map(_lists_states, report.results)):
        yield from many.blocks(report.results)
        for result in (each for each in report.results if report.verbose and each.measures):
            yield Heading(plain(result.title))
            yield from _details(result, verbose=True)
    else:
        for result in report.results:
            yield from _in_full(result, report.verbose)
    if report.skipped:
        yield Paragraph(words.skipped_note(len(report.skipped)))


def _lists_states(result: Result) -> bool:
    return any("entries" in measure.extras and "flags" in measure.extras for measure in result.measures)


def _in_full(result: Result, verbose: bool) -> Iterator[Block]:
    """The answer, then what to beware of, then the next step, and last how it was found."""
    yield Heading(plain(result.title + (f" against {result.baseline}" if result.baseline else "")))
    if result.error is not None:
        yield Paragraph(plain(result.error.message), "error")
        return
    if _lists_states(result):
        yield from _states(result)
    elif result.measures:
        yield _answer(result)
    yield from _warnings(result, verbose)
    yield from gate_paragraphs(result, "")
    reasons = [
        f"{', '.join(plain(measure.label) for measure in result.measures if measure.reason == reason)}: {reason}."
        for reason in dict.fromkeys(measure.reason for measure in result.measures if measure.reason)
    ]
    advice = None if _lists_states(result) else words.advice([result])
    yield from (Paragraph(text) for text in (words.status(result), *reasons, advice) if text)
    yield from _details(result, verbose)


def _answer(result: Result) -> Table:
    rows = [
        (*row, "" if at else sparkline(result.trajectories.get(measure.label)))
        for measure in result.measures
        for at, row in enumerate(words.described_rows(measure))
    ]
    pictures = "".join(row[-1] for row in rows)
    title = "Warm-up│the run" if "│" in pictures else "Over the run" * bool(pictures)
    return Table(
        ("Measure", "Estimate", f"{words.level(result.measures[0].confidence)} interval", "", "", title),
        list(rows),
        "lblrlp",
    )


def _warnings(result: Result, verbose: bool) -> Iterator[Paragraph]:
    """Of three or more that say the same of several measures, the first stands for all."""
    for code in dict.fromkeys(warning.code for warning in result.warnings):
        messages = [warning.message for warning in result.warnings if warning.code == code]
        others = [own.label for own in result.measures if any(quoted(own.label) in each for each in messages[1:])]
        if len(others) >= len(messages) - 1 > 1 and not verbose:
            messages = [f"{messages[0]} Likewise for {listed(others, 12)}; --verbose shows each."]
        yield from (Paragraph(plain(f"{code}: {message}"), "warning") for message in messages)


def _details(result: Result, verbose: bool) -> Iterator[Block]:
    yield Heading("How the trace was read")
    yield Table(None, list(words.reading_rows(result)), "ll")
    yield from (Paragraph(plain(note)) for note in result.notes)
    detailed = [each for each in result.measures if each.estimators and not (each.ci is None and each.tavc == 0)]
    if len(detailed) > 1 and not verbose:
        yield Paragraph("For each measure's variance and bias-corrected estimates, give --verbose.")
        return
    for measure in detailed:
        yield from _estimators(measure)
    if any(measure.tavc for measure in detailed):
        yield Paragraph(_TERMS)


def _estimators(measure: Measure) -> Iterator[Block]:
    yield Heading(f"More on {plain(measure.label)}")
    rows: list[tuple[str, ...]] = []
    for key, found in measure.estimators.items():
        if found.reason == "it needs regenerative cycles" or key not in words.ESTIMATOR_NAMES:
            continue
        estimate, ci = words.with_interval(found.estimate, found.ci, measure.std_error)
        if key == "time_average" and measure.warmup:
            rows.append(("With the warm-up left in", estimate, ""))
            continue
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
    yield Paragraph(
        "The TAVC is the variance of a mean times the run's length, and Error is its relative standard error. Corr. "
        "is the correlation of neighbouring cycles, which is near 0 at a true return state."
    )
