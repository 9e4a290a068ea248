"""The .vec file: declarations of runs and vectors, amid lines of records that start with their vector's id."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import Array, from_numpy, matches, to_numpy
from regencli.errors import InputError, quoted
from regencli.formats.lines import LONG_LINE, LongLineError, line_text, split_lines, whole_lines
from regencli.formats.omnet.vectors import ReadRecords, Records, Run, Vector, choice_error, matching, open_vectors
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
                    words = _words(line_text(lines, index))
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
            self.vectors.append(Vector(vector_id, module, name, self.run, layout="ETV" if layout == "ETV" else "TV"))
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
                    indices = np.flatnonzero(matches(block.lines, rf"^{vector.id}\s"))
                    yield _parsed(vector, block.lines.take(from_numpy(indices)), indices + block.first_line)
        self.warn_if_cut_short(reading)

    def warn_if_cut_short(self, reading: Reader) -> None:
        if self._unfinished_line:
            reading.warn_truncated(*self._unfinished_line)

    def all_vectors(self) -> list[Vector]:
        """Read to the end of the file, and return every vector that it declares."""
        for _ in self.blocks:
            pass
        return self.vectors


def _parsed(vector: Vector, lines: pa.Array, line_numbers: Array) -> Records:
    """Return the records on these lines, which all belong to this vector."""
    pattern = "".join(rf"[ \t]+(?P<{letter}>[!-~]+)" for letter in vector.layout)
    fields = pc.extract_regex(lines, rf"^\d+{pattern}\s*$")
    if fields.null_count:
        index = fields.is_null().to_pylist().index(True)
        text = quoted(line_text(lines, index))
        raise InputError(f"line {line_numbers[index]}: {text} is not a whole record. Mend or remove it.")
    times = fields.field("T").view(pa.string())
    values = fields.field("V").view(pa.string())
    return Records(vector, times, values, line_numbers)


def _words(declaration: str) -> list[str]:
    """Split a declaration into words, without their quotes and escapes."""
    return [bare or re.sub(r"\\(.)", r"\1", in_quotes) for in_quotes, bare in _WORD.findall(declaration)]


def open_reader(opening: Opening) -> Reader:
    file = VecFile(opening.stream)
    wanted = opening.options.vector
    read = _shelved(file, wanted, opening.resources) if opening.expected.every_series else _streamed(file, wanted)
    return open_vectors(file.vectors, read, opening)


def _streamed(file: VecFile, wanted: str | None) -> ReadRecords:
    """Read one vector in a single pass. It is declared before its first record, so nothing earlier need be kept."""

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

    def read(vector: Vector, reading: Reader) -> Iterator[Records]:
        return file.records(vector.title, itertools.chain(first_with_records, later_blocks), reading)

    return read


def _shelved(file: VecFile, wanted: str | None, resources: ExitStack) -> ReadRecords:
    """Read all the selected vectors. One pass sorts their lines into a temporary file, from which each is read."""
    from regencli.formats.shelf import Shelf

    shelf = resources.enter_context(closing(Shelf()))
    #: For each title, the declaration that goes with each of its batches on the shelf.
    declarations: dict[str, list[Vector]] = {}
    for block in file.blocks:
        # A later declaration may narrow the selection, but never adds a vector that was passed over.
        titles = {vector.title for vector in matching(file.vectors, wanted)}
        indices_by_id = _indices_by_id(block.lines)
        for vector in file.vectors:
            if vector.run is file.run and vector.id in indices_by_id and vector.title in titles:
                indices = indices_by_id[vector.id]
                columns = [block.lines.take(from_numpy(indices)), from_numpy(indices + block.first_line)]
                shelf.put(vector.title, pa.RecordBatch.from_arrays(columns, ["text", "number"]))
                declarations.setdefault(vector.title, []).append(vector)

    def read(vector: Vector, reading: Reader) -> Iterator[Records]:
        for declared, batch in zip(declarations.get(vector.title, []), shelf.batches(vector.title), strict=True):
            yield _parsed(declared, batch["text"], to_numpy(batch["number"]))
        file.warn_if_cut_short(reading)

    return read


def _indices_by_id(lines: pa.Array) -> dict[str, Array]:
    """Return, for each vector id that starts some of these lines, the indices of those lines."""
    found = pc.extract_regex(lines, r"^(?P<id>\d+)\s")
    records = np.flatnonzero(to_numpy(found.is_valid()))
    ids = found.field("id").take(from_numpy(records)).dictionary_encode()
    codes = to_numpy(ids.indices)
    in_order_of_id = records[np.argsort(codes, kind="stable")]
    groups = np.split(in_order_of_id, np.cumsum(np.bincount(codes)))  # the last is empty
    return dict(zip(map(decoded, ids.dictionary.to_pylist()), groups, strict=False))
