"""Cycles that start in one state, named or chosen."""

from __future__ import annotations

from regencli.columns.arrow import Array
from regencli.columns.types import equals
from regencli.columns.values import Value
from regencli.errors import NotEnoughDataError
from regencli.expressions.parser import Expression
from regencli.marking.markers import ConditionMarker, Marker, shown
from regencli.marking.marking import NO_REGENERATION_ADVICE, Marking, StateChoice
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window


class StateMarker(ConditionMarker):
    def __init__(self, state: Expression, value: Value, on: str) -> None:
        self.state, self.value, self.on = state, value, on
        self.rule = f"state == {shown(value)}"

    def condition(self, window: Window) -> Array:
        return equals(window.values(self.state), self.value)


class ReturnState(Marking):
    def read_columns(self, layout: Layout) -> None:
        self.state = layout.state

    def choose(self, pilot: list[Window]) -> StateChoice:
        named = self.named_state
        if named is not None and any(len(StateMarker(self.state, named, "every").starts(w)) for w in pilot):
            return StateChoice(named)
        counts = VisitCounts(pilot, self.state, self.on)
        if named is not None:
            return StateChoice(named, seen=counts.describe())
        if zero := counts.zero_state():
            return StateChoice(zero.state)
        best = counts.most_entered(1)
        if not best or best[0].entries < 2:
            raise NotEnoughDataError(
                f"no state recurs at the start of the trace ({sum(w.size for w in pilot):,} rows). Run longer, or give "
                f"a rule with --regen. {NO_REGENERATION_ADVICE}"
            )
        message = (
            f"No return state was given and the all-zero state is rare or absent, so {shown(best[0].state)} was taken, "
            f"being entered most ({best[0].entries:,} times at the start). That holds only if the model forgets its "
            "past there. Compare states with 'regencli states', then give --return-state."
        )
        return StateChoice(
            best[0].state, warning=ResultWarning("auto-return-state", message), entries=best[0].entries, is_guess=True
        )

    def marker(self, choice: StateChoice) -> Marker:
        assert choice.return_state is not None
        return StateMarker(self.state, choice.return_state, self.on)
