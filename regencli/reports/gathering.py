"""Ways of gathering results and measures that many parts of a report share. All keep the order of first appearance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from regencli.results import Measure, Result

Key = TypeVar("Key")
Item = TypeVar("Item")


def measures_of(results: Iterable[Result]) -> list[Measure]:
    """Return the measures of all the results in one list."""
    return [measure for result in results for measure in result.measures]


def distinct(items: Iterable[Item]) -> list[Item]:
    """Return the items without repeats."""
    return list(dict.fromkeys(items))


def grouped(keyed_items: Iterable[tuple[Key, Item]]) -> dict[Key, list[Item]]:
    """Take pairs of a key and an item, and return the items of each key."""
    groups: dict[Key, list[Item]] = {}
    for key, item in keyed_items:
        groups.setdefault(key, []).append(item)
    return groups
