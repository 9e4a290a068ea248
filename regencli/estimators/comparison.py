"""The difference and the ratio of two independent estimates, from their own, possibly skewed, intervals.

Each limit recovers the variance on its side from the limits that bear on it (Zou and Donner's method). With symmetric
intervals that gives the usual interval for a difference, and Fieller's for a ratio.
"""

from __future__ import annotations

import math

from regencli.results import Interval


def difference_interval(a: float, a_offsets: Interval, b: float, b_offsets: Interval) -> Interval:
    """For a − b. Offsets are each interval's limits less its estimate."""
    return a - b - math.hypot(a_offsets[0], b_offsets[1]), a - b + math.hypot(a_offsets[1], b_offsets[0])


def ratio_interval(a: float, a_offsets: Interval, b: float, b_offsets: Interval) -> Interval | None:
    """For a/b: the r for which the interval of a − r·b holds 0. None if b's interval holds 0, or a limit is open."""
    if b < 0:
        return ratio_interval(-a, (-a_offsets[1], -a_offsets[0]), -b, (-b_offsets[1], -b_offsets[0]))
    if b + b_offsets[0] <= 0 or not all(map(math.isfinite, (*a_offsets, *b_offsets))):
        return None
    negated = _upper_ratio(-a / b, -a_offsets[0] / b, -b_offsets[0] / b, b_offsets[1] / b)
    return -negated, _upper_ratio(a / b, a_offsets[1] / b, -b_offsets[0] / b, b_offsets[1] / b)


def _upper_ratio(ratio: float, a_above: float, b_below: float, b_above: float) -> float:
    """The root above `ratio` of (r − ratio)² = a_above² + r²·s², where s is b's margin that r's sign makes relevant."""
    margin = b_below if ratio + a_above > 0 else b_above
    root = math.sqrt(max(a_above**2 * (1 - margin**2) + (margin * ratio) ** 2, 0))
    if ratio >= 0:
        return (ratio + root) / (1 - margin**2)
    return (ratio**2 - a_above**2) / (ratio - root)  # the same root, in the form that does not cancel
