"""The process that the command line runs in: its standard streams, and the signals that end it."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys

#: A shell reports a program that a signal ended by this number plus the signal's.
_SIGNAL_EXIT_BASE = 128
#: These modules do work of their own when the interpreter exits.
_NEED_ORDERLY_EXIT = {"multiprocessing", "matplotlib", "coverage", "cProfile", "pytest"}


def mend_streams() -> None:
    """Point any closed standard stream at the null device, and let the output carry any character.

    Otherwise the next file opened would take the closed stream's number, and get the output.
    """
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def unwind_on_signals() -> None:
    """SIGTERM and SIGHUP end the program as Ctrl-C does, cleaning up, with the exit code that a shell would report."""

    def leave(number: int, _: object) -> None:
        # A process group may get the signal twice, and the second would cut the cleaning short.
        for handled in numbers:
            signal.signal(handled, signal.SIG_IGN)
        sys.exit(_SIGNAL_EXIT_BASE + number)

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    # A signal that is being ignored, as under nohup, stays ignored.
    numbers = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, leave)


def leave_quickly(code: object) -> None:
    """Exit without taking the interpreter apart, which costs a tenth of a short run, unless something may need it."""
    if isinstance(code, int) and code < _SIGNAL_EXIT_BASE and _NEED_ORDERLY_EXIT.isdisjoint(sys.modules):
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
