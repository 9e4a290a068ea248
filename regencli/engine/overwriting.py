"""No output may take the place of a file that the call reads, under any name or link."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence

from regencli.engine.sources import Source, identity, is_doubtful, output_identities, walk
from regencli.errors import RegenError, UsageError, quoted
from regencli.formats.opening import STDIN, open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, Options, Trace

#: The start of a report in any format but the tables, which are known by their columns.
_REPORT = re.compile(
    rb'(?i)\Z|\{\s*"schema"|<\?xml|<!doctype html|(?:.*\n){0,6}?[ |]*(?:error:|(?:measure|state)[ |]++[^\n]*% interval)'
)


def refuse_overwriting(traces: Sequence[Trace], options: Options, reads_results: bool) -> None:
    """An earlier result that a folder or a pattern takes in is not read, and may be replaced."""
    if not (outputs := output_identities(options)):
        return
    for path, among_many in _inputs(traces, options, reads_results):
        if identity(path) in outputs and not (among_many and _holds_no_trace(str(path), options)):
            name = "Standard input" if path == 0 else quoted(path, 200)
            raise UsageError(f"{name} is both an input and an output. Write the output elsewhere.")


def _inputs(traces: Sequence[Trace], options: Options, reads_results: bool) -> Iterator[tuple[str | int, bool]]:
    yield from ((path, False) for path in options.paths(INPUT_FILE, INPUT_TRACE).values())
    for trace in (os.fspath(each) for each in traces or [STDIN] if isinstance(each, str | os.PathLike)):
        if trace == STDIN:
            yield 0, False
        elif os.path.isdir(trace):
            yield from ((path, True) for path, wanted in walk(trace) if wanted)
        else:
            yield trace, len(traces) > 1 and not reads_results


def _holds_no_trace(path: str, options: Options) -> bool:
    try:
        with open(path, "rb") as file:
            if _REPORT.match(file.read(4096)):
                return True
        with open_trace(path, options[FormatOptions], ReadMonitor(), Expectations()) as reader:
            Source(path, path, among_many=True).refuse_own_output(reader.header.names)
    except RegenError as error:
        return error.code == "own-output" or (error.code == "not-a-trace" and is_doubtful(path))
    except OSError:
        pass
    return False
