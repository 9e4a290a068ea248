"""Applies the controls to measures, as far as the tests of the draws allow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import even_starts
from regencli.diagnostics.draws import diagnose_draws
from regencli.errors import about, quoted
from regencli.estimators.blocks import warmup_blocks
from regencli.estimators.controls import Candidate, ControlledFit, errors_over_groups, fit_controls
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import Linearised, whole_runs
from regencli.estimators.mean import RatioFit
from regencli.estimators.paired import from_influences
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.findings import Remark
from regencli.methods.gathering import TraceSums
from regencli.records import frozen
from regencli.results import Estimate, Measure, ResultWarning
from regencli.results.block_totals import BlockTotals
from regencli.results.measure import ControlDraws, ControlUse
from regencli.sums.blocks import Blocks
from regencli.sums.controls import DrawTests, Family, Term

#: The sets of families that are tried, from the fewest terms to the most.
_TEXTBOOK: frozenset[Family] = frozenset({"textbook"})
_LINEAR: frozenset[Family] = _TEXTBOOK | {"linear", "change"}
_PAIRED: frozenset[Family] = _LINEAR | {"paired", "paired change"}
_CURVED: frozenset[Family] = _PAIRED | {"curved", "curved change"}
_LOG_THE_STANDARD_DRAW = (
    "Log the standard draw instead, such as the unit exponential before the model scales, caps or looks it up. Its "
    "mean is exactly 1 whatever the model does with it."
)


@frozen
class RegressionRows:
    """The rows that all measures are regressed over: the blocks of time after a warm-up, or whole runs."""

    #: Each row's run, its place in that run, and its length.
    runs: Array
    places: Array
    length: Array
    #: The terms' sums, with the shape (terms, rows).
    terms: Array
    #: The rows at which the regression's units begin.
    unit_starts: Array
    #: The warm-up, in blocks.
    cut: int = 0

    @classmethod
    def of_runs(cls, sums: TraceSums, runs: Array) -> RegressionRows:
        terms = sums.blocks.per_run(sums.blocks.sums["terms"], runs, sums.roll.whole if sums.setup.whole_runs else None)
        return cls(
            runs, np.zeros_like(runs), np.ones(len(runs)), terms, even_starts(len(runs), thresholds.MOST_CONTROL_UNITS)
        )

    @classmethod
    def of_blocks(cls, blocks: Blocks, indices: list[int], cut: int, term_count: int) -> RegressionRows:
        """The units are as long as the slowest of the rewards with these `indices` needs."""
        kept = [blocks.series(index).after(cut) for index in indices]
        count, run_starts = len(kept[0].y), kept[0].run_starts
        units = unit_count(count, max(series.relaxation_time for series in kept), term_count)
        starts = (
            run_starts[even_starts(len(run_starts), units)] if len(run_starts) >= units else even_starts(count, units)
        )
        table, is_kept = blocks.table.settled(), blocks.series(0).places >= cut
        length, terms = blocks.sums["length"][is_kept], blocks.sums["terms"][:, is_kept]
        return cls(table.runs[is_kept], table.places[is_kept], length, terms, starts, cut)


class Controls:
    """Tests the draws, and then corrects each measure by the terms that may be used and that help it.

    `estimates` are the measures with their controlled headlines, and `remarks` is what there is to say of them.
    """

    def __init__(self, tests: DrawTests, estimator: Estimator, estimates: list[Estimated]) -> None:
        assert tests.sums is not None
        self._design, self._estimator = tests.design, estimator
        self._weights = tests.sums.weights
        self._by_runs = estimator.findings.method.one_value_per_run
        self._draws = []
        blocks = estimator.sums.blocks.table.settled()
        for index, control in enumerate(self._design.controls):
            own = [self._design.terms.index(each) for each in (Term("textbook", (index,)), Term("count", (index,)))]
            self._draws.append(
                diagnose_draws(tests.sums, index, control.mean, blocks.sums["terms"][own], blocks.places)
            )
        self._usable = {index for index, draws in enumerate(self._draws) if draws.is_usable}
        self._are_in_order = not any(self._draws[index].depends_on_earlier_rows for index in self._usable)

        self.estimates = estimates
        #: Whether some measure was corrected. All are then linearised over the rows of the regression.
        self.replace_rows = False
        means = [each for each in estimates if each.linearised and not each.measure.stretch]
        if means:
            self._rows = self._regression_rows(means)
            controlled = {each.measure.label: self._controlled(each) for each in means}
            self.replace_rows = any(each.measure.is_controlled for each in controlled.values())
            self.estimates = [controlled.get(each.measure.label, each) for each in estimates]
            if not self.replace_rows:
                self.estimates = [
                    replace(old, measure=new.measure) for old, new in zip(estimates, self.estimates, strict=True)
                ]
        self.remarks: list[Remark] = [*self._warnings(), *self._notes()]

    def _regression_rows(self, means: list[Estimated]) -> RegressionRows:
        estimator, blocks = self._estimator, self._estimator.sums.blocks
        if self._by_runs:
            return RegressionRows.of_runs(estimator.sums, estimator.runs)
        indices = [each.reward for each in means if each.reward is not None]
        # The warm-up is the method's own. Pooled cycles need none, but blocks of the same runs may.
        cut = round(max(each.measure.warmup or 0 for each in means) / blocks.length)
        if estimator.findings.method.marks_cycles and estimator.sums.setup.may_cut:
            cut = max(warmup_blocks(blocks.series(index), len(indices)) for index in indices)
        return RegressionRows.of_blocks(
            blocks, indices, cut, sum(term.family in _LINEAR for term in self._design.terms)
        )

    def units(self, z: Array, tau: Array) -> Residuals:
        """The `Units` of derived measures: the runs, or else the jackknife's groups of blocks."""
        return whole_runs(z, tau) if self._by_runs else errors_over_groups(z / tau.sum(), self._rows.unit_starts)

    def to_match(self, estimates: Mapping[str, Linearised]) -> BlockTotals:
        """What is left of each measure's noise in each row, for a paired comparison."""
        rows = self._rows
        return from_influences(estimates, rows.runs, rows.places, rows.length, self._estimator.sums.blocks.length)

    def _warnings(self) -> Iterator[ResultWarning]:
        for control, draws in zip(self._design.controls, self._draws, strict=True):
            name = quoted(control.expression.text)
            if not draws.count:
                yield ResultWarning(
                    "control-mean", f"No row has a draw of {name}, so that control was not used. Check its column."
                )
            elif draws.has_wrong_mean:
                message = (
                    f"The {draws.count:,} draws of {name} average {about(draws.observed_mean, 5)}, with a standard "
                    f"error of {about(draws.std_error, 2)}, and not {about(draws.stated_mean, 5)}. So that control "
                    "was not used. Check that the value you gave is the mean and not the rate, and that a row "
                    "without a draw is empty and not 0. If the model changes the draws, their mean is not the nominal "
                    f"one. {_LOG_THE_STANDARD_DRAW}"
                )
                yield ResultWarning("control-mean", message)
            if draws.varies:
                message = (
                    f"The mean of {name} changes over the run or between runs, as it does when a rate follows the time "
                    f"of day. So that control was not used. {_LOG_THE_STANDARD_DRAW}"
                )
                yield ResultWarning("control-varies", message)
        dependent = [index for index in sorted(self._usable) if self._draws[index].depends_on_earlier_rows]
        if dependent:
            message = (
                f"The draws of {quoted(self._design.controls[dependent[0]].expression.text)} depend on the rows "
                "before them, as they do in a log in the order of departure. The controls were therefore not "
                "weighted by the state before each draw, and reduce the variance far less. Log each draw on the row "
                "at which it is made, or --sort by the time of arrival."
            )
            yield ResultWarning("control-order", message)

    def _controlled(self, estimated: Estimated) -> Estimated:
        """Return the measure with the controlled estimate as its headline, or with its own if no terms help it."""
        measure, plain = estimated.measure, self._over_rows(estimated)
        measure = replace(
            measure, estimators={"uncontrolled": Estimate(measure.estimate, measure.ci), **measure.estimators}
        )
        unit = float(np.abs(plain.influence).max())  # The fit is made in multiples of this, so that nothing overflows.
        fit = self._fit(estimated, plain.influence / unit, plain.weights) if measure.std_error and unit else None
        if fit is None or not measure.std_error:
            unchanged = replace(plain, value=measure.estimate or 0.0)
            unused = ControlUse("none", 1.0, tuple(self._draws_of(measure, None, unit)))
            return replace(estimated, measure=replace(measure, controls=unused), linearised=unchanged)

        estimate = float(np.clip(plain.value + fit.shift * unit, *plain.bounds))
        is_textbook = all(self._design.terms[position].family == "textbook" for position in fit.terms)
        use = ControlUse("textbook" if is_textbook else "learned", None)
        measure = replace(measure, warmup=measure.warmup or self._rows.cut * self._estimator.sums.blocks.length)
        if fit.residuals is None:
            measure = replace(measure, estimate=estimate, ci=(estimate, estimate), std_error=0.0)
        else:
            # What the terms leave is mostly the squares of the draws. If those have long tails, a run may well lack
            # its share of them, so the interval is guarded as that of a variance is.
            order = 2 if any(self._draws[index].has_long_tails for index in self._usable) else 1
            shares = fit.residuals.tau / fit.residuals.tau.sum()
            jackknifed = Linearised(
                estimate, fit.residuals.z * unit * shares, shares, whole_runs, bounds=plain.bounds, order=order
            )
            use = replace(use, gain=((measure.std_error or 0) / jackknifed.std_error) ** 2)
            measure = jackknifed.measure(measure, self._estimator.intervals)
        measure = replace(measure, controls=replace(use, draws=tuple(self._draws_of(measure, fit, unit))))
        return replace(
            estimated, measure=measure, linearised=Linearised(estimate, fit.influence * unit, plain.weights, self.units)
        )

    def _over_rows(self, estimated: Estimated) -> Linearised:
        """The estimate without controls over the rows of the regression. Runs are the method's own rows already."""
        assert estimated.linearised is not None
        if self._by_runs or estimated.reward is None:
            return estimated.linearised
        rewards, index = self._estimator.rewards, estimated.reward
        series = self._estimator.sums.blocks.series(index).after(self._rows.cut)
        fit = RatioFit(rewards.centres[index], series.y, series.tau if series.tau.any() else self._rows.length)
        return self._estimator.linearised(index, fit, self.units).times(rewards.scale(index))

    def _fit(self, estimated: Estimated, z: Array, tau: Array) -> ControlledFit | None:
        """Regress a measure with these residuals and weights. None means that no terms help it, or may be used."""
        rows, diagnostics = self._rows, self._estimator.findings.diagnostics
        # Without one steady state, a narrower interval would only be more surely wrong.
        if len(rows.unit_starts) < thresholds.FEWEST_CONTROL_UNITS or diagnostics.runs_disagree:
            return None
        if self._by_runs and _is_rare_event(z[tau > 0] / tau[tau > 0]):
            return None
        fit = fit_controls(z, tau, rows.length, rows.terms, rows.unit_starts, self._candidates(estimated.reward))
        if (
            fit is not None
            and diagnostics.drifts
            and not is_plausible_despite_drift(fit.shift, z, tau, rows.unit_starts)
        ):
            return None
        return fit

    def _candidates(self, reward: int | None) -> list[Candidate]:
        """The sets of terms to try: the textbook's, then with the measure's own predictors, and then with all."""
        predictors = self._design.predictors
        columns = None if reward is None else self._estimator.rewards.items[reward].expression.node.columns
        own = {
            index for index, each in enumerate(predictors) if columns is None or each.expression.node.columns <= columns
        }
        choices: list[tuple[frozenset[Family], set[int]]] = [(_TEXTBOOK, set())]
        if self._are_in_order:
            choices += product((_LINEAR, _PAIRED, _CURVED), (own, set(range(len(predictors)))))
        handicap_of_few = 0.0 if self._by_runs else thresholds.HANDICAP_OF_FEW_TERMS
        handicaps = {_PAIRED: 0.0, _CURVED: thresholds.HANDICAP_OF_CURVED_TERMS}
        candidates: dict[tuple[int, ...], float] = {}
        for families, used in choices:
            positions = tuple(
                position
                for position, term in enumerate(self._design.terms)
                if term.family in families
                and self._usable.issuperset(term.controls)
                and used.issuperset(term.predictors)
                and not (self._by_runs and term.is_change)  # Only in a steady state do the changes have the mean 0.
            )
            candidates.setdefault(positions, handicaps.get(families, handicap_of_few))
        return [Candidate(np.array(positions, int), handicap) for positions, handicap in candidates.items()]

    def _draws_of(self, measure: Measure, fit: ControlledFit | None, scale: float) -> Iterator[ControlDraws]:
        """Yield what is known of each control's mean, and how exact this measure needs it to be.

        Raising the mean by δ lowers each of its terms by δ times the sum W of the term's weights. With the terms'
        slopes β, the estimate then moves by δ·ΣβW.
        """
        moves = np.zeros(len(self._draws))
        if fit is not None:
            owners = [(*self._design.terms[position].controls, 0)[0] for position in fit.terms]  # A change has W = 0.
            moves = np.abs(np.bincount(owners, fit.slopes * self._weights[fit.terms] * scale, len(moves)))
        low, high = measure.ci or (0, 0)
        for control, draws, move in zip(self._design.controls, self._draws, moves.tolist(), strict=True):
            tolerance = thresholds.TOLERATED_SHIFT * (high - low) / 2 / move if move else None
            yield ControlDraws(
                control.expression.text,
                control.mean,
                draws.observed_mean if draws.count else None,
                draws.std_error if draws.count > 1 else None,
                tolerance,
                None if tolerance is None else draws.count > 1 and draws.margin <= tolerance,
            )

    def _notes(self) -> Iterator[str]:
        """Say what the controls did not do."""
        if any(each.measure.quantiles for each in self.estimates):
            yield "The quantiles are estimated without controls."
        if any(each.measure.stretch for each in self.estimates):
            yield "The points of a curve are estimated without controls."


def _is_rare_event(values: Array) -> bool:
    """Whether nearly all runs have one value, so that too few are left to fit a regression to."""
    return bool(np.count_nonzero(values != np.median(values)) < thresholds.FEWEST_CONTROL_UNITS)


def unit_count(blocks: int, relaxation_time: float, term_count: int) -> int:
    """How many units to join the blocks into. In a unit under a relaxation time, a draw's effect has not shown yet."""
    wanted = blocks / (thresholds.CONTROL_UNIT_RELAXATION_TIMES * relaxation_time)
    least = thresholds.LEAST_UNITS_OF_BLOCKS
    if term_count * thresholds.CONTROL_UNITS_PER_TERM > least:
        least *= 2
    units = int(np.clip(wanted, least, thresholds.MOST_CONTROL_UNITS))
    return min(units - units % thresholds.CONTROL_GROUPS, blocks)


def is_plausible_despite_drift(shift: float, z: Array, tau: Array, unit_starts: Array) -> bool:
    """Whether the estimate, once controls have moved it by `shift`, lies well within the levels that were seen."""
    z, tau = np.add.reduceat([z, tau], unit_starts, axis=1)
    share = thresholds.DRIFTING_CONTROL_TAIL
    low, high = np.quantile(z[tau > 0] / tau[tau > 0], [share, 1 - share])
    return bool(low <= shift <= high)
