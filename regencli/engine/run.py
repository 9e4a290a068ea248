"""One command from start to finish: inputs, work, gates, report."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from regencli.engine.conclude import failed
from regencli.engine.gates import Check, judged
from regencli.engine.groups import by_what_varies, group_label, in_order_of_value, parse_text
from regencli.engine.jobs import Job
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.overwriting import refuse_overwriting
from regencli.engine.pooling import pooled, shared_choices
from regencli.engine.scan import InputSums, ScanSettings
from regencli.engine.sources import Source, are_chains, expand, no_traces
from regencli.engine.stopping import SequentialStop
from regencli.engine.workers import in_processes, run_jobs, suit_processes
from regencli.errors import NotEnoughDataError, UsageError
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.formats.reader import ReadMonitor
from regencli.options import Options, Trace
from regencli.quantities.base import Choices, QuantityFactory
from regencli.quantities.command import Command
from regencli.results import Result
from regencli.threads import core_count
from regencli.traces.options import TraceOptions

ChoicesByGroup = Mapping[str | None, Choices]


@dataclass(frozen=True)
class Caller:
    """What the command line adds to a call: ways to follow it, and leave to start processes."""

    monitor: ReadMonitor = field(default_factory=ReadMonitor)
    on_estimate: Callable[[Result], None] | None = None
    may_spawn: bool = False
    #: Gets each setting's result so far, and the seconds that seem to be left.
    on_round: Callable[[list[Result], float], None] | None = None


@dataclass(frozen=True)
class Analysis:
    """One call's way from traces to results. `skipped` gathers the files that turned out to be no traces."""

    quantity: QuantityFactory
    options: Options
    caller: Caller
    #: Whether a folder that holds the chains of one sampler is pooled without being asked.
    pools_chains: bool = False
    #: Whether the results will be set against each other.
    matched: bool = False
    skipped: list[str] = field(default_factory=list)

    def results(self, traces: Sequence[Trace]) -> list[Result]:
        sources, passed_over = expand(traces, self.options)
        self.skipped.extend(passed_over)
        chains = [source for source in sources if not source.doubtful]
        found_alone = self.pools_chains and len(traces) == 1 and len(chains) > 1 and not self.options[InputOptions].pool
        if found_alone and are_chains(chains, self.options[FormatOptions]):
            self.skipped.extend(source.name for source in sources if source.doubtful)
            return replace(self, options=self.options.changed(pool=True)).of_sources(chains, traces)
        return self.of_sources(sources, traces)

    def of_sources(self, sources: list[Source], traces: Sequence[Trace]) -> list[Result]:
        if not self.options[InputOptions].pool:
            results = [outcome for outcome in self._outcomes(sources, None) if isinstance(outcome, Result)]
        else:
            name = sources[0].name if len(sources) == 1 else f"{len(sources):,} traces, pooled"
            name = f"{traces[0]}, pooled" if len(traces) == 1 and sources[0].among_many else name
            results = self._pooled(sources, name)
        if not results:
            raise no_traces(self.skipped)
        return results if self.options[TraceOptions].by else by_what_varies(results)

    def _pooled(self, sources: list[Source], name: str) -> list[Result]:
        """Each setting that the paths name is a pool of its own. Many of them go to the cores whole."""
        settings: dict[tuple[str, ...], list[Source]] = {}
        for source in sources:
            settings.setdefault(source.setting(self.options[TraceOptions].by), []).append(source)
        inputs = self.options[InputOptions]
        cores = inputs.jobs or core_count()
        if (
            len(settings) >= 2 * cores > 2
            and inputs.scheduler is None
            and self.caller.may_spawn
            and suit_processes(sources)
        ):
            alone = replace(self, options=self.options.changed(jobs=1), caller=Caller())
            found = in_processes([partial(alone._pool, own, name) for own in settings.values()], cores, 1)
        else:
            found = (self._pool(own, name) for own in settings.values())
        results: list[Result] = []
        for done, (own, skipped) in enumerate(found, 1):
            results += own
            self.skipped.extend(skipped)
            if len(settings) > 1 and self.caller.monitor.progress is not None:
                self.caller.monitor.progress(done, len(settings))
        return in_order_of_value([each for each in results if each.source == name]) + [
            each for each in results if each.source != name
        ]

    def _pool(self, sources: list[Source], name: str) -> tuple[list[Result], list[str]]:
        analysis = replace(self, skipped=[])
        try:
            choices = shared_choices(sources, self.quantity, self.options)
        except NotEnoughDataError as error:
            by = map(folded, self.options[TraceOptions].by)
            parameters = {
                key: parse_text(text)
                for wanted in by
                for key, text in (sources[0].columns or {}).items()
                if folded(key) == wanted
            }
            return [replace(failed(name, error, group_label(parameters)), parameters=parameters)], []
        return pooled(analysis._outcomes(sources, choices), name), analysis.skipped

    def _outcomes(self, sources: list[Source], choices: ChoicesByGroup | None) -> Iterator[Result | InputSums]:
        """One input reports its progress in bytes; several, in inputs."""
        options, caller, gates = self.options, self.caller, self.options[GateOptions]
        monitor = caller.monitor if len(sources) == 1 else replace(caller.monitor, progress=None)
        jobs = []
        for number, source in enumerate(sources):
            settings = ScanSettings(
                self.quantity, 1, monitor, choices, number * options[InputOptions].pool, self.matched
            )
            jobs.append(
                Job(source, options, settings, SequentialStop(gates, caller.on_estimate) if gates.stop else None)
            )
        for done, (source, outcomes) in enumerate(
            zip(sources, run_jobs(jobs, options, caller.may_spawn), strict=True), 1
        ):
            if len(sources) > 1 and caller.monitor.progress is not None:
                caller.monitor.progress(done, len(sources))
            if not outcomes:
                self.skipped.append(source.name)
            yield from outcomes


@dataclass(frozen=True)
class Experiment(Command):
    """A command that does more with its arguments than give a result for each."""

    drive: Callable[[Analysis, Sequence[Trace]], list[Result]] = Analysis.results
    #: Their type in the Python API.
    arguments: str = "Trace"


def run(
    command: Command, traces: Sequence[Trace], options: Options, caller: Caller
) -> tuple[tuple[Result, ...], tuple[str, ...]]:
    """The results, and the files skipped. Faults of single inputs are results; wrong usage is raised."""
    for check in options[GateOptions].check:
        Check.parse(check)
    files = [each for each in traces if os.path.isfile(str(each))] or [os.devnull] if command.starts_program else traces
    refuse_overwriting(files, options, isinstance(command, Experiment))
    analysis = Analysis(
        command.quantity, options, caller, "pool" not in command.refused and not options[GateOptions].stop
    )
    results = command.drive(analysis, traces) if isinstance(command, Experiment) else analysis.results(traces)
    results = [
        each if each.gates or each.contender is not None else judged(each, options[GateOptions])
        for each in _with_usage_settled(results)
    ]
    return tuple(replace(each, stretches=None) for each in results), tuple(analysis.skipped)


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
