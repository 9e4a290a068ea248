"""With `--regen`, cycles start where a rule holds."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.marking.markers import ConditionMarker, Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.traces.layout import Layout
from regencli.traces.window import Window


class RuleMarker(ConditionMarker):
    """Starts cycles at the streaks of rows on which the user's rule holds."""

    def __init__(self, rule: Expression, on: str) -> None:
        self.expression = rule
        self.rule = rule.text
        self.on = on

    def condition(self, window: Window) -> Array:
        return window.condition(self.expression).astype(bool, copy=False)

    def find(self, window: Window) -> Array:
        starts = super().find(window)
        # Where the rule would have to look past the run's end, it has not been seen to stop holding.
        _, rows_ahead = self.expression.node.reach
        if rows_ahead:
            undecided_rows = np.arange(len(window))[window.near_run_ends(0, rows_ahead)]
            return np.setdiff1d(starts, undecided_rows)
        return starts


class Rule(Marking):
    """The marking for `--regen`."""

    rule: Expression

    def read_columns(self, layout: Layout) -> None:
        self.rule = layout.condition(self.options.regen or "", "regen")

    def marker(self, choice: StateChoice) -> Marker:
        return RuleMarker(self.rule, self.on)
