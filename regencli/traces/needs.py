"""What a quantity, or the reader of a log, needs of a trace beside the columns of its expressions."""

from __future__ import annotations

from dataclasses import replace

from regencli.expressions.parser import Expression
from regencli.records import frozen


@frozen
class Needs:
    """A statement of further columns to read, and of how the rows must come. `|` merges two such statements."""

    #: Columns that take part in other readings of the trace, and so must reach the windows. They may be blank.
    compared: frozenset[str] = frozenset()
    #: Columns that are read only to check the reading.
    watched: frozenset[str] = frozenset()
    #: The columns of the controls' draws. They may be blank, unless some expression needs them too.
    draws: frozenset[str] = frozenset()
    #: For a log: its columns of times, those that may be blank, and those of labels beside the runs' and groups'.
    timestamps: frozenset[str] = frozenset()
    may_be_blank: frozenset[str] = frozenset()
    labels: frozenset[str] = frozenset()
    #: Columns that are read as text, whatever they hold.
    text: frozenset[str] = frozenset()
    #: Whether each run gives its values once, so that one counts even if a filter leaves it no rows.
    whole_runs: bool = False
    #: Whether a run must be over when the next begins.
    runs_end_in_turn: bool = False
    #: How many rows before its own a row needs, beyond those that the expressions look back at.
    rows_looked_back: int = 0
    #: The column in whose order each run's rows must come.
    order: str | None = None
    #: The conditions at which a passage starts and ends, if the rows of passages must be marked.
    passage: tuple[Expression, Expression] | None = None

    def __or__(self, other: Needs) -> Needs:
        """Return both statements as one. If both ask for an order, this one's stands."""
        sets_and_flags = {
            name: value | getattr(other, name)
            for name, value in vars(self).items()
            if isinstance(value, frozenset | bool)
        }
        rows_looked_back = max(self.rows_looked_back, other.rows_looked_back)
        order, passage = self.order or other.order, self.passage or other.passage
        return replace(self, **sets_and_flags, rows_looked_back=rows_looked_back, order=order, passage=passage)
