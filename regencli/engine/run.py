"""One command from start to finish: inputs, work, gates, report."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from regencli.engine.gates import Check, judged
from regencli.engine.jobs import Job
from regencli.engine.scan import InputSums, ScanSettings
from regencli.engine.sources import Source, expand, no_traces
from regencli.engine.workers import run_jobs
from regencli.errors import NotEnoughDataError, UsageError
from regencli.formats.reader import ReadMonitor
from regencli.options import Options
from regencli.results import Report, Result


@dataclass(frozen=True)
class Caller:
    """What the command line adds to a call: ways to follow it, and leave to start processes."""

    monitor: ReadMonitor = field(default_factory=ReadMonitor)
    on_estimate: Callable[[Result], None] | None = None
    may_spawn: bool = False


def run(traces: Sequence[Any], options: Options, caller: Caller) -> Report:
    """Faults of single inputs are in the report. Wrong usage, which no input gets past, is raised."""
    for check in options.check:
        Check.parse(check)
    skipped: list[str] = []
    if options.command == "compare":
        results = _comparisons(traces, options, caller, skipped)
    else:
        results = _results(traces, options, caller, skipped)
    results = _with_usage_settled(results)
    return Report(options.command, tuple(judged(result, options) for result in results), tuple(skipped))


def _results(traces: Sequence[Any], options: Options, caller: Caller, skipped: list[str]) -> list[Result]:
    sources, passed_over = expand(traces, options)
    skipped += passed_over
    if not options.pool:
        results = [outcome for outcome in _outcomes(sources, options, caller, skipped) if isinstance(outcome, Result)]
    else:
        from regencli.engine.conclude import failed
        from regencli.engine.pooling import pooled, shared_choices

        name = sources[0].name if len(sources) == 1 else f"{len(sources):,} traces, pooled"
        name = f"{traces[0]}, pooled" if len(traces) == 1 and sources[0].among_many else name
        try:
            settings = ScanSettings(choices=shared_choices(sources, options))
        except NotEnoughDataError as error:
            return [failed(name, error)]
        results = pooled(_outcomes(sources, options, caller, skipped, settings), name, options)
    if not results:
        raise no_traces(skipped)
    return results


def _outcomes(
    sources: list[Source], options: Options, caller: Caller, skipped: list[str], settings: ScanSettings | None = None
) -> Iterator[Result | InputSums]:
    """One input reports its progress in bytes; several, in inputs."""
    monitor = caller.monitor if len(sources) == 1 else replace(caller.monitor, progress=None)
    jobs = []
    for number, source in enumerate(sources):
        own = replace(settings or ScanSettings(), monitor=monitor, stream=number if options.pool else 0)
        jobs.append(Job(source, options, own, _stop_rule(options, caller)))
    for done, (source, outcomes) in enumerate(zip(sources, run_jobs(jobs, options, caller.may_spawn), strict=True), 1):
        if len(sources) > 1 and caller.monitor.progress is not None:
            caller.monitor.progress(done, len(sources))
        if not outcomes:
            skipped.append(source.name)
        yield from outcomes


def _stop_rule(options: Options, caller: Caller) -> Any:
    if not options.stop:
        return None
    from regencli.engine.stopping import SequentialStop

    return SequentialStop(options, caller.on_estimate)


def _comparisons(traces: Sequence[Any], options: Options, caller: Caller, skipped: list[str]) -> list[Result]:
    from regencli.engine.compare import compared
    from regencli.engine.saved import saved_results

    if not traces:
        raise UsageError("compare needs a baseline and at least one more trace or saved result.")
    if sum(isinstance(trace, str) and trace == "-" for trace in traces) > 1:
        raise UsageError("Standard input (-) can be read only once.")
    sides = [saved_results(trace) or _results([trace], options, caller, skipped) for trace in traces]
    first, others = sides[0], [result for side in sides[1:] for result in side]
    if options.pool:  # files that could not be read stand after their pool
        apart = [result for result in first[1:] if result.error is not None]
    elif len(sides) == 1:  # one directory: its first file is the baseline
        apart = [result for result in first if result.source != first[0].source]
    else:
        apart = []
    return compared([result for result in first if result not in apart], apart + others, options)


def _with_usage_settled(results: list[Result]) -> list[Result]:
    """Options that fit no input are wrong usage. If they fit some, the others are inputs that could not be read."""
    misfits = [result for result in results if result.error is not None and result.error.exit_code == 2]
    if misfits and all(result.error is not None and result.error.exit_code != 4 for result in results):
        assert misfits[0].error is not None
        raise UsageError(f"{misfits[0].title}: {misfits[0].error.message}", misfits[0].error.code)
    return [
        replace(result, error=replace(result.error, exit_code=3))
        if result.error and result.error.exit_code == 2
        else result
        for result in results
    ]
