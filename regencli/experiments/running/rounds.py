"""Simulating in rounds.

Each round simulates the active settings and analyses all that they have written. A setting then stays active unless
it is precise enough, is ruled out, has failed, or has reached its limit.
"""

from __future__ import annotations

import contextlib
import os
import shlex
from dataclasses import replace

from regencli import thresholds
from regencli.engine.conclude import failed
from regencli.engine.gates import judged, with_key_notes
from regencli.engine.groups import in_order_of_value, parse_text
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.run import Analysis
from regencli.engine.stopping import is_precise
from regencli.errors import UsageError
from regencli.estimators.options import IntervalOptions
from regencli.experiments.options import RankingOptions
from regencli.experiments.ranking import ranked
from regencli.experiments.running.design import Trial, parameter_combinations
from regencli.experiments.running.identical import error_of_copies, identical_runs_error
from regencli.experiments.running.keeping import KeepFolder
from regencli.experiments.running.local import LocalRuns
from regencli.experiments.running.needs import needed_factors
from regencli.experiments.running.options import FIRST_RUNS, RunOptions
from regencli.experiments.running.pool import simulator_pool
from regencli.experiments.running.remote import RemoteRuns
from regencli.experiments.running.setting import Setting, lacks_data, needs_whole_runs
from regencli.methods.warnings import theory_holds_off_stop
from regencli.options import Options
from regencli.results import Result


def simulate(analysis: Analysis, arguments: list[str]) -> list[Result]:
    """Run the simulator's command for every setting, and return the results, ranked if there is an objective."""
    scheduler = analysis.options[InputOptions].scheduler
    # The runs of a setting are pooled. A cluster runs the simulators, so the analysis itself does not use it.
    options = analysis.options.changed(pool=True, scheduler=None)
    analysis = replace(analysis, options=options, matched=True)
    template = tuple(arguments) or options[RunOptions].command or ()
    settings = _settings(template, options, on_cluster=bool(scheduler))

    with contextlib.ExitStack() as stack:
        keep_folder = stack.enter_context(_keep_folder(options[RunOptions], settings))
        simulators: LocalRuns | RemoteRuns
        if scheduler is None:
            simulators = LocalRuns(analysis, stack.enter_context(simulator_pool(keep_folder)))
        else:
            from regencli.engine.cluster import connected

            simulators = RemoteRuns(analysis, stack.enter_context(connected(scheduler)).each_result, keep_folder)
        _simulate_in_rounds(settings, simulators, analysis, shlex.join(template), keep_folder)

    results = in_order_of_value(_results_of(settings))
    if options[RankingOptions].objective:
        # Every setting gets the same seeds, so the runs can always be matched.
        return ranked(results, options, paired=True)
    return results


def _settings(template: tuple[str, ...], options: Options, *, on_cluster: bool) -> list[Setting]:
    """Return a setting for each combination of the parameters' values, planned for the first round."""
    run_options = options[RunOptions]
    runs = min(run_options.runs or FIRST_RUNS, run_options.most_runs)
    can_stop_within_a_run = options[GateOptions].precision and not needs_whole_runs(options) and not on_cluster
    bytes_per_run = thresholds.FIRST_ROUND_BYTES if can_stop_within_a_run else None
    text_parameters = frozenset(
        name for name, values in run_options.param if len({parse_text(value) for value in values}) < len(values)
    )
    first_seed = options[IntervalOptions].seed + 1
    settings = []
    for parameters in parameter_combinations(template, run_options):
        trial = Trial(template, parameters, seed=first_seed, timeout=run_options.timeout, directory=os.getcwd())
        settings.append(Setting(trial, runs, bytes_per_run, text_parameters))
    return settings


def _keep_folder(options: RunOptions, settings: list[Setting]) -> contextlib.AbstractContextManager[KeepFolder | None]:
    if options.keep is not None:
        return KeepFolder.opened(options.keep, [setting.first_trial for setting in settings], reuse=options.reuse)
    if options.reuse:
        raise UsageError("--reuse needs --keep DIR, the folder that holds the earlier runs.")
    return contextlib.nullcontext()


def _results_of(settings: list[Setting]) -> list[Result]:
    return [result for setting in settings for result in setting.results]


def _simulate_in_rounds(
    settings: list[Setting],
    simulators: LocalRuns | RemoteRuns,
    analysis: Analysis,
    source: str,
    keep_folder: KeepFolder | None,
) -> None:
    """Simulate until no setting is active. Each setting is left holding its final results."""
    options = analysis.options
    active = settings
    while active:
        previous_results = {setting: setting.results for setting in active}
        simulators.simulate_round(active)
        is_interrupted = simulators.interrupted()
        _refuse_coinciding_runs(active, settings, options)
        for setting in active:
            if keep_folder is not None:  # before the gates, since --strict counts a run that was not saved
                setting.results = [keep_folder.remarked(result, setting.first_trial) for result in setting.results]
            setting.results = [setting.labelled(result, source) for result in setting.results]
            if is_interrupted:
                setting.results = _interrupted(setting.results, previous_results[setting])
            setting.results = [_judged(result, options) for result in setting.results]

        factors = {} if is_interrupted else needed_factors(active, settings, options)
        seconds_left = sum(setting.seconds * (factor - 1) for setting, factor in factors.items()) / simulators.jobs
        still_active = []
        for setting in active:
            if setting in factors and setting.grow(factors[setting], options[RunOptions].most_runs):
                still_active.append(setting)
                continue
            simulators.finish(setting)
            if setting in factors:
                note = f"It stopped at {setting.runs:,} runs. For more, raise --max-runs."
                setting.results = [with_key_notes(result, note) for result in setting.results]
            else:
                setting.results = [_finished(result, options) for result in setting.results]
        active = still_active
        if active and analysis.caller.on_round is not None:
            analysis.caller.on_round(_results_of(settings), seconds_left)


def _refuse_coinciding_runs(active: list[Setting], settings: list[Setting], options: Options) -> None:
    """Fail the settings whose runs are all equal, unless that may yet prove to be chance.

    One setting whose runs differ shows that the simulator uses its seed. With `--precision`, so may further seeds.
    """
    if not all(setting.runs_coincide for setting in settings):
        return
    enough_runs = min(thresholds.MOST_COINCIDING_RUNS, options[RunOptions].most_runs)
    for setting in active:
        if options[GateOptions].precision is None or setting.runs >= enough_runs:
            setting.results = [failed("", identical_runs_error("all seeds", may_be_chance=True))]


def _judged(result: Result, options: Options) -> Result:
    """Return the result with the outcomes of its gates, or an error if two of its runs are identical."""
    if error := error_of_copies(result):
        return replace(failed(result.source, error, result.group), parameters=result.parameters)
    return judged(result, options[GateOptions])


def _interrupted(results: list[Result], previous_results: list[Result]) -> list[Result]:
    """Mark a round's results as interrupted. If it got too little data, the previous round's results stand in."""
    if previous_results and any(map(lacks_data, results)):
        results = previous_results
    return [replace(result, interrupted=True) for result in results]


def _finished(result: Result, options: Options) -> Result:
    """Record whether the simulation ended because the wanted precision was reached."""
    if options[GateOptions].precision is None or result.interrupted:
        return result
    if result.diagnostics.theory_fails:
        result = with_key_notes(result, f"{theory_holds_off_stop(result.diagnostics)}, so the simulation was given up.")
    return replace(result, stopped=bool(result.gates) and is_precise(result))
