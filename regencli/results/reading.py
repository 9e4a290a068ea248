"""How a trace was read: its format, and the part that each column played."""

from __future__ import annotations

from typing import Literal, NotRequired, TypeAlias, TypedDict

#: The parts that a column can play. From "step" on, it is left out of the result.
Role: TypeAlias = Literal[
    "clock",
    "run",
    "group",
    "cycle",
    "state",
    "level",
    "observation",
    "counter",
    "impulse",
    "shares",
    "weight",
    "input",
    "entity",
    "event",
    "arrival",
    "departure",
    "step",
    "id",
    "timestamp",
    "constant",
    "text",
    "unused",
]
LEFT_OUT: tuple[Role, ...] = ("step", "id", "timestamp", "constant", "text", "unused")
#: Who decided a column's part, in falling order of authority.
Source: TypeAlias = Literal["option", "file", "values", "name"]


class ColumnReading(TypedDict):
    """The part that one column played, who decided it, and why."""

    name: str
    role: Role
    source: Source
    reason: str
    #: Only `inspect` gives these: the column's first few distinct values, as they are written.
    examples: NotRequired[list[str]]


class Reading(TypedDict):
    """How the file was read. Results that an earlier release saved lack the last two fields."""

    format: str
    time: str | None
    state: list[str]
    run: str | None
    skipped_lines: int
    #: Every column of the file, in order.
    columns: NotRequired[list[ColumnReading]]
    #: The words of a command line that spell this reading out.
    options: NotRequired[list[str]]
    #: Only `inspect` gives these, under `--concat`: the files that make up the trace, in order.
    parts: NotRequired[list[str]]
