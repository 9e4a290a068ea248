"""The last step for an input: from its sums to its `Result`."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from regencli.engine.input_sums import InputSums
from regencli.engine.reading import note_on_columns_left_out, without_measures
from regencli.engine.scan import ScanSettings, scan
from regencli.engine.sources import named_source
from regencli.errors import Advice, InputError, Message, NotEnoughDataError, RegenError
from regencli.estimators.pairing_summary import summarised
from regencli.methods.findings import Findings
from regencli.quantities.base import Choices, Companion, Quantity
from regencli.results import Failure, Measure, Result, weightiest_first
from regencli.results.account import Account, tally
from regencli.results.reading import LEFT_OUT

_ERRORS_ABOUT_COLUMNS = ("missing-column", "unknown-column", "no-measure")


def failed(source: str, error: RegenError, group: str | None = None) -> Result:
    """Return the result of an input that this error left without measures."""
    is_about_reading = error.code in _ERRORS_ABOUT_COLUMNS or bool(error.options)
    advice = Advice("To see how each column is read, use 'regencli inspect'.") if is_about_reading else ""
    return Result(source, group, Failure(error.code, Message(error.message, advice), error.exit_code, error.options))


def conclude(sums: InputSums) -> Result:
    """Return the result of these sums. If they give no estimate, it holds the error and what is known of the input."""
    try:
        return result_of(sums, findings_of(sums))
    except RegenError as error:
        return replace(
            failed(sums.source, error, sums.group),
            parameters=sums.parameters,
            rows=sums.rows,
            reading=sums.reading,
            warnings=weightiest_first(sums.warnings),
            interrupted=sums.interrupted,
        )


def findings_of(sums: InputSums) -> Findings:
    """Have the quantity form its estimates and intervals. This raises `NotEnoughDataError` if it cannot."""
    quantity = sums.quantity
    if quantity is None:
        raise sums.failure or NotEnoughDataError("no rows were read. Run longer.")
    companion = quantity.companion()
    if companion is not None:
        _read_companion(sums, companion, quantity.choices)
    quantity.roll = sums.called_roll()
    findings = quantity.conclude()
    if quantity.intervals.joint:
        _make_joint(quantity, findings)
    return findings


def _make_joint(quantity: Quantity, findings: Findings) -> None:
    """Widen the intervals so that they hold all together with the confidence that was asked for.

    `joint_level` gives the confidence that each interval then needs. It allows for the correlation between the measures
    whose influences are known, and takes nothing for granted about the rest, which include the quantiles. The intervals
    are formed again at that level, so each keeps its own kind. The estimates stay as they are.
    """
    nominal = quantity.intervals
    measures = [measure for measure in findings.measures if measure.ci is not None]
    estimates = [estimate for measure in measures for estimate in measure.with_its_quantiles()]
    if len(estimates) < 2:
        findings.add("--joint changes nothing, since there are not two intervals to hold together.")
        return
    influences = [findings.influences[measure.label] for measure in measures if measure.label in findings.influences]
    from regencli.estimators.joint import joint_level

    level = joint_level(nominal.confidence, influences, len(estimates) - len(influences), nominal.seed)

    at_joint_level = copy.copy(quantity)
    at_joint_level.intervals = replace(nominal, confidence=level)
    pairs = zip(findings.measures, at_joint_level.conclude().measures, strict=True)
    findings.measures = [replace(measure, ci=wider.ci, quantiles=wider.quantiles) for measure, wider in pairs]
    findings.joint = True
    percent = 100 * nominal.confidence
    findings.notes.append(f"The {len(estimates)} intervals hold all together with {percent:g}% confidence.")


def result_of(sums: InputSums, findings: Findings) -> Result:
    """Put what is known of the reading together with what the quantity found."""
    assert sums.quantity is not None
    reading_warnings = list(sums.warnings)
    mixes_series = sums.mixes_series
    if sums.parameter_watch is not None and not mixes_series:
        of_parameters = list(sums.parameter_watch.warnings())
        reading_warnings += of_parameters
        mixes_series = bool(of_parameters)
    reading = sums.reading and without_measures(sums.reading, findings.skipped_columns)
    notes = [*sums.notes, *findings.notes]
    if reading is not None and sums.quantity.measures_columns:
        notes += note_on_columns_left_out(reading)
        left_out = {column["name"] for column in reading["columns"] if column["role"] in LEFT_OUT}
        reading_warnings = [warning for warning in reading_warnings if warning.measure not in left_out]

    weightings = {measure.weighting for measure in findings.measures}
    is_weighted_by_time = sums.quantity.timed and weightings != {"row"}
    totals, roll = findings.block_totals, sums.quantity.roll
    pairing = summarised(totals, roll.keys, whole_runs=findings.method.one_value_per_run) if totals else None
    return Result(
        sums.source,
        sums.group,
        parameters=sums.parameters,
        rows=sums.rows,
        account=_account_of(sums, sums.quantity, findings.runs),
        reading=reading,
        warmup=sums.warmup,
        stopped=sums.stopped,
        interrupted=sums.interrupted,
        mixes_series=mixes_series,
        warnings=weightiest_first([*reading_warnings, *findings.warnings]),
        notes=tuple(notes),
        measures=tuple(_with_unit(measure, sums.units) for measure in findings.measures),
        weighting="time" if is_weighted_by_time else "row",
        runs=findings.runs,
        cycles=findings.cycles,
        regeneration=findings.regeneration,
        span=findings.span,
        method=findings.method.name,
        method_info=findings.method,
        method_was_named=findings.method_was_named,
        method_reason=findings.method_reason,
        bias_correction=findings.bias_correction,
        joint=findings.joint,
        diagnostics=findings.diagnostics,
        charts=findings.charts,
        cycle_log=findings.cycle_log,
        trajectories=findings.trajectories,
        block_totals=replace(totals, labels=roll.labels) if totals and roll.labels else None,
        pairing=pairing,
    )


def _account_of(sums: InputSums, quantity: Quantity, runs_used: int) -> Account:
    """Say what became of the rows and the runs. Where a gap starts a new run, each part counts as one."""
    roll = quantity.roll
    runs = len(np.unique(roll.whole) if quantity.needs.whole_runs else roll.whole)
    without_rows = {"warmup" if sums.left_out["warmup"] else "empty": runs - runs_used}
    return Account(
        rows=tally(quantity.rows_used, {**sums.left_out, "where": roll.rows_dropped}),
        runs=tally(runs_used, {**without_rows, "where": roll.runs_dropped}),
    )


def _with_unit(measure: Measure, units: Mapping[str, str]) -> Measure:
    """Give the mean of a column that column's unit. Only means have other `estimators`."""
    if not measure.estimators:
        return measure
    return replace(measure, unit=units.get(measure.column or ""))


def _read_companion(sums: InputSums, companion: Companion, choices: Choices) -> None:
    """Read the second trace that a quantity needs, with the first one's choices, and hand it the same group's sums."""
    source = named_source(companion.trace)
    settings = ScanSettings(companion.quantity, choices={sums.group: replace(choices, signature=None)})
    try:
        groups = scan(source, companion.options, settings)
        same_group = next((other for other in groups if other.group == sums.group), None)
        if same_group is None or same_group.quantity is None:
            raise InputError(f"there is no group {sums.group}. Give a trace with the same groups.")
    except RegenError as error:
        raise type(error)(f"in {companion.title} {source.name}, {error}", error.code, error.options) from None
    companion.deliver(same_group.quantity)
    sums.warnings += same_group.warnings
