"""Settles doubts about the reading by their consequence.

The other reading is summed in the same pass as the one in use. If the two give about the same estimate, nothing is
said. If they do not, a warning gives both numbers, and the options for the other. The rewards behind outcomes and
moments are doubted like those that are reported.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.errors import about, listed, quoted
from regencli.expressions.aggregates import spelled_out
from regencli.expressions.blanks import COMPARISONS, false_on_blanks
from regencli.expressions.parser import Expression, Node, spelled_name
from regencli.results import Measure, ResultWarning
from regencli.schema.measures import is_duration, kind_doubt, other_kind, running_mean_doubt, sentinel_doubts
from regencli.schema.schema import Doubt
from regencli.sums.other_readings import OtherReading, OtherReadingSums
from regencli.traces.plan import pilot_values
from regencli.traces.reward import Reward, column_expression, increments
from regencli.traces.window import Window

#: A doubt about every row's weight is tried on this many measures, which bounds its cost on a wide table.
MOST_REWEIGHTED_MEASURES = 4
_HOW_AVERAGED = {
    "level": "Weighted by time",
    "observation": "Per row",
    "impulse": "With each value as an amount",
    "counter": "As a rate of growth",
}
_HOW_OTHERWISE = {
    "sentinel": "without those rows",
    "blank": "if they count as not meeting it",
    "unknown": "without those rows",
}


def other_readings(
    rewards: Sequence[Reward],
    doubts: Sequence[Doubt],
    pilot: list[Window],
    computed: Mapping[str, Node],
    *,
    can_filter: bool,
    of_customers: bool,
) -> tuple[OtherReading, ...]:
    """The other readings to sum: those that the schema's `doubts` call for, and those that the pilot run suggests."""
    readings: list[OtherReading] = []
    averages = [reward for reward in rewards if _is_a_mean(reward) and not reward.lag and not reward.is_placeholder]
    for doubt in doubts:
        others = [reward for reward in averages if doubt.column not in reward.expression.node.columns]
        others.sort(key=lambda reward: reward.expression.node.columns.isdisjoint(doubt.bears_on))
        readings += [_reweighted(doubt, reward) for reward in others[:MOST_REWEIGHTED_MEASURES]]
    automatic = {reward.name for reward in rewards if reward.automatic and not reward.is_hidden}
    in_use = {(reward.expression.text, reward.kind) for reward in rewards if not reward.is_hidden}
    for reward in rewards:
        if not reward.automatic and not reward.lag:
            readings += _with_blanks_as_false(reward)
        if can_leave_rows_out(reward):
            readings += [_without_sentinel(each, reward) for each in _stand_ins(reward, pilot, computed, can_filter)]
        if reward.at is not None or reward.lag or reward.weight or reward.is_hidden:
            continue
        reading = of_other_kind(reward, pilot, of_customers, among_others=reward.automatic and len(automatic) > 1)
        if reading is not None and (reading.reward.expression.text, reading.reward.kind) not in in_use:
            readings.append(reading)
    return tuple(readings)


def _is_a_mean(reward: Reward) -> bool:
    """Whether the reward's values are averaged. Those behind an outcome such as sum(x) or last(x) are not."""
    return reward.kind == "level" if reward.in_outcome else not reward.impulse


def can_leave_rows_out(reward: Reward) -> bool:
    """Whether the reward can be summed without some rows, by giving those no weight."""
    return not (reward.impulse or reward.lag or reward.weight)


def likely_stand_ins(
    rewards: Iterable[Reward], pilot: list[Window], computed: Mapping[str, Node]
) -> Iterator[ResultWarning]:
    """Warn of the likely stand-ins for "no value" in rewards that have no other reading to be compared with."""
    doubts = {doubt.column: doubt for reward in rewards for doubt in _stand_ins(reward, pilot, computed, False)}
    return (doubt.warning() for doubt in doubts.values() if doubt.is_likely)


def _stand_ins(reward: Reward, pilot: list[Window], computed: Mapping[str, Node], can_filter: bool) -> Iterator[Doubt]:
    """Yield a doubt for each column behind the reward, even a `computed` one, that may hold a stand-in."""
    is_only_followed = reward.in_outcome and reward.automatic  # It is a column within an aggregate's expression.
    if reward.at is None and not is_only_followed:
        node = spelled_out(reward.expression.node, computed)
        for name in sorted(filter(pilot[0].has_numbers, node.columns - _set_against_zero(node))):
            values = pilot_values(column_expression(name), pilot)
            yield from sentinel_doubts(name, values, may_be_blank=name in reward.gaps, can_filter=can_filter)


def _set_against_zero(node: Node) -> frozenset[str]:
    """The columns that are compared with a number of 0 or less, as in `wait >= 0`, which allows for a stand-in."""

    def is_at_most_zero(part: Node) -> bool:
        return part.op == "constant" and isinstance(part.value, int | float) and part.value <= 0

    tests = (part for part in (node, *node.parts) if part.op in (*COMPARISONS, "max"))
    return frozenset().union(*(test.columns for test in tests if any(map(is_at_most_zero, test.parts))))


def running_means(rewards: Sequence[Reward], pilot: list[Window]) -> Iterator[ResultWarning]:
    """Yield a warning for each averaged column that is itself the average so far."""
    labels: dict[str, str] = {}
    for reward in rewards:
        if reward.expression.node.op == "column" and _is_a_mean(reward):
            labels.setdefault(reward.expression.node.value, reward.label)
    for name, label in labels.items():
        if doubt := running_mean_doubt(name, pilot_values(column_expression(name), pilot)):
            yield doubt.warning(measure=label)


def _reweighted(doubt: Doubt, reward: Reward) -> OtherReading:
    """The reward with its rows weighted equally, by the doubtful column, or by how far that rises to the next row."""
    if doubt.other == "observation":
        return OtherReading(doubt, reward, replace(reward, kind="observation"))
    weight = column_expression(doubt.column)
    if doubt.other == "clock":
        rise = Node("-", (Node("shift", (weight.node,), 1), weight.node))
        zero = Node("constant", value=0)
        weight = Expression(doubt.column, Node("where", (Node(">", (rise, zero)), rise, zero)))
    other = replace(reward, kind="observation", weight=weight, gaps=reward.gaps | {doubt.column})
    return OtherReading(doubt, reward, other)


def of_other_kind(
    reward: Reward, pilot: list[Window], of_customers: bool, *, among_others: bool = False
) -> OtherReading | None:
    """The reward as a level, an observation or a counter, if its values suggest that it is not what it is read as."""
    columns = reward.expression.node.columns
    expression = column_expression(min(columns)) if reward.kind == "counter" else reward.expression
    node = expression.node
    if (node.is_condition and reward.kind == "observation") or (reward.kind == "counter" and reward.automatic):
        return None
    is_column = node.op == "column"
    values = pilot_values(expression, pilot)
    of_customers = of_customers and not node.uses("dt") and not values.is_logged_at_each_change
    if not is_column and reward.kind == "level" and values.has_uneven_clock:
        # An expression is judged by the columns that it is made of.
        numeric = [name for name in sorted(columns) if isinstance(pilot[0].column(name), np.ndarray)]
        parts = {name: pilot_values(column_expression(name), pilot) for name in numeric}
        of_customers |= any(is_duration(name, part) for name, part in parts.items())
        of_own_values = any(part.is_new_on_every_row for part in parts.values())
        if not of_customers and (node.is_condition or node.uses("dt") or not of_own_values):
            return None
    name = node.value if is_column else reward.name
    found = other_kind(
        name, reward.kind, values, is_column=is_column, is_automatic=reward.automatic, of_customers=of_customers
    )
    if found is None:
        return None
    kind, seen, is_likely = found
    doubt = kind_doubt(reward.name, expression.text, kind, seen, is_likely, among_others=among_others)
    other = Reward(reward.name, increments(expression) if kind == "counter" else expression, kind, gaps=reward.gaps)
    return OtherReading(doubt, reward, other)


def _without_sentinel(doubt: Doubt, reward: Reward) -> OtherReading:
    weight = Node("!=", (column_expression(doubt.column).node, Node("constant", value=doubt.sentinel)))
    if reward.kind == "level":
        weight = Node("*", (weight, Node("dt")))
    return OtherReading(doubt, reward, replace(reward, kind="observation", weight=Expression(doubt.column, weight)))


def _with_blanks_as_false(reward: Reward) -> Iterator[OtherReading]:
    """A share of the rows that have a value may have been meant as a share of all, as a service level is."""
    expression = reward.expression
    columns = reward.gaps & expression.node.columns
    guarded = replace(expression, node=false_on_blanks(expression.node, columns))
    if guarded != expression:
        name = spelled_name(min(columns))
        seen = f"The rows on which {listed(sorted(columns))} is blank do not count for {quoted(reward.name)}."
        advice = (
            f"To count them, guard each comparison, as in {name} != 'NA' and {name} < 20. Otherwise, leave those rows "
            "out with --where."
        )
        doubt = Doubt("missing-values", min(columns), seen, advice, other="blank")
        yield OtherReading(doubt, reward, replace(reward, expression=guarded, gaps=reward.gaps - columns))


def with_blanks_left_out(rewards: Sequence[Reward]) -> Iterator[OtherReading]:
    """Under `--per`, a blank counts as 0. It may instead be unknown, and its row no part of the ratio."""
    for reward in rewards:
        if reward.gaps and not reward.impulse:
            name = spelled_name(min(reward.gaps))
            seen = f"The rows on which {listed(sorted(reward.gaps))} is blank still add to the total of --per."
            advice = (
                f"If a blank means 0, add --column \"filled=where({name} != 'NA', {name}, 0)\" and measure that. "
                "Otherwise, leave those rows out."
            )
            doubt = Doubt("missing-values", min(reward.gaps), seen, advice, other="unknown")
            yield OtherReading(doubt, reward, replace(reward, blanks_are_unknown=True))


def doubts_that_matter(sums: OtherReadingSums, means: Mapping[Reward, Measure]) -> Iterator[ResultWarning]:
    """Yield a warning for each doubt that matters, about the first of the rewards' `means` that it matters for."""
    said: set[Doubt] = set()
    for reading, other in sums.averages():
        doubt, measure = reading.doubt, means.get(reading.in_use)
        in_use = measure.estimators.get("time_average") if measure else None
        if doubt in said or measure is None or in_use is None or in_use.estimate is None:
            continue
        if other is None:  # The other reading could not be summed, so its consequence is unknown.
            if doubt.is_likely and doubt.other in ("clock", "weight"):
                said.add(doubt)
                yield doubt.warning()
        elif matters(abs(other - in_use.estimate), measure, is_likely=doubt.is_likely):
            said.add(doubt)
            if reading.in_use.is_hidden:  # Its mean is not shown, so the two numbers would say little.
                yield doubt.warning()
            else:
                yield doubt.warning(_consequence(doubt, measure, in_use.estimate, other), measure.label)


def matters(shift: float, measure: Measure, *, is_likely: bool) -> bool:
    """Whether another reading, which would move the estimate by `shift`, is worth a warning.

    One that is merely possible must move it by more than the half-width. One that the evidence favours need only move
    it noticeably, since a longer run would narrow the interval but not the gap.
    """
    size = abs(measure.estimate or 0)
    half_width = (measure.ci[1] - measure.ci[0]) / 2 if measure.ci else 0.0
    if not math.isfinite(half_width):
        half_width = size
    limit = half_width
    if is_likely:
        limit = min(thresholds.LIKELY_DOUBT_HALF_WIDTHS * half_width, thresholds.LIKELY_DOUBT_SHARE * size)
    return shift > max(limit, 1e-9 * size)


def _consequence(doubt: Doubt, measure: Measure, in_use: float, other: float) -> str:
    """Give both numbers. They are over the whole trace, so the first is the estimate only if no warm-up was cut."""
    as_shown = "as it was read, with the warm-up left in" if measure.warmup else "as shown"
    if doubt.other in _HOW_AVERAGED and measure.kind in _HOW_AVERAGED:
        is_per_row = measure.kind == "level" and measure.weighting == "row"
        shown, otherwise = _HOW_AVERAGED["observation" if is_per_row else measure.kind], _HOW_AVERAGED[doubt.other]
        return f"{shown} it is {about(in_use)}, {as_shown}. {otherwise} it is {about(other)}."
    how = _HOW_OTHERWISE.get(doubt.other or "", "weighted that way")
    return f"{quoted(measure.label)} averages {about(in_use)} {as_shown}, and {about(other)} {how}."
