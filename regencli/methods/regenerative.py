"""The regenerative method, step by step, with the source of each formula and the way to its code.

The source is P. W. Glynn, "Simulation algorithms for regenerative processes" (2006), whose notation is kept. It assumes
that the cycles are independent and alike, and that their totals have finite fourth moments.

1. **Cycles** (section 3). The model starts afresh at its regeneration times. They cut each run into a head, complete
   cycles and an unfinished tail. Cycle i has the length τᵢ and the total reward Yᵢ, and T = Στᵢ.
   `marking/` finds the times, `sums/cutter.py` cuts at them, and `sums/means.py` sums Y and τ. `CycleSums`, below, puts
   the three together.

2. **The ratio** (section 3). The long-run mean is EY/Eτ, and its estimate is α = ΣYᵢ/T. The residuals are
   Zᵢ = Yᵢ − ατᵢ. See `RatioFit.ratio` in `estimators/mean.py`.

3. **The TAVC** (equation 11, and Theorem 1). The time-average variance constant is EZ²/Eτ, and its estimate is
   σ² = ΣZᵢ²/T. The standard error of α is √(σ²/T). Theorem 2 gives the error of σ² itself. The paper prints Y₁ in these
   sums, where Yᵢ is meant. See `RatioFit.tavc` and `RatioFit.tavc_estimate`.

4. **The jackknife** (section 5, α₄). The ratio has a bias of the order 1/T. The mean of the pseudo-values
   nα − (n − 1)(ΣY − Yᵢ)/(T − τᵢ) over the n cycles removes it. See `jackknife` in `estimators/intervals.py`.

5. **Meketon–Heidelberger** (section 5, α₂, after their paper of 1982). This is the ratio over the cycles up to and
   including the one in progress at a horizon. That cycle is longer than most, which makes up for the bias.
   See `CycleEstimators._meketon_heidelberger` in `corrections.py`, and `rows_to_horizon` in `estimators/mean.py`.

6. **Tin and Glynn** (section 5, α₃ and α₁). Tin adds ΣZᵢτᵢ/T² for each run, and is the headline of pooled runs. Glynn
   takes an estimate of the bias off the time average. See `RatioFit.bias_per_run` and `glynn` in `estimators/mean.py`.

7. **The interval.** The paper's is α ± z·√(σ²/T), which `--interval normal` gives. The default allows for the skewness
   of Z as well, and is this project's own. See `estimators/intervals.py`.

`CycleMeans.mean` in `cycle_means.py` takes a reward through steps 2 to 7, and `cycles.py` tests the assumptions. With a
return set, `semiregenerative.py` takes the place of step 3, after Calvin, Glynn and Nakayama (1999).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from regencli.estimators.options import IntervalOptions
from regencli.marking.return_set import MemberMarker, SetMarker
from regencli.methods.cycle_means import CycleMeans
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.method import Method
from regencli.methods.warnings import unpaid_impulses
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums
from regencli.sums.rewards import Rewards
from regencli.sums.table import CycleTable

if TYPE_CHECKING:
    from regencli.sums.cycle_ends import UnpaidImpulses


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
            from regencli.sums.cycle_ends import UnpaidImpulses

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
        from regencli.methods.semiregenerative import SemiRegenerative

        estimator: CycleMeans = SemiRegenerative(sums, own.cycles, own.reference, intervals)
    else:
        estimator = CycleMeans(sums, own.cycles, intervals)
        estimator.allow_for_clock_rounding(sums.setup.ranges)
    if own.unpaid is not None and own.unpaid.rows:
        estimator.findings.add(unpaid_impulses(own.unpaid.rows))
    return estimator


METHOD = Method(estimate_from_cycles, CycleSums)
