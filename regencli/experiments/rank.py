"""The command `rank`, which gathers the systems from its arguments and tells which of them may be the best."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from regencli.engine.options import InputOptions
from regencli.engine.run import Analysis, Experiment
from regencli.errors import UsageError
from regencli.experiments.definitions import held_alike
from regencli.experiments.options import PairingOptions, RankingOptions
from regencli.experiments.ranking import ranked
from regencli.experiments.saved import saved_results
from regencli.options import Options, Trace
from regencli.quantities.means import command as means
from regencli.results import Result, ResultSet
from regencli.schema.options import TraceOptions

#: Each pair of matched systems takes some milliseconds, so this many take minutes, and twice as many half an hour.
MOST_PAIRED_SYSTEMS = 500


def _rank_traces(analysis: Analysis, arguments: Sequence[Trace | ResultSet]) -> list[Result]:
    """Analyse each argument, or read its saved results, and rank them all."""
    options = analysis.options
    if options[RankingOptions].objective is None:
        raise UsageError("rank needs --minimize NAME or --maximize NAME, for a measure or a --by column.")
    analysis = replace(analysis, matched=True)
    results: list[Result] = []
    traces: list[Trace] = []
    all_saved = bool(arguments)
    for argument in arguments:
        if (saved := saved_results(argument)) is not None:
            results += saved
            continue
        trace, all_saved = cast(Trace, argument), False
        if _is_pooled_apart(trace, options):
            results += analysis.results([trace])
        else:
            traces.append(trace)
    if traces or not arguments:
        results += analysis.results(traces)
    if len(results) < 2 and results[0].error is None:
        raise UsageError("rank needs at least two systems. Give a trace or a folder for each, or --by for a column.")
    results = held_alike(results, options, all_saved=all_saved)
    return ranked(results, options, paired=options[PairingOptions].paired, most_paired=MOST_PAIRED_SYSTEMS)


def _is_pooled_apart(trace: Trace, options: Options) -> bool:
    """With `--pool`, each argument is a pool of its own. But single files are pooled together if `--by` sorts them."""
    if not options[InputOptions].pool:
        return False
    return not options[TraceOptions].by or os.path.isdir(str(trace))


COMMAND = Experiment(
    means.COMMAND.quantity,
    "A system is a TRACE or a group. A --check is a constraint: a system that fails it cannot be the best.",
    (
        "rank fifo/ priority/ --pool --minimize wait --paired",
        "rank runs/ --by staff --pool --minimize staff --check 'wait < 2'",
    ),
    (*means.COMMAND.records, RankingOptions, PairingOptions),
    dict.fromkeys(("stop", "horizon"), ""),
    drive=_rank_traces,
    arguments="Trace | Report",
)
