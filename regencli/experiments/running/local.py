"""Runs on this machine. Each round analyses their files as `analyze --pool` would.

How much of a file counts is fixed beforehand, in bytes. So a result depends on what was written, and not on when.
"""

from __future__ import annotations

import filecmp
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from regencli import thresholds
from regencli.engine.conclude import failed
from regencli.engine.jobs import Job, look_into
from regencli.engine.options import InputOptions
from regencli.engine.run import Analysis, Caller
from regencli.engine.scan import Scan, ScanSettings
from regencli.engine.sources import Source
from regencli.errors import NotEnoughDataError
from regencli.experiments.running.first_rows import FirstRows
from regencli.experiments.running.identical import coincide, identical_runs_error, run_digest
from regencli.experiments.running.pool import SimulatorPool, advance
from regencli.experiments.running.processes import Simulation
from regencli.experiments.running.setting import Setting, has_failed_for_good, needs_whole_runs
from regencli.results import Result
from regencli.threads import core_count, in_order

T = TypeVar("T")


class LocalRuns:
    """The runs of all settings, as processes on this machine."""

    def __init__(self, analysis: Analysis, pool: SimulatorPool) -> None:
        self.interrupted = analysis.caller.monitor.interrupted
        self._pool = pool
        self._analysis = replace(analysis, caller=Caller())
        self._simulations: dict[Setting, list[Simulation]] = {}
        #: A run that has ended stays as it is, so its digest serves every round.
        self._digest = cache(lambda run: run_digest(run.source(), analysis.options))
        self._first_rows = FirstRows(analysis)
        self.jobs = analysis.options[InputOptions].jobs or core_count()

    def simulate_round(self, settings: list[Setting]) -> None:
        """Let each setting's runs write as much as is planned, and give it the results of all its runs pooled."""
        for setting in settings:
            simulations = self._simulations.setdefault(setting, [])
            simulations += map(self._pool.add, setting.trials(len(simulations)))
        advance([(self._simulations[setting], setting.bytes_per_run) for setting in settings], self.jobs, self._look_up)
        for setting in settings:
            if setting in self._first_rows.misfits:
                setting.results = [self._first_rows.misfits[setting]]
                continue
            simulations = self._simulations[setting]
            if self.interrupted():
                simulations = self._usable_runs(setting)
            setting.seconds = sum(run.seconds for run in simulations)
            setting.results = self._results(setting, simulations)
            self._keep(setting)

    def _look_up(self) -> bool:
        """While the simulators work, try the options on their first rows. Return whether the user has interrupted."""
        self._first_rows.look(self._simulations)
        return self.interrupted()

    def _usable_runs(self, setting: Setting) -> list[Simulation]:
        """End the setting's runs after an interruption, and return those that can be used.

        They are taken in seed order up to the first that cannot. The runs that finish first have few events, so
        taking whichever had finished would bias the result.
        """
        self.finish(setting)
        simulations = self._simulations[setting]
        failures = [run for run in simulations if run.problem]
        if failures:
            return failures
        whole = list(itertools.takewhile(lambda run: run.finished, simulations))
        if (whole and setting.bytes_per_run is None) or needs_whole_runs(self._analysis.options):
            return whole
        return list(itertools.takewhile(lambda run: run.finished or self._part(run, setting), simulations))

    def _part(self, run: Simulation, setting: Setting) -> int | None:
        """Return how many bytes of an unfinished run count in this round, or None if they hold no row.

        A run that was stopped early, by an interruption or by another run's failure, may have written only its header.
        """
        cut = run.whole_lines(setting.bytes_per_run)
        if not cut or run.size >= (setting.bytes_per_run or math.inf):
            return cut
        return cut if self._look_into(run.source(cut), lambda opened: any(opened.windows())) else None

    def _results(self, setting: Setting, simulations: list[Simulation]) -> list[Result]:
        """Analyse the runs as one pool, with those that have not ended cut to the same simulated length."""
        for simulation in simulations:
            if simulation.problem:
                return [failed("", simulation.failure(simulation.problem))]
        if not simulations:
            return [failed("", NotEnoughDataError("it was interrupted before a run had written enough."))]
        sizes = {run: run.whole_lines(setting.bytes_per_run) for run in simulations}
        sources = [run.source(size) for run, size in sizes.items()]
        setting.bytes_read = sum(size or run.size for run, size in sizes.items())
        setting.has_unfinished_runs = any(sizes.values())
        lengths = in_order((partial(self._length, run.source(size)) for run, size in sizes.items() if size), self.jobs)
        length = min(lengths, default=math.inf)
        if length < math.inf:
            sources = [replace(source, length=length) for source in sources]
        results = self._analysis.of_sources(sources, [])
        by_name = {source.name: run for source, run in zip(sources, simulations, strict=True)}
        faults = [
            by_name[each.source].blamed(each)
            for each in results
            if has_failed_for_good(each) and each.source in by_name
        ]
        if faults:
            return faults[:1]
        setting.runs_coincide = False
        first, *others = simulations
        if others and not setting.has_unfinished_runs:
            # So many equal bytes are refused at once, whatever the other settings and further seeds may give.
            is_beyond_chance = first.size > thresholds.CHANCE_COINCIDENCE_BYTES
            if is_beyond_chance and all(filecmp.cmp(first.path, run.path, shallow=False) for run in others):
                return [failed("", identical_runs_error("all seeds"))]
            setting.runs_coincide = coincide(map(self._digest, simulations), results)
        return results

    def _length(self, source: Source) -> float:
        """Return the simulated time that the source covers. It is infinite unless that is one run, and can be read."""

        def last_age(opened: Scan) -> float:
            windows = opened.windows() if opened.is_one_run else ()
            return max((float(window.ages()[-1]) for _, window in windows), default=0)

        return self._look_into(source, last_age) or math.inf

    def _look_into(self, source: Source, look: Callable[[Scan], T]) -> T | None:
        return look_into(Job(source, self._analysis.options, ScanSettings(self._analysis.quantity)), look)

    def finish(self, setting: Setting) -> None:
        """End the setting's simulators."""
        for simulation in self._simulations[setting]:
            simulation.end()

    def _keep(self, setting: Setting) -> None:
        """Bring the `--keep` folder up to date after a round. The runs that ended well are in it already."""
        folder = self._pool.keep_folder
        if folder is None:
            return
        simulations = self._simulations[setting]
        folder.tally(setting.first_trial).reused = {run.trial.seed: run.kept for run in simulations if run.kept}
        target = setting.bytes_per_run
        for run in simulations:
            if target and not (run.problem or run.finished or run.kept) and (cut := self._part(run, setting)):
                covers = min(target, run.watched_size)
                folder.save(run.trial, run.path, run.seconds, cut=cut, covers=covers)
