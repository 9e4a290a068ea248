"""`--period`: each measure's steady-state mean in each stretch of a period, from one run or many.

The model is assumed to be stationary from period to period after a warm-up. Each stretch of the period, or *phase*,
then gives a stationary series with one value per period, to which the method of approximate cycles applies.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes
from regencli.diagnostics.pattern import FEWEST_REPEATS
from regencli.diagnostics.series import diagnose_series, runs_disagree, step_of
from regencli.errors import NotEnoughDataError, UsageError
from regencli.estimators.blocks import BlockSeries, unit_residuals, warmup_blocks
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import ROUNDING, Linearised, bounds_of, varies
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import with_slopes
from regencli.methods.approximate import ApproximateCycles, approximate_units
from regencli.methods.catalogue import APPROXIMATE
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.findings import Findings
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.options import Options
from regencli.quantities.means.mode import Mode
from regencli.results import Estimate
from regencli.results.block_totals import BlockTotals
from regencli.results.diagnostics import SeriesDiagnostics
from regencli.results.messages import ResultWarning
from regencli.results.method import MethodInfo
from regencli.sums.curve import MOST_STRETCHES, require_few_stretches, start_of_stretch
from regencli.sums.grid import Ruler
from regencli.sums.periods import Periods, PeriodSums
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan

#: The chance that a steady first period is cut all the same. That costs little, so it need not be very small.
NEEDLESS_CUT = 0.02


class Periodic(Mode):
    """The pattern that repeats with a period."""

    method = APPROXIMATE

    def __init__(self, layout: Layout, options: Options, plan: MeasurePlan) -> None:
        super().__init__(layout, options, plan)
        step, period = self.ends.curve, self.ends.period
        assert period is not None
        if step is None:
            raise UsageError("--period needs --curve, which gives the length of its stretches: --period 24 --curve 1.")
        if step > period:
            raise UsageError(f"--curve {step:g} is longer than --period {period:g}. Give a shorter step.")
        require_few_stretches(period / step, step, MOST_STRETCHES)
        self.require_method("--period forms its units from whole periods")
        if self.asked.quantile:
            raise UsageError("--quantile does not apply to a curve. For the share above a limit, give a --reward.")
        self._ruler = Ruler(step, period)

    def own_sums(self, setup: MeanSetup) -> dict[MethodInfo, OwnSums | None]:
        return {APPROXIMATE: PhaseSums(setup, self._ruler)}

    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> Estimator:
        return PhaseMeans(self._ruler, sums, intervals)


class PhaseSums(OwnSums):
    """The rewards' totals in each phase of each period."""

    def __init__(self, setup: MeanSetup, ruler: Ruler) -> None:
        self.periods = PeriodSums(setup.rewards, ruler)
        self.collectors = [self.periods]


class PhaseMeans(Estimator):
    """The mean of each reward in each phase. All share one warm-up, of whole periods."""

    has_units_per_measure = True

    def __init__(self, ruler: Ruler, sums: TraceSums, intervals: IntervalOptions) -> None:
        reason = "each stretch is followed from period to period"
        runs = len(sums.blocks.sizes)
        super().__init__(sums, intervals, Findings(0, runs, method=APPROXIMATE, method_reason=reason))
        self._step = ruler.step
        self._whole = whole = sums[PhaseSums].periods.periods()
        if len(whole.runs) < 2:
            raise NotEnoughDataError(
                f"it lasts no longer than one period of {ruler.period:g}, and a pattern needs several. Run longer, or "
                "check that --period is in the units of the clock."
            )
        self.qualifier = f" over stretches of {ruler.step:g} in a period of {ruler.period:g}"
        self.derived_weighting = "time" if sums.setup.timed else "row"

        self._varying = [index for index in range(len(whole.y)) if varies(_levels(whole.y[index], whole.tau[index]))]
        tested = {index: self._test(index) for index in self._varying}
        self._diagnostics = {index: found for index, (_, found) in tested.items()}
        settled_cuts = [cut for cut, found in tested.values() if not (found and found.drifts)]
        cut = max(settled_cuts or [cut for cut, _ in tested.values()], default=0) if sums.setup.may_cut else 0
        self._kept, self._warmup = whole.after(cut), cut * whole.block_length

        total, after_warmup = float(whole.length.sum()), float(self._kept.length.sum())
        self.findings.span = {"head": total - after_warmup, "cycles": after_warmup, "tail": 0.0}
        if whole.sizes.max() == 1:
            message = (
                "No run lasts longer than one period, so a warm-up can be neither found nor cut. Unless the runs start "
                "in the steady state, run each for several periods."
            )
            self.findings.add(ResultWarning("few-cycles", message))

    @cached_property
    def _plain_diagnostics(self) -> list[SeriesDiagnostics | None]:
        """What the plain analysis finds in each reward. A month has too few days to show a drift, but enough blocks.

        In fewer periods, that analysis cannot tell the pattern from a drift. A handful of rows show none either.
        """
        if self._whole.sizes.max() >= FEWEST_REPEATS:
            with contextlib.suppress(NotEnoughDataError):
                return ApproximateCycles(self.sums, self.intervals).diagnostics
        return [None] * len(self._whole.y)

    def _test(self, index: int) -> tuple[int, SeriesDiagnostics | None]:
        """Test a reward once, over all its phases. Return the warm-up that it needs, in blocks, and what was found."""
        whole, tests, scale = self._whole, len(self._varying), self.rewards.scale(index)
        cut = warmup_periods(whole, index, tests)
        plain, settled = self._plain_diagnostics[index], whole.after(cut).without_pattern(index)
        if plain is not None and plain.drifts:
            return cut, plain
        if not varies(_levels(settled.y, settled.tau)):
            return cut, None
        found = diagnose_series(self.rewards.items[index].label, settled, cut, tests, 0.0, scale)
        return cut, replace(found, step=step_of(whole.without_pattern(index), whole.block_length, 0.0, scale))

    @cached_property
    def _slowest_relaxation_time(self) -> float:
        return max((self._kept.without_pattern(index).relaxation_time for index in self._varying), default=1)

    def units(self, z: Array, tau: Array) -> Residuals:
        return units_of_periods(z, tau, sizes=self._kept.sizes, least_relaxation_time=self._slowest_relaxation_time)

    def to_match(self, estimates: Mapping[str, Linearised]) -> BlockTotals:
        """Each phase of each reward counts as a reward of its own."""
        whole, shape = self._whole, (-1, len(self._whole.runs))
        totals = BlockTotals(
            whole.block_length, whole.runs, whole.places, whole.y.reshape(shape), whole.tau.reshape(shape)
        )
        return with_slopes(totals, estimates)

    def estimates(self, index: int) -> list[Estimated]:
        """Estimate a reward in each phase in which it has any value."""
        whole, kept = self._whole, self._kept
        all_phases = kept.without_pattern(index)
        by_runs = bool(all_phases.tau.any() and all_phases.z.any()) and runs_disagree(all_phases)
        units = partial(
            units_of_periods, sizes=kept.sizes, least_relaxation_time=all_phases.relaxation_time, by_runs=by_runs
        )
        reaches = (whole.length > 0) | (whole.tau[index] > 0)
        runs = np.logical_or.reduceat(reaches, changes(whole.runs)[:-1], axis=1).sum(axis=1)

        points: list[Estimated] = []
        for phase in np.flatnonzero(whole.tau[index].any(axis=1)).tolist():
            blank = self.blank(
                self.rewards.items[index].label,
                at=start_of_stretch(phase, self._step),
                stretch=self._step,
                warmup=self._warmup,
                extras={"runs": int(runs[phase])},
                estimators={
                    "time_average": Estimate(float(whole.y[index, phase].sum() / whole.tau[index, phase].sum()))
                },
            )
            remarks = () if points else (self._diagnostics.get(index),)
            y, tau = kept.y[index, phase], kept.tau[index, phase]
            levels = _levels(y, tau)
            if not len(levels):
                points.append(Estimated(replace(blank, reason="it has no value after the warm-up"), None, remarks))
                continue
            fit = RatioFit(0.0, y, tau)
            point = Linearised(
                fit.ratio,
                fit.z * (varies(levels) / fit.total),
                tau / fit.total,
                units,
                bounds=bounds_of(levels, is_share=self.rewards.is_share(index)),
                resamples=False,
                slopes={index * len(whole.length) + phase: 1.0},
            )
            reason = "it does not vary" if len(levels) > 1 else "only one period has a value of it"
            points.append(Estimated(point.measure(blank, self.intervals, reason), point, remarks))
        return points


def _levels(y: Array, tau: Array) -> Array:
    """Return the means of those blocks that have any weight."""
    return y[tau > 0] / tau[tau > 0]


def warmup_periods(periods: Periods, index: int, tests: int) -> int:
    """Return how many blocks reward `index` needs cut from each run. `tests` rewards share the warm-up.

    A slow transient shows in the means of whole periods. One of a few hours hardly moves those, yet spoils its own
    phases, so further blocks are cut for as long as the first is unlike the later ones in some phase.
    """
    cut = warmup_blocks(periods.without_pattern(index), tests)
    while cut < periods.sizes.max() // 2 and _block_is_unusual(periods, index, cut, tests):
        cut += 1
    return cut


def _block_is_unusual(periods: Periods, index: int, place: int, tests: int) -> bool:
    """Tell whether the runs' blocks at `place` differ from their later blocks in some phase, by Student's test.

    The difference of the two means has the variance s²(1/T₁ + 1/T₂), where the T are their weights and
    s² = Σ(Y − ατ)²/τ/(n − 1) comes from the n later blocks. The limit allows for the number of phases (Bonferroni).
    """
    y, tau = periods.y[index], periods.tau[index]
    is_first, is_later = periods.places == place, periods.places > place
    later_y, later_tau = y[:, is_later], tau[:, is_later]
    first_weight, later_weight = tau[:, is_first].sum(axis=1), later_tau.sum(axis=1)
    freedom = np.count_nonzero(later_tau, axis=1) - 1
    with np.errstate(all="ignore"):
        later_mean = later_y.sum(axis=1) / later_weight
        squares = np.where(later_tau > 0, (later_y - later_mean[:, None] * later_tau) ** 2 / later_tau, 0).sum(axis=1)
        error = np.sqrt(squares / freedom * (1 / first_weight + 1 / later_weight))
        t = np.abs(y[:, is_first].sum(axis=1) / first_weight - later_mean) / error
        can_test = np.isfinite(t) & (freedom > 0) & (error > ROUNDING * np.abs(later_mean))
    if not can_test.any():
        return False
    confidence = 1 - NEEDLESS_CUT / (tests * int(can_test.sum()))
    return bool(t[can_test].max() > student_multiplier(confidence, int(np.median(freedom[can_test]))))


def units_of_periods(
    z: Array, tau: Array, *, sizes: Array, least_relaxation_time: float, by_runs: bool | None = None
) -> Residuals:
    """The `Units` of neighbouring periods, which are long enough to be nearly independent.

    Noise can hide slow dependence in a single phase, so that of whole periods sets the `least_relaxation_time`. The
    variance has the divisor n − 1, since the n units are often few.
    """
    found = approximate_units(z, tau, sizes=sizes, least_relaxation_time=least_relaxation_time, by_runs=by_runs)
    if np.count_nonzero(found.tau) < 2:
        series = BlockSeries(z, tau, sizes)
        found = unit_residuals(series, np.arange(len(z)), max(series.relaxation_time, least_relaxation_time))
    has_value = (found.tau > 0) | (found.z != 0)
    units = int(has_value.sum())
    std_error = found.std_error * math.sqrt(units / max(units - 1, 1))
    return Residuals(found.z[has_value], found.tau[has_value], std_error, uses_student=True)


MODE = Periodic
