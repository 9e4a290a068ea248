"""The options that say where cycles start."""

from __future__ import annotations

from regencli.options import (
    COLUMN,
    EXPRESSION,
    INPUT_FILE,
    STATE,
    SWITCH,
    Record,
    ValueType,
    declared,
    one_of,
    option,
    whole_number,
)
from regencli.records import frozen


@frozen
class MarkingOptions(Record):
    """The options that choose a marking and adjust it."""

    heading = "Where cycles start"

    return_state: str | None = option(
        STATE,
        "Cycles start in this state. Default: all zeros, else the commonest.",
        "The all-zero state is used if the first 50,000 rows enter it often enough.",
        excludes=("regen_prob", "cycle_id"),
        everyday=True,
    )
    regen: str | None = option(
        EXPRESSION,
        "Cycles start where this condition holds.",
        excludes=("return_state", "regen_prob", "split_matrix", "cycle_id", "return_set"),
    )
    on: str | None = option(
        one_of("enter", "exit", "every"),
        "Start a cycle on entering the state (default with a clock), on leaving it, or on every row in it (default "
        "without).",
        "A run's first row counts as entering.",
        excludes=("regen_prob", "split_matrix", "cycle_id"),
    )
    regen_prob: str | None = option(
        ValueType("EXPR", "float | str"),
        "Cycles start at random, with this probability (splitting).",
        excludes=("split_matrix", "cycle_id", "return_set"),
        needs_whole_trace=True,
    )
    lag: int = option(
        whole_number(1, "M"),
        "Split only every M rows. An M above 1 implies --one-dependent.",
        default=1,
        needs=("regen_prob",),
        needs_whole_trace=True,
    )
    one_dependent: bool = option(SWITCH, "Allow for dependence between neighbouring cycles.", needs_whole_trace=True)
    split_matrix: str | None = option(
        INPUT_FILE,
        "Split around --return-state, given a CSV of from,to,probability.",
        needs=("return_state",),
        excludes=("cycle_id", "return_set"),
        needs_whole_trace=True,
    )
    cycle_id: str | None = option(
        COLUMN,
        "This column labels cycles that were generated independently.",
        excludes=("return_set", "end_time", "warmup", "horizon", "one_dependent"),
        needs_whole_trace=True,
    )
    return_set: str | None = option(
        EXPRESSION,
        "Cycles start in any state for which this holds (semi-regenerative).",
        "`--return-state` names the reference state. By default it is the state that is entered most often.",
        excludes=("one_dependent",),
        needs_whole_trace=True,
    )

    @property
    def dependent_cycles(self) -> bool:
        """Whether neighbouring cycles are to be treated as dependent."""
        return self.one_dependent or self.lag > 1


#: The names of all these options.
MARKING = tuple(declaration.name for declaration in declared(MarkingOptions))
