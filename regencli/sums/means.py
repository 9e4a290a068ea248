"""The sums behind a steady-state mean and its bias corrections."""

from __future__ import annotations

from regencli.columns.arrow import Array
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.window import Window


class MeanSums(Statistic):
    """Per cycle: Y, M (if `moments`), and τ, which is the length or, with `--per`, the count."""

    of_first_row = ("due",)

    def __init__(self, rewards: Rewards, *, moments: bool = False, lagged: bool = False, horizon: str | None = None):
        self.rewards, self.lagged, self.horizon = rewards, lagged, horizon
        self.moments = moments and rewards.per is None and not lagged
        self.remembers = ("y", "length", *["per"] * (rewards.per is not None)) * lagged + ("due",) * (
            horizon is not None
        )

    def segments(self, window: Window, cuts: Array) -> Sums:
        if self.moments:
            sums = dict(zip("ym", self.rewards.totals_and_moments(window, cuts, each=False), strict=True))
        else:
            sums = {"y": self.rewards.totals(window, cuts)}
        if self.rewards.per is not None:
            sums["per"] = segment_sums(self.rewards.weights(window), cuts)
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
        y, tau = cycles["y"], weights(cycles)
        terms |= {"yy": y * y, "yt": y * tau, "tt": tau * tau}
        if self.lagged:
            y_before, tau_before = cycles["previous_y"], cycles.get("previous_per", cycles["previous_length"])
            terms |= {"yy1": y * y_before, "yt1": y * tau_before + tau * y_before, "tt1": tau * tau_before}
        if self.horizon is not None:
            # Meketon–Heidelberger takes a run's first cycle, those begun by the horizon, and if lagged one more.
            due = (cycles["number"] <= self.lagged) | cycles["previous_due" if self.lagged else "due"]
            terms |= {"y_due": y * due, "t_due": tau * due}
        return terms


def weights(sums: Sums) -> Array:
    """τ: the denominator of the ratio."""
    return sums.get("per", sums["length"])
