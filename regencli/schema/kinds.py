"""Decides what a row of the table is, which says how all its columns count.

The evidence is the table's key, that is, the columns that tell its rows apart.

=========  ==========================  ===============================================
A row is   Its key                     Its columns count
=========  ==========================  ===============================================
state      run and clock               over time
customer   run, and an id or arrival   by row, and a start and an end give a duration
event      entity and clock            through spans
window     run and window              by row, unless a count stands behind its means
run        setting and run             once, with no warm-up and no rates
=========  ==========================  ===============================================
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from regencli.columns.distinct import distinct
from regencli.errors import listed, quoted
from regencli.schema.logs import is_event_log
from regencli.schema.measures import is_duration
from regencli.schema.options import TraceOptions
from regencli.schema.sample import Sample
from regencli.schema.schema import Doubt, RowKind, Schema
from regencli.schema.values import Values
from regencli.schema.words import Hint, named, words_of

#: A column of text that the user did not name gets shares if it has at most this many labels. More are names or notes.
MOST_FOUND_LABELS = 30
#: A sweep tries no more values of one parameter than this. A longer column that rises counts steps or time.
MOST_SETTINGS = 50
#: In fewer rows than this, two columns may rise together, or fill a grid, by chance.
FEWEST_SETTINGS = 5
#: In fewer rows than this, a state that has a memory may repeat no more often than chance has it.
FEWEST_ROWS_TO_SHOW_MEMORY = 50
#: A result follows its setting if their ranks have at least this correlation, in size.
FOLLOWS_A_SETTING = 0.9
#: Two times on one row are the same if they differ by under this share of the typical gap between rows.
SAME_TIME = 0.01
#: An end goes with a start if their difference spreads by under this share of the start's own spread. Without names it
#: must be far less, since a long wait and the whole stay that includes it are close too.
STAYS_CLOSE, STAYS_CLOSE_UNNAMED = 0.5, 0.02


def kind_of_rows(
    schema: Schema, sample: Sample, names: Sequence[str], options: TraceOptions, *, has_observation: bool
) -> RowKind:
    """Say what a row is. `has_observation` says that the user, or the file's title, points to a mean over the rows."""
    if is_event_log(schema, options):
        return "event"
    if schema.has_a_row_per_run or schema.settings:
        return "run"
    if _has_a_row_per_entity(schema, sample, names) or _shows_customers(schema, sample, names, has_observation):
        return "customer"
    return "window" if any(named(name, Hint.MEAN) for name in names) else "state"


def is_a_category(sample: Sample, name: str) -> bool:
    """Whether a column sorts the rows into a few kinds: it holds a few labels that recur, or only 0 and 1."""
    if sample.kind(name) == "text":
        return sample.distinct(name) <= min(MOST_FOUND_LABELS, sample.size(name) / 2)
    values = sample.values(name)
    return values is not None and set(distinct(values.numbers)[:3].tolist()) <= {0, 1}


def _has_a_row_per_entity(schema: Schema, sample: Sample, names: Sequence[str]) -> bool:
    """Whether a column like `customer` differs on every row of a run.

    A bare `id` may as well number the rows of any table, so it counts only beside a duration.
    """
    has_duration = any(is_duration(name, values) for name in names if (values := sample.values(name)))
    entities = (name for name in names if named(name, Hint.ENTITY) and (has_duration or words_of(name) != ["id"]))
    return any(
        1 < sample.size(name) == sample.distinct(name, *schema.labels) > sample.distinct(*schema.labels)
        for name in entities
    )


def _shows_customers(schema: Schema, sample: Sample, names: Sequence[str], has_observation: bool) -> bool:
    """Whether the values show that the rows are customers, jobs or packets, although no column names them."""
    ticks = sample.values(schema.clock, schema.labels) if schema.clock else None
    in_order = sample.in_order_of(schema.clock)
    measures = {name: in_order.values(name, schema.labels) for name in names if name not in schema.roles}
    numeric = {name: values for name, values in measures.items() if values}
    if any(values.is_a_number_present for values in numeric.values()):
        return False
    if ticks is None or schema.clock is None:
        durations = (values for name, values in numeric.items() if is_duration(name, values))
        return bool(schema.durations) or any(not (each.is_whole or each.climbs_like_a_clock) for each in durations)
    sorted_ticks = in_order.values(schema.clock, schema.labels)
    if sorted_ticks is None or not sorted_ticks.rises_like_a_clock(may_tie=True):
        return False
    if any(_are_holding_times(values, sorted_ticks) for values in numeric.values()):
        return False
    # A log of requests is written as each one ends, so the times at which they began are a little out of order.
    is_written_late = ticks.is_shuffled_climb and not ticks.seldom_falls_back
    has_duration = bool(schema.durations) or any(is_duration(name, values) for name, values in numeric.items())
    # Durations that are written with their unit, as "12 ms", are text. They still show what a row is.
    has_duration |= any(named(name, Hint.DURATION) for name in measures.keys() - numeric - {*schema.categories})
    has_serial_number = any(role.role == "step" or named(name, Hint.SERIAL) for name, role in schema.roles.items())
    is_numbered = has_serial_number and not schema.has_named_state and _has_no_memory(in_order, list(measures))
    return has_observation or has_duration or is_written_late or is_numbered


def _are_holding_times(lengths: Values, ticks: Values) -> bool:
    """Whether each length is the time to the next row or from the one before, as in a log of a machine's states."""
    if len(lengths.numbers) != len(ticks.numbers) or len(ticks.numbers) < 2:
        return False
    gaps = np.diff(ticks.numbers)
    misfit = min(np.median(np.abs(part - gaps)) for part in (lengths.numbers[:-1], lengths.numbers[1:]))
    return bool(misfit < SAME_TIME * np.median(gaps))


def _has_no_memory(sample: Sample, names: Sequence[str]) -> bool:
    """Whether the columns are labels or flags that are drawn afresh on each row, as whether a packet was lost is.

    Such a label repeats about as often as chance has it, which is Σp² for shares p. A state that is logged when it
    changes never repeats, and one that is logged at other times too repeats much more often.
    """
    for name in names:
        keys = sample.keys([name])
        if keys is None or len(keys) < FEWEST_ROWS_TO_SHOW_MEMORY or not is_a_category(sample, name):
            return False
        shares = np.unique(keys, return_counts=True)[1] / len(keys)
        changes, by_chance = np.mean(keys[1:] != keys[:-1]), 1 - shares @ shares
        if abs(changes - by_chance) > 4 * math.sqrt(by_chance * (1 - by_chance) / len(keys)) or changes == 1:
            return False
    return bool(names)


def starts_and_ends(
    schema: Schema, sample: Sample, names: Sequence[str], *, has_names: bool
) -> tuple[tuple[tuple[str, str], ...], list[str]]:
    """Return the pairs of columns whose difference is a duration, and all the columns that hold such moments.

    The durations lead from each moment to the next, and from the first to the last. A table that has a column of
    durations already gets none.
    """
    if any(named(name, Hint.DURATION) and name not in schema.roles for name in names):
        return (), []
    moments = {
        # A 0 or a -1 stands for an end that never came. Without names, it shows that the column holds no moments.
        name: np.where(numbers > 0, numbers, np.nan) if has_names else numbers
        for name in names
        if name not in (schema.step, *schema.labels)
        and (
            sample.kind(name) == "datetime"
            or not has_names
            or (named(name, Hint.TIMESTAMP, Hint.MENTIONS_TIME) and not named(name, Hint.TOTAL))
        )
        and (numbers := sample.numbers(name)) is not None
    }

    def is_pair(start: str, end: str) -> bool:
        starts, ends = (sample.values(name, schema.labels) for name in (start, end))
        if starts is None or ends is None or starts.counts_up_and_down or ends.counts_up_and_down:
            return False
        lengths = Values.of(moments[end] - moments[start])
        if not (lengths.is_never_negative and starts.is_never_negative) or _are_holding_times(lengths, starts):
            return False
        # Rows in any other order than that of time still fill the run evenly, with each end close to its start.
        stay_close = lengths.spread < (STAYS_CLOSE if has_names else STAYS_CLOSE_UNNAMED) * starts.spread
        climb_together = (starts.climbs_steadily or ends.climbs_steadily) and not lengths.climbs_steadily
        return climb_together or (stay_close and starts.is_evenly_spread)

    pairs = [pair for pair in combinations(moments, 2) if is_pair(*pair)]
    ordered = [name for name in moments if any(name in pair for pair in pairs)]
    wanted = [*pairwise(ordered), tuple(ordered[:1] + ordered[-1:])]
    durations = tuple(
        (start, end)
        for start, end in pairs
        if (start, end) in wanted and Values.of(moments[end] - moments[start]).varies
    )
    return durations, ordered if durations else []


def setting_columns(schema: Schema, sample: Sample, names: Sequence[str]) -> tuple[str, ...]:
    """The leading columns, if they give each row a setting of its own: as a grid, or as one parameter that is swept."""
    has_order = schema.clock or (schema.step and schema.roles[schema.step].source != "values")
    if has_order or schema.by or schema.has_named_state or (schema.run and not schema.has_a_row_per_run):
        return ()
    free = [name for name in names if name not in schema.roles or name == schema.step]
    free = [name for name in free if sample.distinct(name) > 1]
    rows = sample.size(free[0]) if free else 0
    if rows < FEWEST_SETTINGS:
        return ()
    for width in range(1, len(free)):
        key = free[:width]
        if sample.distinct(key[-1]) > MOST_SETTINGS or named(key[-1], Hint.TIMESTAMP, Hint.CALENDAR):
            break
        if sample.distinct(*key) == rows:
            # The sample may end part of the way through the first column's last value.
            is_grid = width > 1 and math.prod(map(sample.distinct, key)) < rows * (1 + 1 / sample.distinct(key[0]))
            return tuple(key) if is_grid or (width == 1 and _is_swept(sample, key[0], free[1:])) else ()
    return ()


def _is_swept(sample: Sample, name: str, results: Sequence[str]) -> bool:
    """Whether a column only rises or only falls, and at least half the results follow it."""
    swept = sample.values(name)
    if swept is None or (len(swept.rises) and len(swept.falls)):
        return False
    columns = [each.numbers for each in map(sample.values, results) if each and len(each.numbers) == sample.size(name)]
    places = np.arange(sample.size(name))
    follow = [abs(np.corrcoef(places, np.unique(each, return_inverse=True)[1])[0, 1]) for each in columns]
    return bool(follow) and bool(np.mean(np.greater(follow, FOLLOWS_A_SETTING)) >= 0.5)


def settings_doubt(settings: Sequence[str]) -> Doubt:
    """The doubt about a table that has a row for each setting of these columns."""
    seen = f"Each row has its own value of {listed(list(settings))}, as in a table with a row for each setting."
    advice = (
        "A mean over different settings describes none of them. Write several runs of each, and give the settings to "
        f"--by. If {quoted(settings[-1])} is the clock, give it to --time."
    )
    return Doubt("mixed-series", settings[0], seen, advice, labels_series=True)
