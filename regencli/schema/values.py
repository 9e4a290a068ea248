"""What the values of a numeric column look like. Nothing here knows the column's name."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.records import frozen

#: Fewer steps from row to row may rise, or alternate, by chance.
FEWEST_STEPS = 6
#: This many steps are needed before the values overrule a name, since a short, broken clock may look like anything.
STEPS_TO_OVERRULE = 20
#: A column climbs if its net rise is this share of all its moves. Times of arrival, listed in the order of departure,
#: fall on every other row by up to some tens of steps.
NET_RISE = 0.005
#: A running total is reset at most this often for each rise. What falls back more often, such as an age, is a level.
RESETS_PER_RISE = 0.01
#: A clock or a count of steps falls only where a run starts, so on no more than this share of its moves. A level
#: falls on about half.
MOST_FALLS_OF_A_CLOCK = 0.3
#: Steps that vary by less than this share of their mean are even, as on a clock written to a few digits.
EVEN_STEPS = 0.01
#: A count moves by one if this share of its moves do. The rest are simultaneous events that were logged together.
MOVES_BY_ONE = 0.9
#: A count comes back to each of its values at least this often. A run's label is seldom taken up again.
RETURNS_OF_A_COUNT = 5
#: A level that a mode or a count fixes has no more values, or sizes of step, than this. Customers' values have more.
FEW_VALUES = 6
#: A column has reached a plateau if in the last of so many parts it rises at under this share of its mean pace. A total
#: that had been rising often enough would hardly pause for so long.
PARTS_OF_A_RAMP, PACE_ON_A_PLATEAU = 8, 0.1
#: With fewer rows, the earliest part of a run has too few steps to show that they shrink.
FEWEST_ROWS_OF_A_RUNNING_MEAN = 100


@frozen
class Values:
    """The numbers at the start of a column, without those that are missing."""

    numbers: Array
    #: The changes from one row to the next within a run.
    steps: Array
    #: The clock on each number's row, if the trace has one.
    times: Array | None = None
    #: The run of each number, if there are several.
    runs: Array | None = None

    @classmethod
    def of(cls, column: Array, runs: Array | None = None, times: Array | None = None) -> Values:
        """Describe a column that has NaN where it is missing. `runs` labels the rows, with each run's rows together."""
        is_present = np.isfinite(column)
        if not is_present.all():
            column = column[is_present]
            runs = None if runs is None else runs[is_present]
            times = None if times is None else times[is_present]
        steps = np.diff(column)
        return cls(column, steps if runs is None else steps[runs[1:] == runs[:-1]], times, runs)

    @cached_property
    def rises(self) -> Array:
        return self.steps[self.steps > 0]

    @cached_property
    def falls(self) -> Array:
        """The sizes of the steps down."""
        return -self.steps[self.steps < 0]

    @cached_property
    def moves(self) -> Array:
        """The sizes of the steps up and down."""
        return np.abs(self.steps[self.steps != 0])

    @cached_property
    def distinct(self) -> int:
        return len(distinct(self.numbers))

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.numbers == np.floor(self.numbers)).all())

    @property
    def is_never_negative(self) -> bool:
        return not len(self.numbers) or bool(self.numbers.min() >= 0)

    @property
    def spread(self) -> float:
        """The mean distance of the numbers from their mean."""
        return float(np.abs(self.numbers - self.numbers.mean()).mean()) if len(self.numbers) else 0.0

    @property
    def varies(self) -> bool:
        """Whether the numbers differ by more than their rounding may."""
        return len(self.steps) >= FEWEST_STEPS and bool(np.ptp(self.numbers) > EVEN_STEPS * np.abs(self.numbers).max())

    @property
    def identifies_things(self) -> bool:
        """Whether the numbers are given out in turn, are seldom repeated, or number a few things of like frequency."""
        counts = np.unique(self.numbers, return_counts=True)[1]
        if not len(counts) or self.climbs_steadily or counts.mean() < RETURNS_OF_A_COUNT:
            return True
        return bool(2 < len(counts) > np.ptp(self.numbers) and 4 * counts.min() >= counts.mean())

    @property
    def can_be_labels(self) -> bool:
        """Whether the numbers are whole or repeat, as labels do, and do not count something up and down."""
        is_a_count = self.is_logged_at_each_change or self.is_a_sampled_count
        return (self.is_whole or 2 * self.distinct <= len(self.numbers)) and not is_a_count

    @property
    def is_a_sampled_count(self) -> bool:
        """Whether it wanders among several whole numbers, mostly to a neighbour, as a queue does that is sampled.

        Labels stand in blocks, take turns or come at random. None of those both rises and falls to its neighbours.
        """
        if not (self.is_whole and self.distinct > 3 and self.goes_up_and_down and self.is_persistent):
            return False
        comes_back = len(self.moves) > RETURNS_OF_A_COUNT * self.distinct
        return comes_back and all(len(way) and (way == 1).mean() > 0.5 for way in (self.rises, self.falls))

    @property
    def climbs(self) -> bool:
        """Whether it ends clearly higher than it starts, whatever it does on the way."""
        return len(self.steps) >= FEWEST_STEPS and bool(self.steps.sum() > NET_RISE * np.abs(self.steps).sum())

    @property
    def climbs_steadily(self) -> bool:
        """Whether it climbs, and either never falls or stays within a tenth of its rise from a straight line."""
        return self.climbs and (not len(self.falls) or _is_straight(self.steps, 0.1))

    @property
    def is_shuffled_climb(self) -> bool:
        """Whether it falls at times but stays near a rising line, as arrivals do in a log in the order of departure."""
        return self.climbs and len(self.falls) > 0 and _is_straight(self.steps, 0.3)

    @property
    def climbs_like_a_clock(self) -> bool:
        """Whether it climbs and never falls, so that it has no steady state."""
        return self.climbs and not len(self.falls)

    @property
    def rises_evenly(self) -> bool:
        """Whether it rises by the same amount on every row."""
        return len(self.steps) >= FEWEST_STEPS and bool(np.ptp(self.steps) <= 1e-6 * self.steps[0] != 0)

    @property
    def counts_steps(self) -> bool:
        """Whether it rises by the same amount on every row, but for starting again once or twice."""
        if len(self.rises) < FEWEST_STEPS or len(self.falls) > 2 or len(self.moves) < len(self.steps):
            return False
        return bool(np.ptp(self.rises) <= 1e-6 * self.rises[0] and len(self.rises) > 10 * len(self.falls))

    @property
    def is_in_short_runs(self) -> bool:
        """Whether its runs have only a few rows each, so that anything may rise in all of them."""
        return len(self.steps) < 0.8 * (len(self.numbers) - 1)

    @property
    def seldom_falls(self) -> bool:
        """Whether it rises, and falls no more often than a clock does that starts again with each run."""
        return len(self.falls) <= MOST_FALLS_OF_A_CLOCK * len(self.moves) and len(self.rises) > 0

    @property
    def seldom_falls_back(self) -> bool:
        """Whether it falls no more often than checkpoints, or the odd late row, would explain."""
        return len(self.falls) <= max(RESETS_PER_RISE * len(self.rises), 2)

    @cached_property
    def goes_up_and_down(self) -> bool:
        """Whether it plainly is no clock or count of steps: it falls often, to any value, and gets nowhere."""
        if len(self.moves) < STEPS_TO_OVERRULE or self.seldom_falls or self.climbs_steadily:
            return False
        after_falls = self.numbers[1:][np.diff(self.numbers) < 0]
        always_restarts_alike = np.ptp(after_falls) == 0 and self.distinct > 2
        return not always_restarts_alike

    @property
    def is_evenly_spread(self) -> bool:
        """Whether the numbers fill their range evenly and seldom repeat, as the times of shuffled rows would."""
        if 2 * self.distinct <= len(self.numbers):
            return False
        shares = (np.sort(self.numbers) - self.numbers.min()) / np.ptp(self.numbers)
        return bool(np.abs(shares - np.linspace(0, 1, len(shares))).max() < 0.05 + 1.5 / math.sqrt(len(shares)))

    def rises_like_a_clock(self, *, may_tie: bool) -> bool:
        """Whether it nearly always rises, and by uneven steps. Ties count as uneven only if it `may_tie`.

        Even steps would weigh every row alike, as a trace without a clock does. A few falls may be new runs.
        """
        if len(self.steps) < FEWEST_STEPS - 1 or len(self.rises) <= 3 * len(self.falls):
            return False
        if len(self.falls) > 0.1 * len(self.steps) or len(self.rises) < (0.05 if may_tie else 0.4) * len(self.steps):
            return False
        forward = self.steps[self.steps >= 0] if may_tie else self.rises
        return bool(np.ptp(forward) > EVEN_STEPS * forward.mean())

    def keeps_pace_with(self, times: Array) -> bool:
        """Whether it gains as much as other times on the same rows do, to within a twentieth."""
        lead = self.numbers - times
        quarter = max(len(lead) // 4, 1)
        return bool(abs(lead[-quarter:].mean() - lead[:quarter].mean()) < 0.05 * np.ptp(times))

    def distance_from(self, times: Array) -> float:
        """Its mean distance from other times on the same rows, as a share of its own range."""
        return float(np.abs(self.numbers - times).mean() / np.ptp(self.numbers))

    def is_running_total(self, *, at_any_pace: bool) -> bool:
        """Whether it only rises, but for rare falls to near 0. Unless `at_any_pace`, it must also rise steadily."""
        rises = len(self.rises)
        allowed_resets = max(RESETS_PER_RISE * rises, 1 if rises >= 4 * FEWEST_STEPS else 0)
        if rises < (2 if at_any_pace else FEWEST_STEPS) or len(self.falls) > allowed_resets:
            return False
        has_small_fall = len(self.falls) > 0 and self.falls.min() < 10 * np.median(self.rises)
        if has_small_fall or not self.is_never_negative or self._has_levelled_off:
            return False
        return at_any_pace or _is_straight(self.steps.clip(min=0), 0.15 + 1 / math.sqrt(rises))

    @property
    def _has_levelled_off(self) -> bool:
        """Whether its rises have all but ended, as those of a level do that ramps up to a plateau."""
        gains = self.steps.clip(min=0)
        last_part = gains[-len(gains) // PARTS_OF_A_RAMP :]
        expects_rises = len(self.rises) > FEWEST_STEPS * PARTS_OF_A_RAMP
        return expects_rises and bool(last_part.mean() < PACE_ON_A_PLATEAU * gains.mean())

    def is_a_running_mean(self, *, is_called_a_mean: bool) -> bool:
        """Whether it moves as the average so far does: smoothly, by an nth step that is about 1/n of a value's spread.

        The steps in the second half of a run are then 3/8 the size of those in the three eighths before, and those are
        a quarter of the ones before them. A steady series keeps its steps, and one that dies away loses them faster.
        Slow swings of the values blur that, so of a column that `is_called_a_mean` less is asked.
        """
        rows = len(self.numbers) if self.runs is None else int(np.count_nonzero(self.runs == self.runs[0]))
        if rows < FEWEST_ROWS_OF_A_RUNNING_MEAN or self.is_whole or not (len(self.rises) and len(self.falls)):
            return False
        sizes = np.abs(self.steps[: rows - 1])
        early, middle, late = (part.mean() for part in np.split(sizes, [rows // 32, rows // 8, rows // 2])[1:])
        shrinks_in_step = 0.1 * middle < late < 0.75 * middle and middle < 0.6 * early
        shrinks = shrinks_in_step or (is_called_a_mean and late < 0.4 * max(early, middle))
        return bool(shrinks and Values.of(self.numbers[rows // 2 : rows]).is_persistent)

    @property
    def counts_up_and_down(self) -> bool:
        """Whether it counts something, as a number present does: it is whole, and rises or falls by one at a time.

        One direction is enough, since customers may arrive or leave in batches.
        """
        if not self.is_whole:
            return False
        if not len(self.moves) or (self.moves == 1).mean() > MOVES_BY_ONE:
            return True
        return any(len(way) >= FEWEST_STEPS and (way == 1).mean() > MOVES_BY_ONE for way in (self.rises, self.falls))

    @property
    def moves_by_one(self) -> bool:
        """Whether it has several values and both rises and falls by one, which labels that take turns do not."""
        ways = (self.rises, self.falls)
        return self.distinct > 2 and all(len(way) and (way == 1).mean() > MOVES_BY_ONE for way in ways)

    @cached_property
    def is_a_number_present(self) -> bool:
        """Whether it is whole, and moves up and down among several values, and only ever by one.

        The number that arriving customers see falls by more, so this is a count that is logged whenever it changes.
        """
        return self.is_whole and self.moves_by_one and bool(self.moves.max() == 1)

    @property
    def is_logged_at_each_change(self) -> bool:
        """Whether it is a number present, with enough rows and values to overrule a name or an option."""
        return self.is_a_number_present and len(self.steps) >= FEWEST_STEPS and bool(np.ptp(self.numbers) > 2)

    @property
    def moves_on_a_grid(self) -> bool:
        """Whether it moves by a few fixed amounts, as a count does that is divided by the size of the system."""
        moves = np.sort(self.moves)
        return (
            len(moves) > STEPS_TO_OVERRULE and len(distinct(np.round(moves / moves[len(moves) // 2], 1))) <= FEW_VALUES
        )

    @property
    def is_new_on_every_row(self) -> bool:
        """Whether it changes on nearly every row, among many values, as each customer's own value does.

        Zeros may repeat, as waits do. A level that is logged at every event stays as it is on many rows.
        """
        if len(self.steps) < FEWEST_STEPS or (self.is_whole and (self.counts_up_and_down or self.is_persistent)):
            return False
        has_few_values = self.distinct <= min(FEW_VALUES, len(self.numbers) / STEPS_TO_OVERRULE)
        if has_few_values or (self.is_persistent and self.moves_on_a_grid):
            return False
        return bool((self.steps != 0).mean() > 0.95 - (self.numbers == 0).mean())

    @property
    def is_persistent(self) -> bool:
        """Whether each value is close to the last: their correlation is over a half."""
        scale = np.ptp(self.numbers) if len(self.steps) else 0
        return bool(scale and np.mean((self.steps / scale) ** 2) < np.var(self.numbers / scale))

    @property
    def has_uneven_clock(self) -> bool:
        """Whether its rows hold for different times. If they do not, weighting by time and by row agree."""
        gaps = np.zeros(0) if self.times is None else np.diff(self.times)
        gaps = gaps[gaps >= 0]
        return len(gaps) >= FEWEST_STEPS and bool(np.ptp(gaps) > EVEN_STEPS * gaps.mean())


def _is_straight(steps: Array, tolerance: float) -> bool:
    """Whether the path with these steps stays within this share of its rise from a straight line."""
    path = np.cumsum(steps)
    line = np.linspace(0, path[-1], len(path))
    return bool(np.abs(path - line).max() < (tolerance + 2 / len(path)) * path[-1])
