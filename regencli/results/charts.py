"""The arrays behind a result's charts. Their size does not depend on the trace's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from regencli.columns.arrow import Array


@dataclass(frozen=True)
class RewardCharts:
    #: Rows of: time in cycles so far, the ratio, and its interval's limits.
    convergence: Array
    #: The largest shares of the variance, in falling order.
    variance_shares: Array


@dataclass(frozen=True)
class Charts:
    #: The first rows of the first run: times, the values of `start_name`, and which rows start a cycle.
    start: Array
    start_name: str
    length_counts: Array
    length_edges: Array
    cycles_per_row: int
    rewards: dict[str, RewardCharts]


@dataclass(frozen=True)
class Trajectory:
    """A measure over a run of this `length`, as its means over equal stretches. NaN where it has no value."""

    length: float
    warmup: float
    #: Of all runs together, in as many stretches as a terminal has room for.
    outline: list[float]
    #: For a report, more finely: a row for all runs together, and then for each of the first few if there are several.
    levels: Array | None = None
    #: For a report: the shares and the edges of a histogram, and what it is of.
    distribution: tuple[Array, Array, str] | None = None
