"""Decides how each column of numbers is to be averaged: as a level, as observations, as a counter, or not at all.

A level that is still warming up rises like a running total for a while. So this step goes by the whole pilot run, and
not by the few rows from which the rest of the schema is decided.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from regencli.columns.distinct import distinct
from regencli.errors import for_shell, listed, quoted
from regencli.expressions.parser import spelled_name
from regencli.formats.reader import FileMetadata
from regencli.schema.schema import ColumnRole, Doubt, MeasureKind, Schema
from regencli.schema.suspects import SENTINEL_APART
from regencli.schema.values import FEWEST_STEPS, Values
from regencli.schema.words import Hint, named

#: What programs write for "no value" in a column that is never negative.
SMALL_SENTINELS = (-1, -9, -99, -999, -9999)
#: A column is a moment in time if its mean distance from the clock is under this share of its range...
NEAR_THE_CLOCK = 0.02
#: ...or under this share, if its name says so too. The stays of a short run may be long beside the run.
NAMED_NEAR_THE_CLOCK = 0.2
FLAG_OF_KIND = {"level": "--reward", "observation": "--observation", "counter": "--counter", "impulse": "--impulse"}
#: How a caller who has arrays gets the other kind of average.
_FOR_ARRAYS = {"observation": "For that, leave out `time`.", "counter": "For that, take the differences of the values."}


def decide_measures(schema: Schema, columns: Mapping[str, Values], metadata: FileMetadata) -> dict[str, ColumnRole]:
    """Give a role to each column of numbers that the user did not name."""
    roles: dict[str, ColumnRole] = {}
    timestamps: list[Values] = []
    for name in sorted(columns, key=lambda name: not named(name, Hint.TIMESTAMP)):
        role = None if name in metadata.variables else _as_timestamp(name, columns[name], schema, timestamps)
        if role is not None:
            roles[name] = role
            timestamps += [columns[name]] if role.role == "timestamp" else []
    return {name: roles.get(name) or _as_measure(name, columns[name], metadata, schema) for name in columns}


def _as_timestamp(name: str, values: Values, schema: Schema, timestamps: Sequence[Values]) -> ColumnRole | None:
    """The role of a column that counts rows, numbers customers or says when something happened; or else None."""
    if not values.climbs or (values.is_in_short_runs and not named(name, Hint.TIMESTAMP, Hint.MENTIONS_TIME)):
        return None
    if schema.settings and not named(name, Hint.TIMESTAMP):  # Results may well rise from one setting to the next.
        return None
    if values.rises_evenly:
        is_total = named(name, Hint.TOTAL)
        return None if is_total else ColumnRole(name, "step", "values", "it rises by the same amount on every row")
    is_named = named(name, Hint.TIMESTAMP)
    other_times = [each.numbers for each in timestamps if len(each.numbers) == len(values.numbers)]
    for times in other_times if values.times is None else [values.times]:
        distance = values.distance_from(times)
        mentions_time = named(name, Hint.MENTIONS_TIME) and not named(name, Hint.DURATION, Hint.TOTAL)
        if is_named or (mentions_time and values.keeps_pace_with(times)):
            follows = distance < NAMED_NEAR_THE_CLOCK
        else:
            follows = distance < NEAR_THE_CLOCK and not values.is_whole and not named(name, Hint.DURATION)
        if follows:
            return ColumnRole(name, "timestamp", "values", "it keeps pace with the clock, like a timestamp")
    if not values.climbs_steadily:
        return None
    if is_named:
        return ColumnRole(name, "timestamp", "name", "it climbs steadily, and is named like a timestamp")
    if values.is_whole:
        each_once = values.distinct > 0.9 * max(len(values.numbers), float(np.ptp(values.numbers)))
        if len(values.falls) and each_once:
            return ColumnRole(name, "id", "values", "it holds each number once, in about their order")
        return None
    counts_days = schema.step is not None and named(schema.step, Hint.CALENDAR)
    if values.times is None and not counts_days and not named(name, Hint.TOTAL, Hint.DURATION):
        always_rises = len(values.rises) == len(values.steps)
        if always_rises or (named(name, Hint.MENTIONS_TIME) and len(values.falls)):
            return ColumnRole(name, "timestamp", "values", "it climbs steadily, like a timestamp")
    return None


def is_duration(name: str, values: Values) -> bool:
    """Whether a column holds how long customers took: its name says so, and it does not count anything.

    It may hold a negative stand-in for "no value".
    """
    if not named(name, Hint.DURATION):
        return False
    negatives = distinct(values.numbers[values.numbers < 0])
    is_a_length = len(negatives) == 0 or (len(negatives) == 1 and negatives[0] in SMALL_SENTINELS)
    return is_a_length and not values.counts_up_and_down


def _as_measure(name: str, values: Values, metadata: FileMetadata, schema: Schema) -> ColumnRole:
    if name in metadata.kinds:
        return ColumnRole(name, metadata.kinds[name], "file", "the file says so")
    is_variable, is_total = name in metadata.variables, named(name, Hint.TOTAL)
    may_be_total = name not in metadata.repeated and (is_total or not (is_variable or values.is_in_short_runs))
    if may_be_total and schema.kind != "run" and values.is_running_total(at_any_pace=is_total):
        return ColumnRole(name, "counter", "values", "it only rises, like a running total")
    if is_variable or name in metadata.repeated:
        return ColumnRole(name, "level", "file", "the file lists it among the model's values")
    if values.has_uneven_clock and is_duration(name, values):
        return ColumnRole(name, "observation", "name", "it is named like a duration, and does not count up and down")
    if values.has_uneven_clock and schema.kind == "customer" and not values.is_logged_at_each_change:
        return ColumnRole(name, "observation", "name", "each row is about one customer, job or packet")
    if values.times is not None and values.counts_up_and_down and values.distinct > 1:
        return ColumnRole(name, "level", "values", "it counts up and down, like a number present")
    return ColumnRole(name, "level", "values", "it holds numbers that play no other part")


def other_kind(
    name: str,
    kind: MeasureKind | Literal["impulse"],
    values: Values,
    *,
    is_column: bool,
    is_automatic: bool,
    of_customers: bool,
) -> tuple[MeasureKind, str, bool] | None:
    """Another way to average a measure that its values suggest: that kind, what was seen, and whether it is likely.

    `name` is the measure's, or its column's. `of_customers` says that it is known to belong to customers.
    """
    if kind == "counter":
        falls_often = len(values.falls) > max(0.1 * len(values.rises), 2)
        return ("level", "often falls, which a running total does not", True) if falls_often else None
    if is_column and values.is_running_total(at_any_pace=named(name, Hint.TOTAL)):
        return "counter", "only rises, like a running total", True
    if kind == "impulse" or not values.has_uneven_clock:
        return None
    if kind == "observation":
        if values.is_logged_at_each_change and not is_automatic:
            return "level", "moves by one at a time, like a number present", True
        if is_automatic and is_column and values.is_whole and values.is_persistent and named(name, Hint.DURATION):
            return "level", "holds whole numbers that follow on from each other, like a number present", False
        return None
    seen = "looks like a value for each row, such as a customer's wait"
    if of_customers or is_duration(name, values):
        return "observation", seen, True
    if values.is_new_on_every_row and not named(name, Hint.STATE, Hint.REWARD):
        assert values.times is not None
        # A level cannot take several values at one time again and again.
        return "observation", seen, bool((np.diff(values.times) == 0).mean() > 0.3)
    return None


def kind_doubt(name: str, text: str, other: MeasureKind, seen: str, is_likely: bool, *, among_others: bool) -> Doubt:
    """The doubt that the measure `name`, whose expression is `text`, is of the `other` kind.

    If it is `among_others` that were found unasked, the advice adds `--all`, so that those are still measured.
    """
    argument = text if text == name or other == "counter" else f"{name}={text}"
    options = (FLAG_OF_KIND[other], argument, *(["--all"] if among_others else []))
    code = {"level": "maybe-level", "observation": "maybe-observations", "counter": "maybe-counter"}[other]
    return Doubt(
        code,
        name,
        f"{quoted(name)} {seen}.",
        "For that, give {}.",
        options,
        other,
        is_likely,
        instead=_FOR_ARRAYS.get(other, ""),
    )


def sentinel_doubts(name: str, values: Values, *, may_be_blank: bool, can_filter: bool) -> Iterator[Doubt]:
    """Yield a doubt if the column's lowest value is a usual stand-in for "no value", and stands apart from the rest.

    A column that `may_be_blank` is simply averaged over its other rows. A trace without a clock `can_filter` its rows.
    """
    if len(values.steps) < FEWEST_STEPS or values.numbers.min() not in SMALL_SENTINELS:
        return
    sentinel = int(values.numbers.min())
    is_sentinel = values.numbers == sentinel
    rest = values.numbers[~is_sentinel]
    if len(distinct(rest)) < 3 or rest.min() < 0 or (sentinel == -1 and named(name, Hint.PAYOFF)):
        return
    if sentinel <= -99 and -sentinel > SENTINEL_APART * max(rest.max(), 1):
        return  # It is so far out that the check of every row reports it.
    # A stock that goes one short gets there from 0. A stand-in comes out of the blue.
    before = values.numbers[:-1][is_sentinel[1:] & ~is_sentinel[:-1]]
    if values.is_whole and rest.min() == sentinel + 1:
        is_tail = (rest == rest.min()).sum() >= is_sentinel.sum()
        if is_tail or not len(before) or np.median(before) <= sentinel + 2:
            return
    if may_be_blank:
        options: tuple[str, ...] = ("--na", str(sentinel))
    elif can_filter:
        options = ("--where", f"{spelled_name(name)} != {sentinel}")
    else:
        options = ("--na", str(sentinel), "--missing", "split")
    seen = f"Column {quoted(name)} holds {sentinel}, a usual stand-in for 'no value', and is otherwise never negative."
    is_likely = not values.is_whole or rest.min() > sentinel + 1
    yield Doubt(
        "suspect-value",
        name,
        seen,
        "If it is one, give {}.",
        options,
        "sentinel",
        bool(is_likely),
        sentinel,
        instead="If it is one, remove those values first.",
    )


def running_mean_doubt(name: str, values: Values) -> Doubt | None:
    """The doubt that the column `name` is the average of all the values so far, if they suggest that."""
    if not values.is_a_running_mean(is_called_a_mean=named(name, Hint.MEAN)):
        return None
    seen = (
        f"{quoted(name)} moves less and less, like the average so far. Its rows then repeat each other, so its mean "
        "leans towards the start, and its interval is too narrow."
    )
    final_value = for_shell(f"final=last({spelled_name(name)})")
    advice = f"Log the values themselves. With several runs, --outcome {final_value} also serves."
    return Doubt("running-mean", name, seen, advice)


def percentile_notes(names: Iterable[str]) -> list[str]:
    """A note on those of the measured columns that are named like percentiles, if there are any."""
    percentiles = sorted(name for name in names if named(name, Hint.PERCENTILE) or re.fullmatch("[0-9.]+%", name))
    note = (
        f"The mean of percentiles, as in {listed(percentiles)}, is not a percentile of all the values. For that, "
        "analyse the values themselves with --quantile."
    )
    return [note] if percentiles else []


def may_be_cut_off(name: str) -> bool:
    """Whether a blank in this column may be a duration, or its end, that the end of the run cut off."""
    return named(name, Hint.DURATION, Hint.MENTIONS_TIME, Hint.TIMESTAMP)
