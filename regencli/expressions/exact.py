"""Adds, subtracts and chooses among time stamps without rounding them.

Floats near today's count of nanoseconds since 1970 are 256 apart, which is more than many a latency. So large integers
and date-times go through these operations as 64-bit ticks too. Any row that ticks cannot hold gets the float's answer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import ticks_per_second
from regencli.records import frozen

#: Floats add and subtract integers below this exactly.
_SMALL = 2.0**52
#: Rounding moves a result by a few thousand ticks at most. An overflow moves it by far more than this.
_MOST_ROUNDING = 2.0**20


@frozen
class Stamps:
    """A column of floats with the ticks behind them, of which `per_unit` make 1. A blank is NaN, with any ticks."""

    rounded: Array
    ticks: Array
    per_unit: int

    def __getitem__(self, rows: Array) -> Stamps:
        return Stamps(self.rounded[rows], self.ticks[rows], self.per_unit)

    def is_exact(self) -> Array:
        """Return on which rows the ticks are the value. They are not for a blank, a fraction or an overflow."""
        from_ticks = self.ticks / self.per_unit
        return np.abs(from_ticks - self.rounded) <= np.abs(from_ticks) * 5e-16  # which allows for two roundings


def as_plain(value: Any) -> Any:
    """Turn `Stamps` into an array: of integers if they all are, and otherwise of floats. Leave any other value be."""
    if not isinstance(value, Stamps):
        return value
    return value.ticks if value.per_unit == 1 and value.is_exact().all() else value.rounded


def ticks_per_unit(value: Any) -> int:
    """Return the resolution of a column that floats would blur, and 0 for any other value."""
    if isinstance(value, Stamps):
        return value.per_unit
    if not isinstance(value, np.ndarray) or not value.ndim or value.dtype.kind in "fb":
        return 0
    return ticks_per_second(value) if value.dtype.kind in "mM" else int(np.abs(value).max(initial=0) >= _SMALL)


def as_stamps(value: Any, rounded: Array, per_unit: int) -> Stamps:
    """Return an operand in the given resolution. `rounded` is its value as floats."""
    ticks = value.ticks if isinstance(value, Stamps) else value
    if own := ticks_per_unit(value) or isinstance(value, int):
        return Stamps(rounded, np.asarray(ticks).astype(np.int64, copy=False) * (per_unit // own), per_unit)
    return Stamps(rounded, np.rint(rounded * per_unit).astype(np.int64), per_unit)


def exactly(function: Callable[..., Any], values: tuple[Any, ...], floats: list[Any]) -> Any:
    """Apply a function that adds, subtracts or chooses. Return `Stamps` if any of the values needs that."""
    rounded = function(*floats)
    per_unit = max(map(ticks_per_unit, values))
    if not per_unit:
        return rounded
    operands = [as_stamps(*pair, per_unit) for pair in zip(values, floats, strict=True)]
    ticks = function(*(operand.ticks for operand in operands))
    is_exact = np.abs(ticks - rounded * per_unit) < _MOST_ROUNDING
    for operand in operands:
        is_exact &= operand.is_exact()
    return Stamps(np.where(is_exact, ticks / per_unit, rounded), ticks, per_unit)
