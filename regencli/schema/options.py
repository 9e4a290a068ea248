"""The options that say what rows mean."""

from __future__ import annotations

from regencli.options import COLUMN, EXPRESSION, MOMENT, NAMED_EXPRESSION, SWITCH, Record, ValueType, one_of, option
from regencli.records import frozen


@frozen
class RewardOptions(Record):
    """The rates and lump rewards to estimate, for every command that takes rewards."""

    heading = "What to estimate"

    reward: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A level or rate to average over time. For an amount per row, give --impulse.",
        "For what is measured when no measure is named, see [What is measured](traces.md#what-is-measured).",
        default=(),
        everyday=True,
        defines="measures",
    )
    impulse: tuple[str, ...] = option(
        NAMED_EXPRESSION, "A lump reward, paid once on its row.", default=(), defines="measures"
    )


@frozen
class MeasureOptions(Record):
    """Further measures, which have a long-run mean but cannot serve as rewards for the other commands."""

    heading = "What to estimate"

    observation: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A value per row, such as a customer's wait, averaged per row.",
        "The clock is still used for `--warmup` and to find where cycles start.",
        default=(),
        everyday=True,
        defines="measures",
    )
    counter: tuple[str, ...] = option(
        COLUMN,
        "Estimate the rate at which this running total grows.",
        "A reset of the counter is not counted as a decrease.",
        default=(),
        defines="measures",
    )
    shares: tuple[str, ...] = option(
        COLUMN, "Estimate the share of time spent in each of this column's labels.", default=(), defines="measures"
    )
    weight: str | None = option(
        EXPRESSION,
        "How much each row counts in every measure.",
        "The weight may be a holding time, or the count behind a mean. It takes the place of the time that a row "
        "holds.",
        defines="rows",
    )
    all: bool = option(SWITCH, "Measure every column, even if there is a state.")


@frozen
class TraceOptions(Record):
    """Which columns are the clock, the state and the labels, and which rows count for how long."""

    heading = "Columns and rows"

    time: str | None = option(
        COLUMN,
        "The clock. Default: a column whose name and values fit a clock.",
        "Examples of such names are `time`, `t` and `Time (s)`. See [the roles of "
        "columns](traces.md#how-columns-get-their-roles).",
        excludes=("arrival",),
        everyday=True,
    )
    discrete: bool = option(
        SWITCH,
        "Each row is one observation; ignore any clock.",
        excludes=("time", "arrival", "end_time"),
        defines="measures",
    )
    state: tuple[str, ...] = option(
        COLUMN,
        "The state, or a part of it. Default: 'state', or the columns that move like one.",
        "See [Which columns are the state](methods.md#which-columns-are-the-state).",
        default=(),
        everyday=True,
    )
    hold: str | None = option(
        one_of("after", "before", "linear"),
        "Whether a value holds after its row's time (default), held before it, or changes linearly to the next row's "
        "value.",
        rules_out={
            "before": (("end_time", "arrival", "cycle_id", "discrete"), ""),
            "linear": (("arrival", "cycle_id", "discrete"), ""),
        },
        defines="rows",
    )
    end_time: str | None = option(MOMENT, "The run ended at time T, so its last row holds until then.", defines="rows")
    warmup: str | None = option(MOMENT, "Leave out everything before time T.", everyday=True, defines="rows")
    column: tuple[str, ...] = option(
        ValueType("NAME=EXPR", "str"),
        "A column computed from each row, which any option may name.",
        "See [Computed columns](traces.md#computed-columns).",
        default=(),
        defines="rows",
    )
    where: str | None = option(EXPRESSION, "Keep only these rows.", needs_whole_trace=True, defines="rows")
    run: str | None = option(
        COLUMN,
        "The column that labels the runs to pool.",
        "Default: a column of labels with a name like `replication`, `rep`, `run_id`, `chain` or `seed`.",
        everyday=True,
    )
    split_on_reset: bool = option(SWITCH, "Start a new run wherever time goes back.")
    resumed: bool = option(
        SWITCH,
        "Where time goes back, the run was resumed from a checkpoint.",
        "Rows for time already covered are skipped, and counted.",
        excludes=("split_on_reset", "sort", "arrival", "cycle_id"),
        needs_whole_trace=True,
    )
    by: tuple[str, ...] = option(
        COLUMN,
        "Give a separate result for each value of this column.",
        "There may be up to 10,000 results.",
        default=(),
        everyday=True,
    )
    sort: str | None = option(
        COLUMN,
        "Sort each run by this column first (holds the trace in memory).",
        "The sort is stable.",
        needs_whole_trace=True,
    )
    ties: str = option(
        one_of("keep", "last"),
        "When rows have the same time, keep all (default) or only the last.",
        default="keep",
        needs_whole_trace=True,
        defines="rows",
    )
    na: tuple[str, ...] = option(
        ValueType("TEXT", "float | str", may_be_blank=True),
        "Also read this text as a missing value.",
        default=(),
        defines="rows",
    )
    missing: str = option(
        one_of("error", "split"),
        "A missing value is an error (default), or a gap that ends the run.",
        default="error",
        defines="rows",
    )
    text: tuple[str, ...] = option(COLUMN, "Read this column as labels, even where they are numbers.", default=())
    date_order: str | None = option(one_of("dmy", "mdy", "ymd"), "The order of day, month and year in dates.")


@frozen
class LogOptions(Record):
    """How to turn a log with a row for each customer or event into a trace."""

    heading = "Logs of customers or events"

    arrival: str | None = option(
        COLUMN,
        "Arrival times, in a log with a row per customer. With --departure, they give the number present.",
        needs=("departure",),
        excludes=("split_on_reset", "event", "sort", "cycle_id"),
        needs_whole_trace=True,
    )
    departure: str | None = option(
        COLUMN,
        "Departure times, to go with --arrival (holds the trace in memory).",
        "An empty cell means that the customer is still present.",
        needs=("arrival",),
    )
    entity: str | None = option(
        COLUMN,
        "The customer or job that a row is about.",
        "With `--arrival`, an entity counts once, from its first arrival to its last departure.",
    )
    event: str | None = option(
        COLUMN,
        "What happened, in a log of time, entity and event.",
        excludes=("split_on_reset", "resumed", "discrete", "cycle_id", "ties"),
        needs_whole_trace=True,
    )
    span: tuple[str, ...] = option(
        ValueType("NAME=START:END", "str"),
        "In an event log, measure the time from one event to another.",
        "NAME.count is the number of entities between the two. Either side may list several events, as in "
        "`wait=arrive:seen,renege`.",
        default=(),
        everyday=True,
        defines="rows",
    )
