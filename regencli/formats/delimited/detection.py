"""Work out, once and from the first lines, how a delimited text file is laid out."""

from __future__ import annotations

import re
from typing import NamedTuple

from regencli.errors import InputError, UsageError, quoted
from regencli.formats.cells import classify, kind_of, shape_of
from regencli.formats.delimited.candidate import Candidate, is_value
from regencli.formats.delimited.dialect import (
    BRACKETS,
    MAX_COLUMNS,
    NO_SEPARATOR,
    NOT_A_TABLE,
    SEPARATOR_NAMES,
    SPACES,
    Dialect,
)
from regencli.formats.delimited.heading import Heading, find_heading
from regencli.formats.delimited.sample import (
    JUDGED_LINES,
    Line,
    first_raw_lines,
    prepared_lines,
    without_repeated_heading,
)
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.formats.reader import no_rows
from regencli.formats.streams import decoded

#: A separator is plausible only if most lines have the same number of fields.
PLAUSIBLE_REGULARITY = 0.5
#: It must also leave cells this clean. A table of words scores 0.5, and one of uncut lines scores 0.
PLAUSIBLE_CLEANNESS = 0.3
#: A separator that gives nearly every line the same width gets a bonus, which outweighs a few more words in its cells.
HIGH_REGULARITY = 0.9
HIGH_REGULARITY_BONUS = 0.2
#: Cleanness is judged on so many rows, cells of a row and characters of a cell, which keeps huge lines quick.
SCORED_ROWS = 4
SCORED_CELLS = 200
SCORED_CHARACTERS = 200
#: Tuples are looked for in so many characters of a line, for the same reason.
BRACKET_SEARCH_CHARACTERS = 1000
#: Words that make a line look like a header rather than a title. They say nothing about what a column is.
_KNOWN_NAMES = {"time", "t", "timestamp", "clock", "step", "[step]", "state", "reward"}
_KNOWN_NAMES |= {"replication", "rep", "run", "run_id", "runid", "[run number]"}


def detect(start: bytes, options: FormatOptions, expected_names: tuple[str, ...]) -> Dialect:
    """Return the dialect of a file, given whole lines from its top and the column names that the user asked for."""
    raw_lines = first_raw_lines(start, options.skip or 0)
    lines = prepared_lines(raw_lines, options.skip or 0)
    separator = _given_separator(options.sep)
    # Excel's convention is a first line such as "sep=;".
    declaration = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].text, re.IGNORECASE) if lines else None
    if declaration:
        separator = separator or _given_separator(declaration[1])
        lines = lines[1:]
    if all(line.is_comment for line in lines):
        raise no_rows()
    lines = without_repeated_heading(lines)
    known_names = _KNOWN_NAMES | {folded(name) for name in expected_names if classify(name.strip()) == "text"}
    table = max(_candidates(lines, separator, known_names), key=_merit)
    if table.separator == NO_SEPARATOR and not separator and options.decimal is None:
        _refuse_ambiguous_commas(table)
    heading = find_heading(table)
    if options.no_header:
        heading = Heading(None, lines.index(table.uncommented[0]), heading.units)
    return _dialect_of(table, heading, raw_lines)


def _given_separator(text: str | None) -> str | None:
    """Return the character that a value of `--sep` stands for."""
    if text is None:
        return None
    by_name = {name: separator for separator, name in SEPARATOR_NAMES.items()} | {r"\t": "\t"}
    separator = by_name.get(text, text)
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise UsageError(
            f"--sep needs one character, or one of {', '.join(SEPARATOR_NAMES.values())}; not {quoted(text)}."
        )
    return separator


def _candidates(lines: list[Line], given_separator: str | None, known_names: set[str]) -> list[Candidate]:
    """Cut the sample at each possible separator. If it holds brackets, also try keeping their contents together."""
    separators = [given_separator] if given_separator else list(SEPARATOR_NAMES)
    has_brackets = any(re.search(BRACKETS, line.text[:BRACKET_SEARCH_CHARACTERS]) for line in lines[-JUDGED_LINES:])
    tables = [
        Candidate(lines, separator, known_names, brackets=brackets)
        for brackets in ((False, True) if has_brackets else (False,))
        for separator in separators
    ]
    if given_separator:
        return tables
    return [table for table in tables if table.width > 1 or table.separator == NO_SEPARATOR]


class _Merit(NamedTuple):
    """How well a candidate explains the sample. Candidates are compared on these fields, in this order."""

    is_plausible: bool
    has_known_name: bool
    header_fits: bool
    score: float


def _merit(table: Candidate) -> _Merit:
    cells = [cell for row in table.sure_rows[-SCORED_ROWS:] for cell in row[:SCORED_CELLS] if cell]
    # A separator that is left within a cell suggests that the line was cut at the wrong one.
    other_separators = r"[,;\t|]" if table.separator in (SPACES, NO_SEPARATOR) else r"[;\t|]"
    cleanness = sum(_cleanness(cell, other_separators) for cell in cells) / max(len(cells), 1)
    is_plausible = table.regularity > PLAUSIBLE_REGULARITY and cleanness > PLAUSIBLE_CLEANNESS
    score = round(cleanness, 2)
    if table.regularity > HIGH_REGULARITY:
        score += HIGH_REGULARITY_BONUS

    names = find_heading(table).names if is_plausible else None
    if not names:
        return _Merit(is_plausible, has_known_name=False, header_fits=False, score=score)
    is_prose = table.separator == NO_SEPARATOR and not table.value_columns and " " in cells[0]
    header_fits = table.fits(names) and not re.search(other_separators, names[0]) and not is_prose
    may_be_title = table.separator == SPACES and not header_fits  # A title may have "time" among its words.
    has_known_name = table.has_known_name(names) and not may_be_title
    return _Merit(is_plausible, has_known_name, header_fits, score)


def _cleanness(cell: str, other_separators: str) -> float:
    """Score a cell: 1 for a number or date-time, 0 if it still holds a separator, and 0.5 for other text."""
    if is_value(cell):
        return 1
    outside_brackets = re.sub(BRACKETS, "", cell[:SCORED_CHARACTERS])
    return 0 if re.search(other_separators, outside_brackets) else 0.5


def _refuse_ambiguous_commas(table: Candidate) -> None:
    """Refuse a single column whose rows are all like "1,5", since each may be one number or two."""
    rows = table.judged_rows[1:]
    if rows and all(re.fullmatch(r"-?\d+,\d+", row[0]) for row in rows):
        raise InputError(
            f"line {table.uncommented[-1].number + 1}: {quoted(rows[-1][0])} may be one number or two, and the "
            "line above the rows has one name. Give --decimal , for one column, or --sep , for two."
        )


def _dialect_of(table: Candidate, heading: Heading, raw_lines: list[bytes]) -> Dialect:
    """Describe the chosen candidate as a dialect, or refuse it if it has no rows."""
    names = heading.names
    width = max(table.width, len(names or ()))
    if width > MAX_COLUMNS:
        raise InputError(f"line 1: there are more than {MAX_COLUMNS:,} columns. A trace has one row per event.")
    if names is not None and not table.fits(names):
        width = len(names)

    data_lines = table.lines[heading.first_row :]
    rows = [table.cells(line.text) for line in data_lines if not line.is_comment]
    rows = [row for row in rows if row != names]
    if not rows and not table.has_known_name(names or []):
        raise InputError(NOT_A_TABLE, "not-a-trace")
    if not rows:
        raise InputError("there is a header but no rows. Check that the simulator wrote its output.", "empty")
    rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    columns = [list(map(shape_of, column)) for column in zip(*rows, strict=True)]
    if names is None and width > 1 and kind_of(columns[-1]) == "text" and not any(columns[-1]):
        columns.pop()  # The empty last column is only a trailing separator.

    skip = data_lines[0].number
    preamble = raw_lines[:skip]
    if table.value_columns:  # Later copies of the preamble are dropped, so it must hold nothing that could be a row.
        preamble = [line for line in preamble if not table.is_row(table.cells(decoded(line)))]
    return Dialect(
        separator=table.separator,
        brackets=table.brackets,
        names=names,
        width=width,
        skip=skip,
        preamble=preamble,
        columns=columns,
        hash_labels=any(row[0].startswith("#") for row in rows),
        sampled_lines=len(raw_lines) - skip,
        units=heading.units,
    )
