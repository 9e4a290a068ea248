"""The options that say how intervals are formed."""

from __future__ import annotations

from regencli.options import SWITCH, Record, one_of, option, real_number, whole_number
from regencli.records import frozen

#: The highest confidence level that may be asked for. No simulation supports a claim of under one miss in a million.
MAX_CONFIDENCE = 0.999999
_LEVEL = real_number(
    "LEVEL",
    lambda level: 0.5 <= level <= MAX_CONFIDENCE,
    "a level from 0.5 to 0.999999, such as 0.95 or 95%",
    percent=True,
)


@frozen
class IntervalOptions(Record):
    """The user's choices of the level and the kind of confidence intervals, and of what they may assume."""

    heading = "Intervals and gates"

    confidence: float = option(
        _LEVEL, "The confidence level. Default: 0.95.", "It may also be written as `95%`.", default=0.95, everyday=True
    )
    interval: str = option(
        one_of("calibrated", "normal", "jackknife", "bootstrap"),
        "How intervals are computed. Default: calibrated.",
        "See [Intervals](methods.md#intervals).",
        default="calibrated",
    )
    joint: bool = option(SWITCH, "Widen a result's intervals so that they all hold simultaneously.")
    run_ends: str = option(
        one_of("time", "cycles"),
        "Whether runs ended at a set time (default), or after a set number of cycles.",
        "The latter need no [pooled correction](methods.md#pooling).",
        default="time",
    )
    seed: int = option(
        whole_number(0),
        "The random seed for resampling and splitting. Default: 0.",
        "The seed is fixed so that the same input gives the same output.",
        default=0,
    )


@frozen
class Precision:
    """The half-width that an interval should reach, as a share of the estimate if `relative`, or else in its units."""

    amount: float
    relative: bool

    @classmethod
    def parse(cls, text: str) -> Precision:
        """Read a relative half-width such as 2%, or an absolute one such as 0.05."""
        width = real_number("", lambda width: width > 0, "a half-width above 0, such as 2% or 0.05", percent=True)
        return cls(amount=width.read(text), relative=text.strip().endswith("%"))

    def half_width(self, estimate: float) -> float:
        """Return the wanted half-width in the units of this estimate."""
        return self.amount * abs(estimate) if self.relative else self.amount

    def __str__(self) -> str:
        return f"{100 * self.amount:g}%" if self.relative else f"{self.amount:g}"
