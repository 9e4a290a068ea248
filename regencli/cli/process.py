"""The process that the command line runs in: its standard streams, and the signals that end it."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys


def mend_streams() -> None:
    """A closed output becomes the null device, or the next file opened would take its number and get the output."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def unwind_on_signals() -> None:
    """SIGTERM and SIGHUP end the program as Ctrl-C does, cleaning up, with the exit code that a shell would report."""

    def leave(number: int, _: object) -> None:
        for each in numbers:  # a process group may get it twice, and the second would cut the cleaning short
            signal.signal(each, signal.SIG_IGN)
        sys.exit(128 + number)

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    numbers = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]  # nohup has its way
    for number in numbers:
        signal.signal(number, leave)


def leave_quickly(code: object) -> None:
    """Taking the interpreter apart costs a tenth of a short run. It is skipped unless something may need it."""
    needs_it = {"multiprocessing", "matplotlib", "coverage", "cProfile", "pytest"} & sys.modules.keys()
    if isinstance(code, int) and code < 128 and not needs_it:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
