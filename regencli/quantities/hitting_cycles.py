"""The cycles that `hitting` collects: those of the ordinary trace, and those of an importance-sampled one."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, about
from regencli.estimators.renewal import Durations
from regencli.expressions.parser import Expression
from regencli.methods.cycles import pooled_runs, require_cycles
from regencli.options import (
    EXPRESSION,
    INPUT_TRACE,
    NOT_NEGATIVE,
    PROBABILITY,
    STATE,
    Options,
    Record,
    Trace,
    option,
    whole_number,
)
from regencli.quantities.likelihood_ratios import require_likelihood_ratios, wrong_weights
from regencli.quantities.regenerative import CycleQuantity
from regencli.quantities.smooth import CycleTerms, SmoothMeasures
from regencli.records import frozen
from regencli.results import Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.hits import HitDurations, HitSums
from regencli.sums.pairs import BATCHES
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums, sliced, stacked
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward

#: Sample moments beyond this are all noise, and their powers overflow.
MAX_MOMENT = 20
#: An estimated probability may exceed 1 by this much through rounding. Beyond it, the weights are wrong.
HIT_PROBABILITY_ROUNDING = 1e-9


def as_mean_time(measure: Measure) -> Measure:
    """Name the first moment of the time to a hit, which is the main answer of `hitting`."""
    return replace(measure, name="moment", at=1, headline="mean time", description="from the start to the hit")


@frozen
class HittingOptions(Record):
    """The user's choice of a target, of a start, and of what to estimate about the time between them."""

    heading = "What to estimate"

    target: str | None = option(
        EXPRESSION, "The condition that defines the target states (required).", required=True, everyday=True
    )
    moments: int = option(
        whole_number(1, "K", MAX_MOMENT),
        "How many moments of the hitting time to estimate. Default: 2.",
        default=2,
        everyday=True,
    )
    from_state: str | None = option(
        STATE,
        "Start in this state, or on entering the states that meet this condition. A condition gives only the mean: "
        "no --quantile, --within or higher moments.",
        "Default: at a regeneration.",
        everyday=True,
    )
    within: tuple[float, ...] = option(
        NOT_NEGATIVE,
        "Also estimate the chance of a hit by this time.",
        default=(),
        everyday=True,
        needs_whole_trace=True,
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY,
        "Also estimate this quantile of the hitting time.",
        default=(),
        everyday=True,
        needs_whole_trace=True,
    )
    importance: Trace | None = option(
        INPUT_TRACE, "An importance-sampled trace, for a rare target.", needs=("log_weight",), everyday=True
    )
    log_weight: str | None = option(
        EXPRESSION,
        "In the --importance trace, the log likelihood ratio of the step from each row to the next.",
        needs=("importance",),
        everyday=True,
    )


class HittingCycles(CycleQuantity):
    """Cuts a trace into cycles, and sums what each gathers until it hits the target or ends."""

    #: The log likelihood ratio of each step, if the trace is importance-sampled.
    log_weight: Expression | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.asked = options[HittingOptions]
        self.target = layout.condition(self.asked.target or "", "target")
        self.variables = ()  # The rewards are summed only until the hit, so they have no totals over whole cycles.

    def rewards_of(self, layout: Layout) -> tuple[Reward, ...]:
        """Only the rewards that the user names are gathered until the hit."""
        return layout.rewards if layout.given_rewards else ()

    def begin(self) -> None:
        super().begin()
        self.histograms = HitDurations(weighted=self.log_weight is not None)
        if self.asked.within or self.asked.quantile:
            histogram_cutter = CycleCutter(self.cutter.marker, self.cutter.statistic, self.histograms)
            self.collectors.append(histogram_cutter)

    def cycle_terms(self, rows: Sums, counted_as_miss: Array) -> CycleTerms:
        """Return the terms of the complete cycles in `rows`, and of the unfinished cycles that count as misses.

        `counted_as_miss` says for each run whether its unfinished cycle is taken to have ended without a hit. The other
        unfinished cycles are dropped. A cycle that has hit is complete, so a run cut off at a time drops a cycle only
        before its hit. The pooled correction gives that cycle back, biased by min(H,τ).

        A cycle may enter the state of `--from` after its hit. A cut then drops it during its second leg too. A cut
        between the two legs drops nothing, but loses the second leg all the same.
        """
        tails = self.cutter.tails()
        is_dropped = (tails["length"] > 0) & ~counted_as_miss
        # Without a clock, a run that ends on a regeneration has a tail of one row, and has lost nothing.
        closing_length = 0 if self.timed else 1
        any_is_cut_off = (tails["length"][is_dropped] > closing_length).any()
        dropped = int(np.count_nonzero(is_dropped)) if any_is_cut_off else 0

        counted_runs = np.flatnonzero(counted_as_miss)
        if len(counted_runs):
            misses = self.cutter.statistic.terms(sliced(tails, counted_runs)) | {"n": np.ones(len(counted_runs))}
            rows = stacked([rows, misses])

        runs = pooled_runs(self.cutter, self.timed, self.intervals) * dropped / len(self.cutter.runs)
        lengths, while_dropped = rows["length"], rows["all1"] + rows.get("second_leg", 0)
        if dropped > 1 and while_dropped.any():
            lengths = while_dropped + rows.get("between", 0)
            runs *= lengths.sum() / while_dropped.sum()
        terms = {key: values for key, values in rows.items() if key != "length"}
        return CycleTerms(terms, lengths, runs)


class ImportanceSampled(HittingCycles):
    """The second trace of `hitting --importance`, which gives the chance of a hit and the durations of hits.

    Row k's log-weight is that of the step from row k to row k + 1.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.log_weight = layout.expression(self.asked.log_weight or "")
        self.followed = ()  # Its runs are often single cycles, which may well be equal.

    def statistic(self, variables: Rewards) -> HitSums:
        return HitSums(self.target, 0, variables, log_weight=self.log_weight)

    def estimates(self, smooth: SmoothMeasures) -> NoReturn:
        raise TypeError("An importance-sampled trace has no findings of its own. They are those of the ordinary trace.")

    @property
    def _is_unclosed_miss(self) -> Array:
        """Whether each run is a single cycle that missed. A file with a run per cycle may leave out its closing row."""
        return self.cutter.has_tail & (self.cutter.cycles_per_run == 0)

    def hit_durations(self) -> Durations:
        """Return the weighted histogram of the times to a hit, with the unclosed misses counted among the cycles."""
        hits = self.histograms.durations(hit=True)
        unclosed_runs = self.cutter.runs[self._is_unclosed_miss]
        return replace(hits, cycles=hits.cycles + np.bincount(unclosed_runs % BATCHES, minlength=BATCHES))

    def weights(self) -> CycleTerms:
        """Return this trace's terms for the chance of a hit, after checking that its weights can be right."""
        try:
            require_cycles(self.cutter, self.choices.state)
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"in the importance-sampled trace, {error}", error.code) from None
        part = self.cycle_terms(self.cutter.sink.rows(), self._is_unclosed_miss)
        rows = part.terms
        if not rows["hits"].any():
            raise NotEnoughDataError(
                "the importance-sampled trace never hits the target. Use a change of measure that makes the target "
                "more likely."
            )
        require_likelihood_ratios(rows["ratio"], rows["n"], used=rows["weight"])
        probability = rows["weight"].sum() / rows["n"].sum()
        if probability > 1 + HIT_PROBABILITY_ROUNDING:
            raise wrong_weights(f"they give a hit a probability of {about(probability)}")
        return replace(part, terms={"weight": rows["weight"], "sampled": rows["n"]})
