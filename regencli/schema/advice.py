"""Chooses the remedy for a clock that goes back, from the evidence at hand."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities, value_at
from regencli.errors import for_shell, quoted
from regencli.formats.rows import Rows
from regencli.records import frozen
from regencli.schema.parameters import SHORTEST_SERIES
from regencli.schema.schema import Schema
from regencli.schema.series import series_options

#: A run is seldom resumed from a checkpoint more than once in this many rows. More often, the rows are out of order.
ROWS_PER_CHECKPOINT = 50
#: If the clock has caught up again within this many rows, those rows were only written late.
LATE_ROWS = 2
#: In shuffled rows the clock goes back on every second row. This leaves room for chance.
SHUFFLED_SHARE = 0.35
#: A recording seldom breaks off so many times, and more than once in so many rows. The model makes such gaps itself.
FEWEST_FREQUENT_GAPS, ROWS_PER_GAP = 20, 200


@frozen
class Remedy:
    """What to do about an error: the sentences, and the options that follow the first of them."""

    text: str
    options: tuple[str, ...] = ()


def are_frequent_gaps(gaps: int, rows: int) -> bool:
    """Whether values are missing too often in so many rows for breaks in the recording to explain it."""
    return gaps >= FEWEST_FREQUENT_GAPS and gaps * ROWS_PER_GAP > rows


def is_out_of_order(times_back: int, rows: int) -> bool:
    """Whether a clock goes back too often in so many rows for checkpoints to explain it."""
    return times_back > 2 and times_back * ROWS_PER_CHECKPOINT > rows


def for_clock_going_back(
    schema: Schema, rows: Rows, ticks: Array, resets: Array, to_start: Array, previous_tick: float
) -> Remedy:
    """Advise on a block of rows whose clock, in `ticks`, goes back on the rows `resets`.

    `to_start` says for each of them whether it goes back to near where its run began. `previous_tick` is the time
    from which the first of them goes back.
    """
    clock, first = schema.clock or "", int(resets[0])
    new_run = "If a new run starts here, give --split-on-reset, or --run with the column that labels runs."
    resumed = "If the run was resumed from a checkpoint, give --resumed, or the overlap would count twice."
    out_of_order = f"If the rows are only out of order, give --sort {for_shell(clock)}."
    if to_start.mean() > 0.5 and not _is_shuffled(ticks, resets):
        return _for_new_series(schema, rows, first) or Remedy(f"{new_run} {out_of_order}", ("--split-on-reset",))
    if is_out_of_order(len(resets), len(rows)):
        text = (
            f"It does so {len(resets):,} times in {len(rows):,} rows, as in a log that is written when each request "
            f"or job ends. To put the rows in order, give --sort {for_shell(clock)}."
        )
        return Remedy(text, ("--sort", clock))
    replayed_rows = int(np.count_nonzero(ticks[first : first + LATE_ROWS + 1] < previous_tick))
    if replayed_rows <= LATE_ROWS:
        return Remedy(f"{out_of_order} {resumed} {new_run}", ("--sort", clock))
    return _for_new_series(schema, rows, first) or Remedy(f"{resumed} {new_run} {out_of_order}", ("--resumed",))


def _is_shuffled(ticks: Array, resets: Array) -> bool:
    """Whether the rows are in no order, or in reverse. Very short runs differ in that they start at the same time."""
    goes_back_all_the_time = len(resets) > 2 and len(resets) > SHUFFLED_SHARE * len(ticks)
    return goes_back_all_the_time and len(np.unique(ticks[resets])) > len(resets) / 2


def _for_new_series(schema: Schema, rows: Rows, row: int) -> Remedy | None:
    """The advice if a label changes on the row at which the clock starts again."""
    found = [doubt for doubt in schema.doubts if doubt.labels_series]
    changing = [
        name for name in schema.possible_parameters if name in rows.columns and _changes_only_at(rows, name, row)
    ]
    if changing:
        values = [value_at(rows.columns[changing[0]], each) for each in (row - 1, row)]
        name, options = changing[0], series_options(changing, values, has_runs=schema.run is not None)
    elif found:
        name, options = found[0].column, found[0].options
    else:
        return None
    text = (
        f"Column {quoted(name)} seems to label separate series: give {for_shell(*options)}. If they are simply runs "
        "of one model, --split-on-reset also works."
    )
    return Remedy(text, options)


def _changes_only_at(rows: Rows, name: str, row: int) -> bool:
    """Whether a column changes on this row, and on none of the few before or after it."""
    first = max(row - SHORTEST_SERIES, 0)
    keys = identities(rows.columns[name][first : row + SHORTEST_SERIES])
    return (first + 1 + np.flatnonzero(keys[1:] != keys[:-1])).tolist() == [row]
