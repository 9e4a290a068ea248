"""The options that say what is asked of the results, and how inputs are worked on."""

from __future__ import annotations

from regencli.estimators.options import Precision
from regencli.options import SWITCH, Record, ValueType, option, whole_number
from regencli.records import frozen


@frozen
class GateOptions(Record):
    """What a result must show for the command to pass, and whether reading stops once it does."""

    heading = "Intervals and gates"

    check: tuple[str, ...] = option(
        ValueType("'NAME < X'", "str"),
        "Pass only if the whole interval satisfies this (< or >).",
        "See [Gates](automation.md#gates).",
        default=(),
        everyday=True,
    )
    precision: Precision | None = option(
        ValueType("WIDTH", "float | str", Precision.parse),
        "Pass only if every half-width is within this, such as 2% or 0.05.",
        everyday=True,
    )
    stop: bool = option(
        SWITCH,
        "Stop reading once --precision is reached.",
        needs=("precision",),
        excludes=("pool", "by", "sort", "arrival", "scheduler"),
        everyday=True,
    )
    strict: bool = option(SWITCH, "Pass only if there is no warning.")


@frozen
class InputOptions(Record):
    """How several inputs belong together, and where they are read."""

    heading = "Many traces"

    pool: bool = option(
        SWITCH, "Treat the traces as replications of one model; with --by, within each group.", everyday=True
    )
    concat: bool = option(SWITCH, "Treat the files, in natural order, as consecutive parts of one trace.")
    name_pattern: str | None = option(
        ValueType("PATTERN", "str"),
        "Turn parts of each file's path into columns, as in 'load{rho}_s{seed}.csv'.",
        "Parts written `KEY=VALUE` become columns without this option.",
    )
    jobs: int | None = option(whole_number(1), "How many cores to use. Default: all.")
    scheduler: str | None = option(ValueType("ADDRESS", "str"), "Work on this Dask cluster.")
