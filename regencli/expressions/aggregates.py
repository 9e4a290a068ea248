"""Expressions that reduce many rows to one number, as `max(I) - first(I)` does for the rows of a run."""

from __future__ import annotations

from collections.abc import Mapping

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


def spelled_out(node: Node, definitions: Mapping[str, Node]) -> Node:
    """Return the expression with each column that has a definition replaced by it."""
    if node.columns.isdisjoint(definitions):
        return node
    return substituted(node, {Node("column", value=name): each for name, each in definitions.items()})
