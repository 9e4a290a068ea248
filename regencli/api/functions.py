"""The commands as functions. They take the same path through the code as the command line.

A trace is a path (of a file or a directory), a pandas DataFrame, or an Arrow table or stream. With one trace, any fault
raises a `RegenError`. With several, a directory or `by`, a faulty one is a result with an `error`, and the rest go on.
Gates never raise: read `Report.exit_code`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from regencli.api import keywords
from regencli.api.calling import Report, call
from regencli.options import Path, Trace
from regencli.results import Measure, Result

# What follows is written by `make generated`.

__all__ = [
    "Measure",
    "Report",
    "Result",
    "analyze",
    "compare",
    "cycles",
    "gradient",
    "hitting",
    "inspect",
    "moments",
    "rank",
    "run",
    "spectrum",
    "states",
    "value",
]


def analyze(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.AnalyzeKeywords]) -> Report:
    """Long-run means, with intervals. With no options, it finds what to measure, the warm-up and the method."""
    return call("analyze", traces, options)


def inspect(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.InspectKeywords]) -> Report:
    """Show how a trace would be read: each column's role, and why. It reads only the start of each trace, and ends
    with a command that spells the reading out."""
    return call("inspect", traces, options)


def cycles(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.CyclesKeywords]) -> Report:
    """List the marked cycles, a row each. Writes CSV, or with -o FILE.parquet, Parquet."""
    return call("cycles", traces, options)


def states(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.StatesKeywords]) -> Report:
    """Rank the states that could serve as the return state. Flags those whose cycles are dependent or whose TAVC
    disagrees with the rest."""
    return call("states", traces, options)


def compare(*traces: Trace | Report | Sequence[Trace | Report], **options: Unpack[keywords.CompareKeywords]) -> Report:
    """Differences and ratios against a baseline. The first TRACE is the baseline; any may be a result saved as JSON."""
    return call("compare", traces, options)


def rank(*traces: Trace | Report | Sequence[Trace | Report], **options: Unpack[keywords.RankKeywords]) -> Report:
    """Which of several systems may be the best. A system is a TRACE or a group. A --check is a constraint: a system
    that fails it is no contender."""
    return call("rank", traces, options)


def run(*traces: Path | Sequence[Path], **options: Unpack[keywords.RunKeywords]) -> Report:
    """Start a simulator, until the answer is precise enough. In COMMAND, {seed} is 1, 2, ..., {NAME} a parameter,
    and {out} a file to write in place of standard output."""
    return call("run", traces, options)


def spectrum(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.SpectrumKeywords]) -> Report:
    """The spectral density: at which time scales a reward varies. The estimate is 2 pi f(W), which at W = 0 is the
    TAVC."""
    return call("spectrum", traces, options)


def hitting(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.HittingKeywords]) -> Report:
    """How long until a set of states is first hit. Gives moments and the chance of a hit per cycle; with --reward,
    also the reward gathered until the hit."""
    return call("hitting", traces, options)


def value(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.ValueKeywords]) -> Report:
    """Discounted or relative values of states. Without --discount, solves Poisson's equation."""
    return call("value", traces, options)


def gradient(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.GradientKeywords]) -> Report:
    """How a long-run mean responds to a parameter. Uses the likelihood-ratio method, which needs a --score."""
    return call("gradient", traces, options)


def moments(*traces: Trace | Sequence[Trace], **options: Unpack[keywords.MomentsKeywords]) -> Report:
    """E[UV] per cycle, for every pair of rewards. With --return-set, by the semi-regenerative or the permuted
    estimator."""
    return call("moments", traces, options)
