"""What every way of marking cycles provides, and the choices that it leaves to the start of the trace."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from regencli.columns.values import Value, parse_value
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker
from regencli.marking.options import MarkingOptions
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.window import Window

NO_REGENERATION_ADVICE = "For a model that does not regenerate, use --method approximate."


@dataclass(frozen=True)
class StateChoice:
    return_state: Value | None = None
    #: Of a return set, the state entered most. Its cycles are the independent units behind intervals and warnings.
    anchor: Value | None = None
    #: The commonest states at the start of the trace, for when the return state is never visited.
    seen: str = ""
    warning: ResultWarning | None = None
    #: How often the pilot run enters it, if it was chosen for being entered most.
    entries: int = 0
    #: Whether it was taken for being entered most, since no state was named and the all-zero state is rare or absent.
    is_guess: bool = False


class Marking(ABC):
    """One way to mark cycles. It asks the layout for its columns, chooses from the pilot run, and gives a `Marker`."""

    #: The state, if the marking does not itself make all cycles start in one.
    starting_state: Expression | None = None
    #: The rule or probability that the user wrote.
    rule: Expression | None = None

    def __init__(self, layout: Layout, options: MarkingOptions, seed: int) -> None:
        self.options, self.seed = options, seed
        self.on = options.on or layout.default_on
        self.named_state = None if options.return_state is None else parse_value(options.return_state)
        self.read_columns(layout)

    @abstractmethod
    def read_columns(self, layout: Layout) -> None: ...

    def choose(self, pilot: list[Window]) -> StateChoice:
        return StateChoice()

    @abstractmethod
    def marker(self, choice: StateChoice) -> Marker: ...
