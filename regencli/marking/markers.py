"""Markers that need no randomness: a state, a rule, a set of states, a cycle id, or every few rows."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import equals, identities
from regencli.columns.values import Value, format_value, identity_of, leaves
from regencli.expressions.parser import Expression
from regencli.traces.window import Window


class Marker(ABC):
    """Finds the rows that start a cycle. A marker keeps nothing between windows, so any thread can run it."""

    rule: str
    on: str | None = None
    #: The end of a run completes its last cycle.
    closes_runs = False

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


class StateMarker(ConditionMarker):
    def __init__(self, state: Expression, value: Value, on: str) -> None:
        self.state, self.value, self.on = state, value, on
        self.rule = f"state == {shown(value)}"

    def condition(self, window: Window) -> Array:
        return equals(window.values(self.state), self.value)


class RuleMarker(ConditionMarker):
    def __init__(self, rule: Expression, on: str) -> None:
        self.expression, self.rule, self.on = rule, rule.text, on

    def condition(self, window: Window) -> Array:
        return window.condition(self.expression).astype(bool, copy=False)

    def find(self, window: Window) -> Array:
        starts = super().find(window)
        # Where the rule would have to look past the run's end, it has not been seen to stop holding.
        if ahead := self.expression.node.reach[1]:
            return np.setdiff1d(starts, np.arange(len(window))[window.near_run_ends(0, ahead)])
        return starts


class SetMarker(Marker):
    """Starts a piece at every visit to a state for which a rule holds."""

    def __init__(self, state: Expression, members: Expression, on: str) -> None:
        self.state, self.members, self.on = state, members, on
        self.rule = members.text

    def _identities(self, window: Window) -> Array:
        return window.cached(("identities", self.state), lambda: identities(window.values(self.state)))

    def find(self, window: Window) -> Array:
        inside, states = window.condition(self.members).astype(bool), self._identities(window)
        if self.on == "exit":
            return np.flatnonzero(inside[:-1] & window.differs(states, at_first=False)[1:]) + 1
        return np.flatnonzero(inside & window.differs(states, at_first=True) if self.on == "enter" else inside)

    def visited(self, window: Window, rows: Array) -> Array:
        """The identity of the state whose visit starts a piece at each of these rows, counted among all."""
        return self._identities(window)[rows - (self.on == "exit")]


class MemberMarker(Marker):
    """Those starts of a `SetMarker` that belong to one state."""

    def __init__(self, pieces: SetMarker, value: Value) -> None:
        self.pieces, self.identity = pieces, np.uint64(identity_of(value))
        self.rule, self.on = f"state == {shown(value)}", pieces.on

    def find(self, window: Window) -> Array:
        starts = window.cached(self.pieces, lambda: self.pieces.find(window))
        return starts[self.pieces.visited(window, starts) == self.identity]


class CycleIdMarker(Marker):
    closes_runs = True

    def __init__(self, column: str) -> None:
        self.rule = f"at each new {column}"

    def find(self, window: Window) -> Array:
        return np.union1d(window.run_starts, window.id_changes)


class BatchMarker(Marker):
    """Cuts every `rows` rows, for batch means."""

    closes_runs = True

    def __init__(self, rows: int) -> None:
        self.rows, self.rule = rows, f"every {rows} rows"

    def find(self, window: Window) -> Array:
        return np.setdiff1d(np.flatnonzero(window.places() % self.rows == 0), window.closing, assume_unique=True)


def shown(value: Value) -> str:
    """A state as an expression would spell it."""
    return repr(value) if any(isinstance(leaf, str) for leaf in leaves(value)) else format_value(value)
