"""Noticing a simulator that ignores its seed. Its runs are copies of each other, so their interval would be false."""

from __future__ import annotations

import numpy as np

from regencli import thresholds
from regencli.errors import UsageError
from regencli.results import Result


def identical_runs_error(seeds: str, *, may_be_chance: bool = False) -> UsageError:
    """Return the error for identical runs. `seeds` says which they are, as in "seeds 1 and 2"."""
    message = (
        f"the runs of {seeds} came out identical, so the interval would be false. Make the simulator use {{seed}}."
    )
    if may_be_chance:
        message += " If that may be chance, give more --runs."
    return UsageError(message, "identical-runs")


def require_distinct_runs(result: Result) -> None:
    """Raise an error if two of the result's runs have the same totals in every stretch.

    The values are compared, and not the files, since a file may print a seed that the model then ignores.
    """
    stretches = result.stretches
    if stretches is None or not stretches.measures:
        return
    rewards_in_use = np.any([slopes != 0 for _, slopes in stretches.measures.values()], axis=0)
    totals = stretches.y[rewards_in_use].sum(axis=0)
    runs = stretches.runs
    changes_within_run = (totals[1:] != totals[:-1]) & (runs[1:] == runs[:-1])
    changes_per_run = np.bincount(runs[1:], changes_within_run, runs[-1] + 1)
    # Each position has an irregular weight of its own, so runs that differ anywhere get different fingerprints.
    fingerprints = np.bincount(runs, totals * np.sin(stretches.places + 1.0))
    fingerprints[changes_per_run < thresholds.IDENTICAL_RUNS_FEWEST_CHANGES] = np.nan  # NaN equals nothing.
    order = np.argsort(fingerprints, kind="stable")
    repeats = np.flatnonzero(fingerprints[order][1:] == fingerprints[order][:-1])
    if len(repeats):
        first, second = (stretches.labels[run][1] for run in order[repeats[0] : repeats[0] + 2])
        raise identical_runs_error(f"seeds {first} and {second}")
