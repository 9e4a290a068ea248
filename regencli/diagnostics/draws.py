"""Tests of what `--control` assumes: that the draws have their stated mean, and do not depend on earlier rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regencli import thresholds
from regencli.estimators.distributions import student_multiplier
from regencli.sums.controls import DrawSums

#: Surprises that are under this share of the mean are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class DrawDiagnostics:
    """What the draws of one control show."""

    count: int
    stated_mean: float
    observed_mean: float
    std_error: float
    #: The largest |Σd·h|/√Σ(d·h)². If the draws are fresh, each of those ratios is about standard normal.
    dependence: float
    kurtosis: float

    @property
    def has_long_tails(self) -> bool:
        return self.kurtosis > thresholds.LONG_TAILED_KURTOSIS

    @property
    def has_wrong_mean(self) -> bool:
        if self.count < 2:
            return False
        allowed = student_multiplier(1 - thresholds.CONTROL_MEAN_FALSE_ALARMS, self.count - 1) * self.std_error
        return abs(self.observed_mean - self.stated_mean) > max(allowed, _ROUNDING * abs(self.stated_mean))

    @property
    def depends_on_earlier_rows(self) -> bool:
        is_long = self.count >= thresholds.AMPLE_DRAWS
        return self.dependence > (
            thresholds.CONTROL_ORDER_ERRORS_IF_AMPLE if is_long else thresholds.CONTROL_ORDER_ERRORS
        )


def diagnose_draws(sums: DrawSums, control: int, stated_mean: float) -> DrawDiagnostics:
    count = int(sums.counts[control])
    excess = float(sums.totals[control]) / max(count, 1)
    variance = max(float(sums.squares[control]) - count * excess**2, 0) / max(count - 1, 1)
    ratios = np.abs(sums.products[control]) / np.sqrt(sums.squared_products[control]).clip(min=1e-300)
    std_error = math.sqrt(variance / max(count, 1))
    kurtosis = count * float(sums.fourth_powers[control]) / (float(sums.squares[control]) ** 2 or 1.0)
    return DrawDiagnostics(count, stated_mean, stated_mean + excess, std_error, float(ratios.max(initial=0)), kurtosis)
