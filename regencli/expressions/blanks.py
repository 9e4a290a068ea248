"""What an expression makes of a blank in a column of numbers, which reaches it as NaN."""

from __future__ import annotations

from regencli.columns.types import MISSING
from regencli.expressions.aggregates import substituted
from regencli.expressions.parser import Node

COMPARISONS = {"==", "!=", "<", "<=", ">", ">=", "in"}
#: The operations in which one argument can make another irrelevant.
CHOICES = {"and", "or", "where"}
#: A condition passes over blanks if at most this share of them leave it undecided. Those are then slips in the data.
MOST_UNDECIDED_SHARE = 0.05


def asks_for_missing(node: Node) -> bool:
    """Return whether an expression mentions the missing value, as `x != 'NA'` does."""
    return any(part.op == "constant" and part.value == MISSING for part in (node, *node.parts))


def is_guarded(node: Node) -> bool:
    """Whether an expression may have a value where a column has none, as `served and wait < 20` has.

    One that has a single column, as `5 < wait < 20` has, can do so only by asking for the missing value.
    """
    return asks_for_missing(node) or (len(node.columns) > 1 and any(map(node.uses, CHOICES)))


def passes_over_blanks(node: Node, undecided: int, blank: int) -> bool:
    """Whether a guarded expression does without its blank inputs, as `status == 'DROP' or delay > 20` does.

    Of the first rows, `blank` lack an input and `undecided` have no value. `delay > 5 and size > 1000` is decided on
    only some rows without a delay, and a share of those would mean nothing. A where() says itself what it needs.
    """
    return asks_for_missing(node) or node.uses("where") or undecided <= MOST_UNDECIDED_SHARE * blank


def false_on_blanks(node: Node, columns: frozenset[str]) -> Node:
    """Return the expression with comparisons that are false wherever one of these columns in them is blank."""
    comparisons = (part for part in (node, *node.parts) if part.op in COMPARISONS and part.columns & columns)
    return substituted(node, {part: Node("and", (*_have_values(part.columns & columns), part)) for part in comparisons})


def undecided_on_blanks(node: Node) -> Node:
    """Return the expression with comparisons that are undefined on a blank, where they would otherwise be false.

    A comparison is undefined wherever a computed operand is NaN. So each column in it is marked as computed.
    """
    return substituted(
        node,
        {
            part: Node(
                part.op, tuple(Node("shared", (arg,)) if arg.op == "column" else arg for arg in part.args), part.value
            )
            for part in (node, *node.parts)
            if part.op in COMPARISONS and not asks_for_missing(part)
        },
    )


def zero_on_blanks(node: Node, columns: frozenset[str]) -> Node:
    """Return the expression with the value 0 wherever one of these columns is blank."""
    return Node("where", (Node("and", _have_values(columns)), node, Node("constant", value=0))) if columns else node


def _have_values(columns: frozenset[str]) -> tuple[Node, ...]:
    return tuple(Node("!=", (Node("column", value=name), Node("constant", value=MISSING))) for name in sorted(columns))
