"""A trace's clock. Times are kept as *ticks*, the file's own integers or floats, so that no digit is lost."""

from __future__ import annotations

from decimal import Decimal, InvalidOperation

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.datetimes import parse_timestamp
from regencli.columns.types import ticks_per_second
from regencli.errors import UsageError, quoted
from regencli.options import about_option
from regencli.records import frozen

#: A clock that starts beyond this is counted from its start, so that floats keep its small differences.
FAR_FROM_ZERO = 2**40
#: Unsigned times are lowered by this much, so that they fit signed 64-bit ticks.
_UNSIGNED_SHIFT = 2**63
#: The largest moments that an option may name. They leave room to add an origin without overflow.
_LARGEST_DATED_TICK = 2**62
_LARGEST_NUMERIC_TICK = 1e300
_NANOSECONDS_PER_SECOND = 10**9


@frozen
class Clock:
    """Converts between ticks and the user's units of time, which for date-times and durations are seconds."""

    ticks_per_unit: int = 1
    #: Whether the times are date-times. If so, the user's numbers are seconds since each run's first row.
    dated: bool = False
    #: The time of tick 0. Unsigned times are shifted to fit signed ticks.
    zero: int = 0

    @classmethod
    def of(cls, times: Array) -> Clock:
        """Return the clock that suits the type of a column of times."""
        kind = times.dtype.kind
        if kind in "mM":
            return cls(ticks_per_unit=ticks_per_second(times), dated=kind == "M")
        return cls(zero=_UNSIGNED_SHIFT if kind == "u" else 0)

    def origins(self, first_ticks: Array) -> Array:
        """Return the ticks from which times are counted, in runs that start at `first_ticks`."""
        return first_ticks if self.dated else np.where(np.abs(first_ticks) > FAR_FROM_ZERO, first_ticks, 0)

    def ticks(self, moment: str, flag: str, origins: Array) -> Array:
        """Return the tick of the `moment` that option `flag` gives, for each of the runs that have these origins."""
        nanoseconds = parse_timestamp(moment) if self.dated else None
        try:
            time = Decimal(moment.strip()) if nanoseconds is None else Decimal(nanoseconds) / _NANOSECONDS_PER_SECOND
            exact = time * self.ticks_per_unit - self.zero
        except (InvalidOperation, ArithmeticError):
            exact = Decimal("nan")
        largest = _LARGEST_DATED_TICK if self.dated else _LARGEST_NUMERIC_TICK
        if not exact.is_finite() or abs(exact) > largest:
            wanted = "a number"
            if self.dated:
                wanted = "seconds from the run's start, or a date-time such as 2026-03-01T12:00"
            raise UsageError(about_option(flag, f"needs {wanted}, not {quoted(moment)}."))
        fits_integer = exact == exact.to_integral_value() and abs(exact) <= np.iinfo(np.int64).max
        ticks = int(exact) if fits_integer else float(exact)
        is_since_run_start = self.dated and nanoseconds is None
        return origins + round(ticks) if is_since_run_start else np.full(len(origins), ticks)

    def show(self, ticks: int | float) -> str:
        """Write a tick as the user knows it, for a message."""
        if self.dated:
            nanoseconds = int(ticks) * (_NANOSECONDS_PER_SECOND // self.ticks_per_unit)
            return str(np.datetime64(nanoseconds, "ns")).rstrip("0").rstrip(".")
        time = ticks + self.zero if self.ticks_per_unit == 1 else ticks / self.ticks_per_unit
        return str(time).removesuffix(".0")


def ticks_of(times: Array) -> Array:
    """Return a column of times as the ticks of `Clock.of(times)`, which are signed integers or floats."""
    if times.dtype.kind == "u":
        return (times - np.uint64(_UNSIGNED_SHIFT)).view(np.int64)
    return times.view(np.int64) if times.dtype.kind in "mM" else times
