"""Recognise a trace's container and format from its first bytes, whatever it is named, and open its reader."""

from __future__ import annotations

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
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, Opening, Reader, ReadMonitor
from regencli.formats.start import first_lines, whole_start
from regencli.options import Trace, flag

STDIN = "-"

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV.",
    b"SQLite format": "an SQLite database. Export the table as CSV.",
    b"\x89HDF": "an HDF5 file. Export the table as Parquet or CSV.",
}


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
            path = trace if trace != STDIN and os.path.isfile(trace) and expected.size is None else None
            stream = streams.read_descriptor(file.fileno(), monitor)
            stream = stream if expected.size is None else streams.first_bytes(stream, expected.size)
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
        start, ended, stream = first_lines(stream, opening.options, opening.expected)
        plain = opening.options.sep or opening.options.skip is not None or opening.options.no_header
        found = next(each for each in TEXT_FORMATS if re.match(each.signature, start) and not (plain and each.tabular))
        start = start if found.long_lines else whole_start(start, ended)
    _refuse_particular_options(opening.options, found.options)
    return import_module(f"regencli.formats.{found.module}").open_reader(replace(opening, start=start, stream=stream))
