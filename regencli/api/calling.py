"""One call of a command, from the command line or from Python, and the `Report` that it gives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from regencli.api.commands import command_named, options_for
from regencli.engine.options import InputOptions
from regencli.engine.run import Caller, run
from regencli.errors import InputError, NotEnoughDataError, UsageError
from regencli.options import Options, Trace
from regencli.quantities.command import ChartOptions
from regencli.reports.options import OutputOptions
from regencli.reports.output import check_outputs, write_files
from regencli.results import ResultSet

if TYPE_CHECKING:
    import pandas as pd


class Report(ResultSet):
    """Everything that one command found: a `Result` per input. It prints as the command line's table."""

    def to_frame(self) -> pd.DataFrame:
        """The table of `--format csv`: a row per result and measure (for `cycles`, a row per cycle)."""
        from regencli.reports.flat import to_frame

        return to_frame(self)

    def __repr__(self) -> str:
        from regencli.reports.terminal import render

        return render(self)

    def _repr_html_(self) -> str:
        from regencli.reports.html import fragment

        return fragment(self)


def execute(name: str, traces: Sequence[Trace], options: Options, invocation: str, caller: Caller) -> Report:
    """Run a command and write the files that it asks for. The command line enters here."""
    command, output, page = command_named(name), options[OutputOptions], options[ChartOptions].report
    check_outputs(output, page, command.lists_cycles)
    results, skipped = run(command, traces, options, caller)
    report = Report(name, results, skipped, invocation, command.lists_cycles, output.verbose)
    write_files(report, output, page)
    return report


def call(command: str, given: Sequence[Any], keyword_arguments: Mapping[str, Any]) -> Report:
    traces = [trace for item in given for trace in (item if isinstance(item, list | tuple) else [item])]
    if not traces and not command_named(command).starts_program:
        raise UsageError(f"{command}() needs a trace: a path, a pandas DataFrame, or an Arrow table or stream.")
    options = options_for(command, keyword_arguments)
    shown = [_shown(trace) for trace in traces] + [f"{key}={_shown(item)}" for key, item in keyword_arguments.items()]
    report = execute(command, traces, options, f"regencli.{command}({', '.join(shown)})", Caller())
    is_directory = any(isinstance(first, str | os.PathLike) and os.path.isdir(first) for first in traces[:1])
    result = report.results[0]
    if (
        len(report.results) == 1
        and result.error
        and result.group is None
        and (options[InputOptions].pool or options[InputOptions].concat or not is_directory)
    ):
        error = NotEnoughDataError if result.error.exit_code == NotEnoughDataError.exit_code else InputError
        raise error(f"{result.source}: {result.error.message}", result.error.code, result.error.options)
    return report


def _shown(argument: Any) -> str:
    if isinstance(argument, os.PathLike):
        return repr(os.fspath(argument))
    return (
        repr(argument)
        if isinstance(argument, str | int | float | list | tuple | dict)
        else f"<{type(argument).__name__}>"
    )
