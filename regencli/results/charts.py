"""The arrays behind a result's charts. Their size does not depend on the trace's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regencli.records import frozen

if TYPE_CHECKING:
    from regencli.columns.arrow import Array


@frozen
class RewardCharts:
    """How the estimate of one reward's mean rests on the cycles."""

    #: Four rows: the time in complete cycles so far, the estimate from those cycles, and its lower and upper limits.
    convergence: Array
    #: The largest shares that single cycles have of the variance, in falling order.
    variance_shares: Array


@frozen
class Charts:
    """What the HTML report draws of a trace's regenerative cycles."""

    #: The beginning of the first run, in three rows: the times, the values, and whether a cycle starts there.
    start: Array
    #: The name of what the values in `start` are of.
    start_name: str
    #: The counts and the bin edges of a histogram of the cycles' lengths.
    length_counts: Array
    length_edges: Array
    #: How many neighbouring cycles were added together to keep memory flat. It is 1 unless the trace is long.
    cycles_per_row: int
    #: The charts of each reward, by its measure's label.
    rewards: dict[str, RewardCharts]


@frozen
class Trajectory:
    """A measure over the run, as its means over equal slices. A mean is NaN where the measure has no value."""

    #: The length of the run, and of the warm-up that was cut from it unasked, in clock units or rows.
    length: float
    warmup: float
    #: The means of all runs together, in as many slices as a terminal has room for.
    outline: list[float]
    #: Finer means for a chart: a row for all runs together, and then one for each of the first few of several.
    levels: Array
    #: A histogram for the HTML report: its shares, its bin edges, and words for what was counted.
    distribution: tuple[Array, Array, str] | None = None
