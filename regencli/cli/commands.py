"""The commands and their help. Nothing heavy is imported until one runs."""

from __future__ import annotations

import sys
from typing import Any

import click

from regencli.cli import INTERRUPTED
from regencli.cli.flags import Flag, parameters
from regencli.version import __version__

#: Each command's summary, what more there is to say, and examples.
_COMMANDS = {
    "analyze": (
        "Long-run means, with intervals.",
        "Also gives the variance constant (TAVC), bias-corrected estimates and quantiles.",
        [
            "analyze trace.csv",
            "analyze waits.csv --regen 'wait == 0' --reward wait",
            "analyze runs/ --pool --reward n=state --check 'n < 5'",
            "analyze - --precision 1% --stop     # at the end of a pipe",
        ],
    ),
    "cycles": (
        "List the marked cycles, a row each.",
        "Writes CSV, or with -o FILE.parquet, Parquet.",
        ["cycles trace.csv --return-state 0"],
    ),
    "states": (
        "Rank the states that could serve as the return state.",
        "Flags those whose cycles are dependent or whose TAVC disagrees with the rest.",
        ["states trace.csv"],
    ),
    "compare": (
        "Differences and ratios against a baseline.",
        "The first TRACE is the baseline; any may be a result saved as JSON. Assumes independent runs.",
        ["compare before.json after.csv --reward n=state --check 'n.ratio < 1.05'"],
    ),
    "spectrum": (
        "The spectral density: at which time scales a reward varies.",
        "The estimate is 2 pi f(W), which at W = 0 is the TAVC.",
        ["spectrum trace.csv --frequency 0.5 --frequency 4"],
    ),
    "hitting": (
        "How long until a set of states is first hit.",
        "Gives moments, the standard deviation, and the chance of a hit per cycle.",
        ["hitting trace.csv --target 'state >= 10'", "hitting trace.csv --target 'state >= 10' --from 5"],
    ),
    "value": (
        "Discounted or relative values of states.",
        "Without --discount, solves Poisson's equation.",
        ["value trace.csv --discount 0.1 --at 0 --at 3"],
    ),
    "gradient": (
        "How a long-run mean responds to a parameter.",
        "Uses the likelihood-ratio method, which needs a --score.",
        ["gradient trace.csv --score 'rate=(next(state) > state)/0.5 - dt'"],
    ),
    "moments": (
        "E[UV] per cycle, for every pair of rewards.",
        "With --return-set, by the semi-regenerative or the permuted estimator.",
        ["moments trace.csv --reward n=state --reward length=1"],
    ),
}
_TRACES = "A TRACE is a file, a directory or '-'; with none, standard input is read."
_EXIT_CODES = "Exit codes: 0 fine; 1 a check failed; 2 wrong usage; 3 unreadable input; 4 not enough data."


def _examples(examples: list[str]) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  regencli {example}" for example in examples)


class _Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.params:
            if isinstance(parameter, Flag) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(parameter.section, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=23)

    def invoke(self, ctx: click.Context) -> Any:
        flags = [parameter for parameter in self.params if isinstance(parameter, Flag)]
        given = {str(flag.name): flag.value_of(ctx.params[str(flag.name)]) for flag in flags}
        try:
            from regencli.cli.session import run_command

            sys.exit(run_command(str(self.name), ctx.params["traces"], given))
        except KeyboardInterrupt:  # click would exit with 1, which here means that a check failed
            sys.exit(INTERRUPTED)


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = "analyze" if cmd_name == "analyse" else cmd_name
        if name not in _COMMANDS:
            return None
        summary, more, examples = _COMMANDS[name]
        text = f"{summary} {more}\n\n{_TRACES}\n\n{_examples(examples)}"
        return _Command(name, params=parameters(name), help=text, short_help=summary, epilog=_EXIT_CODES)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if not ctx.resilient_parsing and not args[0].startswith("-") and self.get_command(ctx, args[0]) is None:
            ctx.fail(
                f"There is no command {args[0]!r}. The commands are {', '.join(_COMMANDS)}: 'regencli analyze FILE'."
            )
        return super().resolve_command(ctx, args)


cli = click.version_option(__version__, prog_name="regencli", message="%(prog)s %(version)s")(
    _Group(
        "regencli",
        help="What is a simulated model's long-run performance, and how sure can you be?\n\n"
        + _examples([*_COMMANDS["analyze"][2], "analyze --help"]),
        epilog=_EXIT_CODES,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
)
