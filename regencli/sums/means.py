"""The sums behind a steady-state mean, its variance and its bias corrections."""

from __future__ import annotations

from regencli.columns.arrow import Array
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_ends, segment_sums
from regencli.traces.window import Window


class MeanSums(Statistic):
    """The sums over cycles from which the ratio ΣY/Στ is estimated.

    Y is a cycle's total of a centred reward V, and τ is its denominator. The keys of the terms are:

    - "y": Y, for each reward;
    - "length": the cycle's length, which is τ unless there is a "per";
    - "per": τ for each reward, if some denominator is not the length;
    - "yy", "yt", "tt": Y², Yτ and τ², which give the variance;
    - "rows": the cycle's number of rows; "y_length", "t_length", "y_rows", "t_rows": Y and τ times its length and
      times that number, for the pooled correction. They need `--per`;
    - "m": M = ∫ s·V ds, with s the time since the cycle began. It needs `moments`, independent cycles and no "per";
    - "yy1", "yt1", "tt1": Y·Y₋, Y·τ₋ + τ·Y₋ and τ·τ₋, with Y₋ and τ₋ those of the cycle before. They need `lagged`;
    - "y_due", "t_due": Y and τ of the cycles that the Meketon–Heidelberger estimator takes. They need a `horizon`.
    """

    #: "due" says whether a cycle began by the horizon.
    of_first_row = ("due",)

    def __init__(self, rewards: Rewards, *, moments: bool = False, lagged: bool = False, horizon: str | None = None):
        self.rewards = rewards
        self.lagged = lagged
        self.horizon = horizon
        self.moments = moments and rewards.by_time and not lagged
        if lagged:
            self.fields_of_previous += ("y", "length") if rewards.by_time else ("y", "length", "per")
        if horizon is not None:
            self.fields_of_previous += ("due",)

    def segments(self, window: Window, cuts: Array) -> Sums:
        if self.moments:
            totals, moments = self.rewards.totals_and_moments(window, cuts, per_segment=False)
            sums = {"y": totals, "m": moments}
        else:
            sums = {"y": self.rewards.totals(window, cuts)}
        if not self.rewards.by_time:
            sums["per"] = self.rewards.denominators(window, lambda weights, _: segment_sums(weights, cuts))
        if self.rewards.per:
            sums["rows"] = (segment_ends(window, cuts) - cuts).astype(float)
        if self.horizon is not None:
            sums["due"] = window.times(cuts) <= window.moment(self.horizon, "--horizon", cuts)
        return sums

    def join(self, earlier: Sums, later: Sums) -> Sums:
        joined = super().join(earlier, later)
        if self.moments:
            # In the later segment, the time since the cycle began is longer by the earlier segment's length.
            joined["m"] += earlier["length"] * later["y"]
        return joined

    def terms(self, cycles: Sums) -> Sums:
        terms = super().terms(cycles)
        y = cycles["y"]
        tau = cycles.get("per", cycles["length"])
        terms |= {"yy": y * y, "yt": y * tau, "tt": tau * tau}
        for size in ("length", "rows") if self.rewards.per else ():
            terms |= {f"y_{size}": y * cycles[size], f"t_{size}": tau * cycles[size]}
        if self.lagged:
            y_before = cycles["previous_y"]
            tau_before = cycles.get("previous_per", cycles["previous_length"])
            terms |= {"yy1": y * y_before, "yt1": y * tau_before + tau * y_before, "tt1": tau * tau_before}
        if self.horizon is not None:
            # Meketon–Heidelberger takes a run's first cycle and those begun by the horizon. If neighbouring cycles are
            # dependent, it takes one more.
            if self.lagged:
                is_taken = (cycles["number"] <= 1) | cycles["previous_due"]
            else:
                is_taken = (cycles["number"] == 0) | cycles["due"]
            terms |= {"y_due": y * is_taken, "t_due": tau * is_taken}
        return terms


def weights(sums: Sums, index: int) -> Array:
    """Return τ, the denominator of reward `index`, for each cycle or block."""
    return sums["per"][index] if "per" in sums else sums["length"]


def of_reward(field: Array, index: int) -> Array:
    """Return reward `index`'s part of a field such as "tt", which all rewards share if they have one denominator."""
    return field[index] if field.ndim > 1 else field
