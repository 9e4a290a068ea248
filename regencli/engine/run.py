"""One command from start to finish: inputs, work, gates, report."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from regencli.engine.conclude import failed
from regencli.engine.gates import Check, judged
from regencli.engine.groups import by_what_varies
from regencli.engine.jobs import Job
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.overwriting import refuse_overwriting
from regencli.engine.pooling import pooled, shared_choices
from regencli.engine.scan import InputSums, ScanSettings
from regencli.engine.sources import Source, are_chains, expand, no_traces
from regencli.engine.stopping import SequentialStop
from regencli.engine.workers import run_jobs
from regencli.errors import NotEnoughDataError, UsageError
from regencli.formats.options import FormatOptions
from regencli.formats.reader import ReadMonitor
from regencli.options import Options, Trace
from regencli.quantities.base import Choices, Quantity, QuantityFactory
from regencli.quantities.command import Command
from regencli.results import Result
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
            results = [outcome for outcome in self._outcomes(sources, {}) if isinstance(outcome, Result)]
        else:
            name = sources[0].name if len(sources) == 1 else f"{len(sources):,} traces, pooled"
            name = f"{traces[0]}, pooled" if len(traces) == 1 and sources[0].among_many else name
            try:
                choices = self._choices(sources)
            except NotEnoughDataError as error:
                return [failed(name, error)]
            results = pooled(self._outcomes(sources, choices), name)
        if not results:
            raise no_traces(self.skipped)
        return results if self.options[TraceOptions].by else by_what_varies(results)

    def _choices(self, sources: list[Source]) -> dict[tuple[str, ...], ChoicesByGroup | None]:
        """For each setting that the paths name. Of many, each has a shorter pilot run."""
        settings: dict[tuple[str, ...], list[Source]] = {}
        for source in sources:
            settings.setdefault(source.setting(self.options[TraceOptions].by), []).append(source)
        rows = Quantity.pilot_rows // min(len(settings), 10)
        choices: dict[tuple[str, ...], ChoicesByGroup | None] = {}
        for setting, own in settings.items():
            try:
                choices[setting] = shared_choices(own, self.quantity, self.options, rows)
            except NotEnoughDataError:
                if len(settings) == 1:
                    raise
        return choices

    def _outcomes(
        self, sources: list[Source], choices: Mapping[tuple[str, ...], ChoicesByGroup | None]
    ) -> Iterator[Result | InputSums]:
        """One input reports its progress in bytes; several, in inputs."""
        options, caller, gates = self.options, self.caller, self.options[GateOptions]
        monitor = caller.monitor if len(sources) == 1 else replace(caller.monitor, progress=None)
        jobs, places = [], Counter[tuple[str, ...]]()
        for source in sources:
            setting = source.setting(options[TraceOptions].by)
            settings = ScanSettings(self.quantity, 1, monitor, choices.get(setting), places[setting], self.matched)
            places[setting] += options[InputOptions].pool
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
