"""`analyze --return-set`: the steady-state mean by the semi-regenerative method."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.errors import NotEnoughDataError
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import BiasCorrection, Residuals, log_interval
from regencli.estimators.options import IntervalOptions
from regencli.estimators.semiregenerative import Moments
from regencli.quantities.means.corrections import BiasCorrections
from regencli.quantities.means.cycles import CycleMeans
from regencli.quantities.means.method import ESTIMATORS
from regencli.quantities.regenerative import RegenerativeCycles, pooled_runs
from regencli.results import Estimate, Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.table import CycleTable


class SemiRegenerative(CycleMeans):
    """The ratio and its variance come from all pieces; the interval's skew and guard from the anchor state's cycles;
    and the bias corrections from the `reference` state's."""

    def __init__(
        self, cycles: RegenerativeCycles, reference: CycleCutter[CycleTable], intervals: IntervalOptions, timed: bool
    ) -> None:
        super().__init__(cycles, intervals, timed)
        chain, count = cycles.chain(self.findings), len(self.rewards.items)
        self._per = [self.rewards.denominator_variable(at) for at in range(count)]
        if not all(chain.moments.total(per) > 0 for per in self._per):
            raise NotEnoughDataError("a measure has no value in the complete cycles. Name the others with --reward.")
        self._moments = chain.moments
        self._tavcs, self._influences, _ = chain.influences(
            lambda moments: np.array([moments.tavc(at + 1, per) for at, per in enumerate(self._per)])
        )
        self._reference = None
        if reference.cycles >= 2:
            self._reference = BiasCorrections(
                reference, reference.sink.rows(), intervals, pooled_runs(reference, timed, intervals)
            )

    def mean(self, at: int) -> Measure:
        fit, tavc, total, reference = (
            self.fit(at),
            float(self._tavcs[at]),
            self._moments.total(self._per[at]),
            self._reference,
        )
        ratio = fit.centre + self._moments.total(at + 1) / total
        estimators = _corrected(self._moments, self.corrections, reference, at, self._per[at], tavc)
        estimators["ratio"] = self.corrections.textbook(ratio, tavc, total)
        if fit.is_constant or tavc <= 0:
            return self.constant(at, fit, estimators)
        correction = None
        if self.runs > 1:
            if reference is None or (tin := estimators["tin"].estimate) is None:
                raise NotEnoughDataError("pooling needs cycles of the reference state. Leave out --return-state.")
            correction, total = BiasCorrection(tin - ratio, self.runs), reference.fit(at).total
        error, batches = math.sqrt(tavc / total), len(self._influences[at])
        measure = self.headline(at, ratio, Residuals(fit.z, fit.tau, error), correction)
        spread = float(np.std(self._influences[at], ddof=1)) * math.sqrt(batches) if batches > 1 else math.inf
        tavc_ci = log_interval(tavc, spread, student_multiplier(self.intervals.confidence, max(batches - 1, 1)))
        return replace(measure, std_error=error, tavc=tavc, tavc_ci=tavc_ci, estimators=estimators)


def _corrected(
    moments: Moments, anchor: BiasCorrections, reference: BiasCorrections | None, at: int, per: int, tavc: float
) -> dict[str, Estimate]:
    """Tin's ΣZτ/T is a mixed moment over the pieces."""
    if reference is None:
        found = dict.fromkeys(ESTIMATORS, Estimate(None, reason="the reference state has under 2 cycles"))
        return found | {"time_average": anchor.estimators(at, anchor.fit(at), tavc, 0)["time_average"]}
    fit = reference.fit(at)
    mixed = moments.mixed(moments.centred(at + 1, per), moments.unit(0)) / moments.total(0)
    return reference.estimators(at, fit, tavc, mixed / fit.total)
