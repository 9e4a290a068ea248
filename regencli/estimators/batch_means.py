"""Batch means with MSER warm-up deletion, for traces that never regenerate and as a cross-check."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array

MSER_ROWS = 5  # the 5 of MSER-5
BATCHES = 20  # past 20 to 30, more batches narrow the interval little and only risk being correlated


def mser_truncation(y: Array, tau: Array) -> int:
    """The d, up to halfway, that minimises the squared standard error Σ(Y − α_d·τ)²/(Στ)² of the rows from d on.

    With equal τ this is the marginal standard error rule.
    """
    late = slice(len(y) // 2, None)
    y = y - y[late].sum() / (tau[late].sum() or 1.0) * tau
    sum_y, sum_t, yy, yt, tt = (
        np.cumsum(terms[::-1])[::-1][: len(y) // 2 + 1] for terms in (y, tau, y * y, y * tau, tau * tau)
    )
    sum_t = np.maximum(sum_t, 1e-150)
    mean = sum_y / sum_t
    return int(np.argmin(np.maximum(yy - mean * (2 * yt - mean * tt), 0) / sum_t**2))


def batch_numbers(lengths: Array, batches: int) -> Array:
    """For rows of these lengths, which of up to `batches` stretches of about equal length each falls in."""
    middles = np.cumsum(lengths) - lengths / 2
    return np.unique(np.minimum(middles * batches // (lengths.sum() or 1.0), batches - 1), return_inverse=True)[1]


def lag_one_correlation(z: Array) -> float:
    return float(z[1:] @ z[:-1] / (z @ z or 1.0))
