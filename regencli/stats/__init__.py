"""Long-run statistics of arrays: `stats.mean(values)` gives an estimate with its confidence interval.

Each function hands its arrays to the code behind `regencli analyze`, with the values as the state, and so gives the
same numbers. Doubts are issued as `regencli.RegenWarning`, and faults are raised as `regencli.RegenError`. The arrays
are never modified.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from regencli.errors import NotEnoughDataError, UsageError
from regencli.results import Estimate, Measure
from regencli.stats.analysis import measure_of, measure_of_runs, warn_caller
from regencli.stats.inputs import Runs, trace_of_cycles

__all__ = ["ess", "mean", "quantile", "regenerative", "rhat", "warmup"]

Method: TypeAlias = Literal["auto", "regenerative", "approximate", "batch-means", "replications"]
IntervalKind: TypeAlias = Literal["calibrated", "normal", "jackknife", "bootstrap"]

#: The estimators that cycles' totals alone do not allow.
_BEYOND_TOTALS = {
    "time_average": Estimate(None, reason="it needs the parts outside complete cycles"),
    "glynn": Estimate(None, reason="it needs to know when in each cycle the reward was earned"),
    "meketon_heidelberger": Estimate(None, reason="it needs the cycle in progress at the run's horizon"),
}


def mean(
    values: ArrayLike,
    *,
    time: ArrayLike | None = None,
    confidence: float = 0.95,
    method: Method = "auto",
    warmup: float | None = None,
    interval: IntervalKind = "calibrated",
    seed: int = 0,
) -> Measure:
    """Estimate the long-run mean of correlated values, with a confidence interval.

    Parameters
    ----------
    values : array_like
        One run, a 2-D array with a run in each row, or a list of runs, which may differ in length.
    time : array_like, optional
        When each value was taken, in the shape of `values` or of one run. A value then holds until the next time,
        and the last only ends its run. Without it, each value counts once. A pandas index is never used.
    confidence : float, default 0.95
        The level of the intervals.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default "auto"
        "auto" uses the cycles of a value that recurs if they pass its checks, and else approximate cycles.
    warmup : float, optional
        How many steps to cut from the start of each run, or with `time`, the time before which to cut. By default it
        is found from the values, and 0 cuts nothing.
    interval : {"calibrated", "normal", "jackknife", "bootstrap"}, default "calibrated"
        The kind of interval.
    seed : int, default 0
        The seed for resampling, so that the same input gives the same answer.

    Returns
    -------
    Measure
        With `estimate`, `ci`, `std_error`, `tavc`, `ess`, `rhat`, `warmup` and `warnings`. If there is no interval,
        `ci` is None and `reason` says why.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> values = np.random.default_rng(1).normal(5, 1, 10_000)
    >>> low, high = stats.mean(values).ci
    >>> print(f"{low:.2f} to {high:.2f}")
    4.97 to 5.01
    """
    runs = Runs.of(values, "values")
    measure = measure_of_runs(
        runs, time, confidence=confidence, method=method, warmup=warmup, interval=interval, seed=seed
    )
    warn_caller(measure)
    return measure


def quantile(
    values: ArrayLike,
    p: float,
    *,
    time: ArrayLike | None = None,
    confidence: float = 0.95,
    method: Method = "auto",
    warmup: float | None = None,
    interval: IntervalKind = "calibrated",
    seed: int = 0,
) -> Measure:
    """Estimate a quantile of the long-run distribution of correlated values, with a confidence interval.

    Parameters
    ----------
    values : array_like
        One run, a 2-D array with a run in each row, or a list of runs, which may differ in length.
    p : float
        The probability, between 0 and 1, such as 0.5 for the median.
    time : array_like, optional
        When each value was taken, in the shape of `values` or of one run. A value then holds until the next time,
        and the last only ends its run. Without it, each value counts once. A pandas index is never used.
    confidence : float, default 0.95
        The level of the intervals.
    method : {"auto", "regenerative", "approximate", "batch-means", "replications"}, default "auto"
        "auto" uses the cycles of a value that recurs if they pass its checks, and else approximate cycles.
    warmup : float, optional
        How many steps to cut from the start of each run, or with `time`, the time before which to cut. By default it
        is found from the values, and 0 cuts nothing.
    interval : {"calibrated", "normal", "jackknife", "bootstrap"}, default "calibrated"
        The kind of interval.
    seed : int, default 0
        The seed for resampling, so that the same input gives the same answer.

    Returns
    -------
    Measure
        With `estimate`, `ci` and `warnings`. A side of `ci` that the values cannot bound is infinite.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> waits = np.random.default_rng(1).exponential(1, 10_000)
    >>> round(stats.quantile(waits, 0.9).estimate, 1)
    2.3
    """
    if p is None or np.ndim(p):
        raise UsageError("p is one probability between 0 and 1, such as 0.95. Make a call for each quantile.")
    runs = Runs.of(values, "values")
    of_mean = measure_of_runs(
        runs, time, quantile=p, confidence=confidence, method=method, warmup=warmup, interval=interval, seed=seed
    )
    _, *quantiles = of_mean.with_its_quantiles()
    if not quantiles:
        raise _lacking("quantile", of_mean)
    measure = replace(quantiles[0], warnings=of_mean.warnings)
    warn_caller(measure)
    return measure


def regenerative(
    rewards: ArrayLike,
    lengths: ArrayLike,
    *,
    confidence: float = 0.95,
    interval: IntervalKind = "calibrated",
    seed: int = 0,
) -> Measure:
    """Estimate a long-run mean from the totals of independent regenerative cycles.

    The estimate is α = ΣYᵢ/Στᵢ, and the time-average variance constant (TAVC) is Σ(Yᵢ − ατᵢ)²/Στᵢ.

    Parameters
    ----------
    rewards : array_like
        The total reward Yᵢ of each cycle, in the order of the cycles.
    lengths : array_like
        The length τᵢ of each cycle.
    confidence : float, default 0.95
        The level of the intervals.
    interval : {"calibrated", "normal", "jackknife", "bootstrap"}, default "calibrated"
        The kind of interval.
    seed : int, default 0
        The seed for resampling, so that the same input gives the same answer.

    Returns
    -------
    Measure
        With `estimate`, `ci`, `std_error`, `tavc`, `tavc_ci` and `warnings`. Its `estimators` hold the corrections
        for bias, such as "jackknife" and "tin". Those that need more than totals have only a `reason`.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> lengths = np.random.default_rng(1).exponential(1, 5_000)
    >>> round(stats.regenerative(lengths + 1, lengths).estimate, 1)
    2.0
    """
    table = trace_of_cycles(rewards, lengths)
    measure = measure_of(table, {"confidence": confidence, "interval": interval, "seed": seed})
    measure = replace(measure, estimators={**measure.estimators, **_BEYOND_TOTALS})
    warn_caller(measure)
    return measure


def ess(values: ArrayLike, *, time: ArrayLike | None = None) -> float:
    """Estimate the effective sample size: how many independent values would give as precise a mean.

    Parameters
    ----------
    values : array_like
        One run, a 2-D array with a run in each row, or a list of runs, which may differ in length.
    time : array_like, optional
        When each value was taken, in the shape of `values` or of one run. A value then holds until the next time,
        and the last only ends its run. Without it, each value counts once. A pandas index is never used.

    Returns
    -------
    float
        The variance of the values after any warm-up, over the squared standard error of `mean`.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> each_ten_times = np.random.default_rng(1).normal(size=2_000).repeat(10)
    >>> 1_500 < stats.ess(each_ten_times) < 2_500
    True
    """
    measure = measure_of_runs(Runs.of(values, "values"), time)
    if measure.ess is None:
        raise _lacking("effective sample size", measure)
    warn_caller(measure)
    return float(measure.ess)


def rhat(values: ArrayLike, *, time: ArrayLike | None = None) -> float:
    """Compute the rank-normalised split R̂, which is near 1 if several runs sample one distribution.

    It is computed from the means of short blocks after any warm-up, so it can differ from an R̂ of single draws.

    Parameters
    ----------
    values : array_like
        At least two runs: a 2-D array with a run in each row, or a list of runs.
    time : array_like, optional
        When each value was taken, in the shape of `values` or of one run. A value then holds until the next time,
        and the last only ends its run. Without it, each value counts once. A pandas index is never used.

    Returns
    -------
    float
        R̂, as `mean` gives it.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> chains = np.random.default_rng(1).normal(size=(4, 2_000))
    >>> round(stats.rhat(chains), 1)
    1.0
    """
    runs = Runs.of(values, "values")
    if len(runs.lengths) < 2:
        raise NotEnoughDataError(
            "R̂ compares runs, and values holds only one. Give several, or to compare the halves of this one, give "
            "numpy.array_split(values, 2)."
        )
    measure = measure_of_runs(runs, time)
    if measure.rhat is None:
        raise _lacking("R̂", measure)
    warn_caller(measure)
    return float(measure.rhat)


def warmup(values: ArrayLike, *, time: ArrayLike | None = None) -> float:
    """Find how much to cut from the start of each run, so that the rest is in a steady state.

    This is what `mean` cuts unless it uses regenerative cycles, which need no warm-up.

    Parameters
    ----------
    values : array_like
        One run, a 2-D array with a run in each row, or a list of runs, which may differ in length.
    time : array_like, optional
        When each value was taken, in the shape of `values` or of one run. A value then holds until the next time,
        and the last only ends its run. Without it, each value counts once. A pandas index is never used.

    Returns
    -------
    float
        The warm-up in the units of `time`. Without `time` it is an int that counts steps, and so can index a run.

    Warns
    -----
    RegenWarning
        For each reason to doubt the answer.

    Examples
    --------
    >>> import numpy as np
    >>> from regencli import stats
    >>> values = np.random.default_rng(1).normal(size=10_000) + 20 * np.exp(-np.arange(10_000) / 100)
    >>> 300 < stats.warmup(values) < 1_500
    True
    """
    measure = measure_of_runs(Runs.of(values, "values"), time, method="approximate")
    warn_caller(measure)
    cut = float(measure.warmup or 0)
    return round(cut) if time is None else cut


def _lacking(statistic: str, measure: Measure) -> NotEnoughDataError:
    return NotEnoughDataError(f"values gives no {statistic}: {measure.reason or 'its runs are too short'}. Run longer.")
