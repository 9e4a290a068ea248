"""What a command is made of. A quantity's module ends with one, and `regencli.api.commands` lists them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from regencli.options import EXPRESSION, OUTPUT_PATH, Record, option
from regencli.records import frozen

if TYPE_CHECKING:
    from regencli.quantities.base import QuantityFactory

_DEPENDENT = "it needs independent cycles, and these are not. Mark with a return state, or split at lag 1"
#: These two are values of `Command.refused`, for commands that assume independent cycles.
NO_DEPENDENT_CYCLES = dict.fromkeys(("lag", "one_dependent"), _DEPENDENT)
ONLY_INDEPENDENT_CYCLES = NO_DEPENDENT_CYCLES | {
    "return_set": "it needs independent cycles, and the pieces between the states of a set are not. "
    "Give one of its states as --return-state instead"
}


@frozen
class Command:
    """Describes one command: the quantity that it estimates, its help, and the options that it takes."""

    quantity: QuantityFactory
    #: What the help says after the command's summary.
    description: str
    examples: tuple[str, ...]
    #: Its own options, beside those that all commands share.
    records: tuple[type[Record], ...] = ()
    #: Shared options that it does not take, each with the reason. The help leaves them out.
    refused: Mapping[str, str] = field(default_factory=dict)
    #: Its result is a table of cycles, not measures.
    lists_cycles: bool = False
    #: Its arguments are a program's command line, not traces.
    starts_program: bool = False


@frozen
class ChartOptions(Record):
    heading = "Output"

    report: str | None = option(
        OUTPUT_PATH,
        "Also write charts: .html, .pdf, .svg or .png.",
        everyday=True,
        needs_whole_trace=True,
    )


@frozen
class RatioOptions(Record):
    heading = "What to estimate"

    per: str | None = option(
        EXPRESSION,
        "Divide by the total of this count, not by time.",
        "An example is losses per arrival. The TAVC is then per unit of the count.",
        defines="measures",
    )
