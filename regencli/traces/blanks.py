"""Follows the blanks in measured columns, to tell those that a label explains from those that call for a warning."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun
from regencli.columns.types import Column, Labels, value_at
from regencli.errors import counted, listed, quoted
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.traces.run_rows import by_label

#: Blanks are put down to the ends of runs if blanks on random rows would lie so late with at most this chance.
CHANCE_OF_LATE_BLANKS = 0.01
#: A column with more labels than this explains nothing: some of its labels would be blank throughout by chance.
MOST_EXPLAINING_LABELS = 100


class Blanks:
    """Counts each column's blanks, with the labels of their rows, and for durations their places in the runs."""

    def __init__(self, labels: Sequence[str], durations: Iterable[str], run_columns: Iterable[str | None]) -> None:
        """`labels` are the columns that may explain a blank, as a packet's `status` does for its delay."""
        #: For each column that has blanks: how many, and where the first is.
        self._found: dict[str, tuple[int, str]] = {}
        #: All the rows so far. They are those of every group, and under `--stop` may be more than a result uses.
        self._rows_read = 0
        #: For each column of labels, the rows with each label: all of them under None, and each column's blank ones.
        self._labels: dict[str, dict[str | None, Counter[str]]] = {name: defaultdict(Counter) for name in labels}
        self._run_columns = [name for name in run_columns if name]
        self._numbering = Numbering()
        self._rows = PerRun()
        #: For each column of durations and each run, the number of blanks and the sum of their places in the run.
        self._places = {name: PerRun(float, (2,)) for name in durations}

    def see(self, rows: Rows, blanks: Mapping[str, Array]) -> None:
        """Take in the next rows. `blanks` marks the blank rows of each column that has any."""
        self._rows_read += len(rows)
        for name, is_blank in blanks.items():
            row = int(is_blank.argmax())
            count, first = self._found.get(name, (0, f"{rows.place(row)}, {quoted(text_at(rows.columns[name], row))}"))
            self._found[name] = (count + int(is_blank.sum()), first)
        for label, counts in list(self._labels.items()):
            column = rows.columns[label]
            counts[None].update(_label_counts(column))
            for name, is_blank in blanks.items():
                counts[name].update(_label_counts(column[is_blank]))
            if len(counts[None]) > MOST_EXPLAINING_LABELS:
                del self._labels[label]
        if self._places and len(rows):
            self._see_places(rows, blanks)

    def _see_places(self, rows: Rows, blanks: Mapping[str, Array]) -> None:
        block, file_order, _ = by_label(rows.only(self._run_columns), self._run_columns, self._numbering)
        for name in blanks.keys() & self._places.keys():
            indices = np.flatnonzero(blanks[name] if file_order is None else blanks[name][file_order])
            positions = block.positions_of(indices)
            places = indices + (self._rows[block.runs] - block.firsts)[positions]
            sums = [np.bincount(positions, weights, len(block.runs)) for weights in (None, places)]
            self._places[name][block.runs] += np.array(sums)
        self._rows[block.runs] += block.sizes

    def explanation(self, name: str) -> str | None:
        """Name the labels, if the column is blank on all the rows that have them and on no other."""
        for label, counts in self._labels.items():
            if label != name and all(counts[None][text] == count for text, count in counts[name].items()):
                return f"{quoted(label)} is {listed(sorted(counts[name]))}"
        return None

    def remarks(self) -> Iterator[ResultWarning | str]:
        """Yield a note for each column whose blanks are explained, and a warning for each other that has any."""
        for name, (count, first) in self._found.items():
            lacks = f"Column {quoted(name)} has no number on {counted(count, 'row')} of the {self._rows_read:,} read"
            if self._lie_late(name):
                message = (
                    f"{lacks}, mostly late in a run, as when the run's end cuts durations off. Those tend to be the "
                    "long ones, so the mean of the others is too low. Continue the run until all have ended, or use "
                    "--where to keep only those that began well before the end."
                )
                yield ResultWarning("unfinished", message, measure=name)
            elif explanation := self.explanation(name):
                yield f"{lacks}: those on which {explanation}. Those rows do not count for it."
            else:
                message = (
                    f"{lacks} (the first: {first}). It is averaged over the others, which is right only if those rows "
                    "do not apply or are missing at random."
                )
                yield ResultWarning("missing-values", message, measure=name)

    def _lie_late(self, name: str) -> bool:
        """Whether the blanks in a column of durations crowd towards the ends of runs.

        Let u be the share of its run that follows a blank. For k blanks on random rows each u is uniform, so Σu is as
        small as s with a chance of at most sᵏ/k!.
        """
        if name not in self._places:
            return False
        rows = self._rows.all
        counts, places = self._places[name][np.arange(len(rows))]
        count = int(counts.sum())
        shares_left = float((counts - (places + counts / 2) / rows).sum())
        return count * math.log(shares_left) - math.lgamma(count + 1) <= math.log(CHANCE_OF_LATE_BLANKS)


def text_at(column: Column, row: int) -> str:
    """A cell as it was written, as far as that is known."""
    return column.text(row) if isinstance(column, Labels) else str(value_at(column, row))


def _label_counts(column: Column) -> dict[str, int]:
    """How many rows have each label. One more than can explain anything is enough."""
    if isinstance(column, Labels):
        counts = np.bincount(column.codes)
        used = np.flatnonzero(counts)[: MOST_EXPLAINING_LABELS + 1].tolist()
        return {column.levels.texts[level].as_py(): int(counts[level]) for level in used}
    is_set = int(np.count_nonzero(np.asarray(column)))  # A column of numbers that serves as labels is a flag.
    return {text: count for text, count in (("0", len(column) - is_set), ("1", is_set)) if count}
