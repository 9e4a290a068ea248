"""A marker finds the rows of a window that start a cycle."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import Value, format_value, leaves
from regencli.traces.window import Window


class Marker(ABC):
    """Finds the rows that start a cycle. A marker keeps nothing between windows, so any thread can run it."""

    #: Where cycles start, for messages: a condition such as "state == 0" if there is an `on`, and else a phrase.
    rule: str
    #: Which rows of a visit to the condition start a cycle: "enter", "exit" or "every".
    on: str | None = None
    #: Whether the end of a run completes its last cycle.
    closes_runs = False
    #: Whether the runs were cut off, and their unfinished cycles left out, before the input was written.
    lacks_tails = False

    @property
    def cycles(self) -> str:
        """The name that messages give to these cycles, such as "cycles of state == 0"."""
        return f"cycles of {self.rule}" if self.on else f"cycles starting {self.rule}"

    def starts(self, window: Window) -> Array:
        """Return the live rows that start a cycle, counted from the first live row."""
        return window.to_live_rows(window.cached(self, lambda: self.find(window)))

    @abstractmethod
    def find(self, window: Window) -> Array:
        """Return the sorted starts among all rows of the window. Those among its context rows may be wrong."""

    def zero_length_visits(self, window: Window) -> int:
        """Count how many visits to the regeneration condition, or absences from it, lasted no time."""
        return 0


class ConditionMarker(Marker):
    """Starts a cycle on entering, on leaving, or on every row of a streak where a condition holds."""

    @abstractmethod
    def condition(self, window: Window) -> Array:
        """Return whether the condition holds on each of the window's rows."""

    def holds(self, window: Window) -> Array:
        """Return the `condition`, which is worked out once for each window."""
        return window.cached((self, "holds"), lambda: self.condition(window))

    def find(self, window: Window) -> Array:
        holds = self.holds(window)
        return starts_of_visits(window, holds, holds, self.on)

    def zero_length_visits(self, window: Window) -> int:
        if not window.timed or window.dt.min() > 0:
            return 0
        changes = window.differs(self.holds(window), at_first=False)
        lasts_one_row = changes[:-1] & changes[1:]
        takes_no_time = window.holding_times()[:-1] == 0
        return len(window.to_live_rows(np.flatnonzero(lasts_one_row & takes_no_time)))


def starts_of_visits(window: Window, inside: Array, states: Array, on: str | None) -> Array:
    """Return the rows on which visits start a cycle. A visit is a streak of rows that are `inside` and in one state.

    As `on` says, that is a visit's first row, the row after its last, or every row of it.
    """
    if on == "every":
        return np.flatnonzero(inside)
    if on == "exit":
        return np.flatnonzero(inside[:-1] & window.differs(states, at_first=False)[1:]) + 1
    return np.flatnonzero(inside & window.differs(states, at_first=True))


def shown(value: Value) -> str:
    """Write a state as an expression would spell it, with text in quotes."""
    return repr(value) if any(isinstance(leaf, str) for leaf in leaves(value)) else format_value(value)
