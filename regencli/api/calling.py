"""One call of a command, from the command line or from Python, and the `Report` that it gives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any

from regencli.api.commands import command_named, options_for
from regencli.engine.options import InputOptions
from regencli.engine.run import Caller, run
from regencli.errors import InputError, NotEnoughDataError, UsageError
from regencli.options import Options, Trace
from regencli.quantities.command import ChartOptions
from regencli.reports.options import OutputOptions
from regencli.reports.output import check_outputs, require_matplotlib, write_files
from regencli.results import ResultSet

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Report(ResultSet):
    """Everything that one command found: a `Result` per input. It prints as the command line's table.

    `report["wait"]` gives a measure by its label, if there is one result.

    Attributes
    ----------
    results : tuple of Result
        One for each trace, group or pool.
    skipped : tuple of str
        The files in the given directories that are hidden or are not traces.
    exit_code : int
        What the command line would exit with. It is 0 if every result has an answer and every check passes.

    Examples
    --------
    >>> import regencli
    >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
    >>> report["wait"].estimate, report.exit_code
    (2.0, 0)
    """

    def to_frame(self) -> pd.DataFrame:
        """The table of `--format csv`: a row per result and measure (for `cycles`, a row per cycle).

        Returns
        -------
        pandas.DataFrame
            A new table, with the CSV's columns.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report.to_frame()[["measure", "estimate"]].values.tolist()
        [['wait', 2.0]]
        """
        from regencli.reports.flat import to_frame

        return to_frame(self)

    def plot(self, measure: str | None = None, *, ax: Axes | None = None) -> Figure:
        """The main figure, as `report="figure.pdf"` writes it. It needs the `plot` extra.

        Parameters
        ----------
        measure : str, optional
            The one measure or curve to draw, such as "wait". By default each has a chart, up to six.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. They hold one chart, so name the `measure` if there are several.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, 3.5 inches wide, or the figure of `ax`.

        Raises
        ------
        UsageError
            If matplotlib is missing, if there is no such measure, or if `ax` would need several charts.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report.plot().axes[0].get_ylabel()
        'wait'
        """
        require_matplotlib("Report.plot")
        from regencli.reports.plots.figure import main_figure

        return main_figure(self, measure, ax)

    def __repr__(self) -> str:
        from regencli.reports.terminal import render

        return render(self)

    def _repr_html_(self) -> str:
        from regencli.reports.html import fragment

        return fragment(self)


def execute(name: str, traces: Sequence[Trace], options: Options, invocation: str, caller: Caller) -> Report:
    """Run a command and write the files that it asks for. The command line enters here."""
    command = command_named(name)
    output = options[OutputOptions]
    page = options[ChartOptions].report
    check_outputs(output, page, command.lists_cycles)
    results, skipped = run(command, traces, options, caller)
    report = Report(name, results, skipped, invocation, command.lists_cycles, output.verbose)
    write_files(report, output, page)
    return report


def call(command: str, given: Sequence[Any], keyword_arguments: Mapping[str, Any]) -> Report:
    """Run a command on the traces in `given`, which may hold lists of them. The Python functions enter here."""
    starts_program = command_named(command).starts_program
    traces: list[Any] = []
    for item in given:
        is_several = isinstance(item, list | tuple) and (starts_program or not _is_list_of_numbers(item))
        traces += item if is_several else [item]
    if not traces and not starts_program:
        raise UsageError(
            f"{command}() needs a trace: a path, an array, a list of numbers, a dict of arrays or a table."
        )
    options = options_for(command, keyword_arguments)
    shown = [_shown_trace(trace) for trace in traces]
    shown += [f"{key}={_shown(item)}" for key, item in keyword_arguments.items()]
    report = execute(command, traces, options, f"regencli.{command}({', '.join(shown)})", Caller())
    _raise_if_only_result_failed(report, traces, options[InputOptions])
    return report


def _is_list_of_numbers(items: Sequence[Any]) -> bool:
    """Whether a list is one trace, and not a list of traces. Its first item that is not missing decides."""
    first = next((item for item in items if item is not None), None)
    return isinstance(first, Number) or getattr(first, "shape", None) == ()


def _raise_if_only_result_failed(report: Report, traces: Sequence[Trace], inputs: InputOptions) -> None:
    """Raise the error of a call that was meant to give one result.

    Groups, and the files of a directory, keep their errors in their results, even if there happens to be only one.
    """
    result = report.results[0]
    if len(report.results) > 1 or not result.error or result.group is not None:
        return
    is_directory = any(isinstance(first, str | os.PathLike) and os.path.isdir(first) for first in traces[:1])
    if is_directory and not (inputs.pool or inputs.concat):
        return
    error = NotEnoughDataError if result.error.exit_code == NotEnoughDataError.exit_code else InputError
    raise error(f"{result.source}: {result.error.message}", result.error.code, result.error.options)


def _shown_trace(trace: Any) -> str:
    """Spell a trace for the report's record of the call, which must not hold the data."""
    return f"<{type(trace).__name__}>" if isinstance(trace, list | tuple | dict) else _shown(trace)


def _shown(argument: Any) -> str:
    """Spell an argument for the report's record of the call. A table is shown only by its type."""
    if isinstance(argument, os.PathLike):
        return repr(os.fspath(argument))
    if isinstance(argument, str | int | float | list | tuple | dict):
        return repr(argument)
    return f"<{type(argument).__name__}>"
