"""`--config`: options from a TOML file, at its top or in a table named for the command."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from regencli.errors import UsageError, quoted
from regencli.options import INPUT_FILE, SWITCH, Option, Record, option


@dataclass(frozen=True)
class ConfigOptions(Record):
    heading = "Many traces"

    config: str | None = option(
        INPUT_FILE, "Options from a TOML file. Flags win.", "See [Config files](automation.md#config-files)."
    )


def configured(
    path: str, command: str, commands: Collection[str], taken_by: Callable[[str], Mapping[str, Option]]
) -> dict[str, Any]:
    """The values for `command`. A key at the top that only other commands take is left to those."""
    document, taken = _document(path), taken_by(command)
    tables = {name: document.pop(name) for name in commands if isinstance(document.get(name), dict)}
    if not document.keys() <= taken.keys():
        _refuse_unknown(path, document, {*commands, *(key for name in commands for key in taken_by(name))}, "")
    for name, table in tables.items():
        _refuse_unknown(path, table, taken_by(name), f" for {name}")
    values = {}
    for key, value in (document | tables.get(command, {})).items():
        if (own := taken.get(key)) is None:
            continue
        if isinstance(value, bool) != (own.type is SWITCH) and own.type.metavar not in ("EXPR", "STATE"):
            raise UsageError(f"In {path}: {key} takes {'true or false' if own.type is SWITCH else own.type.metavar}.")
        if isinstance(value, list | dict) and not own.repeatable and own.type.metavar not in ("STATE", "COMMAND"):
            raise UsageError(f"In {path}: {key} takes one value.")
        is_path = own.type.metavar in ("FILE", "DIR") and value != "-"
        values[key] = os.path.join(os.path.dirname(path), str(value)) if is_path else value
        try:
            own.value_of(values[key])
        except UsageError as error:
            raise UsageError(f"In {path}: {error}") from None
    return values


def _document(path: str) -> dict[str, Any]:
    import tomllib

    try:
        with open(path, "rb") as file:
            return tomllib.loads(file.read().decode("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"--config: {quoted(path, 200)} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"--config: {quoted(path, 200)} is no TOML in UTF-8: {error}. Mend it.") from None


def _refuse_unknown(path: str, table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    import difflib

    for key in (key for key in table if key not in known or key == "config"):
        nearest = difflib.get_close_matches(key[:100].replace("-", "_"), set(known) - {"config"}, 1, 0)[0]
        raise UsageError(f"In {path}: there is no option {quoted(key)}{where}. The nearest is {quoted(nearest)}.")
