"""What a method for means consists of.

A method is one module of this package that ends with `METHOD = Method(...)`, and one line in `catalogue.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from regencli.columns.arrow import Array
from regencli.diagnostics.copies import find_copies
from regencli.diagnostics.variance import diagnose_variance
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import BiasCorrection, Residuals, around, interval, jackknife, variance_interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.methods.corrections import ESTIMATORS, resampled_corrections
from regencli.methods.findings import Findings
from regencli.methods.gathering import OwnSums, TraceSums
from regencli.methods.warnings import constant_reward
from regencli.results import Estimate, Measure, MethodInfo
from regencli.results.diagnostics import UncutStart
from regencli.sums.rewards import Rewards
from regencli.sums.values import RewardValues

#: The totals, or the weights, of the unfinished cycles of a method that has none.
NO_TAILS = np.zeros(0)


class MeanEstimator(ABC):
    """One method's estimates of the means of a trace's rewards.

    A reward is addressed by its index in `rewards.items`. Its numbers are in multiples of its scale, which is 1 unless
    its values are so vast or tiny that their powers would not fit in a float.
    """

    def __init__(self, rewards: Rewards, intervals: IntervalOptions, findings: Findings) -> None:
        self.rewards = rewards
        self.intervals = intervals
        self.findings = findings
        self.scales = rewards.scales or (1.0,) * len(rewards.items)

    @abstractmethod
    def fit(self, index: int) -> RatioFit:
        """A reward's totals and weights in each row of the sums that counts. All rewards have the same rows."""

    @abstractmethod
    def mean(self, index: int) -> Measure:
        """Estimate a reward's mean, and add what the tests find about it to `findings`."""

    @abstractmethod
    def errors(
        self, fit: RatioFit, tail_y: Array = NO_TAILS, tail_tau: Array = NO_TAILS
    ) -> tuple[Residuals, BiasCorrection | None]:
        """For any other ratio over the rows of `fit`: its residuals over independent units, and any bias correction.

        Quantiles and derived measures get their intervals this way.
        """

    @abstractmethod
    def distribution(self, index: int, values: RewardValues) -> Distribution:
        """The distribution of a reward's `values` over the rows that count."""

    def add_common_findings(self, sums: TraceSums) -> None:
        """Add to `findings` what does not depend on the method."""
        self.findings.diagnostics.timed = sums.setup.timed
        if sums.block_sums is not None:
            self.findings.diagnostics.copies = find_copies(sums.blocks)
        if not sums.setup.may_cut:
            self.findings.notes.append("No warm-up was cut, as --warmup 0 asks.")

    def record_uncut_start(self, index: int, ratio: float, warmup: float, after: RatioFit, units: Residuals) -> None:
        """Set a mean `ratio` against the fit `after` the `warmup` that was not cut, whose residuals are `units`."""
        label, scale = self.rewards.items[index].label, self.scales[index]
        half_width = student_multiplier(self.intervals.confidence, max(len(units.z) - 1, 1)) * units.std_error
        start = UncutStart(label, warmup, ratio * scale, after.ratio * scale, half_width * scale)
        self.findings.diagnostics.uncut_starts.append(start)

    def blank(self, index: int) -> Measure:
        """A reward's measure, without any numbers."""
        reward = self.rewards.items[index]
        return Measure(reward.name, None, None, self.intervals.confidence, self.intervals.interval, reward.at)

    def mean_without_cycles(self, index: int, ratio: float, residuals: Residuals, whole: RatioFit) -> Measure:
        """The measure of a mean `ratio` whose independent units, with these `residuals`, are no regenerative cycles.

        `whole` is the same reward with the warm-up left in, which gives the time average.
        """
        reward, confidence = self.rewards.items[index], self.intervals.confidence
        estimators = dict.fromkeys(ESTIMATORS, Estimate(None, reason="it needs regenerative cycles"))
        if len(residuals.z) < 2 or self.fit(index).is_constant or not residuals.z.any():
            are_copies = self.findings.diagnostics.copies is not None and not whole.is_constant
            if not reward.automatic and not are_copies:
                self.findings.warn(constant_reward(reward.label, ratio * self.scales[index]))
            estimators |= {"ratio": Estimate(ratio), "time_average": Estimate(whole.ratio)}
            kind = residuals.interval_kind(self.intervals.interval)
            constant = replace(self.blank(index), estimate=ratio, tavc=0.0, interval=kind)
            reason = "its runs are copies of each other" if are_copies else "it does not vary"
            return replace(constant, estimators=estimators, reason=reason)

        half_width = student_multiplier(confidence, len(residuals.z) - 1) * residuals.std_error
        jackknife_shift, jackknife_half_width = jackknife(residuals, confidence)
        jackknifed = ratio + jackknife_shift
        estimators["ratio"] = Estimate(ratio, around(ratio, half_width))
        estimators["time_average"] = Estimate(whole.ratio, around(whole.ratio, half_width))
        estimators["jackknife"] = Estimate(jackknifed, around(jackknifed, jackknife_half_width))
        estimators |= resampled_corrections(ratio, residuals, half_width, self.intervals.seed)
        self.findings.diagnostics.variances.append(diagnose_variance(reward.label, residuals))
        measure = replace(
            self.blank(index),
            estimate=ratio,
            std_error=residuals.std_error,
            tavc=residuals.tavc,
            tavc_ci=variance_interval(residuals.tavc, residuals.z, confidence),
            estimators=estimators,
        )
        return measure.with_interval(interval(ratio, residuals, self.intervals))


@dataclass(frozen=True)
class Method:
    """How a method gets from a trace to its estimates."""

    #: Makes the estimates from the sums so far. It raises `NotEnoughDataError` if they are too few.
    make: Callable[[TraceSums, IntervalOptions], MeanEstimator]
    #: The sums that the method needs beside the blocks of time, if any.
    own_sums: type[OwnSums] | None = None

    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> MeanEstimator:
        """The method's estimates from the sums so far, with the findings that all methods share."""
        estimator = self.make(sums, intervals)
        estimator.add_common_findings(sums)
        return estimator


def load(info: MethodInfo) -> Method:
    """Import the module of a method in the catalogue, and return its `METHOD`."""
    method: Method = import_module(f"regencli.methods.{info.module}").METHOD
    return method
