"""The steady-state mean from cycle sums: the ratio, its variance constant, and the bias corrections.

Cycle i has length τᵢ and reward Yᵢ; T = Στᵢ. All rewards here have had `centre`·τ taken off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, places_within
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import BiasCorrection, Residuals, corrected, interval, log_interval
from regencli.estimators.options import IntervalOptions
from regencli.results import Interval

#: Expanding Σ(Y − δτ)² loses digits if the centre is far off. With fewer than about six left, rows count as cycles.
CANCELLATION = 1e-10
#: Residuals this small, against the centred and the full reward, are rounding: the reward does not vary between cycles.
ROUNDING_OF_CENTRED, ROUNDING_OF_FULL = 1e-10, 4e-16
TAVC_POOLED_RUNS = 8  # fewer runs drop too few cycles for a correction to stand out from the TAVC's noise


@dataclass(frozen=True)
class Products:
    """Per row: the sums of Y·Y′, Y·τ′ + τ·Y′ and τ·τ′, where ′ marks the cycle itself or the one before."""

    yy: Array
    yt: Array
    tt: Array

    def centred(self, shift: float) -> tuple[Array, Array]:
        """The sums of Z·Z′ and of Z·τ′ + τ·Z′, for Z = Y − shift·τ."""
        return self.yy - shift * (self.yt - shift * self.tt), self.yt - 2 * shift * self.tt


@dataclass(frozen=True)
class RatioFit:
    """One reward's table. `squares` is None when each row is one cycle; `lagged` is given for one-dependent cycles."""

    centre: float
    y: Array
    tau: Array
    squares: Products | None = None
    lagged: Products | None = None
    #: How large ‖Z‖ may be from the rounding of the clock alone.
    clock_noise: float = 0.0

    @cached_property
    def total(self) -> float:
        return float(self.tau.sum())

    @cached_property
    def shift(self) -> float:
        return float(self.y.sum()) / self.total

    @property
    def ratio(self) -> float:
        """α = ΣY/T."""
        return self.centre + self.shift

    @cached_property
    def z(self) -> Array:
        """Z = Y − ατ."""
        return self.y - self.shift * self.tau

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """Per row: Z² and Zτ, plus 2ZᵢZᵢ₊₁ and Zᵢτᵢ₊₁ + Zᵢ₊₁τᵢ if cycles are one-dependent."""
        zz, zt = self.z**2, self.z * self.tau
        if self.squares is not None:
            exact_zz, twice_zt = self.squares.centred(self.shift)
            if exact_zz.sum() <= CANCELLATION * self.squares.yy.sum():
                return zz, zt
            zz, zt = exact_zz, twice_zt / 2
        if self.lagged is None:
            return zz, zt
        lagged_zz, lagged_zt = self.lagged.centred(self.shift)
        return zz + 2 * lagged_zz, zt + lagged_zt

    @property
    def squared_residuals(self) -> Array:
        """Per row, ΣZ² over its cycles."""
        return self._products[0]

    @cached_property
    def is_constant(self) -> bool:
        noise = ROUNDING_OF_CENTRED * np.linalg.norm(self.y) + ROUNDING_OF_FULL * abs(self.ratio) * np.linalg.norm(
            self.tau
        )
        return bool(np.linalg.norm(self.z) <= noise + self.clock_noise)

    @cached_property
    def tavc(self) -> float:
        """σ² = ΣZ²/T, or (ΣZᵢ² + 2ΣZᵢZᵢ₊₁)/T for one-dependent cycles, which a short run can make negative."""
        squares = float(self._products[0].sum())
        cancels = self.lagged is not None and abs(squares) <= CANCELLATION * float(self.z @ self.z)  # as with 2 cycles
        return 0.0 if self.is_constant or cancels else squares / self.total

    @cached_property
    def tavc_terms(self) -> Array:
        """Each row's share in the TAVC's relative error: (Z² − σ²τ − λZ)/(σ²T), where λ = 2ΣZτ/T carries that of α."""
        zz, zt = self._products
        return (zz - self.tavc * self.tau - 2 * float(zt.sum()) / self.total * self.z) / (self.tavc * self.total)

    @property
    def tavc_error(self) -> float:
        """For one-dependent cycles the terms are 2-dependent, and their covariances at lags 1 and 2 are added."""
        terms = self.tavc_terms
        variance = float(terms @ terms)
        if self.lagged is not None:
            with_lags = variance + 2 * float(terms[1:] @ terms[:-1] + terms[2:] @ terms[:-2])
            variance = with_lags if with_lags > 0 else variance
        return math.sqrt(variance) * self.tavc

    @property
    def mean_tavc_covariance(self) -> float:
        """Of the two estimates: ΣZ(Z² − σ²τ − λZ)/T², for independent cycles (Glynn's Theorem 2)."""
        return float(self.z @ self.tavc_terms) * self.tavc / self.total

    def tavc_estimate(self, method: IntervalOptions, runs: float) -> tuple[float, Interval]:
        """The TAVC and its interval. The textbook one is symmetric on the log scale; the others resample its terms.

        Each of many runs drops a long cycle, with far more than its share of Z². That is put back as in Tin's
        correction, where it comes to a quarter of the standard error or more.
        """
        error = self.tavc_error / self.tavc
        residuals = Residuals(self.tavc_terms * self.total, self.tau, error, order=2)
        correction = BiasCorrection.of(runs, residuals.bias_per_run) if runs >= TAVC_POOLED_RUNS else None
        correction = correction if correction and correction.amount > error / 4 else None
        tavc = self.tavc * corrected(1.0, correction)
        if method.interval in ("normal", "jackknife") or error <= ROUNDING_OF_CENTRED:
            return tavc, log_interval(tavc, self.tavc_error, normal_multiplier(method.confidence))
        residuals = residuals if self.lagged is None else replace(residuals.in_blocks(), std_error=error)
        low, high = interval(1.0, residuals, method, correction).limits if residuals.z.any() else (1.0, 1.0)
        floor = corrected(1.0, correction) * math.exp(
            2 * (low / corrected(1.0, correction) - 1)
        )  # keeps the limit above 0
        return tavc, (self.tavc * max(low, floor), self.tavc * high)

    @property
    def bias_per_run(self) -> float:
        """Tin's correction for one run: ΣZτ/T²."""
        return 0.0 if self.is_constant else float(self._products[1].sum()) / self.total**2

    def residuals(self, tail_y: Array, tail_tau: Array) -> Residuals:
        error = math.sqrt(max(self.tavc, 0) / self.total)
        return Residuals(self.z, self.tau, error, tail_y - self.shift * tail_tau, tail_tau)


def glynn(fit: RatioFit, moment: float, squared_lengths: float, tail_y: Array, tail_tau: Array, runs: float) -> float:
    """v − R·b/t, where t is the time from each run's first regeneration to its end, and v the mean reward over it.

    b = −Σ(Mᵢ − vτᵢ²/2)/T estimates the constant in the 1/t bias of an average that starts at a regeneration.
    """
    time = fit.total + float(tail_tau.sum())
    average = (float(fit.y.sum()) + float(tail_y.sum())) / time
    return fit.centre + average + runs * (moment - average * squared_lengths / 2) / fit.total / time


def rows_to_horizon(lengths: Array, rows_per_run: Array, horizons: Array, extra: int) -> tuple[Array, Array]:
    """What Meketon–Heidelberger takes: in each run, the rows up to the first that ends after the horizon.

    `horizons` count from each run's first regeneration, and `extra` more rows follow. Returns which rows, and which
    runs lack some, so that their unfinished cycle counts as far as it goes.
    """
    edges, ends = edges_of(rows_per_run), np.concatenate([[0], np.cumsum(lengths)])
    early = ends[1:] - np.repeat(ends[edges[:-1]], rows_per_run) <= np.repeat(horizons, rows_per_run)
    taken = np.diff(edges_of(early)[edges]) + 1 + extra
    return places_within(rows_per_run) < np.repeat(taken, rows_per_run), taken > rows_per_run


def run_weights(lengths: Array, spans: Array) -> Array:
    """The share of the pooled correction that is due for each run, which lasts `spans` after its first regeneration.

    A long run drops a length-biased cycle. One of length t drops a cycle of length τ with a chance proportional to
    min(τ, t) + τ̄·1(τ > t). The share is that of a reward whose cycles earn τ², as a queue's about do.
    """
    lengths = np.sort(lengths / (unit := lengths.mean()))
    z = lengths * (lengths - lengths @ lengths / lengths.sum())
    below, spans = np.searchsorted(lengths, spans / unit, "right"), spans / unit
    totals, moments = (np.concatenate([[0], np.cumsum(each)]) for each in (z, z * lengths))
    if moments[-1] <= 1e-9 * len(lengths):  # cycles of one length
        return (below > 0) + 0.0
    return ((moments[below] + (spans + 1) * (totals[-1] - totals[below])) / moments[-1]).clip(0, 1)
