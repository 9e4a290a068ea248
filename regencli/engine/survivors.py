"""The warning `survivors`, for groups of `--by` that rest on fewer and fewer of the same runs."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from regencli.columns.types import is_among
from regencli.columns.values import format_value
from regencli.engine.input_sums import InputSums
from regencli.errors import quoted
from regencli.results import ResultWarning
from regencli.schema.parameters import counts_time

#: Along a column that is not named like time, runs must drop out at this many values. One loss may be a failed run.
FEWEST_LOSSES = 2


def warn_of_survivors(groups: Sequence[InputSums]) -> None:
    """Add the warning to the groups that runs have dropped out of, as one numeric parameter rises and the rest stay."""
    for name in dict.fromkeys(name for group in groups for name in group.parameters):
        lines: dict[tuple[object, ...], list[InputSums]] = {}
        for group in groups:
            if isinstance(group.parameters.get(name), int | float) and group.run_keys:
                others = tuple(item for item in group.parameters.items() if item[0] != name)
                lines.setdefault(others, []).append(group)
        for line in lines.values():
            if len(line) > 1:
                _warn_along(name, sorted(line, key=lambda group: group.parameters[name]))


def _warn_along(name: str, groups: list[InputSums]) -> None:
    """Runs die out if each group has only runs of the one before, and some fewer.

    A sweep whose settings have their own seeds fails that test. One that merely makes fewer runs of some settings
    passes it, but keeps the first runs, whereas runs die out in no order.
    """
    runs = [np.concatenate(group.run_keys) for group in groups]
    losses = sum(len(later) < len(earlier) for earlier, later in pairwise(runs))
    if not losses or not all(is_among(later, earlier).all() for earlier, later in pairwise(runs)):
        return
    if not counts_time(name):
        keeps_first_runs = all(is_among(each, runs[0][: len(each)]).all() for each in runs)
        if keeps_first_runs or losses < FEWEST_LOSSES:
            return
    reduced = [group for group, each in zip(groups, runs, strict=True) if len(each) < len(runs[0])]
    message = (
        f"Runs drop out as {quoted(name)} rises: from {format_value(reduced[0].parameters[name])} on, the groups rest "
        f"on fewer than all {len(runs[0]):,} runs, and the last on {len(runs[-1]):,}. Each is the mean of the runs "
        "that are still going, which may be unlike the rest. If the column is a clock and a run that has ended keeps "
        "its last values, name it with --time in place of --by, and give --curve and --end-time."
    )
    for group in reduced:
        group.add_new_warnings([ResultWarning("survivors", message)])
