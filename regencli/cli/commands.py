"""The commands and their help. Nothing heavy is imported until one runs."""

from __future__ import annotations

import sys
from typing import Any

import click

from regencli.api.commands import COMMAND_GROUPS, COMMANDS, command_named, every_option, options_taken, records_of
from regencli.cli.flags import FileType, Flag
from regencli.errors import ExitCode
from regencli.options import declared
from regencli.version import __version__

_TRACES = "A TRACE is a file, a directory or '-'; with none, standard input is read."
_EXIT_CODES = "Exit codes: 0 fine; 1 a check failed; 2 wrong usage; 3 unreadable input; 4 not enough data."
#: This option has no flag: on the command line, the simulator's command follows `--`.
_ONLY_IN_CONFIG_FILES = "command"


def _examples(examples: tuple[str, ...]) -> str:
    """Lay out examples for the help. The leading backspace tells click not to wrap them."""
    return "\b\nExamples:\n" + "\n".join(f"  regencli {example}" for example in examples)


def _help_all(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        ctx.meta["help-all"] = True
        click.echo(ctx.get_help())
        ctx.exit()


class _Command(click.Command):
    """One of regencli's commands. Its module is imported only when its flags or its help are needed."""

    name: str

    @property
    def flags(self) -> list[Flag]:
        return [parameter for parameter in self.params if isinstance(parameter, Flag)]

    def load(self) -> None:
        """Build the help text and the flags from the command's declared options, unless that has been done."""
        if self.params:
            return
        command = command_named(self.name)
        paragraphs = [f"{self.short_help} {command.description}"]
        if not command.starts_program:
            paragraphs.append(_TRACES)
        self.help = "\n\n".join([*paragraphs, _examples(command.examples)])

        metavar = "-- COMMAND..." if command.starts_program else "[TRACE]..."
        self.params = [
            click.Argument(["traces"], nargs=-1, type=FileType(), metavar=metavar),
            click.Option(["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=_help_all),
        ]
        taken = set(options_taken(self.name)) - {_ONLY_IN_CONFIG_FILES}
        for record in records_of(self.name):
            self.params += [Flag(option, record.heading) for option in declared(record) if option.name in taken]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        self.load()
        try:
            return super().parse_args(ctx, list(args))
        except click.NoSuchOption:
            # The flag may be another command's. Accept those too, so that the refusal can say why it does not apply.
            known = {*options_taken(self.name), _ONLY_IN_CONFIG_FILES}
            self.params += [Flag(option) for name, option in every_option().items() if name not in known]
            return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the everyday options, or under --help-all every option, section by section."""
        sections: dict[str, list[tuple[str, str]]] = {}
        shows_all = ctx.meta.get("help-all")
        for flag in self.flags:
            entry = flag.get_help_record(ctx)
            if entry and (shows_all or flag.option.everyday):
                sections.setdefault(flag.section if shows_all else "Everyday options", []).append(entry)
        if not shows_all:
            sections["Everyday options"].append(("--help-all", "Show every option."))
        for title, entries in sections.items():
            with formatter.section(title):
                formatter.write_dl(entries, col_max=25)

    def invoke(self, ctx: click.Context) -> Any:
        given = {flag.name: flag.value_of(ctx.params[flag.name]) for flag in self.flags}
        try:
            from regencli.cli.session import run_command

            sys.exit(run_command(self.name, ctx.params["traces"], given))
        except KeyboardInterrupt:  # click would exit with 1, which here means that a check failed
            sys.exit(ExitCode.INTERRUPTED)


class _Group(click.Group):
    """The `regencli` program, which builds a command only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands in their groups, with the summaries of all groups in one column."""
        width = max(map(len, COMMANDS))
        for title, commands in COMMAND_GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary) for name, (_, summary) in commands.items()])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = "analyze" if cmd_name == "analyse" else cmd_name
        if name not in COMMANDS:
            return None
        return _Command(name, short_help=COMMANDS[name][1], epilog=_EXIT_CODES)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if not ctx.resilient_parsing and not args[0].startswith("-") and self.get_command(ctx, args[0]) is None:
            ctx.fail(
                f"There is no command {args[0]!r}. The commands are {', '.join(COMMANDS)}: 'regencli analyze FILE'."
            )
        return super().resolve_command(ctx, args)


cli = click.version_option(__version__, prog_name="regencli", message="%(prog)s %(version)s")(
    _Group(
        "regencli",
        help="What is a simulated model's long-run performance, and how sure can you be?\n\n"
        + _examples((*command_named("analyze").examples, "analyze --help")),
        epilog=_EXIT_CODES,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
)
