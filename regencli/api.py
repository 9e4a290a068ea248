"""The commands as functions. They take the same path through the code as the command line.

A trace is a path (of a file or a directory), a pandas DataFrame, or an Arrow table or stream. With one trace, any fault
raises a `RegenError`. With several, a directory or `by`, a faulty one is a result with an `error`, and the rest go on.
Gates never raise: read `Report.exit_code`.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from regencli import keywords
from regencli.engine.run import Caller, run
from regencli.errors import InputError, NotEnoughDataError, UsageError
from regencli.keywords import Trace
from regencli.options import Options
from regencli.reports.output import check_outputs, write_files
from regencli.results import Report


def analyze(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.AnalyzeOptions]) -> Report:
    """Steady-state means, with intervals, variance constants, bias-corrected estimates and quantiles."""
    return _call("analyze", traces, options)


def cycles(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.TraceOptions]) -> Report:
    """The marked cycles. `to_frame()` has a row for each."""
    return _call("cycles", traces, options)


def states(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.StatesOptions]) -> Report:
    """Candidate return states, ranked by the precision of their TAVC estimates."""
    return _call("states", traces, options)


def compare(*traces: Trace | Report | Sequence[Trace | Report], **options: Unpack[keywords.MeanOptions]) -> Report:
    """Differences and ratios against the first trace, saved JSON result or `Report`."""
    return _call("compare", traces, options)


def spectrum(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.SpectrumOptions]) -> Report:
    """2πf(ω) at each `frequency`."""
    return _call("spectrum", traces, options)


def hitting(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.HittingOptions]) -> Report:
    """Moments of the time until `target` first holds. `from_state` is the flag `--from`."""
    return _call("hitting", traces, options)


def value(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.ValueOptions]) -> Report:
    """Discounted values, or without `discount` relative values, `at` some states."""
    return _call("value", traces, options)


def gradient(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.GradientOptions]) -> Report:
    """Derivatives of the steady-state means, one per reward and `score`."""
    return _call("gradient", traces, options)


def moments(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.MomentsOptions]) -> Report:
    """E[UV] per cycle for every pair of rewards."""
    return _call("moments", traces, options)


def execute(traces: Sequence[Any], options: Options, invocation: str, caller: Caller) -> Report:
    """Run a command and write the files that it asks for. The command line enters here."""
    check_outputs(options)
    report = replace(run(traces, options, caller), invocation=invocation)
    write_files(report, options)
    return report


def _call(command: str, given: Sequence[Any], keyword_arguments: Mapping[str, Any]) -> Report:
    traces = [trace for item in given for trace in (item if isinstance(item, list | tuple) else [item])]
    if not traces:
        raise UsageError(f"{command}() needs a trace: a path, a pandas DataFrame, or an Arrow table or stream.")
    options = Options.build(command, keyword_arguments)
    shown = [_shown(trace) for trace in traces] + [f"{key}={_shown(item)}" for key, item in keyword_arguments.items()]
    report = execute(traces, options, f"regencli.{command}({', '.join(shown)})", Caller())
    is_directory = isinstance(traces[0], str | os.PathLike) and os.path.isdir(traces[0])
    result = report.results[0]
    if len(report.results) == 1 and result.error and result.group is None and (options.pool or not is_directory):
        error = NotEnoughDataError if result.error.exit_code == NotEnoughDataError.exit_code else InputError
        raise error(f"{result.source}: {result.error.message}", result.error.code)
    return report


def _shown(argument: Any) -> str:
    if isinstance(argument, os.PathLike):
        return repr(os.fspath(argument))
    return (
        repr(argument)
        if isinstance(argument, str | int | float | list | tuple | dict)
        else f"<{type(argument).__name__}>"
    )
