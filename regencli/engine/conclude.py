"""From an input's sums to its `Result`."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace

from regencli.engine.scan import InputSums, ScanSettings, scan
from regencli.engine.sources import named_source
from regencli.errors import InputError, NotEnoughDataError, RegenError
from regencli.estimators.joint import joint_level
from regencli.quantities.base import Choices, Companion, Findings, Quantity
from regencli.results import Failure, Measure, Result, weightiest_first


def failed(source: str, error: RegenError, group: str | None = None) -> Result:
    return Result(source, group, Failure(error.code, str(error), error.exit_code, error.options))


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
    findings = summary.quantity.conclude()
    return _joint(summary.quantity, findings) if summary.quantity.intervals.joint else findings


def _joint(quantity: Quantity, findings: Findings) -> Findings:
    """With the intervals formed again, at the level at which they hold together."""
    nominal, bounded = quantity.intervals, [each for each in findings.measures if each.ci is not None]
    if (count := sum(1 + len(each.quantiles) for each in bounded)) < 2:
        return findings
    influences = [findings.influences[each.label] for each in bounded if each.label in findings.influences]
    level = joint_level(nominal.confidence, influences, count - len(influences), nominal.seed)
    wider = copy.copy(quantity)
    wider.intervals = replace(nominal, confidence=level)
    pairs = zip(findings.measures, wider.conclude().measures, strict=True)
    findings.measures = [replace(own, ci=wide.ci, quantiles=wide.quantiles) for own, wide in pairs]
    findings.joint = True
    findings.notes.append(f"The {count} intervals hold all together with {100 * nominal.confidence:g}% confidence.")
    return findings


def result_of(summary: InputSums, findings: Findings) -> Result:
    assert summary.quantity is not None
    warnings = (*summary.warnings, *(summary.constants.warnings() if summary.constants else ()), *findings.warnings)
    weightings = {measure.weighting for measure in findings.measures}
    return Result(
        summary.source,
        summary.group,
        rows=summary.rows,
        runs=findings.runs,
        cycles=findings.cycles,
        weighting="time" if summary.quantity.timed and weightings != {"row"} else "row",
        regeneration=findings.regeneration,
        warnings=weightiest_first(warnings),
        measures=tuple(_with_unit(measure, summary.units) for measure in findings.measures),
        notes=(*summary.notes, *findings.notes),
        reading=summary.reading,
        span=findings.span,
        stopped=summary.stopped,
        interrupted=summary.interrupted,
        charts=findings.charts,
        cycle_log=findings.cycle_log,
        method=findings.method.name,
        method_info=findings.method,
        method_was_named=findings.method_was_named,
        bias_correction=findings.bias_correction,
        joint=findings.joint,
        warmup=summary.warmup,
        mixes_series=any(warning.code == "mixed-series" for warning in warnings),
        parameters=summary.parameters,
        method_reason=findings.method_reason,
        trajectories=findings.trajectories,
        diagnostics=findings.diagnostics,
        stretches=findings.stretches and replace(findings.stretches, labels=tuple(summary.run_labels)),
    )


def _with_unit(measure: Measure, units: Mapping[str, str]) -> Measure:
    """The mean of a column has the column's unit."""
    return replace(measure, unit=units.get(measure.column or "")) if measure.estimators else measure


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
