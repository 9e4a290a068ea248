"""The options of `run`."""

from __future__ import annotations

import re
from typing import Any

from regencli.options import ARGUMENTS, SWITCH, Record, ValueType, option, real_number, whole_number
from regencli.records import frozen

#: A setting starts with this many runs: enough to see whether they agree, and few enough for each to be long.
FIRST_RUNS = 4
#: A setting gets at most this many runs, so that a precision that is out of reach does not start simulators for ever.
MAX_RUNS = 1000
#: More runs than this are most likely a slip. Merely listing them would take much time and memory.
MOST_FIRST_RUNS = 100_000


def _parse_parameter(text: str) -> tuple[str, tuple[str, ...]]:
    """Split NAME=V1,V2 into the name and its distinct values. A comma after a backslash is part of a value."""
    name, _, listed = text.partition("=")
    values = tuple(value.replace("\\,", ",") for value in re.split(r"(?<!\\),", listed))
    if not name.isidentifier() or name in ("seed", "out") or not all(values) or "\0" in listed:
        raise ValueError("needs NAME=V1,V2 with a name other than seed and out")
    return name, tuple(dict.fromkeys(values))


def _spell_parameter(name: str, values: Any) -> str:
    """Write a name and its value or values, as Python or a config file gives them, in the form NAME=V1,V2."""
    if isinstance(values, str) or not hasattr(values, "__iter__"):
        values = [values]
    return f"{name}=" + ",".join(str(value).replace(",", "\\,") for value in values)


@frozen
class RunOptions(Record):
    """What to simulate, how often, and where to save the traces."""

    heading = "Experiments"

    command: tuple[str, ...] | None = option(ARGUMENTS, "For a config file: the program and its arguments, as a list.")
    param: tuple[tuple[str, tuple[str, ...]], ...] = option(
        ValueType("NAME=V1,V2", "str", _parse_parameter, pair=_spell_parameter),
        "Values for {NAME}. Each combination gets its own result.",
        "Write `\\,` for a comma within a value.",
        default=(),
        everyday=True,
    )
    runs: int | None = option(
        whole_number(1, most=MOST_FIRST_RUNS), f"How many runs to start with. Default: {FIRST_RUNS}.", everyday=True
    )
    max_runs: int | None = option(whole_number(1), f"The most runs to make for one setting. Default: {MAX_RUNS}.")
    timeout: float | None = option(
        real_number("SECONDS", lambda seconds: seconds > 0, "a number of seconds above 0"),
        "The time limit for one run.",
        everyday=True,
    )
    keep: str | None = option(
        ValueType("DIR", "Path", is_path=True), "Save each run in this new or empty folder.", everyday=True
    )
    reuse: bool = option(
        SWITCH,
        "Reuse the runs in the --keep folder, and simulate only the others.",
        "The command must be the same. regencli cannot tell whether the program itself has changed.",
    )

    @property
    def most_runs(self) -> int:
        """The limit on a setting's runs. The default limit gives way to a larger `--runs`."""
        return self.max_runs or max(MAX_RUNS, self.runs or 0)
