"""Look at the columns that are not in use for signs that the trace is being read the wrong way."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column, Labels, as_numbers, identities, value_at
from regencli.columns.values import format_value
from regencli.errors import RegenError, RowError, listed, quoted
from regencli.options import Options
from regencli.results import Caveat
from regencli.traces.datetimes import DateTimeReader
from regencli.traces.header import folded
from regencli.traces.layout import Layout
from regencli.traces.reader import Reader
from regencli.traces.rows import Rows
from regencli.traces.screen import Screen

MAX_SPARE_COLUMNS = 30  # clocks and series labels stand near the front of a wide table
MIN_ROWS = 6  # fewer rows rise, or alternate, by chance
_SERIES_NAME = re.compile(
    r"(resource|node|station|module|queue|machine|agent|entity|series|scenario|metric|variable|chain|seed|"
    r"iteration|trial|replicate|experiment)[ _]?(id|name|number|no)?|name"
)


def guard(reader: Reader, layout: Layout, screen: Screen, options: Options) -> list[Caveat]:
    """`unused-clock` and `mixed-series`, from the sample."""
    spare = [name for name in reader.header.names if name not in screen.kinds][:MAX_SPARE_COLUMNS]
    unasked_discrete = layout.time is None and not options.discrete and not reader.observations
    if layout.arrival and spare:
        spare = [name for name in spare if folded(name) == "node"]
    if not spare:
        return []
    try:
        rows = screen.kept(reader.sample([*screen.kinds, *spare]))
    except RegenError:  # reading proper reports it, if it is in a column that matters
        return []
    if len(rows) < MIN_ROWS:
        return []
    if layout.arrival:
        return [_mixed(name, rows.columns[name]) for name in spare if np.ptp(identities(rows.columns[name]))]
    for name in (layout.by, layout.run, layout.cycle_id):
        rows = rows if name is None else max((part for _, part in rows.partition(name)), key=len)
    found = list(_unused_clocks(rows, spare))[:1] if unasked_discrete and len(rows) >= MIN_ROWS else []
    return found + list(_mixed_series(rows, spare, layout))[:1]


def _numbers(column: Column) -> Array | None:
    """The column as finite numbers, if it is numbers or date-times."""
    try:
        if isinstance(column, Labels) and not column.levels.numbers[1].any():
            column = DateTimeReader("dmy").read(column, np.zeros(len(column.levels.texts), bool))
        values = as_numbers(column)
    except (RowError, TypeError):
        return None
    return values if np.isfinite(values).all() else None


def _unused_clocks(rows: Rows, spare: list[str]) -> Iterator[Caveat]:
    for name in spare:
        if (values := _numbers(rows.columns[name])) is None:
            continue
        steps = np.diff(values)
        rising = steps[steps > 0]
        # Even steps weigh every row alike, which is what a discrete trace does. A few falls may be new runs.
        if (steps < 0).mean() <= 0.02 and len(rising) >= 0.4 * len(steps) and np.ptp(rising) > 0.01 * rising.mean():
            yield Caveat(
                "unused-clock",
                f"Column {quoted(name)} rises unevenly, like a clock, yet each row was counted equally. If rows are "
                f"events in time, give --time {quoted(name)}; if they are observations, give --discrete.",
            )


def _mixed_series(rows: Rows, spare: list[str], layout: Layout) -> Iterator[Caveat]:
    watched = sorted(layout.expression_columns - {layout.time}, key=lambda name: name not in layout.state_columns)
    values = _numbers(rows.columns[watched[0]]) if watched else None
    times = None if layout.time is None else _numbers(rows.columns[layout.time])
    for name in spare:
        keys = identities(rows.columns[name])
        kinds = len(np.unique(keys))
        if 2 <= kinds <= len(rows) / 3 and _are_series(keys, values, times, bool(_SERIES_NAME.fullmatch(folded(name)))):
            yield _mixed(name, rows.columns[name])


def _are_series(keys: Array, values: Array | None, times: Array | None, named_like_series: bool) -> bool:
    """Whether rows with one key make a better path than all rows do. An event type or a customer's class does not."""
    order = np.argsort(keys, kind="stable")
    same_key = keys[order][1:] == keys[order][:-1]
    if times is not None:
        tied = np.diff(times) == 0
        if tied.mean() > 0.4 and (np.diff(times[order])[same_key] == 0).mean() < 0.02:
            return True  # every series is logged at every time
    if values is None:
        return named_like_series
    merged, apart = np.abs(np.diff(values)), np.abs(np.diff(values[order]))[same_key]
    if merged.max() <= 1 and (merged == 0).mean() < 0.05:
        return False  # together the rows already count up and down by one
    if named_like_series:
        return True
    counts_apart = (apart == 1).mean() > 0.95 and (merged == 1).mean() < 0.85
    return bool(counts_apart or (times is not None and 0 < np.mean(apart**2) < 0.2 * np.mean(merged**2)))


def _mixed(name: str, column: Column) -> Caveat:
    first = np.sort(np.unique(identities(column), return_index=True)[1])
    labels = [format_value(value_at(column, row)) for row in first[:5]]
    return Caveat(
        "mixed-series",
        f"Column {quoted(name)} seems to label {len(first)} series ({listed(labels, 4)}), which were read as one. "
        f"Give --by {quoted(name)} for a result each, --where to pick one, or --run if they are replications.",
    )
