"""What the two OMNeT++ formats share: choosing a vector, and reading it over all the runs of a file.

An output vector is one time series, such as a queue's length, that one module of the model recorded.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from regencli.columns.arrow import Array
from regencli.errors import ColumnError, InputError, listed, quoted
from regencli.formats.arrays import constant_column, numbers_from_text
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.reader import SAMPLE_ROWS, FileMetadata, Kind, Opening, Reader
from regencli.formats.rows import Rows

#: The value of `--hold` that each of OMNeT++'s interpolation modes calls for. Its `sample-hold` is the default here.
_HOLD_OF_MODE = {"backward-sample-hold": "before", "linear": "linear"}
#: Where the columns stand in a `VectorReader`'s header. Those from the last position on are constant within a run.
_TIME, _VALUE, _RUN, _FIRST_CONSTANT = range(4)
#: An error lists this many vectors at most, since a large model has thousands.
_MAX_VECTORS_LISTED = 40


@dataclass
class Run:
    """One simulation run of a file, with the iteration variables that tell its settings from those of the others."""

    number: int
    variables: dict[str, str] = field(default_factory=dict)

    def declare(self, keyword: str, name: str, value: str) -> None:
        """Take the iteration variables, if any, from a declaration about this run.

        Version 3 of the format has an `itervar` for each. Version 2 lists them in one attribute, as `$a=1, $b=2`.
        """
        if keyword == "itervar":
            self.variables[name] = value.strip('"')
        elif name == "iterationvars":
            pairs = re.findall(r"\$(\w++)=((?:[^,]|,(?! ?\$))*+)", value)
            self.variables = {key: text.strip('"') for key, text in pairs} | self.variables


@dataclass
class Vector:
    """The declaration of one output vector in one run."""

    id: str
    module: str
    name: str
    run: Run
    attributes: dict[str, str] = field(default_factory=dict)
    #: In a .vec file, the fields of its records: E is the event number, T the time and V the value.
    layout: str = "TV"

    @property
    def title(self) -> str:
        """The module and the name. Unlike the id, they are the same in every run."""
        return f"{self.module} {self.name}"


class Records(NamedTuple):
    """Consecutive records of a vector: their times and values as text, and the numbers of their lines."""

    vector: Vector
    times: pa.Array
    values: pa.Array
    lines: Array


#: Yields a vector's records from all runs, and gives any warnings to the reader that it is passed.
ReadRecords = Callable[[Vector, Reader], Iterator[Records]]


def matching(vectors: Iterable[Vector], wanted: str | None) -> list[Vector]:
    """Return the vectors that `--vector` selects, one for each title.

    A number selects by id. Other text selects by the whole title or, failing that, by a part of it.
    """
    wanted = (wanted or "").strip().casefold()
    by_title: dict[str, Vector] = {}
    for vector in vectors:
        by_title.setdefault(vector.title, vector)
    if wanted.isdigit():
        return [vector for vector in by_title.values() if vector.id == wanted][:1]
    partly = [vector for vector in by_title.values() if wanted in vector.title.casefold()]
    exactly = [vector for vector in partly if wanted == vector.title.casefold()]
    return exactly or partly


def choice_error(vectors: list[Vector], wanted: str | None) -> ColumnError | InputError:
    """Return the error for a `--vector` that selects no vector or several. It lists those to choose from."""
    if not vectors:
        return InputError("this OMNeT++ file declares no vector. Turn on vector recording.", "not-a-trace")
    selected = matching(vectors, wanted)
    problem = f"{quoted(wanted)} fits {len(selected)} series" if wanted else "there are several series"
    candidates = selected or matching(vectors, None)
    choices = listed([f"{vector.id}: {vector.title}" for vector in candidates], _MAX_VECTORS_LISTED)
    advice = "Give --all, or choose one with --vector, by its id or a part of its name"
    return ColumnError(f"{problem}. {advice}: {choices}.", options=() if wanted else ("--all",))


class VectorReader(Reader):
    """Reads one vector as a table of the time, the value, the run's number and the run's iteration variables.

    The value's column is called `state`. If the vector is one of many that are read, that column has the vector's own
    name instead, and a column `vector` holds its title.
    """

    #: The readers of the other vectors that were selected.
    others: Iterable[VectorReader] = ()

    def __init__(self, vector: Vector, read: Callable[[Reader], Iterator[Records]], *, one_of_many: bool) -> None:
        value_name = "state"
        self._constant_names = list(vector.run.variables)
        if one_of_many:
            value_name = re.sub(r":vector\b.*", "", vector.name) or "state"
            self._constant_names.insert(0, "vector")
        header = Header(["time", value_name, "run", *self._constant_names])
        super().__init__(f"OMNeT++ vector {vector.id}, {vector.title}", header)
        self._vector = vector
        self._later_records = read(self)
        self._first_records = next((records for records in self._later_records if len(records.lines)), None)
        self.metadata = _metadata(vector, header.names, one_of_many=one_of_many)

    def series(self) -> Iterator[Reader]:
        """Yield the readers whose vectors have records. If none has, yield this one, which then reports no rows."""
        every_reader = itertools.chain([self], self.others)
        with_records = (reader for reader in every_reader if reader._first_records is not None)
        yield next(with_records, self)
        yield from with_records

    def kind(self, name: str) -> Kind:
        position = self.header.names.index(name)
        if position < _FIRST_CONSTANT:
            return "number"
        return kind_of([self._constant(self._vector, position)])

    def sample(self, names: list[str]) -> Rows:
        if self._first_records is None:
            return Rows.empty(names)
        vector, times, values, lines = self._first_records
        return self._rows(Records(vector, times[:SAMPLE_ROWS], values[:SAMPLE_ROWS], lines[:SAMPLE_ROWS]), names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        first = [] if self._first_records is None else [self._first_records]
        return (self._rows(records, kinds) for records in itertools.chain(first, self._later_records))

    def _constant(self, vector: Vector, position: int) -> str:
        """Return the text that the column at this position holds throughout the vector's run."""
        if position == _RUN:
            return str(vector.run.number)
        constants = {"vector": vector.title} | vector.run.variables
        return constants.get(self._constant_names[position - _FIRST_CONSTANT], "none")

    def _rows(self, records: Records, names: Iterable[str]) -> Rows:
        columns = {}
        for name in names:
            position = self.header.names.index(name)
            if position in (_TIME, _VALUE):
                texts = records.times if position == _TIME else records.values
                columns[name] = numbers_from_text(texts, name, pa.float64())
            else:
                text = self._constant(records.vector, position)
                columns[name] = constant_column(text, name, len(records.lines), self.kind(name))
        return Rows(columns, records.lines)


def _metadata(vector: Vector, names: list[str], *, one_of_many: bool) -> FileMetadata:
    """Return what a vector's attributes declare: its unit, its enumeration and how it moves between records."""
    value_name = names[_VALUE]
    mode = vector.attributes.get("interpolationmode", "")
    unit = vector.attributes.get("unit")
    enumeration = re.findall(r"(?<!\w)(\w++) *= *(-?\d{1,18})", vector.attributes.get("enum", ""))  # IDLE=0, BUSY=1
    labels = {int(number): label for label, number in enumeration}
    return FileMetadata(
        observations=mode == "none",
        title="" if mode else vector.name,
        parameters=tuple(name for name in names[_FIRST_CONSTANT:] if not re.search("(?i)seed|repetition", name)),
        not_measures=frozenset(names[_RUN:]),
        variables=(value_name,) if one_of_many else (),
        one_of_many_series=one_of_many,
        units={value_name: unit} if unit else {},
        codes={value_name: labels} if labels else {},
        defaults={"hold": _HOLD_OF_MODE[mode]} if mode in _HOLD_OF_MODE else {},
    )


def open_vectors(declared: list[Vector], read: ReadRecords, opening: Opening) -> Reader:
    """Return the reader of the first selected vector. Its `series` opens the others, each when its turn comes."""
    wanted, every_series = opening.options.vector, opening.expected.every_series
    selected = matching(declared, wanted)
    if not selected or (len(selected) > 1 and not every_series):
        raise choice_error(declared, wanted)
    readers = (VectorReader(vector, partial(read, vector), one_of_many=every_series) for vector in selected)
    first = next(readers)
    first.others = readers
    return first
