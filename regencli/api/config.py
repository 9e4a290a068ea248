"""`--config`: options from a TOML file, at its top or in a table named for the command."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from typing import Any

from regencli.errors import UsageError, quoted
from regencli.options import ARGUMENTS, INPUT_FILE, STATE, SWITCH, Option, Record, option
from regencli.records import frozen


@frozen
class ConfigOptions(Record):
    heading = "Many traces"
    bears_on_result = False

    config: str | None = option(
        INPUT_FILE,
        "Read options from a TOML file. Flags override it.",
        "See [Config files](automation.md#config-files).",
    )


def configured(
    path: str, command: str, commands: Collection[str], taken_by: Callable[[str], Mapping[str, Option]]
) -> dict[str, Any]:
    """Return the file's values for `command`. A key at the top that only other commands take is left to those."""
    document = _document(path)
    taken = taken_by(command)
    tables = {name: document.pop(name) for name in commands if isinstance(document.get(name), dict)}
    values = document | tables.get(command, {})
    try:
        if not document.keys() <= taken.keys():
            _refuse_unknown(document, {*commands, *(key for name in commands for key in taken_by(name))}, "")
        for name, table in tables.items():
            _refuse_unknown(table, taken_by(name), f" for {name}")
        return {key: _checked_value(path, taken[key], value) for key, value in values.items() if key in taken}
    except UsageError as error:
        raise UsageError(f"In {path}: {error}") from None


def _checked_value(path: str, declaration: Option, value: Any) -> Any:
    """Check that a value from the file at `path` fits its option, and return it. Paths are relative to that file."""
    is_switch, metavar = declaration.type is SWITCH, declaration.type.metavar
    if isinstance(value, bool) != is_switch and metavar not in ("EXPR", "STATE"):
        raise UsageError(f"{declaration.name} takes {'true or false' if is_switch else metavar}.")
    if isinstance(value, list | dict) and not declaration.repeatable and declaration.type not in (STATE, ARGUMENTS):
        raise UsageError(f"{declaration.name} takes one value.")
    if declaration.type.is_path and value != "-":
        value = os.path.join(os.path.dirname(path), str(value))
    declaration.value_of(value)
    return value


def _document(path: str) -> dict[str, Any]:
    import tomllib

    try:
        with open(path, "rb") as file:
            return tomllib.loads(file.read().decode("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"--config: {quoted(path, 200)} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"--config: {quoted(path, 200)} is no TOML in UTF-8: {error}. Mend it.") from None


def _refuse_unknown(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Raise an error for the first key that is no option, and suggest the option that is spelled most like it."""
    import difflib

    for key in table:
        if key in known and key != "config":
            continue
        nearest = difflib.get_close_matches(key[:100].replace("-", "_"), set(known) - {"config"}, n=1, cutoff=0)[0]
        raise UsageError(f"there is no option {quoted(key)}{where}. The nearest is {quoted(nearest)}.")
