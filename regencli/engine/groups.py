"""The labels of groups: the values of the `--by` columns, or of the parameters that a file declares."""

from __future__ import annotations

from dataclasses import replace

from regencli.columns.types import Column, Labels, value_at
from regencli.columns.values import format_value, parse_value, sort_key
from regencli.results import Parameters, Result


def parameter_value(column: Column, *, spelled: bool = False) -> float | str:
    """That of the first row."""
    if spelled and isinstance(column, Labels):
        return column.text(0).strip()
    value = value_at(column, 0)
    return format_value(value) if isinstance(value, tuple) else value


def parse_text(text: str) -> float | str:
    """A parameter's value from a path or a flag: a number if it is one, and else as it is written."""
    value = parse_value(text)
    return value if isinstance(value, int | float) and text[-1].isdigit() else text


def group_label(parameters: Parameters) -> str | None:
    """For one column its value; for several, each with its name."""
    if len(parameters) == 1:
        return format_value(*parameters.values())
    return ", ".join(f"{name}={format_value(value)}" for name, value in parameters.items()) or None


def by_what_varies(results: list[Result]) -> list[Result]:
    """For groups that nobody asked for: without the parameters that are the same in all."""
    settings = [result.parameters for result in results if result.parameters]
    varying = {name for each in settings for name in each if each[name] != settings[0].get(name)}
    kept = ({name: value for name, value in result.parameters.items() if name in varying} for result in results)
    return [
        replace(result, parameters=own, group=group_label(own)) if result.parameters else result
        for result, own in zip(results, kept, strict=True)
    ]


def in_order_of_value(results: list[Result]) -> list[Result]:
    """The groups of one input or pool."""
    return sorted(results, key=lambda result: [sort_key(value) for value in result.parameters.values()])
