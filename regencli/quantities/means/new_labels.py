"""Names for the shares of labels that the pilot run did not show."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.types import identities, value_at
from regencli.columns.values import format_value
from regencli.expressions.evaluate import LABEL_SLOTS, new_label_slots
from regencli.expressions.parser import Expression
from regencli.sums.cutter import Absorb
from regencli.traces.reward import Reward
from regencli.traces.window import Window

MOST_NAMED = 5  # to a slot


class NewLabels:
    """Such labels fall into a few slots. Nearly always each slot has one label, and then that is its name."""

    def __init__(self, items: tuple[Reward, ...]) -> None:
        slots = (item for item in items if item.expression.node.op == "new label")
        self._columns = {item.name: (item.expression.node.args[0], item.expression.node.value[0]) for item in slots}
        self._labels: dict[tuple[str, int], set[str]] = {}

    def __bool__(self) -> bool:
        return bool(self._columns)

    def collect(self, window: Window) -> Absorb:
        found: dict[tuple[str, int], set[str]] = {}
        for name, (node, known) in self._columns.items():
            column = window.values(Expression(name, node))[window.live]
            rows = np.flatnonzero((slots := new_label_slots(column, known)) >= 0)
            for row in rows[
                np.unique(identities(column[rows]), return_index=True)[1][: LABEL_SLOTS * MOST_NAMED]
            ].tolist():
                found.setdefault((name, int(slots[row])), set()).add(format_value(value_at(column, row)) or "(blank)")
        return partial(self._add, found)

    def _add(self, found: dict[tuple[str, int], set[str]]) -> None:
        for slot, labels in found.items():
            self._labels[slot] = set(sorted(self._labels.get(slot, set()) | labels)[: MOST_NAMED + 1])

    joins = True

    def join(self, later: Self) -> None:
        self.merge(later, 0)

    def merge(self, other: Self, offset: int) -> None:
        self._add(other._labels)

    @staticmethod
    def is_unused(reward: Reward) -> bool:
        """Whether the reward is the share of a slot that no label fell into, so that it still has its placeholder."""
        return reward.at is not None and reward.at.startswith("\0")

    def named(self, item: Reward) -> Reward:
        """A slot that stayed empty keeps its placeholder, which starts with a zero byte."""
        if item.expression.node.op != "new label" or not (
            labels := sorted(self._labels.get((item.name, item.expression.node.value[1]), ()))
        ):
            return item
        at = " or ".join([*labels[:MOST_NAMED], *["others"] * (len(labels) > MOST_NAMED)])
        return replace(item, at=at, expression=replace(item.expression, text=f"{item.name} == {at!r}"))
