"""What a method for means consists of.

A method is one module of this package that ends with `METHOD = Method(...)`, and one line in `catalogue.py`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from regencli.diagnostics.rhat import split_rhat
from regencli.diagnostics.variance import diagnose_variance
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import around, jackknife, variance_interval
from regencli.estimators.linearised import Linearised
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.methods.corrections import ESTIMATORS, resampled_corrections
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.warnings import constant_reward
from regencli.records import frozen
from regencli.results import Estimate, Measure, MethodInfo
from regencli.results.diagnostics import UncutStart
from regencli.sums.blocks import Blocks

if TYPE_CHECKING:
    from regencli.estimators.quantiles import Distribution
    from regencli.sums.values import RewardValues


class MeanEstimator(Estimator):
    """A method that gives each reward one long-run mean, with its quantiles, its ESS and its R̂."""

    @abstractmethod
    def fit(self, index: int) -> RatioFit:
        """A reward's totals and weights in each row of the sums that counts. All rewards have the same rows."""

    @abstractmethod
    def mean(self, index: int) -> Estimated:
        """Estimate a reward's mean, and test the method's assumptions about it."""

    @abstractmethod
    def distribution(self, index: int, values: RewardValues) -> Distribution:
        """The distribution of a reward's `values` over the rows that count."""

    def estimates(self, index: int) -> list[Estimated]:
        reward, mean = self.rewards.items[index], self.mean(index)
        measure = replace(mean.measure, extras={"mean_tavc_covariance": None, **mean.measure.extras})
        has_distribution = not (reward.impulse or reward.at or reward.is_hidden) and measure.estimate is not None
        if self.sums.values is not None and has_distribution:
            distribution = self.distribution(index, self.sums.values)
            probabilities = self.sums.setup.probabilities if distribution.total else ()
            measure = replace(measure, quantiles=tuple(distribution.quantile(p, self.intervals) for p in probabilities))
        if self.sums.block_sums is not None and measure.std_error:
            measure = _with_ess_and_rhat(measure, self.sums.blocks, index)
        return [replace(mean, measure=measure)]

    def uncut_start(self, index: int, ratio: float, warmup: float, after: Linearised) -> UncutStart:
        """Set a mean `ratio` against the mean `after` the `warmup` that was not cut."""
        scale = self.rewards.scale(index)
        half_width = student_multiplier(self.intervals.confidence, max(len(after.residuals.z) - 1, 1)) * after.std_error
        return UncutStart(
            self.rewards.items[index].label,
            warmup,
            ratio * scale,
            after.value * scale,
            half_width * scale,
            is_forbidden=not self.sums.setup.may_cut,
        )

    def mean_without_cycles(self, index: int, mean: Linearised, length: float, whole: RatioFit) -> Estimated:
        """The measure of a `mean` over this `length`, whose independent units are no regenerative cycles.

        `whole` is the same reward with the warm-up left in, which gives the time average.
        """
        reward, confidence, ratio = self.rewards.items[index], self.intervals.confidence, mean.value
        estimators = dict.fromkeys(ESTIMATORS, Estimate(None, reason="it needs regenerative cycles"))
        if not mean.varies:
            are_copies = self.sums.copies is not None and not whole.is_constant
            estimators |= {"ratio": Estimate(ratio), "time_average": Estimate(whole.ratio)}
            reason = "its runs are copies of each other" if are_copies else "it does not vary"
            kind = mean.units(mean.influence, mean.weights).interval_kind(self.intervals.interval)
            blank = replace(self.blank_mean(index), tavc=0.0, interval=kind, estimators=estimators)
            is_expected = reward.automatic or are_copies
            warning = None if is_expected else constant_reward(reward.label, ratio * self.rewards.scale(index))
            return Estimated(mean.measure(blank, self.intervals, reason), mean, (warning,))

        residuals = mean.residuals
        half_width = student_multiplier(confidence, len(residuals.z) - 1) * mean.std_error
        jackknife_shift, jackknife_half_width = jackknife(residuals, confidence)
        jackknifed = ratio + jackknife_shift
        estimators["ratio"] = Estimate(ratio, around(ratio, half_width))
        estimators["time_average"] = Estimate(whole.ratio, around(whole.ratio, half_width))
        estimators["jackknife"] = Estimate(jackknifed, around(jackknifed, jackknife_half_width))
        estimators |= resampled_corrections(ratio, residuals, half_width, self.intervals.seed)
        tavc = mean.std_error**2 * length
        tavc_ci = variance_interval(tavc, residuals.z, confidence)
        blank = replace(self.blank_mean(index), tavc=tavc, tavc_ci=tavc_ci, estimators=estimators)
        return Estimated(mean.measure(blank, self.intervals), mean, (diagnose_variance(reward.label, mean),))


def _with_ess_and_rhat(measure: Measure, blocks: Blocks, index: int) -> Measure:
    """The effective sample size is the variance of the reward's values over the variance of their estimated mean."""
    series = blocks.series(index)
    warmup_blocks = round((measure.warmup or 0) / blocks.length)
    kept = series.after(warmup_blocks)
    weight = float(kept.tau.sum())
    ess = None
    if blocks.rewards.is_average(index) and measure.std_error and weight:
        mean_square = float(blocks.sums["squares"][index] @ (series.places >= warmup_blocks)) / weight
        variance = max(mean_square - (float(kept.y.sum()) / weight) ** 2, 0)
        ess = variance / measure.std_error**2
    return replace(measure, ess=ess, rhat=split_rhat(kept) if len(kept.sizes) > 1 else None)


@frozen
class Method:
    """How a method gets from a trace to its estimates."""

    #: Makes the estimates from the sums so far. It raises `NotEnoughDataError` if they are too few.
    estimator: Callable[[TraceSums, IntervalOptions], MeanEstimator]
    #: The sums that the method needs beside the blocks of time, if any.
    own_sums: Callable[[MeanSetup], OwnSums] | None = None


def load(info: MethodInfo) -> Method:
    """Import the module of a method in the catalogue, and return its `METHOD`."""
    method: Method = import_module(f"regencli.methods.{info.module}").METHOD
    return method
