"""The default mode: each reward's long-run mean, by a method that the user names or that the trace bears out."""

from __future__ import annotations

from dataclasses import replace

from regencli.errors import UsageError
from regencli.estimators.options import IntervalOptions
from regencli.marking.catalogue import marking_for
from regencli.marking.marking import StateChoice
from regencli.marking.options import MarkingOptions
from regencli.marking.return_state import ReturnState
from regencli.methods.catalogue import APPROXIMATE, METHODS, REGENERATIVE, REPLICATIONS
from regencli.methods.choice import candidate_state, choose_estimator
from regencli.methods.estimator import Estimator
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.method import load
from regencli.options import Options
from regencli.quantities.means.mode import Mode
from regencli.results.method import MethodInfo
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window


class SteadyState(Mode):
    """One pass gathers the sums of every method that may be used, and the choice among them is made at the end."""

    uses = Mode.uses | {"quantile"}
    gives_plain_means = True

    def __init__(self, layout: Layout, options: Options, plan: MeasurePlan) -> None:
        super().__init__(layout, options, plan)
        is_automatic = self.asked.method not in METHODS
        self._has_rule = options[MarkingOptions] != MarkingOptions() or (is_automatic and layout.metadata.listed_cycles)
        self.method = REGENERATIVE if self._has_rule else METHODS.get(self.asked.method)
        self.one_value_per_run = self.method.one_value_per_run if self.method else layout.schema.has_a_row_per_run
        may_use_cycles = self.method.marks_cycles if self.method else bool(layout.state_columns)
        if may_use_cycles:
            self.marking = marking_for(layout, options[MarkingOptions], options[IntervalOptions].seed)
        if self.asked.quantile:
            layout.require_held("--quantile")
            if plan.has_only_lumps:
                raise UsageError(
                    "--quantile needs a --reward: an impulse or a counter has no level to take quantiles of."
                )

    def choose_state(self, pilot: list[Window]) -> StateChoice:
        if self.method is None and isinstance(self.marking, ReturnState):
            return candidate_state(self.marking, pilot)
        return super().choose_state(pilot)

    def own_sums(self, setup: MeanSetup) -> dict[MethodInfo, OwnSums | None]:
        possible = [self.method or (REPLICATIONS if self.one_value_per_run else APPROXIMATE)]
        if self.method is None and setup.state.return_state is not None:
            possible.insert(0, REGENERATIVE)
        return {method: (make := load(method).own_sums) and make(setup) for method in possible}

    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> Estimator:
        if self.method is None:
            return choose_estimator(sums, intervals)
        estimator = load(self.method).estimator(sums, intervals)
        reason = "by your rule" if self._has_rule else "as asked"
        estimator.findings = replace(
            estimator.findings, method=self.method, method_was_named=not self._has_rule, method_reason=reason
        )
        return estimator


MODE = SteadyState
