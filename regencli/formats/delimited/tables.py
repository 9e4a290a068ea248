"""Tell where one table of a text ends and the next begins, and cut out the one that `--section` asks for.

This comes before the detection of a dialect, since each table may have its own. A table begins at a line of names that
fits the row of values below it. A header that merely comes again continues its table.

A table also begins where rows without a header change their width after a blank line or a title.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from regencli.errors import ColumnError, InputError, RowError, quoted
from regencli.formats.cells import classify, shape_of
from regencli.formats.delimited.candidate import cut, is_value
from regencli.formats.delimited.dialect import NO_SEPARATOR, SEPARATOR_NAMES, SPACES
from regencli.formats.delimited.names import aligned_readings, declared_names, without_comment_mark
from regencli.formats.delimited.sample import BLANK_LINE, COMMENT_LINE, first_raw_lines
from regencli.formats.lines import LONG_LINE, LongLineError, offset_of_line, whole_lines, with_one_line_end
from regencli.formats.reader import Opening
from regencli.formats.start import reopened
from regencli.formats.streams import Stream, decoded
from regencli.records import frozen

#: Between the rows of two tables there may be so many lines of titles, comments and names.
MOST_LINES_BETWEEN = 60
#: A table of named values at the top of a file holds settings if it has at most so many rows.
MOST_SETTINGS = 30
#: Lines of numbers without a header are a table from this many on. Fewer may belong to a preamble.
LEAST_ROWS_WITHOUT_HEADER = 5

_NUMBER_START = r'[ \t"]*+[-+]?\.?[0-9]'
_STARTS_WITH_NUMBER = re.compile(_NUMBER_START)


@frozen
class Table:
    """The look of a table, by which its rows are told from the start of another."""

    separator: str
    #: The cells of its first row.
    row: list[str]
    #: The line of names as written, and the names. Both are empty if there is no header.
    header: str
    names: list[str]
    #: Lines that may come again without starting a table.
    preamble: tuple[bytes, ...] = ()

    @cached_property
    def starts_with_number(self) -> bool:
        return bool(_STARTS_WITH_NUMBER.match(self.row[0]))

    def is_row(self, text: str) -> bool:
        """Tell whether a line is meant as a row, even if a faulty one, rather than as a title or a header."""
        if _STARTS_WITH_NUMBER.match(text):
            return True
        cells = cut(text, self.separator)
        if COMMENT_LINE.match(text) or len(cells) != len(self.row):
            return False
        has_title_word = self.starts_with_number and classify(shape_of(cells[0])) == "text"
        return _value_count(cells) > (1 if has_title_word else 0)

    def keep_back(self, chunk: bytes) -> int:
        """Return how many bytes at the chunk's end are no rows, and so may be the top of the next table."""
        return sum(map(len, self._lines_above(with_one_line_end(chunk), len(chunk))))

    def _lines_above(self, chunk: bytes, end: int) -> list[bytes]:
        """Return the lines between the last row and the offset `end`, from the nearest upwards."""
        lines: list[bytes] = []
        while end and len(lines) < MOST_LINES_BETWEEN:
            start = chunk.rfind(b"\n", 0, end - 1) + 1
            if self.is_row(decoded(chunk[start:end]).rstrip("\r\n")):
                break
            lines.append(chunk[start:end])
            end = start
        return lines

    @cached_property
    def _unusual_line(self) -> re.Pattern[bytes]:
        """Matches a line end and the next line, unless that is plainly a row or a known line."""
        usual = [_NUMBER_START.encode()]
        if self.header:
            known = {self.header.encode(), *self.preamble[-MOST_LINES_BETWEEN:]}
            usual += [re.escape(line) + rb"\r*\n" for line in known]
        if not self.starts_with_number:
            usual.append(rb"(?![#%%])[^\n]*?%b%b" % (re.escape(self.separator).encode(), _NUMBER_START.encode()))
        return re.compile(rb"\n(?!%b)(?=([^\n]*+)\n)" % b"|".join(usual))

    def end_in(self, chunk: bytes) -> int | None:
        """Return the offset at which another table begins, titles included, in lines that start within this one."""
        chunk = with_one_line_end(chunk)
        judged = set()
        for unusual in self._unusual_line.finditer(b"\n" + chunk):
            # Comments may be as many as rows, so those that differ only in their numbers are judged once.
            wording = unusual[1].translate(None, b"0123456789")
            if wording in judged and self.header:
                continue
            judged.add(wording)
            above = self._lines_above(chunk, unusual.start())
            if self._is_followed_by_another(list(_texts(above)), _texts(_lines_from(chunk, unusual.start()))):
                return unusual.start() - sum(map(len, above))
        return None

    def _is_followed_by_another(self, above: list[str], lines: Iterator[str]) -> bool:
        """Tell whether the first of `lines` starts another table. `above` is what parts it from the last row."""
        below = list(itertools.islice(lines, MOST_LINES_BETWEEN))
        other = _table_at(below, self)
        if other is None:
            return not self.header and self._width_changes(below)
        if other.names == self.names or self.is_row(other.header):
            return False
        between = [*above, *itertools.takewhile(lambda text: not _holds_values(text), below)]
        if self.header and any(text.split() == self.header.split() for text in between):
            return False
        is_set_apart = any(BLANK_LINE.fullmatch(text) for text in above)
        shares_name = bool(set(self.names) & set(other.names))
        has_other_width = len(other.row) != len(self.row)
        if COMMENT_LINE.match(other.header):  # An ordinary remark may have a word for each column.
            is_declared = declared_names(other.header, len(other.row)) is not None
            is_like_header = bool(COMMENT_LINE.match(self.header)) and (shares_name or is_set_apart)
            return (
                is_declared or is_like_header or (has_other_width and _value_count(other.row) != _value_count(self.row))
            )
        # In a table with one column of numbers, a word in that column is more likely a faulty value or a label.
        return is_set_apart or shares_name or has_other_width or _value_count(self.row) > 1

    def _width_changes(self, lines: list[str]) -> bool:
        """Tell whether rows of numbers of another width follow a blank line or a title."""
        rows = [cut(text, self.separator) for text in lines if _STARTS_WITH_NUMBER.match(text)]
        rows = rows[:LEAST_ROWS_WITHOUT_HEADER]
        is_other = [len(row) != len(self.row) and _value_count(row) != _value_count(self.row) for row in rows]
        return len(rows) == LEAST_ROWS_WITHOUT_HEADER and all(is_other)


def _lines_from(chunk: bytes, offset: int) -> Iterator[bytes]:
    return (line[0] for line in re.compile(rb"[^\n]*+\n").finditer(chunk, offset))


def _texts(lines: Iterable[bytes]) -> Iterator[str]:
    return (decoded(line).rstrip("\r\n").lstrip("\ufeff") for line in lines)


def _value_count(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def _holds_values(text: str) -> bool:
    """Tell whether a line could be a row of some table: it is no comment, and a separator cuts a value out of it."""
    if COMMENT_LINE.match(text) or not re.search("[0-9]", text) or re.match(r"\s*[A-Za-z]+\s*=|ZONE\b", text):
        return False
    separators = [separator for separator in "\t;|," if separator in text] or [SPACES]
    return bool(_STARTS_WITH_NUMBER.match(text)) or any(any(map(is_value, cut(text, sign))) for sign in separators)


def _table_at(lines: list[str], previous: Table | None = None) -> Table | None:
    """Return the table whose header is the first of these lines, or None if that line is no header."""
    header = lines[0]
    row_text = next(filter(_holds_values, lines[1:]), None)
    if row_text is None or BLANK_LINE.fullmatch(header) or _STARTS_WITH_NUMBER.match(header):
        return None
    separators = [separator for separator in SEPARATOR_NAMES if separator != NO_SEPARATOR or "," not in row_text]
    if previous and len(previous.row) > 1 and len(cut(row_text, previous.separator)) == len(previous.row):
        separators = [previous.separator]  # Cut in another way, the same kind of row could fit a mere remark.
    for separator in separators:
        row = cut(row_text.rstrip(separator), separator)
        if (len(row) == 1 and separator != NO_SEPARATOR) or not any(map(is_value, row)):
            continue
        readings = [declared_names(header, len(row)) or []]
        readings.append(cut(without_comment_mark(header).rstrip(separator), separator))
        if separator == SPACES:
            readings += aligned_readings(header, row_text)
        for names in readings:
            if len(names) == len(row) and _are_names_of(names, row):
                return Table(separator, row, header, names)
    return None


def _are_names_of(names: list[str], row: list[str]) -> bool:
    """Tell whether there is a word above each value of the row. The first column, an index, may have no name."""
    above_values = [name for name, cell in zip(names, row, strict=True) if is_value(cell)]
    if len(above_values) > 1 and not names[0]:
        above_values = above_values[1:]
    are_words = all(classify(shape_of(name)) == "text" and re.search(r"[^\W\d]|#", name) for name in above_values)
    return are_words and not any(map(is_value, names))


def _table_without_header(lines: list[str]) -> Table | None:
    """Return the table that these lines start, if the first few are rows of numbers of one width."""
    texts = lines[:LEAST_ROWS_WITHOUT_HEADER]
    if len(texts) < LEAST_ROWS_WITHOUT_HEADER or not all(map(_STARTS_WITH_NUMBER.match, texts)):
        return None
    for separator in SEPARATOR_NAMES:
        rows = [cut(text, separator) for text in texts]
        is_cut = len(rows[0]) > 1 or separator == NO_SEPARATOR
        if is_cut and len(set(map(len, rows))) == 1 and is_value(rows[0][0]):
            return Table(separator, rows[0], "", [])
    return None


def first_table(raw_lines: list[bytes], skip: int = 0) -> tuple[Table, int] | None:
    """Return the first table of values after `skip` lines, and the index of its first row."""
    texts: list[str] = []  # Lines are decoded only as they are reached, since the first row is usually the second line.
    top = skip
    for index, text in enumerate(_texts(raw_lines)):
        texts.append(text)
        if index < skip or not _holds_values(text):
            continue
        above = range(index - 1, max(top, index - MOST_LINES_BETWEEN) - 1, -1)
        tables = [table for line in above if (table := _table_at([texts[line], text]))]
        if tables:
            # The nearest line is the header, unless another says so itself or the nearest is a comment and it is not.
            best = min(
                tables, key=lambda t: (not declared_names(t.header, len(t.row)), bool(COMMENT_LINE.match(t.header)))
            )
            return replace(best, preamble=tuple(raw_lines[skip:index])), index
        bare = _table_without_header(list(_texts(raw_lines[index : index + LEAST_ROWS_WITHOUT_HEADER])))
        if bare:
            return bare, index
        top = index + 1
    return None


class AnotherTableError(RowError):
    """Table number `section` ends before the line at `index`, and `following` is the text from there on."""

    def __init__(self, index: int, following: bytes, section: int, advised: int | None = None) -> None:
        blank_lines, text = next((n, text) for n, text in enumerate(_texts(following.splitlines())) if text.strip())
        super().__init__(
            index + blank_lines,
            f"another table seems to begin at {quoted(text.strip())}. When a file has several tables, only one is "
            f"read at a time: give --section {section} for the one above this line, or --section {section + 1} for "
            "this one. If the line is only a faulty row, mend it.",
            options=("--section", str(advised or section)),
        )


def only_table(opening: Opening) -> tuple[Table | None, int, int]:
    """Return the table to read without `--section`, its number, and the lines above it that are to be passed over.

    Tables of settings may stand above it. Any other table that ends within the sample is refused.
    """
    skip = opening.options.skip or 0
    raw_lines = first_raw_lines(opening.start, skip)
    section = 1
    while found := first_table(raw_lines, skip):
        table, first_row = found
        rows = b"\n".join(raw_lines[first_row:]) + b"\n"
        end = table.end_in(rows)
        if end is None:
            return replace(table, preamble=tuple(raw_lines[:first_row])), section, skip
        row_count = rows.count(b"\n", 0, end)
        is_short = row_count <= MOST_SETTINGS and row_count < rows.count(b"\n", end)
        skip = first_row + row_count
        if not is_short or (row_count > 1 and table.starts_with_number):
            error = AnotherTableError(skip, rows[end:], section, section + 1 if is_short else section)
            raise InputError(f"line {error.index + 1}: {error}", options=error.options)
        section += 1
    return None, section, skip


def chosen_table(opening: Opening) -> tuple[Opening, int]:
    """Return an opening of only the table that `--section` names, and the number of lines above it.

    The tables above it are read and dropped chunk by chunk, so this works on a pipe and in flat memory.
    """
    wanted = str(opening.options.section).strip()
    if not re.fullmatch(r"[1-9][0-9]{0,8}", wanted):
        raise ColumnError(f"--section: the tables of a text file go by number, from 1; not {quoted(wanted)}.")
    lines_above = 0
    for section in range(1, int(wanted)):
        remainder: list[Stream] = []
        for chunk in _first_table_only(opening, remainder):
            lines_above += chunk.count(b"\n") or chunk.count(b"\r")
        if not remainder:
            count = "one table" if section == 1 else f"{section} tables"
            raise ColumnError(
                f"--section: there is no section {wanted}, since only {count} could be found. A repeated header "
                "continues the same table, and does not start a new one."
            )
        opening = reopened(opening.with_options(skip=None), remainder[0])
    return reopened(opening, _first_table_only(opening, [])), lines_above


def _first_table_only(opening: Opening, remainder: list[Stream]) -> Stream:
    """Yield the text up to the end of its first table. If another follows, add the text from there to `remainder`."""
    skip = opening.options.skip or 0
    found = first_table(first_raw_lines(opening.start, skip), skip)
    if found is None:
        yield from opening.stream
        return
    table, first_row = found
    heading_bytes = offset_of_line(opening.start, first_row)
    chunks = whole_lines(opening.stream, table.keep_back)
    try:
        for chunk in chunks:
            heading = min(heading_bytes, len(chunk))
            heading_bytes -= heading
            end = table.end_in(chunk[heading:])
            if end is not None:
                yield chunk[: heading + end]
                remainder.append(itertools.chain([chunk[heading + end :]], chunks))
                return
            yield chunk
    except LongLineError:
        raise InputError(f"a line cannot be read: {LONG_LINE}") from None
