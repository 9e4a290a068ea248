"""Columns that stay the same throughout each run: the parameters of a sweep, whose runs must not be pooled."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Iterator
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun
from regencli.columns.types import identities, value_at
from regencli.columns.values import format_value
from regencli.errors import listed, quoted
from regencli.formats.header import folded
from regencli.formats.reader import Reader
from regencli.formats.rows import Rows
from regencli.results import ResultWarning

MOST_WATCHED = 30
_NO_PARAMETER = re.compile(
    r"(?s).*(?:seed|rng|random|date|time|stamp|host|file).*"
    r"|iter(?:ation)?|rep(?:lication|licate)?|trial|(?:.*[ _.])?(?:id|run)"
)


def labels_runs(name: str) -> bool:
    """Whether a column's name says that it tells replications apart, and is no parameter."""
    return bool(
        re.fullmatch(
            r"(?s).*(?:seed|rng).*|s|r|rep(?:lication|licate|etition)?|iter(?:ation)?|trial|chain|run.?(?:id)?",
            folded(name),
        )
    )


def constant_columns(reader: Reader, names: list[str], labels: list[str]) -> list[str]:
    """Those of `names` that may be parameters, going by the sample."""
    names = [name for name in names if not _NO_PARAMETER.fullmatch(folded(name))][:MOST_WATCHED]
    if not names or not len(rows := reader.sample([*labels, *names])):
        return []
    order = np.argsort(runs := rows.keys(labels), kind="stable")
    same_run = runs[order][1:] == runs[order][:-1]
    return [name for name in names if not (np.diff(identities(rows.columns[name])[order]) != 0)[same_run].any()]


class RunConstants:
    """Each run's first value of some columns, for as long as a column has not changed within a run."""

    def __init__(self, names: list[str], run: str | None) -> None:
        self._labels, self._numbering, self._rows, self._runs = [run] if run else [], Numbering(), 0, 0
        self._values = {name: PerRun(np.uint64) for name in names}
        self._examples: dict[str, dict[int, str]] = {name: {} for name in names}

    def see(self, rows: Rows) -> None:
        if not self._values:
            return
        runs, new = (
            self._numbering.numbers(rows.keys(self._labels))
            if self._labels
            else (np.zeros(len(rows), int), np.arange(int(not self._rows)))
        )
        self._rows, self._runs = self._rows + len(rows), self._runs + len(new)
        for name, values in list(self._values.items()):
            keys = identities(rows.columns[name])
            values[runs[new]] = keys[new]
            if (values[runs] != keys).any():
                del self._values[name]
            elif len(examples := self._examples[name]) < 4:
                firsts = new[np.sort(np.unique(keys[new], return_index=True)[1])[:4]].tolist()
                examples |= {int(keys[row]): format_value(value_at(rows.columns[name], row)) for row in firsts}

    def merge(self, other: Self) -> None:
        self._values = {name: values for name, values in self._values.items() if name in other._values}
        for name, values in self._values.items():
            values.merge(other._values[name], self._runs)
            self._examples[name] |= other._examples[name] if len(self._examples[name]) < 4 else {}
        self._rows, self._runs = self._rows + other._rows, self._runs + other._runs

    def counts(self, name: str) -> Array | None:
        """How many runs have each of the column's values; None if it changes within a run."""
        return np.unique(self._values[name].all, return_counts=True)[1] if name in self._values else None

    def is_designed(self, name: str, fewest: int = 2) -> bool:
        """Whether each value has as many runs as any other, as in a sweep, and at least so many."""
        counts = self.counts(name)
        return counts is not None and not np.ptp(counts) and counts[0] >= fewest

    def warnings(self) -> Iterator[ResultWarning]:
        long_runs = self._rows > 2 * self._runs
        varying = [
            name
            for name, values in self._values.items()
            if np.ptp(values.all) and (long_runs or self.is_designed(name))
        ]
        if varying:
            options = " ".join(f"--by {shlex.quote(name)}" for name in varying)
            yield ResultWarning(
                "mixed-series",
                f"Column {quoted(varying[0])} is constant within each run but differs between them "
                f"({listed(list(self._examples[varying[0]].values()), 3)}). "
                f"If it is a parameter, runs of different models were pooled: give {options} for a result each.",
            )


def surveyed_parameters(reader: Reader, threads: int) -> tuple[str, ...]:
    """The leading columns of a sweep that are set for each run by design. Only the whole file can tell."""
    run, iteration, step = (reader.header.require(name, "") for name in ("RunId", "iteration", "Step"))
    names = [iteration, step, *reader.metadata.likely_parameters]
    constants = RunConstants(names, run)
    for rows in filter(len, reader.blocks({name: reader.kind(name) for name in (run, *names)}, threads)):
        constants.see(rows)
    repeats = constants.counts(iteration)
    fewest = max(1 if repeats is None else len(repeats), 1 if constants.counts(step) is None else 2)
    return tuple(itertools.takewhile(lambda name: constants.is_designed(name, fewest), names[2:]))
