"""Read a file or a pipe in chunks of bytes, decompress them, and convert them to UTF-8.

A stream is an iterator of `bytes`. An empty chunk means that a pipe is idle, not that it has ended.
"""

from __future__ import annotations

import codecs
import contextlib
import io
import itertools
import mmap
import os
import re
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
#: Reads at most so many bytes. It returns none at the end of the input, and may give None after so many idle seconds.
_Read: TypeAlias = "Callable[[int, float], bytes | None]"

BLOCK_WAIT_SECONDS = 0.1  # the time that a slow pipe gets to fill a block before what has come is passed on
KEPT_BYTES = 4 << 20  # of a pipe, for reading again: some 60,000 rows, and little beside the blocks in memory
PIPE_BYTES = 1 << 20  # the most that Linux grants without privileges; its default of 64 KiB costs many more wake-ups
DECOMPRESSION_STEP_BYTES = 1 << 18  # asked for at a time, so that the clock is checked while a block fills
#: UTF-16 without a byte-order mark is recognised in so many bytes at the start.
UTF16_SAMPLE_BYTES = 2000
#: A trace is mostly ASCII, so most high bytes of UTF-16 are zero, and hardly any low ones are.
UTF16_HIGH_ZERO_SHARE = 0.7
UTF16_LOW_ZERO_SHARE = 0.02

#: The pattern of each compression's first bytes.
_COMPRESSION = {
    rb"\x1f\x8b": "gzip",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\xfd7zXZ\0": "xz",
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": "bzip2",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_descriptor(descriptor: int, monitor: ReadMonitor) -> Stream:
    """Yield the chunks of an open file or pipe, and keep the monitor informed of the progress."""
    status = os.fstat(descriptor)
    size = status.st_size if stat.S_ISREG(status.st_mode) else None
    may_be_idle = size is None and sys.platform != "win32"  # On Windows, select() takes only sockets.
    if stat.S_ISFIFO(status.st_mode) and sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    def read(room: int, seconds: float) -> bytes | None:
        is_idle = may_be_idle and not select.select([descriptor], [], [], seconds)[0]
        return None if is_idle else os.read(descriptor, room)

    bytes_read = 0
    monitor.tick(bytes_read, size)
    for block in _in_blocks(read):
        yield block
        bytes_read += len(block)
        # This also follows the last block. Ctrl-C ends the simulator too, and that end of input is no complete trace.
        monitor.tick(bytes_read, size)


def _in_blocks(read: _Read) -> Stream:
    """Yield all that `read` gives in blocks, or in smaller chunks when it comes slowly."""
    ended = False
    while not ended:
        block, ended = _read_block(read)
        yield block
        if len(block) < reader.BLOCK_BYTES and not ended:
            yield b""


def _read_block(read: _Read) -> tuple[bytes, bool]:
    """Read until a block is full or its time is up. Return the bytes, and whether the input has ended."""
    pieces: list[bytes] = []
    piece = None
    room = reader.BLOCK_BYTES
    deadline = time.monotonic() + BLOCK_WAIT_SECONDS
    while room > 0 and (seconds_left := deadline - time.monotonic()) > 0 and (piece := read(room, seconds_left)):
        pieces.append(piece)
        room -= len(piece)
    return b"".join(pieces), piece == b""


def chunks_of(text: mmap.mmap, start: int, stop: int) -> Stream:
    """Yield a part of a mapped text in blocks."""
    size = reader.BLOCK_BYTES
    return (text[offset : min(offset + size, stop)] for offset in range(start, stop, size))


def count_in(stream: Stream, mark: bytes = b"\n") -> int:
    """Count the line ends of a stream, or another mark. A mark that straddles two chunks is missed."""
    return sum(chunk.count(mark) for chunk in stream)


def line_number(text: mmap.mmap, offset: int) -> int:
    """Return on which line of a mapped text, from 1, this offset lies."""
    return 1 + count_in(chunks_of(text, 0, offset))


def without_first(stream: Stream, count: int) -> Stream:
    """Yield the stream without its first `count` bytes."""
    for chunk in stream:
        yield chunk[count:]
        count = max(count - len(chunk), 0)


def keeping_first(stream: Stream, kept: list[bytes]) -> Stream:
    """Yield the stream, and put its first chunks in `kept`, up to the one that fills `KEPT_BYTES`."""
    room = KEPT_BYTES
    for chunk in stream:
        if room > 0:
            kept.append(chunk)
            room -= len(chunk)
        yield chunk


def first_bytes(stream: Stream, count: int) -> Stream:
    """Yield only the first `count` bytes of the stream."""
    for chunk in stream:
        yield chunk[:count]
        count -= len(chunk)
        if count <= 0:
            return


def peek(stream: Stream, enough: Callable[[bytes], bool]) -> tuple[bytes, bool, Stream]:
    """Read until `enough` is true. Return what was read, whether that is all of it, and the whole stream again."""
    start, ended = b"", False
    while not enough(start) and not ended:
        chunk = next(stream, None)
        ended = chunk is None
        start += chunk or b""
    return start, ended, itertools.chain([start], stream)


def compression_of(start: bytes) -> str | None:
    """Return the name of the compression that these first bytes announce, or None."""
    return next((name for magic, name in _COMPRESSION.items() if re.match(magic, start)), None)


class StreamFile(io.RawIOBase):
    """Presents a stream as a file object, for libraries that call `read`."""

    def __init__(self, stream: Stream) -> None:
        self._chunks = filter(None, stream)
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._unread = self._unread or memoryview(next(self._chunks, b""))
        taken = self._unread[: len(buffer)]
        self._unread = self._unread[len(buffer) :]
        buffer[: len(taken)] = taken
        return len(taken)


def decompressed(stream: Stream, compression: str) -> Stream:
    """Yield the decompressed bytes in blocks, or in smaller chunks when they come slowly."""
    import bz2
    import gzip
    import lzma
    import zlib

    import pyarrow as pa

    source: Any = StreamFile(stream)
    openers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    if compression == "zstd":
        read = pa.CompressedInputStream(source, "zstd").read
    else:
        read = openers[compression](source).read1
    try:
        yield from _in_blocks(lambda room, _: read(min(room, DECOMPRESSION_STEP_BYTES)))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the {compression} data is damaged or cut short ({error}). Write the file again.") from None


def wide_encoding_of(start: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by a byte-order mark, or by the zero bytes of digits. Return None for other text."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even = start[0:UTF16_SAMPLE_BYTES:2]
    odd = start[1:UTF16_SAMPLE_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > UTF16_HIGH_ZERO_SHARE * len(high) and low.count(0) <= UTF16_LOW_ZERO_SHARE * len(low):
            return encoding
    return None


def transcoded(stream: Stream, encoding: str) -> Stream:
    """Yield the stream as UTF-8. Bytes that do not decode become U+FFFD, an error only in a column that is used."""
    try:
        b"0".decode(encoding, "replace")  # refuses codecs that are no text encoding
        decoder = codecs.getincrementaldecoder(encoding)("replace")
    except (LookupError, ValueError):
        raise UsageError(f"--encoding: {quoted(encoding)} is unknown. Try utf-8, utf-16, cp1252 or cp932.") from None
    try:
        yield from (decoder.decode(chunk).encode(errors="replace") for chunk in stream)
        rest = decoder.decode(b"", final=True)
        if "\ufffd" in rest:
            raise InputError(
                f"the {encoding} text is cut short within a character. Write it again, or check --encoding."
            )
        yield rest.encode(errors="replace")
    except UnicodeError as error:
        raise InputError(f"this is not {encoding} text ({error}). Check --encoding.") from None


def decoded(text: bytes) -> str:
    """Decode as UTF-8, or else as Windows-1252, the commonest legacy code page. Numbers read the same in them all."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
