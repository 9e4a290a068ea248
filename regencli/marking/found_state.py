"""Cycles that start in a return state, where the pilot run must also show which columns hold the state."""

from __future__ import annotations

import copy

import numpy as np

from regencli.columns.types import identities
from regencli.expressions.parser import Expression, Node
from regencli.marking.markers import Marker
from regencli.marking.marking import StateChoice
from regencli.marking.return_state import ReturnState, StateMarker
from regencli.schema.states import possible_states
from regencli.traces.layout import Layout
from regencli.traces.reward import column_expression
from regencli.traces.window import Window


def columns_to_search(layout: Layout, *, pooled: bool) -> tuple[str, ...]:
    """The columns that may be the state, if nothing names it and there are several. A reward may be one of them.

    A column that is not measured is read only if the sample speaks for it, and not in a pool, whose files may lack it.
    """
    schema, sample = layout.schema, layout.sample
    rewards = {name for reward in layout.given_rewards for name in reward.expression.node.columns}
    names = [name for name in layout.measurable_columns if name in rewards or name in schema.state_candidates]
    if schema.has_named_state or len({*names, *schema.state}) < 2:
        return ()
    read = {*layout.expression_columns, *schema.state}
    unread = [name for name in names if name not in read]
    if unread and not pooled:
        sample.load(unread)
        runs = sample.keys(schema.labels)
        for name in unread:
            values = identities(sample.column(name))
            labels = runs if runs is not None and len(runs) == len(values) else np.zeros(len(values))
            order = np.argsort(labels, kind="stable")
            if possible_states({name: values[order]}, labels[order] != np.roll(labels[order], 1)):
                read.add(name)
    return tuple(name for name in dict.fromkeys([*names, *schema.state]) if name in read)


class FoundState(ReturnState):
    """A return state of some columns, which its `StateChoice` names."""

    def read_columns(self, layout: Layout) -> None:
        """Nothing is asked of the layout, since a blank in a column that may be the state is no error."""

    def possible_columns(self, names: tuple[str, ...], pilot: list[Window]) -> list[tuple[str, ...]]:
        """The sets of these columns that move like a state in the pilot run, the likeliest first."""
        values = {
            name: np.concatenate([identities(each.values(column_expression(name)))[each.live] for each in pilot])
            for name in names
        }
        is_first = [each.differs(np.zeros(len(each)), at_first=True)[each.live] for each in pilot]
        return possible_states(values, np.concatenate(is_first))

    def in_columns(self, columns: tuple[str, ...]) -> ReturnState:
        """The marking that chooses a return state with these columns as the state."""
        marking = copy.copy(self)
        marking.state = _state_of(columns)
        return marking

    def marker(self, choice: StateChoice) -> Marker:
        assert choice.return_state is not None
        return StateMarker(_state_of(choice.columns), choice.return_state, self.on)


def _state_of(columns: tuple[str, ...]) -> Expression:
    parts = tuple(column_expression(name).node for name in columns)
    return Expression("state", parts[0] if len(parts) == 1 else Node("tuple", parts))
