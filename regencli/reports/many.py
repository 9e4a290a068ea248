"""Many results as one table: a sweep has a row per setting, and a ranking says who may be the best."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import takewhile

from regencli.columns.values import format_value
from regencli.reports import words
from regencli.reports.advice import run_length_advice
from regencli.reports.blocks import Block, Heading, Paragraph, Table, gate_paragraphs, paragraphs
from regencli.reports.controls import control_blocks
from regencli.reports.curves import change_rows, note_on_points_not_shown, table_rows
from regencli.reports.gathering import distinct, grouped, measures_of
from regencli.reports.measure_rows import MeasureRow, measure_columns
from regencli.reports.ranking import short_table
from regencli.reports.reading import left_out
from regencli.reports.warmup import automatic_warmup, effect_of_warmup, given_warmup
from regencli.results import Result, ResultWarning

#: No list of gates, notes or names below the table is longer than this, so that it fits on a screen.
MAX_LISTED = 20
#: A ranking whose table would be longer than this gets one row for each system, to leave room for the verdict.
_MOST_ROWS_OF_FULL_RANKING = 24
#: Below such a table, no list of gates or notes is longer than this. With 25 systems, all then takes about 40 lines.
_MAX_LISTED_IF_SHORT = 2

#: Each result with its short title.
Titled = Sequence[tuple[str, Result]]


def with_short_titles(results: Sequence[Result]) -> tuple[Titled, str]:
    """Title each result without the folder or the source that they all share, and return that shared part too."""
    if all(result.source == results[0].source and result.group for result in results):
        return [(result.setting, result) for result in results], results[0].source
    folder = _shared_folder(results)
    return [(result.title.removeprefix(folder), result) for result in results], folder


def _shared_folder(results: Sequence[Result]) -> str:
    folders = [result.source.split(os.sep)[:-1] for result in results]
    shared_levels = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
    return "".join(names[0] + os.sep for names in shared_levels)


def blocks(results: Sequence[Result], *, verbose: bool = False, for_screen: bool = False) -> Iterator[Block]:
    """Yield the table, and below it the verdict, the errors, the gates, the warnings and the next steps.

    A comparison's gates come before its table. Unless `verbose`, that has one line for each measure, and a long ranking
    `for_screen` shows only what decides it.
    """
    titled, shared = with_short_titles(results)
    is_comparison = any(result.baseline for result in results)
    table = _table(results, as_changes=is_comparison and not verbose)
    is_short = for_screen and not verbose and _is_ranking(results) and len(table.rows) > _MOST_ROWS_OF_FULL_RANKING
    most_listed = _MAX_LISTED_IF_SHORT if is_short else MAX_LISTED
    yield _heading(results, shared)
    gates = _gates_not_passed(titled, most_listed)
    if is_comparison:
        yield from gates  # That leaves none for the usual place below.
    yield short_table(titled) if is_short else table
    if _is_ranking(results):
        yield from _verdict(titled, most_listed)
    for title, result in titled:
        if result.error is not None:
            yield Paragraph(f"{title}: {result.error.message}", "error")
    yield from gates
    yield from _warnings(titled)
    estimated = [result for result in results if result.measures]
    yield from control_blocks(estimated)
    if omitted := left_out(results):
        yield Paragraph(f"Left out: {omitted}.")
    yield from paragraphs([words.status(results), *_closing_remarks(estimated), *_notes(estimated)[:most_listed]])
    if is_short:
        yield Paragraph("For every measure and more notes, give --verbose.")


def _is_ranking(results: Sequence[Result]) -> bool:
    return any(result.contender is not None for result in results)


def _heading(results: Sequence[Result], shared: str) -> Heading:
    where = f" in {shared}" if shared else ""
    against = next((f" against {result.baseline}" for result in results if result.baseline), "")
    return Heading(f"{len(results):,} results{where}{against}")


def _table(results: Sequence[Result], as_changes: bool) -> Table:
    """Lay out the columns that say which result a row belongs to, then its measures, and last the remarks."""
    parameters = distinct(name for result in results for name in result.parameters)
    shows_sources = len({result.source for result in results}) > 1 or not parameters
    folder = _shared_folder(results)

    rows = []
    for result in results:
        identity = [format_value(result.parameters.get(name, "")) for name in parameters]
        if shows_sources:
            source = result.source.removeprefix(folder)
            group_has_no_column = result.group and not result.parameters
            identity.insert(0, f"{source} [{result.group}]" if group_has_no_column else source)
        for cells in _rows_of_result(result, as_changes):
            rows.append((*identity, *cells))
            identity = [""] * len(identity)

    identity_header = ["Trace", *parameters] if shows_sources else parameters
    confidence = next((measure.confidence for measure in measures_of(results)), 0.95)
    titles, styles = measure_columns(confidence, as_changes)
    return Table((*identity_header, *titles, "", ""), rows, "l" * len(identity_header) + styles + "lp")


def _rows_of_result(result: Result, as_changes: bool) -> Iterator[tuple[str, ...]]:
    """Yield a result's rows, each with its remarks. Those about the whole result stand on its first row."""
    # An exact measure is a parameter that serves as a ranking's objective, and it has a column already.
    estimated = [measure for measure in result.measures if measure.interval != "exact"]
    rows = change_rows(result) if as_changes else list(table_rows(estimated))
    rows = rows or [MeasureRow(label="", estimate="-", sides=("", "") if as_changes else ())]
    warnings_of_row = grouped((_row_of_warning(warning, rows), warning) for warning in result.warnings)
    for index, row in enumerate(rows):
        standing = words.standing(result) if index == 0 else []
        yield *row.cells, words.remarks(standing, warnings_of_row.get(index, [])), row.picture


def _row_of_warning(warning: ResultWarning, rows: Sequence[MeasureRow]) -> int:
    """Find the row of the measure that a warning is about, or of its first contrast. Failing that, take the first."""
    for index, row in enumerate(rows):
        if warning.measure is not None and row.measure and warning.measure in (row.measure.label, row.measure.subject):
            return index
    return 0


def _verdict(titled: Titled, most_listed: int) -> Iterator[Paragraph]:
    """Say which systems of a ranking may be the best."""
    contenders = [(title, result) for title, result in titled if result.contender]
    names = "; ".join(title for title, _ in contenders[:most_listed])
    names += words.and_more(len(contenders) - most_listed)
    if not contenders:
        yield Paragraph("No system meets the constraints.", "fail")
    elif any(result.error for _, result in titled):
        yield Paragraph(f"Among the systems without an error, the best may be {names}.")
    elif len(contenders) == 1 and all(result.outcome_of_checks != "undecided" for _, result in contenders):
        yield Paragraph(f"The best is {names}.")
    else:
        yield Paragraph(f"{len(contenders):,} may be the best: {names}. Any others are ruled out.")

    measures = measures_of(result for _, result in titled)
    if any(measure.contrast == "gap" and measure.interval != "exact" for measure in measures):
        yield Paragraph("A gap is a system's difference from the best of the others.")


def _gates_not_passed(titled: Titled, most_listed: int) -> Iterator[Paragraph]:
    """Explain the gates that failed or are undecided, but of a system that is ruled out only `--strict`."""
    not_passed: list[Paragraph] = []
    for title, result in titled:
        gates = [gate for gate in result.gates if result.contender is not False or gate.kind == "strict"]
        not_passed += (each for each in gate_paragraphs(result, gates, f"{title}: ") if each.tag != "pass")
    yield from not_passed[:most_listed]
    if len(not_passed) > most_listed:
        yield Paragraph(f"{len(not_passed) - most_listed:,} more gates did not pass; --format json lists them all.")


def _warnings(titled: Titled) -> Iterator[Paragraph]:
    """Give the first warning of each code in full, and count the other results that have one like it."""
    coded = ((warning.code, (title, warning.message)) for title, result in titled for warning in result.warnings)
    for code, titled_messages in grouped(coded).items():
        title, message = titled_messages[0]
        others = words.and_more(len({other for other, _ in titled_messages}) - 1)
        yield Paragraph(f"{code} in {title}{others}: {message}", "warning")


def _closing_remarks(results: Sequence[Result]) -> Iterator[str | None]:
    """Say how much more to simulate, what was cut as warm-up, and whether the traces might be pooled."""
    yield note_on_points_not_shown(results)
    if not _is_ranking(results) and (advice := run_length_advice(results)):
        yield f"The least precise result: {advice[0].lower()}{advice[1:]}"
    if given := given_warmup(results):
        yield f"The start of each run was cut {given}, as asked."
    if automatic := automatic_warmup(results):
        yield f"{'Further warm-ups' if given else 'Warm-ups'} of {automatic} were cut.{effect_of_warmup(results)}"
    if _may_be_runs_of_one_model(results):
        yield "If these are runs of one model, give --pool for one result."


def _may_be_runs_of_one_model(results: Sequence[Result]) -> bool:
    if len(results) < 2 or _is_ranking(results):
        return False
    if any(result.baseline or result.group or result.runs != 1 for result in results):
        return False
    sets_of_labels = {tuple(measure.label for measure in result.measures) for result in results}
    return len(sets_of_labels) == 1


def _notes(results: Sequence[Result]) -> list[str]:
    """Pick the notes that hold for every result, and those that bear on a decision."""
    key_notes = {note for result in results for note in result.key_notes}
    notes = distinct(note for result in results for note in result.notes)
    return [note for note in notes if note in key_notes or all(note in result.notes for result in results)]
