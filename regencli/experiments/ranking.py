"""Which of several systems may be the best, by multiple comparisons with the best (Edwards and Hsu).

With k systems, the difference of each pair gets an interval at the level 1 − α/(k − 1). The k − 1 intervals that
involve the true best then hold together. So it is ruled out with a chance under α, however many systems tie with it.

A check is a constraint. A system that surely fails one takes no part. A system whose constraints are undecided may be
a contender, but cannot rule out another. An objective that is partial may be off in either direction, so it neither
rules a system out nor lets its own system be ruled out.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from regencli.columns.arrow import Array
from regencli.engine.gates import judged, more_data, named, with_key_notes
from regencli.engine.options import GateOptions
from regencli.errors import UsageError, quoted
from regencli.estimators.comparison import offsets_at_confidence
from regencli.estimators.options import IntervalOptions
from regencli.estimators.run_length import run_factor
from regencli.experiments.contrasts import Comparison, contrast_of
from regencli.experiments.excesses import Excesses, IndependentSystems, taken_at_its_value
from regencli.experiments.options import RankingOptions
from regencli.experiments.pairing import (
    INDEPENDENT_NOTE,
    SHARED_NOTE,
    match_runs,
    plainly_share_random_numbers,
)
from regencli.formats.header import folded
from regencli.options import Options
from regencli.results import Interval, Measure, Result

#: The kind of interval of an objective that is a parameter, such as the number of staff, and so has no error.
EXACT = "exact"

_UNEQUAL_RUNS_NOTE = "Some systems have more runs than others. Each gap is over the seeds that both have."


def ranked(results: list[Result], options: Options, *, paired: bool, most_paired: float = math.inf) -> list[Result]:
    """Rank the results. The contenders come first, then the other systems, and then the inputs that failed.

    Systems whose objective is partial stand after all those whose objective is whole.

    Each system gets its gates, and its gap to the best of the others as its last measure. The work of a paired
    ranking grows with the square of the systems, so more than `most_paired` of them are refused.
    """
    confidence = options[IntervalOptions].confidence
    systems = [judged(_widened(result, confidence), options[GateOptions]) for result in results if result.error is None]
    failures = [result for result in results if result.error is not None]
    ranking = _Ranking(systems, options, paired)
    if ranking.paired_systems > most_paired:
        raise UsageError(
            f"--paired matches the runs of each pair of systems, which takes too long for more than {most_paired:,} "
            f"systems, and there are {ranking.paired_systems:,}. Rank them without --paired first, and then rank only "
            "the contenders with it."
        )
    return ranking.results() + failures


def _widened(result: Result, confidence: float) -> Result:
    """Return the result with any intervals of a lower confidence, as a saved result may have, carried to this one."""

    def limits(estimate: float | None, ci: Interval | None, level: float) -> Interval | None:
        if estimate is None or ci is None:
            return ci
        below, above = offsets_at_confidence(estimate, ci, level, confidence)
        return estimate + below, estimate + above

    def widened(measure: Measure) -> Measure:
        level = measure.confidence
        if level >= confidence:
            return measure
        quantiles = tuple(replace(each, ci=limits(each.estimate, each.ci, level)) for each in measure.quantiles)
        return replace(
            measure, ci=limits(measure.estimate, measure.ci, level), quantiles=quantiles, confidence=confidence
        )

    return replace(result, measures=tuple(map(widened, result.measures)))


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
        #: The systems that may meet the constraints, with the best estimate first.
        self._feasible = np.array(
            sorted((index for index in range(len(systems)) if not self._fails(index)), key=self._score), int
        )
        #: Whether each system's constraints are decided. Only a rival that surely meets them can rule a system out.
        self._is_decided = np.array([system.outcome_of_checks != "undecided" for system in systems], bool)
        self._is_whole = np.array([not objective.partial for objective in self._objectives], bool)
        self._level = 1 - (1 - self._intervals.confidence) / max(len(self._feasible) - 1, 1)
        self._independent = IndependentSystems(self._objectives, self._sign, self._level)
        # A paired difference is costly, and both of these are asked for many times.
        self._paired_limits = cache(self._compute_limits)
        self._is_contender = cache(self._decide_contender)

    @property
    def paired_systems(self) -> int:
        """How many systems have to be matched with each other."""
        return sum(map(self._matches_runs, self._feasible))

    def results(self) -> list[Result]:
        """Return each system's result, from the leader down."""
        order = sorted(
            range(len(self._systems)),
            key=lambda index: (
                not self._is_whole[index],
                not self._is_contender(index),
                self._fails(index),
                self._score(index),
            ),
        )
        notes, key_notes = self._notes_on_pairing(order)
        return [self._result(index, order[0], notes, key_notes) for index in order]

    def _objective(self, system: Result, options: RankingOptions) -> Measure:
        """Return the parameter, measure or quantile by which the system is ranked."""
        wanted = options.objective or ""
        for name, value in system.parameters.items():
            if folded(name) != folded(wanted):
                continue
            if isinstance(value, str):
                raise UsageError(f"{options.given_in} needs numbers, and one of its values is {quoted(value)}.")
            return Measure(name, float(value), (value, value), self._intervals.confidence, EXACT)
        measures = named(wanted, system.estimates, system, options.given_in)
        if len(measures) > 1:
            raise UsageError(
                f"{options.given_in} names several measures. Give one, such as {quoted(measures[0].label)}."
            )
        return measures[0]

    def _fails(self, index: int) -> bool:
        return self._systems[index].outcome_of_checks == "fail"

    def _is_exact(self, index: int) -> bool:
        return self._objectives[index].interval == EXACT

    def _matches_runs(self, index: int) -> bool:
        """Tell whether the system's runs are matched with the others'. A parameter is never paired."""
        return self._paired and not self._is_exact(index)

    def _score(self, index: int) -> float:
        """Return the estimate of the objective, signed so that less is better. A system without one comes last."""
        estimate = self._objectives[index].estimate
        return math.inf if estimate is None else self._sign * estimate

    def _difference(self, index: int, rival: int) -> Measure:
        """Return the later of the two systems less the earlier. One interval thus serves a pair both ways round."""
        earlier, later = sorted((index, rival))
        baseline, other = self._objectives[earlier], self._objectives[later]
        matched = None
        if self._matches_runs(later):
            matched = match_runs(self._systems[earlier], self._systems[later], allow_extra_runs=True)
        if (baseline.ci is None) != (other.ci is None):
            baseline, other = taken_at_its_value(baseline), taken_at_its_value(other)
        return Comparison(baseline, other, self._level, self._intervals, matched).difference()

    def _compute_limits(self, earlier: int, later: int) -> tuple[float, float, float]:
        """Return the lower limit, the estimate and the upper limit of a pair's difference."""
        difference = self._difference(earlier, later)
        low, high = difference.ci or (-math.inf, math.inf)
        return low, difference.estimate or 0, high

    def _excesses(self, index: int, rivals: Array) -> Excesses:
        """Return by how much the system is worse than each of these rivals.

        Paired systems are compared one pair at a time, since each pair has its own blocks, warm-up and units.
        """
        if not self._matches_runs(index):
            return self._independent.excesses(index, rivals)
        differences = [self._paired_limits(min(index, rival), max(index, rival)) for rival in rivals.tolist()]
        signs = np.where(index > rivals, self._sign, -self._sign)
        one_limit, estimate, other_limit = signs * np.reshape(differences, (-1, 3)).T
        return Excesses(np.minimum(one_limit, other_limit), estimate, np.maximum(one_limit, other_limit))

    def _rivals(self, index: int) -> Array:
        """Return the other systems that may meet the constraints, with the best estimate first."""
        return self._feasible[self._feasible != index]

    def _can_rule_out(self, index: int, rivals: Array) -> Array:
        """Tell for each rival whether the system is ruled out if it is surely worse than that rival."""
        return self._is_decided[rivals] & self._is_whole[rivals] & self._is_whole[index]

    def _decide_contender(self, index: int) -> bool:
        """A system contends unless it fails a constraint, or is surely worse than one that surely meets them all."""
        if self._fails(index):
            return False
        rivals = self._rivals(index)
        return bool((self._excesses(index, rivals[self._can_rule_out(index, rivals)]).low <= 0).all())

    def _gap(self, index: int) -> Measure:
        """Return NAME.gap: the system's objective less that of the best of the others."""
        objective, rivals = self._objectives[index], self._rivals(index)
        gap = contrast_of(objective, "gap", None, objective.confidence, unit=objective.unit)
        if not len(rivals):
            return replace(gap, reason="no other system meets the constraints")
        if objective.estimate is None:
            return replace(gap, reason=objective.reason)

        excesses = self._excesses(index, rivals)
        least, most = _limits_of_largest(excesses, self._can_rule_out(index, rivals))
        # Each paired difference is over blocks of its own, so that from the best rival can fall short of the limits.
        place = int((excesses.estimate >= least).argmax())
        # Adding 0.0 turns −0.0 into 0.0.
        estimate = self._sign * (float(excesses.estimate[place]) + 0.0)
        low, high = sorted(self._sign * limit + 0.0 for limit in (least, most))
        difference = self._difference(index, int(rivals[place]))
        # A paired difference forms an interval of its own. Otherwise it is combined from the systems' intervals.
        kind = difference.interval if self._matches_runs(index) else objective.interval
        partial = gap.partial or self._objectives[rivals[place]].partial
        return replace(
            gap, estimate=estimate, ci=(low, high), interval=kind, std_error=difference.std_error, partial=partial
        )

    def _notes_on_pairing(self, order: list[int]) -> tuple[list[str], list[str]]:
        """Return the plain notes and the key notes that all the systems get."""
        if len(order) < 2:
            return [], []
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
        if not self._is_decided[index]:
            notes.append(f"{name} stays a contender, as its constraint is undecided.")
        if partial := self._objectives[index].partial:
            notes.append(f"{name} stays a contender and rules no other out, as the evidence is partial: {partial}.")
        elif index != leader and gap.std_error and gap.estimate:
            low, excess, _ = (each.item() for each in self._excesses(index, np.array([leader])))
            factor = run_factor(gap, excess - low, excess)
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
            with_key_notes(replace(system, notes=(*system.notes, *notes)), *key_notes),
            measures=(*system.measures, gap),
            contender=self._is_contender(index),
            paired=self._matches_runs(index) and len(self._systems) > 1,
        )


def _limits_of_largest(excesses: Excesses, is_decided: Array) -> Interval:
    """Return the limits of a system's excess over the best of its rivals.

    That is the largest of its excesses over each. Their k − 1 intervals hold together, so it lies between the largest
    lower limit and the largest upper limit. A rival whose constraints are undecided may have to be left out, and so
    cannot raise the lower limit. If all rivals are such, the system may be the best however it compares with them. The
    lower limit is thus above 0 exactly when a rival rules the system out.
    """
    low = excesses.low[is_decided].max() if is_decided.any() else min(0.0, excesses.low.min())
    return float(low), float(excesses.high.max())
