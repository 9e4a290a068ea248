"""The method of independent replications, for runs that end by design. It cuts no warm-up but the user's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, quoted
from regencli.estimators.intervals import BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.methods.findings import Findings
from regencli.methods.method import NO_TAILS, MeanEstimator, Method
from regencli.results import Measure
from regencli.sums.blocks import Blocks
from regencli.sums.values import RewardValues


class Replications(MeanEstimator):
    """The mean of the runs' own means, which assumes only that the runs are independent and alike.

    All runs count equally, however long they are. A run that has no value of a reward is left out for that reward.
    """

    def __init__(self, blocks: Blocks, intervals: IntervalOptions) -> None:
        runs = len(blocks.sizes)
        super().__init__(blocks.rewards, intervals, Findings(cycles=0, runs=runs))
        self._blocks = blocks
        if runs < 2:
            raise NotEnoughDataError(
                "there is 1 run, and replications need at least 2. Name the column that labels them with --run, or "
                "give several files with --pool."
            )
        if not any(self.fit(index).tau.any() for index in range(len(self.rewards.items))):
            if any(reward.weight for reward in self.rewards.items):
                raise NotEnoughDataError("--weight is 0 on every row that is used. Check its expression.")
            raise NotEnoughDataError(
                "no run lasts any time. If each row is one run's result, give --discrete.", options=("--discrete",)
            )
        self.findings.diagnostics.replications = runs

    def fit(self, index: int) -> RatioFit:
        """There is a row per run, with the run's mean and a weight of 1, or 0 if the run has no value."""
        return RatioFit(self.rewards.centres[index], *self._blocks.series(index).one_value_per_run())

    def errors(
        self, fit: RatioFit, tail_y: Array = NO_TAILS, tail_tau: Array = NO_TAILS
    ) -> tuple[Residuals, BiasCorrection | None]:
        has_value = fit.tau > 0
        return Residuals.of_whole_units(fit.z[has_value], fit.tau[has_value], fit.total), None

    def mean(self, index: int) -> Measure:
        fit, whole = self.fit(index), self._blocks.series(index)
        if not fit.total:
            return replace(self.blank(index), reason="no run has a value of it")
        runs_without_value = len(fit.y) - int(fit.total)
        if runs_without_value and len(whole.y) > len(fit.y):
            label = self.rewards.items[index].label
            self.findings.notes.append(f"{runs_without_value:,} runs have no value of {quoted(label)}.")
        residuals, _ = self.errors(fit)
        measure = self.mean_without_cycles(index, fit.ratio, residuals, RatioFit(fit.centre, whole.y, whole.tau))
        return replace(measure, tavc=None, tavc_ci=None, warmup=0.0)  # A model that ends has no long run, so no TAVC.

    def distribution(self, index: int, values: RewardValues) -> Distribution:
        """The distribution of all runs' values together, with each run as one unit."""
        all_runs = np.unique(self._blocks.table.settled().runs)

        def unit_numbers(runs: Array, places: Array, level: int) -> Array:
            return np.searchsorted(all_runs, runs)

        replay = partial(values.replay, index, "blocks", unit_numbers)
        return Distribution(replay, len(all_runs), tails=0, errors=self.errors, stretches=np.arange(len(all_runs)))


METHOD = Method(lambda sums, intervals: Replications(sums.blocks, intervals))
