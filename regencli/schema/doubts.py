"""Finds signs that the rows should not count as they do: a clock that is not used, or a column of weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from regencli.errors import for_shell, quoted
from regencli.formats.reader import FileMetadata
from regencli.schema.options import TraceOptions
from regencli.schema.sample import Sample
from regencli.schema.schema import Doubt, Schema
from regencli.schema.values import Values
from regencli.schema.words import Hint, named, unit_of_time

#: A log of changes may repeat the odd row, but not this share of them.
IDLE_ROWS = 0.1


def weighting_doubts(
    schema: Schema,
    sample: Sample,
    names: Sequence[str],
    metadata: FileMetadata,
    options: TraceOptions,
    is_weighted: bool,
) -> Iterator[Doubt]:
    """Yield the doubts about how much each row counts, among the columns `names`. The likelier ones come first."""
    if is_weighted or schema.settings or metadata.observations or metadata.listed_cycles:
        return
    # A column that is the state only because the others' names spoke against them may still be a clock or a weight.
    state = schema.state if schema.has_named_state or len(names) == 1 else ()
    playing = {schema.clock, schema.cycle_id, schema.reward, *schema.labels, *state, *metadata.variables}
    within = [name for name in (*schema.labels, schema.cycle_id) if name]
    numeric = {name: values for name in names if (values := sample.values(name, within)) and len(values.steps)}
    spare = {name: values for name, values in numeric.items() if name not in playing}
    if schema.clock is not None and options.time is None:
        yield from _rival_clock(schema.clock, sample.values(schema.clock, within), spare)
    if options.discrete:
        return
    if schema.clock is None:
        holds_a_level = schema.has_named_state or any(map(_is_a_level, numeric.values()))
        yield from _unused_clock(schema, numeric, spare, holds_a_level)
        has_labels = any(sample.kind(name) == "text" and name not in schema.roles for name in names)
        yield from _holding_times(spare, holds_a_level, has_labels or len(numeric) > 1)
    yield from _weights(schema, numeric, spare)
    ticks = numeric.get(schema.clock or "")
    if schema.clock and ticks and ticks.rises_like_a_clock(may_tie=True) and schema.kind == "state":
        yield from _labels_of_customers(schema, sample, names)


def _labels_of_customers(schema: Schema, sample: Sample, names: Sequence[str]) -> Iterator[Doubt]:
    """The only measures are labels or flags, and many rows change none of them. A log of changes has no such rows."""
    keys = sample.keys(schema.categories)
    has_numbers = any(sample.values(name) for name in names if name not in (*schema.roles, *schema.categories))
    if keys is not None and not (has_numbers or schema.has_named_state) and (keys[1:] == keys[:-1]).mean() > IDLE_ROWS:
        seen = "Many rows change nothing, as if each were about one customer or packet."
        advice = "If so, give {}, and each row will count equally."
        yield Doubt("maybe-observations", schema.clock or "", seen, advice, ("--discrete",), "observation", False)


def _is_a_level(values: Values) -> bool:
    """Whether a column is a count that changes on every row, as it does if a row is written at each change."""
    return values.counts_up_and_down and len(values.falls) > 0 and values.distinct > 2 and bool(values.steps.all())


def _rival_clock(clock: str, ticks: Values | None, spare: dict[str, Values]) -> Iterator[Doubt]:
    """The clock only counts steps, while another column is named like a clock and rises unevenly."""
    if ticks is None or not ticks.rises_evenly:
        return
    for name, values in spare.items():
        if named(name, Hint.MENTIONS_TIME) and not named(name, Hint.TOTAL) and values.rises_like_a_clock(may_tie=True):
            seen = (
                f"The clock {quoted(clock)} rises evenly, like a count of steps, while {quoted(name)} rises unevenly."
            )
            advice = f"If that is the model's time, give {{}}; if not, give --time {for_shell(clock)}."
            yield Doubt("unused-clock", name, seen, advice, ("--time", name), other="clock")
            return


def _unused_clock(
    schema: Schema, numeric: dict[str, Values], spare: dict[str, Values], holds_a_level: bool
) -> Iterator[Doubt]:
    """A column rises like a clock, in a trace whose rows were counted equally."""
    if schema.kind == "customer":
        return  # The rows are customers, and what rises is when they came or left.
    counts_days = schema.step is not None and named(schema.step, Hint.CALENDAR, Hint.MENTIONS_TIME)
    # Rows that are written at each change need a clock, whatever it is called: `total_time` is a usual name for one.
    lacks_a_clock = schema.step is None and any(map(_is_a_level, numeric.values()))
    for name, values in sorted(spare.items(), key=lambda column: not named(column[0], Hint.MENTIONS_TIME)):
        is_named = named(name, Hint.MENTIONS_TIME) and not named(name, Hint.TOTAL)
        # Beside a count of days, or if it is whole beside any count of steps, what rises is a running total.
        is_total = named(name, Hint.TOTAL) or counts_days or (schema.step is not None and values.is_whole)
        is_other_clock = named(name, Hint.CLOCK, Hint.TIMESTAMP) or (lacks_a_clock and not values.is_whole)
        if (is_total and not is_other_clock) or not values.rises_like_a_clock(may_tie=is_named):
            continue
        seen = f"Column {quoted(name)} rises unevenly, like a clock, yet each row was counted equally."
        advice = (
            "If values hold from one row to the next, as a queue's length does, give {}. "
            "If each row is one observation, as a customer's wait is, give --discrete."
        )
        yield Doubt("unused-clock", name, seen, advice, ("--time", name), "clock", is_named or holds_a_level)
        return


def _holding_times(spare: dict[str, Values], holds_a_level: bool, has_other_measures: bool) -> Iterator[Doubt]:
    """A column looks like the time for which each row holds, in a trace without a clock."""
    for name, values in spare.items():
        if not values.is_never_negative or values.distinct < 2 or values.climbs_steadily:
            continue
        is_named = named(name, Hint.HOLDING_TIME)
        # Holding times are fresh draws. A customer's wait, beside the queue that they met, follows on from the last.
        looks_drawn = not values.is_whole and values.numbers.min() > 0 and not values.is_persistent
        if (is_named and has_other_measures) or (looks_drawn and holds_a_level):
            seen = f"Column {quoted(name)} looks like the time for which each row holds, yet each was counted equally."
            advice = "If it is, give {}; if not, give --discrete."
            is_likely = holds_a_level and (is_named or len(spare) <= 2)
            yield Doubt("maybe-weights", name, seen, advice, ("--weight", name), "weight", is_likely)
            return


def _weights(schema: Schema, numeric: dict[str, Values], spare: dict[str, Values]) -> Iterator[Doubt]:
    """A column is named like a weight, or may be the count behind a column of means, whatever it is called."""
    means = tuple(name for name in numeric if named(name, Hint.MEAN))
    has_means, of_durations = bool(means), any(named(name, Hint.DURATION) for name in means)
    is_frequency_table = len(numeric) == 2 and schema.clock is None and schema.step is None
    # A count has no unit, so `headway_sec` is tried after `boardings`.
    for name in sorted(spare, key=lambda name: (not named(name, Hint.COUNT, Hint.WEIGHT), unit_of_time(name))):
        values = spare[name]
        if not values.is_never_negative or values.distinct < 2 or values.seldom_falls or values.counts_up_and_down:
            continue
        if named(name, Hint.MEAN, Hint.PERCENTILE):
            continue
        is_named_count = named(name, Hint.COUNT) and (has_means or is_frequency_table)
        is_count = values.is_whole and (
            is_named_count or (has_means and schema.kind != "run" and name not in schema.roles)
        )
        if is_count or (named(name, Hint.WEIGHT) and len(numeric) > 1):
            what = "the count behind each row's values" if is_count else "the weight of each row"
            seen = f"Column {quoted(name)} may be {what}, but was not used as one."
            is_likely = is_count and (of_durations or (is_named_count and has_means))
            yield Doubt(
                "maybe-weights",
                name,
                seen,
                "If it is, give {}.",
                ("--weight", name),
                "weight",
                is_likely,
                bears_on=means,
            )
            return
