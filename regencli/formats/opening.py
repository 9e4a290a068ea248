"""Recognise a trace's container and format from its first bytes, whatever it is named, and open its reader."""

from __future__ import annotations

import codecs
import io
import itertools
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from regencli.errors import InputError, UsageError
from regencli.formats import streams
from regencli.formats.lines import LONG_LINE, MAX_LINE_BYTES
from regencli.formats.options import FormatOptions
from regencli.formats.reader import SAMPLE_ROWS, Expectations, Reader, ReadMonitor
from regencli.formats.streams import Stream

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
def open_trace(trace: Any, options: FormatOptions, monitor: ReadMonitor, expected: Expectations) -> Iterator[Reader]:
    """A reader for a path, `-`, or a table in memory. Leaving the block closes the file."""
    with ExitStack() as stack:
        if not isinstance(trace, str):
            from regencli.formats.columnar import open_object

            yield open_object(trace, monitor)
            return
        try:
            file = _standard_input() if trace == STDIN else stack.enter_context(open(trace, "rb", buffering=0))
            seekable_path = trace if trace != STDIN and os.path.isfile(trace) else None
            reader = _open_stream(
                streams.read_descriptor(file.fileno(), monitor), seekable_path, options, expected, monitor, stack
            )
        except OSError as error:
            advice = "Check the path." if isinstance(error, FileNotFoundError) else "Check the file and its rights."
            raise InputError(f"it cannot be read: {error.strerror or error}. {advice}", "unreadable") from None
        if options.vector is not None and not reader.description.startswith("OMNeT"):
            raise UsageError(f"--vector is for OMNeT++ .vec files, and this is {reader.description}. Use --state.")
        yield reader


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("no trace was given. Name a file or a directory, or pipe a simulator in.")
    return sys.stdin


def _open_stream(
    stream: Stream,
    path: str | None,
    options: FormatOptions,
    expected: Expectations,
    monitor: ReadMonitor,
    stack: ExitStack,
) -> Reader:
    start, _, stream = streams.peek(stream, lambda start: len(start) >= 16)
    if compression := streams.compression_of(start):
        start, _, stream = streams.peek(streams.decompressed(stream, compression), lambda start: len(start) >= 16)
        path = None
    if (
        start.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"))
        and not start[:16].isalnum()
        and b"\0" in start[:4096]
    ):
        return _open_columnar(start, stream, path, monitor, stack)
    for magic, what in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(f"this is {what}", "not-a-trace")
    if encoding := options.encoding or streams.wide_encoding_of(start):
        stream = streams.transcoded(stream, encoding)
    return _open_text(stream, options, expected)


def _open_columnar(start: bytes, stream: Stream, path: str | None, monitor: ReadMonitor, stack: ExitStack) -> Reader:
    import pyarrow as pa

    from regencli.formats import columnar

    if start.startswith(b"\xff"):
        with columnar.refusing_damage("Arrow IPC"):
            batches = pa.ipc.open_stream(io.BufferedReader(streams.StreamFile(stream)))
        return columnar.open_batch_stream(batches, "Arrow IPC", monitor)
    if path is None:  # these formats keep their index at the end, so a pipe is copied to a file first
        import tempfile

        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="regencli-")), "trace")
        with open(path, "wb") as copy:
            copy.writelines(stream)
    source = stack.enter_context(pa.OSFile(os.fsencode(path)))
    return (columnar.open_parquet if start.startswith(b"PAR1") else columnar.open_ipc_file)(source, monitor)


def _open_text(stream: Stream, options: FormatOptions, expected: Expectations) -> Reader:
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
    return _text_reader(start, stream, options, expected)


def _text_reader(start: bytes, stream: Stream, options: FormatOptions, expected: Expectations) -> Reader:
    if re.match(rb"\s*version [23]\s*[\r\n]+(?:run|vector|attr|config|#)", start):
        from regencli.formats.omnet import VectorReader

        return VectorReader(stream, options.vector)
    if re.match(rb'(?:\s*+(?:#|//).*+)*+\s*(?:\[\s*)?\{\s*"', start):
        from regencli.formats.jsonl import JsonLinesReader

        return JsonLinesReader(start, stream)
    from regencli.formats.delimited.reader import DelimitedReader

    reader = DelimitedReader(start, stream, options, expected.names)
    if options.sep is None:
        reader.require_table()
    return reader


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
