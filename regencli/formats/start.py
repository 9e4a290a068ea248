"""The start of a text, from which its format and dialect are detected."""

from __future__ import annotations

import codecs
import itertools
import re

from regencli.errors import InputError
from regencli.formats import streams
from regencli.formats.lines import LONG_LINE, MAX_LINE_BYTES
from regencli.formats.options import FormatOptions
from regencli.formats.reader import SAMPLE_ROWS, Expectations
from regencli.formats.streams import Stream

MAX_START_BYTES = 16 << 20  # the most that is held for detection, however long the lines or the preamble
SEQUENTIAL_LINES = 40  # what detection makes do with under --stop, where the stream may be slow
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))


def first_lines(stream: Stream, options: FormatOptions, expected: Expectations) -> tuple[bytes, bool, Stream]:
    """Enough text for detection, whether that is all, and the stream again."""
    wanted = (SEQUENTIAL_LINES if expected.sequential else SAMPLE_ROWS + 50) + (options.skip or 0)

    def enough(start: bytes) -> bool:
        if len(start) > MAX_START_BYTES or _is_binary(start):
            return True
        if (top := start[: 1 << 16]).count(b"\n") > 2 * wanted and b"#" not in top and b"%" not in top:
            return True
        rows = re.finditer(rb"[\r\n][ \t]*[^#%\s]", start)
        return sum(1 for _ in itertools.islice(rows, wanted)) == wanted

    start, ended, stream = streams.peek(stream, enough)
    if start.startswith(codecs.BOM_UTF8):
        start = start.removeprefix(codecs.BOM_UTF8)
        stream = itertools.chain([start], itertools.islice(stream, 1, None))
    if _is_binary(start):
        raise InputError("this is a binary file of no format read here. Export it as CSV or Parquet.", "not-a-trace")
    if not start[:4096].strip() and not start.strip():
        raise InputError("it is empty. Check that the simulator wrote its output.", "empty")
    return start, ended, stream


def whole_start(start: bytes, ended: bool) -> bytes:
    if len(start) > MAX_LINE_BYTES:
        _refuse_long_lines(start)
    last_end = max(start.rfind(b"\n"), start.rfind(b"\r")) + 1
    if not ended or start.count(b"\n", 0, 1 << 16) > 3:  # the last line may be a fragment
        start = start[:last_end]
    return start


def _is_binary(start: bytes) -> bool:
    """Random bytes are a tenth control characters. Text has the odd one, in a column of junk."""
    sample = start[:4096]
    return len(sample) - len(sample.translate(None, _CONTROL_BYTES)) > max(0.05 * len(sample), 2) and (
        not sample[:64].partition(b"\n")[0].strip().replace(b"\t", b" ").decode("latin-1").isprintable()
        or b"\n" not in sample[:200]
        or len(set(sample)) > 128
    )


def _refuse_long_lines(start: bytes) -> None:
    for number, line in enumerate(start.splitlines(), 1):
        if len(line) > MAX_LINE_BYTES:
            raise InputError(f"line {number}: {LONG_LINE}")


def is_line_by_line_text(start: bytes) -> bool:
    """Whether the first lines of such a file are a trace of their own: it is not binary, packed or one JSON value."""
    return not (
        b"\0" in start
        or _is_binary(start)
        or streams.compression_of(start)
        or re.match(rb"\s*(?:\[\s*\{|\{\s*\n)", start)
    )
