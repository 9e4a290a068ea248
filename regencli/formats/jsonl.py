"""JSON Lines: one object per row."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.json

from regencli.columns.arrow import from_texts, whole
from regencli.errors import InputError, RowError, quoted
from regencli.formats.arrays import from_arrow
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.lines import Lines, ShortLineError, as_bytes, line_text, whole_lines
from regencli.formats.reader import SAMPLE_ROWS, Kind, once_per_column
from regencli.formats.streams import Stream, decoded
from regencli.formats.text import Parsed, TextReader
from regencli.results import ResultWarning

NO_TRACE = "this JSON is not a trace. A trace is one object per line, an array of objects, or an object of columns."
#: A JSON string, and the colon after it if it is a key.
_KEY = re.compile(rb'"((?:[^"\\]|\\.)*+)"(\s*+:)?')
#: An escaped backslash, a pair of surrogates, or (in the group) a surrogate that stands alone.
_ESCAPES = re.compile(rb"(?i)\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)")
#: With fewer keys than this, counting each one is quicker than listing all the keys of a chunk.
_FEW_KEYS = 50
#: Only so many new keys of a chunk are examined, since each costs a search through it.
_MAX_NEW_KEYS = 20


class JsonLinesReader(TextReader):
    """Reads one JSON object from each line. The keys in the first lines are the columns, and fix their types."""

    def __init__(self, start: bytes, stream: Stream) -> None:
        lines = _without_lone_surrogates(start).splitlines(keepends=True)[:SAMPLE_ROWS]
        records = [record for record in map(record_of, lines) if record is not None]
        if not records:
            raise InputError(NO_TRACE, "not-a-trace")
        keys = list(dict.fromkeys(key for record in records for key in record))
        super().__init__("JSON Lines", Header(keys))
        self._keys = dict(zip(self.header.names, keys, strict=True))
        self._sample_values = {name: [record.get(key) for record in records] for name, key in self._keys.items()}
        self.first_lines = b"".join(lines)
        self.chunks = whole_lines(stream)
        self._known_keys = _keys_in(self.first_lines)

    def kind(self, name: str) -> Kind:
        return kind_of([_as_text(value) for value in self._sample_values[name]])

    @once_per_column
    def _type(self, name: str) -> pa.DataType:
        return _type_of(self._sample_values[name])

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        lines = Lines.rows_in(_without_lone_surrogates(chunk), r"^\s*(?:#|//|$)")
        self._notice_new_keys(lines, kinds)
        arrays = self._parse_with_arrow(lines, kinds) or self._parse_line_by_line(lines, kinds)
        columns = {
            name: from_arrow(array, name, kinds[name] == "text") for name, array in zip(kinds, arrays, strict=True)
        }
        return Parsed.of(lines, columns)

    def _notice_new_keys(self, lines: Lines, kinds: dict[str, Kind]) -> None:
        """Warn of a column that the first lines lack, and refuse a new part of a state, since states would merge."""
        data = as_bytes(lines.texts)
        if len(self._known_keys) < _FEW_KEYS:
            uses_of_known_keys = sum(data.count(b'"%b":' % key) for key in self._known_keys)
            if uses_of_known_keys == data.count(b'":'):
                return
        new_keys = _keys_in(data) - self._known_keys
        for key in sorted(new_keys)[:_MAX_NEW_KEYS]:
            index = data.count(b"\n", 0, data.index(b'"%b"' % key))
            record = record_of(lines.texts[index].as_py()) or {}
            name = decoded(key)
            late = f"The key {quoted(name)} is not among those of the first {SAMPLE_ROWS} {self.unit}s"
            values_in_use = [record.get(self._keys[column]) for column in kinds]
            if any(isinstance(value, dict) and name in value for value in values_in_use):
                raise RowError(
                    lines.numbers[index], f"{late}, so the state has a new part. Write every part from the start."
                )
            if name in record and not self.warnings:
                advice = "so it is not read. If it matters, write it from the start, as null if need be."
                self.warnings.append(ResultWarning("missing-values", f"{late}, {advice}"))
        self._known_keys = self._known_keys | new_keys

    def _parse_with_arrow(self, lines: Lines, names: Collection[str]) -> list[pa.Array] | None:
        """Return the columns in the sample's types, or with floats for integers, or None if neither fits the lines."""
        data = as_bytes(lines.texts)
        types = [self._type(name) for name in names]
        with_floats = [pa.float64() if kind == pa.int64() else kind for kind in types]
        for attempt in (types, with_floats):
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

    def _parse_line_by_line(self, lines: Lines, names: Collection[str]) -> list[pa.Array]:
        """Return the columns as text, for lines that Arrow refuses. This takes mixed types, and names a bad line."""
        records = [record_of(line) for line in lines.texts.to_pylist()]
        if None in records:
            index = records.index(None)
            error = ShortLineError if line_text(lines.texts, index).startswith("{") else RowError
            raise lines.fault(index, "is not one JSON object. Mend or remove the line.", error)
        return [
            from_texts([_as_text((record or {}).get(self._keys[name]), kind) for record in records])
            for name, kind in zip(names, map(self._type, names), strict=True)
        ]


def _keys_in(text: bytes) -> set[bytes]:
    """Return the keys of all objects in the text, at any depth."""
    return {key for key, colon in set(_KEY.findall(text)) if colon}


def _without_lone_surrogates(text: bytes) -> bytes:
    """Keep the escape of half a character as plain text. JSON can spell one, but no encoding can hold it."""
    if b"\\u" not in text:
        return text
    return _ESCAPES.sub(lambda escape: b"\\" + escape[0] if escape[1] else escape[0], text)


def record_of(line: bytes) -> dict[str, Any] | None:
    """Return the JSON object on a line, or None if the line holds anything else."""
    try:
        record = json.loads(decoded(line))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _as_text(value: Any, kind: pa.DataType | None = None) -> str:
    """Write a JSON value as a state. An object's parts come in the order of `kind`'s fields, on every line."""
    if isinstance(value, dict) and kind is not None and pa.types.is_struct(kind):
        return "(" + ", ".join(_as_text(value.get(field.name), field.type) for field in kind) + ")"
    if isinstance(value, list | dict):
        item_type = kind.value_type if kind is not None and pa.types.is_list(kind) else None
        items = value.values() if isinstance(value, dict) else value
        return "(" + ", ".join(_as_text(item, item_type) for item in items) + ")"
    return "" if value is None else str(value)


def _type_of(values: list[Any]) -> pa.DataType:
    """Return the Arrow type that holds all these JSON values. Values of mixed types are taken as text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {list}:
        return pa.list_(_type_of([item for value in values if value for item in value]))
    if kinds == {dict}:
        keys = dict.fromkeys(key for value in values if value for key in value)
        return pa.struct({key: _type_of([value.get(key) for value in values if value]) for key in keys})
    if kinds == {bool}:
        return pa.bool_()
    if kinds == {int}:
        return pa.int64()
    return pa.float64() if kinds <= {int, float} else pa.string()
