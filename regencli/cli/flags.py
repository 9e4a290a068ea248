"""Declared options as click's flags."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from regencli.options import SWITCH, Option, flag

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem


class FileType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A value that the shell completes as a path. Judging it is left to the code that opens it."""

    name = "file"

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        from click.shell_completion import CompletionItem

        return [CompletionItem(incomplete, type="file")]


def _value_settings(option: Option) -> dict[str, Any]:
    """Tell click what kind of value the option takes."""
    if option.type is SWITCH:
        return {"is_flag": True}
    # Every flag collects all its values, so that one given twice can be refused rather than overridden.
    if option.type.choices:
        return {"type": click.Choice(option.type.choices), "multiple": True}
    value_type = FileType() if option.type.is_path else None
    return {"type": value_type, "metavar": option.type.metavar, "multiple": True}


class Flag(click.Option):
    """The flag for one declared option.

    A flag with no `section` of the help is hidden. The command refuses it, and takes it only to give the reason.
    """

    name: str

    def __init__(self, option: Option, section: str = "") -> None:
        spellings = [flag(option.name), option.name]
        if option.name == "output":
            spellings.insert(0, "-o")
        help_text = f"{option.help} Repeatable." if option.repeatable else option.help
        super().__init__(spellings, help=help_text, hidden=not section, **_value_settings(option))
        self.option = option
        self.section = section

    def value_of(self, given: Any) -> Any:
        """Turn what click collected into the API's keyword argument, which is None if the flag is absent."""
        if not self.multiple or self.option.repeatable or not given:
            return given or None
        if len(set(given)) > 1:
            joined = " Join conditions with 'and'." if self.metavar == "EXPR" else ""
            raise click.UsageError(f"{self.opts[-1]} was given twice, but takes one value.{joined}")
        return given[0]
