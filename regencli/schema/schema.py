"""The schema: what each column of a trace is, who decided that, and why."""

from __future__ import annotations

from typing import Literal, TypeAlias

from regencli.errors import Advice, Message
from regencli.records import frozen
from regencli.results import ResultWarning
from regencli.results.reading import Role, Source
from regencli.schema.words import unit_of_time

#: The ways in which a column of numbers can be averaged.
MeasureKind: TypeAlias = Literal["level", "observation", "counter"]
#: What a row of a table is. `kinds.py` describes each.
RowKind: TypeAlias = Literal["state", "customer", "event", "window", "run"]


@frozen
class ColumnRole:
    """The part that one column plays."""

    name: str
    role: Role
    source: Source
    #: Why, as a clause that can follow "because".
    reason: str


@frozen
class Doubt:
    """Another reading that the values leave open.

    If `other` is given, that reading is summed beside the one in use, and the user is told only if the two differ.
    """

    code: str
    column: str
    #: What was seen, as a sentence.
    seen: str
    #: The sentence that says what to do, in which the first `{}` stands for the options that do it.
    advice: str
    options: tuple[str, ...] = ()
    #: How the other reading differs: the column is the clock, is each row's weight, has a stand-in for "no value", has
    #: blanks that fail a condition, has blanks whose rows are no part of a ratio, or is another kind of measure.
    other: Literal["clock", "weight", "sentinel", "blank", "unknown"] | MeasureKind | None = None
    #: Whether the evidence favours the other reading. If not, it is merely possible.
    is_likely: bool = True
    sentinel: float | None = None
    #: Whether the column seems to label separate series.
    labels_series: bool = False
    #: What to say in place of the advice to a caller who has arrays, and so none of the options.
    instead: str = ""
    #: The columns on which the other reading is tried first.
    bears_on: tuple[str, ...] = ()

    def warning(self, consequence: str = "", measure: str | None = None) -> ResultWarning:
        """The warning about this doubt, with a sentence on its `consequence` if that is known."""
        message = Message(self.seen, consequence, Advice(self.advice, self.options, self.instead))
        return ResultWarning(self.code, message, self.options, measure)


@frozen
class Schema:
    """How the rows of a trace are arranged. Which kind of measure each remaining column is comes from `measures.py`."""

    #: The columns that are no measures, or that the user or the file gave a part, by name.
    roles: dict[str, ColumnRole]
    clock: str | None
    #: A column that counts the steps of a run. It orders the rows, but does not weight them.
    step: str | None
    run: str | None
    by: tuple[str, ...]
    cycle_id: str | None
    #: The columns that could be the state. They are the state if the user named them, or if there is only one.
    state_candidates: tuple[str, ...]
    state: tuple[str, ...]
    #: Whether the user or the header says which column is the state.
    has_named_state: bool
    #: The column called "reward", and one called "dt", which hides the holding time in expressions.
    reward: str | None
    dt: str | None
    #: For a table of customers that is in another order, such as that of their departures: their times of arrival, and
    #: their serial numbers.
    arrival_order: str | None = None
    serial_order: str | None = None
    #: The columns of a log that say who a row is about and what happened, if there are any.
    entity: str | None = None
    event: str | None = None
    #: In a log of components, the states that each moves between, and whether the log says where each begins.
    entity_states: tuple[str, ...] = ()
    logs_first_states: bool = False
    kind: RowKind = "state"
    has_a_row_per_run: bool = False
    #: In a table with a row for each setting, the columns that make up the setting.
    settings: tuple[str, ...] = ()
    #: The columns of a start and an end whose difference is a duration.
    durations: tuple[tuple[str, str], ...] = ()
    #: The columns that sort the rows into a few kinds: labels, and flags of 0 and 1.
    categories: tuple[str, ...] = ()
    #: Whether each run's rows stand together in the sample, rather than interleaved with other runs'.
    runs_stand_together: bool = True
    #: The columns that stay the same for long in the sample, and so may be parameters or labels of series.
    possible_parameters: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def named_durations(self) -> dict[str, tuple[str, str]]:
        """The start and the end of each duration, by the name under which it is measured."""
        return {f"{start}_to_{end}": (start, end) for start, end in self.durations}

    @property
    def clock_unit(self) -> str:
        """The unit that the clock's name gives, if any."""
        return unit_of_time(self.clock or "")

    @property
    def labels(self) -> list[str]:
        """The columns that tell groups and runs apart."""
        return [name for name in (*self.by, self.run) if name]
