"""Stretches of some runs, with enough rows around each that `prev`, `next` and `dt` are right at its edges."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, ranges
from regencli.columns.types import Column, identities
from regencli.errors import InputError, RowError
from regencli.estimators.draws import seed_of, uniforms
from regencli.expressions.evaluate import evaluate, evaluate_numbers, require_finite
from regencli.expressions.parser import Expression
from regencli.formats.rows import CLOCK
from regencli.traces.linear import mean_between_rows
from regencli.traces.reward import Reward
from regencli.traces.run_book import RunBook
from regencli.traces.run_rows import RunRows

T = TypeVar("T")
_NO_ROWS = np.zeros(0, np.intp)


class Window:
    """`rows[live]` are this window's own; the rest is context that other windows own.

    Over all rows: `edges`, `holding_times`, and what `column`, `values`, `numbers` and `condition` return. Over live
    rows: all else. Run `runs[i]` has the live rows from `firsts[i]` on.
    """

    def __init__(self, block: RunRows, begins: Array, stops: Array, index: Array, book: RunBook) -> None:
        """Each run is live from its `begins` up to its `stops`. `index` is the place of its first row in the run."""
        self.rows, self.edges, self._runs, self._index = block.rows, block.edges, block.runs, index
        self.book, self.clock, self.timed = book, book.clock, CLOCK in block.rows.columns
        # The book moves on while other threads work on this window, so what matters is copied now.
        self._ended, self._has_end, self._end = book.ended[block.runs], book.has_end[block.runs], book.end[block.runs]
        self._origin, self._skipped, self._start = (
            book.origin[block.runs],
            book.skipped[block.runs],
            book.start[block.runs],
        )
        self._carried, self._coin_keys = book.carried[block.runs], (book.series[block.runs], book.segment[block.runs])
        self.hold: str | None = None
        self.cycle_id: str | None = None
        self._cache: dict[Hashable, Any] = {}
        self._make_live(begins, stops)
        self._owned = self.live  # stays as it is in the window's parts, which share what is cached about these rows

    def _make_live(self, begins: Array, stops: Array) -> None:
        self._begins, self._stops, self._offsets = begins, stops, edges_of(stops - begins)
        self._shown = np.flatnonzero(stops > begins)
        self.live, self.size = ranges(begins, stops), int(self._offsets[-1])
        self._kept: dict[Hashable, Any] = {}
        self.runs, self.firsts = self._runs[self._shown], self._offsets[self._shown]

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, first: int, last: int) -> Window:
        """The window of live rows `first` to `last`, the latter excluded."""
        if first == 0 and last >= self.size:
            return self
        part, sizes = copy.copy(self), self._stops - self._begins
        part._make_live(*(self._begins + (at - self._offsets[:-1]).clip(0, sizes) for at in (first, last)))
        return part

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For values over all rows, which parts of this window share."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def kept(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For values over the live rows."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    # What expressions see

    def column(self, name: str) -> Column:
        return self.rows.columns[name]

    def holding_times(self) -> Array:
        return self.cached("dt", self._holding_times)

    def _holding_times(self) -> Array:
        if not self.timed:
            return np.ones(len(self))
        ticks, lasts, dt = self.rows.array(CLOCK), self.edges[1:] - 1, np.empty(len(self))
        np.subtract(ticks[1:], ticks[:-1], out=dt[:-1], casting="unsafe")
        dt[lasts] = np.where(self._has_end, self._end - ticks[lasts], 0)
        dt[self.id_changes - 1] = 0
        return self._in_units(dt)

    def neighbours(self, shift: int) -> Array:
        wanted = np.arange(shift, len(self) + shift)
        edges = self.edges if self.cycle_id is None else np.union1d(self.edges, self.id_changes)
        if len(edges) == 2:
            return wanted.clip(0, len(self) - 1)
        return wanted.clip(np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:] - 1, np.diff(edges)))

    # Over all rows

    @property
    def id_changes(self) -> Array:
        """The rows on which the `--cycle-id` column changes within a run."""

        def find() -> Array:
            return np.flatnonzero(self.differs(identities(self.column(self.cycle_id or "")), at_first=False))

        return _NO_ROWS if self.cycle_id is None else self.cached("id changes", find)

    def differs(self, values: Array, *, at_first: bool) -> Array:
        """Which rows' values differ from the row above. `at_first` is the answer where the run has none above."""
        found = np.empty(len(values), bool)
        np.not_equal(values[1:], values[:-1], out=found[1:])
        found[self.edges[:-1]] = at_first
        return found

    @property
    def run_starts(self) -> Array:
        """The rows that are the first of their runs."""
        return self.edges[:-1][self._index == 0]

    def near_run_ends(self, behind: int, ahead: int) -> slice | Array:
        """The rows that lack so many rows before or after them in their run."""
        firsts, stops = self.edges[:-1], self.edges[1:]
        inner = (firsts + behind - self._index).clip(firsts, stops), np.maximum(stops - ahead * self._ended, firsts)
        return ranges(np.concatenate([firsts, inner[1]]), np.concatenate([inner[0], stops]))

    @property
    def closing(self) -> Array:
        """The rows that only close a run or a cycle: they hold for no time and earn nothing."""
        if not self.timed:
            return _NO_ROWS
        lasts = self.edges[1:][self._ended & ~self._has_end]
        return (lasts if self.cycle_id is None else np.union1d(self.id_changes, lasts)) - 1

    def places(self) -> Array:
        """Each row's place in its run, from 0."""
        return np.arange(len(self)) + np.repeat(self._index - self.edges[:-1], np.diff(self.edges))

    def coins(self, seed: int) -> Array:
        """A uniform draw for each row, which depends only on the seed, the run and the row's place in it."""
        return uniforms(
            self.places(), np.repeat(seed_of(seed, self.book.stream, *self._coin_keys), np.diff(self.edges))
        )

    def values(self, expression: Expression) -> Column:
        with self.rows.locating():
            return self.cached(("values", expression.node), lambda: evaluate(expression, self))

    def numbers(self, expression: Expression) -> Array:
        with self.rows.locating():
            return self.cached(("numbers", expression.node), lambda: evaluate_numbers(expression, self))

    def levels(self, expression: Expression) -> Array:
        """The mean of an expression over each row's holding time."""
        if self.hold != "linear":
            return self.numbers(expression)
        with self.rows.locating():
            return self.cached(("levels", expression.node), lambda: mean_between_rows(expression, self))

    def condition(self, expression: Expression) -> Array:
        """The value of a rule or a probability; 0 on rows where it would have to look beyond the run."""
        values = self.numbers(expression)
        if any(expression.node.reach):
            values = values.copy()
            values[self.near_run_ends(*expression.node.reach)] = 0
        if values.dtype != bool and (row := self.first_owned(~np.isfinite(values))) is not None:
            with self.rows[row:].locating():
                require_finite(values[row:], expression)
        return values

    def first_owned(self, marked: Array) -> int | None:
        """The first marked row that is no context, if there is one."""
        return int(np.arange(len(self))[self._owned][own.argmax()]) if (own := marked[self._owned]).any() else None

    # Over live rows

    def own(self, rows: Array) -> Array:
        """Of sorted indices over all rows, the live ones, counted from the first live row."""
        if isinstance(self.live, slice):
            first, last = np.searchsorted(rows, (self.live.start, self.live.stop))
            return rows[first:last] - self.live.start
        firsts, stops = np.searchsorted(rows, self._begins), np.searchsorted(rows, self._stops)
        return rows[ranges(firsts, stops)] + np.repeat(self._offsets[:-1] - self._begins, stops - firsts)

    def among_all(self, rows: Array) -> Array:
        """The reverse of `own`."""
        return rows + self.live.start if isinstance(self.live, slice) else self.live[rows]

    def fault(self, row: int, problem: str, column: str | None = None) -> InputError:
        return self.rows.fault(int(self.among_all(np.array(row))), problem, column)

    @property
    def stops(self) -> Array:
        """The live row after each run's last."""
        return self._offsets[self._shown + 1]

    @property
    def run_ends(self) -> Array:
        """Which of `runs` end with their last live row."""
        return (self._ended & (self._stops == self.edges[1:]))[self._shown]

    @property
    def dt(self) -> Array:
        return self.kept("dt", lambda: self.holding_times()[self.live])

    def amounts(self, expression: Expression, *, lump: bool = False) -> Array:
        """A reward's finite value on each row; 0 on closing rows. A `lump` is also 0 on a carried row.

        A lump that looks back belongs to the step that led to its row, so it is moved to the row before.
        """
        values = self.numbers(expression) if lump else self.levels(expression)
        if stepped := lump and expression.node.is_of_step:
            values = np.roll(values, -1)
            values[self.edges[1:] - 1] = 0
        values = values[self.live]
        if len(idle := self._idle(closing=True, carried=lump and not stepped)):
            values = values.astype(float)
            values[idle] = 0
        return self._finite(values, expression)

    def pays_late(self, lump: Expression) -> bool:
        """Whether it is paid at the end of its row's holding time."""
        return self.hold == "before" or lump.node.is_of_step

    @property
    def largest_time(self) -> float:
        ticks = self.rows.array(CLOCK) if self.timed else _NO_ROWS
        return float(np.abs(ticks[self.edges[1:] - 1]).max()) if ticks.dtype.kind == "f" else 0.0

    def readings(self, reward: Reward) -> tuple[Array, Array | None]:
        """A reward's values, and which rows count for it if not all do. The others' values are 0.

        A level does not count on a closing row, nor an observation that began before the warm-up's end. A counter's
        gain is known only up to its run's last row.
        """
        values = (self.levels if reward.kind == "level" else self.numbers)(reward.expression)[self.live]
        values = values.astype(float, copy=False)
        idle = [self._idle(closing=reward.kind != "observation", carried=reward.kind != "level")]
        needs_next = reward.kind == "counter" or (reward.kind == "level" and self.hold == "linear")
        for name in reward.gaps:
            if (column := self.rows.array(name)).dtype.kind == "f" and np.isnan(column.sum()):
                missing = np.isnan(column)
                idle.append(np.flatnonzero((missing | np.roll(missing, -1) if needs_next else missing)[self.live]))
        if reward.kind == "counter":
            idle.append(self.own(np.arange(len(self))[self.near_run_ends(0, 1)]))
        if reward.lag is not None:
            idle.append(np.flatnonzero(self.rows.array(reward.lag)[self.live] > self.ages() * (1 + 1e-12)))
        if reward.once_per_tick:
            idle.append(np.flatnonzero(~self.differs(self.rows.array(CLOCK), at_first=True)[self.live]))
        if not any(map(len, idle)):
            return self._finite(values, reward.expression), None
        counts = np.ones(self.size, bool)
        counts[np.concatenate(idle)] = False
        return self._finite(np.where(counts, values, 0), reward.expression), counts

    def _idle(self, *, closing: bool, carried: bool) -> Array:
        def find() -> Array:
            firsts = self.edges[:-1][self._carried & (self._index == 0) & carried]
            return np.concatenate([self.own(self.closing if closing else _NO_ROWS), self.own(firsts)])

        return self.kept(("idle", closing, carried), find)

    def _finite(self, values: Array, expression: Expression) -> Array:
        if expression.node.op != "column":  # columns have been validated
            try:
                require_finite(values, expression)
            except RowError as error:
                raise self.fault(error.index, str(error)) from None
        return values.astype(float, copy=False)

    def _of_run(self, per_run: Array, rows: Array) -> Array:
        """For each of these live rows, its run's entry."""
        shown = per_run[self._shown]
        return shown if len(shown) == 1 else shown[np.searchsorted(self.firsts, rows, "right") - 1]

    def _in_units(self, ticks: Array) -> Array:
        return ticks.astype(float, copy=False) if self.clock.ticks_per_unit == 1 else ticks / self.clock.ticks_per_unit

    def times(self, rows: Array) -> Array:
        """When these rows start, since their runs' origins. The difference is taken before the conversion to floats."""
        if not self.timed:
            return self.among_all(rows) + self._of_run(self._index + self._skipped - self.edges[:-1], rows).astype(
                float
            )
        return self._in_units(self.rows.array(CLOCK)[self.among_all(rows)] - self._of_run(self._origin, rows))

    def moment(self, text: str, flag: str, rows: Array) -> Array:
        """The moment that an option names, on the scale of `times` for these rows."""
        return self._of_run(self._in_units(self.clock.ticks(text, flag, self._origin) - self._origin), rows)

    def shown_times(self, rows: Array) -> Array:
        """`times` as the trace shows them; date-times stay seconds since the origin."""
        return self.times(rows) + (
            0 if self.clock.dated else self._of_run(self._in_units(self._origin) + self.clock.zero, rows)
        )

    def lengths(self, cuts: Array) -> Array:
        """How long the stretches last that begin at these rows, which include `firsts`."""
        if not self.timed:
            return np.diff(cuts, append=self.size).astype(float)
        if self.cycle_id is not None:
            return np.add.reduceat(self.dt, cuts)
        ticks, lengths = self.rows.array(CLOCK), np.empty(len(cuts))
        begins, lasts = ticks[self.among_all(cuts)], self.among_all(self.stops - 1)
        final = np.searchsorted(cuts, self.stops) - 1
        np.subtract(begins[1:], begins[:-1], out=lengths[:-1], casting="unsafe")
        lengths[final] = ticks[lasts] - begins[final]
        lengths = self._in_units(lengths)
        lengths[final] += self.holding_times()[lasts]
        return lengths

    def elapsed(self) -> Array:
        """When each row starts, on a scale on which differences within a run are durations."""
        if not self.timed:
            return np.arange(self.size, dtype=float)
        if self.cycle_id is not None:
            return np.concatenate([[0], np.cumsum(self.dt[:-1])])
        ticks = self.rows.array(CLOCK)[self.live]
        begins = ticks[0] if len(self.runs) == 1 else np.repeat(ticks[self.firsts], self.stops - self.firsts)
        return self._in_units(np.subtract(ticks, begins, out=np.empty(self.size), casting="unsafe"))

    @property
    def beginnings(self) -> tuple[float, float]:
        """The first run's origin; and its start, or if discrete the rows that `--warmup` took."""
        return self._origin[0].item(), (self._start if self.timed else self._skipped)[0].item()

    def ages(self) -> Array:
        """How long its run has lasted when each row starts, from the end of any `--warmup`."""
        return self.kept("ages", self._ages)

    def _ages(self) -> Array:
        if not self.timed:
            return np.subtract(self.places()[self.live], self._start[0], dtype=float)
        ticks, starts = self.rows.array(CLOCK)[self.live], self._start[self._shown]
        return self._in_units(ticks - (starts[0] if len(starts) == 1 else np.repeat(starts, self.stops - self.firsts)))
