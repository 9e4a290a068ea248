"""What each row earns of each reward, and the totals of that over segments.

Rewards are centred on a provisional mean before they are summed, so that 10⁹ plus noise keeps its variance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: A reward larger than this, or smaller than its inverse, is rescaled, since its fourth power might overflow or vanish.
_EXTREME_SIZE = 1e40
#: A centre is the median of about this many rows. Any value within a few standard deviations of the mean would serve.
_CENTRE_ROWS = 2000


@dataclass(eq=False)
class Rewards:
    """The rewards of one analysis. Methods take a reward by its `index` in `items`, and work on a window's live rows.

    A reward's mean is estimated as scale·(centre + Σ earned / Σ weights).
    """

    items: tuple[Reward, ...]
    #: Each reward's provisional mean, in multiples of its scale.
    centres: tuple[float, ...]
    #: The count that `--per` names, which is then the denominator of every reward.
    per: Expression | None = None
    #: What each reward is divided by. If this is empty, none is rescaled.
    scales: tuple[float, ...] = ()

    @classmethod
    def uncentred(
        cls, items: Iterable[Reward], per: Expression | None = None, scales: tuple[float, ...] = ()
    ) -> Rewards:
        """Return the rewards with the centre 0, for sums that take no squares, or before any centre is known."""
        items = tuple(items)
        return cls(items, (0.0,) * len(items), per, scales)

    @cached_property
    def by_time(self) -> bool:
        """Whether the denominator of every reward is the length of the cycle or block."""
        return self.per is None and all(reward.counts_all_time for reward in self.items)

    def scale(self, index: int) -> float:
        """Return what the reward is divided by."""
        return self.scales[index] if self.scales else 1.0

    def for_curves(self) -> Rewards:
        """Return the rewards to estimate, without centres: no squares are summed, and a 0 must stay exactly 0."""
        items = tuple(reward for reward in self.items if not reward.in_outcome)  # Those of outcomes come last.
        return self.uncentred(items, self.per, self.scales)

    def is_share(self, index: int) -> bool:
        """Say whether the reward's mean is the share of time or of rows in which a condition holds."""
        return self.items[index].expression.node.is_condition and self.is_average(index)

    def values(self, window: Window, index: int) -> tuple[Array, Array | None]:
        """Return the reward's scaled value on each row, and which rows count, or None if all do.

        The value is 0 on a row that does not count.
        """
        return window.cached_live((self, "values", index), lambda: self._values(window, index))

    def _values(self, window: Window, index: int) -> tuple[Array, Array | None]:
        reward = self.items[index]
        counted = None
        if reward.counts_every_row:
            values = window.amounts(reward.expression, lump=reward.impulse)
        else:
            values, counted = window.readings(reward)
        if self.scale(index) != 1:
            values = values / self.scale(index)
        return values, counted

    def shares(self, window: Window, index: int) -> Array:
        """Return each row's weight in the reward's distribution: its holding time, 1, or its `--weight`."""
        _, counted = self.values(window, index)
        reward = self.items[index]
        if reward.weight is not None:
            return _given_weights(window, reward, counted)
        shares = window.dt
        if reward.kind == "observation":
            shares = window.cached_live("ones", lambda: np.ones(window.size))
        return shares if counted is None else shares * counted

    def weights(self, window: Window, index: int) -> Array:
        """Return what each row adds to the reward's denominator."""
        if self.per is None:
            return self.shares(window, index)
        reward = self.items[index]
        key = (self.per, reward.kind == "observation", reward.per_is_repeated)
        counts = window.cached_live(key, lambda: self._per_counts(window, reward))
        counted = None if self._per_counts_blank_rows(reward) else self.values(window, index)[1]
        return counts if counted is None else counts * counted

    def _per_counts_blank_rows(self, reward: Reward) -> bool:
        """Say whether a row on which the reward has no value still adds to the total of `--per`.

        As a rule it does: the reward counts as 0 there, and the row's jobs or bytes were real.
        """
        assert self.per is not None
        is_time = self.per.node.uses("dt")
        if reward.blanks_are_unknown or reward.kind == "counter":  # What the row earned is unknown, and not 0.
            return False
        if reward.kind == "observation":  # A constant, as in `--per 1`, counts only the observations.
            return is_time or bool(self.per.node.columns)
        return not is_time  # A level is averaged over just the time in which it is known.

    def _per_counts(self, window: Window, reward: Reward) -> Array:
        """Return the value of `--per` on each row. A run's closing row counts only for an observation."""
        assert self.per is not None
        if reward.kind == "observation":
            numeric = frozenset(filter(window.has_numbers, self.per.node.columns))
            per = Reward("--per", self.per, "observation", gaps=numeric, once_per_tick=reward.per_is_repeated)
            counts, _ = window.readings(per)
        else:
            counts = window.amounts(self.per, lump=True)
        if counts.min() < 0:
            problem = f"--per is {counts.min():g} here, and a count cannot be negative. Check its expression."
            raise window.fault(int(counts.argmin()), problem)
        return counts

    def is_average(self, index: int) -> bool:
        """Say whether the reward's mean is an average of values, rather than a rate of impulses or a ratio."""
        return not self.items[index].impulse and self.per is None

    def earned(self, window: Window, index: int) -> Array:
        """Return what each row earns of the reward, less the centre times the row's weight."""
        return window.cached_live((self, "earned", index), lambda: self._earned(window, index))

    def _earned(self, window: Window, index: int) -> Array:
        values, counted = self.values(window, index)
        if self.is_average(index):
            centred = self.centred(window, index)
            all_shares_are_one = not window.timed and counted is None and self.items[index].weight is None
            return centred if all_shares_are_one else centred * self.shares(window, index)
        amounts = values if self.items[index].impulse else values * self.shares(window, index)
        centre = self.centres[index]
        return amounts - centre * self.weights(window, index) if centre else amounts

    def centred(self, window: Window, index: int) -> Array:
        """Return the reward's value on each row, less its centre."""
        values, _ = self.values(window, index)
        centre = self.centres[index]
        if not centre:
            return values
        return window.cached_live((self, "centred", index), lambda: values - centre)

    def denominators(self, window: Window, summed: Callable[[Array, int], Array]) -> Array:
        """Return `summed(weights, index)` for each reward. Rewards that share an array of weights share the work."""
        weights = [self.weights(window, index) for index in range(len(self.items))]
        index_by_array = {id(array): index for index, array in enumerate(weights)}
        sums_by_array = {array_id: summed(weights[index], index) for array_id, index in index_by_array.items()}
        return np.array([sums_by_array[id(array)] for array in weights])

    def denominator_variable(self, index: int) -> int:
        """Return the number of the reward's denominator among the variables of `PairSums`.

        Those are the length, then the rewards, and then the rewards' own denominators if they have any.
        """
        return 0 if self.by_time else len(self.items) + 1 + index

    def totals(self, window: Window, cuts: Array) -> Array:
        """Return Y, the sum of what is earned, with a row for each reward and a column for each segment."""
        totals = [segment_sums(self.earned(window, index), cuts) for index in range(len(self.items))]
        return np.array(totals).reshape(len(self.items), len(cuts))

    def totals_and_moments(self, window: Window, cuts: Array, *, per_segment: bool = True) -> tuple[Array, Array]:
        """Return Y as `totals` does, and M = ∫ s·V ds, with V the centred reward and s the time into the segment.

        A row that starts at time t, holds for dt and earns e at an even rate adds e·(t − t₀) + e·dt/2 to the M of a
        segment that starts at t₀.

        Without `per_segment`, the inner segments, which are all complete cycles, may have the sum of their M put on the
        first of them. That takes a dot product, which is many times quicker than a sum for each segment.
        """
        elapsed = window.elapsed()
        dt = window.dt
        start_times = elapsed[cuts]
        totals = np.empty((len(self.items), len(cuts)))
        moments = np.zeros((len(self.items), len(cuts)))
        for index in range(len(self.items)):
            earned = self.earned(window, index)
            spread = self._as_if_spread(window, index)
            totals[index] = segment_sums(earned, cuts)
            if per_segment or len(window.runs) > 1:
                moments[index] = segment_sums(earned * elapsed + 0.5 * spread * dt, cuts) - start_times * totals[index]
                continue
            # There are up to three groups: the first segment, the inner ones, and the last.
            for first, stop in pairwise(sorted({0, 1, len(cuts) - 1, len(cuts)})):
                rows = slice(cuts[first], cuts[stop] if stop < len(cuts) else None)
                moment = earned[rows] @ elapsed[rows] + 0.5 * (spread[rows] @ dt[rows])
                moments[index, first] = moment - start_times[first:stop] @ totals[index, first:stop]
        return totals, moments

    def _as_if_spread(self, window: Window, index: int) -> Array:
        """Return the amounts that, if spread evenly over each row's holding time, would have the row's true moment.

        An impulse is paid at one end of the holding time. It counts twice if that is the end, and else not at all.
        """
        reward = self.items[index]
        earned = self.earned(window, index)
        if not reward.impulse:
            return earned
        impulses, _ = self.values(window, index)
        return earned + impulses if window.pays_late(reward.expression) else earned - impulses


def _given_weights(window: Window, reward: Reward, counted: Array | None) -> Array:
    """Return the weight of each live row, which is 0 where the row does not count or can pay no impulse."""
    weight = reward.weight
    assert weight is not None
    if reward.kind == "impulse":
        weights = window.amounts(weight, lump=True)
    else:
        weights = window.cached_live(("weight", weight.node), lambda: window.numbers(weight)[window.live].astype(float))
    if counted is not None:
        weights = np.where(counted, weights, 0)
    is_valid = (weights >= 0) & (weights < math.inf)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise window.fault(row, f"--weight is {weights[row]:g} here, and must be 0 or more. Check its expression.")
    return weights


def power_of_two(value: float) -> float:
    """Return the largest power of two that is not above a positive value."""
    return 2.0 ** (math.frexp(value)[1] - 1)


def provisional_scales(items: tuple[Reward, ...], pilot: list[Window]) -> tuple[float, ...]:
    """Return each reward's scale. It is 1, or for a vast or tiny reward a power of two near its largest size."""
    unscaled = Rewards.uncentred(items)
    scales = []
    for index in range(len(items)):
        values_per_window = (unscaled.values(window, index)[0] for window in pilot)
        size = max(float(max(values.max(), -values.min())) for values in values_per_window)
        is_ordinary = size == 0 or 1 / _EXTREME_SIZE < size < _EXTREME_SIZE
        scales.append(1.0 if is_ordinary else power_of_two(size))
    return tuple(scales)


def provisional_centres(
    items: tuple[Reward, ...], per: Expression | None, pilot: list[Window], scales: tuple[float, ...] = ()
) -> tuple[float, ...]:
    """Return a rough mean of each reward, from the later half of the pilot run, since its start may be far off.

    For an average it is the median, which is exact for a constant. Otherwise it is the ratio of totals.
    """
    uncentred = Rewards.uncentred(items, per, scales)
    centres = []
    for index in range(len(items)):
        rough_mean = _later_median if uncentred.is_average(index) else _later_ratio
        centres.append(rough_mean(uncentred, index, pilot))
    return tuple(centres)


def _later_half(parts: list[Array]) -> Array:
    rows = np.concatenate(parts)
    return rows[len(rows) // 2 :]


def _later_median(rewards: Rewards, index: int, pilot: list[Window]) -> float:
    readings = (rewards.values(window, index) for window in pilot)
    values = _later_half([values if counted is None else values[counted] for values, counted in readings])
    if not len(values):
        return 0.0
    stride = max(len(values) // _CENTRE_ROWS, 1)
    sample = np.sort(values[::stride])
    return float(sample[len(sample) // 2])  # Unlike np.median, this is always one of the values.


def _later_ratio(rewards: Rewards, index: int, pilot: list[Window]) -> float:
    weight = _later_half([rewards.weights(window, index) for window in pilot]).sum()
    total = _later_half([rewards.earned(window, index) for window in pilot]).sum()
    return float(total / weight) if weight > 0 else 0.0


class RewardTotals(Statistic):
    """The simplest statistic: under the key "y", each cycle's total of each reward."""

    def __init__(self, rewards: Rewards) -> None:
        self.rewards = rewards

    def segments(self, window: Window, cuts: Array) -> Sums:
        return {"y": self.rewards.totals(window, cuts)}


class ProductSums(RewardTotals):
    """Each cycle's totals, and under the key "a*b" the product of its variables a and b, for each pair in `products`.

    Variable 0 is the cycle's length, and variables 1, 2, … are its totals of the rewards.
    """

    def __init__(self, rewards: Rewards, products: list[tuple[int, int]]) -> None:
        super().__init__(rewards)
        self.products = products

    def terms(self, cycles: Sums) -> Sums:
        variables = [cycles["length"], *cycles["y"]]
        return super().terms(cycles) | {f"{a}*{b}": variables[a] * variables[b] for a, b in self.products}


def changes_per_time_unit(rewards: Rewards, pilot: list[Window]) -> tuple[float, ...]:
    """Return how much each reward's total can change if the clock is off by one time unit.

    This is judged from the first window. It is the range of a level and the rate of impulses, and it is 0 for a reward
    whose denominator is not time.
    """
    return tuple(_change_per_time_unit(rewards, index, pilot[0]) for index in range(len(rewards.items)))


def _change_per_time_unit(rewards: Rewards, index: int, window: Window) -> float:
    reward = rewards.items[index]
    values, _ = rewards.values(window, index)
    if reward.kind == "observation" or reward.weight or rewards.per or not window.dt.any():
        return 0.0
    if reward.impulse:
        return float(np.abs(values).sum()) / float(window.dt.sum())
    return float(np.ptp(values[window.dt > 0]))
