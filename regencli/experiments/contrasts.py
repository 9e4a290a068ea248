"""One system against another: the difference and the ratio of a measure, from independent or from matched runs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from regencli.estimators.across_runs import proportion_interval, skewed_interval
from regencli.estimators.comparison import (
    difference_interval,
    offsets_at_confidence,
    open_ratio_interval,
    ratio_interval,
)
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import BATCH_MEANS, interval
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import MatchedRuns, PairedMeasure
from regencli.results import Contrast, Interval, Measure

#: The kind of interval that a yes-or-no outcome has.
_BINOMIAL = "binomial"
_NO_INTERVAL = "one side has no interval"
#: The fields that a contrast takes over from the measure that it is about.
_INHERITED_FIELDS = ("interval", "at", "stretch", "reward", "weighting", "per", "warmup", "p", "partial")


class Comparison:
    """One measure of two systems, whose difference and ratio are each formed only when asked for.

    Their intervals are formed at `level`. That exceeds the stated confidence where several must hold together.

    With `matched` runs, the intervals come from the differences between matched blocks. Otherwise the systems are
    taken to be independent, and their own two intervals are combined. So are those of a measure that cannot be
    matched, such as a quantile without an upper limit.
    """

    def __init__(
        self, baseline: Measure, other: Measure, level: float, options: IntervalOptions, matched: MatchedRuns | None
    ) -> None:
        self._baseline, self._other = baseline, other
        self._confidence = options.confidence
        self._at_level = replace(options, confidence=level)
        self._offsets = offsets_at_level(other, level), offsets_at_level(baseline, level)
        self._paired = None
        if matched is not None and None not in self._offsets:
            self._paired = matched.measure(other.label, max(other.warmup or 0, baseline.warmup or 0))
        #: Whether the two sides agree in every block or run, or at least differ by the same amount in all.
        self.moves_alike = self._paired is not None and self._paired.residuals(-1, 1) is None
        if self._paired and self._paired.gap and not self.moves_alike:
            # A quantile of a count is known to within a step or two as it is. Pairing cannot improve on that.
            widths = (np.ptp(each or 0) for each in self._offsets)
            self._paired = self._paired if max(widths) > 2 * self._paired.gap else None
        #: The correlation of the two estimates if they are matched proportions, and otherwise None.
        self._correlation = None
        if self._paired and _BINOMIAL in (baseline.interval, other.interval):
            self._correlation = _correlation_of_proportions(self._paired, max(baseline.runs or 0, other.runs or 0))

    @property
    def is_paired(self) -> bool:
        return self._paired is not None

    def contrasts(self) -> tuple[Measure, Measure]:
        """Return NAME.diff and NAME.ratio, with the verdict of the difference's interval."""
        difference = self.difference()
        low, high = difference.ci or (0, 0)
        difference = replace(difference, verdict="higher" if low > 0 else "lower" if high < 0 else "unclear")
        return difference, replace(self.ratio(), verdict=difference.verdict)

    def note(self) -> str | None:
        """Say what it means if no pair differs."""
        paired = self._paired
        if paired is None or not self.moves_alike or not math.isclose(paired.other.value, paired.baseline.value):
            return None
        if not paired.whole_runs:
            return "A measure that is the same as the baseline's throughout the trace has exactly no change."
        return (
            f"Where all {paired.pairs:,} pairs of runs are equal, that shows only that under "
            f"{100 * _unseen_share(paired, self._at_level):.2g}% of runs differ. The interval allows for those."
        )

    def difference(self) -> Measure:
        """Return NAME.diff, which is other − baseline."""
        baseline, other, paired = self._baseline, self._other, self._paired
        a, b = other.estimate, baseline.estimate
        a_offsets, b_offsets = self._offsets
        difference = self._without_interval("diff", None if a is None or b is None else a - b)
        if a is None or b is None or a_offsets is None or b_offsets is None:
            return replace(difference, reason=_NO_INTERVAL)

        if paired is not None:
            if self._correlation is not None:
                return _from_matched_proportions(difference, paired, a - b, a_offsets, b_offsets, self._correlation)
            # The values over the matched blocks can differ a little from those over each whole trace.
            a, b = paired.other.value, paired.baseline.value
            return _from_matched_runs(difference, paired, a - b, (-1, 1), self._at_level)
        ci = difference_interval(a, a_offsets, b, b_offsets)
        if other.p is not None:  # A quantile has limits but no standard error.
            return replace(difference, ci=ci)
        return _from_independent_runs(difference, ci, other.std_error or 0, baseline.std_error or 0)

    def ratio(self) -> Measure:
        """Return NAME.ratio, which is other/baseline."""
        baseline, other, paired = self._baseline, self._other, self._paired
        a, b = other.estimate, baseline.estimate
        a_offsets, b_offsets = self._offsets
        ratio = self._without_interval("ratio", a / b if a is not None and b else None)
        if a is None or b is None or a_offsets is None or b_offsets is None:
            return replace(ratio, reason=_NO_INTERVAL)

        unbounded = replace(ratio, reason="the baseline's interval holds 0, or is unbounded; use the difference")
        if not all(map(math.isfinite, other.ci or ())):
            unbounded = replace(ratio, reason="this side's interval is unbounded; run longer, or use the difference")
        if self._correlation is not None:
            # The ratio takes no credit for a positive correlation. A negative one raises a variance by at most 1 + |φ|.
            wider = math.sqrt(1 - min(self._correlation, 0))
            a_offsets, b_offsets = ((wider * below, wider * above) for below, above in (a_offsets, b_offsets))
        ci = (ratio_interval if other.p is None else open_ratio_interval)(a, a_offsets, b, b_offsets)
        if ci is None:
            return unbounded
        if (other.p is not None and paired is None) or self._correlation is not None:
            return replace(ratio, ci=ci)
        if paired is None:
            return _from_independent_runs(ratio, ci, (other.std_error or 0) / b, a / b * (baseline.std_error or 0) / b)
        a, b = paired.other.value, paired.baseline.value
        return _from_matched_runs(ratio, paired, a / b, (-a / b / b, 1 / b), self._at_level) if b else unbounded

    def _without_interval(self, contrast: Contrast, estimate: float | None) -> Measure:
        """Return the contrast with its estimate and with both sides' own values, but as yet with no interval."""
        baseline, other = self._baseline, self._other
        other_low, other_high = other.ci or (None, None)
        baseline_low, baseline_high = baseline.ci or (None, None)
        extras = {
            "value": other.estimate,
            "baseline_value": baseline.estimate,
            "value_low": other_low,
            "value_high": other_high,
            "baseline_low": baseline_low,
            "baseline_high": baseline_high,
        }
        if other.runs is not None and baseline.runs is not None:
            extras["runs"] = min(other.runs, baseline.runs)
        if baseline.partial and not other.partial:
            other = other.in_part(f"in the baseline, {baseline.partial}")
        return contrast_of(
            other, contrast, estimate, self._confidence, kind=other.kind, weight=other.weight, extras=extras
        )


def contrast_of(
    measure: Measure, contrast: Contrast, estimate: float | None, confidence: float, **more: Any
) -> Measure:
    """Return NAME.diff, NAME.ratio or NAME.gap of the measure, with no interval. `more` are further fields of it."""
    return Measure(
        f"{measure.name}.{contrast}",
        estimate,
        None,
        confidence,
        contrast=contrast,
        subject=measure.label,
        **{name: getattr(measure, name) for name in _INHERITED_FIELDS},
        **more,
    )


def offsets_at_level(measure: Measure, level: float) -> Interval | None:
    """Return the limits less the estimate, at the confidence `level`, or None if there are none.

    Near no events, or all, a proportion's interval grows faster with the level than a mean's, so it is formed anew.
    """
    estimate = measure.estimate
    if estimate is None or measure.ci is None:
        return None
    below, above = offsets_at_confidence(estimate, measure.ci, measure.confidence, level)
    if measure.interval != _BINOMIAL or not measure.runs:
        return below, above
    anew = proportion_interval(round(estimate * measure.runs), measure.runs, level)
    return max(min(below, anew.low - estimate), -estimate), min(max(above, anew.high - estimate), 1 - estimate)


def _correlation_of_proportions(paired: PairedMeasure, most_runs: int) -> float:
    """Return the correlation φ of two estimates from n pairs of runs. It is 0 if either side does not vary.

    A positive covariance of the runs is lowered by 1/(2n), which is Newcombe's correction for continuity. So two sides
    that agree in every run are still not taken to be equal. Runs without a match, up to `most_runs`, dilute it.
    """
    one, other = paired.baseline.influence, paired.other.influence
    covariance, errors = float(one @ other), float(np.linalg.norm(one) * np.linalg.norm(other))
    if covariance > 0:
        covariance = max(covariance - 0.5 / paired.pairs**2, 0)
    return covariance / errors * math.sqrt(paired.pairs / max(most_runs, paired.pairs)) if errors else 0.0


def _from_matched_proportions(
    difference: Measure, paired: PairedMeasure, estimate: float, a: Interval, b: Interval, correlation: float
) -> Measure:
    """Give the difference Newcombe's (1998) interval for paired proportions, from the sides' offsets `a` and `b`.

    Each limit lies √(x² + y² − 2φxy) from the estimate, where x and y are the two sides' margins that bear on it.
    Unlike an interval from the runs' differences, it holds when few pairs differ, or none.
    """

    def margin(x: float, y: float) -> float:
        return math.sqrt(max(x * x + y * y - 2 * correlation * x * y, 0))

    residuals = paired.residuals(-1, 1)
    ci = estimate - margin(-a[0], b[1]), estimate + margin(a[1], -b[0])
    return replace(difference, ci=ci, std_error=None if residuals is None else residuals.std_error)


def _from_independent_runs(contrast: Measure, ci: Interval, other_error: float, baseline_error: float) -> Measure:
    """Give the contrast the limits `ci`, and the standard error √(other_error² + baseline_error²).

    The limits were combined from the systems' own intervals, so the contrast keeps their kind. The baseline's share
    of the variance is recorded, since it tells which side needs the longer run.
    """
    std_error = math.hypot(other_error, baseline_error)
    baseline_share = (baseline_error / std_error) ** 2 if std_error else None
    return replace(contrast, ci=ci, std_error=std_error, extras={**contrast.extras, "baseline_share": baseline_share})


def _from_matched_runs(
    contrast: Measure, paired: PairedMeasure, estimate: float, slopes: tuple[float, float], options: IntervalOptions
) -> Measure:
    """Give the contrast its paired interval. `slopes` are its derivatives in the baseline's value and the other's."""
    residuals = paired.residuals(*slopes)
    if residuals is None:
        return _without_variation(replace(contrast, estimate=estimate), paired, slopes[1], options)
    residuals = replace(residuals, uses_student=True, are_batches=contrast.interval == BATCH_MEANS)
    contrast = replace(contrast, estimate=estimate, std_error=residuals.std_error)
    if contrast.curve is not None and paired.whole_runs and options.interval == "calibrated":
        # As for the curve itself, since hundreds of points are too many to resample.
        limits = skewed_interval(estimate, residuals.z, residuals.std_error, options.confidence)
    else:
        limits = interval(estimate, residuals, options)
    if paired.whole_runs and contrast.runs is not None and 1 < contrast.runs < len(residuals.z):
        wider = _widening_for_fewer_runs(contrast.runs, len(residuals.z), options.confidence)
        low, high = (estimate + wider * (limit - estimate) for limit in limits.limits)
        limits = replace(limits, low=low, high=high)
    if paired.gap:  # A quantile jumps from one value to the next, which its linear form does not show.
        below, above = (math.hypot(limit - estimate, slopes[1] * paired.gap) for limit in limits.limits)
        limits = replace(limits, low=estimate - below, high=estimate + above)
    return contrast.with_interval(limits)


def _without_variation(contrast: Measure, paired: PairedMeasure, slope: float, options: IntervalOptions) -> Measure:
    """Give an interval to a contrast that is the same in every block. Over a long trace, it is taken to be exact.

    But n alike pairs of runs leave room for a share of about 3/n that differ. Each of those is taken to differ by up to
    the range of the runs' own values, which the influences of n runs give when multiplied by n.
    """
    margin = 0.0
    if paired.whole_runs:
        influence = paired.other.influence
        spread = float(np.ptp(influence)) * len(influence) * math.sqrt(paired.group_size)
        margin = abs(slope) * spread * _unseen_share(paired, options)
    estimate = contrast.estimate or 0.0
    return replace(contrast, ci=(estimate - margin, estimate + margin), std_error=None if margin else 0.0)


def _unseen_share(paired: PairedMeasure, options: IntervalOptions) -> float:
    """The largest share of runs that may differ, although none of the pairs does."""
    return proportion_interval(0, paired.pairs, options.confidence).high


def _widening_for_fewer_runs(runs: int, pairs: int, confidence: float) -> float:
    """Return by what factor an interval from all `pairs` grows if a side has a value in only so many `runs`.

    The others say nothing about its variance. So Student's quantile and the factor √(n/(n − 1)) are those of `runs`.
    """
    few, many = (student_multiplier(confidence, n - 1) * math.sqrt(n / (n - 1)) for n in (runs, pairs))
    return few / many
