"""With `--return-set`, the trace is cut into pieces that start at any state of a set."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities
from regencli.columns.values import Value, identity_of
from regencli.errors import NotEnoughDataError
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker, shown, starts_of_visits
from regencli.marking.marking import Marking, StateChoice
from regencli.traces.layout import Layout
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window


class SetMarker(Marker):
    """Starts a piece at every visit to a state for which a rule holds."""

    def __init__(self, state: Expression, members: Expression, on: str) -> None:
        self.state = state
        self.members = members
        self.on = on
        self.rule = members.text

    def _identities(self, window: Window) -> Array:
        return window.cached(("identities", self.state), lambda: identities(window.values(self.state)))

    def find(self, window: Window) -> Array:
        inside = window.condition(self.members).astype(bool)
        return starts_of_visits(window, inside, self._identities(window), self.on)

    def visited(self, window: Window, rows: Array) -> Array:
        """Return the identity of the state whose visit starts a piece at each of these rows.

        The rows are counted among all of the window's. With `--on exit`, the state is that of the row before.
        """
        visit_rows = rows - 1 if self.on == "exit" else rows
        return self._identities(window)[visit_rows]


class MemberMarker(Marker):
    """Starts a cycle wherever a `SetMarker` starts a piece at one given state of its set."""

    def __init__(self, pieces: SetMarker, value: Value) -> None:
        self.pieces = pieces
        self.identity = np.uint64(identity_of(value))
        self.rule = f"state == {shown(value)}"
        self.on = pieces.on

    def find(self, window: Window) -> Array:
        starts = window.cached(self.pieces, lambda: self.pieces.find(window))
        return starts[self.pieces.visited(window, starts) == self.identity]


class ReturnSet(Marking):
    """The marking for `--return-set`. Its anchor is the state of the set that the pilot run enters most."""

    rule: Expression

    def read_columns(self, layout: Layout) -> None:
        self.rule = layout.condition(self.options.return_set or "", "return_set")
        self.state = layout.state

    def choose(self, pilot: list[Window]) -> StateChoice:
        named = self.named_state
        counts = VisitCounts(pilot, self.state, self.on, self.marker(StateChoice()).starts)
        anchor = counts.most_entered(1)[0].state if len(counts) else named
        if anchor is None:
            raise NotEnoughDataError(
                f"the start of the trace visits no state of --return-set. "
                f"{VisitCounts(pilot, self.state, self.on).describe()} "
                "Check the rule, or name a state of the set with --return-state.",
                "never-visited",
            )
        reference = anchor if named is None else named
        return StateChoice(return_state=reference, anchor=anchor, seen=counts.describe())

    def marker(self, choice: StateChoice) -> Marker:
        return SetMarker(self.state, self.rule, self.on)
