"""Regenerative cycles, as every command that uses them needs them: their sums, their tests, and when to refuse them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from regencli import thresholds
from regencli.columns.values import identity_of
from regencli.diagnostics.cycles import diagnose_cycles
from regencli.diagnostics.ranks import distribution_gap
from regencli.errors import Advice, InputError, Message, NotEnoughDataError, UsageError, quoted
from regencli.estimators.mean import CANCELLATION, RatioFit, run_weights
from regencli.estimators.options import IntervalOptions
from regencli.marking.markers import Marker, shown
from regencli.marking.marking import NO_REGENERATION_ADVICE, Marking, StateChoice
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.methods import warnings
from regencli.methods.findings import Findings
from regencli.results import Regeneration, ResultWarning, Span
from regencli.results.diagnostics import CycleRule
from regencli.sums.blocks import NO_ROWS_LEFT
from regencli.sums.cutter import Collector, CycleCutter, S
from regencli.sums.means import weights
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums
from regencli.sums.table import CycleTable

if TYPE_CHECKING:
    from regencli.estimators.semiregenerative import Chain
    from regencli.sums.cycle_ends import FirstCycles
    from regencli.sums.pairs import PairSums


class RegenerativeCycles:
    """The sums of a statistic over the cycles of any marking. Whoever holds one feeds the trace to its `collectors`.

    `cutter` has the sums over independent cycles. With a return set, those are the cycles of the *anchor*, the state of
    the set that is entered most, and `pieces` has the sums between visits to any of its states.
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
        """The first rows of the statistic's `y` must be the totals of `rewards`.

        The last two arguments matter only for a return set. `products` lists the pairs of a piece's length (0) and
        rewards (1, 2, …) whose products are summed. `per_reference_cycle` says that the formulas are about the cycles
        of the reference state, which then serves as the anchor too.
        """
        if per_reference_cycle:
            choice = replace(choice, anchor=choice.return_state)
        self.marking = marking
        self.choice = choice
        self.rewards = rewards
        self.marker = marking.marker(choice)
        #: R of the pooled correction, as of the last call of `findings`.
        self.pooled_runs = 1.0
        self._per_reference_cycle = per_reference_cycle

        self.pieces: CycleCutter[PairSums] | None = None
        cycle_marker = self.marker
        if isinstance(self.marker, SetMarker):
            assert choice.anchor is not None
            from regencli.sums.pairs import PairSums, Pieces

            pair_sums = PairSums(list(products), identity_of(choice.anchor), per_reference_cycle)
            self.pieces = CycleCutter(self.marker, Pieces(rewards, self.marker), pair_sums)
            cycle_marker = MemberMarker(self.marker, choice.anchor)
        self.cutter = CycleCutter(cycle_marker, statistic, CycleTable(statistic))

        self._end_states: CycleCutter[FirstCycles] | None = None
        if marking.starting_state is not None:
            from regencli.sums.cycle_ends import EndStates, FirstCycles

            self._end_states = CycleCutter(cycle_marker, EndStates(marking.starting_state), FirstCycles())
        cutters = (self.pieces, self.cutter, self._end_states)
        self.collectors: list[Collector] = [cutter for cutter in cutters if cutter is not None]

    def findings(self, timed: bool, intervals: IntervalOptions, watched: int | None = None) -> tuple[Findings, Sums]:
        """Count and test the cycles so far. Returns findings that have no measures yet, and the rows of the table.

        The first `watched` rewards are tested for drift and dependence, or by default all of them.
        """
        pieces = None if self._per_reference_cycle else self.pieces
        if pieces is not None:
            require_cycles(pieces, self.choice)
        require_cycles(self.cutter, self.choice)
        rows = self.cutter.sink.rows()
        if not all(np.isfinite(terms).all() for terms in rows.values()):
            raise InputError("the sums over cycles overflow: the values are too large to square. Rescale them.")
        if not rows["length"].sum() > 0:
            raise NotEnoughDataError(
                Message("all cycles have length 0: the clock never advances.", Advice("Check {}.", ("--time",)))
            )

        span = span_of(self.cutter, float(rows["length"].sum()))
        if pieces is not None:
            outside = span_of(pieces, 0)
            whole_trace = span["head"] + span["cycles"] + span["tail"]
            span = span_of(pieces, whole_trace - outside["head"] - outside["tail"])
        regeneration = regeneration_of(self.marker, self.choice)
        findings = Findings((pieces or self.cutter).cycles, len(self.cutter.runs), regeneration, span)
        findings.add(*marking_warnings(self.cutter, self.choice))

        self.pooled_runs = pooled_runs(self.cutter, timed, intervals)
        tested = diagnose_cycles(self.cutter, rows, self.fits(rows, watched), self._rule())
        without_tails = self.pooled_runs > 1 and self._runs_end_on_regenerations(timed)
        findings.diagnostics.cycles = replace(tested, corrected_without_tails=without_tails)
        return findings, rows

    def _rule(self) -> CycleRule:
        marker = self.cutter.marker
        impulses = [reward.expression for reward in self.rewards.items if reward.kind == "impulse"]
        from_own_row = tuple(impulse.text for impulse in impulses if not any(impulse.node.reach))
        return CycleRule(marker.rule, marker.on, marker.cycles, self.marking.options.dependent_cycles, from_own_row)

    def _runs_end_on_regenerations(self, timed: bool) -> bool:
        """Without a clock, the regenerating row itself is an unfinished cycle of length 1."""
        has_unfinished_cycle = self.cutter.tails()["length"] > (0 if timed else 1)
        return not has_unfinished_cycle.any() and not self.cutter.marker.closes_runs

    def fits(self, rows: Sums, count: int | None = None) -> dict[str, RatioFit]:
        """The plain ratio estimate of each of the first `count` rewards, by its label."""
        return {
            reward.label: RatioFit(self.rewards.centres[index], rows["y"][index], weights(rows, index))
            for index, reward in enumerate(self.rewards.items[:count])
        }

    def chain(self, findings: Findings) -> Chain:
        """The observed Markov chain on the return set. The number of its states is noted in `findings`."""
        assert self.pieces is not None and self.choice.return_state is not None
        cells, reference = self.pieces.sink.cells(), self.choice.return_state
        if np.uint64(identity_of(reference)) not in cells.states:
            raise NotEnoughDataError(
                f"the reference state {shown(reference)} is never visited, or is not in the return set. "
                f"{self.choice.seen} Give one of those states, or leave out --return-state.",
                "never-visited",
            )
        from regencli.estimators.semiregenerative import Chain

        chain = Chain(cells, identity_of(reference))
        findings.regeneration = {**regeneration_of(self.marker, self.choice), "states": len(cells.states)}
        if chain.stranded_share > thresholds.STRANDED_SHARE:
            raise NotEnoughDataError(
                f"{chain.stranded_share:.0%} of the run lies among states from which it never came back to the "
                f"reference state {shown(reference)}. Leave out --return-state, or run longer. The model may have no "
                "steady state."
            )
        return chain

    def require_digits(self, rows: Sums, count: int | None = None) -> None:
        """Refuse if rounding has swamped the sums of squares of any of the first `count` rewards.

        Squares are summed about a provisional centre. If that is far from the cycles' mean, they cancel when they are
        centred anew. Only the plain mean can do without them.
        """
        for label, fit in self.fits(rows, count).items():
            if not fit.total > 0:
                continue
            cancels = fit.z @ fit.z * self.cutter.sink.cycles_per_row < CANCELLATION * (fit.y @ fit.y)
            if cancels and not replace(fit, centre=0.0).is_constant:
                raise InputError(
                    f"{quoted(label)} is at a very different level in the cycles than at the start of the trace, so "
                    "rounding would swamp its variance. Cut the start with --warmup."
                )

    def require_one_start(self) -> None:
        """Refuse cycles that start in several different states."""
        ends = self._end_states
        if ends is not None and ends.cycles and np.ptp(ends.sink.cycles()["first"]):
            raise UsageError(
                "this quantity needs cycles that all start in one state, so that any can follow any other, "
                "and these start in several. Use cycles that start on entering one return state."
            )

    def mismatched_ends(self) -> Iterator[ResultWarning]:
        """Yield a warning if independently generated cycles start and end in differently distributed states."""
        if self._end_states is None:
            return
        states = self._end_states.sink.cycles()
        gap = distribution_gap(states["first"], states["last"])
        if gap is not None:
            yield warnings.start_end_mismatch(gap)


def pooled_runs(cutter: CycleCutter[CycleTable], timed: bool, intervals: IntervalOptions) -> float:
    """R of the pooled correction: how many runs have, in effect, each dropped a length-biased last cycle.

    A run of ordinary length counts in full, and a stub by the share that `run_weights` gives it. The result is 1 if no
    correction is due.
    """
    drops_no_cycle = cutter.marker.closes_runs and not cutter.marker.lacks_tails
    if len(cutter.runs) == 1 or drops_no_cycle or intervals.run_ends == "cycles":
        return 1
    table = cutter.sink.settled()
    in_cycles = np.bincount(table.runs, table.sums["length"], cutter.runs[-1] + 1)[cutter.runs]
    since_first_cycle = in_cycles + cutter.tails()["length"]
    run_lengths = since_first_cycle + cutter.heads()["length"]
    if not timed and not cutter.marker.lacks_tails:
        since_first_cycle -= 1  # The last row could only have begun a cycle, not completed one.
    shares = run_weights(cutter.sink.single_cycles()[0]["length"], since_first_cycle.clip(min=0))
    # The usual length is weighted by length, so that many stubs do not lower it.
    usual_length = (run_lengths @ run_lengths) / run_lengths.sum()
    is_ordinary = run_lengths >= thresholds.ORDINARY_RUN_SHARE * usual_length
    total = float(np.where(is_ordinary, 1, shares * cutter.regenerated).sum())
    return total if total > 1 + 1e-9 else 1


def span_of(cutter: CycleCutter[S], in_cycles: float) -> Span:
    """How much of the trace lies before, in and after the complete cycles."""
    head, tail = float(cutter.heads()["length"].sum()), float(cutter.tails()["length"].sum())
    return {"head": head, "cycles": in_cycles, "tail": tail}


def regeneration_of(marker: Marker, choice: StateChoice) -> Regeneration:
    """Where cycles start, as the result states it."""
    regeneration: Regeneration = {"rule": marker.rule, "on": marker.on}
    if isinstance(marker, SetMarker) and choice.return_state is not None:
        regeneration["reference"] = shown(choice.return_state)
    return regeneration


def marking_warnings(cutter: CycleCutter[S], choice: StateChoice) -> Iterator[ResultWarning]:
    """Yield the warnings about where the cycles start."""
    if choice.warning is not None:
        yield choice.warning
    if cutter.zero_length_visits > thresholds.ZERO_LENGTH_VISIT_SHARE * cutter.cycles:
        yield warnings.zero_length_visits(cutter.zero_length_visits, cutter.marker.rule)


def require_cycles(cutter: CycleCutter[S], choice: StateChoice) -> None:
    """Refuse a trace with fewer than the two complete cycles that a variance needs, and say why it has so few."""
    if cutter.cycles >= 2:
        return
    if not len(cutter.runs):
        raise NotEnoughDataError(NO_ROWS_LEFT)
    rule, on = cutter.marker.rule, cutter.marker.on
    if not cutter.regenerated.any():
        if on is None:
            problem = f"no row starts a cycle ({rule})"
        elif on == "exit" and not choice.seen:
            problem = f"the rule {rule} is never left"
        else:
            problem = f"the rule {rule} never holds"
        advice = choice.seen or Advice("Check the rule, and {}, against the trace.", ("--on",))
        raise NotEnoughDataError(Message(f"{problem}.", advice, NO_REGENERATION_ADVICE), "never-visited")
    count = "is 1 complete cycle" if cutter.cycles else "are 0 complete cycles"
    full_rule = f"{rule} (--on {on})" if on else rule
    raise NotEnoughDataError(
        Message(
            Advice(f"there {count} by the rule {full_rule},", instead=f"there {count},"),
            "and an estimate needs at least 2.",
            Advice("Run longer, or find a commoner state with 'regencli states'.", instead="Run longer."),
            NO_REGENERATION_ADVICE,
        )
    )
