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
from regencli.formats.catalogue import BINARY_FORMATS, FORMAT_SPECIFIC_OPTIONS, TEXT_FORMATS, Format
from regencli.formats.conventions import with_conventions
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, Opening, Reader, ReadMonitor
from regencli.formats.start import first_lines, without_last_fragment
from regencli.options import Trace, flag

STDIN = "-"
SIGNATURE_BYTES = 16  # enough to recognise every compression and binary format

#: The first bytes of formats that are not read, each with what to tell the user.
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV.",
    b"SQLite format": "an SQLite database. Export the table as CSV.",
    b"\x89HDF": "an HDF5 file. Export the table as Parquet or CSV.",
}


@contextmanager
def open_trace(trace: Trace, options: FormatOptions, monitor: ReadMonitor, expected: Expectations) -> Iterator[Reader]:
    """Open a reader for a path, `-`, or a table in memory. Leaving the block closes the file."""
    with ExitStack() as stack:
        if not isinstance(trace, str):
            from regencli.formats.frames import open_object

            _refuse_particular_options(options, ())
            yield _with_conventions(open_object(trace, monitor))
            return
        try:
            file = _standard_input() if trace == STDIN else stack.enter_context(open(trace, "rb", buffering=0))
            can_be_reopened = trace != STDIN and os.path.isfile(trace) and expected.size is None
            stream = streams.read_descriptor(file.fileno(), monitor)
            if expected.size is not None:
                stream = streams.first_bytes(stream, expected.size)
            if expected.first_chunks is not None:
                stream = streams.keeping_first(stream, expected.first_chunks)
            opening = Opening(
                start=b"",
                stream=stream,
                path=trace if can_be_reopened else None,
                options=options,
                expected=expected,
                monitor=monitor,
                resources=stack,
            )
            reader = _open_stream(opening)
        except OSError as error:
            advice = (
                "Check the path." if isinstance(error, FileNotFoundError) else "Check the file and its permissions."
            )
            raise InputError(f"it cannot be read: {error.strerror or error}. {advice}", "unreadable") from None
        yield _with_conventions(reader)


def _with_conventions(reader: Reader) -> Reader:
    reader.metadata = with_conventions(reader.header, reader.metadata)
    return reader


def _refuse_particular_options(options: FormatOptions, accepted: tuple[str, ...]) -> None:
    """Refuse an option that is for other formats than this one, so that it is not ignored in silence."""
    for name, advice in FORMAT_SPECIFIC_OPTIONS.items():
        if getattr(options, name) is not None and name not in accepted:
            raise UsageError(f"{flag(name)} {advice}.")


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("no trace was given. Name a file or a directory, or pipe a simulator in.")
    return sys.stdin


def _open_stream(opening: Opening) -> Reader:
    """Decompress the stream if need be, recognise its format, and open that format's reader."""
    opening = _with_signature(opening)
    compression = streams.compression_of(opening.start)
    if compression:
        opening = _with_signature(replace(opening, stream=streams.decompressed(opening.stream, compression), path=None))
    file_format = _binary_format(opening.start)
    if file_format is None:
        file_format, opening = _text_format(opening)
    _refuse_particular_options(opening.options, file_format.options)
    return import_module(f"regencli.formats.{file_format.module}").open_reader(opening)


def _with_signature(opening: Opening) -> Opening:
    """Read enough of the stream into `start` to recognise a compression or a binary format."""
    start, _, stream = streams.peek(opening.stream, lambda start: len(start) >= SIGNATURE_BYTES)
    return replace(opening, start=start, stream=stream)


def _binary_format(start: bytes) -> Format | None:
    """Return the binary format that these first bytes show, if any. Refuse those that are known but not read."""
    for file_format in BINARY_FORMATS:
        if re.match(file_format.signature, start):
            return file_format
    for signature, explanation in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"this is {explanation}", "not-a-trace")
    return None


def _text_format(opening: Opening) -> tuple[Format, Opening]:
    """Return the format of a text, and the opening with that text in UTF-8 and its first lines in `start`."""
    options = opening.options
    encoding = options.encoding or streams.wide_encoding_of(opening.start)
    if encoding:
        opening = replace(opening, stream=streams.transcoded(opening.stream, encoding), path=None)
    start, ended, stream = first_lines(opening.stream, options, opening.expected)
    layout_is_given = options.sep or options.skip is not None or options.no_header
    candidates = [candidate for candidate in TEXT_FORMATS if not (layout_is_given and candidate.tabular)]
    file_format = next(candidate for candidate in candidates if _is_format(candidate, start))
    if not file_format.long_lines:
        start = without_last_fragment(start, ended)
    return file_format, replace(opening, start=start, stream=stream)


def _is_format(candidate: Format, start: bytes) -> bool:
    if not re.match(candidate.signature, start):
        return False
    return not candidate.needs_closer_look or import_module(f"regencli.formats.{candidate.module}").recognises(start)
