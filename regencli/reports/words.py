"""Users' text made safe to show, and the few names and phrases that several formats share."""

from __future__ import annotations

import re

from regencli.errors import counted
from regencli.results import Result, worst_outcome

#: The estimators that reports show, by their keys in `Measure.estimators`.
ESTIMATOR_NAMES = {
    "uncontrolled": "Headline without controls",
    "ratio": "Ratio",
    "time_average": "Time average",
    "jackknife": "Jackknife",
    "tin": "Tin",
    "glynn": "Glynn",
    "meketon_heidelberger": "Meketon-Heidelberger",
    "standard": "Standard",
    "semi_regenerative": "Semi-regenerative",
    "permuted": "Permuted",
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: object) -> str:
    """Spell out the control characters in users' text, so that it cannot steer a terminal or break a document."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def status(result: Result) -> str | None:
    """Say why the reading ended early, or return None if the whole input was read."""
    if result.interrupted:
        return "Interrupted: this covers only what had been read."
    if result.stopped:
        return "Stopped reading: the precision was reached."
    return None


def standing(result: Result) -> list[str]:
    """List the words that sum up a whole result: whether it failed, may be the best, and passed its gates."""
    remarks = []
    if result.error is not None:
        remarks.append("error")
    if result.contender:
        remarks.append("contender")
    elif result.contender is not None:
        # "Ruled out" speaks of the gap. A system that fails a constraint is no contender whatever its gap.
        fails_constraint = any(gate.kind == "check" and gate.outcome == "fail" for gate in result.gates)
        remarks.append("infeasible" if fails_constraint else "ruled out")
    # A system that is ruled out needs no more precision, so only its checks count.
    gates = [gate for gate in result.gates if gate.kind == "check" or result.contender is not False]
    outcome = worst_outcome(gates)
    if outcome is not None:
        remarks.append(outcome)
    return remarks


def skipped_note(count: int) -> str:
    return f"{counted(count, 'file')} skipped (hidden, not a trace, or regencli's own output)."
