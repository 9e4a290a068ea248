"""Intervals for the difference and the ratio of two independent estimates, from the estimates' own intervals.

Those intervals may be skewed. So each limit is formed from the two limits that bear on it, which is Zou and Donner's
method of recovering variance estimates. With symmetric intervals it gives the usual interval for a difference, and
Fieller's for a ratio.

An interval is passed as its offsets, which are its limits less its estimate. The first is ≤ 0 and the second ≥ 0.
"""

from __future__ import annotations

import math

from regencli.estimators.intervals import at_confidence
from regencli.results import Interval


def offsets_at_confidence(estimate: float, ci: Interval, confidence: float, wanted: float) -> Interval:
    """Return the offsets that the interval `ci`, formed at `confidence`, would have at the confidence `wanted`.

    An interval that lies wholly to one side of its estimate is first extended to reach it.
    """
    low, high = ci
    offsets = min(low - estimate, 0), max(high - estimate, 0)
    return at_confidence(offsets, confidence, wanted)


def difference_interval(a: float, a_offsets: Interval, b: float, b_offsets: Interval) -> Interval:
    """Return the interval for a − b, where the two estimates are independent.

    The difference is low when a is low and b is high, so the lower limit is a − b − √(a_below² + b_above²). Likewise
    the upper limit is a − b + √(a_above² + b_below²).
    """
    a_below, a_above = a_offsets
    b_below, b_above = b_offsets
    return a - b - math.hypot(a_below, b_above), a - b + math.hypot(a_above, b_below)


def ratio_interval(a: float, a_offsets: Interval, b: float, b_offsets: Interval) -> Interval | None:
    """Return the interval for a/b: all those r for which the interval of a − r·b holds 0.

    The two estimates must be independent. There is no bounded interval, and None is returned, if the interval of b
    holds 0 or if any limit is infinite.
    """
    if b < 0:
        return ratio_interval(-a, _negated(a_offsets), -b, _negated(b_offsets))
    all_finite = all(math.isfinite(offset) for offset in (*a_offsets, *b_offsets))
    if b + b_offsets[0] <= 0 or not all_finite:
        return None
    a_below, a_above = -a_offsets[0] / b, a_offsets[1] / b
    b_below, b_above = -b_offsets[0] / b, b_offsets[1] / b
    # The lower limit of a/b is minus the upper limit of −a/b.
    low = -_upper_limit_of_ratio(-a / b, a_below, b_below, b_above)
    high = _upper_limit_of_ratio(a / b, a_above, b_below, b_above)
    return low, high


def open_ratio_interval(a: float, a_offsets: Interval, b: float, b_offsets: Interval) -> Interval | None:
    """Return the interval for a/b as `ratio_interval` does, but allow positive estimates to have no upper limit.

    A far quantile often has none. The ratio's lower limit rests on a's lower limit and b's upper one, and falls to 0
    if that is open. Its upper limit rests on the other two, and is open if a's is.
    """
    (a_below, a_above), (b_below, b_above) = a_offsets, b_offsets
    if a + a_below <= 0 or b + b_below <= 0:
        return ratio_interval(a, a_offsets, b, b_offsets)
    a_is_open, b_is_open = math.isinf(a_above), math.isinf(b_above)
    limits = ratio_interval(a, (a_below, 0 if a_is_open else a_above), b, (b_below, 0 if b_is_open else b_above))
    if limits is None:
        return None
    return 0.0 if b_is_open else limits[0], math.inf if a_is_open else limits[1]


def _negated(offsets: Interval) -> Interval:
    return -offsets[1], -offsets[0]


def _upper_limit_of_ratio(ratio: float, a_above: float, b_below: float, b_above: float) -> float:
    """Return the root r above `ratio` of (r − ratio)² = a_above² + r²·s².

    The three margins are positive, and in units of b. A positive ratio rises as b falls, so s is then b's lower
    margin. For a negative limit it is the upper one.
    """
    margin = b_below if ratio + a_above > 0 else b_above
    root = math.sqrt(max(a_above**2 * (1 - margin**2) + (margin * ratio) ** 2, 0))
    if ratio >= 0:
        return (ratio + root) / (1 - margin**2)
    # This is the same root, in a form that loses no digits to cancellation.
    return (ratio**2 - a_above**2) / (ratio - root)
