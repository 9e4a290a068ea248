"""The parameters that `--derive` may use: columns that have one value in all of a group's rows.

The columns of `--by` are such, and so are those that a file's path or `run --param` adds to a trace.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Self

from regencli.columns.types import identities, value_at
from regencli.columns.values import Value
from regencli.quantities.means.formulas import names_in
from regencli.sums.cutter import Absorb, JoinsByMerging
from regencli.traces.layout import Layout
from regencli.traces.reward import column_expression
from regencli.traces.window import Window


def possible_parameters(formulas: Iterable[str], layout: Layout) -> tuple[str, ...]:
    """Return the columns that the formulas name outside their moments. Each may be a measure, with blanks in it."""
    named_measures = {reward.name for reward in layout.given_rewards}
    found = (layout.header.find(name) for name in names_in(formulas) if name not in named_measures)
    columns = tuple(name for name in dict.fromkeys(found) if name and name != layout.time)
    for name in columns:
        if name in (layout.run, *layout.by):
            layout.named_column(name, "")
    return columns


class GroupParameters(JoinsByMerging):
    """A collector that finds which of some columns never change, in any run or pooled input."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        #: Each column's one value so far, or None once it has had two.
        self._seen: dict[str, Value | None] = {}

    def __bool__(self) -> bool:
        return bool(self._columns)

    @property
    def values(self) -> dict[str, Value]:
        return {name: value for name, value in self._seen.items() if value is not None}

    def collect(self, window: Window) -> Absorb:
        seen: dict[str, Value | None] = {}
        for name in self._columns:
            if name in self._seen and self._seen[name] is None:
                continue
            column = window.values(column_expression(name))[window.live]
            keys = identities(column)
            seen[name] = value_at(column, 0) if (keys == keys[0]).all() else None
        return partial(self._add, seen)

    def _add(self, seen: dict[str, Value | None]) -> None:
        for name, value in seen.items():
            self._seen[name] = value if self._seen.get(name, value) == value else None

    def merge(self, other: Self, offset: int) -> None:
        self._add({name: other._seen.get(name) for name in self._columns} if other._seen else {})
