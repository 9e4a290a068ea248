"""Noticing a simulator that ignores its seed. Its runs are copies of each other, so their interval would be false."""

from __future__ import annotations

import hashlib

import numpy as np

from regencli.columns.types import Labels
from regencli.engine.expectations import expectations_of
from regencli.engine.sources import Source
from regencli.errors import RegenError, UsageError
from regencli.formats.options import FormatOptions
from regencli.formats.reader import MAX_SAMPLE_BYTES, SAMPLE_ROWS, ReadMonitor
from regencli.options import Options
from regencli.results import Result
from regencli.schema.parameters import labels_runs

#: Runs of a row or two often have the same values by chance, as when each reports the count of a rare event.
_FEWEST_ROWS_COMPARED = 3


def values_digest(source: Source, options: Options, *, start_suffices: bool = False) -> bytes | None:
    """Return a digest of a short run's values, or None if the run is not short, has vectors or cannot be read.

    Banners, comments and a column that only labels the run are left out. Longer runs vary enough for the tests of
    their result to find the copies. With `start_suffices`, a longer run gets the digest of its first rows.
    """
    if not start_suffices and not _fits_in_sample(str(source.trace)):
        return None
    digest = hashlib.sha256()
    rows_seen = 0
    try:
        with source.opened(options[FormatOptions], ReadMonitor(), expectations_of(source, options)) as file:
            for reader in file.series():
                rows = reader.sample(list(reader.header.names))
                rows_seen += len(rows)
                if rows_seen >= SAMPLE_ROWS and not start_suffices:
                    return None
                for name, column in rows.columns.items():
                    if isinstance(column, Labels):
                        digest.update(repr(column.levels.texts.take(column.codes).to_pylist()).encode())
                    elif not isinstance(column, np.ndarray):
                        return None
                    elif not (labels_runs(name) and np.all(column == column[:1])):
                        digest.update(column.tobytes())
    except RegenError:  # The analysis reports it.
        return None
    return digest.digest() if rows_seen >= _FEWEST_ROWS_COMPARED else None


def _fits_in_sample(path: str) -> bool:
    with open(path, "rb") as file:
        start = file.read(MAX_SAMPLE_BYTES)
    return len(start) < MAX_SAMPLE_BYTES and start.count(b"\n") < SAMPLE_ROWS


def nothing_varies_across_runs(results: list[Result]) -> bool:
    """Tell whether every outcome and every point of a curve came out the same in all the runs."""
    return all(result.is_across_runs and not any(each.std_error for each in result.measures) for result in results)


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
