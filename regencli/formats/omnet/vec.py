"""The .vec file: declarations of runs and vectors, amid lines of records that start with their vector's id."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import Array, from_numpy, matches
from regencli.errors import InputError, quoted
from regencli.formats import reader
from regencli.formats.lines import LONG_LINE, LongLineError, split_lines, whole_lines
from regencli.formats.omnet.vectors import Piece, Run, Vector, choice_error, matching, readers
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import Stream, decoded

_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"|(\S+)')


class VecFile:
    """Yields stretches of lines that lie in one run, each with its first line's number, noting what they declare."""

    def __init__(self, stream: Stream) -> None:
        self.vectors: list[Vector] = []
        self.run, self._layouts, self._line, self._whole = Run(0), dict[tuple[int, str], str](), 1, True
        self.stretches = self._stretches(stream)

    def _stretches(self, stream: Stream) -> Iterator[tuple[pa.Array, int]]:
        try:
            for chunk in filter(None, whole_lines(stream)):
                lines, begun, self._whole = split_lines(chunk), 0, chunk.endswith((b"\n", b"\r"))
                for at in np.flatnonzero(matches(lines, r"^(?:run|vector|attr|itervar)\s")).tolist():
                    words = [
                        bare or re.sub(r"\\(.)", r"\1", text)
                        for text, bare in _WORD.findall(decoded(lines[at].as_py()))
                    ]
                    if words[0] == "run" and self.vectors:
                        yield lines[begun:at], self._line + begun
                        begun = at
                    self._declare(*[*words, "", "", "", ""][:5])
                yield lines[begun:], self._line + begun
                self._line += len(lines)
        except LongLineError:
            raise InputError(f"line {self._line}: {LONG_LINE}") from None

    def _declare(self, kind: str, first: str, second: str, third: str, layout: str) -> None:
        if kind == "run":
            self.run = Run(self.run.number + 1)
        elif kind == "vector" and first.isascii() and first.isdigit():
            self.vectors.append(Vector(first, second, third, self.run))
            self._layouts[self.run.number, first] = layout if re.fullmatch("E?TV", layout) else "TV"
        elif self.vectors and self.vectors[-1].run is self.run:
            self.vectors[-1].attributes[first] = second
        else:
            self.run.note(kind, first, second)

    def records(self, vector: Vector, lines: pa.Array, first: int, reading: Reader) -> Piece:
        numbers: Array = np.flatnonzero(matches(lines, rf"^{vector.id}\s"))
        layout = "".join(rf"[ \t]+(?P<{letter}>[!-~]+)" for letter in self._layouts[vector.run.number, vector.id])
        fields = pc.extract_regex(lines.take(from_numpy(numbers)), rf"^\d+{layout}\s*$")
        if fields.null_count:
            at = int(numbers[fields.is_null().to_pylist().index(True)])
            text = decoded(lines[at].as_py()).strip()
            if self._whole:
                raise InputError(f"line {first + at}: {quoted(text)} is not a whole record. Mend or remove it.")
            reading.warn_truncated(first + at, text)
            fields, numbers = fields[:-1], numbers[:-1]
        return vector, fields.field("T").view(pa.string()), fields.field("V").view(pa.string()), numbers + first

    def pieces(self, title: str, stretches: Iterator[tuple[pa.Array, int]], reading: Reader) -> Iterator[Piece]:
        for lines, first in stretches:
            for vector in self.vectors:
                if vector.run is self.run and vector.title == title:
                    yield self.records(vector, lines, first, reading)

    def finished(self) -> list[Vector]:
        for _ in self.stretches:
            pass
        return self.vectors


def open_reader(opening: Opening) -> Reader:
    wanted = opening.options.vector
    return _each(opening) if opening.expected.every_series else _one(VecFile(opening.stream), wanted)


def _one(file: VecFile, wanted: str | None) -> Reader:
    """A vector is declared before its first record, so nothing earlier need be kept."""

    def has_records(stretch: tuple[pa.Array, int]) -> bool:
        return bool(found := matching(file.vectors, wanted)) and bool(matches(stretch[0], rf"^{found[0].id}\s").any())

    def while_unique(stretches: Iterator[tuple[pa.Array, int]]) -> Iterator[tuple[pa.Array, int]]:
        for stretch in stretches:
            if len(matching(file.vectors, wanted)) > 1:
                raise choice_error(file.finished(), wanted)
            yield stretch

    stretches = while_unique(file.stretches)
    first = list(itertools.islice(filter(has_records, stretches), 1))
    if not (found := matching(file.vectors, wanted)):
        raise choice_error(file.vectors, wanted)
    rest = itertools.chain(first, stretches)
    return readers(found, lambda vector, reading: file.pieces(vector.title, rest, reading), each=False)


def _each(opening: Opening) -> Reader:
    """The file is gone through once for each vector."""
    text, size = opening.mapped_text(), reader.BLOCK_BYTES

    def opened() -> VecFile:
        return VecFile(text[at : at + size] for at in range(0, len(text), size))

    def pieces(vector: Vector, reading: Reader) -> Iterator[Piece]:
        return (file := opened()).pieces(vector.title, file.stretches, reading)

    if not (found := matching(vectors := opened().finished(), opening.options.vector)):
        raise choice_error(vectors, opening.options.vector)
    return readers(found, pieces, each=True)
