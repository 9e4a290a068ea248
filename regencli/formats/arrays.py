"""Converts Arrow arrays of any type into regencli's columns, which hold numbers, date-times or labels."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, from_texts, to_numpy
from regencli.columns.per_run import edges_of
from regencli.columns.types import Column, Labels, Levels
from regencli.columns.values import parse_value
from regencli.errors import InputError, quoted
from regencli.formats.reader import Kind


def from_arrow(array: pa.Array, name: str, as_labels: bool = False) -> Column:
    """Return numbers and date-times as a NumPy array, and everything else, lists too, as labels that spell it."""
    array = _plain(array)
    kind = array.type
    if pa.types.is_dictionary(kind):
        levels = array.dictionary
        if pa.types.is_string_view(levels.type) or pa.types.is_large_string(levels.type):  # as Polars writes them
            levels = levels.cast(pa.string())
        if array.null_count or levels.null_count or not pa.types.is_string(levels.type):
            return from_arrow(levels.take(array.indices), name, as_labels)
        return Labels(to_numpy(array.indices).astype(np.int32), Levels(levels), name)
    if pa.types.is_date(kind):
        return from_arrow(array.cast(pa.timestamp("ms")), name, as_labels)
    numbers = None if as_labels else _numbers(array)
    if numbers is not None:
        return numbers
    encoded = _as_text(array).dictionary_encode()
    return Labels(to_numpy(encoded.indices), Levels(encoded.dictionary), name)


def numbers_from_text(texts: pa.Array, name: str, *types: pa.DataType) -> Column:
    """Read texts as the first of `types` that fits them all, by default integers and then floats.

    If none fits they become labels, so that validation can point at the cell that is not a number.
    """
    for kind in types or (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            return from_arrow(texts.cast(kind), name)
    return from_arrow(texts.view(pa.binary()), name)


def constant_column(text: str, name: str, rows: int, kind: Kind) -> Column:
    """Return a column that holds the same value on each of its rows."""
    value = parse_value(text) if kind == "number" else text
    if isinstance(value, int | float):
        return np.full(rows, value)
    return Labels.constant(text, rows, name)


def _numbers(array: pa.Array) -> Column | None:
    """Return numbers or date-times with NaN or NaT for nulls. Other types, and integers with nulls, give None."""
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = to_numpy(array).astype(np.int64, copy=False)
        numpy_type = "datetime64" if pa.types.is_timestamp(kind) else "timedelta64"
        values = ticks.view(f"{numpy_type}[{kind.unit}]")
        blank = "NaT"
    elif pa.types.is_floating(kind):
        values = to_numpy(array).astype(float, copy=False)
        blank = "nan"
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        if array.null_count:
            return None
        values = to_numpy(array)
        fits_int64 = kind != pa.uint64() or not len(values) or values.max() < 2**63
        return values.astype(np.int64 if fits_int64 else float, copy=False)
    else:
        return None
    if array.null_count:
        return np.where(to_numpy(array.is_null()), np.array(blank, values.dtype), values)
    return values


def _plain(array: pa.Array) -> pa.Array:
    """Undo run-end encoding and unwrap an extension type, so that the array holds its values directly."""
    if pa.types.is_run_end_encoded(array.type):
        rows = from_numpy(np.searchsorted(to_numpy(array.run_ends), np.arange(len(array)) + array.offset, "right"))
        values = array.values
        if pa.types.is_string_view(values.type):  # Arrow cannot take rows from this type
            values = values.cast(pa.string())
        return _plain(values).take(rows)
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def entries_of(array: pa.Array) -> tuple[Array, pa.Array]:
    """Return the length of each row of an array of lists or maps, and the items of all rows in one array."""
    import pyarrow.compute as pc

    if pa.types.is_map(array.type):
        array = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
    return to_numpy(pc.list_value_length(array).fill_null(0)).astype(np.int64), array.flatten()


def maps_as_structs(maps: pa.Array, keys: pa.Array, name: str) -> pa.Array:
    """Turn maps into structs with one part for each of `keys`. A key that a map of numbers lacks counts as 0."""
    import pyarrow.compute as pc

    _, entries = entries_of(maps)
    keys_used = entries.field(0)
    new_keys = keys_used.filter(pc.invert(pc.is_in(keys_used, keys)))
    if len(new_keys):
        new_key = quoted(new_keys[0].as_py())
        raise InputError(f"column {quoted(name)} gains the key {new_key}. Write every key from the start.")
    if not len(keys):
        return maps
    parts = []
    for key in keys:
        part = pc.map_lookup(maps, key, "last")
        is_numeric = pa.types.is_primitive(part.type) and part.type != pa.bool_()
        parts.append(part.fill_null(0) if is_numeric else part)
    return pa.StructArray.from_arrays(parts, list(map(str, range(len(parts)))), mask=maps.is_null())


def _as_text(array: pa.Array) -> pa.Array:
    """Write each row as text. Lists, structs and maps become tuples such as `(1, 2)`, and nulls become empty."""
    import pyarrow.compute as pc

    opening, comma, closing, nothing = from_texts(["(", ", ", ")", ""])
    array = _plain(array)
    if pa.types.is_dictionary(array.type):
        return _as_text(array.dictionary_decode())
    if pa.types.is_struct(array.type):
        inner = pc.binary_join_element_wise(*(_as_text(part) for part in array.flatten()), comma)
    elif pa.types.is_nested(array.type):
        sizes, items = entries_of(array)
        if pa.types.is_map(array.type):
            rows = from_numpy(np.repeat(np.arange(len(sizes)), sizes))
            entries = pa.table({"row": rows, "key": _plain(items.field(0))})
            by_row_and_key = pc.sort_indices(entries, [("row", "ascending"), ("key", "ascending")])
            items = items.field(1).take(by_row_and_key)
        offsets = from_numpy(edges_of(sizes).astype(np.int32))
        inner = pc.binary_join(pa.ListArray.from_arrays(offsets, _as_text(items)), comma)
    else:
        try:
            return pc.coalesce(array.cast(pa.string()), nothing)
        except pa.ArrowException:
            return from_texts([repr(value) for value in array.to_pylist()])
    return pc.if_else(array.is_null(), nothing, pc.binary_join_element_wise(opening, inner, closing, nothing))
