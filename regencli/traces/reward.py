"""Something to average, and how its rows are weighted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from regencli.expressions.parser import Expression

#: A level holds for a time; an impulse is a lump; an observation is a value per row.
RewardKind: TypeAlias = Literal["level", "impulse", "observation"]


@dataclass(frozen=True)
class Reward:
    name: str
    expression: Expression
    kind: RewardKind = "level"
    #: Nobody named it. Rows on which it is missing then do not count for it, where otherwise they are an error.
    found: bool = False

    @property
    def impulse(self) -> bool:
        return self.kind == "impulse"

    def definition(self, per: Expression | None) -> str:
        """What is averaged, so that a saved result can be told from another of the same name."""
        texts = [own.node.value if own.node.op == "column" else own.text for own in (self.expression, per) if own]
        return ("" if self.kind == "level" else f"{self.kind} ") + " per ".join(texts)
