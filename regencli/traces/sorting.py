"""`--sort`, which needs the whole trace in memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering
from regencli.columns.types import Labels, as_numbers
from regencli.formats import reader
from regencli.formats.rows import GAP, Rows, joined
from regencli.traces.layout import Layout


def in_order_of(blocks: Iterator[Rows], layout: Layout) -> Iterator[Rows]:
    """Each run's rows sorted by the layout's `sort` column, if it has one."""
    if layout.sort is None:
        yield from blocks
    elif gathered := list(blocks):
        rows = joined(gathered)
        del gathered
        runs = Numbering().numbers(rows.keys([name for name in (*layout.by, layout.run) if name]))[0]
        order = np.lexsort((_sort_keys(rows, layout.sort), runs))
        yield from (rows[order[at : at + reader.BLOCK_ROWS]] for at in range(0, len(order), reader.BLOCK_ROWS))


def _sort_keys(rows: Rows, name: str) -> Array:
    keys = rows.columns[name]
    if GAP in rows.columns and (unplaced := rows.array(GAP) > 1).any():
        raise rows.fault(int(unplaced.argmax()), "a gap without a time cannot be sorted. Mend or remove the row.")
    if isinstance(keys, Labels):
        numeric = keys.levels.numbers[1][keys.codes].all()
        ranks = np.unique(np.array(keys.levels.texts.to_pylist(), object), return_inverse=True)[1]
        keys = as_numbers(keys) if numeric else ranks[keys.codes]
    assert isinstance(keys, np.ndarray)
    return keys
