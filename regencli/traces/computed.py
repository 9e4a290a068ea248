"""The columns of `--column NAME=EXPR`, which are computed from each row as it is read."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array, from_numpy
from regencli.columns.types import MISSING, Column, Labels, Vector, as_numbers, concatenate
from regencli.errors import RowError, UsageError, quoted
from regencli.expressions.aggregates import spelled_out
from regencli.expressions.blanks import asks_for_missing, is_guarded, passes_over_blanks, undecided_on_blanks
from regencli.expressions.evaluate import BareColumns, evaluate, with_blanks
from regencli.expressions.exact import ticks_per_unit
from regencli.expressions.parser import Expression, Node, parse, split_name
from regencli.formats.arrays import from_arrow
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows
from regencli.formats.wrapping import WrappingReader
from regencli.schema.advice import Remedy
from regencli.schema.options import TraceOptions
from regencli.traces.conversion import Converter


class WithComputed(WrappingReader):
    """Wraps a reader and adds one computed column, which later stages cannot tell from a column of the file."""

    def __init__(self, file: Reader, definition: str, options: TraceOptions) -> None:
        self._options = options
        self._name, self._expression = _parsed(definition, file)
        self._inputs = sorted(self._expression.node.columns)
        self._forced_text = set(filter(None, (file.header.find(name.strip("`")) for name in options.text)))
        super().__init__(file, file.header.with_more([self._name]))
        computed = {**file.metadata.computed, self._name: spelled_out(self._expression.node, file.metadata.computed)}
        self.metadata = replace(file.metadata, computed=computed)

    def cuts(self, pieces: int) -> list[int]:
        """Return the file's cuts, unless each piece would have to guess the order of day and month for itself."""
        dates = [name for name in self._inputs if self._input_kind(name) == "datetime"]
        if dates and self._options.date_order is None:
            sample = self._file.sample(dates)
            if any(isinstance(sample.columns[name], Labels) for name in dates):
                return []
        return self._file.cuts(pieces)

    def kind(self, name: str) -> Kind:
        return self._computed_kind if name == self._name else self._file.kind(name)

    @cached_property
    def _computed_kind(self) -> Kind:
        # Large integers with blanks come as labels too, so the kind is taken from no rows, among which none is blank.
        no_rows = self._file.sample(self._file_columns([self._name]))[:0]
        return "text" if isinstance(self._computed(no_rows, self._new_converter()), Labels) else "number"

    def sample(self, names: list[str]) -> Rows:
        if self._name not in names:
            return self._file.sample(names)
        rows = self._file.sample(self._file_columns(names))
        while True:
            try:
                column = self._computed(rows, self._new_converter())
            except RowError as error:  # `blocks` will meet the same row, and report it.
                rows = rows[: min(error.index, len(rows) - 1)]
            else:
                return rows.with_column(self._name, column).only(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        file_kinds = {name: kinds.get(name) or self._input_kind(name) for name in self._file_columns(kinds)}
        convert = self._new_converter()
        for rows in super().blocks(file_kinds, threads):
            if self._name in kinds:
                with rows.locating():
                    column = self._computed(rows, convert)
                if kinds[self._name] == "text" and isinstance(column, np.ndarray):
                    column = _as_labels(column, self._name)
                rows = rows.with_column(self._name, column).only(kinds)
            yield rows

    def _file_columns(self, names: Iterable[str]) -> list[str]:
        """Return the columns to read from the file in order to give these. At least one is needed to count the rows."""
        needed = [needed for name in names for needed in (self._inputs if name == self._name else [name])]
        return list(dict.fromkeys(needed)) or self._file.header.names[:1]

    def _input_kind(self, name: str) -> Kind:
        return "text" if name in self._forced_text else self._file.kind(name)

    @cached_property
    def _chooses_labels(self) -> bool:
        """Whether the expression has a where() that gives text."""
        node = self._expression.node
        return any(
            self._input_kind(choice.value) == "text" if choice.op == "column" else isinstance(choice.value, str)
            for choice in (part.args[1] for part in (node, *node.parts) if part.op == "where")
        )

    def _new_converter(self) -> Converter:
        """Return a converter for one pass, since it remembers how the dates so far were written."""
        return Converter(self._options, self._forced_text, self._junk_advice)

    @cached_property
    def _passes_over_blanks(self) -> bool:
        """Whether the column may have a value where an input has none. A choice between labels may not."""
        if not is_guarded(self._expression.node) or self._chooses_labels:
            return False
        sample = self._file.sample(self._inputs)

        def rows_without_value(*, may_be_undecided: bool) -> int:
            column = self._evaluated(sample, self._new_converter(), may_be_undecided=may_be_undecided)
            return int(np.isnan(column).sum()) if isinstance(column, np.ndarray) else 0

        with contextlib.suppress(RowError):  # `blocks` will meet the same row, and report it.
            undecided, blank = rows_without_value(may_be_undecided=True), rows_without_value(may_be_undecided=False)
            return passes_over_blanks(self._expression.node, undecided, blank)
        return True

    def _computed(self, rows: Rows, convert: Converter) -> Column:
        """Compute the column. It is missing wherever an input is, unless the expression can do without that input."""
        return self._evaluated(rows, convert, may_be_undecided=self._passes_over_blanks)

    def _evaluated(self, rows: Rows, convert: Converter, *, may_be_undecided: bool) -> Column:
        """With `may_be_undecided`, a row with a blank input is evaluated too, and is blank only if it needs that."""
        expression, inputs = self._expression, {}
        handles_missing = asks_for_missing(expression.node)
        if may_be_undecided:
            expression = replace(expression, node=undecided_on_blanks(expression.node))
        is_complete = np.ones(len(rows), bool)
        for name in self._inputs:
            column, missing = convert(rows.columns[name], name, self._input_kind(name))
            if missing is not None:
                if isinstance(column, np.ndarray) and (handles_missing or may_be_undecided):
                    column = with_blanks(column, missing)
                elif handles_missing:
                    column = _spread(column[~missing], ~missing, MISSING)
                else:
                    is_complete &= ~missing
            inputs[name] = column
        complete = Rows(inputs, rows.lines, rows.unit)
        if not is_complete.all():
            complete = complete[np.flatnonzero(is_complete)]
        try:
            values = evaluate(expression, BareColumns(complete.columns, len(complete)))
        except RowError as error:
            raise RowError(int(np.flatnonzero(is_complete)[error.index]), str(error), error.column) from None
        if isinstance(values, Vector):
            raise UsageError(
                f"--column {quoted(self._name)} has several parts. Give a --column for each.", "bad-expression"
            )
        if isinstance(values, Labels):
            values = replace(values, name=self._name)
        elif values.dtype.kind not in "iu":
            values = as_numbers(values) + 0.0  # Adding zero turns -0 into 0, so that the two are one label.
        elif ticks_per_unit(values) and not is_complete.all():
            values = _as_labels(values, self._name)  # NaN would need floats, so they are handed on as a file's are.
        return _spread(values, is_complete, "")

    def _junk_advice(self, text: str, _column: str) -> Remedy:
        return Remedy(
            f"{quoted(text)} is not a finite number, so --column {quoted(self._name)} cannot be computed. "
            "Mend the row, or have that text read as missing with --na."
        )


def _parsed(definition: str, file: Reader) -> tuple[str, Expression]:
    """Return the name and the expression of `NAME=EXPR`, or refuse what cannot be a column."""
    header = file.header
    name, text = split_name(definition, lambda _: None)
    if text == definition or not name or name.startswith("#"):
        raise UsageError(
            f"--column needs NAME=EXPR, as in 'wait=start-arrival', not {quoted(definition)}.", "bad-expression"
        )
    if header.find(name) is not None:
        raise UsageError(f"--column: there is already a column {quoted(name)}. Give the new one another name.")

    def resolve(typed: str) -> Node | None:
        found = header.find(typed)
        return None if found is None else Node("column", value=found)

    expression = parse(file.metadata.with_labels_as_codes(text), resolve, header.describe())
    if expression.node.uses("shift") or expression.node.uses("dt"):
        raise UsageError(
            f"--column computes {quoted(name)} from each row alone, so it cannot use prev(), next() or dt. "
            "Use those in --reward, --impulse or --observation.",
            "bad-expression",
        )
    return name, expression


def _spread(values: Column, is_present: Array, missing_label: str) -> Column:
    """Put the values on the rows where they are present. The other rows get NaN, or the label for missing."""
    if is_present.all():
        return values
    places = np.where(is_present, np.cumsum(is_present) - 1, len(values))
    if isinstance(values, Labels):
        return concatenate([values, Labels.constant(missing_label)])[places]
    return np.append(as_numbers(values), np.nan)[places]


def _as_labels(numbers: Array, name: str) -> Column:
    """Spell numbers as a file would, for a column that labels groups or runs."""
    is_present = ~np.isnan(numbers)
    distinct, codes = np.unique(numbers[is_present], return_inverse=True)
    return _spread(from_arrow(from_numpy(distinct), name, as_labels=True)[codes], is_present, "")
