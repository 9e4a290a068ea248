"""`analyze --return-set`: the steady-state mean by the semi-regenerative method."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.errors import NotEnoughDataError
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import Pooling, Residuals, log_interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.semiregenerative import Moments
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.quantities.base import Findings
from regencli.quantities.means.corrections import ESTIMATORS, BiasCorrections
from regencli.quantities.means.steady_state import SteadyState
from regencli.results import Estimate, Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.table import CycleTable


class SemiRegenerative(SteadyState):
    """The ratio and its variance come from all pieces; the interval's skew and guard from the anchor state's cycles;
    and the bias corrections from the reference state's."""

    def begin(self) -> None:
        super().begin()
        choice = self.choices.state
        assert isinstance(self.cycles.marker, SetMarker) and choice.return_state is not None
        self.reference, statistic = self.cutter, self.cutter.statistic
        if choice.return_state != choice.anchor:
            marker = MemberMarker(self.cycles.marker, choice.return_state)
            self.reference = CycleCutter(marker, statistic, CycleTable(statistic))
            self.collectors.append(self.reference)

    def means(self, findings: Findings, corrections: BiasCorrections, fits: list[RatioFit]) -> list[Measure]:
        chain, variables = self.cycles.chain(findings), range(1, len(self.items) + 1)
        tavcs, influences, lengths = chain.influences(lambda moments: np.array([moments.tavc(v) for v in variables]))
        multiplier = student_multiplier(self.intervals.confidence, max(len(lengths) - 1, 1))
        reference = None
        if self.reference.cycles >= 2:
            reference = BiasCorrections(self.reference, self.reference.sink.rows(), self.intervals.confidence)
        measures = []
        for at, (fit, tavc) in enumerate(zip(fits, tavcs.tolist(), strict=True)):
            total = chain.moments.total(0)
            ratio = fit.centre + chain.moments.total(at + 1) / total
            estimators = _corrected(chain.moments, corrections, reference, at, tavc)
            estimators["ratio"] = corrections.textbook(ratio, tavc, total)
            if fit.is_constant or tavc <= 0:
                measures.append(self.constant(findings, at, fit, estimators))
                continue
            pooling = None
            if self.cutter.pooled_runs > 1:
                if reference is None or (tin := estimators["tin"].estimate) is None:
                    raise NotEnoughDataError("pooling needs cycles of the reference state. Leave out --return-state.")
                pooling, total = Pooling(tin - ratio, self.cutter.pooled_runs), float(reference.rows["length"].sum())
            error = math.sqrt(tavc / total)
            measure = self.headline(findings, self.items[at].name, ratio, Residuals(fit.z, fit.tau, error), pooling)
            spread = float(np.std(influences[at], ddof=1)) * math.sqrt(len(lengths)) if len(lengths) > 1 else math.inf
            tavc_ci = log_interval(tavc, spread, multiplier)
            measures.append(replace(measure, std_error=error, tavc=tavc, tavc_ci=tavc_ci, estimators=estimators))
        return measures


def _corrected(
    moments: Moments, anchor: BiasCorrections, reference: BiasCorrections | None, at: int, tavc: float
) -> dict[str, Estimate]:
    """Tin's ΣZτ/T is a mixed moment over the pieces."""
    if reference is None:
        found = dict.fromkeys(ESTIMATORS, Estimate(None, reason="the reference state has under 2 cycles"))
        return found | {"time_average": anchor.estimators(at, anchor.fit(at), tavc, 0)["time_average"]}
    fit = reference.fit(at)
    mixed = moments.mixed(moments.centred(at + 1), moments.unit(0)) / moments.total(0)
    return reference.estimators(at, fit, tavc, mixed / fit.total)
