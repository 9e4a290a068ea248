"""What each cycle gathers until a target is hit: time, rewards and the log of a likelihood ratio."""

from __future__ import annotations

from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import places_within
from regencli.columns.types import equals
from regencli.columns.values import Value
from regencli.estimators.renewal import Durations
from regencli.expressions.parser import Expression
from regencli.sums.cutter import CycleBatch
from regencli.sums.pairs import BATCHES
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, first_at_or_after, segment_ends
from regencli.traces.window import Window

#: A duration's bin is its float without so many last bits. That leaves 8, so whole numbers up to 512 have their own.
_DROPPED_BITS = 44


class HitSums(Statistic):
    """Per cycle: whether it `hit`, and what it `gathered` until then or until its end: time, then each reward.

    With an `origin` state, the same from the first entry into that. A `log_weight` is gathered last.
    """

    def __init__(
        self,
        target: Expression,
        order: int,
        rewards: Rewards,
        origin: tuple[Expression, Value] | None = None,
        log_weight: Expression | None = None,
    ) -> None:
        self.target, self.order, self.rewards = target, order, rewards
        self.origin, self.log_weight = origin, log_weight

    def segments(self, window: Window, cuts: Array) -> Sums:
        inside, ends = window.condition(self.target)[window.live].astype(bool, copy=False), segment_ends(window, cuts)
        amounts = [window.dt, *(self.rewards.earned(window, at) for at in range(len(self.rewards.items)))]
        amounts += [window.amounts(self.log_weight, lump=True)] if self.log_weight else []
        totals = np.zeros((len(amounts), window.size + 1))
        for total, amount in zip(totals, amounts, strict=True):
            np.cumsum(amount, out=total[1:])

        def stretch(starts: Array, prefix: str) -> Sums:
            hits = first_at_or_after(inside, starts, ends)
            gathered = totals[:, np.where(hits >= 0, hits, ends)] - totals[:, starts]
            return {f"{prefix}hit": hits >= 0, f"{prefix}gathered": gathered}

        if self.origin is None:
            return stretch(cuts, "")
        entries = first_at_or_after(equals(window.values(self.origin[0]), self.origin[1])[window.live], cuts, ends)
        return stretch(cuts, "") | stretch(np.where(entries >= 0, entries, ends), "from_") | {"entered": entries >= 0}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        def continued(prefix: str) -> Sums:
            hit = earlier[f"{prefix}hit"]
            gathered = earlier[f"{prefix}gathered"] + ~hit * later["gathered"]
            return {f"{prefix}hit": hit | later["hit"], f"{prefix}gathered": gathered}

        joined = {"length": earlier["length"] + later["length"]} | continued("")
        if self.origin is not None:
            joined |= {key: np.where(earlier["entered"], own, later[key]) for key, own in continued("from_").items()}
            joined["entered"] = earlier["entered"] | later["entered"]
        return joined

    def is_decided(self, cycles: Sums) -> Array:
        return cycles["hit"] if self.origin is None else cycles["hit"] & (cycles["from_hit"] | ~cycles["entered"])

    def terms(self, cycles: Sums) -> Sums:
        terms = {"length": cycles["length"], "hits": cycles["hit"].astype(float)}
        if self.log_weight is not None:
            ratio = likelihood_ratios(cycles["gathered"][-1])
            return terms | {"weight": ratio * cycles["hit"], "ratio": ratio, "all1": cycles["gathered"][0]}
        terms |= self._powers("", cycles["gathered"], ~cycles["hit"])
        if self.origin is not None:
            missed = cycles["entered"] & ~cycles["from_hit"]
            terms |= {"entered": cycles["entered"].astype(float), "from_miss0": missed.astype(float)}
            terms |= self._powers("from_", cycles["from_gathered"], missed)
        return terms

    def _powers(self, prefix: str, gathered: Array, missed: Array) -> Sums:
        terms, power = {f"{prefix}reward{at}": own for at, own in enumerate(gathered[1:])}, gathered[0]
        for k in range(1, self.order + 1):
            terms[f"{prefix}all{k}"] = power
            if k < self.order:
                terms[f"{prefix}miss{k}"], power = power * missed, power * gathered[0]
        return terms


def likelihood_ratios(logs: Array) -> Array:
    """Capped at 10⁶⁵, so that wrong ones can be reported and do not overflow."""
    return np.exp(np.minimum(logs, 150))


class HitDurations:
    """A sink for `HitSums`: histograms of the stretches that hit and that miss, for each of `BATCHES` batches."""

    def __init__(self, weighted: bool) -> None:
        self._weighted = weighted
        self._keys, self._sums = np.zeros(0, np.int64), np.zeros((2, 0))
        self._cycles = np.zeros(BATCHES)

    def take(self, batch: CycleBatch) -> None:
        cycles, sizes = batch.cycles, np.diff(batch.edges)
        batches = (places_within(sizes) + np.repeat(batch.earlier + batch.runs + batch.book.stream, sizes)) % BATCHES
        self._cycles += np.bincount(batches, minlength=BATCHES)
        weights = likelihood_ratios(cycles["gathered"][-1]) if self._weighted else np.ones(len(batches))
        for kind, prefix in enumerate(("", "from_")[: 1 + ("entered" in cycles)]):
            times, mass = np.abs(cycles[f"{prefix}gathered"][0]), weights * cycles["entered"] if kind else weights
            keys = ((times.view(np.int64) >> _DROPPED_BITS) * 4 + 2 * kind + cycles[f"{prefix}hit"]) * BATCHES + batches
            self._add(keys, np.array([mass, mass * times]))

    def _add(self, keys: Array, sums: Array) -> None:
        self._keys, cells = np.unique(np.concatenate([self._keys, keys]), return_inverse=True)
        self._sums = np.array([np.bincount(cells, row) for row in np.hstack([self._sums, sums])])

    def merge(self, other: Self, offset: int) -> None:
        self._cycles += other._cycles
        self._add(other._keys, other._sums)

    def durations(self, *, hit: bool, from_origin: bool = False) -> Durations:
        own = (self._keys // BATCHES % 4 == 2 * from_origin + hit) & (self._sums[0] > 0)
        mass, total = self._sums[:, own]
        return Durations(total / mass, mass, self._keys[own] % BATCHES, self._cycles)
