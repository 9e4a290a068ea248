"""Noticing a simulator that ignores its seed. Its runs are copies of each other, so their interval would be false."""

from __future__ import annotations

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
    """Raise an error if the tests of the result found runs that are copies of each other.

    Those compare the values, and not the files, since a file may print a seed that the model then ignores.
    """
    copies = result.diagnostics.copies
    if copies is None:
        return
    if result.stretches is None:
        raise identical_runs_error("different seeds")
    first, second = (result.stretches.labels[run][1] for run in copies.example)
    raise identical_runs_error(f"seeds {first} and {second}")
