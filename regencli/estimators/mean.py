"""The steady-state mean from cycle sums: the ratio, its variance constant, and the bias corrections.

Cycle i has length τᵢ and reward Yᵢ; T = Στᵢ. All rewards here have had `centre`·τ taken off.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.intervals import Residuals

#: Expanding Σ(Y − δτ)² loses digits if the centre is far off. With fewer than about six left, rows count as cycles.
CANCELLATION = 1e-10
#: Residuals this small, against the centred and the full reward, are rounding: the reward does not vary between cycles.
ROUNDING_OF_CENTRED, ROUNDING_OF_FULL = 1e-10, 4e-16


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
        return bool(np.linalg.norm(self.z) <= noise)

    @cached_property
    def tavc(self) -> float:
        """σ² = ΣZ²/T, or (ΣZᵢ² + 2ΣZᵢZᵢ₊₁)/T for one-dependent cycles, which a short run can make negative."""
        squares = float(self._products[0].sum())
        cancels = self.lagged is not None and abs(squares) <= CANCELLATION * float(self.z @ self.z)  # as with 2 cycles
        return 0.0 if self.is_constant or cancels else squares / self.total

    @property
    def tavc_error(self) -> float:
        """√Σ(Z² − σ²τ − λZ)²/T with λ = 2ΣZτ/T, which carries the error of α.

        For one-dependent cycles the terms are 2-dependent, and their covariances at lags 1 and 2 are added.
        """
        zz, zt = self._products
        terms = (zz - self.tavc * self.tau - 2 * float(zt.sum()) / self.total * self.z) / (self.tavc * self.total)
        variance = float(terms @ terms)
        if self.lagged is not None:
            with_lags = variance + 2 * float(terms[1:] @ terms[:-1] + terms[2:] @ terms[:-2])
            variance = with_lags if with_lags > 0 else variance
        return math.sqrt(variance) * self.tavc

    @property
    def bias_per_run(self) -> float:
        """Tin's correction for one run: ΣZτ/T²."""
        return 0.0 if self.is_constant else float(self._products[1].sum()) / self.total**2

    def residuals(self, tail_y: Array, tail_tau: Array) -> Residuals:
        error = math.sqrt(max(self.tavc, 0) / self.total)
        return Residuals(self.z, self.tau, error, tail_y - self.shift * tail_tau, tail_tau)


def glynn(fit: RatioFit, moment: float, squared_lengths: float, tail_y: Array, tail_tau: Array, runs: int) -> float:
    """v − R·b/t, where t is the time from each run's first regeneration to its end, and v the mean reward over it.

    b = −Σ(Mᵢ − vτᵢ²/2)/T estimates the constant in the 1/t bias of an average that starts at a regeneration.
    """
    time = fit.total + float(tail_tau.sum())
    average = (float(fit.y.sum()) + float(tail_y.sum())) / time
    return fit.centre + average + runs * (moment - average * squared_lengths / 2) / fit.total / time


def rows_to_horizon(lengths: Array, rows_per_run: Array, horizons: Array, extra: int) -> Array | None:
    """Which rows Meketon–Heidelberger takes: in each run, those up to the first that ends after the horizon.

    `horizons` count from each run's first regeneration. `extra` more rows follow. None if some run lacks them.
    """
    firsts = np.cumsum(rows_per_run) - rows_per_run
    ends = np.cumsum(lengths)
    ends -= np.repeat(ends[firsts] - lengths[firsts], rows_per_run)
    taken = np.add.reduceat(ends <= np.repeat(horizons, rows_per_run), firsts) + 1 + extra
    if (taken > rows_per_run).any():
        return None
    return np.arange(len(lengths)) < np.repeat(firsts + taken, rows_per_run)
