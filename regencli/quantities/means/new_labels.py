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
from regencli.sums.cutter import Absorb, JoinsByMerging
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: A slot's name lists at most this many labels, so that it stays readable.
MOST_NAMED = 5


class NewLabels(JoinsByMerging):
    """Records which labels first appeared after the pilot run.

    The rewards are fixed by then, so such labels are counted in a few spare rewards, called slots. Nearly always a
    slot gets only one label, which then becomes its name.
    """

    def __init__(self, items: tuple[Reward, ...]) -> None:
        slots = (item for item in items if item.expression.node.op == "new label")
        self._columns = {item.name: (item.expression.node.args[0], item.expression.node.value[0]) for item in slots}
        self._labels: dict[tuple[str, int], set[str]] = {}

    def __bool__(self) -> bool:
        return bool(self._columns)

    def collect(self, window: Window) -> Absorb:
        labels_by_slot: dict[tuple[str, int], set[str]] = {}
        for name, (node, known) in self._columns.items():
            column = window.values(Expression(name, node))[window.live]
            slots = new_label_slots(column, known)
            new_rows = np.flatnonzero(slots >= 0)
            _, first_of_each_label = np.unique(identities(column[new_rows]), return_index=True)
            for row in new_rows[first_of_each_label[: LABEL_SLOTS * MOST_NAMED]].tolist():
                labels_by_slot.setdefault((name, int(slots[row])), set()).add(
                    format_value(value_at(column, row)) or "(blank)"
                )
        return partial(self._add, labels_by_slot)

    def _add(self, labels_by_slot: dict[tuple[str, int], set[str]]) -> None:
        for slot, labels in labels_by_slot.items():
            self._labels[slot] = set(sorted(self._labels.get(slot, set()) | labels)[: MOST_NAMED + 1])

    def merge(self, other: Self, offset: int) -> None:
        self._add(other._labels)

    def named(self, item: Reward) -> Reward:
        """Return the reward under the name of its labels, if it is a slot.

        A slot that stayed empty keeps its placeholder, which starts with a zero byte.
        """
        node = item.expression.node
        if node.op != "new label":
            return item
        labels = sorted(self._labels.get((item.name, node.value[1]), ()))
        if not labels:
            return item
        if len(labels) > MOST_NAMED:
            labels = [*labels[:MOST_NAMED], "others"]
        name = " or ".join(labels)
        return replace(item, at=name, expression=replace(item.expression, text=f"{item.name} == {name!r}"))
