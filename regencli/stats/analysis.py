"""Has `analyze` estimate from a table of arrays, and passes its doubts and errors on to the Python caller."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa
from numpy.typing import ArrayLike

from regencli.api.commands import command_named, options_for
from regencli.engine.run import Caller, run
from regencli.errors import InputError, NotEnoughDataError, RegenError, RegenWarning
from regencli.results import Measure
from regencli.stats.inputs import Runs, trace_of
from regencli.stats.wording import for_python

#: A warning is put down to the line that called the public function, which in turn called `warn_caller`.
_CALLERS_LEVEL = 3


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
    try:
        (result,), _ = run(command_named("analyze"), [table], options_for("analyze", options), Caller())
    except RegenError as error:
        raise type(error)(for_python(str(error)), error.code) from None
    if result.error is not None:
        kind = NotEnoughDataError if result.error.exit_code == NotEnoughDataError.exit_code else InputError
        raise kind(f"The values give no estimate: {for_python(result.error.message)}", result.error.code)
    doubts = tuple(replace(doubt, message=for_python(doubt.message), options=()) for doubt in result.warnings)
    return replace(result.measures[0], warnings=doubts)


def warn_caller(measure: Measure) -> None:
    """Issue the measure's warnings. Only a public function may call this, so that they point at its caller."""
    for doubt in measure.warnings:
        warnings.warn(RegenWarning(doubt.message, doubt.code), stacklevel=_CALLERS_LEVEL)
