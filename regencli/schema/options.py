"""The options that say what rows mean."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.options import COLUMN, EXPRESSION, MOMENT, NAMED_EXPRESSION, SWITCH, Record, ValueType, one_of, option


@dataclass(frozen=True)
class RewardOptions(Record):
    """The rates and lump rewards to estimate, for every command that takes rewards."""

    heading = "What to estimate"

    reward: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A rate, averaged over time.",
        "Without any measure: see [What is measured](traces.md#what-is-measured).",
        default=(),
        everyday=True,
    )
    impulse: tuple[str, ...] = option(NAMED_EXPRESSION, "A lump reward, paid once on its row.", default=())


@dataclass(frozen=True)
class MeasureOptions(Record):
    """Further measures, which have a long-run mean but cannot serve as rewards for the other commands."""

    heading = "What to estimate"

    observation: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A value per row, such as a customer's wait, averaged per row.",
        "The clock still serves `--warmup` and the marking.",
        default=(),
        everyday=True,
    )
    counter: tuple[str, ...] = option(
        COLUMN, "A running total: the rate at which it grows.", "A reset is not a fall.", default=()
    )
    shares: tuple[str, ...] = option(COLUMN, "Labels: the share of time in each.", default=())
    weight: str | None = option(
        EXPRESSION,
        "How much each row counts in every measure.",
        "Such as a holding time, or the count behind a mean. It takes the place of the time that a row holds.",
    )
    all: bool = option(SWITCH, "Measure every column, even if there is a state.")


@dataclass(frozen=True)
class TraceOptions(Record):
    """Which columns are the clock, the state and the labels, and which rows count for how long."""

    heading = "Columns and rows"

    time: str | None = option(
        COLUMN,
        "The clock. Default: a column that is named like one and can be one.",
        "Such as `time`, `t` or `Time (s)`. See [the roles of columns](traces.md#how-columns-get-their-roles).",
        excludes=("arrival",),
        everyday=True,
    )
    discrete: bool = option(
        SWITCH, "Each row is one observation; ignore any clock.", excludes=("time", "arrival", "end_time")
    )
    state: tuple[str, ...] = option(
        COLUMN,
        "The state, or a part of it. Default: 'state', or the only column left.",
        "Left, that is, besides the clock, run labels, rewards and an unnamed index.",
        default=(),
    )
    hold: str | None = option(
        one_of("after", "before", "linear"),
        "Values hold after their row's time (default), held up to it, or run straight to the next row's.",
        rules_out={
            "before": (("end_time", "arrival", "cycle_id", "discrete"), ""),
            "linear": (("arrival", "cycle_id", "discrete"), ""),
        },
    )
    end_time: str | None = option(MOMENT, "The last row holds until T.")
    warmup: str | None = option(MOMENT, "Ignore what precedes time T.", everyday=True)
    column: tuple[str, ...] = option(
        ValueType("NAME=EXPR", "str"),
        "A column computed from each row, which any option may name.",
        "See [Computed columns](traces.md#computed-columns).",
        default=(),
    )
    where: str | None = option(EXPRESSION, "Keep only these rows.", needs_whole_trace=True)
    run: str | None = option(
        COLUMN,
        "Labels replications, to be pooled.",
        "Default: a column of labels with a name like `replication`, `rep`, `run_id`, `chain` or `seed`.",
        everyday=True,
    )
    split_on_reset: bool = option(SWITCH, "Time going back starts a new run.")
    resumed: bool = option(
        SWITCH,
        "Time going back is a restart from a checkpoint.",
        "Rows for time already covered are skipped, and counted.",
        excludes=("split_on_reset", "sort", "arrival", "cycle_id"),
        needs_whole_trace=True,
    )
    by: tuple[str, ...] = option(COLUMN, "One result per value.", "Up to 10,000 results.", default=(), everyday=True)
    sort: str | None = option(
        COLUMN, "Sort each run first (holds the trace in memory).", "The sort is stable.", needs_whole_trace=True
    )
    ties: str = option(
        one_of("keep", "last"),
        "Of rows with one time, keep all (default) or the last.",
        default="keep",
        needs_whole_trace=True,
    )
    na: tuple[str, ...] = option(
        ValueType("TEXT", "float | str", may_be_blank=True), "Also read this as missing.", default=()
    )
    missing: str = option(
        one_of("error", "split"), "A missing value is an error (default), or a gap that ends the run.", default="error"
    )
    text: tuple[str, ...] = option(COLUMN, "Read this column as labels, even where they are numbers.", default=())
    date_order: str | None = option(one_of("dmy", "mdy", "ymd"), "Day, month or year first.")


@dataclass(frozen=True)
class LogOptions(Record):
    """How to turn a log with a row for each customer or event into a trace."""

    heading = "Logs of customers or events"

    arrival: str | None = option(
        COLUMN,
        "With --departure: count the customers present, from a row for each.",
        needs=("departure",),
        excludes=("split_on_reset", "event", "sort", "cycle_id"),
        needs_whole_trace=True,
    )
    departure: str | None = option(
        COLUMN, "See --arrival (holds the trace in memory).", "Empty means still present.", needs=("arrival",)
    )
    entity: str | None = option(
        COLUMN,
        "Who a row is about.",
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
        "The time from one event to another, and as NAME.count the number in between.",
        "Either side may list several events, as in `wait=arrive:seen,renege`.",
        default=(),
    )
