"""From an input's sums to its `Result`."""

from __future__ import annotations

from dataclasses import replace

from regencli.engine.scan import InputSums, ScanSettings, scan
from regencli.engine.sources import named_source
from regencli.errors import InputError, NotEnoughDataError, RegenError
from regencli.options import Options
from regencli.quantities.base import Findings
from regencli.results import Failure, Result


def failed(source: str, error: RegenError, group: str | None = None) -> Result:
    return Result(source, group, Failure(error.code, str(error), error.exit_code))


def conclude(summary: InputSums, options: Options) -> Result:
    try:
        return result_of(summary, findings_of(summary, options))
    except RegenError as error:
        result = replace(failed(summary.source, error, summary.group), interrupted=summary.interrupted)
        return replace(result, rows=summary.rows, reading=summary.reading, warnings=tuple(summary.warnings))


def findings_of(summary: InputSums, options: Options) -> Findings:
    if summary.quantity is None:
        raise summary.failure or NotEnoughDataError("no rows were read. Run longer.")
    if options.importance is not None:
        _add_importance_trace(summary, options)
    return summary.quantity.conclude()


def result_of(summary: InputSums, findings: Findings) -> Result:
    assert summary.quantity is not None
    return Result(
        summary.source,
        summary.group,
        rows=summary.rows,
        runs=findings.runs,
        cycles=findings.cycles,
        weighting="time" if summary.quantity.timed else "row",
        regeneration=findings.regeneration,
        warnings=(*summary.warnings, *findings.warnings),
        measures=tuple(findings.measures),
        notes=(*summary.notes, *findings.notes),
        reading=summary.reading,
        span=findings.span,
        stopped=summary.stopped,
        interrupted=summary.interrupted,
        charts=findings.charts,
        cycle_log=findings.cycle_log,
    )


def _add_importance_trace(summary: InputSums, options: Options) -> None:
    """Read the second trace of `hitting`, once, and cut it at the same return state."""
    from regencli.quantities.hitting import Hitting, ImportanceSampled

    ordinary = summary.quantity
    assert isinstance(ordinary, Hitting)
    if ordinary.sampled is not None:
        return
    source = named_source(options.importance)
    settings = ScanSettings(choices={summary.group: ordinary.choices}, quantity=ImportanceSampled)
    # The clock's options describe the ordinary run; only hits and weights are taken from this one.
    own = replace(options, end_time=None, warmup=None, from_state=None, stop=False)
    try:
        found = [each for each in scan(source, own, settings) if each.group == summary.group]
        if not found:
            raise InputError(f"there is no group {summary.group}. Give a trace with the same groups.")
    except RegenError as error:
        raise type(error)(f"in the importance-sampled trace {source.name}, {error}", error.code) from None
    assert isinstance(found[0].quantity, ImportanceSampled)
    ordinary.sampled = found[0].quantity
    summary.warnings += found[0].warnings
