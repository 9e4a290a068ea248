"""One system against another: the difference and the ratio of a measure, from independent or matched runs."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from regencli.errors import UsageError, listed
from regencli.estimators.comparison import difference_interval, ratio_interval
from regencli.estimators.intervals import BATCH_MEANS, at_confidence, interval
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import Matched, Pair
from regencli.results import Interval, Measure, Result

#: Independent runs hardly ever make the paired error less than this share of the other, on so many units or more.
PLAINLY_SHARED = ((20, 0.6), (8, 0.35), (4, 0.1))


def matched(base: Result, other: Result, *, in_part: bool = False) -> Matched:
    """By label, or if no label is on both sides, by order.

    With `in_part`, one side may have more seeds than the other.
    """
    if base.stretches is None or other.stretches is None:
        raise UsageError(
            "--paired needs the traces themselves. A saved result does not keep its runs.", "unmatched-runs"
        )
    sides = base.stretches, other.stretches
    runs = [np.unique(side.runs).tolist() for side in sides]
    labels = []
    for side, own in zip(sides, runs, strict=True):
        several = len({file for _, file in side.labels}) > 1
        labels.append([" ".join(filter(None, side.labels[run][: 1 + several])) for run in own])
    distinct = all(max(Counter(own).values()) == 1 for own in labels)
    if distinct and (shared := set(labels[0]) & set(labels[1]) - {""}):
        if (alone := set(labels[0]) ^ set(labels[1])) and not (in_part and len(shared) == min(map(len, runs))):
            problem = f"only one of {base.title} and {other.title} has the runs {listed(sorted(alone), 5)}"
            raise UsageError(f"--paired: {problem}. Give both the same seeds.", "unmatched-runs")
        numbers = [dict(zip(*each, strict=True)) for each in zip(labels, runs, strict=True)]
        runs = [[own[label] for label in labels[0] if label in shared] for own in numbers]
    elif len(runs[0]) != len(runs[1]) and not (in_part and min(map(len, runs)) == 1):
        problem = f"{base.title} has {len(runs[0]):,} runs and {other.title} has {len(runs[1]):,}"
        raise UsageError(f"--paired: {problem}. Give both the same seeds.", "unmatched-runs")
    count = min(map(len, runs))
    whole_runs = "replications" in (base.method, other.method)
    return Matched(sides, np.array([own[:count] for own in runs]), whole_runs=whole_runs)


def plainly_share_random_numbers(base: Result, other: Result, label: str) -> bool:
    """Runs that differ among themselves, or drift, are alike for that reason."""
    if any(each.code in ("mixed-series", "runs-disagree", "drift") for each in (*base.warnings, *other.warnings)):
        return False
    try:
        pair = matched(base, other).pair(label, 0)
    except UsageError:
        return False
    if pair is None or not all(apart := [pair.residuals(1, 0), pair.residuals(0, 1)]):
        return False
    together = pair.residuals(-1, 1)
    share = (together.std_error if together else 0) / math.hypot(*(own.std_error for own in apart if own))
    return together is None or any(len(together.z) >= units and share < most for units, most in PLAINLY_SHARED)


def contrasts(
    base: Measure, own: Measure, level: float, options: IntervalOptions, runs: Matched | None
) -> list[Measure]:
    """NAME.diff and NAME.ratio, whose intervals are formed at `level`."""
    a, b = own.estimate, base.estimate
    extras = {"value": a, "baseline_value": b}
    for side, measure in (("value", own), ("baseline", base)):
        extras |= dict(zip((f"{side}_low", f"{side}_high"), measure.ci or (None, None), strict=True))
    blank = Measure(own.name, None, None, options.confidence, own.interval, own.at, own.reward, extras=extras)
    blank = replace(blank, weighting=own.weighting, kind=own.kind, subject=own.label, warmup=own.warmup)
    difference, ratio = (
        replace(blank, name=f"{own.name}.diff", contrast="diff"),
        replace(blank, name=f"{own.name}.ratio", contrast="ratio"),
    )
    if a is not None and b is not None:
        difference, ratio = replace(difference, estimate=a - b), replace(ratio, estimate=a / b if b else None)
    a_offsets, b_offsets = _offsets(own, level), _offsets(base, level)
    if a is None or b is None or a_offsets is None or b_offsets is None:
        return [replace(measure, reason="one side has no interval") for measure in (difference, ratio)]
    ratio_ci = ratio_interval(a, a_offsets, b, b_offsets)
    no_ratio = replace(ratio, reason="the baseline's interval holds 0, or is open; use the difference")
    if runs is not None and (pair := runs.pair(own.label, max(own.warmup or 0, base.warmup or 0))):
        a, b, method = pair.other.value, pair.base.value, replace(options, confidence=level)
        ratio = _paired(ratio, pair, a / b, (-a / b / b, 1 / b), method) if ratio_ci and b else no_ratio
        return [_paired(difference, pair, a - b, (-1, 1), method), ratio]
    errors = own.std_error or 0, base.std_error or 0
    difference = _independent(difference, difference_interval(a, a_offsets, b, b_offsets), *errors)
    return [difference, _independent(ratio, ratio_ci, errors[0] / b, a / b * errors[1] / b) if ratio_ci else no_ratio]


def _offsets(measure: Measure, level: float) -> Interval | None:
    if measure.ci is None or measure.estimate is None:
        return None
    offsets = min(measure.ci[0] - measure.estimate, 0), max(measure.ci[1] - measure.estimate, 0)
    return at_confidence(offsets, measure.confidence, level)


def _independent(blank: Measure, ci: Interval, own_error: float, base_error: float) -> Measure:
    error = math.hypot(own_error, base_error)
    share = (base_error / error) ** 2 if error else None
    return replace(blank, ci=ci, std_error=error, extras={**blank.extras, "baseline_share": share})


def _paired(blank: Measure, pair: Pair, value: float, slopes: tuple[float, float], method: IntervalOptions) -> Measure:
    if (residuals := pair.residuals(*slopes)) is None:
        return replace(blank, estimate=value, ci=(value, value), std_error=0.0)
    residuals = replace(residuals, uses_student=True, are_batches=blank.interval == BATCH_MEANS)
    return replace(blank, estimate=value, std_error=residuals.std_error).with_interval(
        interval(value, residuals, method)
    )
