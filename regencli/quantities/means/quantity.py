"""The long-run means of `analyze`. One pass gathers the sums of every method that may be used."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from regencli.errors import NotEnoughDataError, UsageError
from regencli.estimators.quantiles import Errors
from regencli.marking.catalogue import marking_for
from regencli.marking.marking import Marking, StateChoice
from regencli.marking.options import MarkingOptions
from regencli.marking.return_state import ReturnState
from regencli.methods.catalogue import APPROXIMATE, METHODS, REGENERATIVE, REPLICATIONS
from regencli.methods.choice import candidate_state, choose_estimator
from regencli.methods.findings import Findings
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.method import MeanEstimator, load
from regencli.methods.milestones import RowMilestones
from regencli.methods.theory import check_theory
from regencli.methods.warnings import of_quantiles
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import ChartOptions, RatioOptions
from regencli.quantities.means.derived import Ingredients, Linearised, derived_measure
from regencli.quantities.means.doubts import doubts_that_matter, other_readings
from regencli.quantities.means.measures import complete_measure, reason_to_skip
from regencli.quantities.means.moments import MomentPlan, linearised_moments
from regencli.quantities.means.new_labels import NewLabels
from regencli.quantities.means.options import MeanOptions
from regencli.quantities.means.parameters import GroupParameters, possible_parameters
from regencli.quantities.means.pictures import Pictures
from regencli.quantities.means.plans import plans_for
from regencli.quantities.means.unknown_ends import UnknownEnds
from regencli.results import Measure, MethodInfo
from regencli.results.warmup import forbids_cutting
from regencli.schema.options import TraceOptions
from regencli.sums.blocks import first_block_length
from regencli.sums.other_readings import OtherReadingSums
from regencli.sums.rewards import Rewards, changes_per_time_unit, provisional_centres, provisional_scales
from regencli.sums.values import RewardValues
from regencli.traces.layout import Layout
from regencli.traces.single_values import warnings_of_false_aggregates
from regencli.traces.window import Window

if TYPE_CHECKING:  # The code for controls is imported only if some are given.
    from regencli.quantities.means.controls.steady import ControlledMeans
    from regencli.sums.controls import DrawTests


class Means(Quantity):
    """The mean of each reward, with its quantiles and any measures derived from the means."""

    measures_columns = True

    def __init__(self, layout: Layout, options: Options) -> None:
        self.asked = options[MeanOptions]
        self.plan, self.control_plan = plans_for(layout, options)
        super().__init__(layout, options)
        is_automatic = self.asked.method not in METHODS
        self._has_rule = options[MarkingOptions] != MarkingOptions() or (is_automatic and layout.metadata.listed_cycles)
        #: The method to use, or None if it is to be chosen from the trace.
        self.method = REGENERATIVE if self._has_rule else METHODS.get(self.asked.method)

        self.marking: Marking | None = None
        may_use_cycles = self.method.marks_cycles if self.method else bool(layout.state_columns)
        if may_use_cycles:
            self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.per = layout.optional(options[RatioOptions].per)
        self._moment_plan = MomentPlan(self.asked.derive, layout, self.plan, has_per=self.per is not None)
        self._possible_parameters = possible_parameters(self.asked.derive, layout)
        self._doubts = [doubt for doubt in layout.doubts if doubt.other is not None]
        self._can_filter = not self.timed and layout.where is None
        for doubt in self._doubts:
            layout.compared.add(doubt.column)
        self._may_have_several_runs = bool(layout.run or {"pool", "split_on_reset"} & options.given().keys())
        self._gated_names = _names_in_gates(options)
        self._one_value_per_run = self.method.one_value_per_run if self.method else layout.schema.has_a_row_per_run
        layout.runs_end_in_turn = self._one_value_per_run and layout.sequential
        if self.asked.quantile:
            layout.require_held("--quantile")
            if self.plan.has_only_lumps:
                raise UsageError(
                    "--quantile needs a --reward: an impulse or a counter has no level to take quantiles of."
                )

    def choose(self, pilot: list[Window]) -> Choices:
        state = self._choose_state(pilot)
        measured, roles = self.plan.rewards(pilot)
        rewards = measured + self._moment_plan.rewards(measured, pilot)
        scales = provisional_scales(rewards, pilot)
        return Choices(
            state=state,
            centres=provisional_centres(rewards, self.per, pilot, scales),
            scales=scales,
            rewards=rewards,
            roles=roles + self._moment_plan.roles(measured, roles),
            controls=self.control_plan.terms(measured, pilot) if self.control_plan else None,
            other_readings=()
            if self.per
            else other_readings(measured, self._doubts, pilot, can_filter=self._can_filter),
            block_length=first_block_length(pilot),
            ranges=changes_per_time_unit(Rewards(rewards, (0.0,) * len(rewards), self.per, scales), pilot),
            warnings=tuple(warnings_of_false_aggregates(rewards, pilot[0])),
        )

    def _choose_state(self, pilot: list[Window]) -> StateChoice:
        if self.marking is None:
            return StateChoice()
        if self.method is None and isinstance(self.marking, ReturnState):
            return candidate_state(self.marking, pilot)
        return self.marking.choose(pilot)

    def _possible_methods(self) -> list[MethodInfo]:
        """The methods that may be used in the end, as far as the pilot run can tell."""
        if self.method is not None:
            return [self.method]
        without_cycles = REPLICATIONS if self._one_value_per_run else APPROXIMATE
        return [without_cycles] if self.choices.state.return_state is None else [REGENERATIVE, without_cycles]

    def begin(self) -> None:
        choices = self.choices
        self.rewards = Rewards(choices.rewards, choices.centres, self.per, choices.scales)
        setup = MeanSetup(
            rewards=self.rewards,
            timed=self.timed,
            block_length=None if self.options[MarkingOptions].cycle_id else choices.block_length,
            marking=self.marking,
            state=choices.state,
            horizon=self.asked.horizon,
            ranges=choices.ranges,
            controls=choices.controls,
            may_cut=not forbids_cutting(self.options[TraceOptions].warmup),
        )
        kinds = {method: load(method).own_sums for method in self._possible_methods()}
        self.sums = TraceSums(setup, [kind for kind in kinds.values() if kind is not None])
        self.collectors += self.sums.collectors
        own_sums = {method: self.sums[kind] if kind else None for method, kind in kinds.items()}
        self._begin_milestones(own_sums)

        self.values = self._values_for_quantiles(list(own_sums.values())) if self.asked.quantile else None
        self.pictures = Pictures(self.sums, for_report=self.options[ChartOptions].report is not None)
        self.new_labels = NewLabels(self.rewards.items)
        self.parameters = GroupParameters(self._possible_parameters)
        self.other_readings = OtherReadingSums(choices.other_readings)
        self.unknown_ends = UnknownEnds(self.rewards, self.options, timed=self.timed and self._may_have_several_runs)
        self.draw_tests = self._new_draw_tests()
        self.collectors += [*self.pictures.collectors, self.unknown_ends]
        if_needed = self.values, self.new_labels, self.other_readings, self.parameters, self.draw_tests
        self.collectors += [each for each in if_needed if each]

    def _new_draw_tests(self) -> DrawTests | None:
        if self.choices.controls is None:
            return None
        from regencli.sums.controls import DrawTests

        return DrawTests(self.choices.controls)

    def _begin_milestones(self, own_sums: dict[MethodInfo, OwnSums | None]) -> None:
        for method, own in own_sums.items():
            if own is not None and own.milestones is not None:
                self.milestones[method] = own.milestones
            elif method.can_stop:
                self.milestones[method] = counter = RowMilestones(whole_runs=method.one_value_per_run)
                self.collectors.append(counter)

    def _values_for_quantiles(self, own_sums: list[OwnSums | None]) -> RewardValues:
        """Have every row's values set aside, with its place among the units of each possible method."""
        markers = [own.marker for own in own_sums if own is not None and own.marker is not None]
        needs_blocks = len(markers) < len(own_sums)
        return RewardValues(
            self.rewards, markers[0] if markers else None, self.sums.block_sums if needs_blocks else None
        )

    @property
    def width(self) -> int:
        return len(self.rewards.items) if any(method.marks_cycles for method in self.milestones) else 1

    def conclude(self) -> Findings:
        self.rewards.items = tuple(map(self.new_labels.named, self.rewards.items))
        sums = self.sums.snapshot()
        blocks = None if sums.block_sums is None else sums.blocks
        estimator = self._estimator(sums)
        findings = estimator.findings
        indices: dict[str, int] = {}
        for index, reward in enumerate(self.rewards.items):
            if reward.is_placeholder or reward.is_hidden:
                continue
            may_be_skipped = reward.automatic and reward.name.casefold() not in self._gated_names
            reason = reason_to_skip(blocks, index) if may_be_skipped and blocks is not None else None
            if reason is not None:
                findings.skipped_columns[reward.name] = reason
                continue
            measure = complete_measure(estimator, index, self.timed, blocks, self.values, self.asked.quantile)
            findings.measures.append(measure)
            findings.warn(*of_quantiles(measure))
            check_theory(estimator, sums, index, measure)
            if measure.estimate is None:
                continue
            if blocks is not None:
                self.pictures.add_trajectory(findings, blocks, index, measure)
            indices[reward.label] = index
        hidden = self._add_hidden_measures(estimator, indices)
        if not findings.measures:
            raise NotEnoughDataError(
                "no column varies, so there is nothing to estimate. Check that the simulator logs the values that "
                "change.",
                "no-measure",
            )

        controlled = self._apply_controls(sums, findings, indices)
        with_hidden = findings.measures
        findings.measures = [measure for measure in with_hidden if measure.label not in hidden]
        findings.warn(*self.choices.warnings, *doubts_that_matter(self.other_readings, findings.measures))
        runs_count_equally = findings.method.one_value_per_run
        findings.warn(*self.unknown_ends.warnings(findings.measures, runs_count_equally=runs_count_equally))
        if self.asked.derive or self.matched or self.intervals.joint:
            self._add_what_needs_linearising(estimator, sums, with_hidden, indices, controlled)
        if self.asked.horizon:
            at_horizon = [each.estimators["meketon_heidelberger"] for each in findings.measures if each.estimators]
            findings.diagnostics.horizon_is_pending = any(each.estimate is None for each in at_horizon)
        self.pictures.add_cycle_charts(estimator)
        return findings

    def _add_hidden_measures(self, estimator: MeanEstimator, indices: dict[str, int]) -> set[str]:
        """Add the means of the moments' rewards to the findings and to `indices`, and return their labels.

        They go through the method's tests and any controls like other measures, and are then taken out again.
        """
        measures, rewards = estimator.findings.measures, self.rewards.items
        hidden = {}
        for index, reward in enumerate(rewards):
            if not reward.is_hidden:
                continue
            # A reward that is reported too is not tested again, or each warning about it would come twice.
            twins = (
                each for each in measures if each.label in indices and reward.is_same(rewards[indices[each.label]])
            )
            measure = next(twins, None) or complete_measure(estimator, index, self.timed, None, None, ())
            hidden[index] = replace(measure, name=reward.name, at=None)
        longest_warmup = max((each.warmup or 0 for each in (*measures, *hidden.values())), default=0)
        for index, measure in hidden.items():
            if measure.estimate is not None:
                indices[measure.label] = index
                # Batch means cuts each reward's own warm-up, but the terms of a variance must cover the same rows.
                if (measure.warmup or 0) < longest_warmup:
                    estimate = estimator.fit(index).ratio * estimator.scales[index]
                    measure = replace(measure, estimate=estimate, warmup=longest_warmup)
            measures.append(measure)
        return {measure.label for measure in hidden.values()}

    def _apply_controls(self, sums: TraceSums, findings: Findings, indices: dict[str, int]) -> ControlledMeans | None:
        """Correct the measures by any controls. Return None unless some measure was corrected."""
        if self.choices.controls is None or self.draw_tests is None or not indices:
            return None
        from regencli.quantities.means.controls.estimates import Controller
        from regencli.quantities.means.controls.steady import ControlledMeans

        controller = Controller(self.choices.controls, self.draw_tests, self.intervals, findings)
        controlled = ControlledMeans(controller, sums.blocks, findings, indices, may_cut=sums.setup.may_cut)
        return controlled if controlled.is_used else None

    def _add_what_needs_linearising(
        self,
        estimator: MeanEstimator,
        sums: TraceSums,
        with_hidden: list[Measure],
        indices: dict[str, int],
        controlled: ControlledMeans | None,
    ) -> None:
        """Add the derived measures, and what joint intervals and paired comparisons need of each measure."""
        findings = estimator.findings
        errors: Errors
        if controlled is None:
            errors = estimator.errors
            linearised = {
                measure.label: Linearised.of(estimator, indices[measure.label], measure.estimate)
                for measure in with_hidden
                if measure.estimate is not None
            }
        else:
            errors, linearised = controlled.rows.errors, controlled.linearised(with_hidden)
        moments, warnings = linearised_moments(self.rewards.items, linearised)
        findings.warn(*warnings)
        ingredients = Ingredients(self.parameters.values, moments)
        reported = {measure.label for measure in findings.measures}
        linearised = {label: each for label, each in linearised.items() if label in reported}
        blank = replace(estimator.blank(0), at=None, warmup=with_hidden[-1 if moments else 0].warmup)
        for text in self.asked.derive:
            findings.measures.append(derived_measure(text, blank, linearised, ingredients, errors, self.intervals))
        findings.influences = {label: each.influence for label, each in linearised.items() if each.influence.any()}
        if self.matched and controlled is not None:
            findings.stretches = controlled.stretches(linearised)
        elif self.matched and sums.block_sums is not None:
            measures = {label: (each.constant, each.slopes) for label, each in linearised.items()}
            findings.stretches = sums.blocks.stretches(measures)

    def _estimator(self, sums: TraceSums) -> MeanEstimator:
        if self.method is None:
            return choose_estimator(sums, self.intervals)
        estimator = load(self.method).estimator(sums, self.intervals)
        estimator.findings.method = self.method
        estimator.findings.method_was_named = not self._has_rule
        estimator.findings.method_reason = "by your rule" if self._has_rule else "as asked"
        return estimator


def _names_in_gates(options: Options) -> set[str]:
    """The names that a check or a ranking asks about. Such columns stay measures even if they never vary."""
    given = {name: value for name, (_, value) in options.given().items()}
    texts = [*given.get("check", ()), given.get("minimize", ""), given.get("maximize", "")]
    return {re.split("[<>]", text)[0].strip(" `").casefold() for text in texts if text}
