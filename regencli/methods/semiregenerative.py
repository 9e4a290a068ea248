"""Means by the semi-regenerative method, which `--return-set` asks for.

The trace is cut into pieces at every visit to any state of the set. That uses more of the trace's structure than the
cycles of one state do, and gives a more precise TAVC. `regencli.estimators.semiregenerative` has the formulas.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import log_interval
from regencli.estimators.options import IntervalOptions
from regencli.estimators.semiregenerative import Moments
from regencli.methods.corrections import ESTIMATORS, CycleEstimators
from regencli.methods.cycle_means import CycleMeans
from regencli.methods.cycles import RegenerativeCycles, pooled_runs
from regencli.methods.estimator import Estimated
from regencli.methods.gathering import TraceSums
from regencli.results import Estimate, Interval
from regencli.sums.cutter import CycleCutter
from regencli.sums.table import CycleTable


class SemiRegenerative(CycleMeans):
    """Estimates each mean and its TAVC from all the pieces.

    Pieces are not independent, so two things still come from true cycles. The skewness of the interval comes from those
    of the anchor, the state entered most. The bias corrections come from those of the `reference` state.
    """

    def __init__(
        self,
        sums: TraceSums,
        cycles: RegenerativeCycles,
        reference: CycleCutter[CycleTable],
        intervals: IntervalOptions,
    ) -> None:
        super().__init__(sums, cycles, intervals)
        chain = cycles.chain(self.findings)
        self._moments = chain.moments
        # The chain numbers a piece's variables: its length is 0, and the reward with index i is i + 1.
        self._denominators = [self.rewards.denominator_variable(index) for index in range(len(self.rewards.items))]
        if not all(chain.moments.total(denominator) > 0 for denominator in self._denominators):
            raise NotEnoughDataError("a measure has no value in the complete cycles. Name the others with --reward.")
        self._tavcs, self._tavc_influences, _ = chain.influences(self._tavcs_of)
        self._reference = None
        if reference.cycles >= 2:
            runs = pooled_runs(reference, sums.setup.timed, intervals)
            self._reference = CycleEstimators(reference, reference.sink.rows(), intervals, runs)

    def _tavcs_of(self, moments: Moments) -> Array:
        return np.array([moments.tavc(index + 1, denominator) for index, denominator in enumerate(self._denominators)])

    def mean(self, index: int) -> Estimated:
        anchor_fit, tavc = self.fit(index), float(self._tavcs[index])
        length = self._moments.total(self._denominators[index])
        ratio = anchor_fit.centre + self._moments.total(index + 1) / length
        estimators = self._corrected_estimators(index, tavc)
        estimators["ratio"] = self.estimators.textbook(ratio, tavc, length)
        blank = replace(self.blank_mean(index), estimators=estimators)
        if anchor_fit.is_constant or tavc <= 0:
            return self.constant(index, anchor_fit, blank)

        mean = replace(self.linearised(index, anchor_fit), value=ratio)
        if self.pooled_runs > 1:
            tin = estimators["tin"].estimate
            if self._reference is None or tin is None:
                raise NotEnoughDataError("pooling needs cycles of the reference state. Leave out --return-state.")
            mean = mean.pooled(self.pooled_runs, (tin - ratio) / self.pooled_runs)
            length = self._reference.fit(index).total
        blank = replace(blank, tavc=tavc, tavc_ci=self._tavc_interval(index))
        return self.headline(blank, mean.with_std_error(math.sqrt(tavc / length)))

    def _tavc_interval(self, index: int) -> Interval:
        """A Student interval on the log scale, from the influence that each batch of cycles has on the TAVC."""
        influences = self._tavc_influences[index]
        batches = len(influences)
        std_error = float(np.std(influences, ddof=1)) * math.sqrt(batches) if batches > 1 else math.inf
        multiplier = student_multiplier(self.intervals.confidence, max(batches - 1, 1))
        return log_interval(float(self._tavcs[index]), std_error, multiplier)

    def _corrected_estimators(self, index: int, tavc: float) -> dict[str, Estimate]:
        """The estimators of the reference state's cycles, with Tin's ΣZτ estimated from all the pieces."""
        if self._reference is None:
            lacking = dict.fromkeys(ESTIMATORS, Estimate(None, reason="the reference state has under 2 cycles"))
            of_anchor = self.estimators.estimators(index, self.fit(index), tavc, tin_per_run=0)
            return lacking | {"time_average": of_anchor["time_average"]}
        moments, fit = self._moments, self._reference.fit(index)
        residual_times_length = moments.mixed(moments.centred(index + 1, self._denominators[index]), moments.unit(0))
        tin_per_run = residual_times_length / moments.total(0) / fit.total
        return self._reference.estimators(index, fit, tavc, tin_per_run)
