"""Runs on this machine. Each round analyses their files as `analyze --pool` would.

How much of a file counts is fixed beforehand, in bytes. So a result depends on what was written, and not on when.
"""

from __future__ import annotations

import contextlib
import filecmp
import itertools
import math
from dataclasses import replace
from functools import partial

from regencli.engine.conclude import failed
from regencli.engine.options import InputOptions
from regencli.engine.run import Analysis, Caller
from regencli.engine.scan import Scan, ScanSettings, scan
from regencli.engine.sources import Source
from regencli.errors import NotEnoughDataError, RegenError
from regencli.experiments.running.processes import Simulation, SimulatorPool, advance
from regencli.experiments.running.setting import Setting, alike
from regencli.quantities.means.options import MeanOptions
from regencli.results import Result
from regencli.threads import core_count, in_order

FEW_BYTES = 200  # a header and a row or two


class LocalRuns:
    def __init__(self, analysis: Analysis, shop: SimulatorPool) -> None:
        self.interrupted, self._shop = analysis.caller.monitor.interrupted, shop
        self._analysis = replace(analysis, caller=Caller())
        self._simulations: dict[Setting, list[Simulation]] = {}
        self._sizes: dict[Simulation, int | None] = {}
        self.jobs = analysis.options[InputOptions].jobs or core_count()

    def carry_on(self, settings: list[Setting]) -> None:
        for setting in settings:
            own = self._simulations.setdefault(setting, [])
            own += map(self._shop.add, setting.trials(len(own)))
        advance([(self._simulations[each], each.target) for each in settings], self.jobs, self.interrupted)
        for setting in settings:
            simulations = self._simulations[setting]
            if self.interrupted():
                simulations = self._so_far(setting)
            setting.seconds = sum(each.seconds for each in simulations)
            setting.results = self._results(setting, simulations)

    def _so_far(self, setting: Setting) -> list[Simulation]:
        """In seed order, since the runs that finish first are the ones with few events."""
        self.finish(setting)
        simulations = self._simulations[setting]
        whole = list(itertools.takewhile(lambda each: each.finished or each.problem, simulations))
        if (whole and setting.target is None) or self._analysis.options[MeanOptions].method == "replications":
            return whole
        return list(itertools.takewhile(lambda each: each.finished or each.whole_lines(setting.target), simulations))

    def _results(self, setting: Setting, simulations: list[Simulation]) -> list[Result]:
        for simulation in (each for each in simulations if each.problem or not each.size):
            return [failed("", simulation.failure(simulation.problem or "wrote no trace"))]
        if not simulations:
            return [failed("", NotEnoughDataError("it was interrupted before a run had written enough."))]
        self._sizes |= {each: each.whole_lines(setting.target) for each in simulations}
        sources = [
            Source(f"seed {each.trial.seed}", each.path, columns=each.trial.columns, size=self._sizes[each])
            for each in simulations
        ]
        unfinished = [source for source in sources if source.size is not None]
        setting.bytes = sum(self._sizes[each] or each.size for each in simulations)
        setting.goes_on = bool(unfinished)
        if (
            length := min(in_order((partial(self._length, each) for each in unfinished), self.jobs), default=math.inf)
        ) < math.inf:
            sources = [replace(source, length=length) for source in sources]
        results = self._analysis.of_sources(sources, [])
        by_name = {source.name: each for source, each in zip(sources, simulations, strict=True)}
        for result in results:
            if result.error and result.error.exit_code != 4 and result.source in by_name:
                error = by_name[result.source].failure(f"wrote what cannot be read: {result.error.message}")
                return [result if result.error.exit_code == 2 else failed("", error)]
        same = len(simulations) > 1 and all(
            filecmp.cmp(simulations[0].path, each.path, False) for each in simulations[1:]
        )
        setting.coincide = same and simulations[0].size <= FEW_BYTES
        if same and not setting.coincide:
            return [failed("", alike("all seeds"))]
        return results

    def _length(self, source: Source) -> float:
        """The simulated time in its bytes; infinite where that means nothing, or they cannot be read."""
        length = math.inf

        def measure(opened: Scan) -> None:
            nonlocal length
            if opened.is_one_run:
                length = max((float(window.ages()[-1]) for _, window in opened.windows()), default=0) or math.inf

        with contextlib.suppress(RegenError):  # the analysis reports it
            scan(source, self._analysis.options, ScanSettings(self._analysis.quantity), measure)
        return length

    def finish(self, setting: Setting) -> None:
        for simulation in self._simulations[setting]:
            simulation.end()

    def keep(self, setting: Setting, folder: str) -> None:
        for simulation in filter(self._sizes.__contains__, self._simulations[setting]):
            simulation.keep(folder, self._sizes[simulation])
