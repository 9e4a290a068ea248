"""The options of a steady-state mean."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.marking.options import MARKING
from regencli.options import EXPRESSION, MOMENT, PROBABILITY, Record, one_of, option


@dataclass(frozen=True)
class MeanOptions(Record):
    section = "What to estimate"

    per: str | None = option(
        EXPRESSION,
        "Divide by the total of this count, not by time.",
        "As for losses per arrival. The TAVC is then per unit of the count.",
    )
    method: str = option(
        one_of("regenerative", "batch-means"),
        "batch-means needs no regeneration. Default: regenerative.",
        default="regenerative",
        rules_out={"batch-means": ((*MARKING, "horizon", "quantile", "stop", "interval"), ", which marks no cycles")},
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY, "Also estimate this quantile of each reward.", "Weighted as its mean is.", default=()
    )
    horizon: str | None = option(MOMENT, "For Meketon-Heidelberger. Default: 90% through each run.")
