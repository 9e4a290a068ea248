"""`states`: which return states would serve. Each candidate cuts the same trace into its own cycles, in one pass."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from regencli.columns.values import format_value, identity_of, parse_value
from regencli.errors import NotEnoughDataError
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import Pooling, corrected, interval, log_interval
from regencli.estimators.options import IntervalOptions
from regencli.expressions.parser import Expression, Node
from regencli.marking.catalogue import marking_for
from regencli.marking.markers import shown
from regencli.marking.marking import NO_REGENERATION_ADVICE
from regencli.marking.options import MARKING, MarkingOptions
from regencli.marking.return_state import StateMarker
from regencli.marking.visits import VisitCounts
from regencli.options import Options, Record, option, whole_number
from regencli.quantities import assumptions
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.command import Command
from regencli.quantities.means.corrections import BiasCorrections
from regencli.results import Measure, ResultWarning
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.table import CycleTable
from regencli.traces.layout import Layout, Reward
from regencli.traces.window import Window

#: Every true return state has the same TAVC. One disagrees if it is this many standard errors from the others' median,
#: and also this factor away, since on a long run any trifle is significant.
DISAGREEING_ERRORS, DISAGREEING_FACTOR = 3.0, 1.2
_CELLS = 1 << 17  # per candidate's table, so that a dozen stay within one ordinary table's memory


@dataclass(frozen=True)
class StatesOptions(Record):
    section = "What to estimate"

    top: int = option(whole_number(1), "How many of the commonest states to try. Default: 12.", default=12)


class States(Quantity):
    pilot_rows = 200_000

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.on, self.state = (
            marking_for(layout, options[MarkingOptions], options[IntervalOptions].seed).on,
            layout.state,
        )
        self.items = layout.rewards_if_any

    def choose(self, pilot: list[Window]) -> Choices:
        """The states entered most at the start of the trace, the all-zero state, and `--return-state`."""
        counts = VisitCounts(pilot, self.state, self.on)
        states = [visits.state for visits in counts.most_entered(self.options[StatesOptions].top) if visits.entries > 2]
        states += [zero.state] if (zero := counts.zero_state()) else []
        states += (
            []
            if self.options[MarkingOptions].return_state is None
            else [parse_value(self.options[MarkingOptions].return_state)]
        )
        if not states:
            raise NotEnoughDataError(
                f"no state is entered more than twice at the start of the trace, which visits {len(counts):,}. "
                f"Give analyze a rule with --regen, or split with --regen-prob. {NO_REGENERATION_ADVICE}"
            )
        distinct = tuple({identity_of(state): state for state in states}.values())
        return Choices(centres=provisional_centres(self.items, None, pilot) or (0.0,), states=distinct)

    def begin(self) -> None:
        if not self.items:  # labels, and no reward given: the share of time in the commonest state stands in
            commonest = self.choices.states[0]
            rule = Expression(
                f"state == {shown(commonest)}", Node("==", (self.state.node, Node("constant", value=commonest)))
            )
            self.items = (Reward(rule.text, rule),)
        sums = MeanSums(Rewards(self.items, self.choices.centres))
        markers = [StateMarker(self.state, state, self.on) for state in self.choices.states]
        self.cutters = [CycleCutter(marker, sums, CycleTable(sums, _CELLS)) for marker in markers]
        self.collectors += self.cutters
        self.cutter = self.cutters[0]

    def conclude(self) -> Findings:
        pairs = zip(self.choices.states, self.cutters, strict=True)
        usable = [
            (format_value(state), cutter) for state, cutter in pairs if cutter.cycles >= 2 and cutter.sink.longest > 0
        ]
        if not usable:
            raise NotEnoughDataError(f"no state has 2 complete cycles. Run longer. {NO_REGENERATION_ADVICE}")
        by_state = [self._assess(state, cutter) for state, cutter in usable]
        findings = Findings(0, len(self.cutter.runs), None)
        for measures in zip(*by_state, strict=True):
            ranked = sorted(_with_disagreement(list(measures)), key=_rank)
            findings.measures += ranked
            if ranked[0].tavc == 0:
                findings.warnings.append(
                    assumptions.constant_reward(ranked[0].name, ranked[0].estimate or 0, self.cutter.cycles)
                )
        first = [measure for measure in findings.measures if measure.name == self.items[0].name]
        best = next((measure for measure in first if not measure.extras["flags"]), first[0])
        findings.cycles = best.extras["cycles"]
        findings.regeneration = {"rule": f"state == {shown(parse_value(str(best.at)))}", "on": self.on}
        findings.warnings += _unless_some_state_serves(best)
        findings.notes.append(
            "These checks can show that a state is no regeneration, but only the model can show that it is one."
        )
        return findings

    def _assess(self, state: str, cutter: CycleCutter[CycleTable]) -> list[Measure]:
        rows = cutter.sink.rows()
        corrections = BiasCorrections(cutter, rows, self.intervals.confidence)
        correlation, dependent = assumptions.rank_dependence(cutter.sink, len(self.items))
        flags = ["few-cycles"] * (cutter.cycles < assumptions.FEW_CYCLES) + ["dependent-cycles"] * dependent
        extras = {
            "entries": cutter.cycles + int(cutter.regenerated.sum()),
            "cycles": cutter.cycles,
            "mean_cycle_length": float(rows["length"].sum()) / cutter.cycles,
            "dependence": correlation,
            "flags": flags,
            "tavc_relative_error": None,
        }
        measures = []
        for at, item in enumerate(self.items):
            fit = corrections.fit(at)
            pooling = Pooling.of(corrections.runs, fit.bias_per_run)
            measure = self.measure(
                item.name, corrected(fit.ratio, pooling), None, at=state, tavc=fit.tavc, extras=extras
            )
            if not fit.is_constant:
                residuals = fit.residuals(corrections.tails["y"][at], corrections.tails["length"])
                measure = replace(
                    measure,
                    ci=interval(fit.ratio, residuals, self.intervals, pooling),
                    std_error=residuals.std_error,
                    tavc_ci=log_interval(fit.tavc, fit.tavc_error, normal_multiplier(self.intervals.confidence)),
                    extras=extras | {"tavc_relative_error": fit.tavc_error / fit.tavc},
                )
            measures.append(measure)
        return measures


def _rank(measure: Measure) -> tuple[bool, float]:
    """By the TAVC's relative error; but few cycles understate that, so they come last."""
    error = measure.extras["tavc_relative_error"]
    return "few-cycles" in measure.extras["flags"], math.inf if error is None else error


def _with_disagreement(measures: list[Measure]) -> list[Measure]:
    judged = [measure for measure in measures if measure.tavc and "few-cycles" not in measure.extras["flags"]]
    flagged = []
    for measure in measures:
        if measure in judged and (others := [other for other in judged if other is not measure]):
            gap = abs(math.log(measure.tavc or 1) - float(np.median([math.log(other.tavc or 1) for other in others])))
            error = float(np.median([other.extras["tavc_relative_error"] for other in others]))
            error = math.hypot(error, measure.extras["tavc_relative_error"])
            if gap > max(DISAGREEING_ERRORS * error, math.log(DISAGREEING_FACTOR)):
                measure = replace(
                    measure, extras={**measure.extras, "flags": [*measure.extras["flags"], "tavc-disagrees"]}
                )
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
        "that the model remembers. Try --on exit, add columns with --state, or use --method batch-means."
    )
    return [ResultWarning("dependent-cycles", message)]


COMMAND = Command(
    States,
    "Flags those whose cycles are dependent or whose TAVC disagrees with the rest.",
    ("states trace.csv",),
    (StatesOptions,),
    dict.fromkeys({*MARKING, "stop"} - {"on", "return_state"}, "it compares return states over the whole trace"),
)
