"""Judge the values in use: apply `--where`, convert what came as text, and find junk, gaps and sentinels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from regencli.columns.arrow import Array, matches
from regencli.columns.datetimes import DateTimeReader
from regencli.columns.numbers import TWO_WAYS
from regencli.columns.types import MISSING, Column, Labels, as_numbers, value_at
from regencli.columns.values import identity_of, parse_value
from regencli.errors import RowError, counted, quoted
from regencli.expressions.evaluate import evaluate_numbers, require_finite
from regencli.expressions.parser import Node
from regencli.formats.cells import MISSING_LABELS, MISSING_NUMBER
from regencli.formats.rows import GAP, GAP_AT_TIME, GAP_WITHOUT_TIME, Rows
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.options import TraceOptions
from regencli.traces.suspects import SuspectValues

MISSING_ADVICE = "Mend the row, or give --missing split to treat it as a gap that ends the run."


class _RowScope:
    """Rows as `--where` sees them, each alone."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def column(self, name: str) -> Column:
        return self._rows.columns[name]

    def holding_times(self) -> NoReturn:
        raise AssertionError("Layout refuses dt in --where")

    def neighbours(self, shift: int) -> NoReturn:
        raise AssertionError("Layout refuses prev() and next() in --where")


class Validator:
    """After this stage a column of numbers or date-times is a finite array, and a column of text is `Labels`."""

    def __init__(self, layout: Layout, options: TraceOptions) -> None:
        self.layout, self.options = layout, options
        self.kinds = layout.columns_to_read()
        self.suspects = SuspectValues(layout.expression_columns - layout.timestamp_columns, layout.time)
        self._lenient = layout.unneeded_when_closing()
        self._dates = {name: DateTimeReader(options.date_order) for name in self.kinds}
        self._na_values = [parse_value(text) for text in options.na]
        playing = {*layout.named_columns, layout.sort, *(layout.where.node.columns if layout.where else ())}
        self._found = layout.found - playing
        self._unjudged = layout.metadata.sparse | (layout.watched - layout.expression_columns - playing)
        #: For each of those with values that are missing or no numbers: how many, and the first.
        self._holes: dict[str, tuple[int, str]] = {}
        self._splits = options.missing == "split"

    def __call__(self, rows: Rows) -> Rows:
        rows = self.kept(rows)
        gaps = np.zeros(len(rows) if self._splits else 0, np.int8)
        columns = {}
        with rows.locating():
            for name in self.kinds:
                if name in self._found or name in self._unjudged:
                    as_it_is = name in self.layout.metadata.sparse or self.kinds[name] == "text"
                    columns[name] = (
                        rows.columns[name] if as_it_is else self._with_holes(rows, name, name in self._found)
                    )
                    continue
                columns[name], missing = self._settled(rows.columns[name], name)
                if missing is None:
                    self.suspects.see(name, columns[name], rows)
                    continue
                self.suspects.see(name, columns[name][~missing], rows[~missing])
                if name in self.layout.may_be_blank:
                    if isinstance(column := columns[name], np.ndarray):
                        columns[name] = np.where(
                            missing, np.array("NaT", column.dtype) if column.dtype.kind in "mM" else np.nan, column
                        )
                elif self._splits and name not in (self.layout.run, *self.layout.by, *self.layout.timestamp_columns):
                    gaps[missing] = np.maximum(
                        gaps[missing], GAP_WITHOUT_TIME if name == self.layout.time else GAP_AT_TIME
                    )
                elif name in self._lenient and not self._surely_inside_run(missing, rows):
                    columns[name] = np.where(
                        missing, np.nan, as_numbers(columns[name])
                    )  # `Timeline` knows which rows close a run
                else:
                    raise _missing(
                        rows.columns[name], missing, name, self._splits or bool(self.layout.timestamp_columns)
                    )
        return Rows(columns | ({GAP: gaps} if self._splits else {}), rows.lines, rows.unit)

    def kept(self, rows: Rows) -> Rows:
        """The rows that `--where` keeps. Under `--missing split` those include the gaps in its own columns."""
        where = self.layout.where
        if where is None or not len(rows):
            return rows
        with rows.locating():
            judged, gaps = rows, np.zeros(len(rows), bool)
            for name in where.node.columns:
                column, missing = self._settled(rows.columns[name], name)
                judged = judged.with_column(name, column)
                if missing is None or isinstance(column, Labels):  # a blank label compares like any other
                    continue
                if _asks_for_missing(where.node):
                    judged = judged.with_column(name, np.where(missing, np.nan, as_numbers(column)))
                elif self._splits:
                    gaps |= missing
                else:
                    raise _missing(rows.columns[name], missing, name, False)
            keep = np.where(gaps, True, evaluate_numbers(where, _RowScope(judged)))
            require_finite(keep, where)
        return rows if keep.all() else rows[np.flatnonzero(keep)]

    def _with_holes(self, rows: Rows, name: str, matters: bool) -> Column:
        """A column that nobody named, with NaN for whatever is no finite number."""
        column = rows.columns[name]
        if isinstance(column, Labels):
            values, fine = column.levels.numbers
            values = np.where(fine, values, np.nan)[column.codes]
        else:
            assert isinstance(column, np.ndarray)
            values = column.view(np.int64) if column.dtype.kind in "mM" else column
        if (values.dtype.kind != "f" or np.isfinite(values).all()) and not self.options.na:
            self.suspects.see(name, values, rows)
            return values
        holes = ~np.isfinite(values) | np.isin(values, [na for na in self._na_values if isinstance(na, int | float)])
        if matters and holes.any():
            row = int(holes.argmax())
            text = column.text(row) if isinstance(column, Labels) else str(value_at(column, row))
            count, first = self._holes.get(name, (0, f"{rows.place(row)}, {quoted(text)}"))
            self._holes[name] = count + int(holes.sum()), first
        self.suspects.see(name, values[~holes], rows[~holes])
        return np.where(holes, np.nan, values)

    def warnings(self) -> Iterator[ResultWarning]:
        yield from self.suspects.warnings()
        for name, (count, first) in self._holes.items():
            yield ResultWarning(
                "missing-values",
                f"Column {quoted(name)} has no number on {counted(count, 'row')} (the first: {first}). It is "
                "averaged over the others, which is right only if those rows do not apply or are missing at random.",
            )

    def _surely_inside_run(self, missing: Array, rows: Rows) -> bool:
        layout = self.layout
        one_run = not (layout.run or layout.by or layout.cycle_id or layout.sort or self.options.split_on_reset)
        return (
            one_run
            and self.options.ties == "keep"
            and self.options.hold in (None, "after")
            and bool(missing[:-1].any())
        )

    def _settled(self, column: Column, name: str) -> tuple[Column, Array | None]:
        """The column in its kind, and its missing rows (None if there are none), which hold arbitrary values."""
        if isinstance(column, Labels):
            column, missing = self._from_text(column, name)
            return column, missing if missing is not None and missing.any() else None
        assert isinstance(column, np.ndarray)
        if column.dtype.kind in "mM":
            missing = np.isnat(column)
            self._dates[name].durations = column.dtype.kind == "m"
            return column, missing if missing.any() else None
        if not self.options.na and (column.dtype.kind != "f" or np.isfinite(column).all()):
            return column, None
        missing = np.isnan(column)
        for text in self.options.na:
            if re.fullmatch(r"(?i)[+-]?inf(inity)?", text.strip()):
                missing |= column == float(text)
            elif isinstance(value := parse_value(text), int | float):
                missing |= column == value
        if (infinite := np.isinf(column) & ~missing).any():
            raise RowError(int(infinite.argmax()), _not_a_number(str(column[infinite.argmax()]), name, False), name)
        return (np.where(missing, 0, column), missing) if missing.any() else (column, None)

    def _from_text(self, column: Labels, name: str) -> tuple[Column, Array | None]:
        levels, kind = column.levels, self.kinds[name]
        if kind == "text":
            spellings = ("",) if name in self.layout.forced_text else MISSING_LABELS
            wanted = np.array([identity_of(value) for value in (*spellings, *self._na_values)], np.uint64)
            blank = (levels.identities[:, None] == wanted).any(axis=1)
            return column, blank[column.codes] if blank.any() else None
        spelled = "|".join([MISSING_NUMBER, *(re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", na) for na in self.options.na)])
        blank = matches(levels.texts, rf"^\s*(?:{spelled})\s*$")
        if kind == "datetime":
            return self._dates[name].read(column, blank), blank[column.codes]
        values, fine = levels.numbers
        blank = blank | (fine & np.isin(values, [na for na in self._na_values if isinstance(na, int | float)]))
        if not (fine := (fine | blank)[column.codes]).all():
            row = int(fine.argmin())
            could_be_label = name in self.layout.expression_columns and name != self.layout.time
            raise RowError(row, _not_a_number(column.text(row), name, could_be_label), name)
        return values[column.codes], blank[column.codes]


def _asks_for_missing(node: Node) -> bool:
    return any(part.op == "constant" and part.value == MISSING for part in (node, *node.parts))


def _not_a_number(text: str, name: str, could_be_label: bool) -> str:
    if re.fullmatch(TWO_WAYS, text.strip()):
        return (
            f"{quoted(text)} may be a decimal or grouped thousands. Give the decimal mark: --decimal . or --decimal ,"
        )
    if re.fullmatch(r"[-+0-9]*[.,][0-9.,]*[0-9]", text.strip()):
        return f"{quoted(text)} is not written like the file's other numbers. Mend it, or give --decimal."
    labels = f" If the column holds labels, give --text {quoted(name)}." if could_be_label and "inf" not in text else ""
    return (
        f"{quoted(text)} is not a finite number. Mend the row, or treat it as a gap with "
        f"--na {quoted(text)} --missing split.{labels}"
    )


def _missing(column: Column, missing: Array, name: str, splits: bool) -> RowError:
    row = int(missing.argmax())
    text = column.text(row) if isinstance(column, Labels) else str(value_at(column, row)).replace("nan", "NaN")
    advice = f"Mend the row, or leave it out with --where \"`{name}` != '{MISSING}'\"." if splits else MISSING_ADVICE
    return RowError(row, f"the value is missing ({quoted(text) if text.strip() else 'empty'}). {advice}", name)
