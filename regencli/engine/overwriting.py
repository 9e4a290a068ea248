"""No output may take the place of a file that the call reads, under any name or link."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence

from regencli.engine.sources import Source, identity, is_doubtful, named_source, output_identities, walk
from regencli.errors import RegenError, UsageError, quoted
from regencli.formats.opening import STDIN, open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, Options, Trace

#: The file descriptor of standard input, which the shell may have connected to a file.
_STDIN_DESCRIPTOR = 0
#: How many bytes of a file are searched for the start of a report.
_REPORT_START_BYTES = 4096
#: An empty file, or the start of a report as JSON, XML, HTML or text. Tables are known by their columns instead.
#: The text of a comparison may begin with its checks.
_REPORT = (
    rb'(?i)\Z|\{\s*"schema"|<\?xml|<!doctype html|(?:.*\n){0,6}?[ |]*(?:error:|(?:measure|state)[ |]++[^\n]*% interval)'
    rb"|(?-i:(?:.+\n){1,3}\r?\n\**(?:PASS|FAIL|UNDECIDED)\** [^\n]*(?:[<>]|&[lg]t;))"
)


def refuse_overwriting(traces: Sequence[Trace], options: Options, reads_results: bool) -> None:
    """Raise `UsageError` if an output is also an input.

    An earlier report that a folder or a pattern takes in is not read, and so may be replaced. `reads_results` says that
    the command does read reports, as `compare` does, so that every file named is an input.
    """
    outputs = output_identities(options)
    if not outputs:
        return
    for path, among_many in _inputs(traces, options, reads_results):
        if identity(path) not in outputs:
            continue
        if among_many and _holds_no_trace(str(path), options):
            continue
        name = "Standard input" if path == _STDIN_DESCRIPTOR else quoted(path, 200)
        raise UsageError(f"{name} is both an input and an output. Write the output elsewhere.")


def _inputs(traces: Sequence[Trace], options: Options, reads_results: bool) -> Iterator[tuple[str | int, bool]]:
    """Yield each file that the call may read, and whether a folder or a pattern may have taken it in by chance."""
    for path in options.paths(INPUT_FILE, INPUT_TRACE).values():
        yield path, False
    for trace in traces or [STDIN]:
        file = named_source(trace).trace
        if not isinstance(file, str):
            continue
        if file == STDIN:
            yield _STDIN_DESCRIPTOR, False
        elif os.path.isdir(file):
            yield from ((entry, True) for entry, may_be_trace in walk(file) if may_be_trace)
        else:
            yield file, len(traces) > 1 and not reads_results


def _holds_no_trace(path: str, options: Options) -> bool:
    """Whether the file is one of regencli's own outputs, or is no trace by its content and by its name."""
    try:
        with open(path, "rb") as file:
            if re.match(_REPORT, file.read(_REPORT_START_BYTES)):
                return True
        with open_trace(path, options[FormatOptions], ReadMonitor(), Expectations()) as reader:
            Source(path, path, among_many=True).refuse_own_output(reader.header.names)
    except RegenError as error:
        return error.code == "own-output" or (error.code == "not-a-trace" and is_doubtful(path))
    except OSError:
        pass
    return False
