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
    rewards: list[RewardCharts | None]
