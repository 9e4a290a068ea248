"""Tools for the lines of a text: cut a stream at line ends, hold lines as arrays, and see which a quote joins."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_offsets, matches, text_bytes
from regencli.errors import RowError, quoted
from regencli.formats.streams import Stream, decoded
from regencli.records import frozen

MAX_LINE_BYTES = 4 << 20  # 200,000 full-precision numbers: well above any real row or header
MAX_FIELD_LINES = 200  # a quote still open after this many lines is a stray one, not a note with line breaks
LONG_LINE = f"it is longer than {MAX_LINE_BYTES >> 20} MiB. Check the file's line ends and format."

_SPACE = ord(" ")
_LINE_FEED = ord("\n")


class LongLineError(Exception):
    """The line after those handed over so far is past `MAX_LINE_BYTES`."""


class ShortLineError(RowError):
    """A line lacks its last part. At the very end of a file, that is a simulator killed while writing."""


def whole_lines(stream: Stream, keep_back: Callable[[bytes], int] | None = None) -> Stream:
    """Yield chunks that end at a line end. An unfinished last line comes as a chunk of its own.

    `keep_back` says how many bytes at the end of a chunk belong with the next one.
    """
    rest = b""
    for chunk in stream:
        # A CR at the very end may be the first half of a CRLF.
        cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        first_line_bytes = len(rest) + (chunk.find(b"\n") if cut else len(chunk))
        if first_line_bytes > MAX_LINE_BYTES:
            raise LongLineError
        if not cut:
            rest += chunk
            yield b""
            continue
        lines = b"".join((rest, memoryview(chunk)[:cut]))
        rest = chunk[cut:]
        kept_bytes = 0 if keep_back is None else keep_back(lines)
        if kept_bytes:
            rest = lines[-kept_bytes:] + rest
            lines = lines[:-kept_bytes]
        yield lines
    cut = max(rest.rfind(b"\n"), rest.rfind(b"\r")) + 1
    yield from (rest[:cut], rest[cut:])


def with_line_feeds(chunk: bytes) -> bytes:
    """Return the chunk with every line, the last one too, ended by LF alone."""
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return chunk if chunk.endswith(b"\n") else chunk + b"\n"


def with_one_line_end(chunk: bytes) -> bytes:
    """Turn CR into LF if it is the only line end. No byte changes its place."""
    return chunk if b"\n" in chunk else chunk.replace(b"\r", b"\n")


def mask_of(character: str, chunk: bytes) -> Array:
    """Mark the bytes of a chunk that are this character."""
    return np.frombuffer(chunk, np.uint8) == ord(character)


def offset_of_line(data: bytes, number: int) -> int:
    """Return where line `number` (from 0) starts, or the end of the last whole line if there are fewer."""
    if b"\r" not in data:  # the usual case, in which splitting is several times quicker than the pattern
        return len(data) - len(data.split(b"\n", number)[-1])
    lines = re.compile(rb"(?:[^\r\n]*+(?:\r\n?+|\n)){0,%d}" % number).match(data)
    return lines.end() if lines else 0


def line_offsets(chunk: bytes) -> Array:
    """Return where each LF-ended line starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(mask_of("\n", chunk)) + 1])


def count_per_line(chunk: bytes, offsets: Array, character: str) -> Array:
    """Count a character in each line, given the chunk's `line_offsets`."""
    positions = np.flatnonzero(mask_of(character, chunk))
    return np.diff(np.searchsorted(positions, offsets))


def split_lines(chunk: bytes) -> pa.Array:
    """Return the lines of a chunk as an array, each with its LF."""
    chunk = with_line_feeds(chunk)
    return from_offsets(chunk, line_offsets(chunk))


@frozen
class Lines:
    """Some of a chunk's lines, which remember where they stood."""

    #: Each line with its LF, and its number within the chunk, from 0.
    texts: pa.Array
    numbers: Array
    #: How many lines the whole chunk has, and how many of them were left out because they are no rows.
    chunk_length: int
    skipped: int = 0

    @staticmethod
    def rows_in(chunk: bytes, not_a_row: str) -> Lines:
        """Return the lines of a chunk that do not match the pattern `not_a_row`."""
        texts = split_lines(chunk)
        return Lines(texts, np.arange(len(texts)), len(texts)).without(matches(texts, not_a_row))

    def __len__(self) -> int:
        return len(self.numbers)

    def without(self, is_skipped: Array) -> Lines:
        """Leave out the marked lines. If there are none, nothing is copied."""
        if not is_skipped.any():
            return self
        texts = self.texts.filter(from_numpy(~is_skipped))
        return Lines(texts, self.numbers[~is_skipped], self.chunk_length, self.skipped + len(self) - len(texts))

    def fault(self, index: int, problem: str, error: type[RowError] = ShortLineError) -> RowError:
        """Return an error about one of these lines. `problem` follows the line's text."""
        return error(self.numbers[index], f"{quoted(line_text(self.texts, index))} {problem}")


def line_text(lines: pa.Array, index: int) -> str:
    """Return one of the lines, decoded and stripped."""
    return decoded(lines[index].as_py()).strip()


def as_bytes(lines: pa.Array) -> bytes:
    """Join an array of lines into one chunk, straight from Arrow's buffers."""
    return text_bytes(lines)[1].tobytes() if len(lines) else b""


def single_spaced(chunk: bytes) -> bytes:
    """Replace each run of spaces and tabs by one space, and remove those at either end of a line."""
    data = np.frombuffer(with_line_feeds(chunk).replace(b"\t", b" "), np.uint8)
    follows_text = np.concatenate([[False], (data[:-1] != _SPACE) & (data[:-1] != _LINE_FEED)])
    data = data[(data != _SPACE) | follows_text]
    precedes_text = np.concatenate([data[1:] != _LINE_FEED, [False]])
    return data[(data != _SPACE) | precedes_text].tobytes()


def ends_within_quotes(line: bytes, separators: str) -> bool:
    """Tell whether a line that is no comment opens a quote at the start of a field, and ends before closing it."""
    last_field = rb'(?!\s*(?:#|//|%%))(?:.*[%b])? *+"(?:[^"]|"")*+' % re.escape(separators).encode()
    return line.count(b'"') % 2 == 1 and re.fullmatch(last_field, line) is not None


@dataclass
class Quoting:
    """What the unbalanced quotes of a chunk mean. Lines are numbered from 0 within the chunk."""

    #: The lines that continue a quoted field from the line above.
    continuations: list[int] = field(default_factory=list)
    #: The lines that open a quote that nothing closes.
    strays: list[int] = field(default_factory=list)
    #: The stray, if there is one, that the next chunk could still close.
    unsettled: int | None = None


def read_quoting(chunk: bytes, offsets: Array, separators: str, is_row: Callable[[bytes], bool]) -> Quoting:
    """Tell notes with line breaks from stray quotes, which would swallow the rows up to the next quote.

    A field spans lines only if it opens at a field's start, closes at a field's end, and the line after its opening
    does not look like a row. The loop visits only the lines that have an odd number of quotes.
    """
    quoting = Quoting()
    pending = deque(np.flatnonzero(count_per_line(chunk, offsets, '"') % 2).tolist() if b'"' in chunk else ())
    if not pending:
        return quoting
    escaped = re.escape(separators).encode()
    opens_field = re.compile(rb'(?!\s*#)(?:.*[%b](?<!  ))? *+"(?:[^"]|"")*\Z' % escaped, re.DOTALL)
    closes_field = re.compile(rb'(?:[^"]|"")*" *[%b\r\n]' % escaped)
    line_count = len(offsets) - 1

    def line(number: int) -> bytes:
        return chunk[offsets[number] : offsets[number + 1]]

    while pending:
        opening = pending.popleft()
        if not opens_field.match(line(opening)):
            continue
        row_follows = opening + 1 < line_count and is_row(line(opening + 1))
        if row_follows:
            quoting.strays.append(opening)
        elif pending and pending[0] - opening <= MAX_FIELD_LINES and closes_field.match(line(pending[0])):
            closing = pending.popleft()
            quoting.continuations += range(opening + 1, closing + 1)
        else:
            quoting.strays.append(opening)
            if not pending and line_count - opening <= MAX_FIELD_LINES:
                quoting.unsettled = opening
    return quoting
