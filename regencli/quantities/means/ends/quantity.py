"""`--outcome` and `--curve`: estimates across independent runs, each of which is taken from its start to its end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.diagnostics.tails import tail_of_runs
from regencli.errors import NotEnoughDataError, UsageError, about, quoted
from regencli.estimators.controls import ControlledFit
from regencli.estimators.paired import SparseMeasures
from regencli.methods.catalogue import REPLICATIONS
from regencli.methods.findings import Findings
from regencli.methods.milestones import RowMilestones
from regencli.methods.warnings import constant_reward, of_quantiles
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import RatioOptions
from regencli.quantities.means.controls.estimates import Controller, RegressionRows, within
from regencli.quantities.means.derived import Ingredients, Linearised, derived_measure
from regencli.quantities.means.doubts import doubts_that_matter, other_readings
from regencli.quantities.means.ends.estimates import RunValues, errors_across_runs
from regencli.quantities.means.ends.held import UnknownOutcomeEnds
from regencli.quantities.means.ends.moments import terms_of
from regencli.quantities.means.ends.options import EndOptions
from regencli.quantities.means.ends.outcomes import Outcomes
from regencli.quantities.means.formulas import Moment, moments_in
from regencli.quantities.means.moments import refuse_moments_of_curves
from regencli.quantities.means.new_labels import NewLabels
from regencli.quantities.means.options import MeanOptions
from regencli.quantities.means.parameters import GroupParameters, possible_parameters
from regencli.quantities.means.plans import plans_for
from regencli.quantities.means.unknown_ends import UnknownEnds
from regencli.results import Measure, ResultWarning
from regencli.results.stretches import Stretches
from regencli.schema.schema import ColumnRole
from regencli.sums.controls import DrawTests, RunTerms
from regencli.sums.curve import Curves, CurveSums
from regencli.sums.cutter import Absorb
from regencli.sums.other_readings import OtherReadingSums
from regencli.sums.outcomes import OutcomeSums
from regencli.sums.rewards import Rewards
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward, column_expression
from regencli.traces.single_values import warnings_of_false_aggregates
from regencli.traces.window import Window


class EndedRuns:
    """A collector that notes which runs have been read to their ends. After an interruption, not all have."""

    def __init__(self) -> None:
        self._ended = PerRun(bool)

    def collect(self, window: Window) -> Absorb:
        return partial(self._ended.__setitem__, window.runs, window.run_ends)

    def merge(self, other: Self, offset: int) -> None:
        self._ended.merge(other._ended, offset)

    @property
    def runs(self) -> Array:
        return np.flatnonzero(self._ended.all)


class AcrossRuns(Quantity):
    """The mean over the runs of each outcome, and of each reward in each stretch of a curve or in a whole run."""

    measures_columns = True

    def __init__(self, layout: Layout, options: Options) -> None:
        ends, self.asked = options[EndOptions], options[MeanOptions]
        self.step = ends.curve
        if self.asked.method not in ("auto", REPLICATIONS.name):
            raise UsageError(
                f"--outcome and --curve take each run as one value. Leave out --method {self.asked.method}."
            )
        if self.asked.quantile and not ends.outcome:
            raise UsageError("--quantile does not apply to a curve. For a quantile across runs, give an --outcome.")
        self.plan, self.control_plan = plans_for(layout, options, by_default=not ends.outcome or bool(self.step))
        self.outcomes = Outcomes(ends.outcome, layout, self.plan)
        super().__init__(layout, options)
        self.per = layout.optional(options[RatioOptions].per)
        if self.step is not None:
            refuse_moments_of_curves(self.asked.derive)
        self._possible_parameters = possible_parameters(self.asked.derive, layout)
        self._doubts = [doubt for doubt in layout.doubts if doubt.other is not None]
        layout.compared |= {doubt.column for doubt in self._doubts}
        layout.runs_end_in_turn = layout.sequential
        #: A column that counts the steps of each run, in a trace without a clock.
        self._unused_steps = None if self.timed or layout.options.discrete else layout.schema.step
        self._step_values = (
            layout.sample.values(self._unused_steps, layout.schema.labels) if self._unused_steps else None
        )

    def choose(self, pilot: list[Window]) -> Choices:
        rewards, roles = ((), ()) if self.plan.is_empty else self.plan.rewards(pilot)
        if self.step is not None:
            rewards, roles = _with_totals_as_levels(rewards, roles)
        readings = () if self.per else other_readings(rewards, self._doubts, pilot, can_filter=False)
        aggregated = [each.reward for each in self.outcomes.aggregates]
        return Choices(
            centres=(0.0,) * len(rewards),  # No squares are summed, and a value of 0 must stay exactly 0.
            rewards=rewards,
            roles=roles,
            controls=self.control_plan.terms((*aggregated, *rewards), pilot) if self.control_plan else None,
            other_readings=tuple(each for each in readings if self.step is None or each.doubt.other != "counter"),
            warnings=(
                *self.outcomes.check_against(pilot),
                *self._warnings_about_the_clock(),
                *warnings_of_false_aggregates(rewards, pilot[0]),
            ),
        )

    def _warnings_about_the_clock(self) -> Iterator[ResultWarning]:
        """Without a clock, a time is a row's number in its run. Say so if some column would give other times."""
        over_time = ("integral", "time_of_max", "time_when", "mean")
        functions = {each.function for each in self.outcomes.aggregates}.intersection(over_time)
        if not functions and self.step is None:
            return
        if functions:
            yield from (doubt.warning() for doubt in self._doubts if doubt.other == "clock" and doubt.is_likely)
        steps, name = self._step_values, self._unused_steps
        shows_times = self.step is not None or functions != {"mean"}
        if name and steps and shows_times and (steps.numbers[:1].any() or (steps.rises != 1).any()):
            message = (
                f"There is no clock, so times count the rows of each run from 0, which {quoted(name)} does not. "
                f"To go by that column, give --time {name}; to count rows, give --discrete."
            )
            yield ResultWarning("unused-clock", message, ("--time", name))

    def begin(self) -> None:
        self.rewards = Rewards(self.choices.rewards, self.choices.centres, self.per)
        self.ended = EndedRuns()
        self.outcome_sums = OutcomeSums(self.outcomes.aggregates)
        self.curve_sums = CurveSums(self.rewards, self.step)
        self.new_labels = NewLabels(self.rewards.items)
        self.parameters = GroupParameters(self._possible_parameters)
        self.other_readings = OtherReadingSums(self.choices.other_readings)
        self.milestones[REPLICATIONS] = counter = RowMilestones(whole_runs=True)
        self.unknown_ends = UnknownEnds(self.rewards, self.options, timed=self.timed and self.step is None)
        self.outcome_ends = UnknownOutcomeEnds(self.outcomes, self.options, timed=self.timed)
        self.collectors += [self.ended, counter, self.unknown_ends, self.outcome_ends]
        self.collectors += [each for each in (self.new_labels, self.other_readings, self.parameters) if each]
        if self.choices.controls is not None:
            self.run_terms, self.draw_tests = RunTerms(self.choices.controls), DrawTests(self.choices.controls)
            self.collectors += [self.run_terms, self.draw_tests]
        if self.outcomes.aggregates:
            self.collectors.append(self.outcome_sums)
        if self.rewards.items:
            self.collectors.append(self.curve_sums)

    def conclude(self) -> Findings:
        runs = self.ended.runs
        if len(runs) < (2 if self.step is None else 1):
            raise NotEnoughDataError(
                f"there is {'1' if len(runs) else 'no'} whole run, and an outcome needs at least 2. Name the column "
                "that labels them with --run, or give several files with --pool."
            )
        findings = Findings(cycles=0, runs=len(runs), method=REPLICATIONS)
        findings.method_reason = "each run is taken from its start to its end"
        findings.diagnostics.replications = len(runs)
        findings.diagnostics.timed = self.timed
        findings.warn(*self.choices.warnings)

        estimates = list(self._outcomes(runs, findings))
        if self.rewards.items:
            estimates += self._of_rewards(self.curve_sums.curves(runs), findings)
        if not findings.measures:
            raise NotEnoughDataError(
                "no column varies, so there is nothing to estimate. Check that the simulator logs the values that "
                "change.",
                "no-measure",
            )
        findings.warn(*self.unknown_ends.warnings(findings.measures, runs_count_equally=True))
        findings.warn(*self.outcome_ends.outcome_warnings(self.outcomes, self.outcome_sums, findings.measures))
        for label, times in Counter(measure.label for measure in findings.measures).items():
            if times > 1:
                raise UsageError(f"Two measures are named {quoted(label)}. Give them different names with NAME=EXPR.")
        estimates = [each for each in estimates if len(each.known)]
        tails = (tail_of_runs(each.blank.label, each.known) for each in estimates if each.blank.stretch is None)
        findings.diagnostics.tails += [tail for tail in tails if tail is not None]
        fits = self._apply_controls(estimates, runs, findings)
        if self.asked.derive or self.matched or self.intervals.joint:
            self._add_what_needs_linearising(estimates, fits, runs, findings)
        return findings

    def _apply_controls(self, estimates: list[RunValues], runs: Array, findings: Findings) -> dict[str, ControlledFit]:
        """Correct all measures but the points of a curve by any controls, and return the fits that were used."""
        design = self.choices.controls
        if design is None:
            return {}
        controller = Controller(design, self.draw_tests, self.intervals, findings)
        rows = RegressionRows.of_runs(self.run_terms.sums[runs])
        columns = frozenset().union(*(each.expression.node.columns for each in design.predictors))
        by_label = {each.blank.label: each for each in estimates if each.blank.stretch is None}
        fits = {}
        for position, measure in enumerate(findings.measures):
            values = by_label.get(measure.label)
            if values is None:
                continue
            fit = None
            if measure.std_error and not values.is_rare_event:
                fit = controller.fit(rows, values.deviations * values.weights, values.weights, columns)
            measure = controller.applied(measure, values.estimate, fit)
            findings.measures[position] = within(measure, 0.0, 1.0) if values.is_share else measure
            if fit is not None:
                fits[measure.label] = fit
        controller.add_notes()
        if self.step is not None:
            findings.notes.append("The points of a curve are estimated without controls.")
        return fits

    def _blank(self, name: str, kind: str, definition: str, runs: int, at: float | None = None) -> Measure:
        blank = self.blank(name, at=at, kind=kind, warmup=0.0, weighting="row", extras={"runs": runs})
        return blank.defined(definition)

    def _outcomes(self, runs: Array, findings: Findings) -> Iterator[RunValues]:
        """Add each outcome's measure to `findings`, and yield its values."""
        for outcome in self.outcomes.items:
            values = self.outcomes.values(outcome, self.outcome_sums, runs)
            has_value = np.isfinite(values)
            blank = self._blank(outcome.name, "outcome", f"outcome {outcome.expression.text}", int(has_value.sum()))
            estimate = RunValues(blank, values, has_value.astype(float), outcome.is_yes_or_no)
            measure = estimate.measure(self.intervals, resamples=True)
            if not outcome.is_yes_or_no:
                measure = replace(measure, quantiles=estimate.quantiles(self.asked.quantile, self.intervals))
            findings.measures.append(measure)
            findings.warn(*of_quantiles(measure), *_warnings_of_runs_without_value(outcome.name, values))
            if measure.ci is None and len(estimate.known) > 1:
                findings.warn(constant_reward(outcome.name, estimate.estimate))
            yield estimate

    def _of_rewards(self, curves: Curves, findings: Findings) -> list[RunValues]:
        """Add the measures of each reward to `findings`, and return their values."""
        estimates: list[RunValues] = []
        overall: list[Measure] = []
        reaches = (curves.length > 0) | (curves.tau > 0).any(axis=0)
        for index, reward in enumerate(map(self.new_labels.named, self.rewards.items)):
            y, tau = curves.y[index], curves.tau[index]
            if reward.is_placeholder:
                continue
            means = y / np.where(tau > 0, tau, 1)
            if reward.automatic and reward.at is None and (not tau.any() or np.ptp(means[tau > 0]) == 0):
                findings.skipped_columns[reward.name] = "it does not vary"
                continue
            is_share = reward.expression.node.is_condition and self.rewards.is_average(index)
            weighting = "time" if self.timed and reward.kind != "observation" else "row"
            kind, definition = "share" if reward.at else reward.kind, reward.definition(self.per)
            if self.step is not None:
                definition += f" over stretches of {self.step:g}"
            nearby = _largest_values_near_zeros(means)
            for stretch in np.flatnonzero(tau.any(axis=1)).tolist():
                at = None if self.step is None else float(f"{curves.places[stretch] * self.step:.12g}")
                blank = self._blank(reward.label, kind, definition, int(reaches[stretch].sum()), at)
                blank = replace(blank, weighting=weighting, per=self.per.text if self.per else None, stretch=self.step)
                # A whole run counts once, however long it is, as under --method replications.
                weights = (tau[stretch] > 0).astype(float) if self.step is None else tau[stretch]
                estimates.append(RunValues(blank, means[stretch], weights, is_share, nearby.get(stretch)))
                findings.measures.append(estimates[-1].measure(self.intervals, resamples=self.step is None))
            if tau.any():
                totals, weights = y.sum(axis=0), tau.sum(axis=0)
                pooled = RunValues(self.blank(reward.label, kind=kind), totals / weights.clip(1e-300), weights)
                overall.append(pooled.measure(self.intervals, resamples=False))
        findings.warn(*doubts_that_matter(self.other_readings, overall))
        if self.step is not None:
            findings.warn(*_warnings_of_survivors(curves, reaches, self.step, timed=self.timed))
        return estimates

    def _add_what_needs_linearising(
        self, estimates: list[RunValues], fits: dict[str, ControlledFit], runs: Array, findings: Findings
    ) -> None:
        """Add the derived measures, and what joint intervals and paired comparisons need of each measure."""
        headlines = {measure.label: measure.estimate or 0.0 for measure in findings.measures}
        # Whole runs are matched by each measure's own influences, so none needs slopes in the rewards' means.
        no_slopes = np.zeros(0)
        known_at: dict[float | str | None, dict[str, Linearised]] = {}
        for each in estimates:
            estimate, influence = headlines[each.blank.label], fits.get(each.blank.label, each).influence
            linearised = Linearised(estimate, influence, each.shares, no_slopes, estimate)
            known_at.setdefault(each.blank.at, {})[each.blank.name] = linearised
        moments = {
            moment: Linearised(each.estimate, each.influence, each.shares, no_slopes, each.estimate)
            for moment, each in self._moments(runs).items()
        }

        for text in self.asked.derive:
            findings.measures += self._derived(text, known_at, Ingredients(self.parameters.values, moments))
        by_label = {
            replace(self.blank(name), at=at).label: linearised
            for at, known in known_at.items()
            for name, linearised in known.items()
        }
        findings.influences = {label: each.influence for label, each in by_label.items() if each.influence.any()}
        if self.matched:
            findings.stretches = _runs_to_match(by_label, runs)

    def _moments(self, runs: Array) -> dict[Moment, RunValues]:
        """The moments of outcomes that `--derive` asks for, but for those that too few runs have a value of."""
        wanted = moments_in(self.asked.derive)
        if not wanted:
            return {}
        outcomes = {each.name: self.outcomes.values(each, self.outcome_sums, runs) for each in self.outcomes.items}
        terms = {moment: terms_of(moment, outcomes, len(runs)) for moment in wanted}
        return {
            moment: RunValues(self.blank(moment.label), values, np.isfinite(values).astype(float))
            for moment, values in terms.items()
            if np.isfinite(values).any()
        }

    def _derived(
        self, text: str, known_at: dict[float | str | None, dict[str, Linearised]], ingredients: Ingredients
    ) -> list[Measure]:
        """Derive a measure from the outcomes, or else a curve from the curves, at each stretch that has them all."""
        measures, errors = [], []
        for at, known in known_at.items():
            blank = self.blank("", at=at, warmup=0.0, weighting="row", stretch=None if at is None else self.step)
            try:
                measures.append(derived_measure(text, blank, known, ingredients, errors_across_runs, self.intervals))
            except UsageError as error:
                errors.append(error)
        if errors and not measures:
            raise errors[0]
        return measures


def _runs_to_match(by_label: dict[str, Linearised], runs: Array) -> Stretches:
    """Return each run as one stretch, and each measure as a reward of its own, for a paired comparison."""
    measures = SparseMeasures(len(by_label))
    for row, (label, each) in enumerate(by_label.items()):
        measures.add(label, each.estimate, slice(row, row + 1), np.ones(1))
    # A run's influence times the number of runs is its deviation from the estimate, to first order.
    deviations = np.reshape([each.influence for each in by_label.values()], (-1, len(runs))) * len(runs)
    return Stretches(1, runs, np.zeros_like(runs), deviations, np.ones_like(deviations), measures)


def _with_totals_as_levels(
    rewards: tuple[Reward, ...], roles: tuple[ColumnRole, ...]
) -> tuple[tuple[Reward, ...], tuple[ColumnRole, ...]]:
    """A curve needs no steady state, so a column that only rises is shown as it is. --counter gives its rate."""
    totals = {reward.name for reward in rewards if reward.automatic and reward.kind == "counter"}
    reason = "it only rises, and a curve shows it as it is"
    return (
        tuple(
            replace(reward, kind="level", expression=column_expression(reward.name))
            if reward.name in totals
            else reward
            for reward in rewards
        ),
        tuple(ColumnRole(role.name, "level", "values", reason) if role.name in totals else role for role in roles),
    )


def _largest_values_near_zeros(means: Array) -> dict[int, float]:
    """For each stretch in which all runs are 0, the largest value in the nearest stretch in which some run is not.

    That stretch's neighbours count too, since a run may have been above 0 for only a moment of it.
    `means` has the shape (stretches, runs). A curve that is anywhere negative, or everywhere 0, gets none.
    """
    largest = means.max(axis=1)
    zeros, others = np.flatnonzero(largest == 0), np.flatnonzero(largest)
    if means.min() < 0 or not len(others):
        return {}
    nearest = np.searchsorted((others[1:] + others[:-1]) / 2, zeros)
    return dict(
        zip(
            zeros.tolist(),
            largest[(others[nearest, None] + [-1, 0, 1]).clip(0, len(largest) - 1)].max(axis=1).tolist(),
            strict=True,
        )
    )


def _warnings_of_runs_without_value(name: str, values: Array) -> Iterator[ResultWarning]:
    never, undefined, runs = int(np.isinf(values).sum()), int(np.isnan(values).sum()), len(values)
    if never:
        message = (
            f"In {never:,} of the {runs:,} runs, the event of {quoted(name)} never came. The mean is over the other "
            "runs, so it is too low if those were merely cut short. A quantile counts them as later than all others, "
            "and is left out if it falls among them. For the chance of the event, give an --outcome with any()."
        )
        yield ResultWarning("unfinished", message, measure=name)
    if undefined:
        message = (
            f"{undefined:,} of the {runs:,} runs have no value of {quoted(name)}, because they have no rows that count "
            "for it or it divides by zero. It is averaged over the others."
        )
        yield ResultWarning("missing-values", message, measure=name)


def _warnings_of_survivors(curves: Curves, reaches: Array, step: float, *, timed: bool) -> Iterator[ResultWarning]:
    """Warn if some runs end before a stretch that others reach. `reaches` has the shape (stretches, runs)."""
    reached = np.flatnonzero(reaches.any(axis=1))
    lasts_so_long = np.logical_or.accumulate(reaches[reached][::-1])[::-1]
    counts = lasts_so_long.sum(axis=1)
    if not len(reached) or counts[-1] == reaches.shape[1]:
        return
    first = int((counts < reaches.shape[1]).argmax())
    start, end = curves.places[reached[first]] * step, f"{(curves.places[reached[-1]] + 1) * step:.12g}"
    message = (
        f"From {about(start, 6)} on, the curve rests on fewer than all {reaches.shape[1]:,} runs, and at its end on "
        f"{counts[-1]:,}. It is the mean of the runs that are still going, which may be unlike the rest. If a run that "
        f"has ended keeps its last values, {'give' if timed else 'name a clock with --time and give'} --end-time {end}."
    )
    yield ResultWarning("survivors", message, ("--end-time", end) if timed else ())
