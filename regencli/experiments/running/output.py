"""What a simulator writes: its trace, and its standard error.

Many programs do not notice that a write has failed. So standard output comes through a pipe, and it is regencli that
writes the file and sees a full disk. A thread empties each pipe, so that the simulator is never kept waiting.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import IO

from regencli.formats.streams import decoded

_PIPE_BYTES = 1 << 16
#: After a read of fewer bytes, the next waits a moment. A simulator that flushes every row is then copied in batches.
_SMALL_READ_BYTES, _GATHERING_SECONDS = 4096, 0.001
#: So much of the end of standard error is kept, which is enough for a message or the end of a traceback.
_ERROR_BYTES, _ERROR_LINES = 1000, 8
#: Standard error ends with the simulator. This wait runs out only if a process that could not be found still holds it.
_LAST_WORDS_SECONDS = 5
#: A disk with less room than this is taken to be full, since a simulator's write of a large buffer may have failed.
LEAST_FREE_BYTES = 1 << 20


class TraceCopier(threading.Thread):
    """Copies a pipe to a file. It ends when every process has closed the pipe, or when the file cannot be written."""

    def __init__(self, pipe: IO[bytes], path: str) -> None:
        super().__init__(daemon=True)
        self._pipe = pipe
        self._path = path
        self.error: OSError | None = None
        self.start()

    def run(self) -> None:
        with self._pipe:
            try:
                with open(self._path, "wb") as file:
                    for block in _blocks_of(self._pipe):
                        file.write(block)
                        file.flush()
            except OSError as error:
                self.error = error


class ErrorTail(threading.Thread):
    """Reads standard error, and keeps only its end."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self._pipe = pipe
        self._tail = b""
        self.start()

    def run(self) -> None:
        with self._pipe:
            for block in _blocks_of(self._pipe):
                self._tail = (self._tail + block)[-_ERROR_BYTES:]

    def last_lines(self) -> str:
        """Return the last lines of a simulator that has been ended, joined into one."""
        self.join(_LAST_WORDS_SECONDS)
        lines = [line.strip() for line in decoded(self._tail).splitlines()[-_ERROR_LINES:]]
        return " | ".join(filter(None, lines))


def _blocks_of(pipe: IO[bytes]) -> Iterator[bytes]:
    while block := pipe.read(_PIPE_BYTES):
        yield block
        if len(block) < _SMALL_READ_BYTES:
            time.sleep(_GATHERING_SECONDS)


def size_of(path: str) -> int:
    """Return the size of a file, or 0 if it does not exist yet."""
    try:
        return os.path.getsize(path)
    except OSError:
        return 0


def is_disk_full(folder: str) -> bool:
    return shutil.disk_usage(folder).free < LEAST_FREE_BYTES


def obstacle_to_growth(path: str) -> OSError | None:
    """Return the error, if any, that a file like `path` meets on growing. It shows a quota, or a limit on file size."""
    try:
        with tempfile.TemporaryFile(dir=os.path.dirname(path)) as probe:
            if sys.platform != "win32":  # Windows would fill the gap with zeros.
                probe.seek(size_of(path))
            probe.write(bytes(_PIPE_BYTES))
    except OSError as error:
        return error
    return None
