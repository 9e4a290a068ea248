"""Turns NumPy arrays, lists of numbers and dicts of columns into DataFrames, without changing them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from regencli.errors import InputError, counted, quoted

#: The name of the only column of a plain array or a list of numbers.
VALUE_COLUMN = "value"


def frame_of(trace: Any) -> pd.DataFrame:
    """Return a DataFrame that shares the arrays' memory wherever their types allow it."""
    columns = {name: _column(name, values) for name, values in _named_columns(trace).items()}
    if not columns:
        raise InputError("it has no columns. Give a dict such as {'time': times, 'queue': lengths}.")
    first, *others = columns
    for name in others:
        if len(columns[name]) != len(columns[first]):
            raise InputError(
                f"column {quoted(name)} has {counted(len(columns[name]), 'value')}, but {quoted(first)} has"
                f" {len(columns[first]):,}. Give each column one value per row."
            )
    return pd.DataFrame(columns, copy=False)


def _named_columns(trace: Any) -> Mapping[Any, Any]:
    if isinstance(trace, Mapping):
        return trace
    if isinstance(trace, list | tuple):
        return {VALUE_COLUMN: _numbers_of(trace)}
    array = np.asanyarray(trace)
    if array.ndim > 1:
        # Rows may be runs, as samplers give them, or steps, as np.loadtxt does. A wrong guess would give a wrong mean.
        raise InputError(
            f"an array of shape {array.shape} does not say whether its rows are runs or steps. If each row is a run,"
            " give list(array) and pool=True. If each row is a step, name the columns:"
            " {'time': array[:, 0], 'queue': array[:, 1]}."
        )
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    return {VALUE_COLUMN: array}


def _numbers_of(items: Any) -> Any:
    """Return a list of numbers as an array, in which None is a missing value."""
    try:
        array = np.asarray(items)
        if array.dtype.kind == "O":
            array = array.astype(float)
        if array.ndim == 1 and array.dtype.kind in "biufc":
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError("a list that is one trace must hold only numbers. For labels, give a dict: {'state': labels}.")


def _column(name: Any, values: Any) -> Any:
    """Return one column as a 1-D array of a type that Arrow has. A masked value stays masked, and so is missing."""
    advice = "Give it one number, label or date per row, and each part of a vector a column of its own."
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"column {quoted(name)} holds lists of unequal length. {advice}") from None
    if array.ndim != 1:
        found = f"has the shape {array.shape}" if array.ndim else "is a single value"
        raise InputError(f"column {quoted(name)} {found}. {advice}")
    if array.dtype.kind in "cV":
        raise InputError(f"column {quoted(name)} has the type {array.dtype}. {advice}")
    if array.dtype.kind == "f" and array.dtype.itemsize not in (4, 8):
        return array.astype(float)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
