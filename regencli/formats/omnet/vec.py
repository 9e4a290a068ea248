"""The .vec file: declarations of runs and vectors, amid lines of records that start with their vector's id."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import Array, from_numpy, matches
from regencli.errors import InputError, quoted
from regencli.formats import reader
from regencli.formats.lines import LONG_LINE, LongLineError, split_lines, whole_lines
from regencli.formats.omnet.vectors import Records, Run, Vector, choice_error, matching, open_vectors
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import Stream, decoded

#: A word of a declaration is either in quotes, with backslash escapes, or bare.
_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"|(\S+)')
_DECLARATION = r"^(?:run|vector|attr|itervar)\s"


class Block(NamedTuple):
    """Consecutive lines of the file that belong to one run."""

    lines: pa.Array
    first_line: int


class VecFile:
    """One pass through a .vec file. As `blocks` is consumed, `vectors` and `run` follow what has been declared."""

    def __init__(self, stream: Stream) -> None:
        self.vectors: list[Vector] = []
        self.run = Run(0)
        #: The fields of a record, by run number and vector id: E is the event number, T the time and V the value.
        self._layouts: dict[tuple[int, str], str] = {}
        #: The number and text of a last line without a line end. OMNeT++ ends every line, so it is cut short.
        self._unfinished_line: tuple[int, str] | None = None
        self.blocks = self._read_blocks(stream)

    def _read_blocks(self, stream: Stream) -> Iterator[Block]:
        first_line = 1
        try:
            for chunk in filter(None, whole_lines(stream)):
                if not chunk.endswith((b"\n", b"\r")):
                    if chunk.strip():
                        self._unfinished_line = (first_line, decoded(chunk).strip())
                    return
                lines = split_lines(chunk)
                run_start = 0
                for index in np.flatnonzero(matches(lines, _DECLARATION)).tolist():
                    words = _words(decoded(lines[index].as_py()))
                    if words[0] == "run" and self.vectors:
                        yield Block(lines[run_start:index], first_line + run_start)
                        run_start = index
                    self._declare(words)
                yield Block(lines[run_start:], first_line + run_start)
                first_line += len(lines)
        except LongLineError:
            raise InputError(f"line {first_line}: {LONG_LINE}") from None

    def _declare(self, words: list[str]) -> None:
        """Take in one declaration: `run NAME`, `vector ID MODULE NAME LAYOUT`, or `attr` or `itervar NAME VALUE`."""
        keyword = words[0]
        arguments = [*words[1:], "", "", "", ""]  # what is left out counts as empty
        if keyword == "run":
            self.run = Run(self.run.number + 1)
        elif keyword == "vector" and arguments[0].isascii() and arguments[0].isdigit():
            vector_id, module, name, layout = arguments[:4]
            self.vectors.append(Vector(vector_id, module, name, self.run))
            self._layouts[self.run.number, vector_id] = "ETV" if layout == "ETV" else "TV"
        else:
            name, value = arguments[:2]
            follows_a_vector = self.vectors and self.vectors[-1].run is self.run
            if follows_a_vector:
                self.vectors[-1].attributes[name] = value
            else:
                self.run.declare(keyword, name, value)

    def records(self, title: str, blocks: Iterator[Block], reading: Reader) -> Iterator[Records]:
        """Yield the records of the vectors that have this title, run after run. Warn of a last line cut short."""
        for block in blocks:
            for vector in self.vectors:
                if vector.run is self.run and vector.title == title:
                    yield self._records_in(block, vector)
        if self._unfinished_line:
            reading.warn_truncated(*self._unfinished_line)

    def _records_in(self, block: Block, vector: Vector) -> Records:
        """Return one vector's records in a block."""
        indices: Array = np.flatnonzero(matches(block.lines, rf"^{vector.id}\s"))
        layout = self._layouts[vector.run.number, vector.id]
        pattern = "".join(rf"[ \t]+(?P<{letter}>[!-~]+)" for letter in layout)
        fields = pc.extract_regex(block.lines.take(from_numpy(indices)), rf"^\d+{pattern}\s*$")
        if fields.null_count:
            index = int(indices[fields.is_null().to_pylist().index(True)])
            line = block.first_line + index
            text = decoded(block.lines[index].as_py()).strip()
            raise InputError(f"line {line}: {quoted(text)} is not a whole record. Mend or remove it.")
        times = fields.field("T").view(pa.string())
        values = fields.field("V").view(pa.string())
        return Records(vector, times, values, indices + block.first_line)

    def all_vectors(self) -> list[Vector]:
        """Read to the end of the file, and return every vector that it declares."""
        for _ in self.blocks:
            pass
        return self.vectors


def _words(declaration: str) -> list[str]:
    """Split a declaration into words, without their quotes and escapes."""
    return [bare or re.sub(r"\\(.)", r"\1", in_quotes) for in_quotes, bare in _WORD.findall(declaration)]


def open_reader(opening: Opening) -> Reader:
    if opening.expected.every_series:
        return _open_every_vector(opening)
    return _open_one_vector(VecFile(opening.stream), opening.options.vector)


def _open_one_vector(file: VecFile, wanted: str | None) -> Reader:
    """Open one vector in a single pass. It is declared before its first record, so nothing earlier need be kept."""

    def has_records(block: Block) -> bool:
        selected = matching(file.vectors, wanted)
        return bool(selected) and bool(matches(block.lines, rf"^{selected[0].id}\s").any())

    def blocks_while_unambiguous() -> Iterator[Block]:
        """Yield the file's blocks, and raise as soon as a second vector that fits is declared."""
        for block in file.blocks:
            if len(matching(file.vectors, wanted)) > 1:
                raise choice_error(file.all_vectors(), wanted)
            yield block

    later_blocks = blocks_while_unambiguous()
    first_with_records = list(itertools.islice(filter(has_records, later_blocks), 1))
    selected = matching(file.vectors, wanted)
    if not selected:
        raise choice_error(file.vectors, wanted)

    def read(vector: Vector, reading: Reader) -> Iterator[Records]:
        return file.records(vector.title, itertools.chain(first_with_records, later_blocks), reading)

    return open_vectors(selected, read, every_series=False)


def _open_every_vector(opening: Opening) -> Reader:
    """Open all the selected vectors. The file is read once to list them, and then once for each."""
    text = opening.mapped_text()
    size = reader.BLOCK_BYTES

    def new_pass() -> VecFile:
        return VecFile(text[start : start + size] for start in range(0, len(text), size))

    def read(vector: Vector, reading: Reader) -> Iterator[Records]:
        file = new_pass()
        return file.records(vector.title, file.blocks, reading)

    vectors = new_pass().all_vectors()
    selected = matching(vectors, opening.options.vector)
    if not selected:
        raise choice_error(vectors, opening.options.vector)
    return open_vectors(selected, read, every_series=True)
