"""`states`: which return states would serve. Each candidate cuts the same trace into its own cycles, in one pass."""

from __future__ import annotations

import math
import shlex
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from regencli.columns.values import Value, format_value, identity_of, parse_value
from regencli.diagnostics.cycles import cycle_dependence
from regencli.diagnostics.return_state import compare_tavcs
from regencli.errors import NotEnoughDataError
from regencli.estimators.intervals import BiasCorrection, corrected, interval
from regencli.expressions.parser import Expression, Node, spelled_name
from regencli.marking.markers import shown
from regencli.marking.marking import NO_REGENERATION_ADVICE
from regencli.marking.options import MARKING, MarkingOptions
from regencli.marking.return_state import StateMarker
from regencli.methods.approximate import ApproximateCycles
from regencli.methods.corrections import CycleEstimators
from regencli.methods.cycles import pooled_runs
from regencli.methods.warnings import constant_reward
from regencli.options import Options, Record, option, whole_number
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.command import Command
from regencli.results import Measure, ResultWarning
from regencli.sums.blocks import BlockSums, first_block_length
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.table import CycleTable
from regencli.thresholds import FEW_CYCLES, FEWEST_ROWS_TO_JUDGE_A_STATE
from regencli.traces.layout import Layout
from regencli.traces.options import MeasureOptions
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import Reward
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

#: Every true return state has the same TAVC. One disagrees if it is this many standard errors from the others' median,
#: and also this factor away, since on a long run any trifle is significant.
DISAGREEING_ERRORS, DISAGREEING_FACTOR = 3.0, 1.2
_CELLS = 1 << 17  # per candidate's table, so that a dozen stay within one ordinary table's memory


@dataclass(frozen=True)
class StatesOptions(Record):
    heading = "What to estimate"

    top: int = option(
        whole_number(1), "How many of the commonest states to try. Default: 12.", default=12, everyday=True
    )


class States(Quantity):
    pilot_rows = 200_000

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking, self.top = options[MarkingOptions], options[StatesOptions].top
        self.on = self.marking.on or layout.default_on
        #: The state; or without one, each column that might mark a regeneration, such as a wait.
        self.sources, self.plan = [layout.state] if layout.state_columns else [], None
        if self.sources or self.marking.return_state is not None:
            self.sources, self.items = [layout.state], layout.rewards_if_any
        else:
            self.plan = MeasurePlan(layout, MeasureOptions())
            self.sources = [layout.found_column(name) for name in layout.spare_columns if layout.kind(name) == "number"]

    def choose(self, pilot: list[Window]) -> Choices:
        """The all-zero state, `--return-state`, and the states entered most; of a mere column, only its zero."""
        states: list[tuple[int, Value]] = []
        for at, source in enumerate(self.sources):
            counts = VisitCounts(pilot, source, self.on)
            states += [
                (at, each.state) for each in counts.most_entered(0 if self.plan else self.top) if each.entries > 2
            ]
            states += (
                [(at, zero.state)] if (zero := counts.zero_state()) and (not self.plan or zero.entries > 2) else []
            )
        states += [] if self.marking.return_state is None else [(0, parse_value(self.marking.return_state))]
        if not states:
            lacking = "no column comes back to 0" if self.plan else "no state is entered more than twice"
            raise NotEnoughDataError(
                f"{lacking} at the start of the trace. 'regencli analyze' needs no regeneration. If you know a rule, "
                "give it with --regen; or name the state's columns with --state."
            )
        items = tuple(each for each in self.plan.rewards(pilot) if each.at is None) if self.plan else self.items
        if not items:  # labels, and no reward given: the share of time in the commonest state stands in
            rule = Node("==", (self.sources[0].node, Node("constant", value=states[0][1])))
            items = (Reward(text := f"state == {shown(states[0][1])}", Expression(text, rule)),)
        distinct = tuple({(at, identity_of(state)): (at, state) for at, state in states}.values())
        centres = provisional_centres(items, None, pilot)
        return Choices(centres=centres, rewards=items, block_length=first_block_length(pilot), states=distinct)

    def begin(self) -> None:
        self.items = self.choices.rewards
        sums = MeanSums(rewards := Rewards(self.items, self.choices.centres))
        self.candidates = []
        for at, state in cast(tuple[tuple[int, Value], ...], self.choices.states):
            marker = StateMarker(self.sources[at], state, self.on)
            label, asking = format_value(state), f"--return-state {shlex.quote(format_value(state))}"
            if self.plan:
                name = self.sources[at].text
                label = marker.rule = f"{spelled_name(name)} == 0"
                asking = f"--regen {shlex.quote(label)}"
            asking += f" --on {self.on}" * (self.marking.on is not None)
            self.candidates.append((label, asking, CycleCutter(marker, sums, CycleTable(sums, _CELLS))))
        self.blocks = BlockSums(rewards, self.choices.block_length)
        self.collectors += [self.blocks, *(cutter for _, _, cutter in self.candidates)]

    def conclude(self) -> Findings:
        usable = [each for each in self.candidates if each[2].cycles >= 2 and each[2].sink.longest > 0]
        if not usable:
            raise NotEnoughDataError(f"no state has 2 complete cycles. Run longer. {NO_REGENERATION_ADVICE}")
        enough = (blocks := self.blocks.blocks()).rows_per_run.sum() >= FEWEST_ROWS_TO_JUDGE_A_STATE
        self.approximate = ApproximateCycles(blocks, self.intervals) if enough else None
        by_state = [self._assess(*candidate) for candidate in usable]
        findings = Findings(0, len(usable[0][2].runs), None)
        for item in self.items:
            own = [measure for measures in by_state for measure in measures if measure.name == item.name]
            if not own or (item.found and own[0].tavc == 0):
                continue
            ranked = sorted(_with_disagreement(own), key=_rank)
            findings.measures += ranked
            if ranked[0].tavc == 0:
                findings.warn(constant_reward(ranked[0].name, ranked[0].estimate or 0, usable[0][2].cycles))
        if not findings.measures:
            raise NotEnoughDataError("no column varies between cycles. Check the trace.")
        first = [measure for measure in findings.measures if measure.name == findings.measures[0].name]
        flagged = {measure.at for measure in findings.measures if measure.extras["flags"]}
        best = next((measure for measure in first if measure.at not in flagged), first[0])
        findings.cycles = best.extras["cycles"]
        findings.regeneration = {
            "rule": next(each[2].marker.rule for each in usable if each[0] == best.at),
            "on": self.on,
        }
        if best.at not in flagged:
            findings.notes.append(f"To use the best, give analyze: {best.extras['option']}")
        findings.warn(*_unless_some_state_serves(best))
        findings.notes.append(
            "These checks can show that a state is no regeneration, but only the model can show that it is one."
        )
        return findings

    def _assess(self, state: str, asking: str, cutter: CycleCutter[CycleTable]) -> list[Measure]:
        rows = cutter.sink.rows()
        corrections = CycleEstimators(cutter, rows, self.intervals, pooled_runs(cutter, self.timed, self.intervals))
        dependence = cycle_dependence(cutter.sink, len(self.items))
        correlation, dependent = dependence.correlation, dependence.is_real
        flags = ["few-cycles"] * (cutter.cycles < FEW_CYCLES) + ["dependent-cycles"] * dependent
        extras = {
            "entries": cutter.cycles + int(cutter.regenerated.sum()),
            "cycles": cutter.cycles,
            "mean_cycle_length": float(rows["length"].sum()) / cutter.cycles,
            "dependence": correlation,
            "option": asking,
            "flags": flags,
            "tavc_relative_error": None,
        }
        measures = []
        for at, item in enumerate(self.items):
            if not (fit := corrections.fit(at)).total:
                continue
            correction = BiasCorrection.of(corrections.runs, fit.bias_per_run)
            measure = self.measure(
                item.name, corrected(fit.ratio, correction), None, at=state, tavc=fit.tavc, extras=extras
            )
            if not fit.is_constant:
                residuals = fit.residuals(corrections.tails["y"][at], weights(corrections.tails, at))
                measure = replace(
                    measure,
                    ci=interval(fit.ratio, residuals, self.intervals, correction).limits,
                    std_error=residuals.std_error,
                    tavc_ci=fit.tavc_estimate(self.intervals, 1)[1],
                    extras=extras | {"tavc_relative_error": fit.tavc_error / fit.tavc},
                )
                settled = self.approximate and self.approximate.is_sound(at) and "few-cycles" not in flags
                if self.approximate and settled:
                    tavcs = compare_tavcs(fit.tavc, self.approximate.units(at), is_guess=False)
                    measure = _disagreeing(measure) if tavcs and tavcs.cycles_understate else measure
            measures.append(measure)
        return measures


def _rank(measure: Measure) -> tuple[bool, float]:
    """By the TAVC's relative error; but few cycles understate that, so they come last."""
    error = measure.extras["tavc_relative_error"]
    return "few-cycles" in measure.extras["flags"], math.inf if error is None else error


def _disagreeing(measure: Measure) -> Measure:
    flags = list(dict.fromkeys([*measure.extras["flags"], "tavc-disagrees"]))
    return replace(measure, extras={**measure.extras, "flags": flags})


def _with_disagreement(measures: list[Measure]) -> list[Measure]:
    judged = [measure for measure in measures if measure.tavc and "few-cycles" not in measure.extras["flags"]]
    flagged = []
    for measure in measures:
        if measure in judged and (others := [other for other in judged if other is not measure]):
            gap = abs(math.log(measure.tavc or 1) - float(np.median([math.log(other.tavc or 1) for other in others])))
            error = float(np.median([other.extras["tavc_relative_error"] for other in others]))
            error = math.hypot(error, measure.extras["tavc_relative_error"])
            if gap > max(DISAGREEING_ERRORS * error, math.log(DISAGREEING_FACTOR)):
                measure = _disagreeing(measure)
        flagged.append(measure)
    return flagged


def _unless_some_state_serves(best: Measure) -> list[ResultWarning]:
    flags = best.extras["flags"]
    if "few-cycles" in flags:
        return [
            ResultWarning(
                "few-cycles", f"The best state, {best.at}, has only {best.extras['cycles']} cycles. Run longer."
            )
        ]
    if not flags:
        return []
    message = (
        f"Every candidate is flagged; the first, {best.at}, has {' and '.join(flags)}. The state may not hold all "
        "that the model remembers. Try --on exit, add columns with --state, or use --method approximate."
    )
    return [ResultWarning("dependent-cycles", message)]


COMMAND = Command(
    States,
    "Flags those whose cycles are dependent or whose TAVC disagrees with the rest.",
    ("states trace.csv",),
    (StatesOptions,),
    dict.fromkeys({*MARKING, "stop"} - {"on", "return_state"}, "it compares return states over the whole trace"),
)
