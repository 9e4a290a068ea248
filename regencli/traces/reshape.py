"""The two rearrangements that need the whole trace in memory: sorting, and a log of customers to a count over time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli.columns.types import Labels, as_numbers
from regencli.errors import quoted
from regencli.formats import reader
from regencli.formats.rows import GAP, Rows, joined
from regencli.traces.layout import Layout


def reshaped(blocks: Iterator[Rows], layout: Layout) -> Iterator[Rows]:
    if layout.sort is None and layout.arrival is None:
        yield from blocks
        return
    if not (gathered := list(blocks)):
        return
    whole, labels = joined(gathered), [name for name in (*layout.by, layout.run) if name]
    del gathered
    for _, part in whole.partition(labels):
        rows = _number_present(part, layout) if layout.arrival else _sorted(part, layout.sort or "")
        yield from (rows[at : at + reader.BLOCK_ROWS] for at in range(0, len(rows), reader.BLOCK_ROWS))


def _sorted(rows: Rows, name: str) -> Rows:
    keys = rows.columns[name]
    if GAP in rows.columns and (unplaced := rows.array(GAP) > 1).any():
        raise rows.fault(int(unplaced.argmax()), "a gap without a time cannot be sorted. Mend or remove the row.")
    if isinstance(keys, Labels):
        numeric = keys.levels.numbers[1][keys.codes].all()
        ranks = np.unique(np.array(keys.levels.texts.to_pylist(), object), return_inverse=True)[1]
        keys = as_numbers(keys) if numeric else ranks[keys.codes]
    assert isinstance(keys, np.ndarray)
    return rows[np.argsort(keys, kind="stable")]


def _number_present(rows: Rows, layout: Layout) -> Rows:
    """One row per arrival and departure up to the last arrival; after it, the log lacks whoever came and stayed."""
    assert layout.arrival and layout.departure
    arrivals, departures = rows.array(layout.arrival), rows.array(layout.departure)
    if GAP in rows.columns and (gaps := rows.array(GAP) > 0).any():
        raise rows.fault(int(gaps.argmax()), "a customer log cannot have gaps. Mend the row, or use --where.")
    if (arrivals.dtype.kind in "mM") != (departures.dtype.kind in "mM"):
        raise rows.fault(0, "arrivals and departures are not on one clock. Name two columns of times.")
    if (early := departures < arrivals).any():
        row = int(early.argmax())
        raise rows.fault(
            row,
            f"the departure, {departures[row]}, precedes the arrival in {quoted(layout.arrival)}, {arrivals[row]}. "
            "Name the column of departure times, not of durations.",
            layout.departure,
        )
    times = np.concatenate([departures, arrivals])
    steps = np.repeat([-1, 1], len(rows))
    # At one time departures go first, but one who stays for no time must arrive before leaving.
    rank = np.concatenate([2 * (departures == arrivals), np.ones(len(rows), int)])
    order = np.lexsort((rank, times))
    order = order[times[order] <= arrivals.max()]
    labels = {name: rows.columns[name] for name in (layout.run, *layout.by) if name}
    events = Rows(labels, rows.lines, rows.unit)[order % len(rows)]
    return events.with_column("time", times[order]).with_column("state", np.cumsum(steps[order]))
