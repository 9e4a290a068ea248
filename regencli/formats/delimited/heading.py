"""Find where a table begins: its column names, their units and its first row, below any titles and comments."""

from __future__ import annotations

import re
from dataclasses import field
from itertools import pairwise
from typing import NamedTuple

from regencli.formats.delimited.candidate import Candidate, is_value
from regencli.formats.delimited.dialect import SPACES
from regencli.formats.delimited.names import aligned_readings, declared_names, listed_names
from regencli.formats.delimited.sample import JUDGED_LINES, Line
from regencli.records import frozen

#: A header is looked for within so many lines of the rows, which allows for a long block of comments between them.
HEADER_SEARCH_LINES = 200
#: A cell of more characters than this is a name or a remark, and not a unit.
LONGEST_UNIT = 12
#: A header may be written a second time. A line of labels that comes more often than this is a row.
MOST_HEADER_COPIES = 2

#: A line such as Tecplot's `ZONE I=100` or `DT=(SINGLE SINGLE)`.
_SETTING = re.compile(r"\s*(?:(?i:zone)\b|[A-Za-z]\w*\s*=)")
_UNIT = re.compile(r"(?i)|[(\[].*[)\]]|-+|%|#|[mnpµu]?s|secs?|seconds?|min|minutes?|h|hours?|d|days?|units?|counts?")


@frozen
class Heading:
    """The top of a table. `names` is None if it has no header, and `first_row` is an index into the sampled lines."""

    names: list[str] | None
    first_row: int
    units: list[str] = field(default_factory=list)


class _PossibleHeader(NamedTuple):
    """A line that could be the header, with its index among the sampled lines."""

    names: list[str]
    line_index: int


def find_heading(table: Candidate) -> Heading:
    """Find the first line that looks like a row, and then the header above it."""
    if not table.value_columns:
        return _heading_of_labels(table)
    lines = table.lines
    row_indices = (
        index for index, line in enumerate(lines) if not line.is_comment and table.is_row(table.cells(line.text))
    )
    first_row = next(row_indices, len(lines))
    declared = _declared_heading(table, first_row)
    if declared:
        return declared
    heading = _heading_above(table, first_row)
    if first_row + 1 >= len(lines) or table.has_known_name(heading.names or []):
        return heading
    # A preamble may hold a line of numbers, as NetLogo's does. Then the true header follows that line.
    if table.has_known_name(table.cells(lines[first_row + 1].text)):
        return _heading_above(table, next(row_indices, len(lines)))
    return heading


def _declared_heading(table: Candidate, first_sound_row: int) -> Heading | None:
    """Find names that a keyword or their numbers mark as such. Settings may stand between them and the rows."""
    top = max(first_sound_row - HEADER_SEARCH_LINES, 0)
    above = table.lines[top:first_sound_row]
    first_row = first_sound_row
    continued = ""  # Tecplot may put each quoted name on a line of its own.
    for index, line in reversed(list(enumerate(above, top))):
        names = declared_names(line.text + continued, table.width)
        if names:
            return Heading(names, first_row)
        continued = f" {line.text}{continued}" if re.fullmatch(r'\s*"[^"]*",?\s*', line.text) else ""
        if line.is_comment or continued or _SETTING.match(line.text):
            continue
        if any(map(is_value, table.cells(line.text))):
            first_row = index  # A faulty row is kept, to be reported with its line.
        elif _as_names(table, line):
            return None  # An ordinary header is nearer to the rows.
    names = listed_names([line.text for line in above if line.is_comment], table.width)
    if not names:
        return None
    # The list may only explain the short names of a commented header below it.
    is_header_below = not re.search("[0-9]", above[-1].text) and _as_names(table, above[-1])
    return None if is_header_below else Heading(names, first_row)


def _heading_above(table: Candidate, first_sound_row: int) -> Heading:
    """Search upwards from a row for the header. A faulty row on the way is kept, to be reported with its line."""
    first_row = first_sound_row
    headers: list[_PossibleHeader] = []
    for index in reversed(range(max(first_sound_row - HEADER_SEARCH_LINES, 0), first_sound_row)):
        line = table.lines[index]
        names = _as_names(table, line)
        if names is None and index == first_sound_row - 1:
            names = _as_units_below_names(table, index)
        if names is not None:
            headers.append(_PossibleHeader(names, index))
        elif not line.is_comment and not headers:
            cells = table.cells(line.text)
            if len(cells) == table.width and any(map(is_value, cells)):
                first_row = index
    if not headers:
        return Heading(None, first_row)
    return _choose_header(table, _without_comments(table, headers))


def _without_comments(table: Candidate, headers: list[_PossibleHeader]) -> list[_PossibleHeader]:
    """Drop the possible headers that are comments, unless there is no other or the other may be a title.

    Between spaces, a title that has as many words as there are columns looks like a header.
    """
    uncommented = [header for header in headers if not table.lines[header.line_index].is_comment]
    if not uncommented:
        return headers
    may_be_title = table.separator == SPACES and not table.has_known_name(uncommented[0].names)
    if may_be_title and table.has_known_name(headers[0].names):
        return headers
    return uncommented


def _choose_header(table: Candidate, headers: list[_PossibleHeader]) -> Heading:
    """Take the possible header nearest to the rows, which comes first, unless the line just above it is better."""
    nearest = headers[0]
    has_header_above = len(headers) > 1 and headers[1].line_index == nearest.line_index - 1
    if has_header_above and not table.has_known_name(nearest.names):
        names_above = headers[1].names
        if _are_units(nearest.names):
            units = [unit.strip("()[] ") if unit.strip("-") else "" for unit in nearest.names]
            return Heading(names_above, nearest.line_index + 1, units)
        if table.has_known_name(names_above) and all(names_above[1:]):
            # The nearer line counts as a row, so that it is reported with its line number.
            return Heading(names_above, nearest.line_index)
    return Heading(nearest.names, nearest.line_index + 1)


def _as_names(table: Candidate, line: Line) -> list[str] | None:
    """Return the line's column names, or None if no way of cutting it gives a header."""
    readings = _readings(table, line)
    if line.is_comment:
        readings = [names for names in readings if table.fits(names)]
    return next(filter(table.could_be_header, readings), None)


def _as_units_below_names(table: Candidate, index: int) -> list[str] | None:
    """Return the cells of this line if they are units and the line above could be the header, or else None."""
    if index == 0 or table.lines[index].is_comment:
        return None
    cells = table.cells(table.lines[index].text)
    if _are_units(cells) and table.could_be_header(table.cells(table.lines[index - 1].text)):
        return cells
    return None


def _are_units(cells: list[str]) -> bool:
    """Tell whether all cells are common units or blank, or one is a common unit and all are short words."""
    common_units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    if len(common_units) == len(cells):
        return True
    return any(common_units) and all(len(cell) <= LONGEST_UNIT and not is_value(cell) for cell in cells)


def _readings(table: Candidate, line: Line) -> list[list[str]]:
    """Return the ways to cut a line into column names, the likeliest first."""
    # In aligned columns, a single space may lie within a name.
    aligned = aligned_readings(line.text, table.uncommented[-1].text) if table.separator == SPACES else []
    if line.is_comment:
        text = re.sub(r"^\s*[#/%]+", "", line.text)
        return [table.cells(text.lstrip()), table.cells(text), table.cells(text, SPACES), *aligned]
    cells = table.cells(line.text)
    readings = [*aligned[:1], cells, *aligned[1:]]
    if len(cells) == table.width - 1 and line.text.startswith('"') and _has_r_row_names(table):
        readings.insert(0, ["", *cells])
    return sorted(readings, key=lambda names: not table.fits(names))


def _has_r_row_names(table: Candidate) -> bool:
    """Tell whether the first column counts the rows, as R's row names do. R writes no name above them."""
    rows = table.sure_rows
    if len(rows) < 2 or not all(re.fullmatch("[0-9]{1,18}", row[0]) for row in rows):
        return False
    counts_up = all(int(row[0]) == int(previous[0]) + 1 for previous, row in pairwise(rows))
    return counts_up and any(row[-1] for row in rows)


def _heading_of_labels(table: Candidate) -> Heading:
    """Find the top of a table that has no numbers, where names differ from labels only in that they do not recur."""
    headers = []
    for index, line in enumerate(table.lines[: 2 * JUDGED_LINES]):
        cells = table.cells(line.text)
        if not line.is_comment and len(cells) == table.width:
            headers.append(_PossibleHeader(cells, index))
    if not headers:
        return Heading(None, 0)
    for names, index in headers:
        copies = sum(other.names == names for other in headers)
        if copies <= MOST_HEADER_COPIES and table.has_known_name(names):
            return Heading(names, index + 1)
    names, index = headers[0]
    later_rows = [table.cells(line.text) for line in table.lines[index + 1 : index + HEADER_SEARCH_LINES]]
    looks_like_row = names in later_rows or names[0].startswith(("(", "["))
    if looks_like_row and not table.has_known_name(names):
        return Heading(None, index)
    return Heading(names, index + 1)
