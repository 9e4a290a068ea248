"""One run of a command in a terminal, a pipe or a CI job: signals, output streams and the exit code."""

from __future__ import annotations

import contextlib
import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from regencli.api.commands import command_named, options_for
from regencli.engine.options import GateOptions
from regencli.errors import ExitCode, RegenError, for_shell
from regencli.options import Options, flag
from regencli.reports.options import OutputOptions
from regencli.reports.words import plain
from regencli.results import ResultSet
from regencli.threads import tune_process

#: Prose is wrapped to the terminal's width, kept within these limits so that it stays easy to read.
_NARROWEST, _WIDEST = 60, 120
#: The width of prose that goes to a pipe or a file.
_PIPED_WIDTH = 80
#: The options with which the memory that is needed can grow with the input.
_OPTIONS_THAT_TAKE_MEMORY = ("sort", "arrival", "permutations", "curve", "by", "return_set", "jobs")


def run_command(command: str, traces: Sequence[str], given: Mapping[str, Any]) -> int:
    """Run a command with the `given` options, print its report or its error, and return the exit code."""
    try:
        options = options_for(command, given)
        report = _report(command, traces, options)
        if report is None:
            return ExitCode.INTERRUPTED
        _print(report, options[OutputOptions])
    except RegenError as error:
        _say(f"error: {error}")
        return error.exit_code
    except MemoryError:
        costly = [flag(name) for name in _OPTIONS_THAT_TAKE_MEMORY if given.get(name)]
        advice = f"The memory goes to {' and '.join(costly)}." if costly else "Analyse a part of the input at a time."
        _say(f"error: out of memory. {advice}")
        return ExitCode.INPUT
    except Exception as error:
        if os.environ.get("REGENCLI_DEBUG"):
            raise
        _say(f"error: regencli has a bug: {error!r}. Set REGENCLI_DEBUG=1 to see where, and please report it.")
        return ExitCode.INPUT
    return report.exit_code


def _report(command: str, traces: Sequence[str], options: Options) -> ResultSet | None:
    """Do the work under a progress display. Return None if Ctrl-C came before there was anything to report."""
    from regencli.api.calling import execute
    from regencli.cli.progress import Display
    from regencli.engine.run import Caller
    from regencli.formats.reader import ReadingInterruptedError, ReadMonitor

    tune_process()
    invocation = for_shell("regencli", *sys.argv[1:])
    with Display() as display, _first_interrupt_noted(_reports_when_interrupted(command, traces, options)) as interrupt:
        monitor = ReadMonitor(display.progress, interrupt)
        caller = Caller(monitor, display.estimate, may_spawn=True, on_round=display.round)
        try:
            report = execute(command, traces, options, invocation, caller)
        except ReadingInterruptedError:
            return None
    return None if all(result.interrupted and result.error for result in report.results) else report


def _reports_when_interrupted(command: str, traces: Sequence[str], options: Options) -> bool:
    """Whether the input may be endless, so that Ctrl-C asks for the estimates so far instead of giving up."""
    if command_named(command).starts_program:
        return True
    if len(traces) > 1 or command_named(command).lists_cycles:
        return False
    reads_standard_input = list(traces) in ([], ["-"])
    return reads_standard_input or options[GateOptions].stop


@contextlib.contextmanager
def _first_interrupt_noted(wanted: bool) -> Iterator[threading.Event | None]:
    """Yield an event that Ctrl-C sets, so that reading can end between blocks. A second one interrupts as usual."""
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


def _print(report: ResultSet, options: OutputOptions) -> None:
    """Write the report to standard output, and to standard error whatever the user would otherwise miss."""
    from regencli.reports.output import format_of, write

    chosen = format_of(options, report.lists_cycles)
    to_screen = options.output in (None, "-")
    # `inspect` shows what it can of a trace that is refused.
    only_an_error = len(report.results) == 1 and report.results[0].error and report.command != "inspect"
    prints_table = to_screen and chosen == "table" and not only_an_error
    try:
        if prints_table:
            sys.stdout.buffer.write(_table(report))
        elif to_screen and chosen != "table":
            write(report, chosen, sys.stdout.buffer)
        sys.stdout.flush()
    except OSError as error:
        # Whatever is still buffered must not fail again when the interpreter exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno not in (errno.EPIPE, errno.EBADF, errno.EINVAL):  # the last is a closed pipe on Windows
            raise RegenError(f"the output cannot be written: {error.strerror}. Free some space.") from None
    errors_were_seen = prints_table and sys.stdout.isatty() and sys.stderr.isatty()
    for result in report.results:
        if result.error is not None and not errors_were_seen:
            _say(f"error: {result.title}: {result.error.message}")
        if report.lists_cycles and chosen != "json":  # A table of cycles has no place for warnings.
            for warning in result.warnings:
                _say(f"warning: {result.title}: {warning.code}: {warning.message}")


def _table(report: ResultSet) -> bytes:
    """Draw the report with the width, the colours and the characters that standard output can take."""
    from regencli.reports.terminal import encoded, render

    if not sys.stdout.isatty():
        return encoded(render(report, width=_PIPED_WIDTH), sys.stdout.encoding)
    import shutil

    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)
    encoding = "ascii" if os.environ.get("TERM") in ("dumb", "linux") else sys.stdout.encoding
    return encoded(render(report, colour=_terminal_takes_colour(), width=width), encoding)


def _terminal_takes_colour() -> bool:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return False
    return sys.platform != "win32" or "WT_SESSION" in os.environ  # Older Windows consoles print the codes.


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"regencli: {plain(message)}", file=sys.stderr)
