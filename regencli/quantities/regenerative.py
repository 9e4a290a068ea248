"""What the commands that work on regenerative cycles share: marking, the cutters, refusals and warnings."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from regencli.columns.values import identity_of
from regencli.errors import InputError, NotEnoughDataError, UsageError, quoted
from regencli.estimators.mean import CANCELLATION, RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.semiregenerative import Chain
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.markers import Marker, shown
from regencli.marking.marking import NO_REGENERATION_ADVICE, StateChoice
from regencli.marking.options import MarkingOptions
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.options import Options
from regencli.quantities import assumptions
from regencli.quantities.base import Choices, Findings, Quantity, span_of
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import weights
from regencli.sums.pairs import PairSums, Pieces
from regencli.sums.rewards import Rewards, RewardTotals, provisional_centres
from regencli.sums.samples import EndStates, FirstCycles
from regencli.sums.statistic import Statistic, Sums
from regencli.sums.table import CycleTable
from regencli.traces.layout import Layout, Reward
from regencli.traces.window import Window


class Regenerative(Quantity):
    """`cutter` is over independent cycles. With a return set those are the anchor's, and `pieces` has the rest."""

    #: Whether the formulas need cycles that are independent and start alike.
    needs_independence = needs_one_start = True
    #: With a return set: whether the formulas are about the reference state's cycles, which is then the anchor too.
    per_reference_cycle = False
    #: The state, if the marking does not itself make all cycles start in one and the formulas need that.
    starting_state: Expression | None = None
    per: Expression | None = None
    cutter: CycleCutter[CycleTable]
    pieces: CycleCutter[PairSums] | None = None
    ends: CycleCutter[FirstCycles] | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], options[IntervalOptions].seed)
        self.starting_state = self.marking.starting_state
        self.items = self.rewards_of(layout)

    def rewards_of(self, layout: Layout) -> tuple[Reward, ...]:
        return layout.rewards

    def choose(self, pilot: list[Window]) -> Choices:
        state = self.marking.choose(pilot)
        state = replace(state, anchor=state.return_state) if self.per_reference_cycle else state
        return Choices(state, provisional_centres(self.items, self.per, pilot))

    @property
    def rewards(self) -> Rewards:
        return Rewards(self.items, self.choices.centres, self.per)

    @abstractmethod
    def statistic(self) -> Statistic: ...

    @abstractmethod
    def estimate(self, rows: Sums, findings: Findings) -> None:
        """Add the measures, from the rows of the cycle table."""

    def begin(self) -> None:
        self.marker = marker = self.marking.marker(self.choices.state)
        if isinstance(marker, SetMarker):
            assert self.choices.state.anchor is not None
            sums = PairSums(self.products(), identity_of(self.choices.state.anchor), self.per_reference_cycle)
            self.pieces = CycleCutter(marker, Pieces(RewardTotals(self.rewards), marker), sums)
            self.collectors.append(self.pieces)
            marker = MemberMarker(marker, self.choices.state.anchor)
        self.cutter = self.add_cutter(marker)
        if self.starting_state is not None:
            self.ends = CycleCutter(marker, EndStates(self.starting_state), FirstCycles())
            self.collectors.append(self.ends)

    def add_cutter(self, marker: Marker) -> CycleCutter[CycleTable]:
        statistic = self.statistic()
        cutter = CycleCutter(marker, statistic, CycleTable(statistic))
        self.collectors.append(cutter)
        return cutter

    def products(self) -> list[tuple[int, int]]:
        """Which products of a piece's length (0) and rewards (1, 2, …) the semi-regenerative form needs."""
        return []

    def chain(self, findings: Findings) -> Chain:
        """The chain on the return set, grounded at the reference state."""
        assert self.pieces is not None and self.choices.state.return_state is not None
        cells, reference = self.pieces.sink.cells(), self.choices.state.return_state
        if np.uint64(identity_of(reference)) not in cells.states:
            raise NotEnoughDataError(
                f"the reference state {shown(reference)} is never visited, or is not in the return set. "
                f"{self.choices.state.seen} Give one of those, or leave out --return-state.",
                "never-visited",
            )
        chain = Chain(cells, identity_of(reference))
        findings.regeneration = {**(findings.regeneration or {}), "states": len(cells.states)}
        if chain.stranded_share > assumptions.STRANDED_SHARE:
            raise NotEnoughDataError(
                f"{chain.stranded_share:.0%} of the run lies among states from which it never came back to the "
                f"reference state {shown(reference)}. Leave out --return-state, or run longer. The model may have no "
                "steady state."
            )
        return chain

    def conclude(self) -> Findings:
        counted: CycleCutter[Any] = self.cutter if self.pieces is None or self.per_reference_cycle else self.pieces
        require_cycles(counted, self.choices.state)
        require_cycles(self.cutter, self.choices.state)
        rows = self.cutter.sink.rows()
        if not all(np.isfinite(terms).all() for terms in rows.values()):
            raise InputError("the sums over cycles overflow: the values are too large to square. Rescale them.")
        if not rows["length"].sum() > 0:
            raise NotEnoughDataError("all cycles have length 0: the clock never advances. Check --time.")
        findings = Findings(counted.cycles, len(self.cutter.runs), regeneration_of(self.marker, self.choices.state))
        observed = sum(span_of(self.cutter, float(rows["length"].sum())).values())
        findings.span = span_of(counted, observed - sum(span_of(counted, 0).values()))
        self._judge_ends(findings)
        self._require_digits(rows)
        findings.warnings += assumptions.of_marking(self.cutter, self.choices.state)
        findings.warnings += assumptions.of_cycles(
            self.cutter, rows, self.watched_rewards(), self.options[MarkingOptions]
        )
        findings.warnings += assumptions.of_run_ends(self.cutter, self.timed)
        self.estimate(rows, findings)
        return findings

    def watched_rewards(self) -> dict[str, float]:
        """The rewards to test for drift and dependence, which are the first rows of `y`, and their centres."""
        return {item.name: centre for item, centre in zip(self.items, self.choices.centres, strict=True)}

    def _require_digits(self, rows: Sums) -> None:
        """Only the plain mean can do without squares that were expanded around a centre far from the cycles' mean."""
        if (
            not (self.needs_independence or self.pieces or self.options[MarkingOptions].dependent_cycles)
            or not weights(rows).any()
        ):
            return
        for at, name in enumerate(self.watched_rewards()):
            fit = RatioFit(0.0, rows["y"][at], weights(rows))
            lost = fit.z @ fit.z * self.cutter.sink.cycles_per_row < CANCELLATION * (fit.y @ fit.y)
            if lost and not fit.is_constant:
                raise InputError(
                    f"{quoted(name)} is at a very different level in the cycles than at the start of the trace, so "
                    "rounding would swamp its variance. Cut the start with --warmup."
                )

    def _judge_ends(self, findings: Findings) -> None:
        if self.ends is None:
            return
        ends = self.ends.sink.cycles()
        if self.needs_independence and self.needs_one_start and np.ptp(ends["first"]):
            raise UsageError(
                "this quantity needs cycles that all start in one state, so that any can follow any other, "
                "and these start in several. Use cycles that start on entering one return state."
            )
        if self.timed and not self.needs_independence:
            findings.warnings += assumptions.of_ends(ends["first"], ends["last"])


def regeneration_of(marker: Marker, choice: StateChoice) -> dict[str, Any]:
    found: dict[str, Any] = {"rule": marker.rule, "on": marker.on}
    if isinstance(marker, SetMarker) and choice.return_state is not None:
        found["reference"] = shown(choice.return_state)
    return found


def require_cycles(cutter: CycleCutter[Any], choice: StateChoice) -> None:
    if cutter.cycles >= 2:
        return
    if not len(cutter.runs):
        raise NotEnoughDataError("no rows are left after --warmup or --hold before. Check them against the trace.")
    rule, on = cutter.marker.rule, cutter.marker.on
    if not cutter.regenerated.any():
        seen = choice.seen or "Check the rule, and --on, against the trace."
        what = "is never left" if on == "exit" and not choice.seen else "never holds"
        found = f"the rule {rule} {what}" if on else f"no row starts a cycle ({rule})"
        raise NotEnoughDataError(f"{found}. {seen} {NO_REGENERATION_ADVICE}", "never-visited")
    raise NotEnoughDataError(
        f"there {'is 1 complete cycle' if cutter.cycles else 'are 0 complete cycles'} by the rule "
        f"{rule}{f' (--on {on})' if on else ''}, and an estimate needs at least 2. "
        f"Run longer, or find a commoner state with 'regencli states'. {NO_REGENERATION_ADVICE}"
    )


def uncentred(choices: Choices, first: int = 0) -> Choices:
    """The choices with no centre for the rewards from `first` on, whose own size matters."""
    return replace(choices, centres=choices.centres[:first] + (0.0,) * (len(choices.centres) - first))
