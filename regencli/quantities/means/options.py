"""The options of a steady-state mean."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.marking.options import MARKING
from regencli.options import EXPRESSION, MOMENT, NAMED_EXPRESSION, PROBABILITY, Record, one_of, option


@dataclass(frozen=True)
class MeanOptions(Record):
    heading = "What to estimate"

    derive: tuple[str, ...] = option(
        NAMED_EXPRESSION, "A smooth function of other measures, as in wait=n/arrivals.", default=()
    )
    method: str = option(
        one_of("auto", "regenerative", "approximate", "batch-means", "replications"),
        "Default: auto, which is regenerative where that holds, and else approximate.",
        "See [Which method](methods.md#which-method).",
        default="auto",
        rules_out={
            "approximate": ((*MARKING, "horizon", "log_weight"), ", which marks no cycles"),
            "replications": ((*MARKING, "horizon", "log_weight"), ", which marks no cycles"),
            "batch-means": (
                (*MARKING, "horizon", "log_weight", "stop", "interval"),
                ", which marks no cycles and has its own interval",
            ),
        },
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY,
        "Also estimate this quantile of each reward.",
        "Weighted as its mean is.",
        default=(),
        everyday=True,
        needs_whole_trace=True,
    )
    horizon: str | None = option(
        MOMENT, "For the Meketon-Heidelberger estimate. Default: near each run's end.", needs_whole_trace=True
    )
    log_weight: str | None = option(
        EXPRESSION,
        "Reweight to another parameter value: the log likelihood ratio of the step from each row to the next.",
        excludes=("quantile", "derive", "horizon", "counter", "observation", "return_set", "lag", "one_dependent"),
    )
