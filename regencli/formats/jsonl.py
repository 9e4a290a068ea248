"""JSON Lines: one object per row."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from regencli.columns.arrow import from_texts, matches, whole
from regencli.columns.types import Column
from regencli.errors import InputError, RowError, quoted
from regencli.formats.arrays import from_arrow
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.lines import ShortLineError, as_bytes, selected, split_lines, whole_lines
from regencli.formats.reader import SAMPLE_ROWS, Kind
from regencli.formats.streams import Stream, decoded
from regencli.formats.text import Parsed, TextReader
from regencli.results import ResultWarning

NO_TRACE = "this JSON is no trace. A trace is one object per line, an array of objects, or an object of columns."
_KEY = re.compile(rb'"((?:[^"\\]|\\.)*+)"(\s*+:)?')
_ESCAPES = re.compile(rb"(?i)\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)")


class JsonLinesReader(TextReader):
    def __init__(self, start: bytes, stream: Stream) -> None:
        lines = _without_lone_surrogates(start).splitlines(keepends=True)[:SAMPLE_ROWS]
        records = [record for record in map(record_of, lines) if record is not None]
        if not records:
            raise InputError(NO_TRACE, "not-a-trace")
        keys = list(dict.fromkeys(key for record in records for key in record))
        super().__init__("JSON Lines", Header(keys))
        self._keys = dict(zip(self.header.names, keys, strict=True))
        self._values = {name: [record.get(key) for record in records] for name, key in self._keys.items()}
        self._types: dict[str, pa.DataType] = {}
        self.first_lines, self.chunks = b"".join(lines), whole_lines(stream)
        self._seen = _keys_in(self.first_lines)

    def kind(self, name: str) -> Kind:
        return kind_of([_spelled(value) for value in self._values[name]])

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        every_line = split_lines(_without_lone_surrogates(chunk))
        wanted = ~matches(every_line, r"^\s*(?:#|//|$)")
        lines, numbers = selected(every_line, wanted), np.flatnonzero(wanted)
        self._notice_new_keys(lines, numbers, kinds)
        arrays = self._typed(lines, list(kinds)) or self._spelled_out(lines, numbers, list(kinds))
        columns: dict[str, Column] = {
            name: from_arrow(array, name, kinds[name] == "text") for name, array in zip(kinds, arrays, strict=True)
        }
        return Parsed(columns, len(every_line), numbers, len(every_line) - len(lines))

    def _notice_new_keys(self, lines: pa.Array, numbers: Any, kinds: dict[str, Kind]) -> None:
        """A new column cannot be read, and is warned of. A new part of a state would make states merge."""
        data = as_bytes(lines)
        if len(self._seen) < 50 and data.count(b'":') == sum(data.count(b'"%b":' % key) for key in self._seen):
            return
        new = _keys_in(data) - self._seen
        for key in sorted(new)[:20]:
            at = data.count(b"\n", 0, data.index(b'"%b"' % key))
            record, name = record_of(lines[at].as_py()) or {}, decoded(key)
            late = f"The key {quoted(name)} is not among those of the first {SAMPLE_ROWS} {self.unit}s"
            if any(isinstance(part := record.get(self._keys[each]), dict) and name in part for each in kinds):
                raise RowError(numbers[at], f"{late}, so the state has a new part. Write every part from the start.")
            if name in record and not self.warnings:
                advice = "so it is not read. If it matters, write it from the start, as null if need be."
                self.warnings.append(ResultWarning("missing-values", f"{late}, {advice}"))
        self._seen = self._seen | new

    def _typed(self, lines: pa.Array, names: list[str]) -> list[pa.Array] | None:
        """The columns in the sample's types, or with floats for integers; None if the chunk fits neither."""
        data = as_bytes(lines)
        for name in names:
            if name not in self._types:
                self._types[name] = _type_of(self._values[name])
        types = [self._types[name] for name in names]
        for attempt in (types, [pa.float64() if kind == pa.int64() else kind for kind in types]):
            schema = pa.schema(zip([self._keys[name] for name in names], attempt, strict=True))
            try:
                table = pyarrow.json.read_json(
                    pa.BufferReader(data),
                    pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                    pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
                )
            except pa.ArrowException:
                continue
            return [whole(column) for column in table.columns] if table.num_rows == len(lines) else None
        return None

    def _spelled_out(self, lines: pa.Array, numbers: Any, names: list[str]) -> list[pa.Array]:
        """Line by line, for a chunk that Arrow refuses: the only way to name the line, or to take mixed types."""
        records = [record_of(line) for line in lines.to_pylist()]
        if None in records:
            at = records.index(None)
            text = decoded(lines[at].as_py()).strip()
            error = ShortLineError if text.startswith("{") else RowError
            raise error(numbers[at], f"{quoted(text)} is not one JSON object. Mend or remove the line.")
        return [
            from_texts([_spelled((record or {}).get(self._keys[name]), self._types[name]) for record in records])
            for name in names
        ]


def _keys_in(text: bytes) -> set[bytes]:
    return {key for key, colon in set(_KEY.findall(text)) if colon}


def _without_lone_surrogates(text: bytes) -> bytes:
    """JSON can spell half a character, which no encoding can hold. It is kept as the text of its escape."""
    return _ESCAPES.sub(lambda found: b"\\" + found[0] if found[1] else found[0], text) if b"\\u" in text else text


def record_of(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(decoded(line))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _spelled(value: Any, kind: pa.DataType | None = None) -> str:
    """The parts of an object come in the order of `kind`'s fields, whatever their order on this line."""
    if isinstance(value, dict) and kind is not None and pa.types.is_struct(kind):
        return "(" + ", ".join(_spelled(value.get(field.name), field.type) for field in kind) + ")"
    if isinstance(value, list | dict):
        inner = kind.value_type if kind is not None and pa.types.is_list(kind) else None
        return (
            "("
            + ", ".join(_spelled(part, inner) for part in (value.values() if isinstance(value, dict) else value))
            + ")"
        )
    return "" if value is None else str(value)


def _type_of(values: list[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {list}:
        return pa.list_(_type_of([item for value in values if value for item in value]))
    if kinds == {dict}:
        keys = dict.fromkeys(key for value in values if value for key in value)
        return pa.struct({key: _type_of([value.get(key) for value in values if value]) for key in keys})
    if kinds == {bool}:
        return pa.bool_()
    return pa.int64() if kinds == {int} else pa.float64() if kinds <= {int, float} else pa.string()
