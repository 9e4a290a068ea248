"""Many results as one table: a sweep has a row per setting, and a ranking says who may be the best."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import takewhile

from regencli.columns.values import format_value
from regencli.reports import words
from regencli.reports.advice import run_length_advice
from regencli.reports.blocks import Block, Heading, Paragraph, Table, gate_paragraphs
from regencli.reports.controls import gain_sentences
from regencli.reports.curves import note_on_points_not_shown, table_rows
from regencli.reports.measure_rows import MeasureRow
from regencli.reports.ranking import short_table
from regencli.reports.warmup import automatic_warmup, given_warmup
from regencli.results import Result, ResultWarning, worst_outcome
from regencli.results.rounding import level

#: No list of gates, notes or names below the table is longer than this, so that it fits on a screen.
MAX_LISTED = 20
#: A ranking whose table would be longer than this gets one row for each system, to leave room for the verdict.
_MOST_ROWS_OF_FULL_RANKING = 24
#: Below such a table, no list of gates or notes is longer than this. With 25 systems, all then takes about 40 lines.
_MAX_LISTED_IF_SHORT = 2
#: The one row of a result that has no measures.
_EMPTY_ROW = MeasureRow(label="", estimate="-", interval="", precision="", description="")

#: Each result with its short title.
Titled = Sequence[tuple[str, Result]]


def short_titles(results: Sequence[Result]) -> tuple[list[str], str]:
    """Return the results' titles without the folder or the source that they share, and that shared part."""
    if all(result.source == results[0].source and result.group for result in results):
        return [result.setting for result in results], results[0].source
    folders = [result.source.split(os.sep)[:-1] for result in results]
    shared_levels = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
    shared = "".join(names[0] + os.sep for names in shared_levels)
    return [result.title.removeprefix(shared) for result in results], shared


def blocks(results: Sequence[Result], *, may_shorten: bool = False) -> Iterator[Block]:
    """Yield the table, and below it the verdict, the errors, the gates, the warnings and the next steps.

    With `may_shorten`, a long ranking shows only what decides it.
    """
    titles, shared = short_titles(results)
    titled = list(zip(titles, results, strict=True))
    table = _table(results)
    is_short = may_shorten and _is_ranking(results) and len(table.rows) > _MOST_ROWS_OF_FULL_RANKING
    most_listed = _MAX_LISTED_IF_SHORT if is_short else MAX_LISTED
    yield _heading(results, shared)
    yield short_table(titled) if is_short else table
    if _is_ranking(results):
        yield from _verdict(titled, most_listed)
    for title, result in titled:
        if result.error is not None:
            yield Paragraph(f"{title}: {result.error.message}", "error")
    yield from _gates_not_passed(titled, most_listed)
    yield from _warnings(titled)

    # One line is enough, and an interruption matters more than a stop.
    for result in sorted(results, key=lambda result: not result.interrupted):
        status = words.status(result)
        if status is not None:
            yield Paragraph(status)
            break
    estimated = [result for result in results if result.measures]
    for remark in (*_closing_remarks(estimated), *_notes(estimated, most_listed)):
        yield Paragraph(remark)
    if is_short:
        yield Paragraph("For every measure and more notes, give --verbose.")


def _is_ranking(results: Sequence[Result]) -> bool:
    return any(result.contender is not None for result in results)


def _heading(results: Sequence[Result], shared: str) -> Heading:
    text = f"{len(results):,} results"
    if shared:
        text += f" in {shared}"
    baselines = [result.baseline for result in results if result.baseline]
    if baselines:
        text += f" against {baselines[0]}"
    return Heading(text)


def _table(results: Sequence[Result]) -> Table:
    """Lay out the columns that say which result a row belongs to, then its measures, and last the remarks."""
    parameters = list(dict.fromkeys(name for result in results for name in result.parameters))
    sources, _ = short_titles([Result(result.source) for result in results])
    shows_sources = len(set(sources)) > 1 or not parameters

    rows: list[tuple[str, ...]] = []
    for source, result in zip(sources, results, strict=True):
        identity = [format_value(result.parameters.get(name, "")) for name in parameters]
        if shows_sources:
            group_has_no_column = result.group and not result.parameters
            identity.insert(0, f"{source} [{result.group}]" if group_has_no_column else source)
        for cells in _rows_of_result(result):
            rows.append((*identity, *cells))
            identity = [""] * len(identity)

    identity_header = list(parameters)
    if shows_sources:
        identity_header.insert(0, "Trace")
    confidence = next((measure.confidence for result in results for measure in result.measures), 0.95)
    header = (*identity_header, "Measure", "Estimate", f"{level(confidence)} interval", "", "", "", "")
    return Table(header, rows, "l" * len(identity_header) + "lblrllp")


def _rows_of_result(result: Result) -> list[tuple[str, ...]]:
    """Return a result's rows, each with its remarks. Those about the whole result stand on its first row."""
    # An exact measure is a parameter that serves as a ranking's objective, and it has a column already.
    estimated = [measure for measure in result.measures if measure.interval != "exact"]
    rows = list(table_rows(estimated)) or [_EMPTY_ROW]
    remarks: list[list[str]] = [[] for _ in rows]
    remarks[0] += words.standing(result)
    for warning in result.warnings:
        remarks[_row_of_warning(warning, rows)].append(warning.code)
    return [
        (*row.cells, ", ".join(dict.fromkeys(texts)), row.picture) for row, texts in zip(rows, remarks, strict=True)
    ]


def _row_of_warning(warning: ResultWarning, rows: Sequence[MeasureRow]) -> int:
    """Find the row of the measure that a warning is about, or of its first contrast. Failing that, take the first."""
    if warning.measure is not None:
        for index, row in enumerate(rows):
            if row.measure is not None and warning.measure in (row.measure.label, row.measure.subject):
                return index
    return 0


def _verdict(titled: Titled, most_listed: int) -> Iterator[Paragraph]:
    """Say which systems of a ranking may be the best."""
    contenders = [(title, result) for title, result in titled if result.contender]
    names = "; ".join(title for title, _ in contenders[:most_listed])
    if len(contenders) > most_listed:
        names += f" and {len(contenders) - most_listed:,} more"
    constraints = [gate for _, result in contenders for gate in result.gates if gate.kind == "check"]
    if not contenders:
        yield Paragraph("No system meets the constraints.", "fail")
    elif any(result.error for _, result in titled):
        yield Paragraph(f"Among the systems without an error, the best may be {names}.")
    elif len(contenders) == 1 and worst_outcome(constraints) != "undecided":
        yield Paragraph(f"The best is {names}.")
    else:
        yield Paragraph(f"{len(contenders):,} may be the best: {names}. Any others are ruled out.")

    measures = [measure for _, result in titled for measure in result.measures]
    if any(measure.contrast == "gap" and measure.interval != "exact" for measure in measures):
        yield Paragraph("A gap is a system's difference from the best of the others.")


def _gates_not_passed(titled: Titled, most_listed: int) -> Iterator[Paragraph]:
    """Explain the gates that failed or are undecided, except those of systems that are ruled out."""
    not_passed: list[Paragraph] = []
    for title, result in titled:
        if result.contender is not False:
            not_passed += [gate for gate in gate_paragraphs(result, f"{title}: ") if gate.tag != "pass"]
    yield from not_passed[:most_listed]
    if len(not_passed) > most_listed:
        yield Paragraph(f"{len(not_passed) - most_listed:,} more gates did not pass; --format json lists them all.")


def _warnings(titled: Titled) -> Iterator[Paragraph]:
    """Give the first warning of each code in full, and count the other results that have one like it."""
    messages_by_code: dict[str, dict[str, str]] = {}
    for title, result in titled:
        for warning in result.warnings:
            messages_by_code.setdefault(warning.code, {}).setdefault(title, warning.message)
    for code, message_by_title in messages_by_code.items():
        title, message = next(iter(message_by_title.items()))
        others = f" and {len(message_by_title) - 1:,} more" if len(message_by_title) > 1 else ""
        yield Paragraph(f"{code} in {title}{others}: {message}", "warning")


def _closing_remarks(results: Sequence[Result]) -> Iterator[str]:
    """Say how much more to simulate, what was cut as warm-up, and whether the traces might be pooled."""
    if points_not_shown := note_on_points_not_shown(results):
        yield points_not_shown
    gains = gain_sentences(results)
    if gains:
        yield gains
    advice = None if _is_ranking(results) else run_length_advice(results)
    if advice:
        yield f"The least precise result: {advice[0].lower()}{advice[1:]}"
    given = given_warmup(results)
    if given:
        yield f"The start of each run was cut {given}, as asked."
    automatic = automatic_warmup(results)
    if automatic:
        yield f"{'Further warm-ups' if given else 'Warm-ups'} of {automatic} were cut."
    if _may_be_runs_of_one_model(results):
        yield "If these are runs of one model, give --pool for one result."


def _may_be_runs_of_one_model(results: Sequence[Result]) -> bool:
    if len(results) < 2 or _is_ranking(results):
        return False
    if any(result.baseline or result.group or result.runs != 1 for result in results):
        return False
    sets_of_labels = {tuple(measure.label for measure in result.measures) for result in results}
    return len(sets_of_labels) == 1


def _notes(results: Sequence[Result], most_listed: int) -> list[str]:
    """Pick the notes that hold for every result, and those that bear on a decision."""
    key_notes = {note for result in results for note in result.key_notes}
    notes = dict.fromkeys(note for result in results for note in result.notes)
    shown = [note for note in notes if note in key_notes or all(note in result.notes for result in results)]
    return shown[:most_listed]
