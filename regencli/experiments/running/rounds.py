"""Simulate in rounds. After each, the settings that are precise enough, ruled out or at their limit are left."""

from __future__ import annotations

import contextlib
import os
import shlex
from dataclasses import replace

from regencli.engine.conclude import failed
from regencli.engine.gates import judged
from regencli.engine.groups import in_order_of_value, parse_text
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.run import Analysis
from regencli.engine.stopping import is_precise
from regencli.errors import UsageError, quoted
from regencli.estimators.intervals import at_confidence
from regencli.estimators.options import IntervalOptions
from regencli.experiments.options import RankingOptions
from regencli.experiments.rank import ranked
from regencli.experiments.running.design import Trial, settings_of
from regencli.experiments.running.local import LocalRuns
from regencli.experiments.running.options import MAX_RUNS, RunOptions
from regencli.experiments.running.processes import simulator_pool
from regencli.experiments.running.remote import RemoteRuns
from regencli.experiments.running.setting import Setting, alike, require_distinct_runs
from regencli.options import Options
from regencli.quantities.means.options import MeanOptions
from regencli.results import Interval, Measure, Result

FIRST_RUNS = 4
FIRST_BYTES = 1 << 17  # of each run: some thousands of rows, from which the length needed can be told
#: A setting that has no steady state or no interval after so many bytes is given up; any other, after the second.
HOPELESS_BYTES, MOST_BYTES = 1 << 26, 1 << 34
#: A setting is left for being ruled out only at this confidence, since it is looked at again and again.
SURE = 0.9995
COINCIDING_RUNS = 30
PATIENT_ROUNDS = 2  # of growth, after which one that stays ruled out is left even if its variance is unsteady


def simulate(analysis: Analysis, arguments: list[str]) -> list[Result]:
    options, scheduler = analysis.options.changed(pool=True, scheduler=None), analysis.options[InputOptions].scheduler
    own, analysis = options[RunOptions], replace(analysis, options=options, matched=True)
    template = tuple(arguments) or own.command or ()
    runs = min(own.runs or FIRST_RUNS, own.max_runs or own.runs or FIRST_RUNS)
    in_part = options[GateOptions].precision and options[MeanOptions].method != "replications" and not scheduler
    spelled = frozenset(name for name, values in own.param if len(set(map(parse_text, values))) < len(values))
    settings = [
        Setting(
            Trial(template, values, options[IntervalOptions].seed + 1, own.timeout, os.getcwd()),
            runs,
            FIRST_BYTES if in_part else None,
            spelled,
        )
        for values in settings_of(template, own)
    ]
    if own.keep is not None:
        _make_empty(own.keep)
    with contextlib.ExitStack() as stack:
        simulators: LocalRuns | RemoteRuns
        if scheduler is None:
            simulators = LocalRuns(analysis, stack.enter_context(simulator_pool()))
        else:
            from regencli.engine.cluster import connected

            simulators = RemoteRuns(analysis, stack.enter_context(connected(scheduler)).each_result)
        _in_rounds(settings, simulators, analysis, shlex.join(template))
        for setting in settings if own.keep is not None else ():
            if not any(result.error and result.error.exit_code != 4 for result in setting.results):
                simulators.keep(setting, own.keep or "")
    results = in_order_of_value([result for setting in settings for result in setting.results])
    return ranked(results, options, paired=True) if options[RankingOptions].objective else results


def _make_empty(folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
        if os.listdir(folder):
            raise UsageError(
                f"--keep: {quoted(folder, 200)} is not empty, and old runs would mix with new. Name another."
            )
    except OSError as error:
        raise UsageError(f"--keep: {quoted(folder, 200)} cannot be made: {error.strerror}. Name another.") from None


def _in_rounds(settings: list[Setting], simulators: LocalRuns | RemoteRuns, analysis: Analysis, source: str) -> None:
    options, going = analysis.options, settings
    while going:
        earlier = {setting: setting.results for setting in going}
        simulators.carry_on(going)
        _judge_coincidences(going, settings, options)
        for setting in going:
            setting.results = [_checked(setting.named(each, source), options) for each in setting.results]
            if simulators.interrupted():
                lacking = any(each.error and each.error.exit_code == 4 for each in setting.results)
                results = (lacking and earlier[setting]) or setting.results
                setting.results = [replace(each, interrupted=True) for each in results]
        needs = {} if simulators.interrupted() else _needs(going, settings, options)
        most = options[RunOptions].max_runs or max(MAX_RUNS, options[RunOptions].runs or 0)
        left = sum(setting.seconds * (need - 1) for setting, need in needs.items()) / simulators.jobs
        further = [setting for setting, need in needs.items() if setting.grow(need, most)]
        for setting in (each for each in going if each not in further):
            simulators.finish(setting)
            setting.results = [_with_ending(each, setting, setting in needs, options) for each in setting.results]
        going = further
        if analysis.caller.on_round is not None and going:
            analysis.caller.on_round([result for setting in settings for result in setting.results], left)


def _judge_coincidences(going: list[Setting], settings: list[Setting], options: Options) -> None:
    """Runs of a row or two may be equal by chance, as when an event is rare.

    Other settings or more seeds can show it.
    """
    if all(setting.coincide for setting in settings):
        for setting in going:
            if options[GateOptions].precision is None or setting.runs >= min(
                COINCIDING_RUNS, options[RunOptions].max_runs or MAX_RUNS
            ):
                setting.results = [failed("", alike("all seeds", " If that may be chance, give more --runs."))]


def _checked(result: Result, options: Options) -> Result:
    try:
        require_distinct_runs(result)
    except UsageError as error:
        return replace(failed(result.source, error, result.group), parameters=result.parameters)
    return judged(result, options[GateOptions])


def _with_ending(result: Result, setting: Setting, at_limit: bool, options: Options) -> Result:
    if at_limit:
        return replace(
            result, notes=(*result.notes, f"It stopped at {setting.runs:,} runs. For more, raise --max-runs.")
        )
    return replace(
        result,
        stopped=bool(options[GateOptions].precision and result.gates and is_precise(result) and not result.interrupted),
    )


def _needs(going: list[Setting], settings: list[Setting], options: Options) -> dict[Setting, float]:
    """For the settings that are still undecided: about how many times as much each needs."""
    if options[GateOptions].precision is None:
        return {}
    ruled_out, needs = _ruled_out(settings, options), {}
    for setting in going:
        if any(each.error and each.error.exit_code != 4 for each in setting.results) or setting.bytes > MOST_BYTES:
            continue
        undecided = [
            each for each in setting.results if each.error or not (is_precise(each) or each.group in ruled_out)
        ]
        factors = [
            gate.run_factor
            for each in undecided
            for gate in each.gates
            if gate.kind == "precision" and gate.outcome != "pass"
        ]
        adrift = any(each.error or {"drift", "long-tail"} & {own.code for own in each.warnings} for each in undecided)
        if undecided and not ((adrift or None in factors) and setting.bytes > HOPELESS_BYTES):
            needs[setting] = max((factor or 2.0 for factor in factors), default=1.5 if not adrift else 2.0)
    return needs


def _ruled_out(settings: list[Setting], options: Options) -> set[str | None]:
    if options[RankingOptions].objective is None:
        return set()
    results = [each for setting in settings for each in setting.results if each.error is None]
    patient = {each.group for setting in settings if setting.rounds >= PATIENT_ROUNDS for each in setting.results}
    sure = [replace(each, measures=tuple(map(_surer, each.measures))) for each in results]
    ranking = ranked(sure, options.changed(confidence=max(SURE, options[IntervalOptions].confidence)), paired=True)
    return {
        each.group
        for each in ranking
        if not each.contender and (each.diagnostics.allows_ruling_out or _is_exact(each) or each.group in patient)
    }


def _is_exact(result: Result) -> bool:
    """Whether it is ruled out by its parameter's value alone, so that its own noise does not matter."""
    gap = result.measures[-1]
    return gap.interval == "exact" and all(gate.outcome != "fail" for gate in result.gates)


def _surer(measure: Measure) -> Measure:
    def widened(estimate: float | None, ci: Interval | None) -> Interval | None:
        if ci is None or estimate is None or measure.confidence >= SURE:
            return ci
        low, high = at_confidence((min(ci[0] - estimate, 0), max(ci[1] - estimate, 0)), measure.confidence, SURE)
        return estimate + low, estimate + high

    quantiles = tuple(replace(each, ci=widened(each.estimate, each.ci)) for each in measure.quantiles)
    return replace(
        measure, ci=widened(measure.estimate, measure.ci), quantiles=quantiles, confidence=max(measure.confidence, SURE)
    )
