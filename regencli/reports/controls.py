"""What a report says of control variates."""

from __future__ import annotations

from collections.abc import Sequence

from regencli.errors import listed
from regencli.reports.gathering import measures_of
from regencli.reports.words import times
from regencli.results import Result
from regencli.results.measure import ControlUse

#: The gains of up to this many measures are told one by one, and those of more as a range.
_MOST_GAINS_TOLD = 3


def gain_sentences(results: Sequence[Result]) -> str | None:
    """Say how much longer a run the controls are worth. Return None if no controls were given."""
    uses = [(measure.label, measure.controls) for measure in measures_of(results) if measure.controls]
    if not uses:
        return None
    if len(results) == 1 and len(uses) <= _MOST_GAINS_TOLD:
        return " ".join(_gain_of(listed([label]), use, results[0]) for label, use in uses)
    gains = [use.gain for _, use in uses if use.gain]
    if not gains:
        return "The controls explain the measures exactly."
    least, most = times(min(gains)), times(max(gains))
    factor = least if least == most else f"{least} to {most}"
    return f"With the controls, the estimates are as precise as those of {factor} times as much simulation."


def _gain_of(name: str, use: ControlUse, result: Result) -> str:
    if use.gain is None:
        return f"The controls explain {name} exactly."
    if use.used == "none":
        return f"The controls were not used for {name}."
    factor = times(use.gain)
    more = f"{factor} times as many runs" if result.has_one_value_per_run else f"a run {factor} times as long"
    return f"With {use.used} controls, {name} is as precise as {more}."


def methods_sentence(results: Sequence[Result]) -> str | None:
    """The sentence for a methods section, if controls were used."""
    uses = {measure.controls.used for measure in measures_of(results) if measure.controls}
    if not uses - {"none"}:
        return None
    weighted = ", each also weighted by the state before its draw" if "learned" in uses else ""
    return (
        f"We reduced the variance with control variates: the random inputs less their known means{weighted}. Their "
        "coefficients were fitted by least squares, and the controlled estimates were jackknifed."
    )
