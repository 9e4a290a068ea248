"""A window: the part of a trace that is in memory, and that all later stages work on.

A window holds consecutive rows of one or more runs. Its *live* rows are the ones that it accounts for, and each row
of the trace is live in exactly one window. Around them it has a few rows of *context*, so that `prev`, `next` and
`dt` are right at its edges.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, ranges, totals_before
from regencli.columns.types import Column, identities
from regencli.errors import InputError, RowError
from regencli.estimators.draws import seed_of, uniforms
from regencli.expressions.evaluate import evaluate, evaluate_numbers, require_finite
from regencli.expressions.parser import Expression
from regencli.formats.rows import CLOCK
from regencli.traces.linear import mean_between_rows
from regencli.traces.reward import Reward
from regencli.traces.run_register import RunRegister
from regencli.traces.run_rows import RunRows, gathered

T = TypeVar("T")
_NO_ROWS = np.zeros(0, np.intp)
#: The relative rounding error allowed for when an observation's duration is compared with the age of its run.
_DURATION_ROUNDING = 1e-12


class Window:
    """Consecutive rows of some runs, of which `rows[live]` count and the rest are context.

    There are two ways to index a window. `edges`, `holding_times`, `column`, `values`, `numbers` and `condition` cover
    all rows. `firsts`, `stops`, `dt`, `amounts`, `readings` and `times` cover the live rows only: run `runs[i]` has the
    live rows from `firsts[i]` up to `stops[i]`. `to_live_rows` and `to_all_rows` convert indices from one way to the
    other.
    """

    def __init__(
        self,
        block: RunRows,
        begins: Array,
        stops: Array,
        first_places: Array,
        register: RunRegister,
        hold: str | None,
        cycle_id: str | None,
    ) -> None:
        """The arrays have an entry for each run of the block.

        A run's live rows are those from `begins` up to `stops`. `first_places` counts its rows before the block.
        """
        runs = block.runs
        self.rows = block.rows
        self.edges = block.edges
        self.register = register
        self.clock = register.clock
        #: Whether the trace has a clock. Without one, each row lasts for one unit of time.
        self.timed = CLOCK in block.rows.columns
        #: The values of `--hold` and `--cycle-id`.
        self.hold = hold
        self.cycle_id = cycle_id
        self._block = block
        self._first_places = first_places

        # The reader updates `register` while other threads work on this window, so what matters is copied now.
        self._ended = register.ended[runs]
        self._has_end = register.has_end[runs]
        self._end = register.end[runs]
        self._origin = register.origin[runs]
        self._skipped = register.skipped[runs]
        self._start = register.start[runs]
        self._carried = register.carried[runs]
        self._coin_keys = (register.stream[runs], register.series[runs], register.segment[runs])

        self._cache: dict[Hashable, Any] = {}
        self._make_live(begins, stops)
        # Parts of the window share its cache, so cached values are checked on the live rows of the whole window.
        self._live_in_whole = self.live

    @classmethod
    def joined(cls, parts: Sequence[tuple[Window, int]]) -> Window:
        """Return one window over the only windows of several inputs, whose columns have the same types.

        Each comes with the number from which its runs are now counted.
        """
        windows, register = [window for window, _ in parts], RunRegister()
        for window, offset in parts:
            register.merge(window.register, offset)
        block = gathered([replace(window._block, runs=window._block.runs + offset) for window, offset in parts])
        assert block is not None
        starts = accumulate(map(len, windows), initial=0)
        live = [np.add([each._begins, each._stops], start) for each, start in zip(windows, starts, strict=False)]
        begins, stops = np.hstack(live)
        first_places = np.concatenate([window._first_places for window in windows])
        return cls(block, begins, stops, first_places, register, windows[0].hold, windows[0].cycle_id)

    def _make_live(self, begins: Array, stops: Array) -> None:
        """Make each run's rows from `begins` up to `stops` the live ones."""
        self._begins, self._stops = begins, stops
        self._offsets = edges_of(stops - begins)
        self._live_runs = np.flatnonzero(stops > begins)
        self._live_cache: dict[Hashable, Any] = {}
        self.live = ranges(begins, stops)
        self.size = int(self._offsets[-1])
        self.runs = self._block.runs[self._live_runs]
        self.firsts = self._offsets[self._live_runs]

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, first: int, last: int) -> Window:
        """Return a window over the same rows, in which only live rows `first` to `last - 1` remain live."""
        if first == 0 and last >= self.size:
            return self
        sizes = self._stops - self._begins
        begins = self._begins + (first - self._offsets[:-1]).clip(0, sizes)
        stops = self._begins + (last - self._offsets[:-1]).clip(0, sizes)
        part = copy.copy(self)
        part._make_live(begins, stops)
        return part

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value over all rows once, and share it with the parts of this window."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    def cached_live(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a value over the live rows once. Each part of the window computes its own."""
        if key not in self._live_cache:
            self._live_cache[key] = compute()
        return self._live_cache[key]

    def forget_live(self) -> None:
        """Free the values over the live rows. A window may be held on to until the next one has been made."""
        self._live_cache.clear()

    # What expressions see of the rows

    def column(self, name: str) -> Column:
        return self.rows.columns[name]

    def has_numbers(self, name: str) -> bool:
        """Whether the window has this column, and it holds numbers."""
        column = self.rows.columns.get(name)
        return isinstance(column, np.ndarray) and column.dtype.kind in "biuf"

    def holding_times(self) -> Array:
        """Return how long each row holds, in the user's units of time. Expressions call this `dt`."""
        return self.cached("dt", self._holding_times)

    def _holding_times(self) -> Array:
        if not self.timed:
            return np.ones(len(self))
        ticks = self._block.ticks
        last_rows = self._block.lasts
        dt = np.empty(len(self))
        np.subtract(ticks[1:], ticks[:-1], out=dt[:-1], casting="unsafe")
        dt[last_rows] = np.where(self._has_end, self._end - ticks[last_rows], 0)
        dt[self.id_changes - 1] = 0
        return self._in_units(dt)

    def neighbours(self, shift: int) -> Array:
        """Return the index of the row `shift` rows after each, without leaving its run or its `--cycle-id`."""
        wanted = np.arange(shift, len(self) + shift)
        edges = self.edges if self.cycle_id is None else np.union1d(self.edges, self.id_changes)
        if len(edges) == 2:
            return wanted.clip(0, len(self) - 1)
        return wanted.clip(np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:] - 1, np.diff(edges)))

    # Values and indices over all rows

    @property
    def id_changes(self) -> Array:
        """The rows on which the `--cycle-id` column changes within a run."""
        if self.cycle_id is None:
            return _NO_ROWS
        ids = self.column(self.cycle_id)
        return self.cached("id changes", lambda: np.flatnonzero(self.differs(identities(ids), at_first=False)))

    def differs(self, values: Array, *, at_first: bool) -> Array:
        """Mark the rows whose value differs from the row above. Each run's first row here gets `at_first`."""
        changed = np.empty(len(values), bool)
        np.not_equal(values[1:], values[:-1], out=changed[1:])
        changed[self._block.firsts] = at_first
        return changed

    @property
    def run_starts(self) -> Array:
        """The rows that are the first of their runs."""
        return self._block.firsts[self._first_places == 0]

    @property
    def carried_rows(self) -> Array:
        """The rows that began during the warm-up, and were carried over to start their runs at its end."""
        return self._block.firsts[self._carried & (self._first_places == 0)]

    def near_run_ends(self, behind: int, ahead: int) -> slice | Array:
        """Return the rows that have fewer than `behind` rows before them in their run, or than `ahead` after them."""
        firsts, stops = self._block.firsts, self._block.stops
        head_stops = (firsts + behind - self._first_places).clip(firsts, stops)
        tail_firsts = np.maximum(np.where(self._ended, stops - ahead, stops), firsts)
        return ranges(np.concatenate([firsts, tail_firsts]), np.concatenate([head_stops, stops]))

    @property
    def closing(self) -> Array:
        """The rows that only close a run or a cycle: they hold for no time and earn nothing."""
        if not self.timed:
            return _NO_ROWS
        stops = self._block.stops[self._ended & ~self._has_end]
        if self.cycle_id is not None:
            stops = np.union1d(self.id_changes, stops)
        return stops - 1

    def places(self) -> Array:
        """Return each row's place in its run, counted from 0."""
        return np.arange(len(self)) + self._block.on_rows(self._first_places - self._block.firsts)

    def coins(self, seed: int) -> Array:
        """Return a uniform draw for each row, which depends only on the seed, the run and the row's place in it."""
        run_seeds = seed_of(seed, *self._coin_keys)
        return uniforms(self.places(), self._block.on_rows(run_seeds))

    def values(self, expression: Expression) -> Column:
        """Evaluate an expression on each row. The values may be numbers, labels or vectors."""
        return self._evaluated(evaluate, expression)

    def numbers(self, expression: Expression) -> Array:
        """Evaluate an expression that must give a number on each row."""
        return self._evaluated(evaluate_numbers, expression)

    def levels(self, expression: Expression) -> Array:
        """Return the mean of an expression over each row's holding time."""
        return self._evaluated(mean_between_rows if self.hold == "linear" else evaluate_numbers, expression)

    def _evaluated(self, evaluator: Callable[[Expression, Window], T], expression: Expression) -> T:
        """Evaluate an expression once for the whole window. An error names the line of its row."""
        with self.rows.locating():
            return self.cached((evaluator, expression.node), lambda: evaluator(expression, self))

    def condition(self, expression: Expression) -> Array:
        """Evaluate a rule or a probability. It is 0 on the rows where it would have to look beyond the run."""
        values = self.numbers(expression)
        if any(expression.node.reach):
            values = values.copy()
            values[self.near_run_ends(*expression.node.reach)] = 0
        if values.dtype != bool:
            bad_row = self.first_live_row(~np.isfinite(values))
            if bad_row is not None:
                with self.rows[bad_row:].locating():
                    require_finite(values[bad_row:], expression)
        return values

    def first_live_row(self, marked: Array) -> int | None:
        """Return the index of the first marked row that is not mere context, or None if there is no such row."""
        marked_live = marked[self._live_in_whole]
        if not marked_live.any():
            return None
        live_rows = np.arange(len(self))[self._live_in_whole]
        return int(live_rows[marked_live.argmax()])

    # Values and indices over the live rows

    def to_live_rows(self, rows: Array) -> Array:
        """Convert sorted indices over all rows to indices over the live rows, and drop those of context."""
        if isinstance(self.live, slice):
            first, last = np.searchsorted(rows, (self.live.start, self.live.stop))
            return rows[first:last] - self.live.start
        firsts, stops = np.searchsorted(rows, self._begins), np.searchsorted(rows, self._stops)
        return rows[ranges(firsts, stops)] + np.repeat(self._offsets[:-1] - self._begins, stops - firsts)

    def to_all_rows(self, rows: Array) -> Array:
        """Convert indices over the live rows to indices over all rows."""
        return rows + self.live.start if isinstance(self.live, slice) else self.live[rows]

    def runs_of(self, rows: Array) -> Array:
        """Return the run of each of these live rows."""
        return self.runs[np.searchsorted(self.firsts, rows, "right") - 1]

    def fault(self, row: int, problem: str, column: str | None = None, options: tuple[str, ...] = ()) -> InputError:
        """Return an error that names the line of this live row."""
        return self.rows.fault(int(self.to_all_rows(np.array(row))), problem, column, options)

    @property
    def stops(self) -> Array:
        """For each of `runs`, the index that follows its last live row."""
        return self._offsets[self._live_runs + 1]

    @property
    def run_ends(self) -> Array:
        """For each of `runs`, whether it ends with its last live row."""
        return (self._ended & (self._stops == self._block.stops))[self._live_runs]

    @property
    def dt(self) -> Array:
        """The holding time of each live row."""
        return self.cached_live("dt", lambda: self.holding_times()[self.live])

    def amounts(self, expression: Expression, *, lump: bool = False) -> Array:
        """Return a reward's value on each live row: a rate, or with `lump` an impulse. Closing rows earn nothing.

        An impulse that looks back with `prev` belongs to the step that led to its row, so it moves to the row before.
        Any other impulse is 0 on a row carried over from the warm-up, because it was paid during the warm-up.
        """
        values = self.numbers(expression) if lump else self.levels(expression)
        belongs_to_step = lump and expression.node.describes_step
        if belongs_to_step:
            values = np.roll(values, -1)
            values[self._block.lasts] = 0
        values = values[self.live]
        unpaid = self._boundary_rows(closing=True, carried=lump and not belongs_to_step)
        if len(unpaid):
            values = values.astype(float)
            values[unpaid] = 0
        return self._finite(values, expression)

    def pays_late(self, lump: Expression) -> bool:
        """Return whether an impulse is paid at the end of its row's holding time, not at the start."""
        return self.hold == "before" or lump.node.describes_step

    @property
    def largest_time(self) -> float:
        """The largest magnitude of a run's last time here, as a scale for rounding errors. It is 0 for exact clocks."""
        if not self.timed or self._block.ticks.dtype.kind != "f":
            return 0.0
        return float(np.abs(self._block.ticks[self._block.lasts]).max())

    def readings(self, reward: Reward) -> tuple[Array, Array | None]:
        """Return a reward's value on each live row, and a mask of the rows that count for it.

        The mask is None if all rows count. Rows that do not count have the value 0.
        """
        evaluate_reward = self.levels if reward.kind == "level" else self.numbers
        values = evaluate_reward(reward.expression)[self.live].astype(float, copy=False)
        excluded = self._excluded_rows(reward)
        if not len(excluded):
            return self._finite(values, reward.expression), None
        counts = np.ones(self.size, bool)
        counts[excluded] = False
        return self._finite(np.where(counts, values, 0), reward.expression), counts

    def row_values(self, reward: Reward) -> tuple[Array, Array | None]:
        """As `readings`, for a use that picks rows. Every row that has a value counts, however long it holds."""
        values = self.numbers(reward.expression)[self.live].astype(float, copy=False)
        columns = [self.rows.array(name)[self.live] for name in reward.gaps]
        blanks = [np.isnan(column) for column in columns if column.dtype.kind == "f"]
        if not blanks:
            return self._finite(values, reward.expression), None
        counts = ~np.logical_or.reduce(blanks)
        return self._finite(np.where(counts, values, 0), reward.expression), counts

    def _excluded_rows(self, reward: Reward) -> Array:
        """Return the live rows that do not count for a reward, in no order and possibly repeated."""
        excluded = [self._boundary_rows(closing=reward.kind != "observation", carried=reward.kind != "level")]
        needs_next_row = reward.kind == "counter" or (reward.kind == "level" and self.hold == "linear")
        for name in reward.gaps:
            column = self.rows.array(name)
            if column.dtype.kind == "f" and np.isnan(column.sum()):
                missing = np.isnan(column)
                if needs_next_row:
                    missing = missing | np.roll(missing, -1)
                excluded.append(np.flatnonzero(missing[self.live]))
        if reward.kind == "counter":
            # What a counter gains after its run's last row is unknown.
            last_rows = np.arange(len(self))[self.near_run_ends(0, 1)]
            excluded.append(self.to_live_rows(last_rows))
        if reward.lag is not None:
            durations = self.rows.array(reward.lag)[self.live]
            began_in_warmup = durations > self.ages() * (1 + _DURATION_ROUNDING)
            excluded.append(np.flatnonzero(began_in_warmup))
        if reward.once_per_tick:
            repeats_time = ~self.differs(self._block.ticks, at_first=True)
            excluded.append(np.flatnonzero(repeats_time[self.live]))
        return np.concatenate(excluded)

    def _boundary_rows(self, *, closing: bool, carried: bool) -> Array:
        """Return the live rows that only close a run or cycle, those carried over from the warm-up, or both."""

        def find() -> Array:
            closing_rows = self.closing if closing else _NO_ROWS
            carried_rows = self.carried_rows if carried else _NO_ROWS
            return np.concatenate([self.to_live_rows(closing_rows), self.to_live_rows(carried_rows)])

        return self.cached_live(("boundary rows", closing, carried), find)

    def _finite(self, values: Array, expression: Expression) -> Array:
        """Return the live rows' values as floats, or raise an error that names the first that is not finite."""
        if expression.node.op != "column":  # columns have been validated
            try:
                require_finite(values, expression)
            except RowError as error:
                raise self.fault(error.index, str(error)) from None
        return values.astype(float, copy=False)

    def _of_run(self, per_run: Array, rows: Array) -> Array:
        """Return the entry of each live row's run. If only one run is live, its single entry is left to broadcast."""
        entries = per_run[self._live_runs]
        if len(entries) == 1:
            return entries
        return entries[np.searchsorted(self.firsts, rows, "right") - 1]

    def _in_units(self, ticks: Array) -> Array:
        return ticks.astype(float, copy=False) if self.clock.ticks_per_unit == 1 else ticks / self.clock.ticks_per_unit

    def times(self, rows: Array) -> Array:
        """Return when these live rows start, counted from the origins of their runs."""
        indices = self.to_all_rows(rows)
        if not self.timed:
            offsets = self._first_places + self._skipped - self._block.firsts
            return indices + self._of_run(offsets, rows).astype(float)
        # Subtracting before the conversion to floats keeps the digits of large integer times.
        return self._in_units(self._block.ticks[indices] - self._of_run(self._origin, rows))

    def moment(self, text: str, flag: str, rows: Array) -> Array:
        """Return the moment that option `flag` gives as `text`, on the scale of `times` for these live rows."""
        ticks_since_origin = self.clock.ticks(text, flag, self._origin) - self._origin
        return self._of_run(self._in_units(ticks_since_origin), rows)

    def shown_times(self, rows: Array) -> Array:
        """Return these live rows' times as the trace shows them. Date-times stay seconds since the origin."""
        if self.clock.dated:
            return self.times(rows)
        origins = self._in_units(self._origin) + self.clock.zero
        return self.times(rows) + self._of_run(origins, rows)

    def lengths(self, cuts: Array) -> Array:
        """Cut the live rows before each of `cuts`, which must include `firsts`, and return each piece's duration."""
        if not self.timed:
            return np.diff(cuts, append=self.size).astype(float)
        if self.cycle_id is not None:
            return np.add.reduceat(self.dt, cuts)
        ticks = self._block.ticks
        start_ticks = ticks[self.to_all_rows(cuts)]
        lengths = np.empty(len(cuts))
        np.subtract(start_ticks[1:], start_ticks[:-1], out=lengths[:-1], casting="unsafe")
        # Each run's last piece lasts until the run's last live row stops holding.
        last_rows = self.to_all_rows(self.stops - 1)
        last_pieces = np.searchsorted(cuts, self.stops) - 1
        lengths[last_pieces] = ticks[last_rows] - start_ticks[last_pieces]
        lengths = self._in_units(lengths)
        lengths[last_pieces] += self.holding_times()[last_rows]
        return lengths

    def elapsed(self) -> Array:
        """Return when each live row starts, on a scale on which differences within a run are durations."""
        if not self.timed:
            return np.arange(self.size, dtype=float)
        if self.cycle_id is not None:
            return totals_before(self.dt[:-1])
        ticks = self._block.ticks[self.live]
        begins = self._on_live_rows(ticks[self.firsts])
        return self._in_units(np.subtract(ticks, begins, out=np.empty(self.size), casting="unsafe"))

    @property
    def beginnings(self) -> tuple[float, float]:
        """The first run's origin and start, in ticks. Without a clock, the start is the number of rows skipped."""
        starts = self._start if self.timed else self._skipped
        return self._origin[0].item(), starts[0].item()

    def ages(self) -> Array:
        """Return how long each live row's run has lasted when the row starts, from the end of any `--warmup`."""
        return self.cached_live("ages", self._ages)

    def _ages(self) -> Array:
        if not self.timed:
            return np.subtract(self.places()[self.live], self._start[0], dtype=float)
        return self._in_units(self._block.ticks[self.live] - self._on_live_rows(self._start[self._live_runs]))

    def _on_live_rows(self, entries: Array) -> Array:
        """Repeat the entry of each of `runs` on its live rows. The entry of a single run is left to broadcast."""
        return entries if len(entries) == 1 else np.repeat(entries, self.stops - self.firsts)
