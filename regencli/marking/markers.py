"""A marker finds the rows of a window that start a cycle."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import Value, format_value, leaves
from regencli.traces.window import Window


class Marker(ABC):
    """Finds the rows that start a cycle. A marker keeps nothing between windows, so any thread can run it."""

    rule: str
    on: str | None = None
    #: The end of a run completes its last cycle.
    closes_runs = False
    #: Even so, the runs were cut off, and their unfinished cycles left out.
    lacks_tails = False

    @property
    def cycles(self) -> str:
        """As messages name them. The rule of a marker without `on` is a phrase."""
        return f"cycles of {self.rule}" if self.on else f"cycles starting {self.rule}"

    def starts(self, window: Window) -> Array:
        """The live rows that start a cycle."""
        return window.own(window.cached(self, lambda: self.find(window)))

    @abstractmethod
    def find(self, window: Window) -> Array:
        """The sorted starts over all rows of the window. Those among its context rows may be wrong."""

    def zero_length_visits(self, window: Window) -> int:
        """How many visits to the regeneration condition, or absences from it, lasted no time."""
        return 0


class ConditionMarker(Marker):
    """Starts a cycle on entering, on leaving, or on every row of a stretch where a condition holds."""

    @abstractmethod
    def condition(self, window: Window) -> Array: ...

    def holds(self, window: Window) -> Array:
        return window.cached((self, "holds"), lambda: self.condition(window))

    def find(self, window: Window) -> Array:
        holds = self.holds(window)
        if self.on == "every":
            return np.flatnonzero(holds)
        if self.on == "exit":
            return np.flatnonzero(window.differs(holds, at_first=False) & ~holds)
        return np.flatnonzero(window.differs(holds, at_first=True) & holds)

    def zero_length_visits(self, window: Window) -> int:
        if not window.timed or window.dt.min() > 0:
            return 0
        turns = window.differs(self.holds(window), at_first=False)
        return len(window.own(np.flatnonzero(turns[:-1] & turns[1:] & (window.holding_times()[:-1] == 0))))


def shown(value: Value) -> str:
    """A state as an expression would spell it."""
    return repr(value) if any(isinstance(leaf, str) for leaf in leaves(value)) else format_value(value)
