"""Look at the columns that are not in use for signs that the trace is being read the wrong way."""

from __future__ import annotations

import contextlib
import json
import re
import shlex
from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.datetimes import DateTimeReader
from regencli.columns.types import Column, Labels, as_numbers, identities, value_at
from regencli.columns.values import format_value
from regencli.errors import RegenError, RowError, listed, quoted
from regencli.expressions.parser import spelled_name
from regencli.formats.cells import MISSING_LABELS, NUMERIC_SHARE
from regencli.formats.header import PLACE_NAME, SERIES_NAME, folded
from regencli.formats.reader import Reader
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.schema.options import TraceOptions
from regencli.traces.layout import Layout
from regencli.traces.samples import DURATION_NAME, MOMENT_NAME, TOTAL_NAME
from regencli.traces.validation import Validator

MAX_SPARE_COLUMNS = 30  # clocks and series labels stand near the front of a wide table
MIN_ROWS = 6  # fewer rows rise, or alternate, by chance
_HOLDING_NAME = re.compile(r"dt|delta_?t|duration|(hold|holding|dwell|sojourn)([ _]?time)?")
_CLOCK_NAME = re.compile(r"time|clock|date|tick|now")


def misreadings(reader: Reader, layout: Layout, validator: Validator, options: TraceOptions) -> list[ResultWarning]:
    """`unused-clock` and `mixed-series`, from the sample."""
    playing = {layout.time, layout.run, *layout.by, layout.cycle_id, *layout.named_columns}
    spare = [name for name in reader.header.names if name not in playing][:MAX_SPARE_COLUMNS]
    unasked_discrete = layout.time is None and not options.discrete and not reader.metadata.observations
    if layout.timestamp_columns:  # a log of customers, whose rows make no path
        spare = [name for name in spare if PLACE_NAME.fullmatch(folded(name))]
    if not spare or reader.metadata.repeated:  # the file says that each time has a row per agent
        return []
    try:
        rows = validator.kept(reader.sample(list(dict.fromkeys([*validator.kinds, *spare]))))
    except RegenError:  # reading proper reports it, if it is in a column that matters
        return []
    if len(rows) < MIN_ROWS:
        return []
    if layout.timestamp_columns:
        return [_mixed(name, rows.columns[name]) for name in spare if np.ptp(identities(rows.columns[name]))]
    labels = [name for name in (*layout.by, layout.run, layout.cycle_id) if name]
    rows = max((part for _, part in rows.partition(labels)), key=len)
    found: list[ResultWarning] = []
    if unasked_discrete and len(rows) >= MIN_ROWS:
        found += _unused_clocks(rows, spare, layout)
    elif layout.time is not None and not layout.has_given_clock and len(rows) >= MIN_ROWS:
        found += _rival_clocks(rows, spare, layout.time)
    unmeasured = [name for name in spare if name not in layout.found or layout.kind(name) == "text"]
    return found[:1] + list(_mixed_series(rows, unmeasured, layout))[:1]


def _numbers(column: Column) -> Array | None:
    """The column as numbers, with NaN for the odd cell that is none; None if it is not numbers or date-times."""
    if not isinstance(column, Labels):
        return as_numbers(column)
    values, fine = column.levels.numbers
    if fine[column.codes].mean() >= NUMERIC_SHARE:
        return np.where(fine, values, np.nan)[column.codes]
    blank = np.array([value in MISSING_LABELS for value in column.levels.values])
    for order in ("dmy", "mdy"):
        with contextlib.suppress(RowError):
            return np.where(blank[column.codes], np.nan, as_numbers(DateTimeReader(order).read(column, blank)))
    return None


def _finite_numbers(column: Column) -> Array | None:
    values = _numbers(column)
    return values if values is not None and np.isfinite(values).all() else None


def _rival_clocks(rows: Rows, spare: list[str], clock: str) -> Iterator[ResultWarning]:
    """Where the clock only counts steps, and another column is named like a clock and rises unevenly."""
    if (ticks := _finite_numbers(rows.columns[clock])) is not None and not np.ptp(np.diff(ticks)):
        for name in _uneven_risers(rows, [name for name in spare if _CLOCK_NAME.search(folded(name))]):
            yield ResultWarning(
                "unused-clock",
                f"The clock {quoted(clock)} rises evenly, like a count of steps, while {quoted(name)} rises "
                "unevenly. If "
                f"that is the model's time, give --time {quoted(name)}; if not, give --time {quoted(clock)}.",
            )


def _unused_clocks(rows: Rows, spare: list[str], layout: Layout) -> Iterator[ResultWarning]:
    used = [name for name in layout.expression_columns if not MOMENT_NAME.fullmatch(folded(name))]
    for name in (name for name in spare if _HOLDING_NAME.fullmatch(folded(name)) and layout.has_named_state):
        yield ResultWarning(
            "unused-clock",
            f"Column {quoted(name)} is named like the time for which each row holds, yet each row was counted "
            "equally. If "
            f"it is, give --impulse 'state * `{name}`' --per {quoted(name)}; if not, give --discrete.",
        )
    if any(DURATION_NAME.search(folded(name)) and _is_continuous(rows.columns[name]) for name in used):
        return  # the rows are customers, and what rises is when they came or left
    for name in _uneven_risers(rows, [name for name in spare if not TOTAL_NAME.search(folded(name))]):
        yield ResultWarning(
            "unused-clock",
            f"Column {quoted(name)} rises unevenly, like a clock, yet each row was counted equally. If values "
            "hold from "
            f"one row to the next, as a queue's length does, give --time {quoted(name)}. If each row is one "
            "observation, as a customer's wait is, this is right: give --discrete.",
        )


def _is_continuous(column: Column) -> bool:
    return (values := _numbers(column)) is not None and bool((values[np.isfinite(values)] % 1).any())


def _uneven_risers(rows: Rows, spare: list[str]) -> Iterator[str]:
    for name in spare:
        if (values := _numbers(rows.columns[name])) is None or np.isfinite(values).sum() < MIN_ROWS:
            continue
        steps = np.diff(values[np.isfinite(values)])
        # Even steps weigh every row alike, which is what a discrete trace does. A few falls may be new runs. Ties count
        # as uneven only under a clock's name, since counters have them too.
        named = _CLOCK_NAME.search(folded(name))
        rising = steps[steps >= 0] if named else steps[steps > 0]
        mostly_rises = (steps < 0).mean() <= 0.1 and (steps > 0).mean() >= (0.05 if named else 0.4)
        if mostly_rises and (steps > 0).sum() > 3 * (steps < 0).sum() and np.ptp(rising) > 0.01 * rising.mean():
            yield name


def _mixed_series(rows: Rows, spare: list[str], layout: Layout) -> Iterator[ResultWarning]:
    used = (name for name in layout.header.names if name in layout.expression_columns - {layout.time, *spare})
    watched = sorted(used, key=lambda name: name not in layout.state_columns)
    values = _finite_numbers(rows.columns[watched[0]]) if watched else None
    times = None if layout.time is None else _finite_numbers(rows.columns[layout.time])
    for name in spare:
        keys = identities(rows.columns[name])
        kinds = len(np.unique(keys))
        named = (
            bool(SERIES_NAME.fullmatch(folded(name)))
            or folded(name) == "queue"
            or (values is None and folded(name) == "server")
        )
        if 2 <= kinds <= len(rows) / 3 and _are_series(keys, values, times, named):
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


def _mixed(name: str, column: Column) -> ResultWarning:
    first = np.sort(np.unique(identities(column), return_index=True)[1])
    labels = [format_value(value_at(column, row)) for row in first[:5]]
    value = value_at(column, first[0])
    one = f"{spelled_name(name)} == {json.dumps(value, ensure_ascii=False)}"
    return ResultWarning(
        "mixed-series",
        f"Column {quoted(name)} seems to label {len(first)} series ({listed(labels, 4)}), which were read as one. "
        f"Give --by {quoted(name)} for a result each, --where {shlex.quote(one)} for one, or --run if they are "
        "replications.",
    )
