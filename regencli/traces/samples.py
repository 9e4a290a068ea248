"""What a column's name and its values in the pilot run suggest that it is."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.formats.header import folded
from regencli.formats.rows import CLOCK
from regencli.traces.window import Window

MIN_STEPS = 6  # fewer rise by chance
#: A column climbs if its net rise is this share of all its moves. Times of arrival in the order of departure fall on
#: every other row, by up to some tens of steps.
NET_RISE = 0.005
#: A running total is reset at most this often for each rise. What falls back more often, such as an age, is a level.
RESETS = 0.01
MOMENT_NAME = re.compile(
    r"(?:.*[ _.])?(?:arriv(?:e|ed|al)|depart(?:ed|ure)?|start(?:ed)?|beg[iau]n|end(?:ed)?|exit(?:ed)?|enter(?:ed)?"
    r"|entry|finish(?:ed)?|admitted|admission|discharged?|created|in|out|left|when|now|date|at|clock|sim_?time"
    r"|timestamp)(?:[ _.]?(?:time|date|at))?|t[ _].*"
)
DURATION_NAME = re.compile(
    r"wait|sojourn|delay|latency|response|duration|stay|(?<![a-z])los(?![a-z])|turnaround|tardiness|lateness|makespan"
    r"|time[ _]?(?:in|to|blocked)"
    r"|(?:flow|lead|cycle|service|queue|queueing|queuing|travel|processing|life|system)[ _]?time"
)
TOTAL_NAME = re.compile(r"total|cum|so[ _]?far|count|served|completed|arrivals|departures|processed|produced|lost")


@dataclass(frozen=True)
class ColumnSample:
    """The values that are not missing, in the longest window; and their `steps` from row to row within runs."""

    name: str
    values: Array
    steps: Array
    times: Array | None  # of the values' rows

    @classmethod
    def of(cls, name: str, expression: Expression, pilot: list[Window]) -> ColumnSample:
        window = max(pilot, key=len)
        values = window.numbers(expression).astype(float, copy=False)
        if len(window.edges) == 2 and np.isfinite(values).all():
            times = window.cached(
                "times", lambda: window.rows.array(CLOCK) / window.clock.ticks_per_unit if window.timed else None
            )
            return cls(folded(name), values, np.diff(values), times)
        present = np.flatnonzero(np.isfinite(values))
        runs = np.searchsorted(window.edges, present, "right")
        times = window.rows.array(CLOCK)[present] / window.clock.ticks_per_unit if window.timed else None
        return cls(folded(name), values[present], np.diff(values[present])[runs[1:] == runs[:-1]], times)

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.values == np.floor(self.values)).all())

    def is_timestamp(self) -> bool:
        """Whether it is a count of rows, a serial number or a moment in time, rather than something to average."""
        steps = self.steps
        if len(steps) < MIN_STEPS or steps.sum() <= NET_RISE * np.abs(steps).sum():
            return False
        if np.ptp(steps) <= 1e-6 * steps[0]:
            return not TOTAL_NAME.search(self.name)
        rise, named = float(np.ptp(self.values)), bool(MOMENT_NAME.fullmatch(self.name))
        if self.times is not None and np.abs(self.values - self.times).mean() < (0.2 if named else 0.02) * rise:
            return named or not self.is_whole
        if steps.min() < 0 and not _is_straight(steps, 0.1):
            return False
        if self.is_whole and not named:  # each number once, in about their order
            return bool(steps.min() < 0 and len(np.unique(self.values)) > 0.9 * max(len(self.values), rise))
        return named or bool(self.times is None and steps.min() > 0 and not TOTAL_NAME.search(self.name))

    def is_running_total(self) -> bool:
        """Whether it only rises, at a steady pace unless its name says so, but for rare falls to near 0."""
        rises, named = np.count_nonzero(self.steps > 0), TOTAL_NAME.search(self.name)
        if rises < (2 if named else MIN_STEPS) or np.count_nonzero(self.steps < 0) > max(
            RESETS * rises, int(rises >= 4 * MIN_STEPS)
        ):
            return False
        falls = self.steps[self.steps < 0]
        if self.values.min() < 0 or (len(falls) and -falls.max() < 10 * np.median(self.steps[self.steps > 0])):
            return False
        return bool(named) or _is_straight(self.steps.clip(min=0), 0.15 + 1 / math.sqrt(rises))

    def counts_up_and_down(self) -> bool:
        """Whether it moves by one at a time, as a number present does."""
        moves = np.abs(self.steps[self.steps != 0])
        return self.is_whole and (not len(moves) or bool((moves == 1).mean() > 0.9))

    def is_logged_at_each_change(self) -> bool:
        """A count that only ever moves by one, among several values. Arriving customers see it fall by more."""
        moves = np.abs(self.steps)
        return bool(self.is_whole and len(moves) >= MIN_STEPS and moves.max() == 1 and np.ptp(self.values) > 2)

    def has_uneven_clock(self) -> bool:
        """On an even clock, weighting by time and by row agree."""
        gaps = np.zeros(0) if self.times is None else np.diff(self.times)
        return len(gaps := gaps[gaps >= 0]) >= MIN_STEPS and bool(np.ptp(gaps) > 0.01 * gaps.mean())

    def is_named_like_a_duration(self) -> bool:
        return bool(DURATION_NAME.search(self.name)) and not self.counts_up_and_down() and self.values.min() >= 0

    def is_new_on_every_row(self) -> bool:
        """As an entity's own value is. A level that is logged at every event stays as it is on many."""
        moved = (self.steps != 0)[: len(self.values)]
        return not self.is_whole and len(moved) >= MIN_STEPS and bool(moved.mean() > 0.95 - (self.values == 0).mean())


def _is_straight(steps: Array, tolerance: float) -> bool:
    """Whether the path stays within this share of its rise from a straight line."""
    path = np.cumsum(steps)
    return bool(np.abs(path - np.linspace(0, path[-1], len(path))).max() < (tolerance + 2 / len(path)) * path[-1])
