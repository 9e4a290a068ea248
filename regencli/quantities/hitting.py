"""`hitting`: the time until a set is first hit, and the reward gathered until then.

This module turns sums over cycles into measures and warnings. `hitting_cycles` collects the sums, `hitting_formulas`
has the estimators of the moments, and `estimators.renewal` has that of the distribution.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.values import parse_value
from regencli.errors import NotEnoughDataError, about, quoted
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import effective_number
from regencli.estimators.renewal import HittingTimeDistribution
from regencli.methods.findings import Findings, Remark
from regencli.options import Options
from regencli.quantities import hitting_formulas as formulas
from regencli.quantities.base import Companion, Quantity
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.hitting_cycles import HittingCycles, HittingOptions, ImportanceSampled, as_mean_time
from regencli.quantities.smooth import CycleTerms, SmoothMeasures
from regencli.results import Interval, Measure, ResultWarning
from regencli.results.measure import ConfidenceInterval
from regencli.sums.hits import HitSums
from regencli.sums.pairs import BATCHES
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward

#: What each kind of measure is, as the result describes it.
_DESCRIPTIONS = {
    "moment": "mean of this power of the time",
    "sd": "standard deviation of the time",
    "hit_probability": "chance of a hit in one cycle",
    "probability": "chance of a hit by this time",
    "quantile": "quantile of the time",
}


class Hitting(HittingCycles):
    """The moments and distribution of the time H to a hit, the chance p of a hit per cycle, and the rewards until H."""

    #: The importance-sampled trace's sums, which the engine supplies before `conclude`.
    sampled: ImportanceSampled | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        #: With --from, the expression for the state and the value to start from.
        self.origin = None if self.asked.from_state is None else (layout.state, parse_value(self.asked.from_state))
        if self.followed:  # If the states are labels, the target may be all that there is to compare.
            self.followed += (Reward("--target", self.target, "impulse"),)

    def companion(self) -> Companion | None:
        if self.asked.importance is None or self.sampled is not None:
            return None
        # The clock's options describe the ordinary run; only hits and weights are taken from this one.
        options = self.options.changed(end_time=None, warmup=None, from_state=None, stop=False, reward=(), impulse=())
        return Companion(
            title="the importance-sampled trace",
            trace=self.asked.importance,
            options=options,
            quantity=ImportanceSampled,
            deliver=partial(setattr, self, "sampled"),
        )

    def statistic(self, variables: Rewards) -> HitSums:
        order = max(self.asked.moments, 2)  # The standard deviation needs the second moment.
        return HitSums(self.target, order, Rewards.uncentred(self.rewards), self.origin)

    def conclude(self) -> Findings:
        findings = super().conclude()
        if findings.diagnostics.cycles is not None:  # Runs that stop at a hit are allowed for, so they need no warning.
            findings.diagnostics.cycles = replace(findings.diagnostics.cycles, corrected_without_tails=False)
        return findings

    def estimates(self, smooth: SmoothMeasures) -> Iterator[Measure | Remark]:
        ordinary = self.cycle_terms(smooth.rows, self._counted_as_miss())
        rows = ordinary.terms
        if self.origin is not None and not rows["entered"].any():
            raise NotEnoughDataError(
                f"no complete cycle enters --from {quoted(self.asked.from_state)}. Check it, or run longer.",
                "never-visited",
            )

        if self.sampled is None:
            parts = [ordinary]
            hits = int(rows["hits"].sum())
            cycles = self.cutter.cycles
        else:
            weights = self.sampled.weights()
            parts = [ordinary, weights]
            hits = round(effective_number(weights.terms["weight"]))
            cycles = self.sampled.cutter.cycles
            yield f"The chance of a hit comes from {cycles:,} importance-sampled cycles."
        yield from self._warnings_of_few_hits(rows, hits, cycles)
        yield from self._notes_on_the_start(rows)
        yield from self._from_hits(smooth, parts, cycles) if hits else self._bounds_without_a_hit(rows)

    def _counted_as_miss(self) -> Array:
        """Return for each run whether its unfinished cycle counts as a miss, as it does if several runs have few."""
        is_unfinished = self.cutter.tails()["length"] > 0
        if len(is_unfinished) > 1 and is_unfinished.sum() < thresholds.FEW_UNFINISHED_CYCLES:
            return is_unfinished
        return np.zeros_like(is_unfinished)

    def _notes_on_the_start(self, rows: Sums) -> Iterator[str]:
        if self.origin is None:
            start, times = "the start of a cycle", rows["all1"]
        else:
            start, times = f"state {self.asked.from_state}", rows["from_all1"]
        if not times.any():
            raise NotEnoughDataError(
                f"the start lies inside the target: {self.target.text} holds at {start}. Start elsewhere with --from.",
                "start-in-target",
            )
        yield f"Times are from {start} until {self.target.text} first holds."

    # The measures, before they have numbers.

    @property
    def _definition(self) -> str:
        if self.origin is None:
            return f"until {self.target.text}"
        return f"until {self.target.text} from state {self.asked.from_state}"

    def _blank(self, name: str, at: float | None = None) -> Measure:
        blank = self.blank(name, at=at, description=_DESCRIPTIONS[name]).defined(self._definition)
        return as_mean_time(blank) if (name, at) == ("moment", 1) else blank

    def _blank_reward(self, reward: Reward) -> Measure:
        return self.blank(reward.name).defined(f"{reward.definition(None)} {self._definition}")

    # The numbers.

    def _from_hits(self, smooth: SmoothMeasures, parts: list[CycleTerms], cycles: int) -> Iterator[Measure | Remark]:
        """Estimate every measure, given that some cycles hit.

        E Hᵏ grows like p⁻ᵏ, so its interval is formed for the power −1/k, which behaves like the mean p. The standard
        deviation and a reward that is never negative grow like 1/p.
        """
        moments = [
            smooth.measure(self._blank("moment", order), partial(formulas.moment, order), *parts, power=-1 / order)
            for order in range(1, self.asked.moments + 1)
        ]
        yield from chain.from_iterable(moments)
        mean, _ = moments[0]
        if mean.ci is None and mean.estimate is not None:  # The time to the hit never varies.
            yield replace(self._blank("sd"), estimate=0.0, reason=mean.reason)
        else:
            yield from smooth.measure(self._blank("sd"), formulas.standard_deviation, *parts, power=-1)
        probability, test = smooth.measure(self._blank("hit_probability"), formulas.hit_probability, *parts)
        yield from (self._as_probability(probability, cycles), test)
        if mean.estimate is not None and (self.asked.within or self.asked.quantile):
            yield from self._distribution(mean.estimate, mean.extras.get("pooled_correction", 0.0))
        for index, reward in enumerate(self.rewards):
            power = -1 if (parts[0].terms[f"reward{index}"] >= 0).all() else 1
            function = partial(formulas.reward_until_hit, index)
            yield from smooth.measure(self._blank_reward(reward), function, *parts, power=power)

    def _as_probability(self, measure: Measure, cycles: int) -> Measure:
        """Keep the limits of p within [0, 1]. If every cycle hit, the lower limit is the binomial one."""
        if measure.ci is not None:
            low, high = measure.ci
            return replace(measure, ci=(max(low, 0.0), min(high, 1.0)))
        if self.sampled is not None:
            return measure
        low = 1 - formulas.largest_unseen_probability(cycles, self.intervals.confidence)
        return _with_binomial_limits(replace(measure, reason=None), low, 1.0)

    def _distribution(self, mean: float, correction: float) -> Iterator[Measure | Remark]:
        """Estimate the probabilities for `--within` and the times for `--quantile`, from the renewal equation.

        `mean` is E H, including its pooled `correction`. All times are scaled as that correction scales the mean.
        """
        scale = mean / (mean - correction) if correction else 1.0
        law = self._law()
        times = list(self.asked.within)
        for time in self.asked.within:
            yield self._with_jackknife(self._blank("probability", time), *law.within(time / scale))
        for p in self.asked.quantile:
            time, (low, high) = law.quantile(p, mean)
            times.append(time)
            yield self._with_jackknife(self._blank("quantile", p), time * scale, (low * scale, high * scale))
        if self.sampled is None:
            yield from _warnings_of_few_early_hits(law, min(times))

    def _law(self) -> HittingTimeDistribution:
        durations = self.histograms.durations
        hits = durations(hit=True) if self.sampled is None else self.sampled.hit_durations()
        first_leg = None
        if self.origin is not None:
            first_leg = (durations(hit=True, from_origin=True), durations(hit=False, from_origin=True))
        return HittingTimeDistribution(hits, durations(hit=False), first_leg, self.intervals.confidence)

    def _with_jackknife(self, blank: Measure, estimate: float, limits: Interval) -> Measure:
        """Fill in a measure from the distribution, whose limits come from a jackknife whatever interval was asked for.

        The standard error is the one that would give a Student interval of the same width.
        """
        low, high = limits
        std_error = (high - low) / (2 * student_multiplier(self.intervals.confidence, BATCHES - 1))
        measure = replace(blank, estimate=estimate, std_error=std_error if 0 < std_error < math.inf else None)
        return measure.with_interval(ConfidenceInterval(low, high, "jackknife"))

    def _bounds_without_a_hit(self, rows: Sums) -> Iterator[Measure | Remark]:
        """Yield what is known if no cycle hit: an upper limit for p, and from it lower limits for the moments.

        E H = E min(H,τ)/p is at least the mean length of a cycle over the largest p that fits, and E Hᵏ ≥ (E H)ᵏ. From
        another state, the bound is multiplied by the least chance that the first leg misses.
        """
        cycles = self.cutter.cycles
        confidence = self.intervals.confidence
        largest_probability = formulas.largest_unseen_probability(cycles, confidence)
        least_mean = float(rows["all1"].sum()) / cycles / largest_probability
        if self.origin is not None:
            least_mean *= 1 - formulas.largest_unseen_probability(float(rows["entered"].sum()), confidence)
        message = (
            f"None of the {cycles:,} cycles hit the target, so only a lower bound is known: the mean "
            f"time is at least {about(least_mean, 3)}. Check --target; then run longer, or add an --importance trace."
        )
        yield ResultWarning("few-hits", message)

        reason = "no cycle hit the target"
        for order in range(1, self.asked.moments + 1):
            moment = replace(self._blank("moment", order), reason=f"{reason}, so there is only a lower bound")
            yield _with_binomial_limits(moment, least_mean**order, math.inf)
        yield replace(self._blank("sd"), reason=reason)
        yield _with_binomial_limits(replace(self._blank("hit_probability"), estimate=0.0), 0.0, largest_probability)
        unknown = [
            *(self._blank("probability", time) for time in self.asked.within),
            *(self._blank("quantile", p) for p in self.asked.quantile),
            *map(self._blank_reward, self.rewards),
        ]
        yield from (replace(blank, reason=reason) for blank in unknown)

    def _warnings_of_few_hits(self, rows: Sums, hits: int, cycles: int) -> Iterator[ResultWarning]:
        """Warn if few cycles hit the target, or if few enter the state of `--from`."""
        if 0 < hits < thresholds.FEW_TARGET_HITS:
            count = f"{hits} of the {cycles:,} cycles hit the target"
            if self.sampled is None:
                message = f"Few hits: {count}. Run longer, or add an --importance trace."
            else:
                message = (
                    f"Few hits: the weights are so uneven that in effect {count}. Simulate more cycles, or use a "
                    "weaker change of measure."
                )
            yield ResultWarning("few-hits", message)
        if self.origin is not None:
            entries = int(rows["entered"].sum())
            if entries < thresholds.FEW_TARGET_HITS:
                yield ResultWarning("few-hits", f"Only {entries} cycles enter the --from state. Run longer.")


def _with_binomial_limits(measure: Measure, low: float, high: float) -> Measure:
    """Return the measure with limits that rest on the binomial bound for an event that no cycle showed."""
    return measure.with_interval(ConfidenceInterval(low, high, "binomial"))


def _warnings_of_few_early_hits(law: HittingTimeDistribution, soonest: float) -> Iterator[ResultWarning]:
    """Warn if there are enough hits in all, but few by the soonest time at which the distribution is estimated."""
    histograms = [law.hits] if law.first is None else [law.hits, law.first[0]]
    early_hits = sum(hits.mass[hits.times <= soonest].sum() for hits in histograms)
    if early_hits < thresholds.FEW_TARGET_HITS <= law.hits.mass.sum():
        message = f"Only {early_hits:.0f} cycles hit the target as soon as {about(soonest)}. Run longer."
        yield ResultWarning("few-hits", message)


def _quantity(layout: Layout, options: Options) -> Quantity:
    start = options[HittingOptions].from_state
    if start is None or not layout.is_condition(start):
        return Hitting(layout, options)
    from regencli.quantities.passages import Passages

    return Passages(layout, options)


COMMAND = Command(
    _quantity,
    "It estimates moments of the hitting time and the chance of a hit per cycle. With --reward, it also estimates "
    "the reward gathered until the hit.",
    ("hitting trace.csv --target 'state >= 10'", "hitting trace.csv --target 'state >= 10' --from 5 --within 100"),
    (HittingOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
