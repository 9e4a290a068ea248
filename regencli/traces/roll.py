"""The roll of a result's runs: those that have rows, and those that count although they have none."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import is_among
from regencli.records import frozen

if TYPE_CHECKING:
    from regencli.traces.census import Census


@frozen
class Roll:
    """The runs of one group. The first are those that had rows, by their numbers, and the absent ones follow."""

    #: For each run, the number of the run that it is a part of. A gap cuts a run into parts, each with its own number.
    whole: Array
    #: The key of each run's label.
    keys: Array
    #: For matching with another system: each run's label within its file, and the label of that file.
    labels: tuple[tuple[str, str], ...] = ()
    #: How many runs were turned away by `--where`, and how many rows of the group.
    runs_dropped: int = 0
    rows_dropped: int = 0
    #: If rows were selected from a clock of numbers, four times for each run: those of its first row, of the first and
    #: the last that were kept, and of its last row. For an absent run, the last three are the same.
    times: Array | None = None
    #: Whether rows were selected from a clock of date-times, and some run has lost the first row, which it counts from.
    has_moved_origins: bool = False
    #: If rows were selected, how often time went back under one label before that.
    resets: int = 0

    def followed_by(self, other: Roll) -> Roll:
        """Return the roll of two pooled inputs."""
        whole = np.append(self.whole, other.whole + len(self.whole))
        return Roll(whole, np.append(self.keys, other.keys), self.labels + other.labels)

    def called(self, census: Census, group: Array, *, up_to_last: bool = False) -> Roll:
        """Add the runs that count for this group but have no row in it. `group` has its identity in each column.

        With `up_to_last`, the reading is not over, and runs that came after the last one here are passed over.
        """
        matches, is_run_group = census.groups == group[:, None], [census.selects_runs([name]) for name in census.by]
        is_run_condition = [census.selects_runs(columns) for columns in census.conditions]
        belongs = matches[is_run_group].all(axis=0)
        if up_to_last:
            belongs[np.flatnonzero(is_among(census.runs, self.keys)).max(initial=-1) + 1 :] = False
        in_group = belongs & matches.all(axis=0)
        rows_dropped = int(census.dropped[in_group].sum())
        belongs &= census.runs != 0
        if all(is_run_group) and all(is_run_condition):
            lost = belongs & ~is_among(census.runs, self.keys)
            return replace(self, runs_dropped=len(np.unique(census.runs[lost])), rows_dropped=rows_dropped)

        counts = belongs & census.passes[is_run_condition].all(axis=0)
        cells = np.flatnonzero(counts & ~is_among(census.runs, self.keys))
        absent = np.sort(cells[np.unique(census.runs[cells], return_index=True)[1]])
        keys = np.append(self.keys, census.runs[absent])
        first, last = _times_of(keys, census, counts)
        first_kept, last_kept = np.fmin(_times_of(keys, census, in_group & (census.dropped < census.rows)), last)
        return Roll(
            np.append(self.whole, len(self.whole) + np.arange(len(absent))),
            keys,
            self.labels + tuple(census.labels[cell] for cell in absent.tolist() if census.labels),
            len(np.unique(census.runs[belongs & ~is_among(census.runs, keys)])),
            rows_dropped,
            None if census.is_dated else np.array([first, first_kept, last_kept, last]),
            census.is_dated and bool((first_kept > first).any()),
            census.resets,
        )


def _times_of(keys: Array, census: Census, cells: Array) -> Array:
    """Return the first and the last time of the runs with these keys, in the marked cells. They are NaN for none."""
    distinct, numbers = np.unique(np.append(keys, census.runs[cells]), return_inverse=True)
    times = np.full((2, len(distinct)), np.nan)
    np.fmin.at(times[0], numbers[len(keys) :], census.times[0, cells])
    np.fmax.at(times[1], numbers[len(keys) :], census.times[1, cells])
    return times[:, numbers[: len(keys)]]
