"""A stretch of one run, with enough rows around it that `prev`, `next` and `dt` are right at its edges."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column, identities
from regencli.expressions.evaluate import evaluate, evaluate_numbers, require_finite
from regencli.expressions.parser import Expression
from regencli.formats.rows import CLOCK, Rows
from regencli.traces.clock import Clock

T = TypeVar("T")

#: The input's place in a pool, the run label's place in the input, and the count of gaps and resets before this run.
RunKey: TypeAlias = tuple[int, int, int]
_NO_ROWS = np.zeros(0, np.intp)


class Window:
    """`rows[live]` are this window's own; the rest is context that other windows own.

    Attributes over all rows: `dt`, and what `column`, `values` and `numbers` return. Over live rows: all else.
    """

    def __init__(self, rows: Rows, live: slice, run: RunKey, label: str, clock: Clock, index: int) -> None:
        self.rows, self.live, self.run, self.label, self.clock = rows, live, run, label, clock
        self.owned = live  # stays as it is in the window's parts, which share what is cached about these rows
        self.index = index  # of `rows[0]` in its run
        self.timed = CLOCK in rows.columns
        self.ends_run = False
        self.end: int | float | None = None  # until when the run's last row holds
        self.carried = False  # the run's first row was logged before the warm-up ended, so its impulses are past
        self.pays_late = False  # impulses are paid at the end of their row's holding time
        self.cycle_id: str | None = None
        self.skipped = 0  # discrete rows before the run's first: they count in its times, but not in `index`
        self._cache: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return self.live.stop - self.live.start

    def part(self, first: int, last: int) -> Window:
        """The window of live rows `first` to `last`, the latter excluded."""
        part = copy.copy(self)
        part.live = slice(self.live.start + first, self.live.start + min(last, self.size))
        return part

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For values over all rows, which parts of this window share."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    # What expressions see

    def column(self, name: str) -> Column:
        return self.rows.columns[name]

    def holding_times(self) -> Array:
        return self.cached("dt", self._holding_times)

    def _holding_times(self) -> Array:
        if not self.timed:
            return np.ones(len(self))
        ticks = self.rows.array(CLOCK)
        dt = np.empty(len(self))
        np.subtract(ticks[1:], ticks[:-1], out=dt[:-1], casting="unsafe")
        dt[-1] = 0 if self.end is None else self.end - ticks[-1].item()
        dt[self.closing] = 0
        return dt if self.clock.ticks_per_unit == 1 else dt / self.clock.ticks_per_unit

    def neighbours(self, shift: int) -> Array:
        wanted = np.arange(shift, len(self) + shift)
        if self.cycle_id is None:
            return wanted.clip(0, len(self) - 1)
        edges = np.r_[0, self.id_changes, len(self)]
        return wanted.clip(np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:] - 1, np.diff(edges)))

    # Over all rows

    @property
    def id_changes(self) -> Array:
        """The rows, the first aside, on which the `--cycle-id` column changes."""

        def find() -> Array:
            ids = identities(self.column(self.cycle_id or ""))
            return np.flatnonzero(ids[1:] != ids[:-1]) + 1

        return _NO_ROWS if self.cycle_id is None else self.cached("id changes", find)

    @property
    def closing(self) -> Array:
        """The rows that only close a run or a cycle: they hold for no time and earn nothing."""
        if not self.timed:
            return _NO_ROWS
        last = [len(self) - 1] if self.ends_run and self.end is None else _NO_ROWS
        return np.concatenate([self.id_changes - 1, last])

    def values(self, expression: Expression) -> Column:
        with self.rows.locating():
            return self.cached(("values", expression.node), lambda: evaluate(expression, self))

    def numbers(self, expression: Expression) -> Array:
        with self.rows.locating():
            return self.cached(("numbers", expression.node), lambda: evaluate_numbers(expression, self))

    def condition(self, expression: Expression) -> Array:
        """The value of a rule or a probability; 0 on rows where it would have to look beyond the run."""
        values = self.numbers(expression)
        behind, ahead = expression.node.reach
        if (behind > self.index) or (ahead and self.ends_run):
            values = values.copy()
            values[: max(behind - self.index, 0)] = 0
            values[max(len(self) - (ahead if self.ends_run else 0), 0) :] = 0
        with self.rows.locating():
            require_finite(values[self.owned], expression, self.owned.start)
        return values

    # Over live rows

    def own(self, rows: Array) -> Array:
        """Of sorted indices over all rows, the live ones, counted from the first live row."""
        first, last = np.searchsorted(rows, (self.live.start, self.live.stop))
        return rows[first:last] - self.live.start

    @property
    def dt(self) -> Array:
        return self.holding_times()[self.live]

    def amounts(self, expression: Expression, *, lump: bool = False) -> Array:
        """A reward's finite value on each row; 0 on closing rows. A `lump` is also 0 on a carried row."""
        values = self.numbers(expression)[self.live]
        idle = self.own(self.closing)
        if lump and self.carried and self.index + self.live.start == 0:
            idle = np.append(idle, 0)
        if len(idle):
            values = values.astype(float)
            values[idle] = 0
        if expression.node.op != "column":  # columns have been screened
            with self.rows.locating():
                require_finite(values, expression, self.live.start)
        return values.astype(float, copy=False)

    def times(self, rows: Array) -> Array:
        """When these rows start, since the clock's origin."""
        if not self.timed:
            return rows + float(self.index + self.live.start + self.skipped)
        return self.clock.since_origin(self.rows.array(CLOCK)[self.live][rows])

    def lengths(self, cuts: Array) -> Array:
        """How long the stretches last that begin at these rows, each up to the next or to the window's end."""
        if not self.timed:
            return np.diff(cuts, append=self.size).astype(float)
        if self.cycle_id is not None:
            return np.add.reduceat(self.dt, cuts)
        ticks = self.rows.array(CLOCK)[self.live]
        begins, lengths = ticks[cuts], np.empty(len(cuts))
        np.subtract(begins[1:], begins[:-1], out=lengths[:-1], casting="unsafe")
        lengths[-1] = ticks[-1] - begins[-1]
        if self.clock.ticks_per_unit != 1:
            lengths /= self.clock.ticks_per_unit
        lengths[-1] += self.dt[-1]
        return lengths

    def elapsed(self) -> Array:
        """How long the window has lasted when each row starts."""
        if not self.timed:
            return np.arange(self.size, dtype=float)
        if self.cycle_id is not None:
            return np.concatenate([[0], np.cumsum(self.dt[:-1])])
        ticks = self.rows.array(CLOCK)[self.live]
        since = np.subtract(ticks, ticks[0], out=np.empty(self.size), casting="unsafe")
        return since if self.clock.ticks_per_unit == 1 else since / self.clock.ticks_per_unit

    @property
    def is_last(self) -> bool:
        return self.ends_run and self.live.stop == len(self)
