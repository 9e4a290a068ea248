"""Bytes, in chunks: from a file or a pipe, decompressed and in one encoding.

A stream is an iterator of `bytes`. An empty chunk means that a pipe is idle, not that it has ended.
"""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from regencli.errors import InputError, UsageError, quoted
from regencli.formats import reader
from regencli.formats.reader import ReadMonitor

Stream: TypeAlias = Iterator[bytes]

PATIENCE = 0.1  # seconds that a slow pipe gets to fill a block before what has come is passed on
PIPE_BYTES = 1 << 20  # the most that Linux grants without privileges; its default of 64 KiB costs many more wake-ups

_COMPRESSION = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ\0": "xz"}
_COMPRESSION |= {b"BZh%d%b" % (level, mark): "bzip2" for level in range(1, 10) for mark in (b"1AY&SY", b"\x17rE8P")}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_descriptor(descriptor: int, monitor: ReadMonitor) -> Stream:
    """The chunks of an open file or pipe."""
    status = os.fstat(descriptor)
    size = status.st_size if stat.S_ISREG(status.st_mode) else None
    waits = size is None and sys.platform != "win32"  # there, select() takes only sockets
    if stat.S_ISFIFO(status.st_mode) and sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    done, ended = 0, False
    while not ended:
        monitor.tick(done, size)
        pieces, room, deadline = [], reader.BLOCK_BYTES, time.monotonic() + PATIENCE
        while room > 0 and not ended and (left := deadline - time.monotonic()) > 0:
            if waits and not select.select([descriptor], [], [], left)[0]:
                break
            pieces.append(os.read(descriptor, room))
            room -= len(pieces[-1])
            ended = not pieces[-1]
        done += reader.BLOCK_BYTES - room
        yield b"".join(pieces)
        if room > 0 and not ended:
            yield b""
    monitor.tick(done, size)  # Ctrl-C also ends the simulator, and that end of input is no complete trace


def first_bytes(stream: Stream, count: int) -> Stream:
    for chunk in stream:
        yield chunk[:count]
        if (count := count - len(chunk)) <= 0:
            return


def peek(stream: Stream, enough: Callable[[bytes], bool]) -> tuple[bytes, bool, Stream]:
    """The start of a stream, whether that is all of it, and the stream again from its start."""
    start, ended = b"", False
    while not enough(start) and not ended:
        chunk = next(stream, None)
        ended = chunk is None
        start += chunk or b""
    return start, ended, itertools.chain([start], stream)


def compression_of(start: bytes) -> str | None:
    return next((name for magic, name in _COMPRESSION.items() if start.startswith(magic)), None)


class StreamFile(io.RawIOBase):
    """A stream as a file object, for libraries that pull."""

    def __init__(self, stream: Stream) -> None:
        self._chunks = filter(None, stream)
        self._left = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._chunks, b""))
        taken, self._left = self._left[: len(buffer)], self._left[len(buffer) :]
        buffer[: len(taken)] = taken
        return len(taken)


def decompressed(stream: Stream, compression: str) -> Stream:
    import bz2
    import gzip
    import lzma
    import zlib

    import pyarrow as pa

    source: Any = StreamFile(stream)
    openers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    read = (
        pa.CompressedInputStream(source, "zstd").read if compression == "zstd" else openers[compression](source).read1
    )
    try:
        ended = False
        while not ended:
            pieces, room, deadline = [], reader.BLOCK_BYTES, time.monotonic() + PATIENCE
            while room > 0 and not ended and time.monotonic() < deadline:
                pieces.append(read(min(room, 1 << 18)))
                room -= len(pieces[-1])
                ended = not pieces[-1]
            yield b"".join(pieces)
            if room > 0:
                yield b""
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the {compression} data is damaged or cut short ({error}). Write the file again.") from None


def wide_encoding_of(start: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from the zero bytes of digits and separators."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2], start[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) <= 0.02 * len(low):
            return encoding
    return None


def transcoded(stream: Stream, encoding: str) -> Stream:
    """The stream as UTF-8. Bytes that do not decode become U+FFFD, which is an error only in a column that is used."""
    try:
        b"0".decode(encoding, "replace")  # refuses codecs that are no text encoding
        decoder = codecs.getincrementaldecoder(encoding)("replace")
    except (LookupError, ValueError):
        raise UsageError(f"--encoding: {quoted(encoding)} is unknown. Try utf-8, utf-16, cp1252 or cp932.") from None
    try:
        yield from (decoder.decode(chunk).encode(errors="replace") for chunk in stream)
        yield decoder.decode(b"", final=True).encode(errors="replace")
    except UnicodeError as error:
        raise InputError(f"this is not {encoding} text ({error}). Check --encoding.") from None


def decoded(text: bytes) -> str:
    """UTF-8, else Windows-1252, the commonest legacy code page. Numbers read the same in all of them."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
