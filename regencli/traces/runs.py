"""Sort rows into runs: by label, at gaps, and where time starts again. Runs are numbered as they first appear.

The rows under one run label are a *series*. Gaps and resets cut a series into runs.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, changes, places_within
from regencli.columns.types import compacted, identities
from regencli.errors import InputError, UsageError
from regencli.estimators.draws import seed_of
from regencli.formats import reader
from regencli.formats.rows import CLOCK, GAP, GAP_AT_TIME, Rows
from regencli.records import frozen
from regencli.results.messages import ResultWarning
from regencli.schema.advice import are_frequent_gaps, for_clock_going_back
from regencli.schema.options import TraceOptions
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.layout import Layout
from regencli.traces.passages import PassageMarker
from regencli.traces.restarts import Restarts
from regencli.traces.roll import Roll
from regencli.traces.run_register import RunRegister
from regencli.traces.run_rows import RunRows, by_label, gathered
from regencli.traces.timeline import Timeline
from regencli.traces.window import Window

#: Fewer rows than this wait for more, because each window has a fixed cost.
ROWS_PER_WINDOW = 2048
#: A trace without groups waits longer, until it has this many times as many cells. A small file is then reduced in one
#: window, and not in one for its rows and another for its end. Groups may be thousands, so they cannot wait so long.
WAIT_WITHOUT_GROUPS = 128

_NONE = np.zeros(0, np.int64)
_NO_RUN = -1


@frozen
class _Streaks:
    """A block of rows, cut wherever a series changes, time goes back, or a gap starts or ends.

    Streak i has the rows from `edges[i]` up to `edges[i + 1]`. The other arrays have an entry for each streak.
    """

    edges: Array
    series: Array
    #: How many rows of its series precede it in the block.
    offsets: Array
    is_gap: Array
    #: Whether time goes back on its first row.
    is_reset: Array

    @property
    def firsts(self) -> Array:
        return self.edges[:-1]

    @classmethod
    def of(cls, block: RunRows, resets: Array, is_gap: Array | None) -> _Streaks:
        """Cut a block that is grouped by series. `is_gap` marks its gaps, or is None if it has none."""
        edges = block.edges
        if len(resets):
            edges = np.union1d(edges, resets)
        if is_gap is not None:
            edges = np.union1d(edges, changes(is_gap))
        firsts = edges[:-1]
        positions = block.positions_of(firsts)
        return cls(
            edges=edges,
            series=block.runs[positions],
            offsets=firsts - block.firsts[positions],
            is_gap=np.zeros(len(firsts), bool) if is_gap is None else is_gap[firsts],
            is_reset=np.isin(firsts, resets) if len(resets) else np.zeros(len(firsts), bool),
        )


class Runs:
    """Takes one input's validated rows with `push`, and hands them on as windows in which each row has its run."""

    def __init__(
        self, layout: Layout, options: TraceOptions, stream: int = 0, continued: tuple[float, float] | None = None
    ) -> None:
        """`stream` is the input's place in its pool, and `continued` is described in `RunRegister`."""
        self._layout = layout
        self._options = options
        self._needed_columns = {*layout.expression_columns, *layout.needs.compared, layout.cycle_id, CLOCK}
        self._register = RunRegister()
        self._stream = stream
        self._register.continued = continued
        self._timeline = Timeline(self._register, layout, options)
        self._series = Numbering()
        self.restarts = Restarts(options)
        self._mark_passages = layout.needs.passage and PassageMarker(*layout.needs.passage)

        # These have an entry for each series.
        self._open_run = PerRun()  # 1 + the number of its run that has not ended, or 0 if there is none
        self._run_count = PerRun()
        self._row_count = PerRun()
        self._origin = PerRun()
        self._last_tick = PerRun()  # of its latest row that is no gap
        self._last_cycle_id = PerRun(np.uint64)  # of the same row

        # The rows that wait for the next window, and the runs that have ended since the last.
        self._pending: list[RunRows] = []
        self._ended: list[Array] = [_NONE]

    def push(self, rows: Rows) -> None:
        """Assign the next rows of the input to runs."""
        if self._layout.time is not None:
            times = rows.array(self._layout.time)
            self._register.clock = Clock.of(times)
            rows = rows.with_column(CLOCK, ticks_of(times))
        if not len(rows):
            return
        run_column = self._layout.run
        block, file_order, new_label_rows = by_label(rows, [run_column] if run_column else [], self._series)
        if run_column and len(new_label_rows):
            self._register.labels.append(compacted(rows.columns[run_column][new_label_rows]))
        if self._options.resumed:
            kept = self.restarts.new_rows(block)
            self._register.left_out["resumed"] += len(block.rows) - len(kept)
            if not len(kept):
                return
            block = block.at(kept)
            file_order = kept if file_order is None else file_order[kept]
        if self._layout.needs.runs_end_in_turn:
            self._require_runs_in_turn(block, file_order)
        self._cut(block, file_order)
        if self._layout.needs.runs_end_in_turn:
            earlier_series = np.flatnonzero(self._open_run.all[:-1])
            self._end(self._open_run[earlier_series] - 1, at_end_time=True)
            self._open_run[earlier_series] = 0

    @property
    def left_out(self) -> Counter[str]:
        """How many of the rows pushed so far have been left out, for each reason."""
        return self._register.left_out

    def warnings(self) -> Iterator[ResultWarning]:
        """Warn if the runs start again in a way that does not fit the options, or are cut by many gaps."""
        yield from self.restarts.warnings()
        gaps, rows = int(self._register.follows_gap.all.sum()), int(self._row_count.all.sum())
        if are_frequent_gaps(gaps, rows):
            message = (
                f"--missing split cut the {rows:,} rows at {gaps:,} gaps, and each part counts as a run. That is right "
                "only if the gaps have nothing to do with the model's state. If a blank means that the column does "
                "not apply to the row, leave out that option."
            )
            yield ResultWarning("missing-values", message)

    def roll(self, count: int | None, file_label: str | None) -> Roll:
        """Return the first `count` runs, or all. They have labels only if the file is given one."""
        register = self._register
        runs = np.arange(register.count if count is None else count)
        by_series = np.argsort(register.series[runs], kind="stable")
        whole = np.empty_like(runs)
        whole[by_series] = by_series[np.maximum.accumulate(runs * ~register.follows_gap[by_series])]
        labels = (
            tuple((register.label(run) if self._layout.run else "", file_label) for run in runs.tolist())
            if file_label is not None
            else ()
        )
        return Roll(whole, self.keys()[register.series[runs]], labels)

    def keys(self) -> Array:
        """Return a key for each run label, in order of appearance. Other inputs of a pool have other keys."""
        labels = self._series.keys() if self._layout.run else np.zeros(1, np.uint64)
        return labels ^ seed_of(0, self._stream)

    def _require_runs_in_turn(self, block: RunRows, file_order: Array | None) -> None:
        latest_series = len(self._open_run.all) - 1
        returns_to_earlier_series = (np.diff(block.runs, prepend=latest_series) < 0).any()
        if file_order is not None or returns_to_earlier_series:
            raise UsageError("--stop with replications needs each run's rows together. Write one run after another.")

    def windows(self, *, eager: bool = False) -> Iterator[Window]:
        """Yield a window over the rows pushed so far, if enough are waiting or `eager` is set."""
        if not eager and not self._fills_window():
            return
        block = gathered(self._pending)
        ended = np.concatenate(self._ended)
        self._pending = []
        self._ended = [_NONE]
        window = self._timeline.window(block, ended)
        if window is not None:
            yield window

    def _fills_window(self) -> bool:
        """Whether the waiting rows are worth the fixed cost of a window."""
        if sum(len(block.rows) for block in self._pending) < ROWS_PER_WINDOW:
            return False
        cells = sum(len(block.rows) * len(block.rows.columns) for block in self._pending)
        return bool(self._layout.by) or cells >= WAIT_WITHOUT_GROUPS * ROWS_PER_WINDOW

    def finish(self, *, complete: bool = True) -> Iterator[Window]:
        """End all runs and yield the last windows. A trace that is not `complete` never reached `--end-time`."""
        # A series that has only gaps is a run too, although it has no rows.
        only_gaps = np.flatnonzero(self._run_count[np.arange(len(self._series))] == 0)
        self._register.series[self._register.count + np.arange(len(only_gaps))] = only_gaps
        self._register.count += len(only_gaps)
        runs = np.sort(self._open_run.all[self._open_run.all > 0] - 1)
        for first in range(0, max(len(runs), 1), reader.BLOCK_ROWS):
            self._end(runs[first : first + reader.BLOCK_ROWS], at_end_time=complete)
            yield from self.windows(eager=True)

    def _cut(self, block: RunRows, file_order: Array | None) -> None:
        """Cut a block that is grouped by series into runs, and queue their rows for the next window."""
        rows = block.rows
        if GAP in rows.columns and rows.array(GAP).any():
            is_gap = rows.array(GAP) > 0
            complete_rows = np.flatnonzero(~is_gap)
            self._register.left_out["missing"] += len(rows) - len(complete_rows)
            without_gaps = block.at(complete_rows)
            streaks = _Streaks.of(block, complete_rows[self._resets(without_gaps)], is_gap)
        else:
            without_gaps = block
            streaks = _Streaks.of(block, self._resets(block), None)

        runs = self._assign_runs(streaks, rows, file_order)
        self._row_count[block.runs] += block.sizes
        self._remember_last_rows(without_gaps)

        needed = rows.only(name for name in rows.columns if name in self._needed_columns)
        by_run = RunRows(needed, runs, streaks.edges)
        if streaks.is_gap.any():
            by_run = by_run.only(~streaks.is_gap)
        if self._mark_passages and len(by_run.runs):
            by_run = self._mark_passages(by_run)
        self._pending.append(by_run)
        self._require_before_end_time(by_run)

    def _assign_runs(self, streaks: _Streaks, rows: Rows, file_order: Array | None) -> Array:
        """Return the run of each streak (`_NO_RUN` for a gap), and record which runs begin and end here."""
        series, is_gap, is_reset = streaks.series, streaks.is_gap, streaks.is_reset
        leads_series = streaks.offsets == 0
        open_runs = self._open_run[series] - 1
        runs = np.where(leads_series & ~is_gap & ~is_reset, open_runs, _NO_RUN)

        new = np.flatnonzero((runs == _NO_RUN) & ~is_gap)
        if len(new):
            first_rows = streaks.firsts[new]
            places_in_file = first_rows if file_order is None else file_order[first_rows]
            runs[new[np.argsort(places_in_file)]] = self._register.count + np.arange(len(new))
            self._begin(runs[new], series[new], is_reset[new], rows[first_rows], streaks.offsets[new])

        previous_runs = np.where(leads_series, open_runs, np.concatenate([[_NO_RUN], runs[:-1]]))
        follows_run = previous_runs != _NO_RUN
        self._end(previous_runs[is_reset & follows_run], at_end_time=True)
        gaps = np.flatnonzero(is_gap & follows_run)
        if len(gaps):
            self._end_at_gaps(previous_runs[gaps], rows, streaks.firsts[gaps], series[gaps], leads_series[gaps])
        # Where a series has several streaks, the last assignment wins, and that is the run that stays open.
        self._open_run[series] = runs + 1
        return runs

    def _remember_last_rows(self, block: RunRows) -> None:
        """Keep each series' last time and cycle id, to compare with its first row in the next block."""
        if CLOCK not in block.rows.columns or not len(block.runs):
            return
        self._last_tick[block.runs] = block.ticks[block.lasts]
        if self._layout.cycle_id is not None:
            self._last_cycle_id[block.runs] = identities(block.rows.columns[self._layout.cycle_id][block.lasts])

    def _resets(self, block: RunRows) -> Array:
        """Return the rows on which time goes back. Without `--split-on-reset`, such a row is an error."""
        if CLOCK not in block.rows.columns or not len(block.runs):
            return _NONE
        self.restarts.see(block)
        ticks = block.ticks
        last_ticks = self._last_tick[block.runs]
        goes_back = np.empty(len(ticks), bool)
        np.less(ticks[1:], ticks[:-1], out=goes_back[1:])
        goes_back[block.firsts] = (self._run_count[block.runs] > 0) & (ticks[block.firsts] < last_ticks)
        if self._layout.cycle_id is not None:
            # A new cycle may start its clock anywhere.
            ids = identities(block.rows.columns[self._layout.cycle_id])
            previous_ids = np.roll(ids, 1)
            previous_ids[block.firsts] = self._last_cycle_id[block.runs]
            goes_back &= ids == previous_ids
        if not goes_back.any():
            return _NONE

        resets = np.flatnonzero(goes_back)
        positions = block.positions_of(resets)
        previous_ticks = np.where(resets == block.firsts[positions], last_ticks[positions], ticks[resets - 1])
        looks_resumed = self.restarts.judge(block, resets, previous_ticks)
        if not self._options.split_on_reset:
            raise self._time_goes_back(block.rows, resets, previous_ticks[0].item(), looks_resumed)
        return resets

    def _time_goes_back(self, rows: Rows, resets: Array, previous_tick: float, looks_resumed: Array) -> InputError:
        """Return the error for the first of the rows `resets`, on which time goes back, with the likeliest remedy."""
        ticks, row = rows.array(CLOCK), int(resets[0])
        before, after = self._register.clock.show(previous_tick), self._register.clock.show(ticks[row].item())
        advice = for_clock_going_back(self._layout.schema, rows, ticks, resets, ~looks_resumed, previous_tick)
        return rows.fault(
            row, f"time goes back from {before} to {after}. {advice.text}", self._layout.time, advice.options
        )

    def _begin(self, runs: Array, series: Array, is_reset: Array, first_rows: Rows, offsets: Array) -> None:
        """Record new runs, which are grouped by series. `offsets` is as in `_Streaks`."""
        register = self._register
        earlier_in_block = places_within(np.diff(changes(series)))
        register.count += len(runs)
        register.stream[runs], register.first_turn[runs] = self._stream, runs + self._stream
        register.series[runs] = series
        register.segment[runs] = self._run_count[series] + earlier_in_block
        new_origin = is_reset | (register.segment[runs] == 0)
        register.follows_gap[runs] = ~new_origin
        if CLOCK in first_rows.columns:
            # A run that follows a gap inherits the origin before it, so that times on either side are on one scale.
            origins = np.where(new_origin, register.clock.origins(first_rows.array(CLOCK)), self._origin[series])
            is_settled = new_origin | (earlier_in_block == 0)
            latest_settled = np.maximum.accumulate(np.where(is_settled, np.arange(len(runs)), 0))
            register.origin[runs] = self._origin[series] = origins[latest_settled]
        else:
            register.skipped[runs] = self._row_count[series] + offsets
        if register.continued is not None:
            register.origin[runs], register.start[runs] = register.continued
        self._run_count[series] += earlier_in_block + 1

    def _end(self, runs: Array, *, at_end_time: bool) -> None:
        """Record that these runs have ended. With `at_end_time`, their last rows hold until any `--end-time`."""
        if not len(runs):
            return
        register = self._register
        register.ended[runs] = True
        self._ended.append(runs)
        if at_end_time and self._options.end_time is not None:
            register.has_end[runs] = True
            register.end[runs] = register.clock.ticks(self._options.end_time, "--end-time", register.origin[runs])

    def _end_at_gaps(self, runs: Array, rows: Rows, gap_rows: Array, series: Array, leads_series: Array) -> None:
        """End runs that gaps cut off. The value before a gap holds until the gap starts, if that time is known."""
        if self._layout.cycle_id is not None:
            raise rows.fault(int(gap_rows[0]), "a gap cuts a cycle short. Leave out the whole cycle, or mend the row.")
        self._end(runs, at_end_time=False)
        if CLOCK in rows.columns:
            ticks = rows.array(CLOCK)
            previous_ticks = np.where(leads_series, self._last_tick[series], ticks[gap_rows - 1])
            has_time = rows.array(GAP)[gap_rows] == GAP_AT_TIME
            self._register.has_end[runs] = has_time & (ticks[gap_rows] >= previous_ticks)
            self._register.end[runs] = ticks[gap_rows]

    def _require_before_end_time(self, block: RunRows) -> None:
        end_time = self._options.end_time
        if end_time is None or not len(block.runs):
            return
        end_ticks = self._register.clock.ticks(end_time, "--end-time", self._register.origin[block.runs])
        if (block.ticks[block.lasts] > end_ticks).any():
            too_late = block.ticks > block.on_rows(end_ticks)
            problem = (
                f"this row comes after --end-time {end_time}. Give the time at which the simulation stopped, or cut "
                "the trace with --where."
            )
            raise block.rows.fault(int(too_late.argmax()), problem, self._layout.time)
