"""Lines of a text stream: whole ones per chunk, as arrays, and joined where a quoted field spans several."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_offsets, to_numpy
from regencli.errors import RowError
from regencli.formats.streams import Stream

MAX_LINE_BYTES = 4 << 20  # 200,000 full-precision numbers: well above any real row or header
MAX_FIELD_LINES = 200  # a quote still open after this many lines is a stray one, not a note with line breaks
LONG_LINE = f"it is longer than {MAX_LINE_BYTES >> 20} MiB. Check the file's line ends and format."


class LongLineError(Exception):
    """The line after those handed over so far is past `MAX_LINE_BYTES`."""


class ShortLineError(RowError):
    """A line lacks its last part. At the very end of a file, that is a simulator killed while writing."""


def whole_lines(stream: Stream, keep_back: Callable[[bytes], int] | None = None) -> Stream:
    """Chunks that end at a line end, but for an unfinished last line, which comes as a chunk of its own.

    `keep_back` says how many bytes at the end of a chunk belong with the next one.
    """
    rest = b""
    for chunk in stream:
        # A CR at the very end may be the first half of a CRLF.
        cut = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        if len(rest) + (chunk.find(b"\n") if cut else len(chunk)) > MAX_LINE_BYTES:
            raise LongLineError
        if not cut:
            rest += chunk
            yield b""
            continue
        lines, rest = b"".join((rest, memoryview(chunk)[:cut])), chunk[cut:]
        if keep_back is not None and (kept := keep_back(lines)):
            lines, rest = lines[:-kept], lines[-kept:] + rest
        yield lines
    cut = max(rest.rfind(b"\n"), rest.rfind(b"\r")) + 1
    yield from (rest[:cut], rest[cut:])


def with_line_feeds(chunk: bytes) -> bytes:
    """Every line, the last too, ended by LF alone."""
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return chunk if chunk.endswith(b"\n") else chunk + b"\n"


def line_offsets(chunk: bytes) -> Array:
    """Where each LF-ended line starts, and where the last ends."""
    return np.concatenate([[0], np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n")) + 1])


def count_per_line(chunk: bytes, offsets: Array, character: str) -> Array:
    return np.diff(np.searchsorted(np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord(character)), offsets))


def split_lines(chunk: bytes) -> pa.Array:
    """The lines of a chunk, each with its LF."""
    chunk = with_line_feeds(chunk)
    return from_offsets(chunk, line_offsets(chunk))


def selected(lines: pa.Array, wanted: Array) -> pa.Array:
    return lines if wanted.all() else lines.filter(from_numpy(wanted))


def as_bytes(lines: pa.Array) -> bytes:
    """The lines, end to end."""
    if not len(lines):
        return b""
    offsets = to_numpy(
        pa.Array.from_buffers(pa.int32(), len(lines) + 1, [None, lines.buffers()[1]], offset=lines.offset)
    )
    return lines.buffers()[2][int(offsets[0]) : int(offsets[-1])].to_pybytes()


def single_spaced(chunk: bytes) -> bytes:
    """Runs of spaces and tabs as one space, and none at either end of a line."""
    data = np.frombuffer(with_line_feeds(chunk).replace(b"\t", b" "), np.uint8)
    data = data[(data != 32) | np.concatenate([[False], (data[:-1] != 32) & (data[:-1] != 10)])]
    return data[(data != 32) | np.concatenate([data[1:] != 10, [False]])].tobytes()


@dataclass
class Quoting:
    """What the lines with an odd number of quotes mean."""

    continuations: list[int] = field(default_factory=list)  # lines that go on with a field opened above
    strays: list[int] = field(default_factory=list)  # lines that open a quote that nothing closes
    unsettled: int | None = None  # the first such line that lines yet to come could still close


def read_quoting(
    chunk: bytes, offsets: Sequence[int] | Array, odd: list[int], separators: str, is_row: Callable[[bytes], bool]
) -> Quoting:
    """Tell notes with line breaks from stray quotes, which would swallow the rows up to the next quote.

    A field spans lines only if it opens at a field's start, closes at a field's end, and the line after its opening
    does not look like a row. The loop is over the lines in `odd` alone.
    """
    edge = re.escape(separators).encode()
    opens = re.compile(rb'(?!\s*#)(?:.*[%b](?<!  ))? *+"(?:[^"]|"")*\Z' % edge, re.DOTALL)
    closes = re.compile(rb'(?:[^"]|"")*" *[%b\r\n]' % edge)
    found, at, count = Quoting(), 0, len(offsets) - 1

    def line(number: int) -> bytes:
        return chunk[offsets[number] : offsets[number + 1]]

    while at < len(odd):
        first, last = odd[at], odd[at + 1] if at + 1 < len(odd) else None
        at += 1
        if not opens.match(line(first)):
            continue
        before_row = first + 1 < count and is_row(line(first + 1))
        if not before_row and last is not None and last - first <= MAX_FIELD_LINES and closes.match(line(last)):
            found.continuations += range(first + 1, last + 1)
            at += 1
        else:
            found.strays.append(first)
            if last is None and not before_row and count - first <= MAX_FIELD_LINES:
                found.unsettled = first
    return found
