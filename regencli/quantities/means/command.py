"""The command `analyze` and its options. Light, so that its help is quick."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from regencli.marking.options import MARKING, MarkingOptions
from regencli.options import EXPRESSION, MOMENT, PROBABILITY, Options, Record, one_of, option
from regencli.quantities.command import Command

if TYPE_CHECKING:
    from regencli.quantities.base import Quantity
    from regencli.traces.layout import Layout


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


def _means(layout: Layout, options: Options) -> Quantity:
    from regencli.quantities.means.batches import BatchMeans
    from regencli.quantities.means.return_set import SemiRegenerative
    from regencli.quantities.means.steady_state import SteadyState

    if options[MeanOptions].method == "batch-means":
        return BatchMeans(layout, options)
    return (SteadyState if options[MarkingOptions].return_set is None else SemiRegenerative)(layout, options)


COMMAND = Command(
    _means,
    "Also gives the variance constant (TAVC), bias-corrected estimates and quantiles.",
    (
        "analyze trace.csv",
        "analyze waits.csv --regen 'wait == 0' --reward wait",
        "analyze runs/ --pool --reward n=state --check 'n < 5'",
        "analyze - --precision 1% --stop     # at the end of a pipe",
    ),
    (MeanOptions,),
)
