"""The bootstrap of a ratio estimator: resamples of independent units, and the t statistic of each.

A unit is a cycle, a group of cycles, a batch or a run. Unit i has the residual Zᵢ and the length τᵢ.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.draws import seed_of, uniforms
from regencli.results import Interval

#: This many resamples put the noise of a 95% limit near 3% of its distance from the estimate.
RESAMPLES = 1999
#: More units than this are dealt to this many groups, which are resampled in their place. A unit that dominates the
#: sample still dominates its group, so the skewness is kept.
RESAMPLED_GROUPS = 256
#: Resamples are drawn and summed in lots of this many, so that the work stays in the processor's cache.
_RESAMPLES_AT_ONCE = 100


def bootstrap_t(z: Array, tau: Array, confidence: float, seed: int) -> Interval:
    """Return the bootstrap-t limits of a ratio, in standard errors from the estimate.

    The residuals `z` must sum to 0, and the units are assumed independent and alike. In a resample, marked *, the
    ratio moves by δ* = ΣZ*/Στ*, and its t statistic is t* = ΣZ*/√Σ(Z* − δ*τ*)². The lower limit is minus the upper
    quantile of t*, and the upper limit is minus the lower quantile.
    """
    z, tau = in_groups(z, tau)
    # With ΣZ² = 1 and Στ = 1, the sample's standard error is 1, and single precision cannot overflow.
    z = z / (np.linalg.norm(z) or 1.0)
    tau = tau / tau.sum()
    sum_z, sum_tau, sum_z_z, sum_z_tau, sum_tau_tau = resampled_sums([z, tau, z * z, z * tau, tau * tau], seed)
    sum_tau = np.maximum(sum_tau, 1e-12)  # A resample may hold only units of no length.
    shift = sum_z / sum_tau
    sum_of_squares = sum_z_z - shift * (2 * sum_z_tau - shift * sum_tau_tau)
    sum_of_squares = np.maximum(sum_of_squares, (thresholds.LEAST_RESAMPLED_ERROR * sum_tau) ** 2)
    t = np.sort(sum_z / np.sqrt(sum_of_squares))
    # The small addend keeps a rank that should be whole from being rounded down.
    rank = max(math.floor((RESAMPLES + 1) * (1 - confidence) / 2 + 1e-9), 1)
    return min(-float(t[-rank]), 0.0), max(-float(t[rank - 1]), 0.0)


def leaving_one_out(batches: Array) -> Array:
    """Return the sums that a jackknife needs: that of all the rows, followed by that without each row in turn."""
    total = batches.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - batches])


def in_groups(z: Array, tau: Array) -> tuple[Array, Array]:
    """Deal the units in turn to at most `RESAMPLED_GROUPS` groups, and return each group's sums of Z and τ."""
    units = len(z)
    if units <= RESAMPLED_GROUPS:
        return z, tau
    units_per_group = math.ceil(units / RESAMPLED_GROUPS)
    padded = np.zeros((2, units_per_group * RESAMPLED_GROUPS))
    padded[0, :units] = z
    padded[1, :units] = tau
    group_z, group_tau = padded.reshape(2, units_per_group, RESAMPLED_GROUPS).sum(axis=1)
    return group_z, group_tau


def resampled_sums(terms: list[Array], seed: int) -> Array:
    """Return the sum of each term in each resample, with shape (terms, resamples). A term has one value per unit.

    Single precision is twice as quick as double, and its error is far below that of resampling.
    """
    sums = _resample_counts(len(terms[0]), seed) @ np.column_stack(terms).astype(np.float32)
    return sums.reshape(-1, len(terms))[:RESAMPLES].T.astype(float, order="C")


@lru_cache(maxsize=16)
def _resample_counts(units: int, seed: int) -> Array:
    """Return how often each unit is drawn in each resample, with shape (lots, resamples in a lot, units).

    The last lot is filled up with spare resamples.
    """
    counts = np.empty((math.ceil(RESAMPLES / _RESAMPLES_AT_ONCE), _RESAMPLES_AT_ONCE, units), np.float32)
    resamples = np.arange(_RESAMPLES_AT_ONCE)[:, None]
    for number, lot in enumerate(counts):
        counters = number * _RESAMPLES_AT_ONCE + resamples + np.arange(units) * RESAMPLES
        drawn = (uniforms(counters, seed_of(seed, units)) * units).astype(np.intp)
        # Each resample gets its own range of bins, so that one call counts them all.
        lot[:] = np.bincount((drawn + resamples * units).ravel(), minlength=lot.size).reshape(lot.shape)
    return counts
