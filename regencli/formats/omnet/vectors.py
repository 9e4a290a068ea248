"""What a vector says of itself, and the reader of one vector over all the runs of a file."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array
from regencli.errors import ColumnError, InputError, listed, quoted
from regencli.formats.arrays import constant_column, from_spelled
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.reader import SAMPLE_ROWS, FileMetadata, Kind, Reader
from regencli.formats.rows import Rows

_HOLDS = {"backward-sample-hold": "before", "linear": "linear"}


@dataclass
class Run:
    number: int
    #: Its iteration variables.
    variables: dict[str, str] = field(default_factory=dict)

    def note(self, kind: str, name: str, value: str) -> None:
        """Files of version 2 list the variables only in one attribute."""
        if kind == "itervar":
            self.variables[name] = value.strip('"')
        elif name == "iterationvars":
            pairs = re.findall(r"\$(\w++)=((?:[^,]|,(?! ?\$))*+)", value)
            self.variables = {key: text.strip('"') for key, text in pairs} | self.variables


@dataclass
class Vector:
    id: str
    module: str
    name: str
    run: Run
    attributes: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.module} {self.name}"


#: Some records of a vector: their times and values as text, and their lines.
Piece: TypeAlias = tuple[Vector, pa.Array, pa.Array, Array]


def matching(vectors: Iterable[Vector], wanted: str | None) -> list[Vector]:
    """The first vector of each title that fits: by its id, by all of its name, or by a part."""
    wanted, firsts = (wanted or "").strip().casefold(), dict[str, Vector]()
    for vector in vectors:
        firsts.setdefault(vector.title, vector)
    if wanted.isdigit():
        return [vector for vector in firsts.values() if vector.id == wanted][:1]
    found = [vector for vector in firsts.values() if wanted in vector.title.casefold()]
    return [vector for vector in found if wanted == vector.title.casefold()] or found


def choice_error(vectors: list[Vector], wanted: str | None) -> ColumnError | InputError:
    if not vectors:
        return InputError("this OMNeT++ file declares no vector. Turn on vector recording.", "not-a-trace")
    found = matching(vectors, wanted)
    problem = f"{quoted(wanted)} fits {len(found)} series" if wanted else "there are several series"
    options = listed([f"{vector.id}: {vector.title}" for vector in found or matching(vectors, None)], 40)
    advice = "Give --all, or choose one with --vector, by its id or a part of its name"
    return ColumnError(f"{problem}. {advice}: {options}.")


class VectorReader(Reader):
    """The value is the column `state`; but where each vector is read, it has the vector's own name."""

    others: Iterable[VectorReader] = ()

    def __init__(self, vector: Vector, pieces: Callable[[Reader], Iterator[Piece]], *, one_of_many: bool) -> None:
        value = (re.sub(r":vector\b.*", "", vector.name) or "state") if one_of_many else "state"
        self._constants = ["vector"] * one_of_many + list(vector.run.variables)
        super().__init__(
            f"OMNeT++ vector {vector.id}, {vector.title}", Header(["time", value, "run", *self._constants])
        )
        self._vector, self._pieces, value = vector, pieces(self), self.header.names[1]
        self._first = list(itertools.islice((piece for piece in self._pieces if len(piece[3])), 1))
        mode, codes = vector.attributes.get("interpolationmode", ""), vector.attributes.get("enum", "")
        labels = {int(number): label for label, number in re.findall(r"(?<!\w)(\w++) *= *(-?\d{1,18})", codes)}
        self.metadata = FileMetadata(
            observations=mode == "none",
            parameters=tuple(name for name in self.header.names[3:] if not re.search("(?i)seed|repetition", name)),
            not_measures=frozenset(self.header.names[2:]),
            variables=(value,) * one_of_many,
            units={value: unit} if (unit := vector.attributes.get("unit")) else {},
            codes={value: labels} if labels else {},
            defaults={"hold": _HOLDS[mode]} if mode in _HOLDS else {},
        )

    def series(self) -> Iterator[Reader]:
        found = (each for each in itertools.chain([self], self.others) if each._first)
        yield next(found, self)
        yield from found

    def kind(self, name: str) -> Kind:
        at = self.header.names.index(name)
        return "number" if at < 3 else kind_of([self._constant(self._vector, at)])

    def _constant(self, vector: Vector, at: int) -> str:
        return ({"vector": vector.title} | vector.run.variables).get(self._constants[at - 3], "none")

    def _rows(self, piece: Piece, names: Iterable[str]) -> Rows:
        vector, times, values, lines = piece
        columns = {}
        for name in names:
            at = self.header.names.index(name)
            if at < 2:
                columns[name] = from_spelled((times, values)[at], name, pa.float64())
            else:
                text = self._constant(vector, at) if at > 2 else str(vector.run.number)
                columns[name] = constant_column(text, name, len(lines), self.kind(name))
        return Rows(columns, lines)

    def sample(self, names: list[str]) -> Rows:
        if not self._first:
            return Rows({name: np.zeros(0) for name in names}, np.zeros(0, int))
        vector, *parts = self._first[0]
        return self._rows((vector, *(part[:SAMPLE_ROWS] for part in parts)), names)  # type: ignore[arg-type]

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        return (self._rows(piece, kinds) for piece in itertools.chain(self._first, self._pieces))


def readers(vectors: list[Vector], pieces: Callable[[Vector, Reader], Iterator[Piece]], *, each: bool) -> Reader:
    found = (VectorReader(vector, partial(pieces, vector), one_of_many=each) for vector in vectors)
    first = next(found)
    first.others = found
    return first
