"""Regenerative cycles as a part of a quantity: their sums, and the refusals and warnings that go with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from regencli.columns.values import identity_of
from regencli.errors import InputError, NotEnoughDataError, UsageError, quoted
from regencli.estimators.mean import CANCELLATION, RatioFit, run_weights
from regencli.estimators.options import IntervalOptions
from regencli.estimators.semiregenerative import Chain
from regencli.marking.markers import Marker, shown
from regencli.marking.marking import NO_REGENERATION_ADVICE, Marking, StateChoice
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.quantities import assumptions
from regencli.quantities.base import Choices, Findings, span_of
from regencli.results import Regeneration, ResultWarning
from regencli.sums.cutter import Collector, CycleCutter, S
from regencli.sums.cycle_ends import EndStates, FirstCycles
from regencli.sums.means import weights
from regencli.sums.pairs import PairSums, Pieces
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.statistic import Statistic, Sums
from regencli.sums.table import CycleTable
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: A run with this share of the usual length counts in full in the pooled correction, whatever cycles it happened to
#: have. The usual length is weighted by length, so that many stubs do not lower it.
ORDINARY_RUN = 0.25


class RegenerativeCycles:
    """A statistic's sums over the cycles of any marking. A quantity holds one, and adds `collectors` to its own.

    `cutter` is over independent cycles. With a return set those are the anchor state's, and `pieces` has the rest.
    """

    def __init__(
        self,
        marking: Marking,
        choice: StateChoice,
        statistic: Statistic,
        rewards: Rewards,
        products: Sequence[tuple[int, int]] = (),
        *,
        per_reference_cycle: bool = False,
    ) -> None:
        """The statistic's first rows of `y` are the totals of `rewards`.

        The rest is for a return set: which `products` of a piece's length (0) and rewards (1, 2, …) to sum, and whether
        the formulas are about the reference state's cycles, which is then the anchor too.
        """
        self.marking, self.rewards, self._per_reference_cycle = marking, rewards, per_reference_cycle
        self.choice = choice = replace(choice, anchor=choice.return_state) if per_reference_cycle else choice
        self.marker = marker = marking.marker(choice)
        self.pieces: CycleCutter[PairSums] | None = None
        self.pooled_runs = 1.0  # as of the last `findings`
        self._ends: CycleCutter[FirstCycles] | None = None
        if isinstance(marker, SetMarker):
            assert choice.anchor is not None
            sums = PairSums(list(products), identity_of(choice.anchor), per_reference_cycle)
            self.pieces = CycleCutter(marker, Pieces(rewards, marker), sums)
            marker = MemberMarker(marker, choice.anchor)
        self.cutter = CycleCutter(marker, statistic, CycleTable(statistic))
        if marking.starting_state is not None:
            self._ends = CycleCutter(marker, EndStates(marking.starting_state), FirstCycles())
        self.collectors: list[Collector] = [each for each in (self.pieces, self.cutter, self._ends) if each is not None]

    def findings(self, timed: bool, intervals: IntervalOptions, watched: int | None = None) -> tuple[Findings, Sums]:
        """The counts and warnings, and the table's rows. The first `watched` rewards are tested; by default all."""
        pieces = None if self._per_reference_cycle else self.pieces
        if pieces is not None:
            require_cycles(pieces, self.choice)
        require_cycles(self.cutter, self.choice)
        rows = self.cutter.sink.rows()
        if not all(np.isfinite(terms).all() for terms in rows.values()):
            raise InputError("the sums over cycles overflow: the values are too large to square. Rescale them.")
        if not rows["length"].sum() > 0:
            raise NotEnoughDataError("all cycles have length 0: the clock never advances. Check --time.")
        findings = Findings(
            (pieces or self.cutter).cycles, len(self.cutter.runs), regeneration_of(self.marker, self.choice)
        )
        findings.span = span = span_of(self.cutter, float(rows["length"].sum()))
        if pieces is not None:
            own = span_of(pieces, 0)
            findings.span = span_of(pieces, span["head"] + span["cycles"] + span["tail"] - own["head"] - own["tail"])
        logged = [
            item.expression.text
            for item in self.rewards.items
            if item.kind == "impulse" and not any(item.expression.node.reach)
        ]
        findings.warnings += assumptions.of_marking(self.cutter, self.choice)
        findings.warnings += assumptions.of_cycles(
            self.cutter, rows, self.fits(rows, watched), self.marking.options, logged
        )
        self.pooled_runs = pooled_runs(self.cutter, timed, intervals)
        findings.warnings += assumptions.of_run_ends(self.cutter, timed) if self.pooled_runs > 1 else ()
        return findings, rows

    def fits(self, rows: Sums, count: int | None = None) -> dict[str, RatioFit]:
        """The plain ratio of each of the first rewards."""
        named = enumerate(zip(self.rewards.items[:count], self.rewards.centres, strict=False))
        return {item.label: RatioFit(centre, rows["y"][at], weights(rows, at)) for at, (item, centre) in named}

    def chain(self, findings: Findings) -> Chain:
        """The chain on the return set, grounded at the reference state."""
        assert self.pieces is not None and self.choice.return_state is not None
        cells, reference = self.pieces.sink.cells(), self.choice.return_state
        if np.uint64(identity_of(reference)) not in cells.states:
            raise NotEnoughDataError(
                f"the reference state {shown(reference)} is never visited, or is not in the return set. "
                f"{self.choice.seen} Give one of those, or leave out --return-state.",
                "never-visited",
            )
        chain = Chain(cells, identity_of(reference))
        findings.regeneration = {**regeneration_of(self.marker, self.choice), "states": len(cells.states)}
        if chain.stranded_share > assumptions.STRANDED_SHARE:
            raise NotEnoughDataError(
                f"{chain.stranded_share:.0%} of the run lies among states from which it never came back to the "
                f"reference state {shown(reference)}. Leave out --return-state, or run longer. The model may have no "
                "steady state."
            )
        return chain

    def require_digits(self, rows: Sums, count: int | None = None) -> None:
        """Only the plain mean can do without squares that were expanded around a centre far from the cycles' mean."""
        for name, fit in self.fits(rows, count).items():
            lost = fit.total > 0 and fit.z @ fit.z * self.cutter.sink.cycles_per_row < CANCELLATION * (fit.y @ fit.y)
            if lost and not replace(fit, centre=0.0).is_constant:
                raise InputError(
                    f"{quoted(name)} is at a very different level in the cycles than at the start of the trace, so "
                    "rounding would swamp its variance. Cut the start with --warmup."
                )

    def require_one_start(self) -> None:
        if self._ends is not None and self._ends.cycles and np.ptp(self._ends.sink.cycles()["first"]):
            raise UsageError(
                "this quantity needs cycles that all start in one state, so that any can follow any other, "
                "and these start in several. Use cycles that start on entering one return state."
            )

    def mismatched_ends(self) -> Iterator[ResultWarning]:
        if self._ends is not None:
            ends = self._ends.sink.cycles()
            yield from assumptions.of_ends(ends["first"], ends["last"])


def pooled_runs(cutter: CycleCutter[CycleTable], timed: bool, intervals: IntervalOptions) -> float:
    """R of the pooled correction: how many runs have, in effect, each dropped a length-biased cycle. At least 1."""
    if (
        len(cutter.runs) == 1
        or (cutter.marker.closes_runs and not cutter.marker.lacks_tails)
        or intervals.run_ends == "cycles"
    ):
        return 1
    rows, tails = cutter.sink.settled(), cutter.tails()["length"]
    spans = np.bincount(rows.runs, rows.sums["length"], cutter.runs[-1] + 1)[cutter.runs] + tails
    whole = spans + cutter.heads()["length"]
    spans -= not timed and not cutter.marker.lacks_tails
    shares = run_weights(cutter.sink.single_cycles()[0]["length"], spans.clip(min=0))
    total = float(np.where(whole * whole.sum() >= ORDINARY_RUN * (whole @ whole), 1, shares * cutter.regenerated).sum())
    return total if total > 1 + 1e-9 else 1


def cycle_choices(marking: Marking, items: tuple[Reward, ...], pilot: list[Window]) -> Choices:
    return Choices(marking.choose(pilot), provisional_centres(items, None, pilot))


def regeneration_of(marker: Marker, choice: StateChoice) -> Regeneration:
    found: Regeneration = {"rule": marker.rule, "on": marker.on}
    if isinstance(marker, SetMarker) and choice.return_state is not None:
        found["reference"] = shown(choice.return_state)
    return found


def require_cycles(cutter: CycleCutter[S], choice: StateChoice) -> None:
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
