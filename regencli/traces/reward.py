"""Something to average, and how its rows are weighted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from regencli.expressions.parser import Expression, Node

#: A level holds for a time; an impulse is a lump; an observation is a value per row; a counter is a running total.
RewardKind: TypeAlias = Literal["level", "impulse", "observation", "counter"]


@dataclass(frozen=True)
class Reward:
    name: str
    expression: Expression
    kind: RewardKind = "level"
    #: Nobody named it, so it is passed over if it turns out to be constant.
    found: bool = False
    #: For a share: its label.
    at: str | None = None
    #: Columns in which NaN marks a row that does not count for this reward.
    gaps: frozenset[str] = frozenset()
    #: For an observation: a column of how long before its row it began.
    lag: str | None = None
    #: Of rows with one time, only the first counts.
    once_per_tick: bool = False

    @property
    def impulse(self) -> bool:
        return self.kind in ("impulse", "counter")

    @property
    def label(self) -> str:
        return self.name if self.at is None else f"{self.name}@{self.at}"

    @property
    def counts_all_time(self) -> bool:
        return self.kind in ("level", "impulse") and not self.gaps

    def definition(self, per: Expression | None) -> str:
        """What is averaged, so that a saved result can be told from another of the same name."""
        texts = [own.node.value if own.node.op == "column" else own.text for own in (self.expression, per) if own]
        return ("" if self.kind == "level" else f"{self.kind} ") + " per ".join(texts)


def column_expression(name: str) -> Expression:
    return Expression(name, Node("column", value=name))


def increments(total: Expression) -> Expression:
    """What a running total gains from each row to the next. After a fall, it has been counted from 0."""
    now, following = total.node, Node("shift", (total.node,), 1)
    return Expression(total.text, Node("where", (Node("<", (following, now)), following, Node("-", (following, now)))))
