"""Lists the commands, and turns the arguments given to one of them into its checked options."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from regencli.api.config import ConfigOptions, configured
from regencli.engine.options import GateOptions, InputOptions
from regencli.errors import UsageError, quoted
from regencli.estimators.options import IntervalOptions
from regencli.formats.options import FormatOptions
from regencli.marking.options import MarkingOptions
from regencli.methods.catalogue import REGENERATIVE
from regencli.options import Option, Options, Record, declared, flag
from regencli.quantities.command import ChartOptions, Command
from regencli.reports.options import OutputOptions
from regencli.schema.options import LogOptions, RewardOptions, TraceOptions

#: The commands in the groups of the help. Each has its summary, and the module that holds its `COMMAND`, which is
#: imported only when it is needed.
COMMAND_GROUPS = {
    "Everyday commands": {
        "analyze": ("quantities.means.command", "Estimate long-run means, with confidence intervals."),
        "inspect": ("experiments.inspection", "Show how each column of a trace would be read, and why."),
        "run": ("experiments.running.command", "Run a simulator until the answer is precise enough."),
        "compare": ("experiments.compare", "Estimate differences and ratios against a baseline."),
        "rank": ("experiments.rank", "Find which of several systems may be the best."),
    },
    "Looking at cycles": {
        "states": ("quantities.states", "Rank the states that could serve as the return state."),
        "cycles": ("quantities.listing", "List the regenerative cycles, with a row for each."),
        "moments": ("quantities.moments", "Estimate the mean product of two rewards' totals per cycle."),
    },
    "Beyond the mean": {
        "hitting": ("quantities.hitting", "Estimate how long it takes to reach a set of states."),
        "gradient": ("quantities.gradient", "Estimate how a long-run mean responds to a parameter."),
        "value": ("quantities.value", "Estimate the discounted or relative values of states."),
        "spectrum": ("quantities.spectrum", "Estimate at which time scales a reward varies."),
    },
}
COMMANDS = {name: command for group in COMMAND_GROUPS.values() for name, command in group.items()}
SHARED: tuple[type[Record], ...] = (
    *(RewardOptions, MarkingOptions, TraceOptions, LogOptions, FormatOptions),
    *(IntervalOptions, GateOptions, InputOptions, ConfigOptions, OutputOptions, ChartOptions),
)


def command_named(name: str) -> Command:
    return import_module(f"regencli.{COMMANDS[name][0]}").COMMAND


def records_of(name: str) -> tuple[type[Record], ...]:
    """Return the records of options that a command has, in the order of its help."""
    return SHARED[0], *command_named(name).records, *SHARED[1:]


def options_taken(name: str) -> dict[str, Option]:
    refused = command_named(name).refused
    return {
        declaration.name: declaration
        for record in records_of(name)
        for declaration in declared(record)
        if declaration.name not in refused
    }


def every_option() -> dict[str, Option]:
    """Return the options of all commands, by name. This is slow, since it imports every command."""
    return {key: declaration for name in reversed(COMMANDS) for key, declaration in options_taken(name).items()}


def options_for(name: str, given: Mapping[str, Any]) -> Options:
    """Return a command's options from loosely typed keyword arguments, in which None means not given."""
    given = {"from_state" if key in ("from", "from_") else key: item for key, item in given.items() if item is not None}
    taken = options_taken(name)
    if "config" in given:
        saved = configured(taken["config"].value_of(given["config"]), name, COMMANDS, options_taken)
        flags = [(taken[key], value) for key, value in given.items() if key in taken and value is not False]
        given = {key: value for key, value in saved.items() if not _gives_way(taken[key], value, flags)} | given
    for key in given:
        if key not in taken:
            _refuse_unless_default(name, key, given[key])
    options = Options.build(records_of(name), {key: given[key] for key in given if key in taken})
    options.require_consistent()
    for declaration in taken.values():
        if declaration.required and declaration.name not in options.given():
            raise UsageError(
                f"{name} needs {flag(declaration.name)} {declaration.type.metavar}. See 'regencli {name} --help'."
            )
    return options


def _gives_way(declaration: Option, value: Any, flags: list[tuple[Option, Any]]) -> bool:
    """Whether an option from a config file cannot be used with one of the flags."""
    return any(
        flag.name in declaration.clashes(value) or declaration.name in flag.clashes(given) for flag, given in flags
    )


def _refuse_unless_default(name: str, key: str, value: Any) -> None:
    """Refuse an option that the command does not take, unless it is another command's and is at its default.

    The exception lets one set of options serve several commands.
    """
    declaration = every_option().get(key)
    if declaration is None:
        raise UsageError(
            f"There is no option {quoted(key)}. Options are named like the command line's flags, with _ in place of -."
        )
    # The commands that have no --method all use the regenerative one, so asking for that changes nothing.
    is_implied = key == "method" and value == REGENERATIVE.name
    if declaration.is_set(declaration.value_of(value)) and not is_implied:
        takers = ", ".join(other for other in COMMANDS if key in options_taken(other))
        reason = command_named(name).refused.get(key) or f"it is for {takers}"
        raise UsageError(f"{flag(key)} does not apply to {name}; {reason}.")
