"""The declaration of the command `run`. It imports the rest only when it is called, so that `--help` is quick."""

from __future__ import annotations

from collections.abc import Sequence

from regencli.engine.run import Analysis, Experiment
from regencli.experiments.options import PairingOptions, RankingOptions
from regencli.experiments.running.options import RunOptions
from regencli.options import Trace
from regencli.quantities.means import command as means
from regencli.results import Result


def _run(analysis: Analysis, arguments: Sequence[Trace]) -> list[Result]:
    from regencli.experiments.running.rounds import simulate

    return simulate(analysis, [str(argument) for argument in arguments])


COMMAND = Experiment(
    means.COMMAND.quantity,
    "In COMMAND, {seed} is 1, 2, ..., {NAME} a parameter, and {out} a file to write in place of standard output.",
    (
        "run --precision 2% -- python model.py --seed {seed}",
        "run --param staff=4,5,6 --precision 2% --check 'wait < 2' \\\n      --minimize staff -- python model.py "
        "{seed} {staff}",
    ),
    (RunOptions, *means.COMMAND.records, RankingOptions, PairingOptions),
    dict.fromkeys(("concat", "name_pattern"), "it reads no files of yours") | {"stop": "--precision alone stops it"},
    drive=_run,
    arguments="Path",
    starts_program=True,
)
