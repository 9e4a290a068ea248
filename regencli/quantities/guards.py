"""Guards of `analyze` in the form in which the other commands need them: for doubtful rewards and copied runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from regencli.expressions.parser import Expression, Node
from regencli.options import Options
from regencli.quantities.base import Quantity
from regencli.quantities.means.doubts import likely_stand_ins
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward
from regencli.traces.single_values import warnings_of_false_aggregates
from regencli.traces.window import Window

#: With any of these options, a trace may have several runs though no column labels them.
_MAKE_RUNS = {"pool", "split_on_reset", "missing"}


def warnings_of_rewards(
    quantity: Quantity, rewards: Sequence[Reward], pilot: list[Window]
) -> tuple[ResultWarning, ...]:
    """Warn of stand-ins for "no value", of dropped time, and of max(x), which only looks like an aggregate."""
    false_aggregates = (
        replace(each, message=f"{each.message} Only analyze takes that option.")
        for each in warnings_of_false_aggregates(rewards, pilot[0])
    )
    stand_ins = likely_stand_ins(rewards, pilot, quantity.computed)
    dropped_time = *quantity.selection.warnings(rewards, pilot), *quantity.selection.warnings_of_rates(rewards, pilot)
    return *false_aggregates, *stand_ins, *dropped_time


def followed_in_runs(layout: Layout, options: Options) -> Reward | None:
    """Return a reward that tells runs apart, or None if the trace has only one run, or consists of generated cycles.

    It is a sum of the numeric columns that the expressions use, each with a weight of its own. They say more than a
    condition on them does, which may come out alike in runs that are no copies. One sum also suits all the inputs of a
    pool, however each spells its columns.
    """
    if layout.cycle_id or not (layout.run or _MAKE_RUNS & options.given().keys()):
        return None
    total = Node("constant", value=0.0)
    for index, name in enumerate(sorted(layout.named_columns - {layout.time, layout.run} - layout.sparse)):
        if layout.kind(name) == "number":
            weighted = Node("*", (Node("constant", value=2 + math.cos(index)), Node("column", value=name)))
            total = Node("+", (total, weighted))
    return Reward("the columns in use", Expression("the columns in use", total))
