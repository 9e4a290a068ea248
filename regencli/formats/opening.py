"""Recognise a trace's container and format from its first bytes, whatever it is named, and open its reader."""

from __future__ import annotations

import codecs
import itertools
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any

from regencli.errors import InputError, UsageError
from regencli.formats import streams
from regencli.formats.catalogue import BINARY_FORMATS, PARTICULAR_OPTIONS, TEXT_FORMATS
from regencli.formats.conventions import with_conventions
from regencli.formats.lines import LONG_LINE, MAX_LINE_BYTES
from regencli.formats.options import FormatOptions
from regencli.formats.reader import SAMPLE_ROWS, Expectations, Opening, Reader, ReadMonitor
from regencli.formats.streams import Stream
from regencli.options import Trace, flag

STDIN = "-"
MAX_START_BYTES = 16 << 20  # the most that is held for detection, however long the lines or the preamble
IMPATIENT_LINES = 40  # what detection makes do with under --stop, where the stream may be slow
_REFUSED = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV.",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save the sheet as CSV.",
    b"SQLite format": "an SQLite database. Export the table as CSV.",
    b"\x89HDF": "an HDF5 file. Export the table as Parquet or CSV.",
}
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))


@contextmanager
def open_trace(trace: Trace, options: FormatOptions, monitor: ReadMonitor, expected: Expectations) -> Iterator[Reader]:
    """A reader for a path, `-`, or a table in memory. Leaving the block closes the file."""
    with ExitStack() as stack:
        if not isinstance(trace, str):
            from regencli.formats.frames import open_object

            _refuse_particular_options(options, ())
            yield _with_conventions(open_object(trace, monitor))
            return
        try:
            file = _standard_input() if trace == STDIN else stack.enter_context(open(trace, "rb", buffering=0))
            path = trace if trace != STDIN and os.path.isfile(trace) else None
            stream = streams.read_descriptor(file.fileno(), monitor)
            reader = _open_stream(Opening(b"", stream, path, options, expected, monitor, stack))
        except OSError as error:
            advice = "Check the path." if isinstance(error, FileNotFoundError) else "Check the file and its rights."
            raise InputError(f"it cannot be read: {error.strerror or error}. {advice}", "unreadable") from None
        yield _with_conventions(reader)


def _with_conventions(reader: Reader) -> Reader:
    reader.metadata = with_conventions(reader.header, reader.metadata)
    return reader


def _refuse_particular_options(options: FormatOptions, taken: tuple[str, ...]) -> None:
    for name, advice in PARTICULAR_OPTIONS.items():
        if getattr(options, name) is not None and name not in taken:
            raise UsageError(f"{flag(name)} {advice}.")


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("no trace was given. Name a file or a directory, or pipe a simulator in.")
    return sys.stdin


def _open_stream(opening: Opening) -> Reader:
    start, _, stream = streams.peek(opening.stream, lambda start: len(start) >= 16)
    if compression := streams.compression_of(start):
        start, _, stream = streams.peek(streams.decompressed(stream, compression), lambda start: len(start) >= 16)
        opening = replace(opening, path=None)
    found = next((each for each in BINARY_FORMATS if re.match(each.signature, start)), None)
    if found is None:
        for magic, what in _REFUSED.items():
            if start.startswith(magic):
                raise InputError(f"this is {what}", "not-a-trace")
        if encoding := opening.options.encoding or streams.wide_encoding_of(start):
            stream, opening = streams.transcoded(stream, encoding), replace(opening, path=None)
        start, stream = _first_lines(stream, opening.options, opening.expected)
        found = next(each for each in TEXT_FORMATS if re.match(each.signature, start))
    _refuse_particular_options(opening.options, found.options)
    return import_module(f"regencli.formats.{found.module}").open_reader(replace(opening, start=start, stream=stream))


def _first_lines(stream: Stream, options: FormatOptions, expected: Expectations) -> tuple[bytes, Stream]:
    wanted = (IMPATIENT_LINES if expected.impatient else SAMPLE_ROWS + 50) + (options.skip or 0)

    def enough(start: bytes) -> bool:
        if len(start) > MAX_START_BYTES or _is_binary(start):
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
    if len(start) > MAX_LINE_BYTES:
        _refuse_long_lines(start)
    last_end = max(start.rfind(b"\n"), start.rfind(b"\r")) + 1
    if not ended or start.count(b"\n", 0, 1 << 16) > 3:  # the last line may be a fragment
        start = start[:last_end]
    return start, stream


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
