"""Runs on a Dask cluster. A worker takes each run to its end and reads it, and sends back only its sums."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from regencli.engine.cluster import is_task_cancelled
from regencli.engine.conclude import failed
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job, work
from regencli.engine.pooling import pooled, shared_choices
from regencli.engine.run import Analysis, ChoicesByGroup
from regencli.engine.scan import ScanSettings
from regencli.errors import NotEnoughDataError
from regencli.experiments.running.design import Trial
from regencli.experiments.running.first_rows import FirstRows
from regencli.experiments.running.identical import coincide, run_digest
from regencli.experiments.running.keeping import KeepFolder, KeptRun
from regencli.experiments.running.pool import advance, simulator_pool
from regencli.experiments.running.setting import Setting
from regencli.options import Options
from regencli.records import frozen
from regencli.results import Result


@frozen
class _FinishedRun:
    """What a worker sends back about one run."""

    #: The sums of each group in the trace, or a result that holds an error.
    outcomes: list[Result | InputSums]
    #: The choices by which the trace was read, such as the return state.
    choices: ChoicesByGroup | None = None
    seconds: float = 0.0
    #: Its record if it came from the `--keep` folder; and if it could not be saved there, why not.
    reused: KeptRun | None = None
    unsaved: str | None = None
    #: Its `run_digest`.
    digest: bytes | None = None


def _run_on_worker(trial: Trial, options: Options, settings: ScanSettings, folder: KeepFolder | None) -> _FinishedRun:
    """Simulate one run and sum its trace. If `settings` holds no choices yet, they are made from this run."""
    with simulator_pool(folder) as pool:
        simulation = pool.add(trial)
        advance([([simulation], None)], jobs=1, interrupted=is_task_cancelled)
        if not simulation.finished:
            return _FinishedRun([failed("", simulation.failure(simulation.problem or "was cancelled"))])
        source = simulation.source()
        try:
            # The source is given twice, so that the choices are those for a pool of several runs.
            choices = settings.choices or shared_choices([source, source], settings.quantity, options)
        except NotEnoughDataError as error:
            return _FinishedRun([failed("", error)])
        outcomes = work(Job(source, options, replace(settings, choices=choices)))
        digest = None
        if isinstance(outcomes[0], Result):
            outcomes = [simulation.blamed(outcomes[0])]
        else:
            digest = run_digest(source, options)
        unsaved = folder.tally(trial).unsaved.get(trial.seed) if folder else None
        return _FinishedRun(outcomes, choices, simulation.seconds, simulation.kept, unsaved, digest)


class RemoteRuns:
    """The runs of all settings on a cluster. `each_result` sends tasks there, and yields their values in order."""

    #: The number of workers is not known, so the time left is estimated as for one.
    jobs = 1

    def __init__(
        self, analysis: Analysis, each_result: Callable[..., Iterator[Any]], keep_folder: KeepFolder | None
    ) -> None:
        self._analysis = analysis
        self._each_result = each_result
        #: Where the workers save runs as they end, and find earlier ones.
        self.keep_folder = keep_folder
        self._finished: dict[Setting, list[_FinishedRun]] = defaultdict(list)
        self._first_rows = FirstRows(analysis)
        self.interrupted = analysis.caller.monitor.interrupted

    def simulate_round(self, settings: list[Setting]) -> None:
        """Make the runs that each setting still lacks, and give it the results of all its runs pooled."""
        # A setting's first run makes the choices that its other runs share, so it goes ahead of them.
        self._run([(setting, setting.first_trial) for setting in settings if not self._finished[setting]])
        sound = [setting for setting in settings if self._finished[setting] and not self._failures(setting)]
        self._run([(setting, trial) for setting in sound for trial in setting.trials(len(self._finished[setting]))])
        for setting in settings:
            runs = self._finished[setting]
            setting.seconds = sum(run.seconds for run in runs)
            setting.results = self._results(setting)
            setting.runs_coincide = len(runs) > 1 and coincide((run.digest for run in runs), setting.results)

    def _outcomes(self, setting: Setting) -> list[Result | InputSums]:
        return [outcome for run in self._finished[setting] for outcome in run.outcomes]

    def _failures(self, setting: Setting) -> list[Result]:
        return [outcome for outcome in self._outcomes(setting) if isinstance(outcome, Result)]

    def _results(self, setting: Setting) -> list[Result]:
        failures = self._failures(setting)
        if failures:
            return failures[:1]
        # Pooling changes the sums, and the next round needs them again.
        results = pooled(copy.deepcopy(self._outcomes(setting)), "")
        return results or [failed("", NotEnoughDataError("it was interrupted."))]

    def _run(self, trials: list[tuple[Setting, Trial]]) -> None:
        """Send the trials to the cluster, and collect what comes back until all are done or the user interrupts."""
        if self.interrupted():
            return
        tasks = []
        for setting, trial in trials:
            choices = self._finished[setting][0].choices if self._finished[setting] else None
            run_index = trial.seed - setting.first_trial.seed
            settings = ScanSettings(self._analysis.quantity, choices=choices, stream=run_index, matched=True)
            tasks.append(partial(_run_on_worker, trial, self._analysis.options, settings, self.keep_folder))
        for (setting, trial), run in zip(trials, self._each_result(tasks, self.interrupted), strict=False):
            self._finished[setting].append(run)
            if self.keep_folder:
                tally = self.keep_folder.tally(trial)
                if run.reused:
                    tally.reused[trial.seed] = run.reused
                if run.unsaved is not None:
                    tally.unsaved[trial.seed] = run.unsaved
            if trial is setting.first_trial:
                self._first_rows.look_at_whole_run(setting, partial(self._results, setting))

    def finish(self, setting: Setting) -> None:
        """Do nothing, since every run on a cluster has already ended."""
