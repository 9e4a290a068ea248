"""Read the start of a text, from which its format and dialect are detected."""

from __future__ import annotations

import codecs
import itertools
import re
from dataclasses import replace

from regencli.errors import InputError
from regencli.formats import streams
from regencli.formats.lines import LONG_LINE, MAX_LINE_BYTES
from regencli.formats.options import FormatOptions
from regencli.formats.reader import SAMPLE_ROWS, Expectations, Opening
from regencli.formats.streams import Stream

MAX_START_BYTES = 16 << 20  # the most that is held for detection, however long the lines or the preamble
SEQUENTIAL_LINES = 40  # what detection makes do with under --stop, where the stream may be slow
PREAMBLE_LINES = 50  # read beyond the sample's rows, to allow for titles and a header above them
QUICK_LOOK_BYTES = 1 << 16  # line ends are counted in so many bytes, which nearly always settles the question
#: In a text of more lines than this, a last line without a line end is left out of detection as a possible fragment.
FEW_LINES = 3
#: Whether a file is binary is judged from so many bytes at its start.
BINARY_SAMPLE_BYTES = 4096
#: Random bytes are a tenth control characters. Text has up to half that share, or a stray few, in a column of junk.
TEXT_CONTROL_SHARE = 0.05
TEXT_CONTROL_COUNT = 2
#: Text with more control characters must start with a printable line, of which so many bytes are checked.
PRINTABLE_START_BYTES = 64
#: That line must also end soon, and the text must use at most half of all byte values.
FIRST_LINE_END_BYTES = 200
TEXT_DISTINCT_BYTES = 128

_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))


def first_lines(stream: Stream, options: FormatOptions, expected: Expectations) -> tuple[bytes, bool, Stream]:
    """Return enough text for detection, whether that is all of it, and the stream again from its start.

    A byte-order mark is removed, and binary or empty files are refused.
    """
    wanted_lines = SEQUENTIAL_LINES if expected.sequential else SAMPLE_ROWS + PREAMBLE_LINES
    wanted_lines += options.skip or 0

    def enough(start: bytes) -> bool:
        if len(start) > MAX_START_BYTES or _is_binary(start):
            return True
        top = start[:QUICK_LOOK_BYTES]
        if top.count(b"\n") > 2 * wanted_lines and b"#" not in top and b"%" not in top:
            return True
        uncommented_lines = re.finditer(rb"[\r\n][ \t]*[^#%\s]", start)
        return sum(1 for _ in itertools.islice(uncommented_lines, wanted_lines)) == wanted_lines

    start, ended, stream = streams.peek(stream, enough)
    if start.startswith(codecs.BOM_UTF8):
        start = start.removeprefix(codecs.BOM_UTF8)
        stream = streams.without_first(stream, len(codecs.BOM_UTF8))
    if _is_binary(start):
        raise InputError(
            "this is a binary file in a format that regencli does not read. Export it as CSV or Parquet.", "not-a-trace"
        )
    if not start or start.isspace():
        raise InputError("it is empty. Check that the simulator wrote its output.", "empty")
    return start, ended, stream


def without_last_fragment(start: bytes, ended: bool) -> bytes:
    """Return `start` without a last line that may be a fragment. `ended` says that it is the whole text."""
    if len(start) > MAX_LINE_BYTES:
        _refuse_long_lines(start)
    last_end = max(start.rfind(b"\n"), start.rfind(b"\r")) + 1
    if not ended or start.count(b"\n", 0, QUICK_LOOK_BYTES) > FEW_LINES:
        start = start[:last_end]
    return start


def reopened(opening: Opening, stream: Stream) -> Opening:
    """Return an opening of a text that was made from the file, such as one of its tables."""
    start, ended, stream = first_lines(stream, opening.options, opening.expected)
    return replace(opening, start=without_last_fragment(start, ended), stream=stream, path=None)


def _is_binary(start: bytes) -> bool:
    """Tell binary data from text, which may hold control characters in a column of junk."""
    sample = start[:BINARY_SAMPLE_BYTES]
    control_count = len(sample) - len(sample.translate(None, _CONTROL_BYTES))
    if control_count <= max(TEXT_CONTROL_SHARE * len(sample), TEXT_CONTROL_COUNT):
        return False
    first_line = sample[:PRINTABLE_START_BYTES].partition(b"\n")[0].strip()
    is_printable = first_line.replace(b"\t", b" ").decode("latin-1").isprintable()
    starts_like_text = is_printable and b"\n" in sample[:FIRST_LINE_END_BYTES]
    return not starts_like_text or len(set(sample)) > TEXT_DISTINCT_BYTES


def _refuse_long_lines(start: bytes) -> None:
    for number, line in enumerate(start.splitlines(), 1):
        if len(line) > MAX_LINE_BYTES:
            raise InputError(f"line {number}: {LONG_LINE}")


def is_line_by_line_text(start: bytes) -> bool:
    """Tell whether a file's first lines are a trace of their own: it is not binary, compressed or one JSON value."""
    if b"\0" in start or _is_binary(start) or streams.compression_of(start):
        return False
    is_one_json_value = re.match(rb"\s*(?:\[\s*\{|\{\s*\n)", start)
    return not is_one_json_value
