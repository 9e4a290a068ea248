"""What a result has to say beside its numbers: warnings, the error of a failed input, and the outcomes of gates.

A message is for people. Programs, this one included, take their facts from the other fields.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from regencli.results.warning_codes import WARNING_CODES


@dataclass(frozen=True)
class ResultWarning:
    """A reason to doubt a result. The message says what was seen and what to do."""

    #: One of `WARNING_CODES`, unless it was read from a result that another release saved.
    code: str
    message: str
    #: The words to add to the command line to follow the advice, such as ("--by", "gamma"). Empty if there are none.
    options: tuple[str, ...] = ()
    #: The label of the measure that the warning is about, or None if it is about the whole result.
    measure: str | None = None


@dataclass(frozen=True)
class Failure:
    """The error that left an input without measures."""

    code: str
    message: str
    exit_code: int
    #: The words to add to the command line to follow the advice. Empty if there are none.
    options: tuple[str, ...] = ()


@dataclass(frozen=True)
class Gate:
    """The outcome of `--check`, `--precision` or `--strict` on one measure: pass, fail or undecided."""

    kind: str
    gate: str
    measure: str | None
    outcome: str
    message: str
    #: For an undecided gate, about how many times as long the run must be to decide it.
    run_factor: float | None = None
    #: For a check, the number that the measure is held against.
    limit: float | None = None


def worst_outcome(gates: Iterable[Gate]) -> str | None:
    """The worst of the gates' outcomes, or None if there are no gates."""
    outcomes = {gate.outcome for gate in gates}
    for outcome in ("fail", "undecided", "pass"):
        if outcome in outcomes:
            return outcome
    return None


def weightiest_first(warnings: Iterable[ResultWarning]) -> tuple[ResultWarning, ...]:
    """Order warnings for the reader, by rank. Those of equal rank keep their order, and an unknown code has rank 0."""
    return tuple(sorted(warnings, key=lambda each: WARNING_CODES[each.code].rank if each.code in WARNING_CODES else 0))
