"""A trace's clock: exact ticks inside, the user's units outside."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.datetimes import parse_moment
from regencli.columns.types import ticks_per_second
from regencli.errors import UsageError, quoted

#: A clock that starts beyond this is counted from its start, so that floats keep its small differences.
FAR_FROM_ZERO = 2**40


@dataclass(frozen=True)
class Clock:
    ticks_per_unit: int = 1
    #: Date-times: the user's numbers are seconds since each run's first row.
    dated: bool = False
    #: The time of tick 0. Unsigned times are shifted to fit signed ticks.
    zero: int = 0

    @classmethod
    def of(cls, times: Array) -> Clock:
        return cls(
            ticks_per_second(times) if times.dtype.kind in "mM" else 1,
            times.dtype.kind == "M",
            2**63 * (times.dtype.kind == "u"),
        )

    def origins(self, first_ticks: Array) -> Array:
        """What the times of runs that start at these ticks are counted from."""
        return first_ticks if self.dated else np.where(np.abs(first_ticks) > FAR_FROM_ZERO, first_ticks, 0)

    def ticks(self, moment: str, flag: str, origins: Array) -> Array:
        """The moment that an option names, for runs with these origins."""
        nanoseconds = parse_moment(moment) if self.dated else None
        try:
            exact = Decimal(moment.strip()) if nanoseconds is None else Decimal(nanoseconds) / 10**9
            exact = exact * self.ticks_per_unit - self.zero
        except (InvalidOperation, ArithmeticError):
            exact = Decimal("nan")
        if not exact.is_finite() or abs(exact) > (2**62 if self.dated else 1e300):
            wanted = (
                "seconds from the run's start, or a date-time such as 2026-03-01T12:00" if self.dated else "a number"
            )
            raise UsageError(f"{flag} needs {wanted}, not {quoted(moment)}.")
        ticks = int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**63 else float(exact)
        return origins + round(ticks) if self.dated and nanoseconds is None else np.full(len(origins), ticks)

    def show(self, ticks: int | float) -> str:
        if self.dated:
            return str(np.datetime64(int(ticks) * (10**9 // self.ticks_per_unit), "ns")).rstrip("0").rstrip(".")
        return str(ticks + self.zero if self.ticks_per_unit == 1 else ticks / self.ticks_per_unit).removesuffix(".0")


def ticks_of(times: Array) -> Array:
    if times.dtype.kind == "u":
        return (times - np.uint64(2**63)).view(np.int64)
    return times.view(np.int64) if times.dtype.kind in "mM" else times
