"""Declared options as click's flags."""

from __future__ import annotations

from typing import Any

import click
from click.shell_completion import CompletionItem

from regencli.options import SWITCH, Option, flag


class FileType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Completes as a path, and leaves judging it to the code that opens it."""

    name = "file"

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


class Flag(click.Option):
    """A flag with no `section` is hidden: the command refuses it, and takes it only to give the reason."""

    def __init__(self, option: Option, section: str = "") -> None:
        choices, metavar = option.type.choices, option.type.metavar
        settings: dict[str, Any] = {"is_flag": True}
        if option.type is not SWITCH:
            kind = click.Choice(choices) if choices else FileType() if metavar == "FILE" else None
            # Every flag collects all its values, so that one given twice can be refused rather than overridden.
            settings = {"type": kind, "metavar": None if choices else metavar, "multiple": True}
        spellings = [*["-o"] * (option.name == "output"), flag(option.name), option.name]
        super().__init__(
            spellings, help=option.help + " Repeatable." * option.repeatable, hidden=not section, **settings
        )
        self.option, self.section = option, section

    def value_of(self, given: Any) -> Any:
        """The keyword argument for what click collected; None if the flag is absent."""
        if not self.multiple or self.option.repeatable or not given:
            return given or None
        if len(set(given)) > 1:
            joined = " Join conditions with 'and'." if self.metavar == "EXPR" else ""
            raise click.UsageError(f"{self.opts[-1]} was given twice, but takes one value.{joined}")
        return given[0]
