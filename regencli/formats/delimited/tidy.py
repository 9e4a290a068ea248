"""Make an untidy chunk of a delimited file regular, keeping each row's line number. Clean chunks never come here."""

from __future__ import annotations

import codecs
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_offsets, matches, to_numpy
from regencli.errors import RowError
from regencli.formats.cells import kind_of
from regencli.formats.delimited.dialect import BRACKETS, COMMENT, NOT_COMMENT, SPACES, Dialect
from regencli.formats.lines import (
    Lines,
    Quoting,
    as_bytes,
    count_per_line,
    line_offsets,
    mask_of,
    read_quoting,
    single_spaced,
    split_lines,
    with_line_feeds,
    with_one_line_end,
)

#: The pattern of a row covers at most so many fields. They tell a row from a note, and keep the pattern small.
PATTERN_FIELDS = 50


class Tidier:
    """Removes the lines that are no rows, repairs quotes, and evens out trailing separators, for one dialect."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        #: The separator, escaped for use in a regular expression.
        self.separator = rf"\x{ord(dialect.separator):02x}"
        numeric = [kind_of(column) != "text" for column in dialect.columns]
        #: A row may leave out trailing text columns, such as notes. Leaving out a number would shift the others.
        self.least_fields = max((count for count, is_numeric in enumerate(numeric, 1) if is_numeric), default=1)
        self.numbers_first = numeric[0]
        any_field = f"[^{self.separator}]*"
        fields = [' *"?[-+.0-9]' + any_field if is_numeric else any_field for is_numeric in numeric]
        leading_fields = fields[: min(self.least_fields, PATTERN_FIELDS)]
        row_pattern = "^" + self.separator.join(leading_fields) if any(numeric) else "^$"
        self._row_pattern = re.compile(row_pattern.encode())

    def keep_back(self, chunk: bytes) -> int:
        """Return how many bytes at the chunk's end lie in a row whose quoted field is still open."""
        if np.count_nonzero(mask_of('"', chunk)) % 2 == 0:
            return 0
        chunk = with_one_line_end(chunk)
        offsets = line_offsets(chunk)
        unsettled = read_quoting(chunk, offsets, self.dialect.separator, self.is_row).unsettled
        return 0 if unsettled is None else len(chunk) - int(offsets[unsettled])

    def is_row(self, line: bytes) -> bool:
        """Tell whether a line starts as the rows do, with numbers in the same fields."""
        return self._row_pattern.match(line) is not None

    def tidy(self, chunk: bytes) -> tuple[bytes, Lines]:
        """Return the chunk's rows, each with exactly the dialect's number of fields, and the lines that they came from.

        Raise `RowError` for a line with too many or too few fields.
        """
        import pyarrow.compute as pc

        # Files that were joined bring byte-order marks and the end-of-file marks of DOS into the middle.
        chunk = with_line_feeds(chunk).replace(codecs.BOM_UTF8, b"").replace(b"\x1a\n", b"\n")
        offsets = line_offsets(chunk)
        line_count = len(offsets) - 1
        line_numbers = np.arange(line_count)
        quoting = read_quoting(chunk, offsets, self.dialect.separator, self.is_row)
        if quoting.strays or quoting.continuations:
            chunk = _with_quotes_repaired(chunk, offsets, quoting)
            offsets = np.delete(offsets, quoting.continuations)
            line_numbers = np.delete(line_numbers, quoting.continuations)
        texts = from_offsets(chunk, offsets)
        rows = Lines(texts, line_numbers, line_count).without(self._are_not_rows(texts))
        lines = rows.texts
        if self.dialect.brackets:
            lines = pc.replace_substring_regex(lines, BRACKETS, r'"\0"')
        if b' "' in chunk or self.dialect.brackets:  # Arrow sees a quote only at the very start of a field.
            lines = pc.replace_substring_regex(lines, f'(^|{self.separator}) +"', r'\1"')
        rows = replace(rows, texts=lines)
        return self._evened(rows), rows

    def _are_not_rows(self, lines: pa.Array) -> Array:
        """Mark blank lines, comments, and repeats of the header or the preamble."""
        import pyarrow.compute as pc

        # In a single column, a line of "" is a row with a missing value.
        blank = rf"^[\s\x00{self.separator}]*$" if self.dialect.width == 1 else rf'^(?:[\s\x00{self.separator}]|"")*$'
        skipped = matches(lines, f"{blank}|{COMMENT}")
        if skipped.any():
            rows_with_hash = matches(lines, NOT_COMMENT)
            if self.dialect.hash_labels and not self.numbers_first:
                rows_with_hash |= matches(lines, r'^"?#\w')
            skipped = skipped & ~rows_with_hash
        preamble = b"\n".join(line for line in self.dialect.preamble if line.strip())
        if preamble:
            if self.dialect.separator == SPACES:  # The chunk's runs of spaces have been shortened.
                preamble = single_spaced(preamble)
            skipped = skipped | to_numpy(pc.is_in(lines, value_set=split_lines(preamble)))
        # A preamble that comes again may have other values, but its lines start with the same words.
        word_matches = (re.match(b"[A-Za-z]{3,}", line) for line in self.dialect.preamble[:-1])
        first_words = {match[0].decode() for match in word_matches if match}
        if first_words and self.numbers_first:
            skipped = skipped | matches(lines, rf"^(?:{'|'.join(first_words)})\b")
        return skipped

    def field_counts(self, lines: pa.Array) -> Array:
        """Count the fields of each line. A separator within quotes does not count."""
        import pyarrow.compute as pc

        chunk = as_bytes(lines)
        if b'"' in chunk:
            chunk = as_bytes(pc.replace_substring_regex(lines, f'(^|{self.separator})"(?:[^"]|"")*"', r"\1"))
        return count_per_line(chunk, line_offsets(chunk), self.dialect.separator) + 1

    def _evened(self, rows: Lines) -> bytes:
        """Add or remove trailing separators, so that each line has the dialect's width."""
        import pyarrow.compute as pc

        width = self.dialect.width
        written_fields = self.field_counts(rows.texts)
        if (written_fields == width).all():
            return as_bytes(rows.texts)
        trimmed = pc.replace_substring_regex(rows.texts, f'(?:{self.separator} *(?:"")?)+\n', "\n")
        rows = replace(rows, texts=pc.if_else(from_numpy(written_fields > width), trimmed, rows.texts))
        fields = self.field_counts(rows.texts)
        faulty = (fields > width) | (written_fields < self.least_fields)
        if faulty.any():
            row = int(faulty.argmax())
            problem = f"has {written_fields[row]} fields, not {len(self.dialect.columns)}."
            if fields[row] > width:
                raise rows.fault(row, f"{problem} Quote fields that hold the separator (decimal commas too).", RowError)
            raise rows.fault(row, f"{problem} Mend the line, or start it with # if it is not a row of data.")
        chunk = as_bytes(rows.texts)
        insertion_points = np.repeat(line_offsets(chunk)[1:] - 1, width - fields)
        return np.insert(np.frombuffer(chunk, np.uint8), insertion_points, ord(self.dialect.separator)).tobytes()


def _with_quotes_repaired(chunk: bytes, offsets: Array, quoting: Quoting) -> bytes:
    """Turn stray quotes into spaces, and line breaks within a field into vertical tabs. No byte changes its place."""
    data = np.frombuffer(chunk, np.uint8).copy()
    line_has_stray = np.isin(np.arange(len(offsets) - 1), quoting.strays)
    in_line_with_stray = np.repeat(line_has_stray, np.diff(offsets))
    data[in_line_with_stray & mask_of('"', chunk)] = ord(" ")
    data[offsets[quoting.continuations] - 1] = ord("\v")
    return data.tobytes()
