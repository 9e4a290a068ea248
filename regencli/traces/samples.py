"""What a column's name and its values in the pilot run suggest that it is."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.formats.header import folded
from regencli.formats.rows import CLOCK
from regencli.traces.window import Window

MIN_STEPS = 6  # fewer rise by chance
#: A column climbs if its net rise is this share of all its moves. Times of arrival in the order of departure fall on
#: every other row, by up to some tens of steps.
NET_RISE = 0.005
_MOMENT_NAME = re.compile(
    r"(?:.*[ _.])?(?:arriv\w*|depart\w*|start\w*|beg[iau]n|end\w*|exit\w*|enter\w*|entry|finish\w*|admit\w*|admission"
    r"|discharged?|created|in|out|left|when|now|date|at|clock|sim_?time|timestamp)(?:[ _.]?(?:time|date|at))?|t[ _].*"
)


@dataclass(frozen=True)
class ColumnSample:
    """The values that are not missing, in the longest window; and their `steps` from row to row within runs."""

    name: str
    values: Array
    steps: Array
    #: The rows' times; None if the trace is discrete.
    times: Array | None

    @classmethod
    def of(cls, name: str, expression: Expression, pilot: list[Window]) -> ColumnSample:
        window = max(pilot, key=len)
        values = window.numbers(expression).astype(float, copy=False)
        present = np.flatnonzero(np.isfinite(values))
        runs = np.searchsorted(window.edges, present, "right")
        times = window.rows.array(CLOCK)[present] / window.clock.ticks_per_unit if window.timed else None
        return cls(name, values[present], np.diff(values[present])[runs[1:] == runs[:-1]], times)

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.values == np.floor(self.values)).all())

    @cached_property
    def climbs(self) -> bool:
        """Whether it rises steadily overall, if not on every row."""
        steps = self.steps
        return len(steps) >= MIN_STEPS and bool(steps.sum() > NET_RISE * np.abs(steps).sum() and self._is_straight)

    @property
    def _is_straight(self) -> bool:
        """Its path stays within a tenth of its rise from a straight line."""
        path = np.cumsum(self.steps)
        return bool(np.abs(path - np.linspace(0, path[-1], len(path))).max() < (0.1 + 2 / len(path)) * path[-1])

    def says_when(self) -> bool:
        """Whether it is a count of rows, a serial number or a moment in time, rather than something to average."""
        steps = self.steps
        if len(steps) < MIN_STEPS or steps.sum() <= 0:
            return False
        if np.ptp(steps) <= 1e-6 * steps[0]:
            return True
        rise = float(np.ptp(self.values))
        if self.times is not None and np.abs(self.values - self.times).mean() < 0.02 * rise and not self.is_whole:
            return True
        if not (self.climbs or steps.min() >= 0):
            return False
        if self.is_whole:  # each number once, in about their order
            return bool(steps.min() < 0 and len(np.unique(self.values)) > 0.9 * min(len(self.values), rise))
        return bool(_MOMENT_NAME.fullmatch(folded(self.name)) or (self.times is None and steps.min() > 0))
