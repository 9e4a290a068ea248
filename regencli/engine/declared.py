"""What a file says of itself, turned into the options that a user would otherwise have to give."""

from __future__ import annotations

from dataclasses import replace

from regencli.columns.types import value_at
from regencli.errors import UsageError
from regencli.formats.reader import Reader
from regencli.marking.options import MarkingOptions
from regencli.options import Options, declared
from regencli.schema.options import RewardOptions

#: A table that `regencli cycles` wrote has these columns, and then the totals. The first two may be absent.
_ORIGIN_COLUMNS = ["source", "group"]
_CYCLE_COLUMNS = ["run", "start", "length"]
#: With any of these options, such a table is read like any other trace.
_OPTIONS_OF_PLAIN_READING = {"time", "discrete", "state", "per", "observation", "counter", "shares", "warmup"}
#: The options whose value is a state.
_STATE_OPTIONS = ("return_state", "from_state")


def with_declared(reader: Reader, options: Options) -> Options:
    """Return the options, completed by what the file declares. The user's options always win."""
    completed = _with_coded_states(reader, _with_defaults(reader, options), options)

    names = reader.header.names
    origin = _ORIGIN_COLUMNS if names[: len(_ORIGIN_COLUMNS)] == _ORIGIN_COLUMNS else []
    leading = [*origin, *_CYCLE_COLUMNS]
    totals = names[len(leading) :]
    if names[: len(leading)] != leading or not totals:
        return completed
    takes_ratios = any(option.name == "per" for record in completed.records for option in declared(record))
    marks_cycles = takes_ratios and completed[MarkingOptions] != MarkingOptions()
    if takes_ratios and not marks_cycles and _OPTIONS_OF_PLAIN_READING.isdisjoint(options.given()):
        return _for_listed_cycles(reader, completed, origin, totals)
    return completed


def _with_defaults(reader: Reader, options: Options) -> Options:
    """Add the file's defaults. Each gives way to the same option, and to any that it cannot be used with."""
    given = options.given()
    for name, value in reader.metadata.defaults.items():
        if name in given:
            continue
        try:
            changed = options.changed(**{name: value})
            changed.require_consistent()
        except UsageError:
            continue
        options = changed
    return options


def _with_coded_states(reader: Reader, options: Options, users_options: Options) -> Options:
    """Where the user named a state by its label, and the file stores labels as numbers, put the number instead."""
    numbers = {label: str(number) for codes in reader.metadata.codes.values() for number, label in codes.items()}
    coded = {
        name: numbers[value]
        for name, (_, value) in users_options.given().items()
        if name in _STATE_OPTIONS and value in numbers
    }
    return options.changed(**coded) if coded else options


def _for_listed_cycles(reader: Reader, options: Options, origin: list[str], totals: list[str]) -> Options:
    """Read a table with a row per cycle: each measure is the sum of its totals over the sum of the cycles' lengths."""
    sample = reader.sample(origin or ["run"])
    filled_origin = tuple(name for name in origin if len(sample) and value_at(sample.columns[name], 0) != "")
    reader.metadata = replace(reader.metadata, listed_cycles=True, parameters=filled_origin, variables=tuple(totals))
    rewards = options[RewardOptions]
    impulses = (*rewards.reward, *rewards.impulse) or tuple(totals)
    return options.changed(reward=(), impulse=impulses, per="length", discrete=True)
