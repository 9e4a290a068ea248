"""A run's clock: exact ticks inside, the user's units outside."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.datetimes import parse_moment
from regencli.columns.types import ticks_per_second
from regencli.errors import UsageError, quoted

#: A clock that starts beyond this is counted from its start, so that floats keep its small differences.
FAR_FROM_ZERO = 2**40


@dataclass(frozen=True)
class Clock:
    origin: int | float = 0  # in ticks
    ticks_per_unit: int = 1
    #: Date-times: the user's numbers are seconds since the run's first row.
    dated: bool = False

    @classmethod
    def of(cls, times: Array) -> Clock:
        """The clock of a run that starts with these times."""
        first, dated = ticks_of(times[:1])[0].item(), times.dtype.kind == "M"
        per_unit = ticks_per_second(times) if times.dtype.kind in "mM" else 1
        return cls(first if dated or abs(first) > FAR_FROM_ZERO else 0, per_unit, dated)

    def since_origin(self, ticks: Any) -> Any:
        """Time units since the origin, as floats. The difference is taken before the conversion."""
        return (ticks - self.origin) / self.ticks_per_unit

    @property
    def offset(self) -> float:
        """What to add to a time since the origin to show it as the trace does."""
        return 0.0 if self.dated else self.origin / self.ticks_per_unit

    def ticks(self, moment: str, flag: str) -> int | float:
        """The moment that an option names."""
        if self.dated and (nanoseconds := parse_moment(moment)) is not None:
            exact = Decimal(nanoseconds) * self.ticks_per_unit / 10**9
        else:
            try:
                exact = Decimal(moment.strip()) * self.ticks_per_unit + (int(self.origin) if self.dated else 0)
            except (InvalidOperation, ArithmeticError):
                exact = Decimal("nan")
        if not exact.is_finite() or abs(exact) > 1e300:
            wanted = (
                "seconds from the run's start, or a date-time such as 2026-03-01T12:00" if self.dated else "a number"
            )
            raise UsageError(f"{flag} needs {wanted}, not {quoted(moment)}.")
        return int(exact) if exact == exact.to_integral_value() and abs(exact) < 2**63 else float(exact)

    def show(self, ticks: int | float) -> str:
        if self.dated:
            return str(np.datetime64(int(ticks) * (10**9 // self.ticks_per_unit), "ns")).rstrip("0").rstrip(".")
        return str(ticks if self.ticks_per_unit == 1 else ticks / self.ticks_per_unit).removesuffix(".0")


def ticks_of(times: Array) -> Array:
    return times.view(np.int64) if times.dtype.kind in "mM" else times
