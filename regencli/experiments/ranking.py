"""Which of several systems may be the best, by multiple comparisons with the best (Edwards and Hsu).

With k systems, the difference of each pair gets an interval at the level 1 − α/(k − 1). The k − 1 intervals that
involve the true best then hold together. So it is ruled out with a chance under α, however many systems tie with it.

A check is a constraint. A system that surely fails one takes no part. A system whose constraints are undecided may be
a contender, but cannot rule out another.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from regencli.engine.gates import judged, more_data, named
from regencli.engine.options import GateOptions
from regencli.errors import UsageError, quoted
from regencli.estimators.options import IntervalOptions
from regencli.estimators.run_length import run_factor
from regencli.experiments.contrasts import contrasts
from regencli.experiments.options import RankingOptions
from regencli.experiments.pairing import (
    INDEPENDENT_NOTE,
    SHARED_NOTE,
    UNPAIRED_QUANTILES_NOTE,
    match_runs,
    plainly_share_random_numbers,
)
from regencli.formats.header import folded
from regencli.options import Options
from regencli.results import ConfidenceInterval, Interval, Measure, Result, worst_outcome

#: The kind of interval of an objective that is a parameter, such as the number of staff, and so has no error.
EXACT = "exact"

_UNEQUAL_RUNS_NOTE = "Some systems have more runs than others. Each gap is over the seeds that both have."


def ranked(results: list[Result], options: Options, *, paired: bool) -> list[Result]:
    """Rank the results. The contenders come first, then the other systems, and then the inputs that failed.

    Each system gets its gates, and its gap to the best of the others as its last measure.
    """
    systems = [judged(result, options[GateOptions]) for result in results if result.error is None]
    failures = [result for result in results if result.error is not None]
    return _Ranking(systems, options, paired).results() + failures


class _Excess(NamedTuple):
    """By how much one system is worse than another, with the limits of that difference."""

    low: float
    estimate: float
    high: float


class _Ranking:
    """The comparisons among some systems, which the methods refer to by their index.

    An objective that is maximised has its sign turned, so that less is always better.
    """

    def __init__(self, systems: list[Result], options: Options, paired: bool) -> None:
        self._systems = systems
        self._intervals = options[IntervalOptions]
        self._paired = paired
        self._sign = -1 if options[RankingOptions].maximize else 1
        self._objectives = [self._objective(system, options[RankingOptions]) for system in systems]
        self._constraints = [worst_outcome(gate for gate in system.gates if gate.kind == "check") for system in systems]
        #: The systems that may meet the constraints, with the best estimate first.
        self._feasible = sorted((index for index in range(len(systems)) if not self._fails(index)), key=self._score)
        self._level = 1 - (1 - self._intervals.confidence) / max(len(self._feasible) - 1, 1)
        # A paired difference is costly, and both of these are asked for many times.
        self._ordered_difference = cache(self._compute_difference)
        self._is_contender = cache(self._decide_contender)

    def results(self) -> list[Result]:
        """Return each system's result, from the leader down."""
        order = sorted(
            range(len(self._systems)),
            key=lambda index: (not self._is_contender(index), self._fails(index), self._score(index)),
        )
        notes, key_notes = self._notes_on_pairing(order)
        return [self._result(index, order[0], notes, key_notes) for index in order]

    def _objective(self, system: Result, options: RankingOptions) -> Measure:
        """Return the parameter, measure or quantile by which the system is ranked."""
        wanted = options.objective or ""
        flag = f"{'--maximize' if options.maximize else '--minimize'} {quoted(wanted)}"
        for name, value in system.parameters.items():
            if folded(name) != folded(wanted):
                continue
            if isinstance(value, str):
                raise UsageError(f"{flag} needs numbers, and one of its values is {quoted(value)}.")
            return Measure(name, float(value), (value, value), self._intervals.confidence, EXACT)
        measures = named(wanted, system.estimates, system, flag)
        if len(measures) > 1:
            raise UsageError(f"{flag} names several measures. Give one, such as {quoted(measures[0].label)}.")
        return measures[0]

    def _fails(self, index: int) -> bool:
        return self._constraints[index] == "fail"

    def _is_exact(self, index: int) -> bool:
        return self._objectives[index].interval == EXACT

    def _matches_runs(self, index: int) -> bool:
        """Tell whether the system's runs are matched with the others'. A parameter or a quantile is never paired."""
        return self._paired and not self._is_exact(index) and self._objectives[index].p is None

    def _score(self, index: int) -> float:
        """Return the estimate of the objective, signed so that less is better. A system without one comes last."""
        estimate = self._objectives[index].estimate
        return math.inf if estimate is None else self._sign * estimate

    def _compute_difference(self, index: int, rival: int) -> Measure:
        """Return the system's objective less the rival's, with its interval at the level of the ranking."""
        objective, rival_objective = self._objectives[index], self._objectives[rival]
        matched = None
        if self._paired and not self._is_exact(index):
            matched = match_runs(self._systems[rival], self._systems[index], allow_extra_runs=True)
        if (objective.ci is None) != (rival_objective.ci is None):
            objective, rival_objective = _taken_at_its_value(objective), _taken_at_its_value(rival_objective)
        difference, _ = contrasts(rival_objective, objective, self._level, self._intervals, matched)
        return difference

    def _difference(self, index: int, rival: int) -> Measure:
        """Return the later of the two systems less the earlier. One interval thus serves a pair both ways round."""
        return self._ordered_difference(max(index, rival), min(index, rival))

    def _excess(self, index: int, rival: int) -> _Excess:
        """Return by how much the system is worse than the rival."""
        difference = self._difference(index, rival)
        sign = self._sign if index > rival else -self._sign
        low, high = sorted(sign * limit for limit in difference.ci or (-math.inf, math.inf))
        # Adding 0.0 turns −0.0 into 0.0.
        return _Excess(low + 0.0, sign * (difference.estimate or 0) + 0.0, high + 0.0)

    def _rivals(self, index: int) -> list[int]:
        """Return the other systems that may meet the constraints, with the best estimate first."""
        return [rival for rival in self._feasible if rival != index]

    def _decide_contender(self, index: int) -> bool:
        """A system contends unless it fails a constraint, or is surely worse than one that surely meets them all."""
        if self._fails(index):
            return False
        return all(self._excess(index, rival).low <= 0 for rival in self._sure_rivals(index))

    def _sure_rivals(self, index: int) -> list[int]:
        """Return the other systems that surely meet the constraints. Only those can rule a system out."""
        return [rival for rival in self._rivals(index) if self._constraints[rival] != "undecided"]

    def _gap(self, index: int) -> Measure:
        """Return NAME.gap: the system's objective less that of the best of the others."""
        objective, rivals = self._objectives[index], self._rivals(index)
        gap = Measure(
            name=f"{objective.name}.gap",
            estimate=None,
            ci=None,
            confidence=objective.confidence,
            interval=objective.interval,
            at=objective.at,
            stretch=objective.stretch,
            reward=objective.reward,
            weighting=objective.weighting,
            warmup=objective.warmup,
            unit=objective.unit,
            per=objective.per,
            contrast="gap",
            subject=objective.label,
            p=objective.p,
        )
        if not rivals:
            return replace(gap, reason="no other system meets the constraints")
        if objective.estimate is None:
            return replace(gap, reason=objective.reason)

        least, most = self._limits_of_excess(index, rivals)
        # Each paired difference is over stretches of its own, so that from the best rival can fall short of the limits.
        rival = next((rival for rival in rivals if self._excess(index, rival).estimate >= least), rivals[0])
        estimate = self._sign * self._excess(index, rival).estimate
        low, high = sorted(self._sign * limit + 0.0 for limit in (least, most))
        difference = self._difference(index, rival)
        # A paired difference forms an interval of its own. Otherwise it is combined from the systems' intervals.
        kind = difference.interval if self._matches_runs(index) else objective.interval
        interval = ConfidenceInterval(low, high, kind)
        return replace(gap, estimate=estimate, std_error=difference.std_error).with_interval(interval)

    def _limits_of_excess(self, index: int, rivals: list[int]) -> Interval:
        """Return the limits of the system's excess over the best of its rivals.

        That is the largest of its excesses over each. Their k − 1 intervals hold together, so it lies between the
        largest lower limit and the largest upper limit. A rival whose constraints are undecided may have to be left
        out, and so cannot raise the lower limit. If all rivals are such, the system may be the best however it compares
        with them. The lower limit is thus above 0 exactly when a rival rules the system out.
        """
        excesses = [self._excess(index, rival) for rival in rivals]
        sure_lows = [self._excess(index, rival).low for rival in self._sure_rivals(index)]
        low = max(sure_lows) if sure_lows else min(0.0, *(excess.low for excess in excesses))
        return low, max(excess.high for excess in excesses)

    def _notes_on_pairing(self, order: list[int]) -> tuple[list[str], list[str]]:
        """Return the plain notes and the key notes that all the systems get."""
        if len(order) < 2:
            return [], []
        if self._paired and self._objectives[order[0]].p is not None:
            return [], [UNPAIRED_QUANTILES_NOTE]
        if self._paired:
            runs_differ = len({system.runs for system in self._systems}) > 1
            return [], [_UNEQUAL_RUNS_NOTE] if runs_differ else []
        leader, runner_up = order[:2]
        if self._is_exact(leader):
            return [], []
        label = self._objectives[leader].label
        if plainly_share_random_numbers(self._systems[leader], self._systems[runner_up], label):
            return [], [SHARED_NOTE]
        return [INDEPENDENT_NOTE], []

    def _notes_on_contender(self, index: int, leader: int, gap: Measure) -> list[str]:
        """Say why a contender is still one, and how much more simulation would decide it."""
        system = self._systems[index]
        name = system.setting or system.source
        notes = []
        if self._constraints[index] == "undecided":
            notes.append(f"{name} stays a contender, as its constraint is undecided.")
        if index != leader and gap.std_error and gap.estimate:
            excess = self._excess(index, leader)
            factor = run_factor(gap, excess.estimate - excess.low, excess.estimate)
            advice = more_data(factor, system.runs if system.has_one_value_per_run else None)
            notes.append(f"To tell {name} from the leader, if they differ as they seem to, {advice}.")
        return notes

    def _result(self, index: int, leader: int, notes: list[str], key_notes: list[str]) -> Result:
        """Return the system's result with its place in the ranking.

        `joint` stays as it is, since it speaks of all a result's intervals, and a ranking widens only the gaps'.
        """
        system, gap = self._systems[index], self._gap(index)
        if self._is_contender(index):
            key_notes = key_notes + self._notes_on_contender(index, leader, gap)
        return replace(
            system,
            measures=(*system.measures, gap),
            contender=self._is_contender(index),
            notes=(*system.notes, *notes, *key_notes),
            key_notes=(*system.key_notes, *key_notes),
            paired=self._matches_runs(index) and len(self._systems) > 1,
        )


def _taken_at_its_value(measure: Measure) -> Measure:
    """Give a measure that never varied, and so has no interval, one of no width."""
    if measure.ci is not None:
        return measure
    value = measure.estimate or 0
    return replace(measure, ci=(value, value))
