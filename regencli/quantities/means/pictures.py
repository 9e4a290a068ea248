"""Gathers what the pictures of means need, and adds them to the findings."""

from __future__ import annotations

from regencli.methods.cycle_means import CycleMeans
from regencli.methods.findings import Findings
from regencli.methods.gathering import TraceSums
from regencli.methods.method import MeanEstimator
from regencli.methods.regenerative import CycleSums
from regencli.quantities.means.charts import TraceStart, charts_of
from regencli.quantities.means.trajectories import SampledRows, trajectory_of
from regencli.results import Measure
from regencli.sums.blocks import Blocks
from regencli.sums.cutter import Collector

#: This many measures get a picture of their trajectory. Nobody would look through more.
MOST_TRAJECTORIES = 60
#: Each measure has three charts of its cycles, so they are drawn only if there are no more measures than this.
MOST_MEASURES_WITH_CYCLE_CHARTS = 2


class Pictures:
    """The terminal's small pictures come from the blocks of time alone. Those `for_report` need some rows too."""

    def __init__(self, sums: TraceSums, *, for_report: bool) -> None:
        rewards = sums.setup.rewards
        self._start: TraceStart | None = None
        self._sample: SampledRows | None = None
        if for_report and CycleSums in sums:
            self._start = TraceStart(sums[CycleSums].cycles.marker, rewards.items[0])
        if for_report and sums.block_sums is not None:
            self._sample = SampledRows(rewards)
        self.collectors: list[Collector] = [each for each in (self._start, self._sample) if each is not None]

    def add_trajectory(self, findings: Findings, blocks: Blocks, index: int, measure: Measure) -> None:
        """Add how the reward with this index went over the run."""
        if len(findings.trajectories) < MOST_TRAJECTORIES:
            of_runs = findings.method.one_value_per_run
            trajectory = trajectory_of(blocks, index, measure.warmup or 0, self._sample, of_runs=of_runs)
            findings.trajectories[measure.label] = trajectory

    def add_cycle_charts(self, estimator: MeanEstimator) -> None:
        """Add the charts of the cycles, if a report was asked for and the estimates come from cycles."""
        if self._start is None or not isinstance(estimator, CycleMeans):
            return
        labels = [measure.label for measure in estimator.findings.measures]
        if len(labels) > MOST_MEASURES_WITH_CYCLE_CHARTS:
            labels = []
        rewards = enumerate(estimator.rewards.items)
        fits = {reward.label: estimator.fit(index) for index, reward in rewards if reward.label in labels}
        table = estimator.cutter.sink
        estimator.findings.charts = charts_of(self._start, table, estimator.rows, fits, estimator.intervals)
