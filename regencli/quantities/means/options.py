"""The options of a steady-state mean."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.marking.options import MARKING
from regencli.methods.catalogue import METHODS
from regencli.options import EXPRESSION, MOMENT, NAMED_EXPRESSION, PROBABILITY, Record, ValueType, one_of, option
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


@dataclass(frozen=True)
class MeanOptions(Record):
    heading = "What to estimate"

    derive: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "A smooth function of measures, parameters, mean(), var() and sd(), as in fano=var(n)/mean(n).",
        default=(),
        everyday=True,
    )
    control: tuple[str, ...] = option(
        ValueType("EXPR=MEAN", "str"),
        "A logged random input and its exact mean, as in gap=1/0.8. It narrows the intervals.",
        "See [Controls](controls.md).",
        default=(),
        excludes=("log_weight", "cycle_id"),
        needs_whole_trace=True,
    )
    method: str = option(
        one_of("auto", *METHODS),
        "The method. Default: auto, which is regenerative if the cycles pass its checks, and otherwise approximate.",
        "See [Which method](methods.md#which-method).",
        default="auto",
        rules_out={name: _ruled_out_by(method) for name, method in METHODS.items()},
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY,
        "Also estimate this quantile of each reward.",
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
        excludes=(
            "quantile",
            "derive",
            "horizon",
            "counter",
            "observation",
            "weight",
            "return_set",
            "lag",
            "one_dependent",
        ),
    )
