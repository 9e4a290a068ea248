"""What a report says of control variates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from regencli.errors import listed
from regencli.reports.blocks import Block, Paragraph, Table
from regencli.reports.gathering import distinct, grouped, measures_of
from regencli.reports.words import times
from regencli.results import Result
from regencli.results.measure import ControlDraws, ControlUse
from regencli.results.rounding import number, significant

#: The gains of up to this many measures are told one by one, and those of more as a range.
_MOST_GAINS_TOLD = 3


def control_blocks(results: Sequence[Result]) -> Iterator[Block]:
    """Yield what the controls gained, and what that rests on. Each control has one row, for its most demanding use."""
    uses = [
        (draws, measure.label if len(results) == 1 else f"{measure.label} in {result.title}")
        for result in results
        for measure in result.measures
        if measure.controls
        for draws in measure.controls.draws
    ]
    if not uses:
        return
    rows = []
    for name, of_control in grouped((use[0].name, use) for use in uses).items():
        draws, label = min(of_control, key=lambda use: _tolerance_in_errors(use[0]))
        need = "not used" if draws.tolerance is None else f"±{number(significant(draws.tolerance, 2))} for {label}"
        observed = (number(each, draws.std_error) for each in (draws.observed, draws.std_error))
        rows.append((name, number(draws.stated), *observed, need))
    yield Paragraph(_gains(results))
    yield Table(("Control", "Stated mean", "Observed", "Std. error", "The mean must be right to"), rows, "lrrrl")
    if unconfirmed := distinct(draws.name for draws, _ in uses if draws.confirmed is False):
        yield Paragraph(
            f"The trace cannot confirm a mean that closely for {listed(unconfirmed)}. A unit exponential logged "
            "before any scaling or cap has an exact mean. If yours may not, quote the interval without controls."
        )


def _tolerance_in_errors(draws: ControlDraws) -> float:
    return math.inf if draws.tolerance is None else draws.tolerance / (draws.std_error or 1)


def _gains(results: Sequence[Result]) -> str:
    """Say how much longer a run the controls are worth."""
    uses = [(measure.label, measure.controls) for measure in measures_of(results) if measure.controls]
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
    """The sentences for a methods section, if controls were used."""
    uses = [measure.controls for measure in measures_of(results) if measure.controls]
    used = [draws for use in uses for draws in use.draws if draws.tolerance is not None]
    if not used:
        return None
    is_learned = any(use.used == "learned" for use in uses)
    weighted = ", each also weighted by the state before its draw" if is_learned else ""
    means = ", ".join(distinct(f"{number(draws.stated)} for {draws.name}" for draws in used))
    unconfirmed = "" if all(draws.confirmed for draws in used) else ", which the data cannot confirm closely enough"
    return (
        f"We reduced the variance with control variates: the random inputs less their known means{weighted}. Their "
        "coefficients were fitted by least squares, and the controlled estimates were jackknifed. The intervals assume "
        f"that those means ({means}) are exact and constant{unconfirmed}."
    )
