"""`--outcome` and `--curve`: estimates across independent runs, each of which is taken from its start to its end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.diagnostics.tails import heaviest, tail_of_runs
from regencli.errors import NotEnoughDataError, UsageError, about, quoted
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import Linearised, Units, whole_runs
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import from_influences
from regencli.estimators.quantiles import Replay, quantiles_of_runs
from regencli.methods.catalogue import REPLICATIONS
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.findings import Findings, Remark
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.theory import tail_of_reward
from regencli.methods.warnings import constant_reward
from regencli.options import Options
from regencli.quantities.means.filtered_curves import whole_curves
from regencli.quantities.means.formulas import MomentEstimates, moments_in
from regencli.quantities.means.mode import Mode
from regencli.quantities.means.outcomes import Outcome, Outcomes, terms_of
from regencli.quantities.means.unknown_ends import UnknownEnds
from regencli.results import Estimate, Measure
from regencli.results.block_totals import BlockTotals
from regencli.results.diagnostics import Diagnostics
from regencli.results.measure import lacking_runs
from regencli.results.messages import ResultWarning
from regencli.results.method import MethodInfo
from regencli.sums.curve import Curves, CurveSums, start_of_stretch
from regencli.sums.outcomes import ADDING, Aggregate, OutcomeSums
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window


class AcrossRuns(Mode):
    """The mean over the runs of each outcome, and of each reward in each stretch of a curve or in a whole run."""

    method = REPLICATIONS
    outcomes: Outcomes

    def __init__(self, layout: Layout, options: Options, plan: MeasurePlan) -> None:
        super().__init__(layout, options, plan)
        self.require_method("--outcome and --curve take each run as one value")
        if self.asked.quantile and not self.ends.outcome:
            raise UsageError("--quantile does not apply to a curve. For a quantile across runs, give an --outcome.")
        if self.ends.outcome and self.ends.curve is not None and moments_in(self.asked.derive):
            raise UsageError(
                "mean(), var() and sd() are taken across the runs for an outcome, and over the rows for a curve. Ask "
                "for the outcomes and the curve in separate calls."
            )
        self.outcomes = Outcomes(self.ends.outcome, layout, plan)
        functions = {each.function for each in self.outcomes.aggregates}
        if plan.is_empty:
            lasts = any(
                (each.function in ADDING and each.reward.kind != "observation")
                or each.reward.expression.node.uses("dt")
                for each in self.outcomes.aggregates
            )
            is_used = {"per": "mean" in functions, "weight": not functions.isdisjoint(ADDING), "end_time": lasts}
            is_used["hold"] = lasts or layout.options.hold == "before"  # That leaves out the first row.
            self.uses = frozenset(filter(is_used.get, is_used))
        self.uses |= {"quantile"}
        self._warnings_about_the_clock = list(_warnings_about_the_clock(layout, functions, self.ends.curve))

    def warnings(self, pilot: list[Window]) -> Iterable[ResultWarning]:
        return *self.outcomes.check_against(pilot), *self._warnings_about_the_clock

    def own_sums(self, setup: MeanSetup) -> dict[MethodInfo, OwnSums | None]:
        return {REPLICATIONS: RunSums(setup, self.outcomes.aggregates, self.ends.curve)}

    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> Estimator:
        return RunMeans(self, sums, intervals)

    def moments(self, estimator: Estimator, estimates: list[Estimated], units: Units) -> MomentEstimates:
        """Beside outcomes, the moments are taken across the runs. One that too few runs have a value of is left out."""
        assert isinstance(estimator, RunMeans)
        if not self.ends.outcome:
            return super().moments(estimator, estimates, units)
        moments: MomentEstimates = {}
        for moment in moments_in(self.asked.derive):
            terms = terms_of(moment, estimator.outcome_values, len(estimator.runs))
            has_value = np.isfinite(terms)
            if has_value.any():
                blank = estimator.blank(moment.label, partial=lacking_runs(moment.label, has_value.sum(), len(terms)))
                moments[moment, None] = estimator.mean_of(blank, terms, has_value * 1.0)
        return moments


def _warnings_about_the_clock(layout: Layout, functions: set[str], step: float | None) -> Iterator[ResultWarning]:
    """Without a clock, a time is a row's number in its run. Say so if some column would give other times."""
    functions = functions & {"integral", "time_of_max", "time_when", "mean"}
    if functions:
        yield from (doubt.warning() for doubt in layout.doubts if doubt.other == "clock" and doubt.is_likely)
    name = None if layout.time or layout.options.discrete else layout.schema.step
    shows_times = step is not None or functions - {"mean"}
    steps = layout.sample.values(name, layout.schema.labels) if name and shows_times else None
    if name and steps and (steps.numbers[:1].any() or (steps.rises != 1).any()):
        message = (
            f"There is no clock, so times count the rows of each run from 0, which {quoted(name)} does not. "
            f"To go by that column, give --time {name}; to count rows, give --discrete."
        )
        yield ResultWarning("unused-clock", message, ("--time", name))


class RunSums(OwnSums):
    """Each run's aggregates, and its totals of the rewards in each stretch of this `step` or else in the whole run."""

    def __init__(self, setup: MeanSetup, aggregates: list[Aggregate], step: float | None) -> None:
        self.outcomes = OutcomeSums(aggregates, setup.rewards.per)
        self.curves = CurveSums(setup.rewards, step)
        self.collectors = [self.outcomes] if aggregates else []
        if not all(reward.in_outcome for reward in setup.rewards.items):
            self.collectors.append(self.curves)


class RunMeans(Estimator):
    """Means over the runs that have been read to their ends. It assumes only that they are independent and alike."""

    derived_weighting = "row"

    def __init__(self, mode: AcrossRuns, sums: TraceSums, intervals: IntervalOptions) -> None:
        self._mode, self._step, self._own = mode, mode.ends.curve, sums[RunSums]
        whole, with_rows = sums.roll.whole, np.flatnonzero(sums.blocks.rows_per_run)
        self._runs = np.setdiff1d(whole, whole[np.setdiff1d(with_rows, sums.ends.runs)])
        #: Which of the runs have no row, since a filter or the warm-up has taken them all.
        self._is_empty = ~np.isin(self._runs, whole[with_rows])
        runs = len(self._runs)
        if runs < (2 if self._step is None else 1):
            raise NotEnoughDataError(
                f"there is {'1' if runs else 'no'} whole run, and an outcome needs at least 2. Name the column "
                "that labels them with --run, or give several files with --pool."
            )
        reason = "each run is taken from its start to its end"
        findings = Findings(
            0, runs, method=REPLICATIONS, method_reason=reason, diagnostics=Diagnostics(replications=runs)
        )
        super().__init__(sums, intervals, findings)
        findings.add(*self._remarks_on_filters())
        self._aggregates = {
            number: self._own.outcomes.values(number, whole, self._runs)
            for number in range(len(mode.outcomes.aggregates))
        }
        #: Each outcome's value in each run, by its name.
        self.outcome_values = {
            each.name: mode.outcomes.values(each, self._aggregates, runs) for each in mode.outcomes.items
        }
        if self._step is not None:
            self.qualifier = f" over stretches of {self._step:g}"
            findings.add(*_warnings_of_survivors(self._curves, self._step, timed=sums.setup.timed))

    @property
    def runs(self) -> Array:
        return self._runs

    def _remarks_on_filters(self) -> Iterator[Remark]:
        """Say what became of the runs that have lost rows, and refuse times that have lost their meaning."""
        roll, given = self.sums.roll, self._mode.options.given().keys()
        tells_times = any(each.function.startswith("time_") for each in self._mode.outcomes.aggregates)
        if roll.has_moved_origins and (tells_times or {"curve", "warmup", "end_time"} & given):
            raise UsageError(
                "--where or --by leaves out the first rows of some runs, and date-times are counted from a run's first "
                "row. Put the condition into the measure instead, as in --impulse \"kind == 'fail'\" or "
                "--outcome \"time_when(kind == 'fail')\"."
            )
        runs_read = len(np.unique(roll.keys)) + roll.resets
        if "split_on_reset" in given and runs_read > len(self._runs):
            message = (
                f"Time starts {runs_read:,} times in the trace, but only {len(self._runs):,} times in the rows that "
                "--where or --by keeps. The other runs are lost, or joined to their neighbours. Label the runs in a "
                "column, or put the condition into the measure."
            )
            yield ResultWarning("empty-runs", message)
        if self._is_empty.any():
            yield (
                f"{self._is_empty.sum():,} of the {len(self._runs):,} runs have no row left. They still count, as 0 in "
                "sum(), integral() and any()."
            )

    @cached_property
    def _curves(self) -> Curves:
        return whole_curves(self._own.curves, self.sums, self._runs, self._is_empty, self._mode.options)

    def units(self, z: Array, tau: Array) -> Residuals:
        return whole_runs(z, tau)

    def to_match(self, estimates: Mapping[str, Linearised]) -> BlockTotals:
        return from_influences(estimates, self.runs, np.zeros_like(self.runs), np.ones(len(self.runs)))

    def values_in_blocks(self, estimated: Estimated, totals: BlockTotals) -> Replay:
        values = self.outcome_values[estimated.measure.name]
        runs = np.flatnonzero(~np.isnan(values))
        return lambda: iter([(values[runs], np.ones(len(runs)), runs)])

    def mean_of(
        self, blank: Measure, values: Array, weights: Array, *, is_share: bool = False, **rules: Any
    ) -> Estimated:
        """The weighted mean of a value per run. `rules` are fields of `Linearised` that bear on its interval."""
        if not weights.any():
            return Estimated(replace(blank, reason="no run has a value of it"))
        mean = replace(Linearised.of_runs(values, weights, is_share=is_share), **rules)
        blank = replace(blank, estimators={"time_average": Estimate(mean.value)})
        reason = "it does not vary" if mean.runs > 1 else "only one run has a value of it"
        return Estimated(mean.measure(blank, self.intervals, reason), mean)

    def estimates(self, index: int) -> list[Estimated]:
        y, tau = self._curves.y[index], self._curves.tau[index]
        means, is_share = y / np.where(tau > 0, tau, 1), self.rewards.is_share(index)
        largest_nearby = {} if is_share else _largest_values_near_zeros(means)
        points = []
        for stretch in np.flatnonzero(tau.any(axis=1)).tolist():
            at = self._step and start_of_stretch(self._curves.places[stretch], self._step)
            extras = {"runs": int(self._curves.reaches[stretch].sum())}
            blank = self.blank(self.rewards.items[index].label, at=at, stretch=self._step, extras=extras)
            # A whole run counts once, however long it is, as under --method replications.
            weights = (tau[stretch] > 0).astype(float) if self._step is None else tau[stretch]
            bounds = {"bounds": (0.0, largest_nearby[stretch])} if stretch in largest_nearby else {}
            points.append(
                self.mean_of(blank, means[stretch], weights, is_share=is_share, resamples=not self._step, **bounds)
            )
        # A curve of observations weights each run by how many it has, so a run with none is not lacking.
        is_by_rows = self._step is not None and self.rewards.items[index].kind == "observation"
        lacking = self._is_empty & ~tau.any(axis=0) & (not is_by_rows)
        warning = _warning_of_empty_runs(self.rewards.items[index].label, lacking)
        return [replace(point, remarks=(warning,)) for point in points[:1]] + points[1:]

    def outcomes(self) -> list[Estimated]:
        ends = UnknownEnds(self.sums, self._mode.options)
        return [self._outcome(outcome, ends) for outcome in self._mode.outcomes.items]

    def _outcome(self, outcome: Outcome, ends: UnknownEnds) -> Estimated:
        name, values = outcome.name, self.outcome_values[outcome.name]
        has_value = np.isfinite(values)
        blank = self.blank(name, kind="outcome", warmup=0.0, weighting="row", extras={"runs": int(has_value.sum())})
        blank = blank.defined(self._mode.outcomes.definition(outcome, self.rewards.per))
        mean = self.mean_of(blank, values, has_value.astype(float), is_share=outcome.is_yes_or_no)
        measure = replace(mean.measure, partial=lacking_runs(name, int(has_value.sum()), len(values)))
        if not outcome.is_yes_or_no:
            asked = self._mode.asked.quantile
            quantiles = quantiles_of_runs(values, asked, self.intervals)
            unreached = tuple(sorted(set(asked) - {each.p for each in quantiles}))
            measure = replace(measure, quantiles=quantiles, unreached=unreached)
        if np.isnan(values).any():  # A quantile counts an event that never came, but not a run without any value.
            measure = measure.in_part(measure.partial)

        summed = self._mode.outcomes.summed_in(outcome.expression.node)
        tails = [tail_of_reward(self.sums, self.rewards.items.index(reward), name) for reward in summed]
        remarks: list[Remark] = [*_warnings_of_runs_without_value(name, values, self._is_empty)]
        remarks.append(heaviest([*tails, tail_of_runs(name, values[has_value])]))
        if measure.estimate is not None and measure.ci is None and has_value.sum() > 1:
            remarks.append(constant_reward(name, measure.estimate))
        if measure.estimate is not None and ends.in_doubt:
            held = self._mode.outcomes.values(outcome, self._aggregates | self._held_aggregates(ends), len(values))
            if np.isfinite(held).any():
                as_held = float(held[np.isfinite(held)].mean())
                remarks += ends.warning_if_moved(measure, as_held, as_held - measure.estimate)
        return Estimated(measure, mean.linearised, tuple(remarks))

    def _held_aggregates(self, ends: UnknownEnds) -> dict[int, Array]:
        """Each mean() and integral(), by its number, if every run kept its last values to the latest end."""
        in_doubt = {self.rewards.items[index]: index for index in ends.in_doubt}
        held = {}
        for number, aggregate in enumerate(self._mode.outcomes.aggregates):
            if aggregate.function in ADDING and aggregate.reward in in_doubt:
                totals, lengths = np.zeros((2, len(self._runs)))
                totals[~self._is_empty], lengths[~self._is_empty] = ends.totals(in_doubt[aggregate.reward], held=True)
                held[number] = (
                    totals / np.where(lengths > 0, lengths, np.nan) if aggregate.function == "mean" else totals
                )
        return held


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


def _warning_of_empty_runs(name: str, lacking: Array) -> ResultWarning | None:
    message = (
        f"{lacking.sum():,} of the {len(lacking):,} runs have no row left for {quoted(name)}, so it is taken over the "
        "others, which may be unlike them. For how often a run has any such row, give --outcome 'any(1)'."
    )
    return ResultWarning("empty-runs", message, measure=name) if lacking.any() else None


def _warnings_of_runs_without_value(name: str, values: Array, is_empty: Array) -> Iterator[ResultWarning | None]:
    yield _warning_of_empty_runs(name, np.isnan(values) & is_empty)
    never, undefined, runs = int(np.isinf(values).sum()), int((np.isnan(values) & ~is_empty).sum()), len(values)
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


def _warnings_of_survivors(curves: Curves, step: float, *, timed: bool) -> Iterator[ResultWarning]:
    """Warn if some runs end before a stretch that others reach."""
    reaches = curves.reaches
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


MODE = AcrossRuns
