"""One system against another: the difference and the ratio of a measure, from independent or from matched runs."""

from __future__ import annotations

import math
from dataclasses import replace

from regencli.estimators.comparison import difference_interval, offsets_at_confidence, ratio_interval
from regencli.estimators.intervals import BATCH_MEANS, interval
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import MatchedRuns, PairedMeasure
from regencli.results import Contrast, Interval, Measure


def contrasts(
    baseline: Measure, other: Measure, level: float, options: IntervalOptions, matched: MatchedRuns | None
) -> tuple[Measure, Measure]:
    """Return NAME.diff, which is other − baseline, and NAME.ratio, which is other/baseline.

    Their intervals are formed at `level`. That exceeds the stated confidence where several must hold together.

    With `matched` runs, the intervals come from the differences between matched stretches. Otherwise the systems are
    taken to be independent, and their own two intervals are combined. So are those of a measure that cannot be
    matched, such as a quantile.
    """
    difference = _without_interval("diff", baseline, other, options.confidence)
    ratio = _without_interval("ratio", baseline, other, options.confidence)
    a, b = other.estimate, baseline.estimate
    if a is not None and b is not None:
        difference = replace(difference, estimate=a - b)
        ratio = replace(ratio, estimate=a / b if b else None)
    if a is None or b is None or other.ci is None or baseline.ci is None:
        reason = "one side has no interval"
        return replace(difference, reason=reason), replace(ratio, reason=reason)

    a_offsets = offsets_at_confidence(a, other.ci, other.confidence, level)
    b_offsets = offsets_at_confidence(b, baseline.ci, baseline.confidence, level)
    ratio_ci = ratio_interval(a, a_offsets, b, b_offsets)
    unbounded_ratio = replace(ratio, reason="the baseline's interval holds 0, or is open; use the difference")

    warmup = max(other.warmup or 0, baseline.warmup or 0)
    paired = None if matched is None else matched.measure(other.label, warmup)
    if paired is not None:
        # The values over the matched stretches can differ a little from those over each whole trace.
        a, b = paired.other.value, paired.baseline.value
        at_level = replace(options, confidence=level)
        difference = _from_matched_runs(difference, paired, a - b, (-1, 1), at_level)
        if ratio_ci is None or b == 0:
            return difference, unbounded_ratio
        return difference, _from_matched_runs(ratio, paired, a / b, (-a / b / b, 1 / b), at_level)

    a_error, b_error = other.std_error or 0, baseline.std_error or 0
    difference = _from_independent_runs(difference, difference_interval(a, a_offsets, b, b_offsets), a_error, b_error)
    if ratio_ci is None:
        return difference, unbounded_ratio
    return difference, _from_independent_runs(ratio, ratio_ci, a_error / b, a / b * b_error / b)


def _without_interval(contrast: Contrast, baseline: Measure, other: Measure, confidence: float) -> Measure:
    """Return the contrast with its name and with both sides' own values, but as yet with no estimate."""
    other_low, other_high = other.ci or (None, None)
    baseline_low, baseline_high = baseline.ci or (None, None)
    return Measure(
        name=f"{other.name}.{contrast}",
        estimate=None,
        ci=None,
        confidence=confidence,
        interval=other.interval,
        at=other.at,
        reward=other.reward,
        weighting=other.weighting,
        kind=other.kind,
        per=other.per,
        weight=other.weight,
        warmup=other.warmup,
        contrast=contrast,
        subject=other.label,
        extras={
            "value": other.estimate,
            "baseline_value": baseline.estimate,
            "value_low": other_low,
            "value_high": other_high,
            "baseline_low": baseline_low,
            "baseline_high": baseline_high,
        },
    )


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
        return replace(contrast, estimate=estimate, ci=(estimate, estimate), std_error=0.0)
    residuals = replace(residuals, uses_student=True, are_batches=contrast.interval == BATCH_MEANS)
    contrast = replace(contrast, estimate=estimate, std_error=residuals.std_error)
    return contrast.with_interval(interval(estimate, residuals, options))
