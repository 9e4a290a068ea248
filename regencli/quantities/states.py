"""`states`: which return states would serve. Each candidate cuts the same trace into its own cycles, in one pass."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from regencli import thresholds
from regencli.columns.values import Value, format_value, identity_of, parse_value
from regencli.diagnostics.cycles import cycle_dependence
from regencli.diagnostics.return_state import compare_tavcs
from regencli.errors import NotEnoughDataError, for_shell
from regencli.estimators.linearised import Linearised, independent_rows
from regencli.expressions.parser import Expression, Node, spelled_name
from regencli.marking.markers import shown
from regencli.marking.marking import NO_REGENERATION_ADVICE
from regencli.marking.options import MARKING, MarkingOptions
from regencli.marking.return_state import StateMarker
from regencli.methods.approximate import ApproximateCycles
from regencli.methods.corrections import CycleEstimators
from regencli.methods.cycles import pooled_runs
from regencli.methods.findings import Findings, Remark
from regencli.methods.gathering import MeanSetup, TraceSums
from regencli.methods.warnings import constant_reward
from regencli.options import Options, Record, option, whole_number
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import Command
from regencli.quantities.guards import warnings_of_rewards
from regencli.records import frozen
from regencli.results import Measure, Regeneration, ResultWarning
from regencli.results.diagnostics import Dependence
from regencli.schema.options import MeasureOptions
from regencli.sums.blocks import first_block_length
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.table import CycleTable
from regencli.thresholds import FEW_CYCLES, FEWEST_ROWS_TO_JUDGE_A_STATE
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import Reward
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

#: The size of each candidate's table, so that a dozen stay within the memory of one ordinary table.
_CANDIDATE_TABLE_CELLS = 1 << 17


@frozen
class StatesOptions(Record):
    heading = "What to estimate"

    top: int = option(
        whole_number(1), "How many of the commonest states to try. Default: 12.", default=12, everyday=True
    )


@frozen
class Candidate:
    """A possible return state, with the cycles into which it cuts the trace."""

    label: str
    #: What to add to the command line of `analyze` to use this state, quoted for a shell.
    options: str
    cutter: CycleCutter[CycleTable]


@frozen
class Assessment:
    """How well one candidate serves for estimating the mean of one reward."""

    candidate: Candidate
    measure: Measure
    #: The rank correlation between neighbouring cycles.
    dependence: Dependence
    #: The standard error of the TAVC divided by the TAVC. A constant reward has none.
    tavc_relative_error: float | None = None
    tavc_disagrees: bool = False

    @property
    def few_cycles(self) -> bool:
        return self.candidate.cutter.cycles < FEW_CYCLES

    @property
    def flags(self) -> list[str]:
        """The doubts about the candidate, in the words in which they are shown to the user."""
        doubts = {
            "few-cycles": self.few_cycles,
            "dependent-cycles": self.dependence.is_real,
            "tavc-disagrees": self.tavc_disagrees,
        }
        return [word for word, applies in doubts.items() if applies]

    def rank(self) -> tuple[bool, float]:
        """Sort by the TAVC's relative error. Few cycles understate that error, so such candidates come last."""
        return self.few_cycles, math.inf if self.tavc_relative_error is None else self.tavc_relative_error


class States(Quantity):
    """Estimates each reward's mean and TAVC from every candidate return state, and ranks the candidates."""

    pilot_rows = 200_000

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = options[MarkingOptions]
        self.on = self.marking.on or layout.default_on
        #: This finds what to measure in a trace that has no state. It is None if there is a state.
        self.plan: MeasurePlan | None = None
        if layout.state_columns or self.marking.return_state is not None:
            self.sources = [layout.state]
            self.items = layout.rewards_if_any
        else:
            # Any numeric column, such as a wait, might mark a regeneration by coming back to zero.
            self.plan = MeasurePlan(layout, MeasureOptions())
            self.sources = [
                layout.found_column(name) for name in layout.measurable_columns if layout.kind(name) == "number"
            ]

    def choose(self, pilot: list[Window]) -> Choices:
        states = self._states_to_try(pilot)
        if not states:
            lacking = "no column comes back to 0" if self.plan else "no state is entered more than twice"
            raise NotEnoughDataError(
                f"{lacking} at the start of the trace. 'regencli analyze' needs no regeneration. If you know a rule, "
                "give it with --regen; or name the state's columns with --state."
            )
        rewards = (
            tuple(reward for reward in self.plan.rewards(pilot)[0] if reward.at is None) if self.plan else self.items
        )
        if not rewards:
            # The states are labels and no reward was given, so the share of time in the commonest state stands in.
            _, commonest = states[0]
            text = f"state == {shown(commonest)}"
            rule = Node("==", (self.sources[0].node, Node("constant", value=commonest)))
            rewards = (Reward(text, Expression(text, rule)),)
        distinct = {(source, identity_of(state)): (source, state) for source, state in states}
        return Choices(
            centres=provisional_centres(rewards, None, pilot),
            rewards=rewards,
            block_length=first_block_length(pilot),
            states=tuple(distinct.values()),
            warnings=warnings_of_rewards(self, rewards, pilot),
        )

    def _states_to_try(self, pilot: list[Window]) -> list[tuple[int, Value]]:
        """Return the states entered most, the all-zero state and `--return-state`, each with its source's index.

        In a trace that has no state, only the zero of each column is tried.
        """
        states: list[tuple[int, Value]] = []
        for index, source in enumerate(self.sources):
            counts = VisitCounts(pilot, source, self.on)
            zero = counts.zero_state()
            for visits in [zero] if self.plan else counts.most_entered(self.options[StatesOptions].top):
                if visits and visits.entries >= thresholds.FEWEST_CANDIDATE_ENTRIES:
                    states.append((index, visits.state))
            if zero and not self.plan:
                states.append((index, zero.state))
        if self.marking.return_state is not None:
            states.append((0, parse_value(self.marking.return_state)))
        return states

    def begin(self) -> None:
        self.items = self.choices.rewards
        rewards = Rewards(self.items, self.choices.centres)
        sums = MeanSums(rewards)
        states = cast(tuple[tuple[int, Value], ...], self.choices.states)
        self.candidates = [self._candidate(self.sources[index], state, sums) for index, state in states]
        self.sums = TraceSums(MeanSetup(rewards, self.timed, self.choices.block_length), own=())
        assert self.sums.block_sums is not None
        self.collectors += [self.sums.block_sums, *(candidate.cutter for candidate in self.candidates)]

    def _candidate(self, source: Expression, state: Value, sums: MeanSums) -> Candidate:
        marker = StateMarker(source, state, self.on)
        if self.plan:
            label = marker.rule = f"{spelled_name(source.text)} == 0"
            options = ["--regen", label]
        else:
            label = format_value(state)
            options = ["--return-state", label]
        if self.marking.on is not None:
            options += ["--on", self.on]
        return Candidate(
            label, for_shell(*options), CycleCutter(marker, sums, CycleTable(sums, _CANDIDATE_TABLE_CELLS))
        )

    def conclude(self) -> Findings:
        usable = [
            candidate
            for candidate in self.candidates
            if candidate.cutter.cycles >= 2 and candidate.cutter.sink.longest > 0
        ]
        if not usable:
            raise NotEnoughDataError(f"no state has 2 complete cycles. Run longer. {NO_REGENERATION_ADVICE}")
        sums = self.sums.snapshot(self.roll)
        long_enough = sums.blocks.rows_per_run.sum() >= FEWEST_ROWS_TO_JUDGE_A_STATE
        self.approximate = ApproximateCycles(sums, self.intervals) if long_enough else None
        assessments = [assessment for candidate in usable for assessment in self._assess(candidate)]

        constants = []
        ranked: list[Assessment] = []
        for reward in self.items:
            of_reward = [assessment for assessment in assessments if assessment.measure.name == reward.name]
            if not of_reward or (reward.automatic and of_reward[0].measure.tavc == 0):
                continue  # Constant columns are skipped unless the user named them.
            ranking = sorted(_compared_with_each_other(of_reward), key=Assessment.rank)
            ranked += ranking
            leader = ranking[0].measure
            if leader.tavc == 0:
                constants.append(constant_reward(leader.name, leader.estimate or 0, usable[0].cutter.cycles))
        if not ranked:
            raise NotEnoughDataError("no column varies between cycles. Check the trace.")
        best, recommendation = _recommended(ranked)
        regeneration: Regeneration = {"rule": best.cutter.marker.rule, "on": self.on}
        measures = list(map(_published, ranked))
        findings = Findings(best.cutter.cycles, len(usable[0].cutter.runs), regeneration, measures=measures)
        caution = "These checks can show that a state is no regeneration, but only the model can show that it is one."
        findings.diagnostics.copies = sums.copies
        findings.add(*self.choices.warnings, *constants, recommendation, caution)
        return findings

    def _assess(self, candidate: Candidate) -> list[Assessment]:
        """Estimate each reward's mean, ΣY/Στ, and its TAVC as if the candidate's cycles were independent."""
        cutter = candidate.cutter
        rows = cutter.sink.rows()
        corrections = CycleEstimators(cutter, rows, self.intervals, pooled_runs(cutter, self.timed, self.intervals))
        dependence = cycle_dependence(cutter.sink, range(len(self.items)))
        counts = {
            "entries": cutter.cycles + int(cutter.regenerated.sum()),
            "cycles": cutter.cycles,
            "mean_cycle_length": float(rows["length"].sum()) / cutter.cycles,
        }
        assessments = []
        for index, reward in enumerate(self.items):
            fit = corrections.fit(index)
            if not fit.total:
                continue
            mean = Linearised.of_ratio(fit, independent_rows, corrections.tails_of(index))
            mean = mean.pooled(corrections.runs, fit.bias_per_run).with_std_error(fit.std_error)
            measure = self.blank(reward.name, at=candidate.label, tavc=fit.tavc, extras=counts)
            assessment = Assessment(candidate, replace(measure, estimate=mean.value), dependence)
            if not fit.is_constant:
                assessment = replace(
                    assessment,
                    measure=replace(
                        mean.measure(measure, self.intervals), tavc_ci=fit.tavc_estimate(self.intervals, 1)[1]
                    ),
                    tavc_relative_error=fit.tavc_error / fit.tavc,
                    tavc_disagrees=not assessment.few_cycles and self._disagrees_with_approximate(fit.tavc, index),
                )
            assessments.append(assessment)
        return assessments

    def _disagrees_with_approximate(self, tavc: float, reward_index: int) -> bool:
        """Say whether the approximate method, which needs no return state, contradicts this TAVC."""
        if self.approximate is None or not self.approximate.is_sound(reward_index):
            return False
        tavcs = compare_tavcs(tavc, self.approximate.residuals(reward_index), is_guess=False)
        return bool(tavcs and tavcs.cycles_understate)


def _recommended(ranked: list[Assessment]) -> tuple[Candidate, Remark]:
    """Return the best candidate, with what to say of it.

    It is the highest in the first reward's ranking that is doubtful for no reward, or failing that the highest of all.
    """
    doubtful = {assessment.candidate.label for assessment in ranked if assessment.flags}
    first = ranked[0]
    for each in ranked:
        if each.measure.name == first.measure.name and each.candidate.label not in doubtful:
            return each.candidate, f"To use the best, give analyze: {each.candidate.options}"
    return first.candidate, _no_state_serves(first) if first.flags else None


def _compared_with_each_other(assessments: list[Assessment]) -> list[Assessment]:
    """Mark those of one reward's assessments whose TAVC is far from the others'.

    The gap is |log TAVC − median of the others' log TAVC|. Its standard error is taken as √(e² + m²), where e is the
    candidate's relative error and m the median of the others'. Candidates with few cycles take no part.
    """
    judged = {
        index: (math.log(assessment.measure.tavc), assessment.tavc_relative_error)
        for index, assessment in enumerate(assessments)
        if assessment.measure.tavc and assessment.tavc_relative_error is not None and not assessment.few_cycles
    }
    compared = list(assessments)
    if len(judged) < 2:
        return compared
    for index, (log_tavc, relative_error) in judged.items():
        others = [numbers for other, numbers in judged.items() if other != index]
        median_log_tavc, median_error = np.median(others, axis=0)
        gap = abs(log_tavc - median_log_tavc)
        gap_error = math.hypot(median_error, relative_error)
        if gap > max(
            thresholds.STATE_TAVC_DISAGREEMENT_ERRORS * gap_error, math.log(thresholds.STATE_TAVC_DISAGREEMENT_FACTOR)
        ):
            compared[index] = replace(compared[index], tavc_disagrees=True)
    return compared


def _published(assessment: Assessment) -> Measure:
    """Return the assessment's measure with the fields that `states` adds to the JSON."""
    extras = {
        **assessment.measure.extras,
        "dependence": assessment.dependence.correlation,
        "option": assessment.candidate.options,
        "flags": assessment.flags,
        "tavc_relative_error": assessment.tavc_relative_error,
    }
    return replace(assessment.measure, extras=extras)


def _no_state_serves(best: Assessment) -> ResultWarning:
    """Return the warning that even the best candidate is doubtful."""
    label = best.candidate.label
    if best.few_cycles:
        message = f"The best state, {label}, has only {best.candidate.cutter.cycles} cycles. Run longer."
        return ResultWarning("few-cycles", message)
    message = (
        f"Every candidate is flagged; the first, {label}, has {' and '.join(best.flags)}. The model's future may "
        "depend on more than the logged state. Try --on exit, add columns with --state, or use --method approximate."
    )
    return ResultWarning("dependent-cycles", message)


COMMAND = Command(
    States,
    "It flags a state if its cycles are dependent, or if its TAVC disagrees with those of the other states.",
    ("states trace.csv",),
    (StatesOptions,),
    dict.fromkeys({*MARKING, "stop"} - {"on", "return_state"}, "it compares return states over the whole trace"),
)
