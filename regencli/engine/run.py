"""One command from start to finish: find its inputs, have them read, and judge the results by the gates."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from functools import partial

from regencli.engine.conclude import failed
from regencli.engine.gates import Check, judged
from regencli.engine.groups import by_what_varies, group_label, in_order_of_value, parse_text
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.overwriting import refuse_overwriting
from regencli.engine.scan import ScanSettings
from regencli.engine.sources import Source, are_chains, expand, no_traces
from regencli.engine.trial import with_tried_advice
from regencli.engine.workers import run_jobs, suit_processes
from regencli.errors import ExitCode, Message, NotEnoughDataError, UsageError
from regencli.formats.options import FormatOptions
from regencli.formats.reader import ReadMonitor
from regencli.options import Options, Trace
from regencli.processes import in_processes
from regencli.quantities.base import Choices, QuantityFactory
from regencli.quantities.command import Command
from regencli.records import frozen
from regencli.results import Result
from regencli.schema.options import TraceOptions
from regencli.threads import core_count

ChoicesByGroup = Mapping[str | None, Choices]

#: Whole pools are handed to other processes if there are at least this many per core, so that no core stands idle long.
FEWEST_POOLS_PER_CORE = 2


@frozen
class Caller:
    """What the command line adds to a call: ways to follow its progress, and permission to start processes."""

    monitor: ReadMonitor = field(default_factory=ReadMonitor)
    #: Under `--stop`, this is called with the result of each test.
    on_estimate: Callable[[Result], None] | None = None
    #: Whether new processes can import the main module safely. A user's script may not allow that.
    may_spawn: bool = False
    #: After each round of `run`, this is called with each setting's result so far and an estimate of the seconds left.
    on_round: Callable[[list[Result], float], None] | None = None
    #: Whether the caller shows the options that messages advise. If not, they need not be tried.
    shows_options: bool = True


@frozen
class Analysis:
    """Turns traces into results, for one quantity and one set of options."""

    quantity: QuantityFactory
    options: Options
    caller: Caller
    #: Whether a folder that holds the chains of one sampler is pooled without being asked.
    pools_chains: bool = False
    #: Whether the results will be set against each other.
    matched: bool = False
    #: The files that turned out to be no traces. They are added as they are met.
    skipped: list[str] = field(default_factory=list)

    def results(self, traces: Sequence[Trace]) -> list[Result]:
        """Analyse the files, folders and tables that the user named."""
        sources, skipped = expand(traces, self.options)
        self.skipped.extend(skipped)
        chains = [source for source in sources if not source.doubtful]
        is_one_folder = len(traces) == 1 and len(chains) > 1
        may_pool_unasked = self.pools_chains and is_one_folder and not self.options[InputOptions].pool
        if may_pool_unasked and are_chains(chains, self.options[FormatOptions]):
            self.skipped.extend(source.name for source in sources if source.doubtful)
            pooling = replace(self, options=self.options.changed(pool=True))
            return pooling.of_sources(chains, traces)
        results = self.of_sources(sources, traces)
        if not self.caller.shows_options:
            return results
        return with_tried_advice(results, sources, self.quantity, self.options)

    def of_sources(self, sources: list[Source], traces: Sequence[Trace]) -> list[Result]:
        """Analyse inputs that have been found already. `traces`, as the user named them, serve to name a pool."""
        if self.options[InputOptions].pool:
            results = self._pool_each_setting(sources, _name_of_pool(sources, traces))
        else:
            results = [outcome for outcome in self._read(sources, None) if isinstance(outcome, Result)]
        if not results:
            raise no_traces(self.skipped)
        results = [replace(result, defined_by=self.options.defined_by) for result in results]
        return results if self.options[TraceOptions].by else by_what_varies(results)

    def _pool_each_setting(self, sources: list[Source], name: str) -> list[Result]:
        """Make a pool of each setting that the paths name. The pools come first, and then the inputs that failed."""
        settings: dict[tuple[str, ...], list[Source]] = {}
        for source in sources:
            settings.setdefault(tuple(source.setting(self.options[TraceOptions].by).values()), []).append(source)

        inputs = self.options[InputOptions]
        cores = inputs.jobs or core_count()
        fills_the_cores = cores > 1 and len(settings) >= FEWEST_POOLS_PER_CORE * cores
        if fills_the_cores and inputs.scheduler is None and self.caller.may_spawn and suit_processes(sources):
            on_one_core = replace(self, options=self.options.changed(jobs=1), caller=Caller())
            tasks = [partial(on_one_core._pool, members, name) for members in settings.values()]
            pools = in_processes(tasks, cores)
        else:
            pools = (self._pool(members, name) for members in settings.values())

        results: list[Result] = []
        for done, (pool_results, skipped) in enumerate(pools, 1):
            results += pool_results
            self.skipped.extend(skipped)
            self._report_progress(done, len(settings))
        of_pools = [result for result in results if result.source == name]
        of_failed_inputs = [result for result in results if result.source != name]
        return in_order_of_value(of_pools) + of_failed_inputs

    def _pool(self, sources: list[Source], name: str) -> tuple[list[Result], list[str]]:
        """Return one pool's results and its skipped files. It changes nothing here, so another process can do it."""
        try:
            from regencli.engine.pooling import shared_choices

            choices = shared_choices(sources, self.quantity, self.options)
        except NotEnoughDataError as error:
            setting = sources[0].setting(self.options[TraceOptions].by)
            parameters = {column: parse_text(text) for column, text in setting.items()}
            return [replace(failed(name, error, group_label(parameters)), parameters=parameters)], []
        analysis = replace(self, skipped=[])
        from regencli.engine.pooling import pooled

        results = pooled(analysis._read(sources, choices), name)
        return results, analysis.skipped

    def _read(self, sources: list[Source], choices: ChoicesByGroup | None) -> Iterator[Result | InputSums]:
        """Read the inputs, and yield in their order the results, or under `--pool` the sums."""
        monitor = self.caller.monitor
        if len(sources) != 1:
            monitor = replace(monitor, progress=None)  # progress is then counted in inputs, and not in bytes
        gates = self.options[GateOptions]
        jobs = []
        for index, source in enumerate(sources):
            stream = index if self.options[InputOptions].pool else 0
            settings = ScanSettings(
                self.quantity, monitor=monitor, choices=choices, stream=stream, matched=self.matched
            )
            stop = None
            if gates.stop:
                from regencli.engine.stopping import SequentialStop

                stop = SequentialStop(gates, self.caller.on_estimate)
            jobs.append(Job(source, self.options, settings, stop))

        finished = zip(sources, run_jobs(jobs, self.options, self.caller.may_spawn), strict=True)
        for done, (source, outcomes) in enumerate(finished, 1):
            self._report_progress(done, len(sources))
            if not outcomes:
                self.skipped.append(source.name)
            yield from outcomes

    def _report_progress(self, done: int, total: int) -> None:
        if total > 1 and self.caller.monitor.progress is not None:
            self.caller.monitor.progress(done, total)


def _name_of_pool(sources: list[Source], traces: Sequence[Trace]) -> str:
    if len(traces) == 1 and sources[0].among_many:
        return f"{traces[0]}, pooled"
    if len(sources) == 1:
        return sources[0].name
    return f"{len(sources):,} traces, pooled"


@frozen
class Experiment(Command):
    """A command that does more with its arguments than give a result for each, such as `compare`."""

    #: The function that makes the results from the arguments.
    drive: Callable[[Analysis, Sequence[Trace]], list[Result]] = Analysis.results
    #: The type of the arguments in the Python API.
    arguments: str = "Trace"


def run(
    command: Command, traces: Sequence[Trace], options: Options, caller: Caller
) -> tuple[tuple[Result, ...], tuple[str, ...]]:
    """Carry out a command, and return its results and the files that were skipped.

    A fault in a single input becomes a failed result. Wrong usage raises `UsageError`.
    """
    gates = options[GateOptions]
    for check in gates.check:
        Check.parse(check)  # a malformed check is refused before any work is done
    refuse_overwriting(_files_to_protect(command, traces), options, reads_results=isinstance(command, Experiment))

    pools_chains = "pool" not in command.refused and not gates.stop
    analysis = Analysis(command.quantity, options, caller, pools_chains)
    drive = command.drive if isinstance(command, Experiment) else Analysis.results
    results = []
    for result in _with_usage_settled(drive(analysis, traces)):
        if command.starts_program:  # Runs on a cluster are pooled without an `Analysis`.
            result = replace(result, defined_by=options.defined_by)
        was_judged = bool(result.gates) or result.contender is not None
        if not was_judged:
            result = judged(result, gates)
        results.append(replace(result, block_totals=None))  # they were needed only to match systems
    return tuple(results), tuple(analysis.skipped)


def _files_to_protect(command: Command, traces: Sequence[Trace]) -> Sequence[Trace]:
    """Return the arguments that no output may replace. Of a simulator's command line, those are the files in it."""
    if not command.starts_program:
        return traces
    files = [word for word in traces if os.path.isfile(str(word))]
    return files or [os.devnull]  # an empty list would mean standard input


def _with_usage_settled(results: list[Result]) -> list[Result]:
    """Settle whose fault it is when the options do not fit an input.

    Options that fit no input are wrong usage, which is raised. If they fit some input, even one with too little data,
    the others count as inputs that could not be read.
    """
    options_fit_some = any(
        result.error is None or result.error.exit_code == ExitCode.NOT_ENOUGH_DATA for result in results
    )
    settled = []
    for result in results:
        error = result.error
        if error is not None and error.exit_code == ExitCode.USAGE:
            if not options_fit_some:
                raise UsageError(Message(f"{result.title}:", error.message), error.code, error.options)
            result = replace(result, error=replace(error, exit_code=ExitCode.INPUT))
        settled.append(result)
    return settled
