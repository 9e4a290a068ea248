"""After each round: which settings need more simulation, and about how much more.

A *setting* is one combination of parameter values. It gives one result, or with `--by` one for each group. Each result
is a *system* in the ranking, and is known by its `group` label.
"""

from __future__ import annotations

from regencli import thresholds
from regencli.engine.options import GateOptions
from regencli.engine.stopping import is_precise
from regencli.estimators.options import IntervalOptions
from regencli.experiments.options import RankingOptions
from regencli.experiments.ranking import EXACT, ranked
from regencli.experiments.running.setting import Setting, has_failed_for_good
from regencli.options import Options
from regencli.results import Result


def needed_factors(active: list[Setting], settings: list[Setting], options: Options) -> dict[Setting, float]:
    """For each active setting that should be simulated further, return about how many times as much data it needs.

    A setting needs no more once it is precise enough, is ruled out of the ranking, or is given up.
    """
    if options[GateOptions].precision is None:
        return {}
    ruled_out = _ruled_out_groups(settings, options)
    factors = {setting: _needed_factor(setting, ruled_out) for setting in active}
    return {setting: factor for setting, factor in factors.items() if factor is not None}


def _needed_factor(setting: Setting, ruled_out: set[str | None]) -> float | None:
    if any(has_failed_for_good(result) for result in setting.results) or setting.bytes_read > thresholds.GIVE_UP_BYTES:
        return None
    undecided = [
        result for result in setting.results if result.error or not (is_precise(result) or result.group in ruled_out)
    ]
    if not undecided:
        return None
    factors = [
        gate.run_factor
        for result in undecided
        for gate in result.gates
        if gate.kind == "precision" and gate.outcome != "pass"
    ]
    lacks_steady_state = any(
        result.error or result.diagnostics.drifts or result.diagnostics.has_long_tail for result in undecided
    )
    lacks_an_interval = None in factors
    theory_fails = any(result.diagnostics.theory_fails for result in undecided)
    if (
        lacks_steady_state or lacks_an_interval or theory_fails
    ) and setting.bytes_read > thresholds.GIVE_UP_UNSTEADY_BYTES:
        return None
    if theory_fails:  # The intervals say nothing of what is needed, and small rounds would only put off the end.
        return thresholds.UNKNOWN_NEED_FACTOR
    if factors:
        return max(factor or thresholds.UNKNOWN_NEED_FACTOR for factor in factors)
    return thresholds.UNKNOWN_NEED_FACTOR if lacks_steady_state else thresholds.UNSTEADY_VARIANCE_FACTOR


def _ruled_out_groups(settings: list[Setting], options: Options) -> set[str | None]:
    """Return the groups that are so surely not the best that they need no more simulation."""
    if options[RankingOptions].objective is None:
        return set()
    confidence = max(thresholds.RULE_OUT_CONFIDENCE, options[IntervalOptions].confidence)
    results = [result for setting in settings for result in setting.results if result.error is None]
    ranking = ranked(results, options.changed(confidence=confidence), paired=True)
    grown = {
        result.group
        for setting in settings
        if setting.rounds >= thresholds.RULE_OUT_ROUNDS
        for result in setting.results
    }
    return {
        result.group
        for result in ranking
        if not result.contender
        and (result.diagnostics.allows_ruling_out or _is_beaten_on_parameter(result) or result.group in grown)
    }


def _is_beaten_on_parameter(result: Result) -> bool:
    """Tell whether a system was ruled out because the objective is a parameter, such as the number of staff.

    The noise of its measures then does not matter.
    """
    gap = result.measures[-1]
    return gap.interval == EXACT and all(gate.outcome != "fail" for gate in result.gates)
