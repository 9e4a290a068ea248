"""The options of `analyze` that say what kind of mean is wanted."""

from __future__ import annotations

from regencli.marking.options import MARKING
from regencli.methods.catalogue import METHODS
from regencli.options import (
    EXPRESSION,
    MOMENT,
    NAMED_EXPRESSION,
    PROBABILITY,
    Record,
    ValueType,
    one_of,
    option,
    real_number,
)
from regencli.records import frozen
from regencli.results import MethodInfo


def _ruled_out_by(method: MethodInfo) -> tuple[tuple[str, ...], str]:
    """The options that make no sense with a method, and the clause that says why."""
    options: list[str] = []
    reasons = []
    if not method.marks_cycles:
        options += [*MARKING, "horizon", "log_weight"]
        reasons.append("marks no cycles")
    if method.has_own_interval:
        options.append("interval")
        reasons.append("has its own interval")
    if not method.can_stop:
        options.append("stop")
        reasons.append("cannot stop early")
    return tuple(options), f", which {' and '.join(reasons)}"


@frozen
class MeanOptions(Record):
    heading = "What to estimate"

    derive: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).",
        default=(),
        defines="measures",
    )
    control: tuple[str, ...] = option(
        ValueType("EXPR=MEAN", "str"),
        "A logged random draw and its exact mean, which narrows the intervals. Log the unit exponential before it is "
        "scaled, capped or looked up, and give e=1.",
        "See [Controls](controls.md).",
        default=(),
        excludes=("log_weight", "cycle_id"),
        needs_whole_trace=True,
    )
    method: str = option(
        one_of("auto", *METHODS),
        "The method. Default: auto. For runs that end by design, give replications.",
        "`auto` is regenerative if the cycles pass its checks, and otherwise approximate. See [Which "
        "method](methods.md#which-method).",
        default="auto",
        everyday=True,
        rules_out={name: _ruled_out_by(method) for name, method in METHODS.items()},
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY,
        "Also estimate this quantile.",
        "The values are weighted as they are for the mean.",
        default=(),
        everyday=True,
        needs_whole_trace=True,
    )
    horizon: str | None = option(
        MOMENT,
        "The time horizon of the Meketon-Heidelberger estimate. Default: near each run's end.",
        needs_whole_trace=True,
    )
    log_weight: str | None = option(
        EXPRESSION,
        "Reweight to another parameter value. EXPR is the log likelihood ratio of the step from each row to the next.",
        excludes=("quantile", "horizon", "return_set", "lag", "one_dependent"),
        defines="rows",
    )


_NEED_CYCLES = (*MARKING, "horizon", "log_weight")
_A_LENGTH = "a number above 0 in the clock's units, which for date-times are seconds (a day is 86400)"


@frozen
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
        defines="measures",
    )
    curve: float | None = option(
        real_number("STEP", lambda step: 0 < step < float("inf"), _A_LENGTH),
        "Estimate a curve: the mean across runs in each stretch of time of this length.",
        "On a clock of date-times, STEP is in seconds.",
        excludes=_NEED_CYCLES,
        needs_whole_trace=True,
        defines="measures",
    )
    period: float | None = option(
        real_number("P", lambda period: 0 < period < float("inf"), _A_LENGTH),
        "With --curve, estimate the pattern that repeats with a period of this length, such as a day.",
        "One run is enough. On a clock of date-times, P is in seconds, days start at midnight and weeks on Monday, "
        "in UTC if the times carry a zone.",
        excludes=(*_NEED_CYCLES, "outcome"),
        needs_whole_trace=True,
        defines="measures",
    )

    @property
    def needs_whole_runs(self) -> bool:
        """Whether each run gives its values once, so that a part of a run is no use."""
        return bool(self.outcome) or self.is_curve_from_the_start

    @property
    def is_curve_from_the_start(self) -> bool:
        """Whether a curve follows the runs from their start, and is no steady pattern of a period."""
        return self.curve is not None and self.period is None
