"""Rewards per row, centred on a provisional mean so that 10⁹ plus noise keeps its variance."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.layout import Reward
from regencli.traces.window import Window

_CENTRE_ROWS = 2000  # any value within a few standard deviations of the mean serves


@dataclass(frozen=True)
class Rewards:
    """With `per`, a lump count takes the place of time as the denominator."""

    items: tuple[Reward, ...]
    centres: tuple[float, ...]
    per: Expression | None = None

    def weights(self, window: Window) -> Array:
        """What each row adds to the denominator."""
        if self.per is None:
            return window.dt
        counts = window.amounts(self.per, lump=True)
        if counts.min() < 0:
            problem = f"--per is {counts.min():g} here, and a count cannot be negative. Check its expression."
            raise window.fault(int(counts.argmin()), problem)
        return counts

    def earned(self, window: Window, at: int) -> Array:
        """What each row earns of reward `at`, less its centre times the row's weight."""
        reward, centre = self.items[at], self.centres[at]
        values = window.amounts(reward.expression, lump=reward.impulse)
        if not reward.impulse and self.per is None:
            if not centre:
                return values * window.dt
            earned = values - centre
            return np.multiply(earned, window.dt, out=earned) if window.timed else earned
        total = values if reward.impulse else values * window.dt
        return total - centre * self.weights(window) if centre else total

    def totals(self, window: Window, cuts: Array) -> Array:
        """Y for each reward and segment."""
        totals = [segment_sums(self.earned(window, at), cuts) for at in range(len(self.items))]
        return np.array(totals).reshape(len(self.items), len(cuts))

    def totals_and_moments(self, window: Window, cuts: Array, *, each: bool = True) -> tuple[Array, Array]:
        """Y, and M = ∫ s·V ds with s the time since the segment began.

        Unless `each` M is needed, the inner segments, which are all complete cycles, have their sum put on the first of
        them. That takes a dot product, which is many times quicker than a sum per segment.
        """
        elapsed, dt = window.elapsed(), window.dt
        begins = elapsed[cuts]
        totals, moments = np.empty((len(self.items), len(cuts))), np.zeros((len(self.items), len(cuts)))
        for at, reward in enumerate(self.items):
            earned = spread = self.earned(window, at)
            totals[at] = segment_sums(earned, cuts)
            if reward.impulse:  # paid at an end of the row's holding time, not spread over it
                lumps = window.amounts(reward.expression, lump=True)
                spread = earned + lumps if window.pays_late else earned - lumps
            if each or len(window.runs) > 1:
                moments[at] = segment_sums(earned * elapsed + 0.5 * spread * dt, cuts) - begins * totals[at]
                continue
            for first, last in pairwise(sorted({0, 1, len(cuts) - 1, len(cuts)})):
                rows = slice(cuts[first], cuts[last] if last < len(cuts) else None)
                moment = earned[rows] @ elapsed[rows] + 0.5 * (spread[rows] @ dt[rows])
                moments[at, first] = moment - begins[first:last] @ totals[at, first:last]
        return totals, moments


def provisional_centres(items: tuple[Reward, ...], per: Expression | None, pilot: list[Window]) -> tuple[float, ...]:
    """A rate's median, which is exact for a constant; else the ratio of totals. Both pass over a wild first half."""
    uncentred = Rewards(items, (0.0,) * len(items), per)

    def later_half(parts: list[Array]) -> Array:
        rows = np.concatenate(parts)
        return rows[len(rows) // 2 :]

    centres = []
    for at, reward in enumerate(items):
        if not reward.impulse and per is None:
            values = later_half([window.amounts(reward.expression) for window in pilot])
            values = np.sort(values[:: max(len(values) // _CENTRE_ROWS, 1)])
            centres.append(float(values[len(values) // 2]))
        else:
            weight = later_half([uncentred.weights(window) for window in pilot]).sum()
            total = later_half([uncentred.earned(window, at) for window in pilot]).sum()
            centres.append(float(total / weight) if weight > 0 else 0.0)
    return tuple(centres)


class RewardTotals(Statistic):
    """Each cycle's Y, and nothing else."""

    def __init__(self, rewards: Rewards) -> None:
        self.rewards = rewards

    def segments(self, window: Window, cuts: Array) -> Sums:
        return {"y": self.rewards.totals(window, cuts)}


class ProductSums(RewardTotals):
    """Each cycle's Y, and products of pairs of its length (variable 0) and rewards (variables 1, 2, …)."""

    def __init__(self, rewards: Rewards, products: list[tuple[int, int]]) -> None:
        super().__init__(rewards)
        self.products = products

    def terms(self, cycles: Sums) -> Sums:
        variables = [cycles["length"], *cycles["y"]]
        return super().terms(cycles) | {f"{a}*{b}": variables[a] * variables[b] for a, b in self.products}
