"""The parts of the method of batch means: MSER's rule for the warm-up, and batches of equal length."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array

#: The rows are first summed in groups of this many, which is the 5 of MSER-5.
MSER_ROWS = 5
#: Past 20 to 30, more batches narrow the interval little, and only risk being correlated.
BATCHES = 20


def level_of(y: Array, tau: Array) -> float:
    """The mean ΣY/Στ of units with these totals and weights. If they have no weight, it is ΣY."""
    return float(y.sum() / (tau.sum() or 1.0))


def mser_truncation(y: Array, tau: Array) -> int:
    """How many units to cut from the start, by the marginal standard error rule (MSER).

    Unit i has the total y[i] and the weight tau[i]. The rule takes the d, up to halfway, that minimises
    Σ(Y − α·τ)²/(Στ)² over the units from d on, where α is their mean ΣY/Στ. That would be the squared standard error
    of α if the units were independent.
    """
    half = len(y) // 2
    # Centring on the later half keeps the sums of squares below from cancelling.
    y = y - level_of(y[half:], tau[half:]) * tau

    def from_each_cut_on(terms: Array) -> Array:
        return np.cumsum(terms[::-1])[::-1][: half + 1]

    weight = np.maximum(from_each_cut_on(tau), 1e-150)  # Its square must not vanish.
    mean = from_each_cut_on(y) / weight
    squares = from_each_cut_on(y * y) - mean * (2 * from_each_cut_on(y * tau) - mean * from_each_cut_on(tau * tau))
    return int(np.argmin(np.maximum(squares, 0) / weight**2))


def batch_numbers(lengths: Array, batches: int) -> Array:
    """Deal consecutive units of these lengths to at most `batches` batches of about equal length, numbered from 0."""
    middles = np.cumsum(lengths) - lengths / 2
    batch_of_group = np.minimum(middles * batches // (lengths.sum() or 1.0), batches - 1)
    return np.unique(batch_of_group, return_inverse=True)[1]


def lag_one_correlation(z: Array) -> float:
    """The correlation of neighbouring values, for values that are centred on 0."""
    return float(z[1:] @ z[:-1] / (z @ z or 1.0))
