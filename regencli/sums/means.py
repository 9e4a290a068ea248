"""The sums behind a steady-state mean and its bias corrections."""

from __future__ import annotations

from regencli.columns.arrow import Array
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.window import Window


class MeanSums(Statistic):
    """Per cycle: Y, M (if `moments`), and τ, which is the length unless there is a `per` for each reward."""

    of_first_row = ("due",)

    def __init__(self, rewards: Rewards, *, moments: bool = False, lagged: bool = False, horizon: str | None = None):
        self.rewards, self.lagged, self.horizon = rewards, lagged, horizon
        self.moments = moments and rewards.by_time and not lagged
        self.remembers = ("y", "length", *["per"] * (not rewards.by_time)) * lagged + ("due",) * (horizon is not None)

    def segments(self, window: Window, cuts: Array) -> Sums:
        if self.moments:
            sums = dict(zip("ym", self.rewards.totals_and_moments(window, cuts, each=False), strict=True))
        else:
            sums = {"y": self.rewards.totals(window, cuts)}
        if not self.rewards.by_time:
            sums["per"] = self.rewards.denominators(window, lambda weights, _: segment_sums(weights, cuts))
        if self.horizon is not None:
            sums["due"] = window.times(cuts) <= window.moment(self.horizon, "--horizon", cuts)
        return sums

    def join(self, earlier: Sums, later: Sums) -> Sums:
        joined = super().join(earlier, later)
        if self.moments:
            joined["m"] += earlier["length"] * later["y"]
        return joined

    def terms(self, cycles: Sums) -> Sums:
        terms = super().terms(cycles)
        y, tau = cycles["y"], cycles.get("per", cycles["length"])
        terms |= {"yy": y * y, "yt": y * tau, "tt": tau * tau}
        if self.lagged:
            y_before, tau_before = cycles["previous_y"], cycles.get("previous_per", cycles["previous_length"])
            terms |= {"yy1": y * y_before, "yt1": y * tau_before + tau * y_before, "tt1": tau * tau_before}
        if self.horizon is not None:
            # Meketon–Heidelberger takes a run's first cycle, those begun by the horizon, and if lagged one more.
            due = (cycles["number"] <= self.lagged) | cycles["previous_due" if self.lagged else "due"]
            terms |= {"y_due": y * due, "t_due": tau * due}
        return terms


def weights(sums: Sums, at: int) -> Array:
    """τ: the denominator of reward `at`."""
    return sums["per"][at] if "per" in sums else sums["length"]


def of_reward(field: Array, at: int) -> Array:
    """A field that has a row for each reward only where their denominators differ."""
    return field[at] if field.ndim > 1 else field
