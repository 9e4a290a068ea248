"""A result's totals over equal blocks of each run.

Two systems regenerate at different moments, so their cycles cannot be matched. Equal blocks of the clock can, and
a paired comparison is made from these.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from regencli.records import frozen

if TYPE_CHECKING:
    from regencli.columns.arrow import Array


@frozen
class BlockTotals:
    """The totals of each reward over consecutive blocks of each run."""

    #: How long each block lasts, in clock units or rows. The last block of a run may be shorter.
    length: float
    #: For each block, the number of its run.
    runs: Array
    #: For each block, its position within its run, counted from 0.
    places: Array
    #: The rewards' totals, centred and scaled, with the shape (rewards, blocks).
    y: Array
    #: The denominators of those totals, in the same shape. A reward's mean is Σy/Στ.
    tau: Array
    #: For each measure's label, its linearisation (c, b): to first order the measure is c + Σₖ bₖ·(mean of reward k).
    #: Each point of a curve is a reward, so only the slopes that are not 0 are kept, by the rewards' numbers.
    measures: Mapping[str, tuple[float, Mapping[int, float]]] = field(default_factory=dict)
    #: For each run, the label that it has within its file, and the label of that file.
    labels: tuple[tuple[str, str], ...] = ()
    #: For each quantile among the measures, how far it lies from the nearest other value.
    gaps: Mapping[str, float] = field(default_factory=dict)
    #: How many runs were added up into each of the `runs`, as they are in the summary that is saved.
    group_size: int = 1
