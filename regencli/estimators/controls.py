"""Control variates: a mean is corrected by its regression on terms whose own mean is known to be zero.

The rows are blocks of time, or whole runs. Row i has the length ℓᵢ, the total yᵢ, the denominator τᵢ and the terms cᵢ.
With the plain estimate α = Σy/Στ, both z = y − ατ and τ are regressed on ℓ and c, by least squares over *units* of
neighbouring rows. Their coefficients of ℓ, a and b, are what they would average if the terms had averaged exactly zero,
so the controlled estimate is α + a/b. It is jackknifed over *groups* of neighbouring units, with the regression fitted
again each time, which allows for the coefficients having been learned from the same rows. The groups are assumed to be
nearly independent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import even_starts
from regencli.estimators.intervals import Residuals
from regencli.estimators.resampling import leaving_one_out
from regencli.records import frozen

#: This is added to the diagonal of the standardised normal equations, so that collinear terms can be solved for.
_RIDGE = 1e-10
#: A standard error under this share of the plain one is what that addition and rounding leave of an exact fit.
_EXACT_FIT = 1e-6


@frozen
class Candidate:
    """A set of terms that may be used."""

    terms: Array
    #: With n units, its estimated variance counts as 1 + handicap/n times as large. Those estimates are noisy when n
    #: is small, and the choice then goes to the terms that usually do best.
    handicap: float = 0.0


@frozen
class ControlledFit:
    """The regression that was chosen for one measure."""

    #: The indices of the terms in use, and how far the estimate falls for each unit of a term's total.
    terms: Array
    slopes: Array
    #: What is added to the plain estimate.
    shift: float
    #: The groups' jackknife pseudo-values, less their mean. They are None if the terms explain the measure exactly.
    residuals: Residuals | None
    #: Each row's share in the controlled estimate's error.
    influence: Array


def fit_controls(
    y: Array, tau: Array, length: Array, terms: Array, unit_starts: Array, candidates: Sequence[Candidate]
) -> ControlledFit | None:
    """Fit the best of the `candidates`. None means that none helps."""
    z = y - y.sum() / tau.sum() * tau
    z_scale = float(np.abs(z).max())
    if not z_scale:
        return None
    targets = np.add.reduceat([z / z_scale, tau], unit_starts, axis=1).T
    regressors = np.add.reduceat(np.vstack([length, terms]), unit_starts, axis=1).T
    sizes = np.linalg.norm(regressors, axis=0)
    regressors = regressors / np.where(sizes > 0, sizes, 1)
    chosen = _best_candidate(regressors, targets[:, 0], candidates)
    if chosen is None:
        return None

    columns = np.append(0, chosen + 1)
    starts = even_starts(len(unit_starts), thresholds.CONTROL_GROUPS)
    coefficients = _fits_without_each_group(regressors[:, columns], targets, starts)
    denominators = coefficients[:, 0, 1]
    if denominators.min() <= 0:
        return None
    shifts = z_scale * coefficients[:, 0, 0] / denominators
    groups = len(starts)
    pseudo_values = groups * shifts[0] - (groups - 1) * shifts[1:]
    shift = float(pseudo_values.mean())

    # The residuals of the controlled estimate, row by row.
    slopes = (z_scale * coefficients[0, :, 0] - shifts[0] * coefficients[0, :, 1])[1:] / sizes[columns[1:]] / tau.sum()
    influence = (z - shifts[0] * tau) / tau.sum() - slopes @ terms[chosen]
    influence -= influence.sum() * length / length.sum()
    residuals = Residuals.of_whole_units(pseudo_values - shift, np.ones(groups), groups)
    if residuals.std_error <= _EXACT_FIT * np.linalg.norm(z) / tau.sum():
        return ControlledFit(chosen, slopes, shift, None, np.zeros(len(z)))
    # Residuals of a fit are too small, so they are enlarged to give the jackknife's standard error.
    influence *= residuals.std_error / (errors_over_groups(influence, unit_starts).std_error or math.inf)
    return ControlledFit(chosen, slopes, shift, residuals, influence)


def errors_over_groups(influence: Array, unit_starts: Array) -> Residuals:
    """Return the residuals of any estimate with this influence per row, over the jackknife's groups."""
    z = np.add.reduceat(influence, unit_starts[even_starts(len(unit_starts), thresholds.CONTROL_GROUPS)])
    return Residuals.of_whole_units(z, np.full(len(z), 1 / len(z)), 1.0)


def _best_candidate(regressors: Array, z: Array, candidates: Sequence[Candidate]) -> Array | None:
    """Return the terms whose estimated variance is least after its handicap, unless they gain too little."""
    units = len(z)
    best, least, variance_of_best = None, math.inf, math.inf
    for candidate in candidates:
        terms = candidate.terms[regressors[:, candidate.terms + 1].any(axis=0)]
        if 0 < len(terms) * thresholds.CONTROL_UNITS_PER_TERM <= units:
            variance = _variance_of_intercept(regressors[:, np.append(0, terms + 1)], z)
            handicapped = variance * (1 + candidate.handicap / units)
            if handicapped < least:
                best, least, variance_of_best = terms, handicapped, variance
    plain_variance = _variance_of_intercept(regressors[:, :1], z)
    return best if variance_of_best * thresholds.CONTROL_LEAST_GAIN < plain_variance else None


def _variance_of_intercept(regressors: Array, z: Array) -> float:
    """Estimate the variance of the first of p coefficients that are fitted to n units, for choosing among fits.

    It is s²·Σaᵢ², where aᵢ is a unit's weight in the coefficient. s² is the variance of the residuals plus twice their
    covariance with their neighbours. The factor 1 + p/n allows for residuals that are larger where the terms are.
    """
    units, count = regressors.shape
    weights = np.linalg.solve(regressors.T @ regressors + _RIDGE * np.eye(count), regressors.T)
    residuals = z - regressors @ (weights @ z)
    squares = float(residuals @ residuals)
    with_neighbours = max(squares + 2 * float(residuals[1:] @ residuals[:-1]), squares / 2)
    return with_neighbours / (units - count) * float(weights[0] @ weights[0]) * (1 + count / units)


def _fits_without_each_group(regressors: Array, targets: Array, starts: Array) -> Array:
    """Return least-squares coefficients of the shape (1 + groups, regressors, targets). The first uses all groups."""
    both = np.hstack([regressors, targets])
    of_groups = np.add.reduceat(regressors[:, :, None] * both[:, None, :], starts)
    products = leaving_one_out(of_groups)
    count = regressors.shape[1]
    ridge = _RIDGE * np.diag(np.arange(count) > 0)
    return np.linalg.solve(products[:, :, :count] + ridge, products[:, :, count:])
