"""`hitting`: moments of the time until a set is first hit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import equals
from regencli.columns.values import Value, parse_value
from regencli.errors import NotEnoughDataError, quoted
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.options import EXPRESSION, INPUT_TRACE, STATE, Options, Record, Trace, option, whole_number
from regencli.quantities.base import Choices, Companion, Findings, Quantity
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.regenerative import RegenerativeCycles, require_cycles
from regencli.quantities.smooth import CycleTerms, SmoothMeasures
from regencli.results import ResultWarning
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, first_at_or_after, segment_ends, sliced, stacked
from regencli.traces.layout import Layout
from regencli.traces.window import Window

FEW_HITS = 30  # the mean is then known to no better than about a third either way
MAX_MOMENT = 20  # sample moments beyond this are all noise, and their powers overflow


@dataclass(frozen=True)
class HittingOptions(Record):
    section = "What to estimate"

    target: str | None = option(EXPRESSION, "The set to hit (required).", required=True)
    moments: int = option(whole_number(1, "K", MAX_MOMENT), "How many moments. Default: 2.", default=2)
    from_state: str | None = option(STATE, "Start here, not at a regeneration.")
    importance: Trace | None = option(
        INPUT_TRACE, "An importance-sampled trace, for a rare target.", needs=("log_weight",)
    )
    log_weight: str | None = option(
        EXPRESSION,
        "In that trace, the log likelihood ratio of the step from each row to the next.",
        needs=("importance",),
    )


class HitSums(Statistic):
    """Per cycle: when the target is first hit (infinite if never), and the log-likelihood ratio up to then.

    With an `origin` state, also when that is first entered, and the first hit from then on.
    """

    def __init__(
        self, target: Expression, order: int, origin: tuple[Expression, Value] | None, log_weight: Expression | None
    ) -> None:
        self.target, self.order, self.origin, self.log_weight = target, order, origin, log_weight

    def segments(self, window: Window, cuts: Array) -> Sums:
        inside, elapsed = window.condition(self.target)[window.live].astype(bool, copy=False), window.elapsed()
        ends, begins = segment_ends(window, cuts), elapsed[cuts]

        def when(rows: Array) -> Array:
            return np.where(rows >= 0, elapsed[rows] - begins, np.inf)

        hits = first_at_or_after(inside, cuts, ends)
        sums = {"hit": when(hits)}
        if self.log_weight is not None:
            logs = np.concatenate([[0], np.cumsum(window.amounts(self.log_weight, lump=True))])
            sums["log_weight"] = logs[np.where(hits >= 0, hits, ends)] - logs[cuts]
        if self.origin is not None:
            entries = first_at_or_after(equals(window.values(self.origin[0]), self.origin[1])[window.live], cuts, ends)
            later_hits = first_at_or_after(inside, np.where(entries >= 0, entries, ends), ends)
            sums |= {"entry": when(entries), "later_hit": when(later_hits)}
        return sums

    def join(self, earlier: Sums, later: Sums) -> Sums:
        joined, gone = super().join(earlier, later), earlier["length"]
        joined["hit"] = np.minimum(earlier["hit"], gone + later["hit"])
        if self.log_weight is not None:
            joined["log_weight"] = np.where(earlier["hit"] < np.inf, earlier["log_weight"], joined["log_weight"])
        if self.origin is not None:
            joined["entry"] = np.minimum(earlier["entry"], gone + later["entry"])
            following = np.where(earlier["entry"] < np.inf, later["hit"], later["later_hit"])
            joined["later_hit"] = np.minimum(earlier["later_hit"], gone + following)
        return joined

    def terms(self, cycles: Sums) -> Sums:
        length, hit = cycles["length"], cycles["hit"] < np.inf
        terms = {"length": length, "hits": hit.astype(float)}
        if self.log_weight is not None:
            return terms | {"weight": np.exp(np.where(hit, cycles["log_weight"], -np.inf))}
        terms |= self._powers("", np.minimum(cycles["hit"], length), ~hit)
        if self.origin is not None:
            entered = cycles["entry"] < np.inf
            stretch = np.maximum(np.minimum(cycles["later_hit"], length) - cycles["entry"], 0)
            missed = entered & (cycles["later_hit"] == np.inf)
            terms |= {"entered": entered.astype(float), "from_miss0": missed.astype(float)}
            terms |= self._powers("from_", stretch, missed)
        return terms

    def _powers(self, prefix: str, stretch: Array, missed: Array) -> Sums:
        powers, power = {}, stretch
        for k in range(1, self.order + 1):
            powers[f"{prefix}all{k}"] = power
            if k < self.order:
                powers[f"{prefix}miss{k}"], power = power * missed, power * stretch
        return powers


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


class Hitting(Quantity):
    #: The importance-sampled trace's sums, which the engine supplies before `conclude`.
    sampled: ImportanceSampled | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.target = layout.condition(options[HittingOptions].target or "", "target")
        self.origin = (
            None
            if options[HittingOptions].from_state is None
            else (layout.state, parse_value(options[HittingOptions].from_state))
        )

    def companion(self) -> Companion | None:
        if (trace := self.options[HittingOptions].importance) is None or self.sampled is not None:
            return None
        # The clock's options describe the ordinary run; only hits and weights are taken from this one.
        options = self.options.changed(end_time=None, warmup=None, from_state=None, stop=False)
        return Companion(
            "the importance-sampled trace", trace, options, ImportanceSampled, partial(setattr, self, "sampled")
        )

    def choose(self, pilot: list[Window]) -> Choices:
        return Choices(self.marking.choose(pilot))

    def begin(self) -> None:
        rewards = Rewards((), ())
        self.cycles = RegenerativeCycles(self.marking, self.choices.state, self.statistic(), rewards)
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)

    def statistic(self) -> Statistic:
        return HitSums(self.target, max(self.options[HittingOptions].moments, 2), self.origin, None)

    def conclude(self) -> Findings:
        self.cycles.require_one_start()
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings, rows = smooth.findings, smooth.rows
        runs, cycles = self.cutter.pooled_runs, self.cutter.cycles
        tails = self.cutter.tails()
        ends = np.flatnonzero(self.cutter.has_tail & (tails["hit"] < np.inf))
        if len(ends) and not rows["hits"].any():
            # As when runs stop at the hit. Nothing after a hit matters, so these cycles are as good as complete.
            rows = stacked([rows, self.cutter.statistic.terms(sliced(tails, ends)) | {"n": np.ones(len(ends))}])
            runs, cycles = runs - len(ends), cycles + len(ends)
            findings.notes.append(
                f"The only hits are in the last cycles of {len(ends):,} runs, which were counted too."
            )
        if self.origin is not None and not rows["entered"].any():
            raise NotEnoughDataError(
                f"no complete cycle enters --from {quoted(self.options[HittingOptions].from_state)}. "
                "Check it, or run longer.",
                "never-visited",
            )
        parts = [CycleTerms({key: terms for key, terms in rows.items() if key != "length"}, rows["length"], runs)]
        hits = int(rows["hits"].sum())
        if self.sampled is not None:
            sampled = self.sampled.rows()
            if not sampled["hits"].any():
                raise NotEnoughDataError(
                    "the importance-sampled trace never hits the target. Push it harder towards it."
                )
            parts.append(
                CycleTerms(
                    {"weight": sampled["weight"], "sampled": sampled["n"]},
                    sampled["length"],
                    self.sampled.cutter.pooled_runs,
                )
            )
            weights = sampled["weight"] / sampled["weight"].max()
            hits, cycles = round(float(weights.sum() ** 2 / (weights @ weights))), self.sampled.cutter.cycles
            findings.notes.append(f"The chance of a hit comes from {cycles:,} importance-sampled cycles.")
        self._warn(rows, hits, cycles, findings)
        start = "a regeneration" if self.origin is None else f"state {self.options[HittingOptions].from_state}"
        findings.notes.append(f"moment@1 is the mean time to the target from {start}; hit_probability is per cycle.")
        if not rows["from_all1" if self.origin else "all1"].any():
            findings.notes.append("The start is already in the target. Start elsewhere with --from.")
        if not hits:
            self._bound(rows, findings)
            return findings
        for k in range(1, self.options[HittingOptions].moments + 1):
            findings.measures.append(
                smooth.measure(self.blank("moment", at=k), partial(_moment, k), *parts, power=-1 / k)
            )
        if (mean := findings.measures[0]).ci is None and mean.estimate is not None:
            findings.measures.append(replace(mean, name="sd", at=None, estimate=0.0))
        else:
            findings.measures.append(smooth.measure(self.blank("sd"), _deviation, *parts, power=-1))
        chance = smooth.measure(self.blank("hit_probability"), _chance, *parts)
        low, high = chance.ci or (1 - self._unseen_chance(cycles), 1.0)
        every_cycle = chance.ci is None and self.sampled is None
        findings.measures.append(
            replace(chance, ci=(max(low, 0.0), min(high, 1.0)), reason=None) if chance.ci or every_cycle else chance
        )
        return findings

    def _unseen_chance(self, trials: float) -> float:
        """The largest chance of an event that fits its not happening in so many trials."""
        return -math.expm1(math.log(1 - self.intervals.confidence) / trials)

    def _bound(self, rows: Sums, findings: Findings) -> None:
        """With no hit, E H = E min(H,τ)/p is at least τ̄ over the largest p that fits; and E Hᵏ ≥ (E H)ᵏ."""
        chance = self._unseen_chance(self.cutter.cycles)
        least = float(rows["length"].sum()) / self.cutter.cycles / chance
        least *= 1 if self.origin is None else 1 - self._unseen_chance(float(rows["entered"].sum()))
        reason = "no cycle hit the target, so there is only a lower bound"
        for k in range(1, self.options[HittingOptions].moments + 1):
            findings.measures.append(self.measure("moment", None, (least**k, math.inf), at=k, reason=reason))
        findings.measures.append(self.measure("sd", None, None, reason="no cycle hit the target"))
        findings.measures.append(self.measure("hit_probability", 0.0, (0.0, chance)))
        message = (
            f"None of the {self.cutter.cycles:,} cycles hit the target, so only a lower bound is known: the mean "
            f"time is at least {least:.3g}. Check --target; then run longer, or add an --importance trace."
        )
        findings.warnings.append(ResultWarning("few-hits", message))

    def _warn(self, rows: Sums, hits: int, cycles: int, findings: Findings) -> None:
        if 0 < hits < FEW_HITS:
            counted = f"{hits} of the {cycles:,} cycles hit the target"
            advice = "Run longer, or add an --importance trace."
            if self.sampled is not None:
                counted, advice = f"the weights are so uneven that in effect {counted}", "Sample more, or tilt less."
            findings.warnings.append(ResultWarning("few-hits", f"Few hits: {counted}. {advice}"))
        if self.origin is not None and (entries := int(rows["entered"].sum())) < FEW_HITS:
            findings.warnings.append(
                ResultWarning("few-hits", f"Only {entries} cycles enter the --from state. Run longer.")
            )


class ImportanceSampled(Hitting):
    """The second trace of `hitting --importance`. Row k's log-weight is that of the step from row k to row k + 1."""

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.log_weight = layout.expression(options[HittingOptions].log_weight or "")

    def statistic(self) -> Statistic:
        return HitSums(self.target, 0, None, self.log_weight)

    def rows(self) -> Sums:
        try:
            require_cycles(self.cutter, self.choices.state)
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"in the importance-sampled trace, {error}", error.code) from None
        rows = self.cutter.sink.rows()
        if not np.isfinite(rows["weight"]).all() or (rows["hits"].any() and not rows["weight"].any()):
            raise NotEnoughDataError(
                "the importance weights overflow or vanish. --log-weight is per row, not a running sum."
            )
        return rows


COMMAND = Command(
    Hitting,
    "Gives moments, the standard deviation, and the chance of a hit per cycle.",
    ("hitting trace.csv --target 'state >= 10'", "hitting trace.csv --target 'state >= 10' --from 5"),
    (HittingOptions,),
    ONLY_INDEPENDENT_CYCLES | dict.fromkeys(("reward", "impulse"), "it measures time"),
)
