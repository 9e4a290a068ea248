"""Rewards per row, centred on a provisional mean so that 10⁹ plus noise keeps its variance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.reward import Reward
from regencli.traces.window import Window

_EXTREME = 1e40
_CENTRE_ROWS = 2000  # any value within a few standard deviations of the mean serves


@dataclass(eq=False)
class Rewards:
    """Each is counted in multiples of its scale, less its centre. With `per`, a lump count is every denominator."""

    items: tuple[Reward, ...]
    centres: tuple[float, ...]
    per: Expression | None = None
    scales: tuple[float, ...] = ()

    @cached_property
    def by_time(self) -> bool:
        """Whether every denominator is the length."""
        return self.per is None and all(item.counts_all_time for item in self.items)

    def values(self, window: Window, at: int) -> tuple[Array, Array | None]:
        """Reward `at` on each row, and the rows that count if not all do. The others' values are 0."""
        return window.kept((self, "values", at), lambda: self._values(window, at))

    def _values(self, window: Window, at: int) -> tuple[Array, Array | None]:
        reward, counts = self.items[at], None
        if reward.counts_all_time:
            values = window.amounts(reward.expression, lump=reward.impulse)
        else:
            values, counts = window.readings(reward)
        return values / self.scales[at] if self.scales and self.scales[at] != 1 else values, counts

    def shares(self, window: Window, at: int) -> Array:
        """Each row's weight in the distribution of reward `at`: its holding time, or 1 for an observation."""
        counts = self.values(window, at)[1]
        plain = window.kept("ones", lambda: np.ones(window.size)) if self.items[at].kind == "observation" else window.dt
        return plain if counts is None else plain * counts

    def weights(self, window: Window, at: int) -> Array:
        """What each row adds to the denominator of reward `at`."""
        return self.shares(window, at) if self.per is None else window.kept(self.per, lambda: self._per(window))

    def _per(self, window: Window) -> Array:
        assert self.per is not None
        counts = window.amounts(self.per, lump=True)
        if counts.min() < 0:
            problem = f"--per is {counts.min():g} here, and a count cannot be negative. Check its expression."
            raise window.fault(int(counts.argmin()), problem)
        return counts

    def is_average(self, at: int) -> bool:
        """Whether its mean is that of a distribution of values, rather than a rate of lumps."""
        return not self.items[at].impulse and self.per is None

    def earned(self, window: Window, at: int) -> Array:
        """What each row earns of reward `at`, less its centre times the row's weight."""
        return window.kept((self, "earned", at), lambda: self._earned(window, at))

    def _earned(self, window: Window, at: int) -> Array:
        (values, counts), centre = self.values(window, at), self.centres[at]
        if self.is_average(at):
            centred = self.centred(window, at)
            return centred * self.shares(window, at) if window.timed or counts is not None else centred
        total = values if self.items[at].impulse else values * self.shares(window, at)
        return total - centre * self.weights(window, at) if centre else total

    def centred(self, window: Window, at: int) -> Array:
        values, centre = self.values(window, at)[0], self.centres[at]
        return window.kept((self, "centred", at), lambda: values - centre) if centre else values

    def denominators(self, window: Window, summed: Callable[[Array, int], Array]) -> Array:
        """`summed` of each reward's weights, worked out once for those that share them."""
        weights = [self.weights(window, at) for at in range(len(self.items))]
        sums = {key: summed(weights[at], at) for key, at in {id(each): at for at, each in enumerate(weights)}.items()}
        return np.array([sums[id(each)] for each in weights])

    def denominator_variable(self, at: int) -> int:
        """Its number among a piece's variables: the length, the rewards, then any denominators of their own."""
        return 0 if self.by_time else len(self.items) + 1 + at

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
                lumps = self.values(window, at)[0]
                spread = earned + lumps if window.pays_late(reward.expression) else earned - lumps
            if each or len(window.runs) > 1:
                moments[at] = segment_sums(earned * elapsed + 0.5 * spread * dt, cuts) - begins * totals[at]
                continue
            for first, last in pairwise(sorted({0, 1, len(cuts) - 1, len(cuts)})):
                rows = slice(cuts[first], cuts[last] if last < len(cuts) else None)
                moment = earned[rows] @ elapsed[rows] + 0.5 * (spread[rows] @ dt[rows])
                moments[at, first] = moment - begins[first:last] @ totals[at, first:last]
        return totals, moments


def power_of_two(value: float) -> float:
    """The largest that is not above it."""
    return 2.0 ** (math.frexp(value)[1] - 1)


def provisional_scales(items: tuple[Reward, ...], pilot: list[Window]) -> tuple[float, ...]:
    """1; or for a reward whose fourth power might overflow or vanish, a power of two near its size."""
    raw, scales = Rewards(items, (0.0,) * len(items)), []
    for at in range(len(items)):
        size = max(float(max(values.max(), -values.min())) for values, _ in (raw.values(w, at) for w in pilot))
        scales.append(1.0 if not size or 1 / _EXTREME < size < _EXTREME else power_of_two(size))
    return tuple(scales)


def provisional_centres(
    items: tuple[Reward, ...], per: Expression | None, pilot: list[Window], scales: tuple[float, ...] = ()
) -> tuple[float, ...]:
    """A value's median, which is exact for a constant; else the ratio of totals. Both pass over a wild first half."""
    raw = Rewards(items, (0.0,) * len(items), per, scales)

    def later_half(parts: list[Array]) -> Array:
        rows = np.concatenate(parts)
        return rows[len(rows) // 2 :]

    centres = []
    for at in range(len(items)):
        if raw.is_average(at):
            readings = (raw.values(window, at) for window in pilot)
            values = later_half([values if counts is None else values[counts] for values, counts in readings])
            values = np.sort(values[:: max(len(values) // _CENTRE_ROWS, 1)])
            centres.append(float(values[len(values) // 2]) if len(values) else 0.0)
        else:
            weight = later_half([raw.weights(window, at) for window in pilot]).sum()
            total = later_half([raw.earned(window, at) for window in pilot]).sum()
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


def ranges_of(rewards: Rewards, pilot: list[Window]) -> tuple[float, ...]:
    """How much of each reward a time unit more or less may make: a level's range, or the rate of lumps."""
    window, sizes = pilot[0], []
    for at, item in enumerate(rewards.items):
        values = rewards.values(window, at)[0]
        rate = float(np.abs(values).sum()) / (float(window.dt.sum()) or math.inf)
        sizes.append(
            0.0
            if item.kind == "observation" or rewards.per
            else rate
            if item.impulse
            else float(np.ptp(values[window.dt > 0]))
            if window.dt.any()
            else 0.0
        )
    return tuple(sizes)
