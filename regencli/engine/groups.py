"""The labels of groups: the values of the `--by` columns, or of the parameters that a file declares."""

from __future__ import annotations

from dataclasses import replace

from regencli.columns.types import Column, Labels, value_at
from regencli.columns.values import format_value, parse_value, sort_key
from regencli.results import Parameters, Result


def parameter_value(column: Column, *, spelled: bool = False) -> float | str:
    """Return the value on the column's first row. With `spelled`, a label is kept as the file writes it."""
    if spelled and isinstance(column, Labels):
        return column.text(0).strip()
    value = value_at(column, 0)
    return format_value(value) if isinstance(value, tuple) else value


def parse_text(text: str) -> float | str:
    """Read a parameter's value from a path or a flag: as a number if it is one, and else as it is written."""
    value = parse_value(text)
    return value if isinstance(value, int | float) and text[-1].isdigit() else text


def group_label(parameters: Parameters) -> str | None:
    """Return a group's label: the value of its one parameter, or else NAME=VALUE for each. None means no group."""
    if len(parameters) == 1:
        return format_value(*parameters.values())
    return ", ".join(f"{name}={format_value(value)}" for name, value in parameters.items()) or None


def by_what_varies(results: list[Result]) -> list[Result]:
    """Label the results by only those parameters that differ between them.

    This is for groups that the files declare, which may list dozens of parameters that are the same in all.
    """
    settings = [result.parameters for result in results if result.parameters]
    varying = {name for setting in settings for name, value in setting.items() if value != settings[0].get(name)}
    relabelled = []
    for result in results:
        if result.parameters:
            parameters = {name: value for name, value in result.parameters.items() if name in varying}
            result = replace(result, parameters=parameters, group=group_label(parameters))
        relabelled.append(result)
    return relabelled


def in_order_of_value(results: list[Result]) -> list[Result]:
    """Sort the groups of one input or pool by the values of their parameters."""
    return sorted(results, key=lambda result: [sort_key(value) for value in result.parameters.values()])
