"""Validates the values in use. It applies `--where`, converts text, and finds missing and impossible values."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.numbers import AMBIGUOUS_NUMBER
from regencli.columns.types import MISSING, Column, Labels, as_numbers
from regencli.errors import Advice, InputError, Message, RowError, quoted
from regencli.expressions.blanks import asks_for_missing
from regencli.expressions.evaluate import BareColumns, evaluate_numbers, require_finite, with_blanks
from regencli.expressions.parser import Expression, Node, spelled_name
from regencli.formats.rows import GAP, GAP_AT_TIME, GAP_WITHOUT_TIME, Rows
from regencli.results import ResultWarning
from regencli.schema.advice import Remedy, are_frequent_gaps
from regencli.schema.measures import may_be_cut_off
from regencli.schema.options import TraceOptions
from regencli.schema.suspects import SuspectValues
from regencli.traces.blanks import Blanks, text_at
from regencli.traces.conversion import INFINITY, Converter
from regencli.traces.layout import Layout

if TYPE_CHECKING:
    from regencli.traces.census import CensusTaker


class Validator:
    """Turns a block of rows as read into a block that later stages can trust, or raises an error.

    Afterwards a column of text is `Labels`, and a column of numbers or date-times is a finite array. The exceptions are
    columns that are allowed to lack values, which hold NaN or NaT there.
    """

    def __init__(self, layout: Layout, options: TraceOptions, stream: int = 0) -> None:
        """`stream` is the input's place in its pool."""
        self.layout = layout
        self.options = options
        self.kinds = layout.columns_to_read()
        in_use = layout.expression_columns | layout.behind_computed
        self._durations = [pair for pair in layout.schema.durations if in_use.issuperset(pair)]
        self.suspects = SuspectValues(layout.expression_columns - layout.needs.timestamps, layout.time)
        self._splits_at_gaps = options.missing == "split"
        self._optional_when_closing = layout.unneeded_when_closing()
        self._convert = Converter(options, layout.needs.text, partial(_not_a_number, layout))

        where_columns = layout.where.node.columns if layout.where else ()
        required = {*layout.named_columns, layout.sort, *where_columns}
        arranging = {layout.time, *layout.schema.labels}
        only_watched = (
            {*layout.needs.watched, *layout.needs.compared, *layout.explaining}
            - layout.expression_columns
            - required
            - arranging
        )
        only_draws = layout.needs.draws - required - arranging
        self._may_be_blank = layout.needs.may_be_blank | only_draws | layout.guarded_only
        #: The columns that are measured without the user having named them.
        self._unnamed_measures = layout.found - required - arranging
        #: The columns in which a bad value is no error.
        self._tolerant = self._unnamed_measures | layout.sparse | only_watched
        #: The named columns that may be blank if a label explains it, and the error for each that is raised if not.
        self._observed = layout.observed_only
        self._unless_explained: dict[str, InputError] = {}
        durations = filter(may_be_cut_off, self._unnamed_measures | self._observed)
        self._blanks = Blanks(layout.explaining, durations, layout.schema.labels)
        #: It follows the runs before any rows are taken away, where some may lose all of theirs.
        self.census_taker: CensusTaker | None = None
        if layout.where or (layout.by and layout.needs.whole_runs):
            from regencli.traces.census import CensusTaker

            self.census_taker = CensusTaker(layout, stream, in_full=layout.needs.whole_runs)

    def __call__(self, rows: Rows) -> Rows:
        """Return the validated rows. Under `--missing split` they gain the column `GAP`."""
        rows = self.kept(rows)
        gaps = np.zeros(len(rows) if self._splits_at_gaps else 0, np.int8)
        columns: dict[str, Column] = {}
        blanks: dict[str, Array] = {}
        with rows.locating():
            for name, kind in self.kinds.items():
                if name not in self._tolerant:
                    columns[name] = self._required_column(rows, name, gaps, blanks)
                elif name in self.layout.sparse or kind == "text":
                    columns[name] = rows.columns[name]
                else:
                    columns[name] = self._numbers_or_nan(rows, name, blanks)
        if self._splits_at_gaps:
            columns[GAP] = gaps
        for start, end in self._durations:
            self._see_early_ends(rows, columns, blanks, start, end)
        self._blanks.see(rows, blanks)
        for name, error in self._unless_explained.items():
            if self._blanks.explanation(name) is None:
                raise error
        return Rows(columns, rows.lines, rows.unit)

    def _see_early_ends(
        self, rows: Rows, columns: dict[str, Column], blanks: dict[str, Array], start: str, end: str
    ) -> None:
        """An end that lies before its start stands for one that has not come, as 0 or -1 may.

        It is taken to be blank, unless its column is named or orders the rows. Then it stays, and draws a warning.
        """
        ends = as_numbers(columns[end])
        is_early = (ends < as_numbers(columns[start])) & (columns.get(GAP, 0) == 0)
        if not is_early.any():
            return
        if end in (*self.layout.named_columns, *self.layout.behind_computed, self.layout.time, self.layout.sort):
            self.suspects.see_early_end(start, end, rows.place(int(is_early.argmax())))
        else:
            columns[end] = np.where(is_early, np.nan, ends)
            blanks[end] = is_early | np.isnan(ends)

    def _required_column(self, rows: Rows, name: str, gaps: Array, blanks: dict[str, Array]) -> Column:
        """Convert a column that the result depends on. Missing values that end a run are marked in `gaps`."""
        layout = self.layout
        column, missing = self._convert(rows.columns[name], name, self.kinds[name])
        if missing is None:
            self.suspects.see(name, column, rows)
            return column
        self.suspects.see(name, column[~missing], rows[~missing])
        if name in self._may_be_blank:
            if not isinstance(column, np.ndarray):
                return column
            blank = np.array("NaT", column.dtype) if column.dtype.kind in "mM" else np.nan
            return np.where(missing, blank, column)
        can_be_gap = name not in (layout.run, *layout.by, *layout.needs.timestamps)
        if self._splits_at_gaps and can_be_gap:
            kind_of_gap = GAP_WITHOUT_TIME if name == layout.time else GAP_AT_TIME
            gaps[missing] = np.maximum(gaps[missing], kind_of_gap)
            return column
        if name in self._optional_when_closing and not self._surely_inside_run(missing):
            # `Timeline` finishes this check, because it knows which rows close a run.
            return np.where(missing, np.nan, as_numbers(column))
        advise_where = self._splits_at_gaps or bool(layout.needs.timestamps) or not can_be_gap
        # Without a clock, so many blanks are rows to which the column does not apply, and no gaps in the record.
        advise_where |= name in self._observed or (layout.time is None and _are_frequent(missing))
        error = self._missing_value(rows.columns[name], missing, name, advise_where=advise_where)
        if name not in self._observed or isinstance(column, Labels):
            raise error
        self._unless_explained.setdefault(name, rows.fault(error.index, error.problem, name, error.options))
        blanks[name] = missing
        return np.where(missing, np.nan, as_numbers(column))

    def kept(self, rows: Rows) -> Rows:
        """Return the rows that `--where` keeps. Under `--missing split` they include the gaps in its own columns."""
        if self.census_taker is None or not len(rows):
            return rows
        where = self.layout.where or Expression("1", Node("constant", value=1))
        converted = rows
        is_gap = np.zeros(len(rows), bool)
        with rows.locating():
            for name in where.node.columns:
                column, missing = self._convert(rows.columns[name], name, self.kinds[name])
                converted = converted.with_column(name, column)
                if missing is None or isinstance(column, Labels):  # a blank label compares like any other
                    continue
                if asks_for_missing(where.node):
                    converted = converted.with_column(name, with_blanks(np.asarray(column), missing))
                elif self._splits_at_gaps:
                    is_gap |= missing
                else:
                    raise self._missing_value(rows.columns[name], missing, name, advise_where=False)

            def holds(node: Node) -> Array:
                values = evaluate_numbers(replace(where, node=node), BareColumns(converted.columns, len(rows)))
                return np.where(is_gap, True, values)

            require_finite(keep := holds(where.node), where)
        self._take_census(self.census_taker, rows, keep != 0, holds)
        return rows if keep.all() else rows[np.flatnonzero(keep)]

    def _take_census(self, taker: CensusTaker, rows: Rows, is_kept: Array, holds: Callable[[Node], Array]) -> None:
        """A row that is dropped may hold anything. It is of no run if its label is blank, and needs no valid time."""
        clock, has_run = None, np.ones(len(rows), bool)
        with contextlib.suppress(RowError):
            if taker.clock in self.kinds:
                times, missing = self._convert(rows.columns[taker.clock], taker.clock, self.kinds[taker.clock])
                if isinstance(times, np.ndarray):
                    # A missing time takes the place of the one before it.
                    clock = times if missing is None else times[np.maximum.accumulate(np.arange(len(rows)) * ~missing)]
            if self.layout.run and not is_kept.all():
                _, missing = self._convert(rows.columns[self.layout.run], self.layout.run, self.kinds[self.layout.run])
                has_run = has_run if missing is None else ~missing
        taker.see(rows, is_kept, lambda node: holds(node) != 0, clock, has_run)

    def _numbers_or_nan(self, rows: Rows, name: str, blanks: dict[str, Array]) -> Column:
        """Convert a column that the user did not name, with NaN for what is no finite number. `blanks` marks those."""
        column = rows.columns[name]
        if self.kinds[name] == "datetime" and name in self._unnamed_measures:
            column, missing = self._convert(column, name, "datetime")
            if missing is None:
                return column
            values = np.where(missing, np.nan, as_numbers(column))
        elif isinstance(column, Labels):
            numbers, is_number = column.levels.numbers
            values = np.where(is_number, numbers, np.nan)[column.codes]
        else:
            assert isinstance(column, np.ndarray)
            values = column.view(np.int64) if column.dtype.kind in "mM" else column
        if self._convert.are_plain(values):
            self.suspects.see(name, values, rows)
            return values
        lacking = ~np.isfinite(values) | np.isin(values, self._convert.na_numbers)
        if name in self._unnamed_measures and lacking.any():
            blanks[name] = lacking
        self.suspects.see(name, values[~lacking], rows[~lacking])
        return np.where(lacking, np.nan, values)

    def warnings(self) -> Iterator[ResultWarning]:
        """Yield the warnings about all the rows validated so far."""
        yield from self.suspects.warnings(may_be_blank=self._unnamed_measures)
        yield from (remark for remark in self._blanks.remarks() if not isinstance(remark, str))

    def notes(self) -> list[str]:
        """Return the notes on blanks that a label explains."""
        return [remark for remark in self._blanks.remarks() if isinstance(remark, str)]

    def _surely_inside_run(self, missing: Array) -> bool:
        """Return whether a value is missing on a row that cannot close a run, whatever rows follow."""
        layout, options = self.layout, self.options
        if layout.run or layout.by or layout.cycle_id or layout.sort or options.split_on_reset:
            return False
        rows_stay_in_place = options.ties == "keep" and options.hold in (None, "after")
        return rows_stay_in_place and bool(missing[:-1].any())

    def _missing_value(self, column: Column, missing: Array, name: str, *, advise_where: bool) -> RowError:
        """Return the error for a column's first missing value. It advises `--where` or `--missing split`."""
        row = int(missing.argmax())
        text = text_at(column, row)
        if not isinstance(column, Labels):
            text = text.replace("nan", "NaN")
        if advise_where:
            # A blank label compares like any other label, so it has to be named as it is written.
            is_label = isinstance(column, Labels) and self.kinds.get(name) == "text"
            advice = _advice_to_leave_out(self.layout, name, text if is_label else MISSING)
        else:
            advice = advice_for_gap(self.layout, name)
        shown = quoted(text) if text.strip() else "empty"
        return RowError(row, Message(f"the value is missing ({shown}).", advice.text), name, advice.options)


def _are_frequent(missing: Array) -> bool:
    stretches = np.count_nonzero(missing[1:] & ~missing[:-1])
    return are_frequent_gaps(int(stretches), len(missing))


def _could_be_gap(layout: Layout, name: str) -> bool:
    """Whether `--missing split` would get past a missing value in this column."""
    return not (name in (layout.run, *layout.by) or layout.cycle_id or layout.needs.timestamps)


def advice_for_gap(layout: Layout, name: str) -> Remedy:
    """Advise on a missing value in this column."""
    if not _could_be_gap(layout, name):
        return Remedy("Mend the row.")
    advice = Advice("Or give {} to treat it as a gap that ends the run.", ("--missing", "split"))
    return Remedy(Message("Mend the row.", advice), advice.options)


def _advice_to_leave_out(layout: Layout, name: str, blank: str) -> Remedy:
    """Advise on a missing value that cannot be a gap. A second `--where` would replace the user's own."""
    # A name in backquotes must stand in the shell's single quotes, so the label then gets double ones.
    label = f'"{blank}"' if spelled_name(name) != name else repr(blank)
    condition = f"{spelled_name(name)} != {label}"
    advice = Advice("Or leave it out with {}.", ("--where", condition))
    return Remedy(Message("Mend the row.", advice), advice.options if layout.where is None else ())


def _not_a_number(layout: Layout, text: str, name: str) -> Remedy:
    """Say why a cell could not be read as a number, and what to do about it."""
    if re.fullmatch(AMBIGUOUS_NUMBER, text.strip()):
        return Remedy(
            f"{quoted(text)} may have a decimal mark or a thousands separator. Give the decimal mark: --decimal . or "
            "--decimal ,"
        )
    if re.fullmatch(r"[-+0-9]*[.,][0-9.,]*[0-9]", text.strip()):
        return Remedy(f"{quoted(text)} is not written like the file's other numbers. Mend it, or give --decimal.")
    is_infinite = re.fullmatch(INFINITY, text.strip()) is not None
    could_be_label = name in layout.expression_columns and name != layout.time
    labels = f"If the column holds labels, give --text {quoted(name)}." if could_be_label and not is_infinite else ""
    problem = f"{quoted(text)} is not a finite number."
    if not _could_be_gap(layout, name):
        return Remedy(f"{problem} Mend the row, or have it read as missing with --na {quoted(text)}. {labels}".strip())
    advice = Advice("Or treat it as a gap with {}.", ("--na", text.strip(), "--missing", "split"))
    # An infinite value is more likely a model that ran away than a gap, so leaving it out is not urged.
    return Remedy(Message(problem, "Mend the row.", advice, labels), () if is_infinite else advice.options)
