"""`--regen`: cycles that start where a rule holds."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.marking.markers import ConditionMarker, Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.traces.layout import Layout
from regencli.traces.window import Window


class RuleMarker(ConditionMarker):
    def __init__(self, rule: Expression, on: str) -> None:
        self.expression, self.rule, self.on = rule, rule.text, on

    def condition(self, window: Window) -> Array:
        return window.condition(self.expression).astype(bool, copy=False)

    def find(self, window: Window) -> Array:
        starts = super().find(window)
        # Where the rule would have to look past the run's end, it has not been seen to stop holding.
        if ahead := self.expression.node.reach[1]:
            return np.setdiff1d(starts, np.arange(len(window))[window.near_run_ends(0, ahead)])
        return starts


class Rule(Marking):
    rule: Expression

    def read_columns(self, layout: Layout) -> None:
        self.rule = layout.condition(self.options.regen or "", "regen")

    def marker(self, choice: StateChoice) -> Marker:
        return RuleMarker(self.rule, self.on)
