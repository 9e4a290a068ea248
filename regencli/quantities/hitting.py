"""`hitting`: the time until a set is first hit, and the reward gathered until then."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import parse_value
from regencli.errors import NotEnoughDataError, about, quoted
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import effective_number
from regencli.estimators.renewal import Durations, HittingLaw
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles, pooled_runs, require_cycles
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
from regencli.quantities.base import Choices, Companion, Findings, Quantity
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.reweighting import require_likelihood_ratios, wrong_weights
from regencli.quantities.smooth import CycleTerms, SmoothMeasures
from regencli.results import Measure, ResultWarning
from regencli.sums.cutter import CycleCutter
from regencli.sums.hits import HitDurations, HitSums
from regencli.sums.pairs import BATCHES
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums, sliced, stacked
from regencli.traces.layout import Layout
from regencli.traces.options import RewardOptions
from regencli.traces.window import Window

FEW_HITS = 30  # the mean is then known to no better than about a third either way
#: So few unfinished cycles are counted as far as they go. Many would each lose what they had gained towards a hit.
FEW_UNFINISHED = 8
MAX_MOMENT = 20  # sample moments beyond this are all noise, and their powers overflow


@dataclass(frozen=True)
class HittingOptions(Record):
    heading = "What to estimate"

    target: str | None = option(EXPRESSION, "The set to hit (required).", required=True, everyday=True)
    moments: int = option(whole_number(1, "K", MAX_MOMENT), "How many moments. Default: 2.", default=2, everyday=True)
    from_state: str | None = option(STATE, "Start here, not at a regeneration.", everyday=True)
    within: tuple[float, ...] = option(
        NOT_NEGATIVE, "Also the chance of a hit by this time.", default=(), everyday=True, needs_whole_trace=True
    )
    quantile: tuple[float, ...] = option(
        PROBABILITY, "Also this quantile of the time to the hit.", default=(), everyday=True, needs_whole_trace=True
    )
    importance: Trace | None = option(
        INPUT_TRACE, "An importance-sampled trace, for a rare target.", needs=("log_weight",), everyday=True
    )
    log_weight: str | None = option(
        EXPRESSION,
        "In that trace, the log likelihood ratio of the step from each row to the next.",
        needs=("importance",),
        everyday=True,
    )


def _chance(sums: Mapping[str, Array]) -> Array:
    """p: the share of cycles that hit; with importance sampling, the mean of the hit indicator times the weight."""
    return sums["weight"] / sums["sampled"] if "weight" in sums else sums["hits"] / sums["n"]


def _moment(order: int, sums: Mapping[str, Array]) -> Array:
    """E Hᵏ = (E min(H,τ)ᵏ + Σ_{0<j<k} C(k,j)·E[τʲ; no hit]·E H^{k−j})/p, from a regeneration.

    From another state, H is the stretch A to the hit or to the cycle's end, plus a fresh H if there was no hit.
    """
    moments: list[Array] = [np.ones(1)]
    for k in range(1, order + 1):
        crossed = sum(math.comb(k, j) * sums[f"miss{j}"] * moments[k - j] for j in range(1, k))
        moments.append((sums[f"all{k}"] + crossed) / sums["n"] / _chance(sums))
    if "entered" not in sums:
        return moments[order]
    crossed = sum(math.comb(order, j) * sums[f"from_miss{j}"] * moments[order - j] for j in range(order))
    return (sums[f"from_all{order}"] + crossed) / sums["entered"]


def _deviation(sums: Mapping[str, Array]) -> Array:
    return np.sqrt(np.maximum(_moment(2, sums) - _moment(1, sums) ** 2, 0))


def _reward(at: int, sums: Mapping[str, Array]) -> Array:
    """E R = E[the reward until min(H,τ)]/p. From another state: the first stretch's, plus E R if it had no hit."""
    fresh = sums[f"reward{at}"] / sums["n"] / _chance(sums)
    return (sums[f"from_reward{at}"] + sums["from_miss0"] * fresh) / sums["entered"] if "entered" in sums else fresh


def _described(measure: Measure) -> Measure:
    """Return one of the hitting time's own measures with the words that a report shows beside it."""
    descriptions = {
        "moment": "mean time to the hit" if measure.at == 1 else "mean of this power of the time",
        "sd": "its standard deviation",
        "hit_probability": "chance of a hit in one cycle",
        "probability": "chance of a hit by this time",
        "quantile": "quantile of the time",
    }
    return replace(measure, description=descriptions[measure.name])


class Hitting(Quantity):
    #: The importance-sampled trace's sums, which the engine supplies before `conclude`.
    sampled: ImportanceSampled | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.target = layout.condition(options[HittingOptions].target or "", "target")
        self.own = own = options[HittingOptions]
        self.origin = None if own.from_state is None else (layout.state, parse_value(own.from_state))
        given = options[RewardOptions]
        self.rewards = Rewards(items := layout.rewards if given.reward or given.impulse else (), (0.0,) * len(items))

    def companion(self) -> Companion | None:
        if (trace := self.own.importance) is None or self.sampled is not None:
            return None
        # The clock's options describe the ordinary run; only hits and weights are taken from this one.
        options = self.options.changed(end_time=None, warmup=None, from_state=None, stop=False, reward=(), impulse=())
        return Companion(
            "the importance-sampled trace", trace, options, ImportanceSampled, partial(setattr, self, "sampled")
        )

    def choose(self, pilot: list[Window]) -> Choices:
        return Choices(self.marking.choose(pilot))

    def begin(self) -> None:
        statistic = self.statistic()
        self.cycles = RegenerativeCycles(self.marking, self.choices.state, statistic, Rewards((), ()))
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)
        self.durations = HitDurations(weighted=statistic.log_weight is not None)
        if self.own.within or self.own.quantile:
            histograms = CycleCutter(self.cutter.marker, statistic, self.durations)
            self.collectors.append(histograms)

    def statistic(self) -> HitSums:
        return HitSums(self.target, max(self.own.moments, 2), self.rewards, self.origin)

    def part(self, rows: Sums, unfinished: Array) -> CycleTerms:
        """The terms of the complete cycles, and of these runs' unfinished ones as if they had ended without a hit.

        A cycle that has hit is complete. So a run cut off at a time drops a cycle only before its hit, and the pooled
        correction gives that back, biased by min(H,τ).
        """
        tails = self.cutter.tails()
        cut_off = (tails["length"] > 0) & ~unfinished
        dropped = int(np.count_nonzero(cut_off)) if (tails["length"][cut_off] > (not self.timed)).any() else 0
        if len(counted := np.flatnonzero(unfinished)):
            rows = stacked([rows, self.cutter.statistic.terms(sliced(tails, counted)) | {"n": np.ones(len(counted))}])
        lengths = rows["all1"] if dropped > 1 and rows["all1"].any() else rows["length"]
        runs = pooled_runs(self.cutter, self.timed, self.intervals) * dropped / len(self.cutter.runs)
        return CycleTerms({key: terms for key, terms in rows.items() if key != "length"}, lengths, runs)

    def conclude(self) -> Findings:
        self.cycles.require_one_start()
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings, unfinished = smooth.findings, self.cutter.tails()["length"] > 0
        if findings.diagnostics.cycles is not None:  # Runs that stop at a hit are allowed for, so they need no warning.
            findings.diagnostics.cycles = replace(findings.diagnostics.cycles, corrected_without_tails=False)
        parts = [self.part(smooth.rows, unfinished & (len(unfinished) > 1 and unfinished.sum() < FEW_UNFINISHED))]
        rows = parts[0].terms
        if self.origin is not None and not rows["entered"].any():
            raise NotEnoughDataError(
                f"no complete cycle enters --from {quoted(self.own.from_state)}. Check it, or run longer.",
                "never-visited",
            )
        hits, cycles = int(rows["hits"].sum()), self.cutter.cycles
        if self.sampled is not None:
            parts.append(self.sampled.weights())
            hits, cycles = round(effective_number(parts[1].terms["weight"])), self.sampled.cutter.cycles
            findings.notes.append(f"The chance of a hit comes from {cycles:,} importance-sampled cycles.")
        self._warn(rows, hits, cycles, findings)
        start = "a regeneration" if self.origin is None else f"state {self.own.from_state}"
        findings.notes.append(
            f"Times are from {start if self.origin else 'the start of a cycle'} until {self.target.text} first holds."
        )
        if not rows["from_all1" if self.origin else "all1"].any():
            findings.notes.append("The start is already in the target. Start elsewhere with --from.")
        if hits:
            self._estimate(smooth, parts, cycles)
        else:
            self._bound(rows, findings)
        until = f"until {self.target.text}" + (f" from {start}" if self.origin else "")
        named = {item.name: f"{item.definition(None)} " for item in self.rewards.items}
        findings.measures = [each.defined(named.get(each.name, "") + until) for each in findings.measures]
        findings.measures = [each if each.name in named else _described(each) for each in findings.measures]
        return findings

    def _estimate(self, smooth: SmoothMeasures, parts: list[CycleTerms], cycles: int) -> None:
        measures = smooth.findings.measures
        for k in range(1, self.own.moments + 1):
            measures.append(smooth.measure(self.blank("moment", at=k), partial(_moment, k), *parts, power=-1 / k))
        if (mean := measures[0]).ci is None and mean.estimate is not None:
            measures.append(replace(mean, name="sd", at=None, estimate=0.0))
        else:
            measures.append(smooth.measure(self.blank("sd"), _deviation, *parts, power=-1))
        chance = smooth.measure(self.blank("hit_probability"), _chance, *parts)
        low, high = chance.ci or (1 - self._unseen_chance(cycles), 1.0)
        if chance.ci or self.sampled is None:
            chance = replace(chance, ci=(max(low, 0.0), min(high, 1.0)), reason=None)
        measures.append(chance)
        if mean.estimate is not None and (self.own.within or self.own.quantile):
            measures += self._distribution(mean.estimate, mean.extras.get("pooled_correction", 0.0), smooth.findings)
        for at, item in enumerate(self.rewards.items):
            power = -1 if (parts[0].terms[f"reward{at}"] >= 0).all() else 1
            measures.append(smooth.measure(self.blank(item.name), partial(_reward, at), *parts, power=power))

    def _distribution(self, mean: float, correction: float, findings: Findings) -> Iterator[Measure]:
        """Pooled runs stretch all times as their correction stretches the mean."""
        own, stretch = self.durations.durations, mean / (mean - correction) if correction else 1.0
        first = None if self.origin is None else (own(hit=True, from_origin=True), own(hit=False, from_origin=True))
        hits = own(hit=True) if self.sampled is None else self.sampled.hit_durations()
        law = HittingLaw(hits, own(hit=False), first, self.intervals.confidence)
        found = [("probability", time, time, *law.within(time / stretch)) for time in self.own.within]
        for p in self.own.quantile:
            time, (low, high) = law.quantile(p, mean)
            found.append(("quantile", p, time, time * stretch, (low * stretch, high * stretch)))
        multiplier = student_multiplier(self.intervals.confidence, BATCHES - 1)
        for name, at, _, estimate, ci in found:
            error = (ci[1] - ci[0]) / (2 * multiplier)
            yield self.measure(name, estimate, ci, at=at, std_error=error if 0 < error < math.inf else None)
        soonest = min(each[2] for each in found)
        early = sum(part.mass[part.times <= soonest].sum() for part in (hits, *(first or ())[:1]))
        if self.sampled is None and early < FEW_HITS <= hits.mass.sum():
            message = f"Only {early:.0f} cycles hit the target as soon as {about(soonest)}. Run longer."
            findings.warn(ResultWarning("few-hits", message))

    def _unseen_chance(self, trials: float) -> float:
        """The largest chance of an event that fits its not happening in so many trials."""
        return -math.expm1(math.log(1 - self.intervals.confidence) / trials)

    def _bound(self, rows: Sums, findings: Findings) -> None:
        """With no hit, E H = E min(H,τ)/p is at least τ̄ over the largest p that fits; and E Hᵏ ≥ (E H)ᵏ."""
        chance = self._unseen_chance(self.cutter.cycles)
        least = float(rows["all1"].sum()) / self.cutter.cycles / chance
        least *= 1 if self.origin is None else 1 - self._unseen_chance(float(rows["entered"].sum()))
        reason = "no cycle hit the target, so there is only a lower bound"
        for k in range(1, self.own.moments + 1):
            findings.measures.append(self.measure("moment", None, (least**k, math.inf), at=k, reason=reason))
        findings.measures.append(self.measure("sd", None, None, reason="no cycle hit the target"))
        findings.measures.append(self.measure("hit_probability", 0.0, (0.0, chance)))
        lacking = [("probability", time) for time in self.own.within] + [("quantile", p) for p in self.own.quantile]
        for name, at in (*lacking, *((item.name, None) for item in self.rewards.items)):
            findings.measures.append(self.blank(name, at=at, reason="no cycle hit the target"))
        message = (
            f"None of the {self.cutter.cycles:,} cycles hit the target, so only a lower bound is known: the mean "
            f"time is at least {about(least, 3)}. Check --target; then run longer, or add an --importance trace."
        )
        findings.warn(ResultWarning("few-hits", message))

    def _warn(self, rows: Sums, hits: int, cycles: int, findings: Findings) -> None:
        if 0 < hits < FEW_HITS:
            counted = f"{hits} of the {cycles:,} cycles hit the target"
            advice = "Run longer, or add an --importance trace."
            if self.sampled is not None:
                counted, advice = f"the weights are so uneven that in effect {counted}", "Sample more, or tilt less."
            findings.warn(ResultWarning("few-hits", f"Few hits: {counted}. {advice}"))
        if self.origin is not None and (entries := int(rows["entered"].sum())) < FEW_HITS:
            findings.warn(ResultWarning("few-hits", f"Only {entries} cycles enter the --from state. Run longer."))


class ImportanceSampled(Hitting):
    """The second trace of `hitting --importance`. Row k's log-weight is that of the step from row k to row k + 1."""

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.log_weight = layout.expression(options[HittingOptions].log_weight or "")

    def statistic(self) -> HitSums:
        return HitSums(self.target, 0, Rewards((), ()), log_weight=self.log_weight)

    @property
    def _unclosed(self) -> Array:
        """A file with a run per cycle may leave out the row that ends a cycle without a hit."""
        return self.cutter.has_tail & (self.cutter.cycles_per_run == 0)

    def hit_durations(self) -> Durations:
        hits, unclosed = self.durations.durations(hit=True), self.cutter.runs[self._unclosed]
        return replace(hits, cycles=hits.cycles + np.bincount(unclosed % BATCHES, minlength=BATCHES))

    def weights(self) -> CycleTerms:
        try:
            require_cycles(self.cutter, self.choices.state)
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"in the importance-sampled trace, {error}", error.code) from None
        part = self.part(self.cutter.sink.rows(), self._unclosed)
        rows = part.terms
        if not rows["hits"].any():
            raise NotEnoughDataError("the importance-sampled trace never hits the target. Push it harder towards it.")
        require_likelihood_ratios(rows["ratio"], rows["n"], rows["weight"])
        if (chance := rows["weight"].sum() / rows["n"].sum()) > 1 + 1e-9:
            raise wrong_weights(f"they give a hit a probability of {about(chance)}")
        return replace(part, terms={"weight": rows["weight"], "sampled": rows["n"]})


COMMAND = Command(
    Hitting,
    "Gives moments and the chance of a hit per cycle; with --reward, also the reward gathered until the hit.",
    ("hitting trace.csv --target 'state >= 10'", "hitting trace.csv --target 'state >= 10' --from 5 --within 100"),
    (HittingOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
