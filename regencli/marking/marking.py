"""What every way of marking cycles provides, and the choices that it leaves to the start of the trace."""

from __future__ import annotations

from abc import ABC, abstractmethod

from regencli.columns.values import Value, parse_value
from regencli.errors import Advice, Message
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker
from regencli.marking.options import MarkingOptions
from regencli.records import frozen
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.window import Window

NO_REGENERATION_ADVICE = Message(
    Advice(
        "For a model that does not regenerate, use 'regencli analyze' with --method approximate.",
        instead='For a model that does not regenerate, give method="approximate".',
    )
)


@frozen
class StateChoice:
    """The states that a marking settled on after the pilot run, and how it came to them."""

    #: The state in which cycles start, or for a return set its reference state.
    return_state: Value | None = None
    #: Of a return set, the state entered most. Its cycles are the independent units behind intervals and warnings.
    anchor: Value | None = None
    #: A sentence on the commonest states of the pilot run, for the error if the return state is never visited.
    seen: str = ""
    warning: ResultWarning | None = None
    #: How often the pilot run enters the return state, if it was chosen for being entered most.
    entries: int = 0
    #: Whether the state entered most was taken, since none was named and the all-zero state is rare or absent.
    #: A state of only some of the columns that move like one is a guess too.
    is_guess: bool = False
    #: The columns that were taken for the state, if the pilot run had to find them among others.
    columns: tuple[str, ...] = ()


class Marking(ABC):
    """One way to mark cycles. It asks the layout for its columns, chooses from the pilot run, and gives a `Marker`."""

    #: The expression for the state, if cycles may start in different states, so that their ends can be checked.
    starting_state: Expression | None = None
    #: The rule or probability that the user wrote.
    rule: Expression | None = None

    def __init__(self, layout: Layout, options: MarkingOptions, seed: int) -> None:
        self.options = options
        self.seed = seed
        self.on = options.on or layout.default_on
        self.named_state = None if options.return_state is None else parse_value(options.return_state)
        self.read_columns(layout)

    @abstractmethod
    def read_columns(self, layout: Layout) -> None:
        """Ask the layout for the columns and expressions that this marking needs."""

    def choose(self, pilot: list[Window]) -> StateChoice:
        """Choose the states from the pilot run. By default there is nothing to choose."""
        return StateChoice()

    @abstractmethod
    def marker(self, choice: StateChoice) -> Marker:
        """Return the marker that finds the starts of cycles, given the states chosen."""
