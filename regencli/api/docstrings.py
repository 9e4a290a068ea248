"""Writes the options' declarations as the parameters of NumPy-style docstrings.

A command's own options stand in its source, where `make generated` puts them. The many that all commands share are
added on import, so that `help()` is complete and the source stays short. The command line never imports this module.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, TypeVar

from regencli.api.commands import SHARED
from regencli.options import NAMED_EXPRESSION, Option, declared

Function = TypeVar("Function", bound=Callable[..., Any])

#: The text of a docstring is wrapped to this width, before it is indented.
WIDTH = 100
_RETURNS = "\nReturns\n-------\n"


def annotation(option: Option) -> str:
    """Return the type of an option's keyword argument, in the names of `regencli.api.keywords`."""
    one = option.type.annotation
    if not option.repeatable or option.type is NAMED_EXPRESSION:
        return one
    return f"{one} | Iterable[{one}]" + " | Mapping[str, Any]" * ("=" in option.type.metavar)


def parameter(option: Option) -> str:
    """Return an option's entry in a docstring: its name, type and default, and then its help."""
    kind = annotation(option)
    if kind.startswith("Literal["):
        kind = kind.replace("Literal[", "{").replace("]", "}", 1)
    if option.default is not None and not option.repeatable:
        kind += f", default {option.default!r}"
    elif not option.required:
        kind += ", optional"
    heading = textwrap.fill(f"{option.name} : {kind}", WIDTH + 14, subsequent_indent=" " * 8)
    text = textwrap.fill(option.help, WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"{heading}\n{text}\n"


@cache
def _shared_parameters() -> dict[str, str]:
    return {option.name: parameter(option) for record in SHARED for option in declared(record)}


def with_shared_options(refused: Collection[str] = ()) -> Callable[[Function], Function]:
    """Add the options that the commands share to a docstring's parameters, but for those that its command refuses."""

    def add(function: Function) -> Function:
        if function.__doc__:  # `python -OO` drops docstrings.
            entries = "".join(entry for name, entry in _shared_parameters().items() if name not in refused)
            function.__doc__ = inspect.cleandoc(function.__doc__).replace(_RETURNS, entries + _RETURNS, 1)
        return function

    return add
