"""From an input's sums to its `Result`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from regencli.engine.scan import InputSums, ScanSettings, scan
from regencli.engine.sources import named_source
from regencli.errors import InputError, NotEnoughDataError, RegenError
from regencli.quantities.base import Choices, Companion, Findings
from regencli.results import Failure, Measure, Result


def failed(source: str, error: RegenError, group: str | None = None) -> Result:
    return Result(source, group, Failure(error.code, str(error), error.exit_code))


def conclude(summary: InputSums) -> Result:
    try:
        return result_of(summary, findings_of(summary))
    except RegenError as error:
        result = replace(failed(summary.source, error, summary.group), interrupted=summary.interrupted)
        result = replace(result, parameters=summary.parameters)
        return replace(result, rows=summary.rows, reading=summary.reading, warnings=tuple(summary.warnings))


def findings_of(summary: InputSums) -> Findings:
    if summary.quantity is None:
        raise summary.failure or NotEnoughDataError("no rows were read. Run longer.")
    if (companion := summary.quantity.companion()) is not None:
        _read_companion(summary, companion, summary.quantity.choices)
    return summary.quantity.conclude()


def result_of(summary: InputSums, findings: Findings) -> Result:
    assert summary.quantity is not None
    weightings = {measure.weighting for measure in findings.measures}
    return Result(
        summary.source,
        summary.group,
        rows=summary.rows,
        runs=findings.runs,
        cycles=findings.cycles,
        weighting="time" if summary.quantity.timed and weightings != {"row"} else "row",
        regeneration=findings.regeneration,
        warnings=(*summary.warnings, *(summary.constants.warnings() if summary.constants else ()), *findings.warnings),
        measures=tuple(_with_unit(measure, summary.units) for measure in findings.measures),
        notes=(*summary.notes, *findings.notes),
        reading=summary.reading,
        span=findings.span,
        stopped=summary.stopped,
        interrupted=summary.interrupted,
        charts=findings.charts,
        cycle_log=findings.cycle_log,
        method=findings.method,
        parameters=summary.parameters,
        method_reason=findings.method_reason,
    )


def _with_unit(measure: Measure, units: Mapping[str, str]) -> Measure:
    """The mean of a column has the column's unit."""
    column = measure.extras.get("definition", "").removeprefix("observation ")
    return replace(measure, unit=units[column]) if column in units and measure.estimators else measure


def _read_companion(summary: InputSums, companion: Companion, choices: Choices) -> None:
    source = named_source(companion.trace)
    settings = ScanSettings(companion.quantity, choices={summary.group: choices})
    try:
        found = [each for each in scan(source, companion.options, settings) if each.group == summary.group]
        if not found or found[0].quantity is None:
            raise InputError(f"there is no group {summary.group}. Give a trace with the same groups.")
    except RegenError as error:
        raise type(error)(f"in {companion.title} {source.name}, {error}", error.code) from None
    companion.deliver(found[0].quantity)
    summary.warnings += found[0].warnings
