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
from regencli.formats.omnet.vectors import Piece, Run, Vector, choice_error, matching, readers
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import decoded

_CELL = re.compile(rb'(?:"((?:[^"]++|"")*+)"|([^,\n]*+))(?:(,)|\n|\Z)')


def _rows(text: mmap.mmap) -> Iterator[tuple[int, list[slice]]]:
    """Each row's line, and where its cells lie. They may be too long to copy."""
    at, line, cells = 0, 1, list[slice]()
    while at < len(text) + bool(cells) and (cell := _CELL.match(text, at)):
        cells.append(slice(*cell.span(2 if cell.start(1) < 0 else 1)))
        at = cell.end()
        if cell.start(3) < 0:
            yield line, cells
            line, cells = line + 1 + sum(text[own].count(b"\n") for own in cells if own.stop - own.start < 9999), []


def open_reader(opening: Opening) -> Reader:
    text, runs = opening.mapped_text(), dict[str, Run]()
    rows = (row for row in _rows(text) if len(row[1]) > 1)
    names = [decoded(text[cell]).strip() for cell in next(rows)[1]]
    vectors: list[tuple[Vector, int, slice, slice]] = []
    attributes: dict[tuple[str, ...], dict[str, str]] = {}
    for line, cells in rows:
        if len(cells) != len(names):
            raise InputError(f"line {line}: it has {len(cells)} cells, and the header {len(names)}. Export it again.")
        places = dict(zip(names, cells, strict=True))
        label, kind, module, name, key, value = (
            decoded(text[places.get(column, slice(0))]).replace('""', '"')
            for column in ("run", "type", "module", "name", "attrname", "attrvalue")
        )
        run, own = runs.setdefault(label, Run(len(runs) + 1)), attributes.setdefault((label, module, name), {})
        if kind == "vector":
            vectors.append(
                (Vector(str(len(vectors)), module, name, run, own), line, places["vectime"], places["vecvalue"])
            )
        elif kind == "attr":
            own[key] = value
        elif kind in ("itervar", "runattr"):
            run.note(kind, key, value)

    def pieces(wanted: Vector, _: Reader) -> Iterator[Piece]:
        for vector, line, *cells in (each for each in vectors if each[0].title == wanted.title):
            times, values = (_words(text, cell) for cell in cells)
            if len(times) != len(values):
                raise InputError(
                    f"line {line}: it has {len(times):,} times but {len(values):,} values. Export it again."
                )
            for at in range(0, len(times), size := reader.BLOCK_ROWS):
                yield vector, (part := times[at : at + size]), values[at : at + size], np.full(len(part), line)

    declared, each = [each[0] for each in vectors], opening.expected.every_series
    if not (found := matching(declared, opening.options.vector)) or (len(found) > 1 and not each):
        raise choice_error(declared, opening.options.vector)
    return readers(found, pieces, each=each)


def _words(text: mmap.mmap, cell: slice) -> pa.Array:
    words = decoded(text[cell]).strip()
    return pc.ascii_split_whitespace(from_texts([words] if words else [])).flatten()
