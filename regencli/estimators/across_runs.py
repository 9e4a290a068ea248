"""Intervals for a value that each of n independent runs gives once. They need no resampling, so many are cheap."""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.distributions import normal_multiplier, student_multiplier
from regencli.estimators.intervals import over_largest
from regencli.results import ConfidenceInterval, Interval

#: Wilson's limit is too tight within this many events of none or of all, so the exact Poisson limit is used there.
FEW_EVENTS = 3


def proportion_interval(events: int, runs: int, confidence: float) -> ConfidenceInterval:
    """Return the modified Wilson interval of Brown, Cai and DasGupta (2001) for the chance of an event.

    Wilson's limits are the p that solve (x/n − p)² = z²·p(1 − p)/n. With no event, the upper limit is the exact one,
    1 − (α/2)^(1/n), and likewise with an event in every run.
    """
    low = _lower_limit(events, runs, confidence)
    return ConfidenceInterval(low, 1 - _lower_limit(runs - events, runs, confidence), "binomial")


def _lower_limit(events: int, runs: int, confidence: float) -> float:
    if events == 0:
        return 0.0
    if events == runs:
        return float(((1 - confidence) / 2) ** (1 / runs))
    z, share = normal_multiplier(confidence), events / runs
    spread = z * math.sqrt(share * (1 - share) / runs + (z / (2 * runs)) ** 2)
    wilson = (share + z * z / (2 * runs) - spread) / (1 + z * z / runs)
    if events > FEW_EVENTS:
        return wilson
    from scipy.special import gammaincinv

    return min(wilson, float(gammaincinv(events, 1 - confidence)) / runs)


def quantile_limits(values: Array, p: float, confidence: float) -> Interval:
    """Return the two order statistics that enclose the p-quantile, whatever the distribution of the n `values`.

    The number B of independent values below the quantile is binomial(n, p). The limits are the l-th and u-th smallest
    values, for the largest l with P(B < l) ≤ α/2 and the smallest u with P(B ≥ u) ≤ α/2. A side for which the values
    are too few is unbounded. Ties can only raise the coverage.
    """
    from scipy.special import bdtr

    at_most = bdtr(np.arange(len(values)), len(values), p)
    tail = (1 - confidence) / 2
    ranked = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    return float(ranked[(at_most <= tail).sum()]), float(ranked[(at_most < 1 - tail).sum() + 1])


def skewed_interval(estimate: float, z: Array, std_error: float, confidence: float) -> ConfidenceInterval:
    """Return Student's interval, lengthened on the side to which the residuals `z` of the n runs are skewed.

    With the skewness γ and a = γ/(6√n), Hall's (1992) transformation t + 2at² + 4a²t³/3 + a of the t statistic is
    nearly symmetric. Inverting it at Student's quantile gives the longer side. The other side stays Student's, since
    a small sample knows its skewness too poorly to shorten an interval by it.
    """
    quantile = student_multiplier(confidence, len(z) - 1)
    scaled = over_largest(z)
    squares = scaled * scaled
    a = float(squares @ scaled) / float(squares.sum()) ** 1.5 / 6
    longer = quantile
    if abs(a) > 1e-9:
        longer = max((1 - math.cbrt(1 - 6 * abs(a) * (quantile + abs(a)))) / (2 * abs(a)), quantile)
    below, above = (quantile, longer) if a > 0 else (longer, quantile)
    return ConfidenceInterval(estimate - below * std_error, estimate + above * std_error, "skewed-student")
