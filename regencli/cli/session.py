"""One run of a command in a terminal, a pipe or a CI job: signals, output streams and the exit code."""

from __future__ import annotations

import contextlib
import errno
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from regencli.api.commands import command_named, options_for
from regencli.engine.options import GateOptions
from regencli.errors import ExitCode, RegenError
from regencli.options import Options
from regencli.reports.options import OutputOptions
from regencli.reports.words import plain
from regencli.results import ResultSet
from regencli.threads import tune_process


def run_command(command: str, traces: Sequence[str], given: Mapping[str, Any]) -> int:
    try:
        options = options_for(command, given)
        report = _report(command, traces, options)
        if report is None:
            return ExitCode.INTERRUPTED
        _print(report, options[OutputOptions], command_named(command).lists_cycles)
    except RegenError as error:
        _say(f"error: {error}")
        return error.exit_code
    except MemoryError:
        _say("error: out of memory. Leave out --sort, --arrival or --permutations, or use fewer --jobs.")
        return 3
    except Exception as error:
        if os.environ.get("REGENCLI_DEBUG"):
            raise
        _say(f"error: regencli has a bug: {error!r}. Set REGENCLI_DEBUG=1 to see where, and please report it.")
        return 3
    return report.exit_code


def _report(command: str, traces: Sequence[str], options: Options) -> ResultSet | None:
    """None if Ctrl-C came before there was anything to report."""
    from regencli.api.calling import execute
    from regencli.cli.progress import Display
    from regencli.engine.run import Caller
    from regencli.formats.reader import ReadingInterruptedError, ReadMonitor

    tune_process()
    invocation = shlex.join(["regencli", *sys.argv[1:]])
    from_pipe = (
        len(traces) <= 1
        and (options[GateOptions].stop or list(traces) in ([], ["-"]))
        and not command_named(command).lists_cycles
    )
    with Display() as display, _first_interrupt_noted(from_pipe or command_named(command).starts_program) as interrupt:
        caller = Caller(
            ReadMonitor(display.progress, interrupt), display.estimate, may_spawn=True, on_round=display.round
        )
        try:
            report = execute(command, traces, options, invocation, caller)
        except ReadingInterruptedError:
            return None
    return None if all(result.interrupted and result.error for result in report.results) else report


@contextlib.contextmanager
def _first_interrupt_noted(wanted: bool) -> Iterator[threading.Event | None]:
    """Ctrl-C sets the event, so that reading ends between two blocks. A second one interrupts as usual."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield None
        return
    interrupt = threading.Event()

    def note(*_: object) -> None:
        interrupt.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield interrupt
    finally:
        signal.signal(signal.SIGINT, before)


def _print(report: ResultSet, options: OutputOptions, lists_cycles: bool) -> None:
    from regencli.reports.output import format_of, write

    chosen, to_screen = format_of(options, lists_cycles), options.output in (None, "-")
    only_an_error = len(report.results) == 1 and report.results[0].error is not None
    try:
        if to_screen and chosen != "table":
            write(report, chosen, sys.stdout.buffer)
        elif to_screen and not only_an_error:
            sys.stdout.buffer.write(_table(report))
        sys.stdout.flush()
    except OSError as error:
        # Whatever is still buffered must not fail again when the interpreter exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno not in (errno.EPIPE, errno.EBADF, errno.EINVAL):  # the last is a closed pipe on Windows
            raise RegenError(f"the output cannot be written: {error.strerror}. Free some space.") from None
    on_one_screen = (
        to_screen and chosen == "table" and not only_an_error and sys.stdout.isatty() and sys.stderr.isatty()
    )
    for result in report.results:
        if result.error is not None and not on_one_screen:
            _say(f"error: {result.title}: {result.error.message}")
        if lists_cycles and chosen != "json":  # whose table has no place for them
            for warning in result.warnings:
                _say(f"warning: {result.title}: {warning.code}: {warning.message}")


def _table(report: ResultSet) -> bytes:
    import shutil

    from regencli.reports.terminal import encoded, render

    terminal = sys.stdout.isatty()
    colour = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    colour = colour and (sys.platform != "win32" or "WT_SESSION" in os.environ)  # older consoles print the codes
    text = render(
        report, colour=colour, width=min(max(shutil.get_terminal_size().columns, 60), 120) if terminal else 80
    )
    return encoded(text, "ascii" if os.environ.get("TERM") in ("dumb", "linux") and terminal else sys.stdout.encoding)


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"regencli: {plain(message)}", file=sys.stderr)
