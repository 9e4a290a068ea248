"""The options of `run`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from regencli.options import ARGUMENTS, Record, ValueType, option, real_number, whole_number

MAX_RUNS = 1000


def _parameter(text: str) -> tuple[str, tuple[str, ...]]:
    name, _, listed = text.partition("=")
    values = tuple(value.replace("\\,", ",") for value in re.split(r"(?<!\\),", listed))
    if not name.isidentifier() or name in ("seed", "out") or not all(values) or "\0" in listed:
        raise ValueError("needs NAME=V1,V2 with a name other than seed and out")
    return name, tuple(dict.fromkeys(values))


def _spelled(name: str, values: Any) -> str:
    several = hasattr(values, "__iter__") and not isinstance(values, str)
    return f"{name}=" + ",".join(str(value).replace(",", "\\,") for value in (values if several else [values]))


@dataclass(frozen=True)
class RunOptions(Record):
    heading = "Experiments"

    command: tuple[str, ...] | None = option(ARGUMENTS, "For a config file: the program and its arguments, as a list.")
    param: tuple[tuple[str, tuple[str, ...]], ...] = option(
        ValueType("NAME=V1,V2", "str", _parameter, pair=_spelled),
        "Values for {NAME}: a result per combination.",
        "Write `\\,` for a comma within a value.",
        default=(),
        everyday=True,
    )
    runs: int | None = option(whole_number(1), "Runs to start with. Default: 4.", everyday=True)
    max_runs: int | None = option(whole_number(1), f"The most for one setting. Default: {MAX_RUNS}.")
    timeout: float | None = option(
        real_number("SECONDS", lambda seconds: seconds > 0, "a number of seconds above 0"),
        "The longest that one run may work.",
        everyday=True,
    )
    keep: str | None = option(ValueType("DIR", "Path"), "Save the traces in this new or empty folder.", everyday=True)
