"""Gathers what the pictures of means need, and works them out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regencli.methods.cycle_means import CycleMeans
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.gathering import TraceSums
from regencli.methods.regenerative import CycleSums
from regencli.quantities.means.trajectories import SampledRows, trajectory_of
from regencli.results import Measure
from regencli.results.charts import Charts, Trajectory
from regencli.sums.cutter import Collector

if TYPE_CHECKING:
    from regencli.quantities.means.charts import TraceStart

#: This many measures get a picture of their trajectory. Nobody would look through more.
MOST_TRAJECTORIES = 60
#: Each measure has three charts of its cycles, so they are drawn only if there are no more measures than this.
MOST_MEASURES_WITH_CYCLE_CHARTS = 2


class Pictures:
    """A measure's course over the run comes from the blocks of time alone. Those `for_report` need some rows too."""

    def __init__(self, sums: TraceSums, *, for_report: bool) -> None:
        rewards = sums.setup.rewards
        self._start: TraceStart | None = None
        self._sample: SampledRows | None = None
        if for_report and CycleSums in sums:
            from regencli.quantities.means.charts import TraceStart

            self._start = TraceStart(sums[CycleSums].cycles.marker, rewards.items[0])
        if for_report and sums.block_sums is not None:
            self._sample = SampledRows(rewards)
        self.collectors: list[Collector] = [each for each in (self._start, self._sample) if each is not None]

    def trajectories(self, estimator: Estimator, estimates: list[Estimated]) -> dict[str, Trajectory]:
        """Return how each measure went over the run, by its label."""
        if estimator.sums.block_sums is None:
            return {}
        blocks, of_runs = estimator.sums.blocks, estimator.findings.method.one_value_per_run
        return {
            measure.label: trajectory_of(blocks, index, measure.warmup or 0, self._sample, of_runs=of_runs)
            for index, measure in _pictured(estimator, estimates)[:MOST_TRAJECTORIES]
        }

    def cycle_charts(self, estimator: Estimator, estimates: list[Estimated]) -> Charts | None:
        """Return the charts of the cycles, if a report was asked for and the estimates come from cycles."""
        if self._start is None or not isinstance(estimator, CycleMeans):
            return None
        pictured = _pictured(estimator, estimates)
        if len(pictured) > MOST_MEASURES_WITH_CYCLE_CHARTS:
            pictured = []
        fits = {measure.label: estimator.fit(index) for index, measure in pictured}
        from regencli.quantities.means.charts import charts_of

        return charts_of(self._start, estimator.cutter.sink, estimator.rows, fits, estimator)


def _pictured(estimator: Estimator, estimates: list[Estimated]) -> list[tuple[int, Measure]]:
    """The index and the measure of each reward that is reported and has an estimate."""
    return [
        (each.reward, each.measure)
        for each in estimates
        if each.reward is not None and each.linearised and not estimator.rewards.items[each.reward].is_hidden
    ]
