"""Expressions that reduce many rows to one number, as `max(I) - first(I)` does for the rows of a run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.expressions.parser import Node


def aggregates_in(node: Node) -> list[Node]:
    """Return the distinct aggregates of an expression, in an order that is the same on every call."""
    found = (part for part in (node, *node.parts) if part.op == "aggregate")
    return sorted(found, key=lambda part: part.digest)


def substituted(node: Node, replacements: Mapping[Node, Node]) -> Node:
    """Return the expression with some of its parts replaced. A replaced part is not looked into."""
    done = dict(replacements)

    def visit(part: Node) -> Node:
        if part not in done:
            done[part] = Node(part.op, tuple(map(visit, part.args)), part.value)
        return done[part]

    return visit(node)


@dataclass(frozen=True)
class NumbersAsColumns:
    """Lets an expression be evaluated on arrays that are no rows of a trace, such as a value for each run."""

    columns: Mapping[str, Array]
    size: int

    def __len__(self) -> int:
        return self.size

    def column(self, name: str) -> Column:
        return self.columns[name]

    def holding_times(self) -> NoReturn:
        raise TypeError("dt applies only to the rows of a trace, so it cannot be used here")

    def neighbours(self, shift: int) -> NoReturn:
        raise TypeError("prev() and next() apply only to the rows of a trace, so they cannot be used here")
