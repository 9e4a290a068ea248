"""What each cycle gathers until it hits a target: time, rewards, and the log of a likelihood ratio."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import places_within
from regencli.columns.types import equals
from regencli.columns.values import Value
from regencli.estimators.renewal import Durations
from regencli.expressions.parser import Expression
from regencli.sums.cutter import CycleBatch
from regencli.sums.pairs import BATCHES, summed_by_key
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, first_at_or_after, segment_ends
from regencli.traces.window import Window

#: A duration's bin is its float without this many last bits. That leaves 8 bits of the fraction, so that each whole
#: number up to 512 has a bin of its own.
_DROPPED_BITS = 44
#: A *leg* is the part of a cycle from its start or from the origin, until a hit or the cycle's end. So it has 4 kinds.
_LEG_KINDS = 4
#: Likelihood ratios are capped at e¹⁵⁰, or about 10⁶⁵, so that wrong ones can be reported and do not overflow.
_MAX_LOG_RATIO = 150


@dataclass(eq=False)
class HitSums(Statistic):
    """The sums over cycles from which the time to hit a target is estimated.

    For each cycle, "hit" says whether it reaches the target. "gathered" is what it gathers until then, or until its end
    if it misses: the time T, then each reward, and last the `log_weight` if there is one. With an `origin` state,
    "entered" says whether the cycle enters it, "until_entry" says when, and "from_hit" and "from_gathered" count from
    that first entry.

    The keys of the terms are:

    - "length", and "hits", which is 1 for a cycle that hits;
    - "all1", "all2", …: the powers of T up to `order`;
    - "miss1", "miss2", …: the powers of T below `order`, for the cycles that miss;
    - "reward0", "reward1", …: the rewards gathered;
    - with an origin, "entered", the last three with the prefix "from_", and "from_miss0", which counts the misses;
    - for a cycle that enters the origin only after a hit, "between" is the time from that hit to the entry, and
      "second_leg" the time from the entry until the next hit or the end.

    With a `log_weight` they are only "length", "hits", "all1", the likelihood "ratio", and "weight", which is that
    ratio for the cycles that hit.
    """

    target: Expression
    order: int
    rewards: Rewards
    origin: tuple[Expression, Value] | None = None
    log_weight: Expression | None = None

    def segments(self, window: Window, cuts: Array) -> Sums:
        in_target = window.condition(self.target)[window.live].astype(bool, copy=False)
        ends = segment_ends(window, cuts)
        amounts = [window.dt, *(self.rewards.earned(window, index) for index in range(len(self.rewards.items)))]
        if self.log_weight:
            amounts.append(window.amounts(self.log_weight, lump=True))
        totals = running_totals(window, amounts)

        def until_hit(starts: Array, prefix: str) -> Sums:
            hit_rows = first_at_or_after(in_target, starts, ends)
            hit = hit_rows >= 0
            gathered = totals[:, np.where(hit, hit_rows, ends)] - totals[:, starts]
            return {f"{prefix}hit": hit, f"{prefix}gathered": gathered}

        sums = until_hit(cuts, "")
        if self.origin is not None:
            entry_rows = first_entries(window, *self.origin, cuts)
            entered = entry_rows >= 0
            entry_rows = np.where(entered, entry_rows, ends)
            sums |= until_hit(entry_rows, "from_")
            sums |= {"entered": entered, "until_entry": totals[0, entry_rows] - totals[0, cuts]}
        return sums

    def join(self, earlier: Sums, later: Sums) -> Sums:
        def continued(prefix: str) -> Sums:
            """Go on gathering through the later segment, unless the earlier one has hit already."""
            has_hit = earlier[f"{prefix}hit"]
            gathered = earlier[f"{prefix}gathered"] + ~has_hit * later["gathered"]
            return {f"{prefix}hit": has_hit | later["hit"], f"{prefix}gathered": gathered}

        joined = {"length": earlier["length"] + later["length"]} | continued("")
        if self.origin is not None:
            for key, values in continued("from_").items():
                joined[key] = np.where(earlier["entered"], values, later[key])
            joined["until_entry"] = earlier["until_entry"] + ~earlier["entered"] * later["until_entry"]
            joined["entered"] = earlier["entered"] | later["entered"]
        return joined

    def is_decided(self, cycles: Sums) -> Array:
        if self.origin is None:
            return cycles["hit"]
        return cycles["hit"] & (cycles["from_hit"] | ~cycles["entered"])

    def terms(self, cycles: Sums) -> Sums:
        terms = {"length": cycles["length"], "hits": cycles["hit"].astype(float)}
        if self.log_weight is not None:
            ratio = likelihood_ratios(cycles["gathered"][-1])
            return terms | {"weight": ratio * cycles["hit"], "ratio": ratio, "all1": cycles["gathered"][0]}
        terms |= self._rewards_and_powers("", cycles["gathered"], ~cycles["hit"])
        if self.origin is not None:
            missed = cycles["entered"] & ~cycles["from_hit"]
            terms |= {"entered": cycles["entered"].astype(float), "from_miss0": missed.astype(float)}
            terms |= self._rewards_and_powers("from_", cycles["from_gathered"], missed)
            between = cycles["entered"] * (cycles["until_entry"] - terms["all1"]).clip(min=0)
            terms |= {"between": between, "second_leg": (between > 0) * terms["from_all1"]}
        return terms

    def _rewards_and_powers(self, prefix: str, gathered: Array, missed: Array) -> Sums:
        times = gathered[0]
        terms = {f"{prefix}reward{index}": totals for index, totals in enumerate(gathered[1:])}
        power = times
        for exponent in range(1, self.order + 1):
            terms[f"{prefix}all{exponent}"] = power
            if exponent < self.order:
                terms[f"{prefix}miss{exponent}"] = power * missed
                power = power * times
        return terms


def running_totals(window: Window, amounts: Sequence[Array]) -> Array:
    """Return a row for each of the amounts, with its total before each live row and after the last."""
    totals = np.zeros((len(amounts), window.size + 1))
    for total, amount in zip(totals, amounts, strict=True):
        np.cumsum(amount, out=total[1:])
    return totals


def first_entries(window: Window, state: Expression, value: Value, cuts: Array) -> Array:
    """Return the first live row of each segment on which the state has this value, or −1 if there is none."""
    return first_at_or_after(equals(window.values(state), value)[window.live], cuts, segment_ends(window, cuts))


def likelihood_ratios(logs: Array) -> Array:
    """Return the likelihood ratios that have these logarithms, capped so that they do not overflow."""
    return np.exp(np.minimum(logs, _MAX_LOG_RATIO))


def _leg_kind(hit: Array | bool, from_origin: bool) -> Array | int:
    """Number the kinds of leg from 0 to 3."""
    return 2 * from_origin + hit


class HitDurations:
    """A sink for `HitSums` that keeps histograms of the times gathered by the cycles that hit and by those that miss.

    Cycles are dealt in turn to `BATCHES` batches, each with its own histograms. If `weighted`, a cycle's mass is its
    likelihood ratio, and otherwise it is 1.
    """

    def __init__(self, weighted: bool) -> None:
        self._weighted = weighted
        #: Each cell that has occurred, as one integer that packs its bin, its kind of leg and its batch.
        self._keys = np.zeros(0, np.int64)
        #: For each cell, its mass and its total of mass × time.
        self._sums = np.zeros((2, 0))
        self._cycles_per_batch = np.zeros(BATCHES)

    def take(self, batch: CycleBatch) -> None:
        cycles = batch.cycles
        cycles_per_run = np.diff(batch.edges)
        # Each run and input starts dealing at a different batch, so that short runs fill all the batches.
        first_turns = batch.earlier + batch.register.first_turn.all[batch.runs]
        batches = (places_within(cycles_per_run) + np.repeat(first_turns, cycles_per_run)) % BATCHES
        self._cycles_per_batch += np.bincount(batches, minlength=BATCHES)
        mass = likelihood_ratios(cycles["gathered"][-1]) if self._weighted else np.ones(len(batches))
        self._count(cycles["gathered"][0], _leg_kind(cycles["hit"], from_origin=False), batches, mass)
        if "entered" in cycles:
            kinds = _leg_kind(cycles["from_hit"], from_origin=True)
            self._count(cycles["from_gathered"][0], kinds, batches, mass * cycles["entered"])

    def _count(self, times: Array, kinds: Array | int, batches: Array, mass: Array) -> None:
        times = np.abs(times)  # The sign bit of −0.0 would spoil its bin.
        bins = times.view(np.int64) >> _DROPPED_BITS
        self._add((bins * _LEG_KINDS + kinds) * BATCHES + batches, np.array([mass, mass * times]))

    def _add(self, keys: Array, sums: Array) -> None:
        self._keys, self._sums = summed_by_key(np.concatenate([self._keys, keys]), np.hstack([self._sums, sums]))

    def merge(self, other: Self, offset: int) -> None:
        self._cycles_per_batch += other._cycles_per_batch
        self._add(other._keys, other._sums)

    def durations(self, *, hit: bool, from_origin: bool = False) -> Durations:
        """Return the histogram of one kind of leg. Each cell stands at the mean of its times."""
        kinds = self._keys // BATCHES % _LEG_KINDS
        wanted = (kinds == _leg_kind(hit, from_origin)) & (self._sums[0] > 0)
        mass, total_time = self._sums[:, wanted]
        batches = self._keys[wanted] % BATCHES
        return Durations(total_time / mass, mass, batches, self._cycles_per_batch)
