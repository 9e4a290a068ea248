"""Cycles that start in one return state, which the user names or the pilot run suggests."""

from __future__ import annotations

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.types import equals
from regencli.columns.values import Value
from regencli.errors import Advice, Message, NotEnoughDataError
from regencli.expressions.parser import Expression
from regencli.marking.markers import ConditionMarker, Marker, shown
from regencli.marking.marking import NO_REGENERATION_ADVICE, Marking, StateChoice
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window


class StateMarker(ConditionMarker):
    """Starts cycles at the visits to one state."""

    def __init__(self, state: Expression, value: Value, on: str) -> None:
        self.state = state
        self.value = value
        self.on = on
        self.rule = f"state == {shown(value)}"

    def condition(self, window: Window) -> Array:
        return equals(window.values(self.state), self.value)


class ReturnState(Marking):
    """The default marking, in which every cycle starts in the same state."""

    def read_columns(self, layout: Layout) -> None:
        self.state = layout.state

    def choose(self, pilot: list[Window]) -> StateChoice:
        """Take the state that the user named, else all zeros if that is common, and else the state entered most."""
        named = self.named_state
        if named is not None and self._is_visited(named, pilot):
            return StateChoice(named)
        counts = VisitCounts(pilot, self.state, self.on)
        if named is not None:
            return StateChoice(named, seen=counts.describe())
        zero = counts.zero_state()
        if zero:
            return StateChoice(zero.state)
        most_entered = counts.most_entered(1)
        if not most_entered or most_entered[0].entries < thresholds.MIN_ENTRIES_OF_GUESSED_STATE:
            rows = sum(window.size for window in pilot)
            raise NotEnoughDataError(
                Message(
                    f"no state recurs at the start of the trace ({rows:,} rows).",
                    Advice("Run longer, or give a rule with {}.", ("--regen",), "Run longer."),
                    NO_REGENERATION_ADVICE,
                )
            )
        best = most_entered[0]
        message = Message(
            f"No return state was given and the all-zero state is rare or absent, so {shown(best.state)} was taken, "
            f"because it is entered most often ({best.entries:,} times at the start). The intervals are valid only if "
            "the model starts afresh in that state.",
            Advice("Compare states with 'regencli states', then give --return-state."),
        )
        warning = ResultWarning("auto-return-state", message)
        return StateChoice(best.state, warning=warning, entries=best.entries, is_guess=True)

    def _is_visited(self, state: Value, pilot: list[Window]) -> bool:
        return any(len(StateMarker(self.state, state, "every").starts(window)) for window in pilot)

    def marker(self, choice: StateChoice) -> Marker:
        assert choice.return_state is not None
        return StateMarker(self.state, choice.return_state, self.on)
