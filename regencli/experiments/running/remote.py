"""Runs on a Dask cluster. Each goes to its end on a worker, and only its sums come back."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from regencli.engine.conclude import failed
from regencli.engine.jobs import Job, work
from regencli.engine.pooling import pooled, shared_choices
from regencli.engine.run import Analysis, ChoicesByGroup
from regencli.engine.scan import InputSums, ScanSettings
from regencli.engine.sources import Source
from regencli.errors import NotEnoughDataError
from regencli.experiments.running.design import Trial
from regencli.experiments.running.options import RunOptions
from regencli.experiments.running.processes import advance, simulator_pool
from regencli.experiments.running.setting import Setting
from regencli.options import Options
from regencli.results import Result

_Outcome = tuple[ChoicesByGroup | None, list[Result | InputSums], float]


def _on_worker(trial: Trial, options: Options, settings: ScanSettings) -> _Outcome:
    """A setting's first run makes the choices that its others share."""
    with simulator_pool() as shop:
        advance([([simulation := shop.add(trial)], None)], 1, lambda: False)
        if simulation.problem or not simulation.size:
            return None, [failed("", simulation.failure(simulation.problem or "wrote no trace"))], 0
        source = Source(f"seed {trial.seed}", simulation.path, columns=trial.columns)
        try:
            choices = settings.choices or shared_choices([source, source], settings.quantity, options)
        except NotEnoughDataError as error:
            return None, [failed("", error)], 0
        outcomes = work(Job(source, options, replace(settings, choices=choices)))
        if isinstance(first := outcomes[0], Result) and first.error and first.error.exit_code == 3:
            outcomes = [failed("", simulation.failure(f"wrote what cannot be read: {first.error.message}"))]
        elif (folder := options[RunOptions].keep) is not None:
            simulation.keep(os.path.join(trial.directory, folder), None)
        return choices, outcomes, simulation.seconds


class RemoteRuns:
    jobs = 1

    def __init__(self, analysis: Analysis, each_result: Callable[[Sequence[Callable[[], Any]]], Iterator[Any]]) -> None:
        self._analysis, self._each_result = analysis, each_result
        self._outcomes: dict[Setting, list[_Outcome]] = {}
        self.interrupted = analysis.caller.monitor.interrupted

    def carry_on(self, settings: list[Setting]) -> None:
        self._gather([(each, next(each.trials(0))) for each in settings if each not in self._outcomes])
        sound = [each for each in settings if each in self._outcomes and not self._failures(each)]
        self._gather([(each, trial) for each in sound for trial in each.trials(len(self._outcomes[each]))])
        for setting in settings:
            outcomes = self._outcomes.get(setting, [])
            setting.seconds = sum(seconds for *_, seconds in outcomes)
            sums = copy.deepcopy([each for _, own, _ in outcomes for each in own])
            setting.results = (
                self._failures(setting)[:1]
                or pooled(sums, "")
                or [failed("", NotEnoughDataError("it was interrupted."))]
            )

    def _failures(self, setting: Setting) -> list[Result]:
        return [each for _, own, _ in self._outcomes.get(setting, []) for each in own if isinstance(each, Result)]

    def _gather(self, trials: list[tuple[Setting, Trial]]) -> None:
        tasks = []
        for setting, trial in trials if not self.interrupted() else ():
            choices = self._outcomes[setting][0][0] if setting in self._outcomes else None
            settings = ScanSettings(
                self._analysis.quantity, choices=choices, stream=trial.seed - setting.first.seed, matched=True
            )
            tasks.append(partial(_on_worker, trial, self._analysis.options, settings))
        for (setting, _), outcome in zip(trials, self._each_result(tasks), strict=False):
            self._outcomes.setdefault(setting, []).append(outcome)
            if self.interrupted():
                return

    def finish(self, setting: Setting) -> None:
        """Its runs have all ended."""

    def keep(self, setting: Setting, folder: str) -> None:
        """The workers have kept them."""
