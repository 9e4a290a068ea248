"""What every method of estimating a mean provides, and what those that use no cycles share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

from regencli.columns.arrow import Array
from regencli.errors import quoted
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import (
    BiasCorrection,
    Residuals,
    around,
    bootstrap_shift,
    interval,
    jackknife,
    sectioning_shift,
    variance_interval,
)
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.quantities.base import Findings
from regencli.results import Estimate, Interval, Measure, ResultWarning
from regencli.sums.rewards import Rewards
from regencli.sums.values import RewardValues

ESTIMATORS = ("ratio", "time_average", "jackknife", "tin", "glynn", "meketon_heidelberger", "bootstrap", "sectioning")
_NEEDS_CYCLES = Estimate(None, reason="it needs regenerative cycles")


class Method(ABC):
    """One way from a trace's sums to its means. Measures are in multiples of their rewards' scales."""

    def __init__(self, rewards: Rewards, intervals: IntervalOptions, findings: Findings) -> None:
        self.rewards, self.intervals, self.findings = rewards, intervals, findings
        #: As `intervals`, but for a method that has its own textbook interval.
        self.resampling = intervals
        #: What levels in messages are multiplied by.
        self.scales = rewards.scales or (1.0,) * len(rewards.items)

    @abstractmethod
    def fit(self, at: int) -> RatioFit:
        """Reward `at` over the rows that count. All rewards have the same rows."""

    @abstractmethod
    def mean(self, at: int) -> Measure:
        """Its warnings go to `findings`."""

    @abstractmethod
    def errors(self, fit: RatioFit, tail_y: Array, tail_tau: Array) -> tuple[Residuals, BiasCorrection | None]:
        """For any other ratio over the same rows: its residuals over independent units, and any pooled correction."""

    @abstractmethod
    def distribution(self, at: int, values: RewardValues) -> Distribution: ...

    def blank(self, at: int) -> Measure:
        item = self.rewards.items[at]
        return Measure(item.name, None, None, self.intervals.confidence, self.intervals.interval, item.at)

    def warn(self, code: str, message: str) -> None:
        self.findings.warnings.append(ResultWarning(code, message))

    def without_cycles(self, at: int, ratio: float, residuals: Residuals, whole: RatioFit) -> Measure:
        """The measure of a mean over units that are no cycles. `whole` has every row."""
        error, tavc, confidence = residuals.std_error, residuals.tavc, self.intervals.confidence
        estimators = dict.fromkeys(ESTIMATORS, _NEEDS_CYCLES) | {
            "ratio": Estimate(ratio),
            "time_average": Estimate(whole.ratio),
        }
        if len(residuals.z) < 2 or self.fit(at).is_constant or not residuals.z.any():
            if not self.rewards.items[at].found:
                name, level = quoted(self.rewards.items[at].label), ratio * self.scales[at]
                self.warn(
                    "constant-reward",
                    f"{name} averages {level:.6g} throughout. Check it; if it is a rare event, run longer.",
                )
            return replace(self.blank(at), estimate=ratio, tavc=0.0, estimators=estimators, reason="it does not vary")
        shift, half_width = jackknife(residuals, confidence)
        textbook = student_multiplier(confidence, len(residuals.z) - 1) * error
        estimators["ratio"] = Estimate(ratio, around(ratio, textbook))
        estimators["time_average"] = Estimate(whole.ratio, around(whole.ratio, textbook))
        estimators["jackknife"] = Estimate(ratio + shift, around(ratio + shift, half_width))
        estimators |= resampled_corrections(ratio, residuals, textbook, self.intervals.seed)
        self.findings.effective_cycles = min(self.findings.effective_cycles, residuals.effective_units)
        return replace(
            self.blank(at),
            estimate=ratio,
            ci=interval(ratio, residuals, self.resampling).limits,
            std_error=error,
            tavc=tavc,
            tavc_ci=variance_interval(tavc, residuals.z, confidence),
            estimators=estimators,
        )


def resampled_corrections(ratio: float, residuals: Residuals, half_width: float, seed: int) -> dict[str, Estimate]:
    shifts = {"bootstrap": bootstrap_shift(residuals, seed), "sectioning": sectioning_shift(residuals)}
    lacking = Estimate(None, reason="a section has nothing in its denominator")
    return {
        key: lacking
        if shift is None
        else Estimate(ratio + shift, around(ratio + shift, half_width) if half_width else None)
        for key, shift in shifts.items()
    }


def scaled(measure: Measure, scale: float) -> Measure:
    """A mean's measure, multiplied by `scale`. A variance constant that no float can hold is left out."""
    if scale == 1:
        return measure

    def times(value: float | None) -> float | None:
        return value and value * scale

    def limits(ci: Interval | None, by: float = scale) -> Interval | None:
        return ci and (ci[0] * by, ci[1] * by)

    fits = 1e-150 < scale < 1e150
    return replace(
        measure,
        estimate=times(measure.estimate),
        ci=limits(measure.ci),
        std_error=times(measure.std_error),
        tavc=times(times(measure.tavc)) if fits else None,
        tavc_ci=limits(measure.tavc_ci, scale * scale) if fits else None,
        extras={key: None if key == "mean_tavc_covariance" else value for key, value in measure.extras.items()},
        estimators={key: Estimate(times(e.estimate), limits(e.ci), e.reason) for key, e in measure.estimators.items()},
        quantiles=tuple(replace(q, estimate=q.estimate * scale, ci=limits(q.ci)) for q in measure.quantiles),
    )
