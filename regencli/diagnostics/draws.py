"""Tests of what `--control` assumes: that the draws have their stated mean throughout, and are fresh.

`control-mean` is a t test of the stated mean. `control-varies` tests the draws' averages in 8, 16, … 256 parts against
χ², and several runs are also cut by the time since their start. `control-order` tests whether a surprise could have
been foreseen. It compares each surprise with the predictors on the previous row, with their changes over the 4 and 16
rows before that, and with the previous surprises.
"""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.distributions import normal_multiplier, student_multiplier
from regencli.records import frozen
from regencli.sums.controls import DrawSums

#: Surprises that are under this share of the mean are rounding.
_ROUNDING = 1e-12


@frozen
class DrawDiagnostics:
    """What the draws of one control show."""

    count: int
    stated_mean: float
    observed_mean: float
    std_error: float
    #: The largest |Σd·h|/√Σ(d·h)². If the draws are fresh, each of those ratios is about standard normal.
    dependence: float
    kurtosis: float
    #: How far the observed mean may lie from the stated one by chance. A smaller error cannot be seen.
    margin: float
    #: Whether the draws' average differs between parts of the trace by more than chance allows.
    varies: bool

    @property
    def has_long_tails(self) -> bool:
        return self.kurtosis > thresholds.LONG_TAILED_KURTOSIS

    @property
    def has_wrong_mean(self) -> bool:
        return self.count > 1 and abs(self.observed_mean - self.stated_mean) > self.margin

    @property
    def is_usable(self) -> bool:
        return self.count > 0 and not self.has_wrong_mean and not self.varies

    @property
    def depends_on_earlier_rows(self) -> bool:
        is_long = self.count >= thresholds.AMPLE_DRAWS
        return self.dependence > (
            thresholds.CONTROL_ORDER_ERRORS_IF_AMPLE if is_long else thresholds.CONTROL_ORDER_ERRORS
        )


def diagnose_draws(sums: DrawSums, control: int, stated_mean: float, blocks: Array, places: Array) -> DrawDiagnostics:
    """`blocks` has two rows: each block's total of surprises, and its number of draws. `places` are within the runs."""
    controls = len(sums.counts)
    count = int(sums.counts[control])
    excess = float(sums.totals[control]) / max(count, 1)
    variance = max(float(sums.squares[control]) - count * excess**2, 0) / max(count - 1, 1)
    ratios = np.abs(sums.products[control]) / np.sqrt(sums.squared_products[control]).clip(min=1e-300)
    std_error = math.sqrt(variance / max(count, 1))
    kurtosis = count * float(sums.fourth_powers[control]) / (float(sums.squares[control]) ** 2 or 1.0)
    false_alarms = min(thresholds.CONTROL_MEAN_FALSE_ALARMS, thresholds.CONTROL_MEAN_FALSE_ALARMS_IN_ALL / controls)
    rounding = _ROUNDING * abs(stated_mean)
    margin = max(student_multiplier(1 - false_alarms, max(count - 1, 1)) * std_error, rounding)

    # Run after run, a mean shows its changes between runs. By place, it shows those that all the runs have in common.
    orders = [blocks] if places[1:].all() else [blocks, blocks[:, np.argsort(places, kind="stable")]]
    most_parts = count / (thresholds.DRAWS_PER_PART_AND_KURTOSIS * max(kurtosis, 1))
    tried = [parts for parts in thresholds.CONTROL_VARIES_PARTS if parts <= most_parts and std_error > rounding]
    scores = [variation_score(order[0], order[1], variance, parts) for order in orders for parts in tried]
    chance = thresholds.CONTROL_VARIES_FALSE_ALARMS / (controls * max(len(scores), 1))
    varies = max(scores, default=0) > normal_multiplier(1 - 2 * chance)
    dependence = float(ratios.max(initial=0))
    return DrawDiagnostics(count, stated_mean, stated_mean + excess, std_error, dependence, kurtosis, margin, varies)


def variation_score(totals: Array, counts: Array, variance: float, parts: int) -> float:
    """Join neighbouring blocks into about equal `parts`, and return a standard normal score of how their means differ.

    If a part has n draws with the total S, and all draws have the mean d̄ and the `variance` s², then
    X = Σ(S − n·d̄)²/(n·s²) is about χ² with ν degrees of freedom, one fewer than the parts. By Wilson and Hilferty's
    approximation, ∛(X/ν) is normal with the variance v = 2/(9ν) and the mean 1 − v.
    """
    part_of_block = ((np.cumsum(counts) - counts) * parts // counts.sum()).astype(int)
    draws = np.bincount(part_of_block, counts)
    excesses = np.bincount(part_of_block, totals - counts * totals.sum() / counts.sum())[draws > 0]
    freedom = max(len(excesses) - 1, 1)
    statistic, spread = float(excesses**2 @ (1 / draws[draws > 0])) / variance, 2 / (9 * freedom)
    return (math.cbrt(statistic / freedom) - 1 + spread) / math.sqrt(spread)
