"""The runs of a trace as they are before `--where` and `--by` take any rows away.

Some runs may have no row that passes a filter, or none in a group. Whether those still count depends on the column that
the condition or the group is about. One that is constant within every run, as a parameter is, selects runs. Any other
selects rows, and every run counts. Only the end of the reading can tell which it is, so the census keeps both answers
open. It has a *cell* for each combination of a run's label, a group, and the conditions that the rows pass.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, changes
from regencli.columns.types import Column, compacted, value_at
from regencli.columns.values import combine, format_value
from regencli.estimators.draws import seed_of
from regencli.expressions.parser import Node
from regencli.formats.rows import Rows
from regencli.records import frozen
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.layout import Layout
from regencli.traces.run_rows import by_label

#: How a row follows the last one that had the same run label: on the next line, further down, or with time going back.
_ADJACENT, _APART, _BACK = range(3)
#: The runs stand together if this many times as many rows are adjacent as are apart. With two runs that are interleaved
#: at random, the numbers are equal.
_TOGETHER = 3


@frozen
class Census:
    """The cells of one input, or of a pool. The last axis of each array runs over the cells."""

    #: The columns of `--by`, and the columns of each condition that `--where` joins with "and".
    by: tuple[str, ...]
    conditions: tuple[frozenset[str], ...]
    #: The key of the cell's run label. Other inputs have other keys, and rows without a label have 0.
    runs: Array
    #: The identity of its value in each column of `by`, and whether it passes each of the `conditions`.
    groups: Array
    passes: Array
    #: How many rows it has, and how many of those `--where` drops.
    rows: Array
    dropped: Array
    #: The times of its first row and its last, which are NaN without a clock.
    times: Array
    #: Its run's label within its file, and the label of that file.
    labels: list[tuple[str, str]]
    #: How many rows follow an earlier one of their label in each of the three ways: under "" all of them, and under a
    #: column's name those in which that column changes.
    steps: Mapping[str, Array]
    #: Whether the clock holds date-times.
    is_dated: bool = False

    @classmethod
    def of_pool(cls, inputs: Sequence[Census]) -> Census:
        """Put the censuses of a pool's inputs together."""
        arrays = {
            name: np.concatenate([getattr(each, name) for each in inputs], axis=-1)
            for name, value in vars(inputs[0]).items()
            if isinstance(value, np.ndarray)
        }
        steps = {name: sum(each.steps.get(name, 0) for each in inputs) for name in inputs[0].steps}
        labels = [label for each in inputs for label in each.labels]
        return replace(inputs[0], **arrays, steps=steps, labels=labels)  # type: ignore[arg-type]

    @property
    def resets(self) -> int:
        """How often time goes back under one label."""
        return int(self.steps[""][_BACK])

    def selects_runs(self, columns: Collection[str]) -> bool:
        """Whether these columns are constant within every run.

        The settings of a sweep often use the same run labels. So a change does not count where it starts a new run:
        where time goes back, or where a label returns although the runs stand together. A table without a clock that
        has one row for each run and setting is a sweep too.
        """
        is_table_of_runs = (self.rows == 1).all() and np.isnan(self.times).all()
        if not self.steps or (is_table_of_runs and set(columns) <= set(self.by)):
            return True
        are_interleaved = self.steps[""][_ADJACENT] < _TOGETHER * self.steps[""][_APART]
        is_within_run = np.array([1, 1 if are_interleaved else -1, -1])
        return all(self.steps[name] @ is_within_run <= 0 for name in columns)


class CensusTaker:
    """Counts the rows of one input into cells.

    Unless it is `in_full`, it only counts the runs and the rows of each group, and every condition selects runs.
    """

    def __init__(self, layout: Layout, stream: int, *, in_full: bool) -> None:
        """`stream` is the input's place in its pool."""
        self._salt = seed_of(0, stream)
        self._run, self._by = [layout.run] if layout.run else [], layout.by
        self._conditions = _joined_by_and(layout.where.node) if layout.where and in_full else []
        selecting = frozenset(self._by).union(*(condition.columns for condition in self._conditions))
        self._selecting = sorted(selecting) if in_full else []
        #: The column that orders a run's rows, if it has to be followed.
        self.clock = (layout.time or layout.schema.step) if in_full else None
        self._is_dated = False

        self._cells = Numbering()
        self._keys = PerRun(np.uint64, (1 + len(self._by) + len(self._conditions),))
        self._counts, self._times = PerRun(np.int64, (2,)), PerRun(float, (2,))
        self._labels: list[Column] = []
        self._series = Numbering()
        #: Each run label's last row: its identities in the selecting columns, and its number from 1 and its time.
        self._last_values, self._last_place = PerRun(np.uint64, (len(self._selecting),)), PerRun(float, (2,))
        self._steps = np.zeros((1 + len(self._selecting), 3), np.int64)
        self._rows = 0

    def see(
        self, rows: Rows, is_kept: Array, holds: Callable[[Node], Array], clock: Array | None, has_run: Array
    ) -> None:
        """Count the next rows. `holds` evaluates a condition on them, and `clock` has their times, or is None.

        The rows that `has_run` does not mark have no label. They are counted under the key 0, which no run has.
        """
        times = np.full(len(rows), np.nan)
        if clock is not None:
            self._is_dated = (units := Clock.of(clock)).dated
            times = ticks_of(clock) / units.ticks_per_unit + units.zero
        parts = [(rows.keys(self._run) ^ self._salt) * has_run, *(rows.keys([name]) for name in self._by)]
        parts += [holds(condition).astype(np.uint64) for condition in self._conditions]
        edges = changes(keys := combine(parts))
        firsts = edges[:-1]
        cells, new = self._cells.numbers(keys[firsts])
        self._keys[cells[new]] = [part[firsts[new]] for part in parts]
        self._times[cells[new]] = np.nan
        self._counts[cells[new]] = 0
        self._labels += [compacted(rows.columns[name][firsts[new]]) for name in self._run if len(new)]
        np.add.at(self._counts.all[0], cells, np.diff(edges))
        np.add.at(self._counts.all[1], cells, np.add.reduceat(~is_kept, firsts, dtype=np.int64))
        if clock is not None:
            for extreme, known in zip((np.fmin, np.fmax), self._times.all, strict=True):
                extreme.at(known, cells, extreme.reduceat(times, firsts))
        if self._selecting:
            self._count_steps(rows, times)

    @property
    def has_rows(self) -> bool:
        return bool(len(self._cells))

    def _count_steps(self, rows: Rows, times: Array) -> None:
        """Set each row against the one before it that has the same run label."""
        block, order, _ = by_label(rows.only([*self._run, *self._selecting]), self._run, self._series)
        order = np.arange(len(rows)) if order is None else order

        def before(values: Array, last: PerRun) -> Array:
            earlier = np.roll(values, 1, axis=1)
            earlier[:, block.firsts], last[block.runs] = last[block.runs], values[:, block.lasts]
            return earlier

        values = np.array([block.rows.keys([name]) for name in self._selecting])
        places = np.array([self._rows + order + 1, times[order]])
        earlier_number, earlier_time = before(places, self._last_place)
        ways = np.where(places[1] < earlier_time, _BACK, np.where(places[0] == earlier_number + 1, _ADJACENT, _APART))
        follows = earlier_number > 0
        for steps, changed in zip(self._steps, [True, *(values != before(values, self._last_values))], strict=True):
            steps += np.bincount(ways[follows & changed], minlength=3)
        self._rows += len(rows)

    def census(self, file_label: str | None) -> Census:
        """Return the cells so far. They have labels only if the file is given one."""
        runs, groups, passes = np.split(self._keys.all, [1, 1 + len(self._by)])
        labels = []
        if file_label is not None:
            texts = [format_value(value_at(each, row)) for each in self._labels for row in range(len(each))]
            labels = [(text, file_label) for text in texts or [""] * len(self._cells)]
        return Census(
            self._by,
            tuple(condition.columns for condition in self._conditions),
            runs[0],
            groups,
            passes > 0,
            self._counts.all[0],
            self._counts.all[1],
            self._times.all,
            labels,
            dict(zip(["", *self._selecting], self._steps, strict=True)) if self._selecting else {},
            self._is_dated,
        )


def _joined_by_and(node: Node) -> list[Node]:
    """Return the conditions that must all hold for this one to hold."""
    return [part for arg in node.args for part in _joined_by_and(arg)] if node.op == "and" else [node]
