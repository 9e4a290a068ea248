"""`--method auto`: take the method that the trace bears out.

If each run has one value, the runs are replications. Otherwise a return state is tried, if any recurs often. Its cycles
are used unless the evidence speaks against them, and approximate cycles are used in every other case.

The other measures must start afresh in the return state too. So the cycles are also rejected if groups of them share
variance in such a measure, if one drifts, or if one has a warm-up that moves it. Shares of labels that drift get their
warning, and do not change the method. A measure that forgets within a small part of a cycle, as noise does, is spared
the comparison with the variance from approximate cycles.

A state other than all zeros must pass two more checks. The variance from approximate cycles must not be much lower than
its own either, and groups of its cycles must vary as much as independent cycles would. If it passes, the TAVC's
interval is widened to include the one from approximate cycles.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum

import numpy as np

from regencli import thresholds
from regencli.diagnostics.cycles import cycle_dependence
from regencli.diagnostics.return_state import ReturnStateEvidence, measure_evidence
from regencli.errors import NotEnoughDataError, listed
from regencli.estimators.options import IntervalOptions
from regencli.marking.found_state import FoundState
from regencli.marking.marking import StateChoice
from regencli.marking.return_state import ReturnState
from regencli.methods.approximate import ApproximateCycles, estimate_from_blocks
from regencli.methods.catalogue import APPROXIMATE, REGENERATIVE, REPLICATIONS
from regencli.methods.cycle_means import CycleMeans
from regencli.methods.gathering import MeanSetup, TraceSums
from regencli.methods.method import MeanEstimator
from regencli.methods.regenerative import CycleSums, estimate_from_cycles
from regencli.methods.replications import Replications
from regencli.results import MethodInfo
from regencli.traces.window import Window


class Objection(Enum):
    """A reason not to use the cycles of a return state, with the words that explain it."""

    MOSTLY_OUTSIDE = "most of the trace lies outside the cycles of {rule}"
    DEPENDENT = "the cycles of {rule} are not independent"
    UNSETTLED = "not every measure is steady over the cycles of {rule}"
    TOO_FEW = "{rule} gives only {cycles} cycles"
    UNDERSTATE = "the cycles of {rule} understate the variance"
    OVERSTATE = "the cycles of {rule} overstate the variance"


def candidate_state(marking: ReturnState, pilot: list[Window]) -> StateChoice:
    """The return state to try. The choice is empty if no state recurs often enough in the pilot run."""
    try:
        choice = marking.choose(pilot)
    except NotEnoughDataError:
        return StateChoice()
    is_rare = choice.is_guess and choice.entries < thresholds.FEWEST_ENTRIES
    return StateChoice() if is_rare and can_judge_states(pilot) else choice


def can_judge_states(pilot: list[Window]) -> bool:
    return sum(window.size for window in pilot) >= thresholds.FEWEST_ROWS_TO_JUDGE_A_STATE


def passes_on(window: Window, setup: MeanSetup, intervals: IntervalOptions) -> bool:
    """Whether the cycles of the setup's state would be used if the trace ended after this, its first window."""
    sums = TraceSums(replace(setup, probabilities=(), controls=None), [CycleSums(setup)])
    for collector in sums.collectors:
        collector.collect(window)()
    try:
        return _cycles_unless_refuted(sums, intervals).findings.method is REGENERATIVE
    except NotEnoughDataError:
        return False


def choose_estimator(sums: TraceSums, intervals: IntervalOptions) -> MeanEstimator:
    """Estimate by the method that suits the trace. The findings say which that is, and why."""
    rows_per_run = sums.blocks.rows_per_run
    if np.count_nonzero(rows_per_run) > 1:
        if rows_per_run.max() == 1:
            return _chosen(Replications(sums, intervals), REPLICATIONS, "each run has one row")
        if not sums.blocks.sums["length"].any():
            return _chosen(Replications(sums, intervals), REPLICATIONS, "each run has one time")
    if CycleSums in sums:
        return _cycles_unless_refuted(sums, intervals)
    has_state = sums.setup.marking and not isinstance(sums.setup.marking, FoundState)
    reason = "no state recurs often" if has_state else "no column is the model's state"
    return _chosen(estimate_from_blocks(sums, intervals), APPROXIMATE, reason)


def _chosen(estimator: MeanEstimator, method: MethodInfo, reason: str) -> MeanEstimator:
    estimator.findings.method = method
    estimator.findings.method_reason = reason
    return estimator


def _cycles_unless_refuted(sums: TraceSums, intervals: IntervalOptions) -> MeanEstimator:
    rule, state = sums[CycleSums].cycles.cutter.marker.rule, sums.setup.state
    if state.columns:
        rule += f" in {listed(list(state.columns))}"
    rows = int(sums.blocks.rows_per_run.sum())
    try:
        by_cycles = estimate_from_cycles(sums, intervals)
    except NotEnoughDataError:
        if rows < thresholds.FEWEST_ROWS:
            raise
        return _chosen(estimate_from_blocks(sums, intervals), APPROXIMATE, f"{rule} gives too few cycles")
    if rows < thresholds.FEWEST_ROWS_TO_JUDGE_A_STATE:
        return _chosen(by_cycles, REGENERATIVE, f"{rule} recurs")

    # Cycles are always judged against blocks that have lost their warm-up, which would inflate their variance.
    approximate = ApproximateCycles(sums, intervals)
    evidence = _evidence(by_cycles, approximate, state)
    objection = objection_to(evidence)
    if objection is None:
        if state.is_guess:
            by_cycles.vouching_units = approximate.residuals
        if state.warning is not None:  # It says that the state was not checked, which is no longer so.
            by_cycles.findings.other_warnings.remove(state.warning)
        if state.columns:  # The user chose none of this, and the checks have shown that brief visits do no harm.
            warnings = by_cycles.findings.other_warnings
            warnings[:] = [each for each in warnings if each.code != "zero-length-visits"]
        return _chosen(by_cycles, REGENERATIVE, f"the cycles of {rule} pass the checks")

    if not sums.setup.may_cut:
        approximate = estimate_from_blocks(sums, intervals)
    if not state.is_guess:
        approximate.findings.diagnostics.rejected_cycles = evidence.cycles
        if sums.setup.timed and evidence.cycles.dependence.is_real:
            approximate.findings.add(
                "If this is a queue whose clocks are not exponential, --on exit may give independent cycles: it "
                "starts each one when an arrival finds the system empty."
            )
    return _chosen(approximate, APPROXIMATE, objection.value.format(rule=rule, cycles=evidence.cycles.cycles))


def _evidence(by_cycles: CycleMeans, approximate: ApproximateCycles, state: StateChoice) -> ReturnStateEvidence:
    """Gather what each measure says. Labels that drift beside a found state get their warning, and no say."""
    cycles, rewards = by_cycles.findings.diagnostics.cycles, by_cycles.rewards.items
    assert cycles is not None
    judged: Sequence[int] = range(len(rewards))
    if state.columns and cycles.drift and cycles.drift.measure in [each.label for each in rewards if each.at]:
        judged = approximate.leaders
        cycles = replace(cycles, drift=None, dependence=cycle_dependence(by_cycles.cutter.sink, judged))
    measures, is_unsettled = [], bool(state.columns and cycles.drift)
    blocks_per_cycle = cycles.in_cycles / cycles.cycles / approximate.sums.blocks.length
    for index in judged:
        over_blocks = approximate.fit(index)
        if over_blocks.total and not over_blocks.is_constant:
            units, is_sound = approximate.residuals(index), approximate.is_sound(index)
            fit = by_cycles.fit(index)
            is_foreign = bool(state.columns and rewards[index].expression.node.columns.difference(state.columns))
            # Noise beside the state says nothing about it, and would fail the comparison of TAVCs only by chance. So a
            # foreign measure that forgets within a block is spared the strict test. A cut loses about a relaxation
            # time's worth of variance, and if even that share of a cycle is allowed, no comparison is made.
            relaxation_time = approximate.kept[index].relaxation_time
            is_strict = state.is_guess and (not is_foreign or relaxation_time > 1)
            evidence = measure_evidence(
                fit, units, blocks_are_sound=is_sound, is_guess=is_strict, is_foreign=is_foreign
            )
            is_noise = is_foreign and 1 - relaxation_time / blocks_per_cycle > 1 / thresholds.VARIANCE_RATIO
            measures.append(replace(evidence, tavcs=None) if is_noise else evidence)
            if is_foreign and fit.total and index in approximate.leaders:
                bias = by_cycles.pooled_runs * by_cycles.estimators.bias_per_run(index, fit)
                is_unsettled |= approximate.refutes(index, fit.ratio + bias)
    return ReturnStateEvidence(cycles, state.is_guess, tuple(measures), is_unsettled)


def objection_to(evidence: ReturnStateEvidence) -> Objection | None:
    """Why the cycles of a return state are not to be used, or None if they are.

    An empty system is a regeneration in most models, so the all-zero state stands unless the trace speaks against it.
    Any other state may be a mere projection of the model's state, and stands only if the trace speaks for it.
    """
    cycles, measures, is_guess = evidence.cycles, evidence.measures, evidence.is_guess
    if cycles.in_cycles < cycles.in_heads + cycles.in_tails:
        return Objection.MOSTLY_OUTSIDE
    if not cycles.are_few and not any(measure.varies_between_cycles for measure in measures):
        return None  # The trace is periodic, and its blocks differ only by where they happen to cut it.
    shares_variance = any(shared.is_real(len(measures)) for measure in measures for shared in measure.shared_variances)
    if cycles.dependence.is_real or shares_variance or (is_guess and cycles.drift is not None):
        return Objection.DEPENDENT
    if evidence.is_unsettled:
        return Objection.UNSETTLED
    approximate_units = min((measure.approximate_units for measure in measures), default=0)
    if cycles.are_few and (is_guess or approximate_units > cycles.cycles):
        return Objection.TOO_FEW
    for measure in measures:
        if measure.tavcs is None or not (is_guess or measure.blocks_are_sound):
            continue
        if measure.tavcs.cycles_understate:
            return Objection.UNDERSTATE
        if measure.tavcs.cycles_overstate:
            return Objection.OVERSTATE
    return None
