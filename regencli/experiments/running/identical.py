"""Noticing a simulator that ignores its seed. Its runs are copies of each other, so their interval would be false.

Every analysis tests its runs for copies, but that test needs runs that change many times. For the others, each run
gets a digest, which is the same here and on a cluster.

Runs of one setting that wrote the same bytes, and more than 200 of them, are refused at once, though not on a cluster.
Runs that only have the same digest are refused if that holds for every setting. With `--precision`, further seeds are
tried first, up to 30 runs.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from regencli.columns.types import identities
from regencli.engine.sources import Source
from regencli.errors import RegenError, UsageError
from regencli.experiments.running.contents import blocks_of
from regencli.options import Options
from regencli.quantities.means.options import EndOptions
from regencli.results import Result
from regencli.schema.parameters import labels_runs

#: Runs of a row or two often have the same values by chance, as when each reports the count of a rare event.
_FEWEST_ROWS_COMPARED = 3
#: A run of this many rows is long. Its copies are left to the analysis, which can tell them from runs that stand still.
_FEWEST_ROWS_OF_LONG_RUN = 400


def run_digest(source: Source, options: Options) -> bytes | None:
    """Return a digest of all the run's values, as the reader gives them.

    Banners, comments and a column that only labels the run are left out, since a file may print a seed that the model
    then ignores. But runs of a row or two count as equal only if all their bytes are. A long run has no digest, except
    with `--outcome` or `--curve`, which reduce it to a few values.
    """
    digests: dict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
    first_values: dict[str, int] = {}
    compared: set[str] = set()
    rows_seen = 0
    try:
        for _, rows in blocks_of(source, options):
            rows_seen += len(rows)
            if rows_seen >= _FEWEST_ROWS_OF_LONG_RUN and not options[EndOptions].needs_whole_runs:
                return None
            for name, column in rows.columns.items():
                values = identities(column)
                digests[name].update(values.tobytes())
                if not labels_runs(name) or np.any(values != first_values.setdefault(name, values[0])):
                    compared.add(name)
    except RegenError:  # The analysis reports it, unless it lies in a column that is not used.
        rows_seen = 0
    if rows_seen < _FEWEST_ROWS_COMPARED:
        with open(str(source.trace), "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    return hashlib.sha256(b"".join(digests[name].digest() for name in digests if name in compared)).digest()


def coincide(digests: Iterable[bytes | None], results: list[Result]) -> bool:
    """Tell whether several runs all have one digest, though their results do not show them to be copies.

    No digest is asked for once the answer is known.
    """
    if any(result.diagnostics.copies for result in results):
        return False
    return all(one is not None and one == other for one, other in pairwise(digests))


def identical_runs_error(seeds: str, *, may_be_chance: bool = False) -> UsageError:
    """Return the error for identical runs. `seeds` says which they are, as in "seeds 1 and 2"."""
    message = (
        f"the runs of {seeds} came out identical, so the interval would be false. Make the simulator use {{seed}}."
    )
    if may_be_chance:
        message += " If that may be chance, give more --runs."
    return UsageError(message, "identical-runs")


def error_of_copies(result: Result) -> UsageError | None:
    """Return an error if the tests of the result found runs that are copies of each other.

    Those compare the values, and not the files, since a file may print a seed that the model then ignores.
    """
    copies = result.diagnostics.copies
    if copies is None:
        return None
    if result.block_totals is None:
        return identical_runs_error("different seeds")
    first, second = (result.block_totals.labels[run][1] for run in copies.example)
    return identical_runs_error(f"seeds {first} and {second}")
