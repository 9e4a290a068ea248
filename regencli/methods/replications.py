"""The method of independent replications, for runs that end by design. It cuts no warm-up but the user's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import Advice, Message, NotEnoughDataError, quoted
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import whole_runs
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.methods.estimator import Estimated
from regencli.methods.findings import Findings
from regencli.methods.gathering import TraceSums
from regencli.methods.method import MeanEstimator, Method
from regencli.results.diagnostics import Diagnostics

if TYPE_CHECKING:
    from regencli.estimators.quantiles import Distribution
    from regencli.sums.values import RewardValues


class Replications(MeanEstimator):
    """The mean of the runs' own means, which assumes only that the runs are independent and alike.

    All runs count equally, however long they are. A run that has no value of a reward is left out for that reward.
    """

    def __init__(self, sums: TraceSums, intervals: IntervalOptions) -> None:
        self._blocks = sums.blocks
        runs = len(self._blocks.sizes)
        super().__init__(sums, intervals, Findings(cycles=0, runs=runs, diagnostics=Diagnostics(replications=runs)))
        if runs < 2:
            raise NotEnoughDataError(
                Message(
                    "there is 1 run, and replications need at least 2.",
                    Advice(
                        "Name the column that labels them with --run, or give several files with --pool.",
                        instead="Give a 2-D array with a run in each row, or a list of runs.",
                    ),
                )
            )
        if not any(self.fit(index).tau.any() for index in range(len(self.rewards.items))):
            if any(reward.weight for reward in self.rewards.items):
                raise NotEnoughDataError("--weight is 0 on every row that is used. Check its expression.")
            raise NotEnoughDataError(
                Message(
                    "no run lasts any time.",
                    Advice(
                        "If each row is one run's result, give {}.",
                        ("--discrete",),
                        "If each value is one run's result, leave out `time`.",
                    ),
                ),
                options=("--discrete",),
            )

    def fit(self, index: int) -> RatioFit:
        """There is a row per run, with the run's mean and a weight of 1, or 0 if the run has no value."""
        return RatioFit(self.rewards.centres[index], *self._blocks.series(index).one_value_per_run())

    def units(self, z: Array, tau: Array) -> Residuals:
        return whole_runs(z, tau)

    def mean(self, index: int) -> Estimated:
        fit, whole = self.fit(index), self._blocks.series(index)
        if not fit.total:
            return Estimated(replace(self.blank_mean(index), reason="no run has a value of it"))
        mean = self.mean_without_cycles(
            index, self.linearised(index, fit), fit.total, RatioFit(fit.centre, whole.y, whole.tau)
        )
        note = None
        runs_without_value = len(fit.y) - int(fit.total)
        if runs_without_value and len(whole.y) > len(fit.y):
            note = f"{runs_without_value:,} runs have no value of {quoted(mean.measure.label)}."
        measure = replace(mean.measure, tavc=None, tavc_ci=None)  # A model that ends has no long run, so no TAVC.
        return Estimated(measure, mean.linearised, (*mean.remarks, note))

    def distribution(self, index: int, values: RewardValues) -> Distribution:
        """The distribution of all runs' values together, with each run as one unit."""
        all_runs = self.runs

        def unit_numbers(runs: Array, places: Array, level: int) -> Array:
            return np.searchsorted(all_runs, runs)

        from regencli.estimators.quantiles import Distribution

        return Distribution(partial(values.replay, index, "blocks", unit_numbers), len(all_runs), self.units)


METHOD = Method(Replications)
