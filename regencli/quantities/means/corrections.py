"""The estimators of one reward's mean, side by side, each with its textbook interval or the reason it has no value."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators import mean
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import around, jackknife
from regencli.estimators.mean import Products, RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.quantities.means.method import resampled_corrections
from regencli.results import Estimate
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, of_reward, weights
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable

_DEPENDENT = Estimate(None, reason="it needs independent cycles")


class BiasCorrections:
    """Holds what the rewards of one cutter share."""

    def __init__(self, cutter: CycleCutter[CycleTable], rows: Sums, intervals: IntervalOptions, runs: float) -> None:
        assert isinstance(cutter.statistic, MeanSums)
        self.cutter, self.statistic, self.rows, self.confidence = cutter, cutter.statistic, rows, intervals.confidence
        self.runs, self._seed = runs, intervals.seed
        self.clock_noises: list[float] = []
        self.tails, self.heads = cutter.tails(), cutter.heads()

    def fit(self, at: int) -> RatioFit:
        rows = self.rows
        squares = (
            Products(rows["yy"][at], 2 * rows["yt"][at], of_reward(rows["tt"], at)) if rows["n"].max() > 1 else None
        )
        lagged = (
            Products(rows["yy1"][at], rows["yt1"][at], of_reward(rows["tt1"], at)) if self.statistic.lagged else None
        )
        return RatioFit(
            self.statistic.rewards.centres[at],
            rows["y"][at],
            weights(rows, at),
            squares,
            lagged,
            self.clock_noises[at] if self.clock_noises else 0.0,
        )

    def textbook(self, estimate: float, tavc: float, total: float) -> Estimate:
        """With the interval ± z√(σ²/total)."""
        half_width = normal_multiplier(self.confidence) * math.sqrt(max(tavc, 0) / total)
        return Estimate(estimate, around(estimate, half_width) if tavc > 0 else None)

    def estimators(self, at: int, fit: RatioFit, tavc: float, tin: float) -> dict[str, Estimate]:
        """`tavc` gives the intervals, and `tin` is Tin's correction for one run."""

        def over(estimate: float, total: float) -> Estimate:
            return self.textbook(estimate, tavc, total)

        tail_y, tail_tau = self.tails["y"][at], weights(self.tails, at)
        observed = fit.total + float(tail_tau.sum() + weights(self.heads, at).sum())
        earned = float(fit.y.sum() + tail_y.sum() + self.heads["y"][at].sum())
        found = {
            "ratio": over(fit.ratio, fit.total),
            "time_average": over(fit.centre + earned / observed, observed),
            "jackknife": _DEPENDENT if self.statistic.lagged else self._jackknife(fit),
            "tin": over(fit.ratio + self.runs * tin, fit.total),
            "glynn": _DEPENDENT if self.statistic.lagged else Estimate(None, reason="it corrects averages over time"),
        }
        if self.statistic.moments:
            moment, squares = float(self.rows["m"][at].sum()), float(self.rows["tt"].sum())
            estimate = mean.glynn(fit, moment, squares, tail_y, tail_tau, self.runs)
            found["glynn"] = over(estimate, fit.total + float(tail_tau.sum()))
        due = self._due(at)
        half_width = normal_multiplier(self.confidence) * math.sqrt(max(tavc, 0) / fit.total)
        more = resampled_corrections(fit.ratio, fit.residuals(tail_y[:0], tail_y[:0]), half_width, self._seed)
        more = dict.fromkeys(more, _DEPENDENT) if self.statistic.lagged else more
        if due is None or due[1] <= 0:
            unfinished = "the cycle after the one" if self.statistic.lagged else "the cycle"
            reason = f"{unfinished} in progress at the horizon does not end within the trace; set an earlier --horizon"
            return found | {"meketon_heidelberger": Estimate(None, reason=reason)} | more
        return found | {"meketon_heidelberger": over(fit.centre + due[0] / due[1], due[1])} | more

    def _jackknife(self, fit: RatioFit) -> Estimate:
        shift, half_width = jackknife(fit.residuals(np.zeros(0), np.zeros(0)), self.confidence)
        if math.isinf(half_width):
            return Estimate(None, reason="one cycle holds the whole denominator")
        return Estimate(fit.ratio + shift, None if fit.is_constant else around(fit.ratio + shift, half_width))

    def _due(self, at: int) -> tuple[float, float] | None:
        """ΣY and Στ over the cycles that Meketon–Heidelberger takes; None if some run's do not all end."""
        if self.statistic.horizon is None:
            taken, unfinished = self._to_default_horizon
            y = self.rows["y"][at] @ taken + self.tails["y"][at] @ unfinished
            return float(y), float(weights(self.rows, at) @ taken + weights(self.tails, at) @ unfinished)
        if (self.cutter.cycles_per_run <= self.statistic.lagged).any():
            return None
        last_begun = self.cutter.latest() if self.statistic.lagged else self.tails
        if last_begun["due"].any() or not (self.statistic.lagged or self.cutter.has_tail.all()):
            return None
        return float(self.rows["y_due"][at].sum()), float(of_reward(self.rows["t_due"], at).sum())

    @cached_property
    def _to_default_horizon(self) -> tuple[Array, Array]:
        """It lies min(t/2, √(t·τ̄)) before the end of a run of length t: many cycles, yet a vanishing share of the
        run."""
        table, lengths, runs = self.cutter.sink.settled(), self.rows["length"], self.cutter.runs
        per_run, in_cycles = (np.bincount(table.runs, each, runs[-1] + 1)[runs] for each in (None, lengths))
        spans = self.heads["length"] + in_cycles + self.tails["length"]
        horizons = spans - np.minimum(spans / 2, np.sqrt(spans * lengths.sum() / self.cutter.cycles))
        return mean.rows_to_horizon(lengths, per_run, horizons - self.heads["length"], int(self.statistic.lagged))
