"""The options for runs that end by design, and for curves over time."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.marking.options import MARKING
from regencli.options import NAMED_EXPRESSION, Record, option, real_number

_NEED_CYCLES = (*MARKING, "horizon", "log_weight")
_A_LENGTH = "a number above 0 in the clock's units, which for date-times are seconds (a day is 86400)"


@dataclass(frozen=True)
class EndOptions(Record):
    heading = "What to estimate"

    outcome: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "One value per run, averaged over the runs, as in peak=max(I).",
        "It combines `max`, `min`, `first`, `last`, `sum`, `mean`, `integral`, `any`, `time_of_max` and `time_when`.",
        default=(),
        excludes=_NEED_CYCLES,
        needs_whole_trace=True,
        everyday=True,
    )
    curve: float | None = option(
        real_number("STEP", lambda step: 0 < step < float("inf"), _A_LENGTH),
        "Estimate a curve: the mean across runs in each stretch of time of this length.",
        "On a clock of date-times, STEP is in seconds.",
        excludes=_NEED_CYCLES,
        needs_whole_trace=True,
    )
    period: float | None = option(
        real_number("P", lambda period: 0 < period < float("inf"), _A_LENGTH),
        "With --curve, estimate the pattern that repeats with a period of this length, such as a day.",
        "One run is enough. On a clock of date-times, P is in seconds, days start at midnight and weeks on Monday, "
        "in UTC if the times carry a zone.",
        excludes=(*_NEED_CYCLES, "outcome"),
        needs_whole_trace=True,
    )

    @property
    def needs_whole_runs(self) -> bool:
        """Whether each run gives its values once, so that a part of a run is no use."""
        return bool(self.outcome) or (self.curve is not None and self.period is None)
