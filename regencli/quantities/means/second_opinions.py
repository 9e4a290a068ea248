"""Measures whose values speak against how they are read: what the other reading gives, and the option for it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import InputError, about, quoted
from regencli.formats.header import folded
from regencli.results import Measure, ResultWarning
from regencli.sums.cutter import Absorb
from regencli.sums.rewards import Rewards
from regencli.traces.reward import Reward, RewardKind, column_expression, increments
from regencli.traces.samples import ColumnSample
from regencli.traces.window import Window

#: Each doubt: its code, the other reading, and what to say of the column and of that reading.
_DOUBTS: dict[tuple[RewardKind, RewardKind], tuple[str, str, str]] = {
    ("level", "observation"): (
        "maybe-observations",
        "looks like a value for each row, such as a customer's wait",
        "--observation",
    ),
    ("level", "counter"): ("maybe-counter", "only rises, like a running total", "--counter"),
    ("observation", "counter"): ("maybe-counter", "only rises, like a running total", "--counter"),
    ("observation", "level"): ("maybe-level", "moves by one at a time, like a number present", "--reward"),
    ("counter", "level"): ("maybe-level", "often falls, which a running total does not", "--reward"),
}
_READINGS = {"level": "Weighted by time it is", "observation": "Per row it is", "counter": "It grows at the rate"}


def other_readings(items: tuple[Reward, ...], pilot: list[Window]) -> tuple[Reward, ...]:
    """For each reward in doubt, under its name, the other reading.

    `found` marks a doubt that only the numbers raise.
    """
    others = []
    for item in (item for item in items if item.kind != "impulse" and item.at is None and not item.lag):
        column = (
            column_expression(next(iter(item.expression.node.columns))) if item.kind == "counter" else item.expression
        )
        if column.node.is_condition and item.kind == "observation":
            continue
        sample = ColumnSample.of(f"{item.name} {column.text}", column, pilot)
        if item.kind == "counter":
            if not item.automatic and (sample.steps < 0).sum() > max(0.1 * (sample.steps > 0).sum(), 2):
                others.append(Reward(item.name, column, gaps=item.gaps))
        elif column.node.op == "column" and sample.is_running_total():
            others.append(Reward(item.name, increments(column), "counter", gaps=item.gaps))
        elif sample.has_uneven_clock() and item.kind == "observation":
            others += [Reward(item.name, column, gaps=item.gaps)] * (
                sample.is_logged_at_each_change() and not item.automatic
            )
        elif sample.has_uneven_clock() and _may_be_observed(item, sample, pilot):
            others.append(
                Reward(item.name, column, "observation", not sample.is_named_like_a_duration(), gaps=item.gaps)
            )
    return tuple(others)


def _may_be_observed(item: Reward, sample: ColumnSample, pilot: list[Window]) -> bool:
    if item.expression.node.is_condition or item.expression.node.uses("dt"):  # judged by what it compares
        samples = (
            ColumnSample.of(name, column_expression(name), pilot)
            for name in item.expression.node.columns
            if isinstance(pilot[0].column(name), np.ndarray)
        )
        return any(each.is_named_like_a_duration() for each in samples)
    return sample.is_named_like_a_duration() or (
        sample.is_new_on_every_row() and folded(item.name) not in ("state", "reward")
    )


class SecondOpinions:
    """The plain average of each other reading."""

    def __init__(self, others: tuple[Reward, ...]) -> None:
        self._others = Rewards(others, (0.0,) * len(others))
        self._totals = np.zeros((2, len(others)))

    def __bool__(self) -> bool:
        return bool(self._others.items)

    def collect(self, window: Window) -> Absorb:
        others, each = self._others, range(len(self._others.items))
        try:
            return partial(
                self._add,
                np.array(
                    [
                        [others.earned(window, at).sum() for at in each],
                        [others.weights(window, at).sum() for at in each],
                    ]
                ),
            )
        except InputError:  # a reading that nobody asked for must not refuse the trace
            return partial(self._add, 0 * self._totals)

    def _add(self, totals: Array) -> None:
        self._totals += np.nan_to_num(totals)

    joins = True

    def join(self, later: Self) -> None:
        self.merge(later, 0)

    def merge(self, other: Self, offset: int) -> None:
        self._add(other._totals)

    def warnings(self, item: Reward, measure: Measure) -> Iterator[ResultWarning]:
        for other, (total, weight) in zip(self._others.items, self._totals.T, strict=True):
            if other.name != item.name or not weight or (own := measure.estimators["time_average"].estimate) is None:
                continue
            if other.automatic and abs(total / weight - own) <= (measure.std_error or 0):
                continue  # nothing says which is meant, but it hardly matters
            code, looks, option = _DOUBTS[item.kind, other.kind]
            text = other.expression.text
            argument = text if text == item.name or option == "--counter" else f"{item.name}={text}"
            yield ResultWarning(
                code,
                f"{quoted(item.name)} {looks}. {_READINGS[item.kind]} {about(own)}, as shown. {_READINGS[other.kind]} "
                f"{about(total / weight)}: for that, give {option} {shlex.quote(argument)}.",
                options=(option, argument),
                measure=item.label,
            )
