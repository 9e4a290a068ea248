"""Finds max(), min() and sum() of a single value, which look like aggregates over a run but see one row at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from regencli.columns.types import is_vector
from regencli.errors import for_shell, quoted
from regencli.expressions.parser import Expression, Node
from regencli.results import ResultWarning
from regencli.traces.reward import Reward
from regencli.traces.window import Window


def calls_on_single_values(expression: Expression, window: Window) -> Sequence[Node]:
    """Return the calls of max, min or sum whose one argument is no vector. Each merely gives that argument back."""
    nodes = sorted((expression.node, *expression.node.parts), key=lambda node: node.digest)
    return [
        node
        for node in nodes
        if node.op in ("max", "min", "sum")
        and len(node.args) == 1
        and not is_vector(window.values(Expression(expression.text, node.args[0])))
    ]


def warnings_of_false_aggregates(rewards: Sequence[Reward], window: Window) -> Iterator[ResultWarning]:
    """Warn of each reward with such a call. The advice replaces an option, so it has no options to add."""
    for reward in rewards:
        calls = calls_on_single_values(reward.expression, window)
        if calls:
            text = reward.expression.text
            outcome = text if reward.name == text else f"{reward.name}={text}"
            message = (
                f"In {quoted(text)}, {calls[0].op}() sees one row at a time, and merely gives that row's value back. "
                f"To take it over all the rows of each run, write --outcome {for_shell(outcome)} instead."
            )
            yield ResultWarning("not-an-aggregate", message, measure=reward.label)
