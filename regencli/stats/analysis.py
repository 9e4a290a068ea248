"""Has `analyze` estimate from a table of arrays, and passes its doubts and errors on to the Python caller."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa
from numpy.typing import ArrayLike

from regencli.api.commands import command_named, options_for
from regencli.engine.run import Caller, run
from regencli.errors import Advice, InputError, Message, NotEnoughDataError, RegenError, RegenWarning
from regencli.results import Measure
from regencli.stats.inputs import Runs, trace_of

#: A warning is put down to the line that called the public function, which in turn called `warn_caller`.
_CALLERS_LEVEL = 3
#: The options that the functions of `stats` have, each with its keyword.
_KEYWORDS = {
    "--confidence": "confidence",
    "--interval": "interval",
    "--method": "method",
    "--quantile": "p",
    "--seed": "seed",
    "--time": "time",
    "--warmup": "warmup",
}


def measure_of_runs(values: Runs, time: ArrayLike | None, **options: object) -> Measure:
    """Return the mean of the runs, as `analyze` gives it with these options."""
    table, roles = trace_of(values, time)
    hints = values.hints()
    try:
        measure = measure_of(table, roles | options)
    except NotEnoughDataError as error:
        raise NotEnoughDataError(" ".join([str(error), *(hint.message for hint in hints)]), error.code) from None
    return replace(measure, warnings=(*hints, *measure.warnings))


def measure_of(table: pa.Table, options: Mapping[str, object]) -> Measure:
    """Return the only measure that `analyze` finds in the table, with the result's warnings on it."""
    caller = Caller(shows_options=False)
    try:
        (result,), _ = run(command_named("analyze"), [table], options_for("analyze", options), caller)
    except RegenError as error:
        raise type(error)(for_python(error.message), error.code) from None
    if result.error is not None:
        kind = NotEnoughDataError if result.error.exit_code == NotEnoughDataError.exit_code else InputError
        raise kind(f"The values give no estimate: {for_python(result.error.message)}", result.error.code)
    doubts = tuple(replace(doubt, message=for_python(doubt.message), options=()) for doubt in result.warnings)
    return replace(result.measures[0], warnings=doubts)


def for_python(message: str) -> str:
    """Word a message for a caller who has arrays and keywords, but no flags or commands. Plain text stays as it is."""
    return " ".join(filter(None, map(_part_for_python, Message(message).parts)))


def _part_for_python(part: str | Advice) -> str:
    match part:
        case str():
            return part
        case Advice(_, [flag], "") if flag in _KEYWORDS:
            return part.worded(f"`{_KEYWORDS[flag]}`")
        case Advice(_, [flag, value], "") if flag in _KEYWORDS:
            return part.worded(f"{_KEYWORDS[flag]}=" + (value if value.isdigit() else f'"{value}"'))
    return part.instead


def warn_caller(measure: Measure) -> None:
    """Issue the measure's warnings. Only a public function may call this, so that they point at its caller."""
    for doubt in measure.warnings:
        warnings.warn(RegenWarning(doubt.message, doubt.code), stacklevel=_CALLERS_LEVEL)
