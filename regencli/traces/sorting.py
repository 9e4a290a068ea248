"""Sorts a trace for `--sort`, which needs the whole of it in memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering
from regencli.columns.types import Labels, as_numbers
from regencli.formats import reader
from regencli.formats.rows import GAP, GAP_WITHOUT_TIME, Rows, joined
from regencli.traces.layout import Layout


def sorted_within_runs(blocks: Iterator[Rows], layout: Layout) -> Iterator[Rows]:
    """Yield the rows with each run stably sorted by the `--sort` column, or unchanged if there is none."""
    if layout.sort is None:
        yield from blocks
        return
    all_blocks = list(blocks)
    if not all_blocks:
        return
    rows = joined(all_blocks)
    del all_blocks  # frees the memory of the unjoined copy
    label_columns = [name for name in (*layout.by, layout.run) if name]
    runs, _ = Numbering().numbers(rows.keys(label_columns))
    order = np.lexsort((_sort_keys(rows, layout.sort), runs))
    for first in range(0, len(order), reader.BLOCK_ROWS):
        yield rows[order[first : first + reader.BLOCK_ROWS]]


def _sort_keys(rows: Rows, name: str) -> Array:
    """Return an array that sorts like the column. Labels sort as numbers if all are numbers, and else as text."""
    if GAP in rows.columns:
        lacks_time = rows.array(GAP) == GAP_WITHOUT_TIME
        if lacks_time.any():
            raise rows.fault(int(lacks_time.argmax()), "a gap without a time cannot be sorted. Mend or remove the row.")
    column = rows.columns[name]
    if not isinstance(column, Labels):
        return rows.array(name)
    _, is_number = column.levels.numbers
    if is_number[column.codes].all():
        return as_numbers(column)
    _, ranks = np.unique(np.array(column.levels.texts.to_pylist(), object), return_inverse=True)
    return ranks[column.codes]
