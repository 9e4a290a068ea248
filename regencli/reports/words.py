"""Users' text made safe to show, and the few names and phrases that several formats share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from regencli.reports.gathering import distinct
from regencli.results import Result, ResultWarning, worst_outcome
from regencli.results.rounding import significant

#: The estimators that reports show, by their keys in `Measure.estimators`.
ESTIMATOR_NAMES = {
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


def times(factor: float) -> str:
    """Give a factor, such as that by which to lengthen a run, to two digits."""
    return f"{significant(factor, 2):,.10g}"


def and_more(count: int) -> str:
    """End a list that leaves out so many items."""
    return f" and {count:,} more" if count > 0 else ""


def status(results: Sequence[Result]) -> str | None:
    """Say why the reading ended early, or return None if all input was read. An interruption matters most."""
    if any(result.interrupted for result in results):
        return "Interrupted: this covers only what had been read."
    if any(result.stopped for result in results):
        return "Stopped reading: the precision was reached."
    return None


def remarks(words: Iterable[str], warnings: Iterable[ResultWarning]) -> str:
    """Join the words and the warnings' codes, for the end of a row."""
    return ", ".join(distinct([*words, *(warning.code for warning in warnings)]))


def standing(result: Result) -> list[str]:
    """List the words that sum up a whole result: whether it failed, may be the best, and passed its gates."""
    words = []
    if result.error is not None:
        words.append("error")
    if result.contender:
        words.append("contender")
    elif result.contender is not None:
        # "Ruled out" speaks of the gap. A system that fails a constraint is no contender whatever its gap.
        words.append("infeasible" if result.outcome_of_checks == "fail" else "ruled out")
    outcome = worst_outcome(result.gates_that_count)
    if outcome is not None:
        words.append(outcome)
    return words
