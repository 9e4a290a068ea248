"""Declares the command `analyze`. The estimators are imported late, so that its help is quick."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regencli.options import Options
from regencli.quantities.command import Command, RatioOptions
from regencli.quantities.means.options import EndOptions, MeanOptions
from regencli.schema.options import MeasureOptions

if TYPE_CHECKING:
    from regencli.quantities.base import Quantity
    from regencli.traces.layout import Layout


def _means(layout: Layout, options: Options) -> Quantity:
    from regencli.quantities.means.driver import Means

    return Means(layout, options)


COMMAND = Command(
    _means,
    "With no options, it finds what to measure, the warm-up and the method.",
    (
        "analyze trace.csv",
        "analyze trace.csv --reward 'full=beds == 36' --report ward.html",
        "analyze runs/ --by staff --pool --check 'wait < 5'",
        "analyze - --precision 1% --stop     # at the end of a pipe",
    ),
    (MeasureOptions, RatioOptions, MeanOptions, EndOptions),
)
