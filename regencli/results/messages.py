"""What a result has to say beside its numbers: warnings, the error of a failed input, and the outcomes of gates.

A message is for people. Programs, this one included, take their facts from the other fields.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class ResultWarning:
    """A reason to doubt a result. The message says what was seen and what to do."""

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


#: Warning codes by how much they weigh, the weightiest group first. A trace that was misread makes every number wrong,
#: so that comes before a model that has no steady state, which comes before an interval that may be too narrow. A
#: code that is not listed is about the reading.
_LIGHTER_CODES = (
    ("drift", "long-tail", "runs-disagree", "start-end-mismatch", "warmup-too-short"),
    ("heavy-tails", "long-memory"),
    ("dependent-cycles", "long-head", "short-runs", "no-tails", "zero-length-visits", "auto-return-state"),
    ("few-cycles", "dominant-cycle", "few-hits", "constant-reward"),
)
_RANK_OF_CODE = {code: rank for rank, codes in enumerate(_LIGHTER_CODES, 1) for code in codes}


def weightiest_first(warnings: Iterable[ResultWarning]) -> tuple[ResultWarning, ...]:
    """Order warnings for the reader. Those of equal weight keep their order."""
    return tuple(sorted(warnings, key=lambda warning: _RANK_OF_CODE.get(warning.code, 0)))
