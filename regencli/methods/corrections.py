"""The estimators of a mean side by side: the plain ratio, the time average, and those that correct the ratio's bias."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators import mean
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import Residuals, around, bootstrap_shift, jackknife, sectioning_shift
from regencli.estimators.linearised import independent_rows
from regencli.estimators.mean import Products, RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.results import Estimate
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, of_reward, weights
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable

#: The keys of a mean's `estimators`, in their order.
ESTIMATORS = ("ratio", "time_average", "jackknife", "tin", "glynn", "meketon_heidelberger", "bootstrap", "sectioning")
_NEEDS_INDEPENDENCE = Estimate(None, reason="it needs independent cycles")


class CycleEstimators:
    """Every estimator of a reward's mean from one set of cycles, each with its textbook interval.

    Cycle i has the length τᵢ and the total reward Yᵢ. The plain estimate is the ratio α = ΣYᵢ/Στᵢ, whose bias falls as
    one over the run's length. The other estimators remove that first-order bias in different ways.
    """

    def __init__(self, cutter: CycleCutter[CycleTable], rows: Sums, intervals: IntervalOptions, runs: float) -> None:
        """`rows` are those of the cutter's table, and `runs` is R of the pooled correction."""
        assert isinstance(cutter.statistic, MeanSums)
        self._cutter = cutter
        self._statistic = cutter.statistic
        self._rows = rows
        self._intervals = intervals
        self.runs = runs
        self._heads = cutter.heads()
        self.tails = cutter.tails()
        #: For each reward, how large its residuals may be from the rounding of the clock alone.
        self.clock_noises: list[float] = []

    def fit(self, index: int) -> RatioFit:
        """A reward's totals in the rows of the table, with the sums of products that its variance needs."""
        rows = self._rows
        squares = lagged = None
        if rows["n"].max() > 1:  # A row holds several cycles, so its own square is not the sum of theirs.
            squares = Products(rows["yy"][index], 2 * rows["yt"][index], of_reward(rows["tt"], index))
        if self._statistic.lagged:
            lagged = Products(rows["yy1"][index], rows["yt1"][index], of_reward(rows["tt1"], index))
        centre = self._statistic.rewards.centres[index]
        clock_noise = self.clock_noises[index] if self.clock_noises else 0.0
        return RatioFit(centre, rows["y"][index], weights(rows, index), squares, lagged, clock_noise)

    def bias_per_run(self, index: int, fit: RatioFit) -> float:
        """Tin's correction for one run, ΣZτ/T².

        A run drops a cycle in proportion to how much the cycle has of whatever stops the run. If that is its length or
        its number of rows, L, and not the τ that `--per` counts, the correction for pooled runs is ΣZL/(T·ΣL).
        """
        rows = self._rows
        if "rows" not in rows or self.runs <= 1 or fit.is_constant or (size := self._what_stops_runs(index)) == "per":
            return fit.bias_per_run
        products = rows[f"y_{size}"][index] - fit.shift * rows[f"t_{size}"][index]
        return float(products.sum() / rows[size].sum()) / fit.total

    def _what_stops_runs(self, index: int) -> str:
        """Return "length", unless the runs agree much better in their numbers of "rows" or their totals of "per".

        In a table of cycles it is always "per", which is there the length in the original trace.
        """
        if self._cutter.marker.lacks_tails:
            return "per"
        table, runs = self._cutter.sink.settled(), self._cutter.runs

        def variation(size: str) -> float:
            """The coefficient of variation of the runs' totals of this size."""
            head, in_cycles, tail = (of_reward(sums[size], index) for sums in (self._heads, table.sums, self.tails))
            totals = head + np.bincount(table.runs, in_cycles, runs[-1] + 1)[runs] + tail
            return float(totals.std() / totals.mean())

        steadiest = min(("rows", "per"), key=variation)
        return steadiest if variation(steadiest) < thresholds.STOPPING_VARIATION * variation("length") else "length"

    def tails_of(self, index: int) -> Array:
        """A reward's total in each run's unfinished cycle, and that cycle's length, with the shape (2, runs)."""
        return np.array([self.tails["y"][index], weights(self.tails, index)])

    def textbook(self, estimate: float, tavc: float, length: float) -> Estimate:
        """An estimate that was averaged over `length`, with the normal interval ± z·√(tavc/length)."""
        return Estimate(estimate, around(estimate, self._half_width(tavc, length)) if tavc > 0 else None)

    def _half_width(self, tavc: float, length: float) -> float:
        return normal_multiplier(self._intervals.confidence) * math.sqrt(max(tavc, 0) / length)

    def estimators(self, index: int, fit: RatioFit, tavc: float, tin_per_run: float) -> dict[str, Estimate]:
        """All the estimators of one reward. `tavc` gives their intervals, and `tin_per_run` is Tin's ΣZτ/T²."""
        residuals = independent_rows(fit.z, fit.tau)
        found = {
            "ratio": self.textbook(fit.ratio, tavc, fit.total),
            "time_average": self._time_average(index, fit, tavc),
            "tin": self.textbook(fit.ratio + self.runs * tin_per_run, tavc, fit.total),
            "meketon_heidelberger": self._meketon_heidelberger(index, fit, tavc),
        }
        if not self._statistic.lagged:
            found["jackknife"] = self._jackknife(fit, residuals)
            found["glynn"] = self._glynn(index, fit, tavc)
            found |= resampled_corrections(
                fit.ratio, residuals, self._half_width(tavc, fit.total), self._intervals.seed
            )
        return {key: found.get(key, _NEEDS_INDEPENDENCE) for key in ESTIMATORS}

    def _time_average(self, index: int, fit: RatioFit, tavc: float) -> Estimate:
        """All the reward over all the time observed, with the parts outside complete cycles."""
        observed = fit.total + float(weights(self.tails, index).sum() + weights(self._heads, index).sum())
        earned = float(fit.y.sum() + self.tails["y"][index].sum() + self._heads["y"][index].sum())
        return self.textbook(fit.centre + earned / observed, tavc, observed)

    def _jackknife(self, fit: RatioFit, residuals: Residuals) -> Estimate:
        shift, half_width = jackknife(residuals, self._intervals.confidence)
        if math.isinf(half_width):
            return Estimate(None, reason="one cycle holds the whole denominator")
        estimate = fit.ratio + shift
        return Estimate(estimate, None if fit.is_constant else around(estimate, half_width))

    def _glynn(self, index: int, fit: RatioFit, tavc: float) -> Estimate:
        if not self._statistic.moments:
            return Estimate(None, reason="it corrects averages over time")
        tail_y, tail_tau = self.tails_of(index)
        moment, squared_lengths = float(self._rows["m"][index].sum()), float(self._rows["tt"].sum())
        estimate = mean.glynn(fit, moment, squared_lengths, tail_y, tail_tau, self.runs)
        return self.textbook(estimate, tavc, fit.total + float(tail_tau.sum()))

    def _meketon_heidelberger(self, index: int, fit: RatioFit, tavc: float) -> Estimate:
        """The ratio over each run's cycles up to and including the first that ends after the horizon.

        That last cycle is length-biased, which makes up for the bias of the others. One-dependent cycles take one more.
        """
        horizon: str | tuple[float, float] | None = self._statistic.horizon
        if horizon is None:
            taken, tail_is_taken, horizon = self._taken_to_default_horizon
            earned = float(self._rows["y"][index] @ taken + self.tails["y"][index] @ tail_is_taken)
            length = float(weights(self._rows, index) @ taken + weights(self.tails, index) @ tail_is_taken)
        elif self._cycles_at_horizon_have_ended():
            earned = float(self._rows["y_due"][index].sum())
            length = float(of_reward(self._rows["t_due"], index).sum())
        else:
            earned = length = 0.0
        if length <= 0:
            cycle = "the cycle after the one" if self._statistic.lagged else "the cycle"
            reason = f"{cycle} in progress at the horizon does not end within the trace; set an earlier --horizon"
            return Estimate(None, reason=reason)
        return replace(self.textbook(fit.centre + earned / length, tavc, length), horizon=horizon)

    def _cycles_at_horizon_have_ended(self) -> bool:
        """Whether every run completes all the cycles that the given horizon calls for."""
        cutter = self._cutter
        if self._statistic.lagged:
            return bool((cutter.cycles_per_run > 1).all() and not cutter.latest()["due"].any())
        return bool((cutter.cycles_per_run > 0).all() and cutter.has_tail.all() and not self.tails["due"].any())

    @cached_property
    def _taken_to_default_horizon(self) -> tuple[Array, Array, tuple[float, float]]:
        """Which rows of the table, and which runs' unfinished cycles, count up to the default horizon, and its range.

        In a run of length t it lies min(t/2, √(t·τ̄)) before the end: many cycles, yet a vanishing share of the run.
        """
        run_of_row, lengths, runs = self._cutter.sink.settled().runs, self._rows["length"], self._cutter.runs
        rows_per_run = np.bincount(run_of_row, minlength=runs[-1] + 1)[runs]
        in_cycles = np.bincount(run_of_row, lengths, runs[-1] + 1)[runs]
        run_lengths = self._heads["length"] + in_cycles + self.tails["length"]
        margins = np.minimum(run_lengths / 2, np.sqrt(run_lengths * lengths.sum() / self._cutter.cycles))
        horizons = run_lengths - margins
        since_first_cycle = horizons - self._heads["length"]
        taken = mean.rows_to_horizon(lengths, rows_per_run, since_first_cycle, int(self._statistic.lagged))
        return *taken, (float(horizons.min()), float(horizons.max()))


def resampled_corrections(ratio: float, residuals: Residuals, half_width: float, seed: int) -> dict[str, Estimate]:
    """The ratio as the bootstrap and as sectioning correct it, each with an interval of the given half-width."""

    def corrected_by(shift: float | None) -> Estimate:
        if shift is None:
            return Estimate(None, reason="a section has nothing in its denominator")
        return Estimate(ratio + shift, around(ratio + shift, half_width) if half_width else None)

    return {
        "bootstrap": corrected_by(bootstrap_shift(residuals, seed)),
        "sectioning": corrected_by(sectioning_shift(residuals)),
    }
