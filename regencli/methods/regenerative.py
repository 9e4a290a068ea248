"""The regenerative method: the trace is cut wherever the model starts afresh, into cycles that are independent."""

from __future__ import annotations

from regencli.estimators.options import IntervalOptions
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.methods.cycle_means import CycleMeans
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.method import Method
from regencli.methods.semiregenerative import SemiRegenerative
from regencli.methods.warnings import unpaid_impulses
from regencli.sums.cutter import CycleCutter
from regencli.sums.cycle_ends import UnpaidImpulses
from regencli.sums.means import MeanSums
from regencli.sums.rewards import Rewards
from regencli.sums.table import CycleTable


class CycleSums(OwnSums):
    """The rewards' totals over regenerative cycles, with what the bias corrections need."""

    def __init__(self, setup: MeanSetup) -> None:
        assert setup.marking is not None
        rewards, state = setup.rewards, setup.state
        lagged = setup.marking.options.dependent_cycles
        statistic = MeanSums(rewards, moments=True, lagged=lagged, horizon=setup.horizon)
        self.cycles = RegenerativeCycles(setup.marking, state, statistic, rewards, _products_for_variances(rewards))
        self.collectors = list(self.cycles.collectors)
        self.marker = self.cycles.cutter.marker
        self.milestones = self.cycles.cutter

        #: For a return set, the cycles of its reference state. They need sums of their own unless it is the anchor.
        self.reference = self.cycles.cutter
        marker = self.cycles.marker
        if isinstance(marker, SetMarker) and state.return_state is not None and state.return_state != state.anchor:
            self.reference = CycleCutter(MemberMarker(marker, state.return_state), statistic, CycleTable(statistic))
            self.collectors.append(self.reference)

        #: The last row of a generated cycle only closes it, so an impulse there is lost. This counts such rows.
        self.unpaid: UnpaidImpulses | None = None
        if marker.closes_runs and setup.timed:
            self.unpaid = UnpaidImpulses([reward.expression for reward in rewards.items if reward.impulse], rewards.per)
            self.collectors.append(self.unpaid)


def _products_for_variances(rewards: Rewards) -> list[tuple[int, int]]:
    """For a return set: the pairs of a piece's variables whose products each reward's TAVC and bias correction need."""
    length = 0
    pairs = set()
    for index in range(len(rewards.items)):
        total, denominator = index + 1, rewards.denominator_variable(index)
        for one in (length, total, denominator):
            pairs |= {(min(one, other), max(one, other)) for other in (total, denominator)}
    return sorted(pairs)


def estimate_from_cycles(sums: TraceSums, intervals: IntervalOptions) -> CycleMeans:
    """Estimate from the cycles, or with a return set from the pieces between its states."""
    own = sums[CycleSums]
    if own.cycles.pieces is not None:
        estimator: CycleMeans = SemiRegenerative(sums, own.cycles, own.reference, intervals)
    else:
        estimator = CycleMeans(sums, own.cycles, intervals)
        estimator.allow_for_clock_rounding(sums.setup.ranges)
    if own.unpaid is not None and own.unpaid.rows:
        estimator.findings.add(unpaid_impulses(own.unpaid.rows))
    return estimator


METHOD = Method(estimate_from_cycles, CycleSums)
