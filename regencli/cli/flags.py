"""The flags, in the sections that `--help` shows. `Options` checks their values and says which command takes which."""

from __future__ import annotations

from typing import Any

import click
from click.shell_completion import CompletionItem

from regencli.options import CHOICES, ONLY_FOR

#: Each flag is its spelling, its value's name ("" for a switch; "..." if it can be repeated), and its help.
_SECTIONS: dict[str, list[tuple[str, str, str]]] = {
    "What to estimate": [
        ("--reward", "[NAME=]EXPR...", "A rate to average. Default: column 'reward', else the state."),
        ("--impulse", "[NAME=]EXPR...", "A lump reward, paid once on its row."),
        ("--per", "EXPR", "Divide by the total of this count, not by time."),
        ("--quantile", "P...", "Also estimate this quantile of each reward."),
        ("--horizon", "T", "For Meketon-Heidelberger. Default: 90% through each run."),
        ("--method", "", "batch-means needs no regeneration. Default: regenerative."),
        ("--top", "N", "How many of the commonest states to try. Default: 12."),
        ("--frequency", "W...", "In radians per time unit. Default: a log grid."),
        ("--target", "EXPR", "The set to hit (required)."),
        ("--moments", "K", "How many moments. Default: 2."),
        ("--from", "STATE", "Start here, not at a regeneration."),
        ("--importance", "FILE", "An importance-sampled trace, for a rare target."),
        ("--log-weight", "EXPR", "In that trace, the log likelihood ratio of the step from each row to the next."),
        ("--discount", "EXPR", "The discount rate. Without it: relative values."),
        ("--at", "STATE...", "Where to give the value. Default: the most visited states."),
        ("--score", "[NAME=]EXPR...", "Derivative of the log-likelihood of the step from each row to the next."),
        ("--reward-derivative", "NAME=EXPR...", "The reward's own derivative in parameter NAME (or REWARD.NAME)."),
        ("--permutations", "K", "Give the permuted estimator, from K shuffles; needs --return-set."),
    ],
    "Where cycles start": [
        ("--return-state", "STATE", "In this state. Default: all zeros, else the commonest."),
        ("--regen", "EXPR", "Where this rule holds."),
        ("--on", "", "On entering (default if timed), on leaving, or on every row (default if discrete)."),
        ("--regen-prob", "EXPR", "At random, with this probability (splitting)."),
        ("--lag", "M", "Split only every M rows; above 1 implies --one-dependent."),
        ("--one-dependent", "", "Allow for dependence between neighbouring cycles."),
        ("--split-matrix", "FILE", "Split around --return-state, given a CSV of from,to,probability."),
        ("--cycle-id", "COL", "At each new value: independently generated cycles."),
        ("--return-set", "EXPR", "At any state for which this holds (semi-regenerative)."),
    ],
    "Columns and rows": [
        ("--time", "COL", "The clock. Default: time, t, timestamp or clock."),
        ("--discrete", "", "Each row is one observation; ignore any clock."),
        ("--state", "COL...", "The state, or a part of it. Default: 'state', or the only column left."),
        ("--hold", "", "Values hold after their row's time (default), or held up to it."),
        ("--end-time", "T", "The last row holds until T."),
        ("--warmup", "T", "Ignore what precedes T."),
        ("--where", "EXPR", "Keep only these rows."),
        ("--run", "COL", "Labels replications, to be pooled. Default: replication, rep, run, ..."),
        ("--split-on-reset", "", "Time going back starts a new run."),
        ("--by", "COL", "One result per value."),
        ("--sort", "COL", "Sort each run first (holds the trace in memory)."),
        ("--ties", "", "Of rows with one time, keep all (default) or the last."),
        ("--arrival", "COL", "With --departure: count the customers present, from a row for each."),
        ("--departure", "COL", "See --arrival (holds the trace in memory)."),
        ("--na", "TEXT...", "Also read this as missing."),
        ("--missing", "", "A missing value is an error (default), or a gap that ends the run."),
        ("--vector", "NAME", "The series of an OMNeT++ .vec file: its id, or a part of its name."),
    ],
    "File format (detected unless given)": [
        ("--sep", "CHAR", "The separator: a sign, or tab, space or none."),
        ("--decimal", "", "The decimal mark."),
        ("--encoding", "NAME", "Such as cp1251 or utf-16."),
        ("--skip", "N", "Lines to pass over at the top."),
        ("--no-header", "", "The first line is a row; columns are '#1', '#2', ..."),
        ("--date-order", "", "Day, month or year first."),
        ("--text", "COL...", "Read this column as labels, even where they are numbers."),
    ],
    "Intervals and gates": [
        ("--confidence", "LEVEL", "Default: 0.95."),
        ("--interval", "", "Default: calibrated."),
        ("--check", "'NAME < X'...", "Pass only if the whole interval satisfies this (< or >)."),
        ("--precision", "WIDTH", "Pass only if every half-width is within this: 2%, or 0.05."),
        ("--stop", "", "End reading once --precision is reached."),
        ("--strict", "", "Pass only if there is no warning."),
        ("--seed", "N", "For resampling and splitting. Default: 0."),
    ],
    "Many traces, and output": [
        ("--pool", "", "Treat the traces as replications of one model."),
        ("--jobs", "N", "Cores to use. Default: all."),
        ("--scheduler", "ADDRESS", "Work on this Dask cluster."),
        ("--format", "", "Default: table, or what the name after -o suggests."),
        ("--output", "FILE", "Write there, whole or not at all."),
        ("--report", "FILE", "Also write an HTML page with charts."),
    ],
}
_DEPENDENT = ("lag", "one_dependent")
_REFUSED = {
    "states": ("regen", "regen_prob", "split_matrix", "cycle_id", "return_set", *_DEPENDENT),
    "spectrum": ("return_set", *_DEPENDENT),
    "value": ("return_set", *_DEPENDENT),
    "hitting": ("reward", "impulse", "return_set", *_DEPENDENT),
    "gradient": ("regen_prob", "split_matrix", *_DEPENDENT),
    "moments": _DEPENDENT,
}


class _File(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Completes as a path, and leaves judging it to the code that opens it."""

    name = "file"

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


class Flag(click.Option):
    def __init__(self, section: str, spelling: str, value: str, text: str, command: str) -> None:
        name = "from_state" if spelling == "--from" else spelling[2:].replace("-", "_")
        repeated, value = value.endswith("..."), value.removesuffix("...")
        settings: dict[str, Any] = {"is_flag": True}
        if name in CHOICES or value:
            kind = click.Choice(CHOICES[name]) if name in CHOICES else _File() if value == "FILE" else None
            # Every flag collects all its values, so that one given twice can be refused rather than overridden.
            settings = {"type": kind, "metavar": value or None, "multiple": True}
        # A flag that the command refuses is kept, so that the refusal can give the reason.
        hidden = command not in ONLY_FOR.get(name, (command,)) or name in _REFUSED.get(command, ())
        spellings = ["-o", spelling] if name == "output" else [spelling]
        super().__init__([*spellings, name], help=text + " Repeatable." * repeated, hidden=hidden, **settings)
        self.section, self.repeated = section, repeated

    def value_of(self, given: Any) -> Any:
        """The keyword argument for what click collected; None if the flag is absent."""
        if not self.multiple or self.repeated or not given:
            return given or None
        if len(set(given)) > 1:
            joined = " Join conditions with 'and'." if self.metavar == "EXPR" else ""
            raise click.UsageError(f"{self.opts[-1]} was given twice, but takes one value.{joined}")
        return given[0]


def parameters(command: str) -> list[click.Parameter]:
    flags = [Flag(section, *entry, command) for section, entries in _SECTIONS.items() for entry in entries]
    return [click.Argument(["traces"], nargs=-1, type=_File(), metavar="[TRACE]..."), *flags]
