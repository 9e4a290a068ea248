"""Make an untidy chunk of a delimited file regular, keeping each row's line number. Clean chunks never come here."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_offsets, matches, to_numpy
from regencli.errors import RowError, quoted
from regencli.formats.cells import kind_of
from regencli.formats.delimited.dialect import BRACKETS, COMMENT, NOT_COMMENT, Dialect
from regencli.formats.lines import (
    ShortLineError,
    as_bytes,
    count_per_line,
    line_offsets,
    read_quoting,
    selected,
    with_line_feeds,
)
from regencli.formats.streams import decoded


@dataclass(frozen=True)
class Tidied:
    data: bytes  # rows of exactly the dialect's width
    lines: Array  # the line of the chunk, from 0, on which each row starts
    line_count: int
    skipped: int


class Tidier:
    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self.separator = rf"\x{ord(dialect.separator):02x}"
        numeric = [kind_of(column) != "text" for column in dialect.columns]
        #: A row may leave out trailing text columns, such as notes. Leaving out a number would shift the others.
        self.least_fields = max((at + 1 for at, is_numeric in enumerate(numeric) if is_numeric), default=1)
        self.numbers_first = numeric[0]
        any_field = f"[^{self.separator}]*"
        fields = [' *"?[-+.0-9]' + any_field if is_numeric else any_field for is_numeric in numeric]
        self.row_pattern = "^" + self.separator.join(fields[: min(self.least_fields, 50)]) if any(numeric) else "^$"
        self._is_row = re.compile(self.row_pattern.encode()).match

    def keep_back(self, chunk: bytes) -> int:
        """How many bytes at the chunk's end lie in a row whose quoted field is still open."""
        if np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord('"')) % 2 == 0:
            return 0
        chunk = chunk if b"\n" in chunk else chunk.replace(b"\r", b"\n")
        offsets = line_offsets(chunk)
        odd = np.flatnonzero(count_per_line(chunk, offsets, '"') % 2).tolist()
        unsettled = read_quoting(chunk, offsets, odd, self.dialect.separator, self.is_row).unsettled
        return 0 if unsettled is None else len(chunk) - int(offsets[unsettled])

    def is_row(self, line: bytes) -> bool:
        return self._is_row(line) is not None

    def tidy(self, chunk: bytes) -> Tidied:
        """Raises `RowError` with the index of a line that has too many or too few fields."""
        import pyarrow.compute as pc

        chunk = with_line_feeds(chunk).replace(b"\xef\xbb\xbf", b"").replace(b"\x1a\n", b"\n")
        offsets = line_offsets(chunk)
        count = len(offsets) - 1
        numbers = np.arange(count)
        if b'"' in chunk and (odd := np.flatnonzero(count_per_line(chunk, offsets, '"') % 2).tolist()):
            quoting = read_quoting(chunk, offsets, odd, self.dialect.separator, self.is_row)
            data = np.frombuffer(chunk, np.uint8).copy()
            data[np.repeat(np.isin(numbers, quoting.strays), np.diff(offsets)) & (data == ord('"'))] = ord(" ")
            data[offsets[quoting.continuations] - 1] = ord("\v")  # a line break within a field, until it is parsed
            chunk = data.tobytes()
            offsets, numbers = np.delete(offsets, quoting.continuations), np.delete(numbers, quoting.continuations)
        lines = from_offsets(chunk, offsets)
        wanted = ~self._are_not_rows(lines)
        lines, numbers = selected(lines, wanted), numbers[wanted]
        if self.dialect.brackets:
            lines = pc.replace_substring_regex(lines, BRACKETS, r'"\0"')
        if b' "' in chunk or self.dialect.brackets:
            lines = pc.replace_substring_regex(lines, f'(^|{self.separator}) +"', r'\1"')
        return Tidied(self._evened(lines, numbers), numbers, count, int((~wanted).sum()))

    def _are_not_rows(self, lines: pa.Array) -> Array:
        """Blank lines, comments, and repeats of the header or the preamble."""
        import pyarrow.compute as pc

        empty = rf"^[\s\x00{self.separator}]*$" if self.dialect.width == 1 else rf'^(?:[\s\x00{self.separator}]|"")*$'
        found = matches(lines, f"{empty}|{COMMENT}")
        if found.any():
            data = matches(lines, NOT_COMMENT)
            if self.dialect.hash_labels and not self.numbers_first:
                data |= matches(lines, r'^"?#\w')
            found = found & ~data
        if repeated := [line + b"\n" for line in self.dialect.preamble if line.strip()]:
            known = from_offsets(b"".join(repeated), np.cumsum([0, *map(len, repeated)]))
            found = found | to_numpy(pc.is_in(lines, value_set=known))
        # A preamble that comes again may have other values, but its lines start with the same words.
        words = {word[0].decode() for line in self.dialect.preamble[:-1] if (word := re.match(b"[A-Za-z]{3,}", line))}
        if words and self.numbers_first:
            found = found | matches(lines, rf"^(?:{'|'.join(words)})\b")
        return found

    def field_counts(self, lines: pa.Array) -> Array:
        import pyarrow.compute as pc

        chunk = as_bytes(lines)
        if b'"' in chunk:
            chunk = as_bytes(pc.replace_substring_regex(lines, f'(^|{self.separator})"(?:[^"]|"")*"', r"\1"))
        return count_per_line(chunk, line_offsets(chunk), self.dialect.separator) + 1

    def _evened(self, lines: pa.Array, numbers: Array) -> bytes:
        """The lines with trailing separators added or removed, so that each has the dialect's width."""
        import pyarrow.compute as pc

        width = self.dialect.width
        fields = self.field_counts(lines)
        if (fields == width).all():
            return as_bytes(lines)
        trimmed = pc.replace_substring_regex(lines, f'(?:{self.separator} *(?:"")?)+\n', "\n")
        lines = pc.if_else(from_numpy(fields > width), trimmed, lines)
        before, fields = fields, self.field_counts(lines)
        if (wrong := (fields > width) | (before < self.least_fields)).any():
            at = int(wrong.argmax())
            text = quoted(decoded(lines[at].as_py()).strip())
            found = f"{text} has {before[at]} fields, not {len(self.dialect.columns)}."
            if fields[at] > width:
                raise RowError(numbers[at], f"{found} Quote fields that hold the separator (decimal commas too).")
            raise ShortLineError(numbers[at], f"{found} Mend the line, or start it with # if it is no row.")
        chunk = as_bytes(lines)
        ends = np.repeat(line_offsets(chunk)[1:] - 1, width - fields)
        return np.insert(np.frombuffer(chunk, np.uint8), ends, ord(self.dialect.separator)).tobytes()
