"""What a file says of itself, as the options that a user would otherwise have to give."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from regencli.columns.types import value_at
from regencli.errors import UsageError
from regencli.formats.reader import Reader
from regencli.marking.options import MarkingOptions
from regencli.options import Options, declared
from regencli.traces.options import RewardOptions

#: Who gives any of these reads a table of cycles as a plain table.
_OWN_READING = {"time", "discrete", "state", "per", "observation", "counter", "shares", "warmup"}
_STATES = ("return_state", "from_state")


def with_declared(reader: Reader, options: Options) -> Options:
    """A default gives way to the same option, and to any that it cannot be used with."""
    given = options.given()
    for name, value in reader.metadata.defaults.items():
        with contextlib.suppress(UsageError):
            (changed := options if name in given else options.changed(**{name: value})).require_consistent()
            options = changed
    numbers = {label: str(number) for codes in reader.metadata.codes.values() for number, label in codes.items()}
    if coded := {name: numbers[given[name][1]] for name in _STATES if name in given and given[name][1] in numbers}:
        options = options.changed(**coded)
    names = reader.header.names
    origin = names[:2] if names[:2] == ["source", "group"] else []
    if names[len(origin) :][:3] == ["run", "start", "length"] and (totals := names[len(origin) + 3 :]):
        takes_ratios = any(own.name == "per" for record in options.records for own in declared(record))
        if takes_ratios and options[MarkingOptions] == MarkingOptions() and _OWN_READING.isdisjoint(given):
            return _for_listed_cycles(reader, options, origin, totals)
    return options


def _for_listed_cycles(reader: Reader, options: Options, origin: list[str], totals: list[str]) -> Options:
    sample = reader.sample(origin or ["run"])
    labelled = tuple(name for name in origin if len(sample) and value_at(sample.columns[name], 0) != "")
    reader.metadata = replace(reader.metadata, listed_cycles=True, parameters=labelled, variables=tuple(totals))
    own = options[RewardOptions]
    impulses = (*own.reward, *own.impulse) or tuple(totals)
    return options.changed(reward=(), impulse=impulses, per="length", discrete=True)
