"""Converts arrays between Arrow and NumPy by sharing their buffers.

`Array.to_numpy`, `pyarrow.array` and `pyarrow.scalar` import pandas, which takes longer than analysing a small trace.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return one contiguous array, without a copy when there is one chunk."""
    if isinstance(array, pa.ChunkedArray):
        return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    return array


def to_numpy(array: pa.Array, dtype: Any = None) -> Array:
    """Return a read-only view of a boolean or fixed-width array. Null slots hold arbitrary values."""
    data = array.buffers()[1] or b""
    if pa.types.is_boolean(array.type):
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
        return bits[array.offset : array.offset + len(array)].view(bool)
    if dtype is None:
        dtype = _numpy_type(array.type)
    return np.frombuffer(data, dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def _numpy_type(arrow_type: pa.DataType) -> str:
    """Return the NumPy type with the same bits. Date-times and durations are taken as their integer ticks."""
    if pa.types.is_floating(arrow_type):
        return f"float{arrow_type.bit_width}"
    if pa.types.is_unsigned_integer(arrow_type):
        return f"uint{arrow_type.bit_width}"
    return f"int{arrow_type.bit_width}"


def from_numpy(values: Array) -> pa.Array:
    """Return booleans or numbers as an Arrow array without nulls."""
    data = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(data)])


def from_offsets(data: bytes | bytearray, offsets: Array) -> pa.Array:
    """Return the pieces `data[offsets[i]:offsets[i + 1]]` as a binary array."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def from_texts(texts: Sequence[str]) -> pa.Array:
    """Return the texts as an Arrow array of strings."""
    encoded = [text.encode(errors="replace") for text in texts]
    return from_offsets(b"".join(encoded), np.cumsum([0, *map(len, encoded)])).view(pa.string())


def text_bytes(texts: pa.Array) -> tuple[Array, Array]:
    """Return where each text starts and the last ends, and a view of all their bytes. This undoes `from_offsets`."""
    _, offsets_buffer, data = texts.buffers()
    offsets = np.frombuffer(offsets_buffer, np.int32, len(texts) + 1, 4 * texts.offset).astype(np.int64)
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def matches(texts: pa.Array, pattern: str) -> Array:
    """Return a boolean for each text that says whether the RE2 pattern is found in it."""
    import pyarrow.compute as pc

    return to_numpy(pc.match_substring_regex(texts, pattern))


def repeated(text: str, rows: int) -> pa.Array:
    """Return an Arrow array that holds the same text on each of its rows."""
    return from_texts([text]).take(from_numpy(np.zeros(rows, np.int32)))
