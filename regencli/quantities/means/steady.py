"""The default mode: each reward's long-run mean, by a method that the user names or that the trace bears out."""

from __future__ import annotations

from dataclasses import replace

from regencli.errors import UsageError
from regencli.estimators.options import IntervalOptions
from regencli.marking.catalogue import marking_for
from regencli.marking.found_state import FoundState, columns_to_search
from regencli.marking.marking import StateChoice
from regencli.marking.options import MarkingOptions
from regencli.marking.return_state import ReturnState
from regencli.methods.catalogue import APPROXIMATE, METHODS, REGENERATIVE, REPLICATIONS
from regencli.methods.choice import can_judge_states, candidate_state, choose_estimator, passes_on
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
        seed, self._only_candidate = options[IntervalOptions].seed, layout.state_columns
        is_free = not (self._has_rule or self.one_value_per_run or layout.schema.kind == "run")
        if is_free and (self.method is None or (may_use_cycles and layout.state_columns)):
            self.searched = columns_to_search(layout, pooled="pool" in options.given())
        if self.searched:
            layout.state_columns = ()  # A column is not the state merely because the others are rewards.
            self.marking = FoundState(layout, options[MarkingOptions], seed)
        elif may_use_cycles:
            self.marking = marking_for(layout, options[MarkingOptions], seed)
        if self.asked.quantile:
            layout.require_held("--quantile")
            if plan.has_only_lumps:
                raise UsageError(
                    "--quantile needs a --reward: an impulse or a counter has no level to take quantiles of."
                )

    def choose_state(self, pilot: list[Window], setup: MeanSetup) -> StateChoice:
        if isinstance(self.marking, FoundState):
            return self._find_state(self.marking, pilot, setup)
        if self.method is None and isinstance(self.marking, ReturnState):
            return candidate_state(self.marking, pilot)
        return super().choose_state(pilot, setup)

    def _find_state(self, marking: FoundState, pilot: list[Window], setup: MeanSetup) -> StateChoice:
        """Take the first possible state whose cycles pass the checks on the pilot run, or else the likeliest.

        The checks are made again on the whole trace. If cycles were asked for, or there are too few rows to judge by,
        the one column that is no reward serves when none moves like a state.
        """
        possible = marking.possible_columns(self.searched, pilot)
        if not possible and self._only_candidate and (self.method or not can_judge_states(pilot)):
            possible = [self._only_candidate]
        states = []
        for columns in possible:
            state = candidate_state(marking.in_columns(columns), pilot)
            if state.return_state is not None:
                states.append(replace(state, columns=columns, is_guess=state.is_guess or columns != possible[0]))
        if self.method and not states:
            return replace(marking.in_columns(possible[0]).choose(pilot), columns=possible[0])
        intervals = self.options[IntervalOptions]
        passing = (
            each for each in states if len(states) == 1 or passes_on(pilot[0], replace(setup, state=each), intervals)
        )
        return next(passing, states[0] if states else StateChoice())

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
