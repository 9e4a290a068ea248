"""The one path of `analyze`: plan, collect, estimate, check, control, derive and join.

A `Mode` supplies only its own sums and their estimates. So every option and every guard that is applied here holds in
all modes.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from regencli.errors import NotEnoughDataError
from regencli.estimators.linearised import Units
from regencli.marking.options import MarkingOptions
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.findings import Findings, Remark
from regencli.methods.gathering import MeanSetup, TraceSums
from regencli.methods.milestones import RowMilestones
from regencli.methods.theory import check_theory
from regencli.methods.warnings import of_quantiles
from regencli.options import Options, flag
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import ChartOptions, RatioOptions
from regencli.quantities.means.doubts import (
    can_leave_rows_out,
    doubts_that_matter,
    likely_stand_ins,
    other_readings,
    running_means,
    with_blanks_left_out,
)
from regencli.quantities.means.measures import completed, plain_average, reason_to_skip
from regencli.quantities.means.mode import APPLIES_TO, Mode
from regencli.quantities.means.moments import MomentPlan, warnings_of_unlike_rows
from regencli.quantities.means.new_labels import NewLabels
from regencli.quantities.means.options import EndOptions, MeanOptions
from regencli.quantities.means.parameters import GroupParameters, possible_parameters
from regencli.quantities.means.pictures import Pictures
from regencli.quantities.means.unknown_ends import UnknownEnds, ends_are_in_doubt
from regencli.quantities.means.whole_run import large_warmup, share_cut, with_whole_run
from regencli.results.block_totals import BlockTotals
from regencli.results.measure import Measure
from regencli.results.warmup import forbids_cutting
from regencli.schema.options import MeasureOptions, TraceOptions
from regencli.schema.schema import ColumnRole
from regencli.sums.blocks import first_block_length
from regencli.sums.other_readings import OtherReadingSums
from regencli.sums.rewards import Rewards, changes_per_time_unit, provisional_centres, provisional_scales
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import require_distinct_labels
from regencli.traces.single_values import warnings_of_false_aggregates
from regencli.traces.window import Window

if TYPE_CHECKING:  # The code for controls is imported only if some are given.
    from regencli.quantities.means.control_plan import ControlPlan
    from regencli.sums.controls import DrawTests


#: The module of the mode that each of these options asks for. The first that is given counts, and with none it is the
#: steady state. Each module ends with its `MODE`, and only the one in use is imported.
MODES = {"period": "periods", "outcome": "across_runs", "curve": "across_runs", "log_weight": "reweighted"}


def _mode_for(options: Options) -> type[Mode]:
    module = next((module for name, module in MODES.items() if name in options.given()), "steady")
    return import_module(f"regencli.quantities.means.{module}").MODE


class Means(Quantity):
    """The means of the rewards and the outcomes, with their quantiles and any measures that are derived from them."""

    measures_columns = True
    #: Whether the start of a run may be cut unasked.
    may_cut = True

    # Plan

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.asked, ends = options[MeanOptions], options[EndOptions]
        self.control_plan = self._plan_controls(layout)
        self.needs = self.control_plan.needs if self.control_plan else Needs()
        inputs = self.needs.draws
        if self.asked.log_weight is not None:
            inputs |= layout.unread_expression(self.asked.log_weight).node.columns
        self.per = layout.amount(options[RatioOptions].per)
        self.plan = self.plan_measures(layout, inputs)
        self.mode = _mode_for(options)(layout, options, self.plan)
        # Beside outcomes, the moments in a formula are taken across the runs, and need no sums of their own.
        formulas_of_rows = () if ends.outcome else self.asked.derive
        self._moment_plan = MomentPlan(formulas_of_rows, layout, self.plan, has_per=self.per is not None)
        self._possible_parameters = possible_parameters(self.asked.derive, layout)
        self._doubts = [each for each in layout.doubts if each.other and each.column not in self.needs.draws]
        self._can_filter = self.mode.gives_plain_means and not self.timed and layout.where is None
        self._rows_are_runs = layout.schema.kind == "run"
        self._ends_in_doubt = ends_are_in_doubt(layout, options)
        self.plan.sparse = layout.sparse
        self._is_log = layout.metadata.is_from_log
        self.needs |= self.plan.needs | Needs(
            compared=frozenset(doubt.column for doubt in self._doubts)
            | {*self._possible_parameters, *self.mode.searched},
            whole_runs=ends.needs_whole_runs,
            runs_end_in_turn=self.mode.one_value_per_run and layout.sequential,
        )

    def plan_measures(self, layout: Layout, inputs: frozenset[str]) -> MeasurePlan:
        """Say what is measured. The columns in `inputs` serve other options, and are no default measures."""
        ends = self.options[EndOptions]
        by_default = not ends.outcome or ends.curve is not None
        return MeasurePlan(layout, self.options[MeasureOptions], by_default=by_default, inputs=inputs, per=self.per)

    def _plan_controls(self, layout: Layout) -> ControlPlan | None:
        if not self.asked.control:
            return None
        from regencli.quantities.means.control_plan import ControlPlan

        return ControlPlan(self.asked.control, layout)

    def choose(self, pilot: list[Window]) -> Choices:
        outcomes = self.mode.outcomes
        warnings = list(self.mode.warnings(pilot))
        is_transient = self.mode.ends.is_curve_from_the_start
        measured, roles = (
            ((), ()) if outcomes and self.plan.is_empty else self.plan.rewards(pilot, totals_as_levels=is_transient)
        )
        rewards = measured + self._moment_plan.rewards(measured, pilot)
        warnings += warnings_of_false_aggregates(rewards, pilot[0])
        rewards += outcomes.followed(pilot[0]) if outcomes else ()
        scales = provisional_scales(rewards, pilot)

        if self.mode.ends.curve is None:
            warnings += running_means(rewards, pilot)
        without_other_reading = (each for each in rewards if self.per or not can_leave_rows_out(each))
        warnings += likely_stand_ins(without_other_reading, pilot, self.computed)
        warnings += self.selection.warnings(rewards, pilot)
        if not (self.per or self.needs.whole_runs):
            warnings += self.selection.warnings_of_rates(rewards, pilot)
        readings = other_readings(
            () if self.per else rewards,
            self._doubts,
            pilot,
            self.computed,
            can_filter=self._can_filter,
            of_customers=self.plan.has_customers,
        )
        if self.per and not (self._is_log or self.per.node.uses("dt")):  # Time passes whatever is blank.
            readings += tuple(with_blanks_left_out(rewards))
        has_rates = not (is_transient or self._rows_are_runs)
        aggregated = [each.reward for each in outcomes.aggregates] if outcomes else []
        choices = Choices(
            centres=provisional_centres(rewards, self.per, pilot, scales),
            scales=scales,
            rewards=rewards,
            roles=roles + self._moment_plan.roles(measured, roles),
            controls=self.control_plan.terms((*aggregated, *measured), pilot) if self.control_plan else None,
            other_readings=tuple(each for each in readings if has_rates or each.doubt.other != "counter"),
            block_length=first_block_length(pilot),
            ranges=changes_per_time_unit(Rewards.uncentred(rewards, self.per, scales), pilot),
            warnings=tuple(warnings),
        )
        state = self.mode.choose_state(pilot, self._setup(choices))
        unmeasured = set(state.columns).difference(*(reward.expression.node.columns for reward in measured))
        of_state = (ColumnRole(name, "state", "values", "it moves like a state") for name in sorted(unmeasured))
        return replace(choices, state=state, roles=(*choices.roles, *of_state))

    def _setup(self, choices: Choices) -> MeanSetup:
        return MeanSetup(
            rewards=Rewards(choices.rewards, choices.centres, self.per, choices.scales),
            timed=self.timed,
            block_length=None if self.options[MarkingOptions].cycle_id else choices.block_length,
            marking=self.mode.marking,
            state=choices.state,
            horizon=self.asked.horizon,
            ranges=choices.ranges,
            may_cut=self.may_cut and not forbids_cutting(self.options[TraceOptions].warmup),
            rows_are_runs=self._rows_are_runs,
            controls=choices.controls,
            probabilities=self.asked.quantile if self.mode.gives_plain_means else (),
            ends_in_doubt=self._ends_in_doubt,
            whole_runs=self.needs.whole_runs,
        )

    # Collect

    def begin(self) -> None:
        choices, setup = self.choices, self._setup(self.choices)
        self.rewards = setup.rewards
        own_sums = self.mode.own_sums(setup)
        self.sums = TraceSums(setup, list(own_sums.values()))
        self.collectors += self.sums.collectors
        for method, own in own_sums.items():
            if own is not None and own.milestones is not None:
                self.milestones[method] = own.milestones
            elif method.can_stop:
                self.milestones[method] = counter = RowMilestones(whole_runs=method.one_value_per_run)
                self.collectors.append(counter)

        is_pictured = self.mode.gives_plain_means and self.options[ChartOptions].report is not None
        self.pictures = Pictures(self.sums, for_report=is_pictured)
        self.new_labels = NewLabels(self.rewards.items)
        self.parameters = GroupParameters(self._possible_parameters)
        self.other_readings = OtherReadingSums(choices.other_readings, self.per)
        self.draw_tests = self._new_draw_tests()
        if_needed = self.new_labels, self.other_readings, self.parameters, self.draw_tests
        self.collectors += [*self.pictures.collectors, *(each for each in if_needed if each)]

    def _new_draw_tests(self) -> DrawTests | None:
        if self.choices.controls is None:
            return None
        from regencli.sums.controls import DrawTests

        return DrawTests(self.choices.controls)

    @property
    def width(self) -> int:
        return len(self.rewards.items) if any(method.marks_cycles for method in self.milestones) else 1

    def conclude(self) -> Findings:
        self.rewards.items = tuple(map(self.new_labels.named, self.rewards.items))
        estimator = self.mode.estimator(self.sums.snapshot(self.roll), self.intervals)
        findings = estimator.findings

        estimates, findings.skipped_columns = self._estimates(estimator)
        findings.add(*self._checks(estimator, estimates))
        findings.diagnostics.timed, findings.diagnostics.copies = self.timed, estimator.sums.copies
        if estimator.has_units_per_measure:
            with_interval = (each.linearised for each in estimates if each.linearised and each.measure.ci)
            findings.cycles = min((len(each.residuals.z) for each in with_interval), default=0)
        if self.mode.gives_plain_means:
            findings.trajectories = self.pictures.trajectories(estimator, estimates)
            findings.charts = self.pictures.cycle_charts(estimator, estimates)

        rows: Estimator | Controls = estimator
        if self.draw_tests is not None:
            from regencli.quantities.means.controls import Controls

            controls = Controls(self.draw_tests, estimator, estimates)
            findings.add(*controls.remarks)
            estimates = controls.estimates
            rows = controls if controls.replace_rows else estimator
            if controls.replace_rows and self.asked.derive:
                findings.add("Derived measures, too, assume that the controls' stated means are exact.")

        estimates = self._with_derived(estimator, list(map(with_whole_run, estimates)), rows.units)
        findings.measures = [each.measure for each in estimates]
        findings.diagnostics.warmup_share = share_cut(estimator, max(each.warmup or 0 for each in findings.measures))
        findings.add(*large_warmup(estimator, estimates, self.options), *self._notes_on_options(findings))
        if self.asked.horizon:
            at_horizon = [each.estimators["meketon_heidelberger"] for each in findings.measures if each.estimators]
            findings.diagnostics.horizon_is_pending = any(each.estimate is None for each in at_horizon)

        # Join: what joint intervals and paired comparisons need of each measure.
        linearised = {each.measure.label: each.linearised for each in estimates if each.linearised}
        findings.influences = {label: each.influence for label, each in linearised.items() if each.influence.any()}
        findings.block_totals = _with_quantiles(rows.to_match(linearised), estimator, estimates) if linearised else None
        return findings

    # Estimate

    def _estimates(self, estimator: Estimator) -> tuple[list[Estimated], dict[str, str]]:
        """Estimate the outcomes and the rewards. Also return the columns that are skipped, each with the reason."""
        estimates, skipped = estimator.outcomes(), {}
        gated_names = _names_in_gates(self.options)
        for index, reward in enumerate(self.rewards.items):
            if reward.is_placeholder or reward.in_outcome:
                continue
            may_be_skipped = reward.automatic and not reward.is_hidden and reward.name.casefold() not in gated_names
            if may_be_skipped and estimator.sums.block_sums is not None:
                reason = reason_to_skip(estimator.sums.blocks, index, only_if_constant=not self.mode.gives_plain_means)
                if reason is not None:
                    skipped[reward.name] = reason
                    continue
            estimates += [completed(each, estimator, index) for each in estimator.estimates(index)]

        labels = Counter(each.measure.label for each in estimates if not self._is_hidden(each))
        if not labels:
            raise NotEnoughDataError(
                "no column varies, so there is nothing to estimate. Check that the simulator logs the values that "
                "change.",
                "no-measure",
            )
        require_distinct_labels(labels.elements())
        return estimates, skipped

    def _is_hidden(self, estimated: Estimated) -> bool:
        return estimated.reward is not None and self.rewards.items[estimated.reward].is_hidden

    # Check

    def _checks(self, estimator: Estimator, estimates: list[Estimated]) -> Iterator[Remark]:
        """Yield what the method's own tests found, and then what the tests find that every mode gets."""
        sums, rewards, method = estimator.sums, self.rewards.items, estimator.findings.method
        reported = [rewards[each.reward] for each in estimates if each.reward is not None and not self._is_hidden(each)]
        #: For each reward that is reported, its mean, or the point of its curve with the largest standard error.
        measures: dict[int, Measure] = {}
        for each in sorted(estimates, key=lambda each: each.measure.std_error or 0):
            if each.reward is not None and not self._is_hidden(each):
                measures[each.reward] = each.measure
        for each in estimates:
            # The term of a moment may be reported too, and each warning about it would then come twice.
            if not (self._is_hidden(each) and any(map(rewards[each.reward or 0].is_same, reported))):
                yield from (*each.remarks, *of_quantiles(each.measure))
        for index, measure in sorted(measures.items()):
            if measure.std_error:
                yield from check_theory(estimator, index, measure)

        yield from self.choices.warnings
        averages = (
            measures if self.mode.gives_plain_means else {each: plain_average(estimator, each) for each in measures}
        )
        hidden = {rewards.index(each.in_use) for each in self.choices.other_readings if each.in_use.is_hidden}
        means = averages | {index: plain_average(estimator, index) for index in hidden}
        yield from doubts_that_matter(self.other_readings, {rewards[index]: mean for index, mean in means.items()})
        ends = UnknownEnds(sums, self.options)
        yield from ends.warnings(measures if method.one_value_per_run else averages, of_runs=method.one_value_per_run)
        if self.may_cut and not sums.setup.may_cut:
            yield "No warm-up was cut, as --warmup 0 asks."

    def _notes_on_options(self, findings: Findings) -> Iterator[str]:
        """Say which of the options that were given could change nothing."""
        used = self.mode.uses | ({"run_ends", "horizon"} if findings.method.marks_cycles else set())
        if not any(measure.quantiles for measure in findings.measures):
            used -= {"quantile"}
        for name in self.options.given():
            if name in APPLIES_TO and name not in used:
                yield f"{flag(name)} changes no estimate here. It applies only to {APPLIES_TO[name]}."

    # Derive

    def _with_derived(self, estimator: Estimator, estimates: list[Estimated], units: Units) -> list[Estimated]:
        """Return the measures that are reported, followed by those that `--derive` makes of them and of the moments."""
        reported = [each for each in estimates if not self._is_hidden(each)]
        if not self.asked.derive:
            return reported
        moments = self.mode.moments(estimator, estimates, units)
        estimator.findings.add(*dict.fromkeys(remark for each in moments.values() for remark in each.remarks))
        estimator.findings.add(*warnings_of_unlike_rows(self.asked.derive, estimator))
        from regencli.quantities.means.derived import Deriver

        deriver = Deriver(estimator, units, self.parameters.values, reported, moments)
        return reported + [each for text in self.asked.derive for each in deriver.derive(text)]


def _with_quantiles(totals: BlockTotals | None, estimator: Estimator, estimates: list[Estimated]) -> BlockTotals | None:
    """Add the measures' quantiles to the totals by which they are paired."""
    if totals is None:
        return None
    whole_runs = estimator.findings.method.one_value_per_run
    for each in estimates:
        _, *quantiles = each.measure.with_its_quantiles()
        for quantile in quantiles:
            from regencli.estimators.paired_quantiles import with_quantile

            totals = with_quantile(totals, quantile, estimator.values_in_blocks(each, totals), whole_runs=whole_runs)
    return totals


def _names_in_gates(options: Options) -> set[str]:
    """The names that a check or a ranking asks about. Such columns stay measures even if they never vary."""
    given = {name: value for name, (_, value) in options.given().items()}
    texts = [*given.get("check", ()), given.get("minimize", ""), given.get("maximize", "")]
    return {re.split("[<>]", text)[0].strip(" `").casefold() for text in texts if text}
