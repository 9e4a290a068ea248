"""Arrow arrays of any type as columns."""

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
    """Numbers and date-times as an array, unless there are nulls; all else, lists too, as the text that spells it."""
    kind = (array := _plain(array)).type
    if pa.types.is_dictionary(kind):
        levels = array.dictionary
        if pa.types.is_string_view(levels.type) or pa.types.is_large_string(levels.type):  # as Polars writes them
            levels = levels.cast(pa.string())
        if array.null_count or levels.null_count or not pa.types.is_string(levels.type):
            return from_arrow(levels.take(array.indices), name, as_labels)
        return Labels(to_numpy(array.indices).astype(np.int32), Levels(levels), name)
    if pa.types.is_date(kind):
        return from_arrow(array.cast(pa.timestamp("ms")), name, as_labels)
    if not as_labels and (numbers := _numbers(array)) is not None:
        return numbers
    encoded = _as_text(array).dictionary_encode()
    return Labels(to_numpy(encoded.indices), Levels(encoded.dictionary), name)


def from_spelled(texts: pa.Array, name: str, *types: pa.DataType) -> Column:
    """Numbers if all the texts are; else labels, for the validator to point at."""
    for kind in types or (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            return from_arrow(texts.cast(kind), name)
    return from_arrow(texts.view(pa.binary()), name)


def constant_column(text: str, name: str, rows: int, kind: Kind) -> Column:
    if kind == "number" and isinstance(value := parse_value(text), int | float):
        return np.full(rows, value)
    return Labels(np.zeros(rows, np.int32), Levels(from_texts([text])), name)


def _numbers(array: pa.Array) -> Column | None:
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = to_numpy(array).astype(np.int64, copy=False)
        values, blank = ticks.view(f"{'M' if pa.types.is_timestamp(kind) else 'm'}8[{kind.unit}]"), "NaT"
    elif pa.types.is_floating(kind):
        values, blank = to_numpy(array).astype(float, copy=False), "nan"
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        values = to_numpy(array)
        fits = kind != pa.uint64() or not len(values) or values.max() < 2**63
        return None if array.null_count else values.astype(np.int64 if fits else float, copy=False)
    else:
        return None
    return np.where(to_numpy(array.is_null()), np.array(blank, values.dtype), values) if array.null_count else values


def _plain(array: pa.Array) -> pa.Array:
    if pa.types.is_run_end_encoded(array.type):
        rows = from_numpy(np.searchsorted(to_numpy(array.run_ends), np.arange(len(array)) + array.offset, "right"))
        return _plain(
            array.values.cast(pa.string()) if pa.types.is_string_view(array.values.type) else array.values
        ).take(rows)
    return array.storage if isinstance(array, pa.ExtensionArray) else array


def entries_of(array: pa.Array) -> tuple[Array, pa.Array]:
    """Of any kind of list, or a map: each row's length, and all the items."""
    import pyarrow.compute as pc

    if pa.types.is_map(array.type):
        array = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
    return to_numpy(pc.list_value_length(array).fill_null(0)).astype(np.int64), array.flatten()


def by_key(maps: pa.Array, keys: pa.Array, name: str) -> pa.Array:
    """A part for each of the keys, which is 0 where a map of numbers lacks it."""
    import pyarrow.compute as pc

    if len(new := (own := entries_of(maps)[1].field(0)).filter(pc.invert(pc.is_in(own, keys)))):
        raise InputError(
            f"column {quoted(name)} gains the key {quoted(new[0].as_py())}. Write every key from the start."
        )
    parts = [pc.map_lookup(maps, key, "last") for key in keys]
    parts = [
        part.fill_null(0) if pa.types.is_primitive(part.type) and part.type != pa.bool_() else part for part in parts
    ]
    return pa.StructArray.from_arrays(parts, list(map(str, range(len(parts)))), mask=maps.is_null()) if parts else maps


def _as_text(array: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    opening, comma, closing, nothing = from_texts(["(", ", ", ")", ""])
    if pa.types.is_dictionary((array := _plain(array)).type):
        return _as_text(array.dictionary_decode())
    if pa.types.is_struct(array.type):
        inner = pc.binary_join_element_wise(*(_as_text(part) for part in array.flatten()), comma)
    elif pa.types.is_nested(array.type):
        sizes, items = entries_of(array)
        if pa.types.is_map(array.type):
            places = {"row": from_numpy(np.repeat(np.arange(len(sizes)), sizes)), "key": _plain(items.field(0))}
            items = items.field(1).take(pc.sort_indices(pa.table(places), [(key, "ascending") for key in places]))
        inner = pc.binary_join(
            pa.ListArray.from_arrays(from_numpy(edges_of(sizes).astype(np.int32)), _as_text(items)), comma
        )
    else:
        try:
            return pc.coalesce(array.cast(pa.string()), nothing)
        except pa.ArrowException:
            return from_texts([repr(value) for value in array.to_pylist()])
    return pc.if_else(array.is_null(), nothing, pc.binary_join_element_wise(opening, inner, closing, nothing))
