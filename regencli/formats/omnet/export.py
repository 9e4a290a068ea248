"""The CSV of `opp_scavetool export`: a row per vector, with all its times in one cell and its values in the next."""

from __future__ import annotations

import mmap
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import from_texts
from regencli.errors import InputError
from regencli.formats import reader
from regencli.formats.omnet.vectors import Records, Run, Vector, open_vectors
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import decoded
from regencli.records import frozen

#: One cell, in quotes or bare, and what ends it. The `csv` module would copy cells that hold millions of numbers.
_CELL = re.compile(rb'(?:"(?P<quoted>(?:[^"]++|"")*+)"|(?P<bare>[^,\n]*+))(?:(?P<comma>,)|\n|\Z)')
#: A cell of this many bytes is a list of numbers, so it is not searched for line ends.
_LONG_CELL_BYTES = 9999


@frozen
class _VectorRow:
    """The row of one vector in one run, with where in the file its times and its values lie."""

    vector: Vector
    line: int
    times: slice
    values: slice


def open_reader(opening: Opening) -> Reader:
    text = opening.mapped_text()
    rows = _vector_rows(text)

    def read(vector: Vector, _: Reader) -> Iterator[Records]:
        for row in rows:
            if row.vector.title == vector.title:
                yield from _records(text, row)

    return open_vectors([row.vector for row in rows], read, opening)


def _csv_rows(text: mmap.mmap) -> Iterator[tuple[int, list[slice]]]:
    """Yield each row's line number, and where in the text its cells lie."""
    offset = 0
    line = 1
    cells: list[slice] = []
    while offset < len(text) or cells:  # after a comma at the very end, there is one more empty cell
        cell = _CELL.match(text, offset)
        if cell is None:
            return
        is_quoted = cell.start("quoted") >= 0
        cells.append(slice(*cell.span("quoted" if is_quoted else "bare")))
        offset = cell.end()
        if cell["comma"] is None:
            yield line, cells
            line += 1 + sum(text[span].count(b"\n") for span in cells if span.stop - span.start < _LONG_CELL_BYTES)
            cells = []


def _vector_rows(text: mmap.mmap) -> list[_VectorRow]:
    """Return the rows of vectors, with the attributes and iteration variables that the other rows give them."""
    rows = ((line, cells) for line, cells in _csv_rows(text) if len(cells) > 1)
    _, header = next(rows)
    names = [decoded(text[cell]).strip() for cell in header]
    runs: dict[str, Run] = {}
    attributes_by_vector: dict[tuple[str, str, str], dict[str, str]] = {}
    vector_rows: list[_VectorRow] = []
    for line, cells in rows:
        if len(cells) != len(names):
            raise InputError(f"line {line}: it has {len(cells)} cells, and the header {len(names)}. Export it again.")
        spans = dict(zip(names, cells, strict=True))
        run_label, row_type, module, name, key, value = (
            decoded(text[spans.get(column, slice(0))]).replace('""', '"')
            for column in ("run", "type", "module", "name", "attrname", "attrvalue")
        )
        run = runs.setdefault(run_label, Run(len(runs) + 1))
        attributes = attributes_by_vector.setdefault((run_label, module, name), {})
        if row_type == "vector":
            vector = Vector(id=str(len(vector_rows)), module=module, name=name, run=run, attributes=attributes)
            vector_rows.append(_VectorRow(vector, line, times=spans["vectime"], values=spans["vecvalue"]))
        elif row_type == "attr":
            attributes[key] = value
        elif row_type in ("itervar", "runattr"):
            run.declare(row_type, key, value)
    return vector_rows


def _records(text: mmap.mmap, row: _VectorRow) -> Iterator[Records]:
    """Yield the records of one row, a block at a time."""
    times = _words(text, row.times)
    values = _words(text, row.values)
    if len(times) != len(values):
        raise InputError(f"line {row.line}: it has {len(times):,} times but {len(values):,} values. Export it again.")
    for start in range(0, len(times), reader.BLOCK_ROWS):
        stop = min(start + reader.BLOCK_ROWS, len(times))
        yield Records(row.vector, times[start:stop], values[start:stop], np.full(stop - start, row.line))


def _words(text: mmap.mmap, cell: slice) -> pa.Array:
    """Split a cell at its spaces."""
    words = decoded(text[cell]).strip()
    return pc.ascii_split_whitespace(from_texts([words] if words else [])).flatten()
