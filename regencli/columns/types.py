"""The three kinds of column: NumPy arrays (numbers, date-times), `Labels` (text) and `Vector` (several columns)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_texts, matches, text_bytes, to_numpy
from regencli.columns.numbers import BOOLEAN, read_numbers
from regencli.columns.per_run import edges_of, places_within
from regencli.columns.values import (
    BIG_INTEGER_SALT,
    EXACT_INTEGERS,
    LABEL_SALT,
    NUMBER,
    Value,
    byte_hash,
    combine,
    format_value,
    identity_of,
    mix,
    parse_value,
)
from regencli.errors import RowError, quoted

#: Up to this many distinct labels, parsing each in Python (with a cache) beats Arrow's kernels and their import.
FEW_LEVELS = 2048
_PLAIN_LABEL = r"^[A-Za-z_]([-\w.:/= ]*\w)?$"  # text that `parse_value` leaves as it is
#: This label equals NaN, so that a filter can ask for missing numbers.
MISSING = "NA"
#: Fewer texts than this are copied one by one, which saves importing Arrow's kernels.
_FEW_TEXTS_TO_COPY = 16


@dataclass(frozen=True, eq=False)
class Levels:
    """The distinct texts of a `Labels` column, which are its levels. What is computed from them is cached here."""

    texts: pa.Array
    decimal: str = "."

    @cached_property
    def values(self) -> list[Value]:
        """Each level as the number, tuple or label that it spells."""
        return [parse_value(text) for text in self.texts.to_pylist()]

    @cached_property
    def numbers(self) -> tuple[Array, Array]:
        """Each level as a number, and whether it is one."""
        return read_numbers(self.texts, self.decimal)

    @cached_property
    def matrix(self) -> Array | None:
        """The levels as a (levels, components) array if they are many numeric tuples of one length, or else None."""
        if len(self.texts) <= FEW_LEVELS:
            return None
        import pyarrow.compute as pc

        if not matches(self.texts, rf"^ *[(\[]{NUMBER}(, *{NUMBER})+[)\]] *$").all():
            return None
        parts = pc.split_pattern(pc.replace_substring(pc.ascii_trim(self.texts, "()[] "), " ", ""), ",")
        lengths = np.diff(to_numpy(parts.offsets))
        if lengths.min() != lengths.max():
            return None
        flat = to_numpy(parts.flatten().cast(pa.float64()))
        return flat.reshape(len(self.texts), -1) if np.abs(flat).max() < EXACT_INTEGERS else None

    @cached_property
    def spellings(self) -> Array:
        """A hash of each text, without its spaces."""
        offsets, data = text_bytes(self.texts)
        is_kept = data != ord(" ")
        return mix(_hash_sums(edges_of(is_kept)[offsets], data[is_kept]))

    @cached_property
    def identities(self) -> Array:
        """The identity of each level's value, as `identity_of` gives it. Many levels are hashed as arrays."""
        if self.matrix is not None:
            return combine([identities(part) for part in self.matrix.T])
        if len(self.texts) <= FEW_LEVELS:
            return np.array([identity_of(value) for value in self.values], np.uint64)
        plain = matches(self.texts, _PLAIN_LABEL) & ~matches(self.texts, f"^{BOOLEAN}$")
        other_texts = self.texts.filter(from_numpy(~plain)).to_pylist()
        level_identities = np.empty(len(plain), np.uint64)
        plain_sums = _hash_sums(*text_bytes(self.texts.filter(from_numpy(plain))))
        level_identities[plain] = mix(plain_sums + np.uint64(LABEL_SALT))
        level_identities[~plain] = [identity_of(parse_value(text)) for text in other_texts]
        return level_identities


def _hash_sums(offsets: Array, data: Array) -> Array:
    """Return for each text the sum of its bytes' hashes. Text i is `data[offsets[i]:offsets[i + 1]]`."""
    hashes = byte_hash(places_within(np.diff(offsets)).view(np.uint64), data)
    running_totals = np.append(np.uint64(0), np.cumsum(hashes))
    return np.diff(running_totals[offsets])


@dataclass(frozen=True, eq=False)
class Labels:
    """A text column: each row's index into its distinct texts. Some levels may be used by no row."""

    codes: Array
    levels: Levels
    name: str | None = None

    @staticmethod
    def constant(text: str, rows: int = 1, name: str | None = None) -> Labels:
        """Return a column that holds the same text on each of its rows."""
        return Labels(np.zeros(rows, np.int32), Levels(from_texts([text])), name)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Array) -> Labels:
        return Labels(self.codes[rows], self.levels, self.name)

    def text(self, row: int) -> str:
        return self.levels.texts[int(self.codes[row])].as_py()

    def require(self, level_is_fine: Array, problem: str) -> None:
        """Raise for the first row whose level is not fine. `problem` follows the text found."""
        if level_is_fine.all():
            return
        row_is_fine = level_is_fine[self.codes]
        if not row_is_fine.all():
            row = int(row_is_fine.argmin())
            raise RowError(row, f"{quoted(self.text(row))} {problem}", self.name)

    def mapped(self, function: Callable[[Value], Value], problem: str) -> Column:
        """Apply `function` once per level. It raises `TypeError` or `LookupError` for a value that does not fit."""
        results: list[Value] = []
        fine = np.ones(len(self.levels.texts), bool)
        for level, value in enumerate(self.levels.values):
            try:
                results.append(function(value))
            except (TypeError, LookupError):
                results.append(0)
                fine[level] = False
        self.require(fine, problem)
        if all(isinstance(result, int | float) for result in results):
            return np.array(results, float)[self.codes]
        return Labels(self.codes, Levels(from_texts([format_value(result) for result in results])), self.name)


@dataclass(frozen=True, eq=False)
class Vector:
    """Several columns that together are one state."""

    parts: tuple[Column, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, rows: slice | Array) -> Vector:
        return Vector(tuple(part[rows] for part in self.parts))


Column: TypeAlias = Array | Labels | Vector


def as_numbers(column: Column) -> Array:
    """Return the column as float64. Date-times count in seconds."""
    if isinstance(column, Labels):
        values, fine = column.levels.numbers
        column.require(fine, "is not a number. Compare labels (state == 'busy') or pick a component (state[0]).")
        return values.astype(float)[column.codes]
    if isinstance(column, Vector):
        raise TypeError("a vector is not a number: pick a component (state[0]) or add them up (sum(state))")
    if column.dtype.kind in "mM":
        return column.view(np.int64) / ticks_per_second(column)
    return column.astype(float, copy=False)


def ticks_per_second(column: Array) -> int:
    """Return the resolution of a date-time or duration column."""
    return {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(column.dtype)[0]]


def identities(column: Column) -> Array:
    """Return `identity_of` each row's value, as uint64. Rows in the same state have the same identity."""
    if isinstance(column, Labels):
        return column.levels.identities[column.codes]
    if isinstance(column, Vector):
        return combine([identities(part) for part in column.parts])
    exact = column.view(np.int64) if column.dtype.kind in "mM" else column
    floats = exact + 0.0  # which also turns -0.0 into 0.0
    bits = floats.view(np.uint64)
    if len(floats) and max(floats.max(), -floats.min()) >= EXACT_INTEGERS:
        # Integers that a float would merge with their neighbours keep their own bits.
        big = ((exact > EXACT_INTEGERS) | (exact < -EXACT_INTEGERS)) & (np.abs(floats) <= 2.0**63)
        if exact.dtype.kind == "f":
            big &= floats < 2.0**63  # This float itself is one more than the largest integer.
        bits[big] = exact[big].astype(np.int64).view(np.uint64) ^ np.uint64(BIG_INTEGER_SALT)
    return bits


def is_vector(column: Column) -> bool:
    """Whether each row holds several values, as a state such as (3, 0) does."""
    if isinstance(column, Labels):
        return len(column) > 0 and isinstance(value_at(column, 0), tuple)
    return isinstance(column, Vector)


def label_identities(column: Column) -> Array:
    """Return identities for a column that names runs, groups or entities. Spelling counts, so 1.1 is not 1.10."""
    return column.levels.spellings[column.codes] if isinstance(column, Labels) else identities(column)


def is_among(keys: Array, wanted: Array) -> Array:
    """Return for each identity or key whether it is one of those wanted. Use this for them, and not `np.isin`.

    Left to choose, `np.isin` may build a lookup table, which in NumPy 2.0.0 overflows on integers of 2⁶³ or more.
    """
    return np.isin(keys, wanted, kind="sort")


def equals(column: Column, value: Value) -> Array:
    """Return a boolean for each row that says whether it holds `value`."""
    if isinstance(column, Labels):
        return (column.levels.identities == np.uint64(identity_of(value)))[column.codes]
    if isinstance(column, np.ndarray) and column.dtype.kind in "bif" and isinstance(value, int | float):
        return column == value
    if isinstance(column, np.ndarray) and column.dtype.kind == "f" and value == MISSING:
        return np.isnan(column)
    return identities(column) == np.uint64(identity_of(value))


def value_at(column: Column, row: int) -> Value:
    """Return one row's state as a Python value. A date-time comes as text."""
    if isinstance(column, Labels):
        return parse_value(column.text(row))
    if isinstance(column, Vector):
        return tuple(value_at(part, row) for part in column.parts)
    return str(column[row]) if column.dtype.kind in "mM" else column[row].item()


def compacted(column: Column) -> Column:
    """Return a copy that keeps neither its parent array nor unused levels alive."""
    if isinstance(column, Labels):
        used, codes = np.unique(column.codes, return_inverse=True)
        texts = column.levels.texts
        if len(used) < _FEW_TEXTS_TO_COPY:
            kept = from_texts([texts[level].as_py() for level in used.tolist()])
        else:
            kept = texts.take(from_numpy(used))
        return Labels(codes.astype(np.int32), Levels(kept, column.levels.decimal), column.name)
    if isinstance(column, Vector):
        return Vector(tuple(map(compacted, column.parts)))
    return column.copy()


def concatenate(columns: Sequence[Column]) -> Column:
    """Join pieces of one column as it was read: all arrays, or all labels."""
    labels = [column for column in columns if isinstance(column, Labels)]
    if not labels:
        return np.concatenate([column for column in columns if isinstance(column, np.ndarray)])
    assert len(labels) == len(columns), "a column has one kind in every block"
    texts_of = {piece.levels: piece.levels.texts for piece in labels}  # pieces that share levels add them only once
    offsets = dict(zip(texts_of, accumulate(map(len, texts_of.values()), initial=0), strict=False))
    codes = np.concatenate([piece.codes + offsets[piece.levels] for piece in labels])
    texts = pa.concat_arrays(texts_of.values())
    return Labels(codes, Levels(texts, labels[0].levels.decimal), labels[0].name)
