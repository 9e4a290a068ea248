"""Finds series that stand one after another in a file, and the parameters of a sweep. Only the whole file can tell.

A *segment* is a streak of rows that belong to one run. A new one starts where the run's label changes, and where the
steps or the clock go back. A column that changes only between segments is a parameter, or labels separate series.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun
from regencli.columns.types import identities, value_at
from regencli.columns.values import Value, format_value
from regencli.errors import Advice, Message, listed, quoted
from regencli.formats.reader import Reader
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.schema.sample import Sample
from regencli.schema.schema import Schema
from regencli.schema.series import grouping_options, mixed_series, repeated_runs
from regencli.schema.words import Hint, named

#: Segments are counted for at most this many values of a column, which keeps memory flat. No design has more settings.
MOST_COUNTED_VALUES = 10_000
#: Without runs or steps, a column can label series only if each value lasts for this many rows.
SHORTEST_SERIES = 10
#: This many of a column's values are kept for the message.
EXAMPLES = 5


def labels_runs(name: str) -> bool:
    """Whether a key in a file's path is named like the number of a replication, and so is no parameter."""
    return named(name, Hint.REPLICA) or name in ("s", "r")


def counts_time(name: str) -> bool:
    """Whether a column that was given to `--by` is named like a clock, along which runs may end."""
    return named(name, Hint.CLOCK, Hint.STEP, Hint.CALENDAR)


def columns_to_watch(schema: Schema, sample: Sample, names: Sequence[str], *, splits_runs: bool) -> dict[str, Any]:
    """Return the fields of the schema that say which columns may be parameters, going by the sample.

    If a reset of the clock `splits_runs`, a label may come back for another run, such as one of the next setting.
    """
    runs = sample.keys(schema.labels)
    most_streaks = len(runs) / 2 if splits_runs and runs is not None else sample.distinct(*schema.labels)
    stand_together = runs is None or np.count_nonzero(runs[1:] != runs[:-1]) < most_streaks
    position = schema.clock or schema.step
    watched = []
    for name in names:
        if name in (schema.clock, schema.step, schema.cycle_id, *schema.labels):
            continue
        if schema.run is not None and named(name, Hint.BOOKKEEPING, Hint.REPLICA):
            continue
        keys = sample.keys([name])
        if keys is None or (runs is not None and len(runs) != len(keys)):
            continue
        if runs is not None and not stand_together:
            is_constant = sample.distinct(name, *schema.labels) == sample.distinct(*schema.labels)
        else:
            changes = keys[1:] != keys[:-1]
            is_constant = _changes_only_between_segments(changes, runs, sample.numbers(position) if position else None)
        if is_constant:
            watched.append(name)
    return {"possible_parameters": tuple(watched), "runs_stand_together": bool(stand_together)}


def _changes_only_between_segments(changes: Array, runs: Array | None, positions: Array | None) -> bool:
    if runs is None and positions is None:
        return bool(changes.sum() * SHORTEST_SERIES <= len(changes))
    if runs is not None:
        changes = changes & (runs[1:] == runs[:-1])
    if positions is not None and len(positions) == len(changes) + 1:
        changes = changes & ~(np.diff(positions) < 0)
    return not changes.any()


class _WatchedColumn:
    """One column's values, for as long as it has not changed within a segment."""

    def __init__(self) -> None:
        #: For each value, by its identity: how many segments have it.
        self.segments: Counter[int] = Counter()
        #: The first few values, in the order in which they came.
        self.examples: dict[int, Value] = {}
        #: Its value on the last row so far, or with interleaved runs, on each run's.
        self.latest = PerRun(np.uint64)
        self.changes = 0

    def count(self, rows: Rows, name: str, keys: Array, firsts: Array, segments: Array | None = None) -> None:
        """Count the values on the rows `firsts`, each of which starts one segment, or so many `segments`."""
        if len(self.segments) > MOST_COUNTED_VALUES or not len(firsts):
            return
        distinct, earliest, numbers = np.unique(keys[firsts], return_index=True, return_inverse=True)
        counts = np.bincount(numbers, segments).astype(int)
        self.segments.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
        for row in firsts[np.sort(earliest)[:EXAMPLES]].tolist():
            if len(self.examples) < EXAMPLES:
                self.examples.setdefault(int(keys[row]), value_at(rows.columns[name], row))

    def is_designed(self, fewest: int = 2) -> bool:
        """Whether each value has as many segments as any other, as in a sweep, and at least so many."""
        counts = set(self.segments.values())
        return len(counts) == 1 and counts.pop() >= fewest


class ParameterWatch:
    """Follows the possible parameters through all the rows of one result.

    If nothing marks segments, every row is one, and a column labels series if its values come in long, equal blocks.
    """

    def __init__(
        self,
        names: Sequence[str],
        run: str | None,
        *,
        interleaved: bool,
        step: str | None = None,
        resetting_clock: str | None = None,
        may_name_a_clock: bool = False,
        runs_may_return: bool = True,
    ) -> None:
        """A segment starts where the `step` goes back, or the clock that `--split-on-reset` allows to.

        Unless `runs_may_return`, a run's label that comes back after another's has probably been used twice.
        """
        self.columns = {name: _WatchedColumn() for name in names}
        self._run = run
        self._interleaved = interleaved and run is not None
        self._position = None if self._interleaved else resetting_clock or step
        self._resets_start_runs = resetting_clock is not None
        self._may_name_a_clock = may_name_a_clock
        self._watches_labels = run is not None and not (runs_may_return or interleaved)
        self._has_reused_label = False
        self._run_numbers = Numbering()
        self._last_run: int | None = None
        self._last_position: Any = None
        self._rows = 0
        self._segments = 0
        self._files = 1
        #: The first place at which the position goes back within a run.
        self._restart: str | None = None

    @property
    def _has_segments(self) -> bool:
        return self._run is not None or self._position is not None

    def see(self, rows: Rows) -> None:
        if not self.columns and self._position is None and not self._watches_labels:
            return
        if self._interleaved:
            self._see_interleaved(rows)
        else:
            self._see_in_order(rows, self._segment_starts(rows))
        self._rows += len(rows)

    def _segment_starts(self, rows: Rows) -> Array:
        starts = np.zeros(len(rows), bool)
        starts[0] = self._rows == 0
        if self._run is not None:
            runs = rows.keys([self._run])
            starts[1:] = runs[1:] != runs[:-1]
            starts[0] = int(runs[0]) != self._last_run
            self._last_run = int(runs[-1])
            if self._watches_labels and starts.any():
                self._has_reused_label |= len(self._run_numbers.numbers(runs[starts])[1]) < starts.sum()
        positions = rows.columns[self._position] if self._position else None
        if isinstance(positions, np.ndarray):
            goes_back = np.empty(len(rows), bool)
            np.less(positions[1:], positions[:-1], out=goes_back[1:])
            goes_back[0] = self._last_position is not None and positions[0] < self._last_position
            self._last_position = positions[-1]
            if goes_back.any():
                restarts = np.flatnonzero(goes_back & ~starts)
                self._restart = self._restart or (rows.place(int(restarts[0])) if len(restarts) else None)
                starts |= goes_back
        return starts

    def _see_in_order(self, rows: Rows, starts: Array) -> None:
        firsts = np.flatnonzero(starts)
        self._segments += len(firsts)
        only = np.zeros(1, np.intp)
        for name, column in list(self.columns.items()):
            keys = identities(rows.columns[name])
            changes = np.append(self._rows > 0 and keys[0] != column.latest[only][0], keys[1:] != keys[:-1])
            column.latest[only] = keys[-1:]
            column.changes += int(changes.sum())
            if self._has_segments and not (changes & ~starts).any():
                column.count(rows, name, keys, firsts)
            elif not self._has_segments and column.changes * SHORTEST_SERIES <= self._rows + len(rows):
                streaks = np.union1d(only, np.flatnonzero(changes))
                column.count(rows, name, keys, streaks, np.diff(streaks, append=len(rows)))
            else:
                del self.columns[name]

    def _see_interleaved(self, rows: Rows) -> None:
        assert self._run is not None
        runs, firsts = self._run_numbers.numbers(rows.keys([self._run]))
        self._segments += len(firsts)
        for name, column in list(self.columns.items()):
            keys = identities(rows.columns[name])
            column.latest[runs[firsts]] = keys[firsts]
            if (column.latest[runs] != keys).any():
                del self.columns[name]
            else:
                column.count(rows, name, keys, firsts)

    def merge(self, other: Self) -> None:
        """Take in the segments of another file of the same pool."""
        self.columns = {name: column for name, column in self.columns.items() if name in other.columns}
        for name, column in self.columns.items():
            column.segments.update(other.columns[name].segments)
            column.changes += other.columns[name].changes
            if len(column.examples) < EXAMPLES:
                column.examples |= other.columns[name].examples
        self._rows += other._rows
        self._segments += other._segments
        self._files += other._files
        self._restart = self._restart or other._restart
        self._has_reused_label |= other._has_reused_label

    def warnings(self) -> Iterator[ResultWarning]:
        """Yield a warning if separate series, or runs of different models, were read as one."""
        varying = [name for name in self.columns if self._tells_series_apart(name)]
        has_runs = self._run is not None or self._files > 1 or self._resets_start_runs
        if varying and has_runs and (self._restart is None or self._resets_start_runs):
            options = grouping_options(varying)
            examples = [format_value(value) for value in self.columns[varying[0]].examples.values()]
            message: str = Message(
                f"Column {quoted(varying[0])} is constant within each run but differs between them "
                f"(such as {listed(examples[:3])}). If it is a parameter, runs of different models were pooled:",
                Advice("give {} to get a result for each.", options, "analyse each model apart."),
            )
            yield ResultWarning("mixed-series", message, options)
        elif varying:
            varying.sort(key=lambda name: not named(name, Hint.REPLICA))
            yield mixed_series(varying, list(self.columns[varying[0]].examples.values()), has_runs=has_runs).warning()
        elif self._has_reused_label and self._run is not None:
            yield repeated_runs(self._run).warning()
        elif self._restart is not None and not self._resets_start_runs and self._position is not None:
            options = ("--time", self._position, "--split-on-reset") if self._may_name_a_clock else ()
            message = (
                f"Column {quoted(self._position)} counts steps, and goes back at {self._restart}, so several series "
                "were probably read as one."
            )
            advice = Advice("If a new run starts there, give {}.", options) if options else ""
            yield ResultWarning("mixed-series", Message(message, advice), options)

    def _tells_series_apart(self, name: str) -> bool:
        column = self.columns[name]
        values = len(column.segments)
        if values < 2:
            return False
        is_pooled = self._run is not None or self._files > 1
        if is_pooled and named(name, Hint.BOOKKEEPING, Hint.REPLICA):
            return False
        if not self._has_segments:
            if self._files > 1 and not column.changes:  # It is constant within each file.
                return self._rows > 2 * self._files or column.is_designed()
            is_named = named(name, Hint.REPLICA, Hint.SERIES)
            lasts = min(column.segments.values()) >= SHORTEST_SERIES and (column.is_designed() or is_named)
            in_blocks = column.changes == (values - 1) * self._files
            return lasts and in_blocks and not named(name, Hint.CALENDAR, Hint.STEP, Hint.MENTIONS_TIME)
        if is_pooled and max(column.segments.values()) == 1 and named(name, Hint.ID, Hint.INDEX, Hint.TIMESTAMP):
            return False  # Each run has a value of its own, and the name says that it is no parameter.
        # In runs of a row or two, every outcome is constant. A parameter then shows by its even design.
        return self._rows > 2 * self._segments or column.is_designed()


def surveyed_parameters(reader: Reader, threads: int) -> tuple[str, ...]:
    """Read a table of Mesa's `batch_run` through, and return the leading columns that are its parameters."""
    run, iteration, step = (reader.header.require(name, "") for name in ("RunId", "iteration", "Step"))
    candidates = reader.metadata.likely_parameters
    watch = ParameterWatch([iteration, step, *candidates], run, interleaved=True)
    for rows in filter(len, reader.blocks({name: reader.kind(name) for name in (run, *watch.columns)}, threads)):
        watch.see(rows)
    # Each setting is run once for every iteration. With a row per run, one run would not tell it from an outcome.
    iterations = len(watch.columns[iteration].segments) if iteration in watch.columns else 1
    fewest_runs = max(iterations, 2 if step in watch.columns else 1)

    def is_parameter(name: str) -> bool:
        return name in watch.columns and watch.columns[name].is_designed(fewest_runs)

    return tuple(itertools.takewhile(is_parameter, candidates))
