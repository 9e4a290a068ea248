"""The steady-state mean from sums over cycles: the ratio estimator, its variance constant, and its bias corrections.

Cycle i has the length τᵢ and the total reward Yᵢ, and T = Στᵢ. The ratio estimator is α = ΣYᵢ/T, and the residuals are
Zᵢ = Yᵢ − ατᵢ. TAVC stands for the time-average variance constant σ², for which the standard error of α is √(σ²/T).

Cycles are assumed independent and alike, with finite fourth moments, unless they are said to be one-dependent. They
come as a table with a row for each cycle, or in a long trace for each group of neighbouring cycles.

In the pooled correction, a run of under a quarter of the usual length counts as only a fraction of a run, as far as it
could have lost such a cycle. With 8 runs or more, the TAVC is corrected in the same way.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, places_within, totals_before
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import BiasCorrection, Residuals, corrected, interval, log_interval
from regencli.estimators.options import IntervalOptions
from regencli.records import frozen
from regencli.results import Interval

#: Expanding Σ(Y − δτ)² loses digits if the centre is far off. A sum that has cancelled to this share of its terms has
#: fewer than about six digits left, and is not used.
CANCELLATION = 1e-10
#: Residuals below this share of the centred rewards are rounding error.
ROUNDING_OF_CENTRED = 1e-10
#: So are residuals below this share of the full rewards, which is two units in the last place of a float.
ROUNDING_OF_FULL = 4e-16
#: Cycles whose lengths have a relative variance below about this are all of one length, but for rounding.
_EQUAL_LENGTHS = 1e-9


@frozen
class Products:
    """For each row of the table, sums of products over its cycles.

    The mark ′ stands for the cycle itself in sums of squares, and for the cycle before it in lagged sums.
    """

    #: The sum of Y·Y′.
    yy: Array
    #: The sum of Y·τ′ + τ·Y′.
    yt: Array
    #: The sum of τ·τ′.
    tt: Array

    def centred(self, shift: float) -> tuple[Array, Array]:
        """Return the sums of Z·Z′ and of Z·τ′ + τ·Z′, for Z = Y − shift·τ."""
        return self.yy - shift * (self.yt - shift * self.tt), self.yt - 2 * shift * self.tt


@frozen
class RatioFit:
    """The ratio estimator of one reward's steady-state mean, with its residuals and its TAVC."""

    #: A provisional mean. It is taken off the reward before squaring, so that large values keep their digits.
    centre: float
    #: Each row's total reward, less centre·τ.
    y: Array
    #: Each row's length.
    tau: Array
    #: The sums of squares over each row's cycles. They are None when each row is a single cycle.
    squares: Products | None = None
    #: The sums of products of neighbouring cycles. They are given only for one-dependent cycles.
    lagged: Products | None = None
    #: How large ‖Z‖ may be from the rounding of the clock alone.
    clock_noise: float = 0.0

    @cached_property
    def total(self) -> float:
        """The total length T = Στ."""
        return float(self.tau.sum())

    @cached_property
    def shift(self) -> float:
        """How far the ratio lies above the provisional mean."""
        return float(self.y.sum()) / self.total

    @property
    def ratio(self) -> float:
        """The ratio estimator α = ΣY/T."""
        return self.centre + self.shift

    @cached_property
    def z(self) -> Array:
        """Each row's residual Z = Y − ατ."""
        return self.y - self.shift * self.tau

    @cached_property
    def _residual_products(self) -> tuple[Array, Array]:
        """Each row's sums of Z² and of Zτ. One-dependent cycles add 2ZᵢZᵢ₊₁ and Zᵢτᵢ₊₁ + Zᵢ₊₁τᵢ to them."""
        z_z = self.z**2
        z_tau = self.z * self.tau
        if self.squares is not None:
            exact_z_z, twice_z_tau = self.squares.centred(self.shift)
            if exact_z_z.sum() <= CANCELLATION * self.squares.yy.sum():
                return z_z, z_tau  # The sums over single cycles have lost their digits, so rows count as cycles.
            z_z = exact_z_z
            z_tau = twice_z_tau / 2
        if self.lagged is None:
            return z_z, z_tau
        lagged_z_z, lagged_z_tau = self.lagged.centred(self.shift)
        return z_z + 2 * lagged_z_z, z_tau + lagged_z_tau

    @property
    def squared_residuals(self) -> Array:
        """Each row's ΣZ² over its cycles, with the lagged products if cycles are one-dependent."""
        z_z, _ = self._residual_products
        return z_z

    @cached_property
    def is_constant(self) -> bool:
        """Whether every row has the same mean reward, but for rounding."""
        centred_rounding = ROUNDING_OF_CENTRED * np.linalg.norm(self.y)
        full_rounding = ROUNDING_OF_FULL * abs(self.ratio) * np.linalg.norm(self.tau)
        return bool(np.linalg.norm(self.z) <= centred_rounding + full_rounding + self.clock_noise)

    @cached_property
    def tavc(self) -> float:
        """The TAVC σ² = ΣZ²/T. For one-dependent cycles it is (ΣZᵢ² + 2ΣZᵢZᵢ₊₁)/T, which may be negative."""
        if self.is_constant:
            return 0.0
        sum_of_squares = float(self.squared_residuals.sum())
        if self.lagged is not None and abs(sum_of_squares) <= CANCELLATION * float(self.z @ self.z):
            return 0.0  # The lagged products cancel the squares, as they always do with two cycles.
        return sum_of_squares / self.total

    @cached_property
    def tavc_terms(self) -> Array:
        """Each row's share in the TAVC's relative error, A/(σ²T).

        Here A = Z² − σ²τ − λZ, and the term with λ = 2ΣZτ/T carries the error of α into that of the TAVC.
        """
        z_z, z_tau = self._residual_products
        slope = 2 * float(z_tau.sum()) / self.total
        return (z_z - self.tavc * self.tau - slope * self.z) / (self.tavc * self.total)

    @property
    def tavc_error(self) -> float:
        """The standard error of the TAVC, √ΣA²/T.

        For one-dependent cycles the terms A are 2-dependent, so their covariances at lags 1 and 2 are added, provided
        that the variance stays positive.
        """
        terms = self.tavc_terms
        variance = float(terms @ terms)
        if self.lagged is not None:
            with_lags = variance + 2 * float(terms[1:] @ terms[:-1] + terms[2:] @ terms[:-2])
            if with_lags > 0:
                variance = with_lags
        return math.sqrt(variance) * self.tavc

    @property
    def mean_tavc_covariance(self) -> float:
        """The covariance of the estimates of α and σ², which is ΣZA/T² for independent cycles (Glynn's Theorem 2)."""
        return float(self.z @ self.tavc_terms) * self.tavc / self.total

    def tavc_estimate(self, method: IntervalOptions, runs: float) -> tuple[float, Interval]:
        """Return the TAVC, corrected for bias if many `runs` are pooled, and its confidence interval.

        The textbook interval is symmetric on the log scale. The others resample `tavc_terms`, which gives limits as
        multiples of the uncorrected TAVC.
        """
        relative_error = self.tavc_error / self.tavc
        residuals = Residuals(self.tavc_terms * self.total, self.tau, relative_error, order=2)
        correction = _tavc_correction(residuals, runs)
        correction_factor = corrected(1.0, correction)
        tavc = self.tavc * correction_factor
        if method.interval in ("normal", "jackknife") or relative_error <= ROUNDING_OF_CENTRED:
            return tavc, log_interval(tavc, self.tavc_error, normal_multiplier(method.confidence))
        if self.lagged is not None:
            residuals = replace(residuals.in_blocks(), std_error=relative_error)
        low, high = 1.0, 1.0
        if residuals.z.any():
            low, high = interval(1.0, residuals, method, correction).limits
        # A variance is positive. So on the log scale, the lower limit goes at most twice its relative distance down.
        positive_floor = correction_factor * math.exp(2 * (low / correction_factor - 1))
        return tavc, (self.tavc * max(low, positive_floor), self.tavc * high)

    @property
    def bias_per_run(self) -> float:
        """Tin's correction for one run, ΣZτ/T²."""
        if self.is_constant:
            return 0.0
        _, z_tau = self._residual_products
        return float(z_tau.sum()) / self.total**2

    @property
    def std_error(self) -> float:
        """The standard error of α, which is √(σ²/T)."""
        return math.sqrt(max(self.tavc, 0) / self.total)


def _tavc_correction(residuals: Residuals, runs: float) -> BiasCorrection | None:
    """Return the relative bias correction of a TAVC that is pooled from many runs, or None if it does not matter.

    Each run drops a long cycle, with far more than its share of Z². That is put back as in Tin's correction.
    """
    if runs < thresholds.TAVC_POOLED_RUNS:
        return None
    amount = runs * residuals.bias_per_run
    return BiasCorrection(amount, runs) if amount > thresholds.LEAST_TAVC_CORRECTION * residuals.std_error else None


def glynn(fit: RatioFit, moment: float, squared_lengths: float, tail_y: Array, tail_tau: Array, runs: float) -> float:
    """Return Glynn's bias-corrected estimate of the mean from R runs of independent cycles, v − R·b/t.

    Here t is the time from each run's first regeneration to its end, summed over the runs, and v is the mean reward
    over it. b = −Σ(Mᵢ − vτᵢ²/2)/T estimates the constant in the 1/t bias of an average that starts at a regeneration.

    `moment` is ΣMᵢ, where Mᵢ = ∫s·V ds for the centred reward rate V and the time s since cycle i began.
    `squared_lengths` is Στᵢ². `tail_y` and `tail_tau` are the centred rewards and lengths of the unfinished cycles.
    """
    time = fit.total + float(tail_tau.sum())
    average = (float(fit.y.sum()) + float(tail_y.sum())) / time
    correction = runs * (moment - average * squared_lengths / 2) / fit.total / time
    return fit.centre + average + correction


def rows_to_horizon(lengths: Array, rows_per_run: Array, horizons: Array, extra: int) -> tuple[Array, Array]:
    """Select the rows of the Meketon–Heidelberger estimator: in each run, up to the first that ends after the horizon.

    `lengths` has each row's length, run after run. `horizons` count from each run's first regeneration, and `extra`
    more rows are taken after them. The first array returned says which rows are taken. The second says which runs lack
    some of the rows wanted, so that their unfinished cycle counts as far as it goes.
    """
    run_edges = edges_of(rows_per_run)
    elapsed = totals_before(lengths)
    run_starts = elapsed[run_edges[:-1]]
    row_ends = elapsed[1:] - np.repeat(run_starts, rows_per_run)
    ends_by_horizon = row_ends <= np.repeat(horizons, rows_per_run)
    rows_wanted = np.diff(edges_of(ends_by_horizon)[run_edges]) + 1 + extra
    is_taken = places_within(rows_per_run) < np.repeat(rows_wanted, rows_per_run)
    return is_taken, rows_wanted > rows_per_run


def run_weights(lengths: Array, spans: Array) -> Array:
    """Return the share, from 0 to 1, of a long run's bias correction that is due for each run.

    `lengths` are those of the cycles, and `spans` say how long each run lasts after its first regeneration.

    A long run drops a length-biased cycle. One of length t drops a cycle of length τ with a chance proportional to
    w(τ) = min(τ, t) + τ̄·1(τ > t). The share is ΣZw(τ)/ΣZτ, for a reward whose cycles earn τ², as a queue's about do.
    """
    mean_length = lengths.mean()
    lengths = np.sort(lengths / mean_length)
    spans = spans / mean_length
    z = lengths * (lengths - lengths @ lengths / lengths.sum())
    cumulative_z = totals_before(z)
    cumulative_z_tau = totals_before(z * lengths)
    cycles_that_fit = np.searchsorted(lengths, spans, "right")
    long_run_bias = cumulative_z_tau[-1]
    if long_run_bias <= _EQUAL_LENGTHS * len(lengths):
        return (cycles_that_fit > 0).astype(float)
    from_shorter_cycles = cumulative_z_tau[cycles_that_fit]
    from_longer_cycles = (spans + 1) * (cumulative_z[-1] - cumulative_z[cycles_that_fit])
    return ((from_shorter_cycles + from_longer_cycles) / long_run_bias).clip(0, 1)
