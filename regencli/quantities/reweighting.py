"""`analyze --log-weight`: steady-state means under another parameter value, from this trace's cycles.

Each cycle is weighted by its likelihood ratio L: how much likelier its path is under the other value than under the
one that was simulated. The checks of such weights are here too, and `hitting --importance` shares them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.errors import UsageError, about
from regencli.estimators.intervals import effective_number
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.findings import Findings
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import RatioOptions
from regencli.quantities.smooth import SmoothMeasures, moved
from regencli.results import Estimate, ResultWarning
from regencli.sums.hits import likelihood_ratios
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.statistic import Sums, segment_sums
from regencli.traces.layout import Layout
from regencli.traces.window import Window

#: This is added to the standard error of the mean, so that ratios that are equal but for rounding still have one.
LIKELIHOOD_RATIO_ROUNDING = 1e-6


def wrong_weights(why: str) -> UsageError:
    """Return the error for a `--log-weight` that cannot be the log of a likelihood ratio."""
    return UsageError(
        f"the weights cannot be right: {why}. Check the sign of --log-weight: it is log(density wanted/density "
        "simulated) of the step from each row to the next, not a running sum."
    )


def require_likelihood_ratios(ratios: Array, cycles: Array, used: Array) -> float:
    """Refuse weights that cannot be likelihood ratios, and return how many standard errors their mean is above 1.

    Each element of `ratios` is the sum of L over as many cycles as `cycles` says. `used` holds the weights that the
    estimate rests on, which must not all be 0.
    """
    if not used.any():
        raise wrong_weights("they all vanish")
    mean = float(ratios.sum() / cycles.sum())
    std_error = float(np.linalg.norm(ratios - mean * cycles) / cycles.sum()) + LIKELIHOOD_RATIO_ROUNDING
    is_clearly_above_one = (
        mean > thresholds.ACCEPTED_MEAN_LIKELIHOOD_RATIO and mean - 1 > thresholds.LIKELIHOOD_RATIO_ERRORS * std_error
    )
    if mean > thresholds.LARGEST_MEAN_LIKELIHOOD_RATIO or is_clearly_above_one:
        raise wrong_weights(f"a cycle's likelihood ratio has mean 1, and these average {about(mean)}")
    return (mean - 1) / std_error


class WeightedSums(MeanSums):
    """Sums each cycle's reward Y, length τ and log likelihood ratio, and from them forms L, Y·L and τ·L."""

    def __init__(self, rewards: Rewards, log_weight: Expression) -> None:
        super().__init__(rewards)
        self.log_weight = log_weight

    def segments(self, window: Window, cuts: Array) -> Sums:
        log_ratios = segment_sums(window.amounts(self.log_weight, lump=True), cuts)
        return super().segments(window, cuts) | {"log": log_ratios}

    def terms(self, cycles: Sums) -> Sums:
        ratio = likelihood_ratios(cycles["log"])
        tau = cycles.get("per", cycles["length"][None])
        return cycles | {"ratio": ratio, "weighted_y": cycles["y"] * ratio, "weighted_tau": tau * ratio}


def _reweighted_mean(sums: Mapping[str, Array]) -> Array:
    """Return α(θ) = ΣYᵢLᵢ/ΣτᵢLᵢ, assuming that every path that is possible under θ was so in the simulation too."""
    return sums["y"] / sums["tau"]


class Reweighted(Quantity):
    """The steady-state mean of each reward under the parameter value that `--log-weight` leads to."""

    def __init__(self, layout: Layout, options: Options, log_weight: str) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards
        self.per = layout.optional(options[RatioOptions].per)
        self.log_weight = layout.expression(log_weight)

    def choose(self, pilot: list[Window]) -> Choices:
        return Choices(self.marking.choose(pilot), provisional_centres(self.items, self.per, pilot))

    def begin(self) -> None:
        rewards = Rewards(self.items, self.choices.centres, self.per)
        self.cycles = RegenerativeCycles(
            self.marking, self.choices.state, WeightedSums(rewards, self.log_weight), rewards
        )
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)

    def conclude(self) -> Findings:
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings = smooth.findings
        rows = smooth.rows
        errors_above_one = require_likelihood_ratios(rows["ratio"], rows["n"], used=rows["ratio"])
        smooth.warn_of_constants()
        for index, (reward, centre) in enumerate(zip(self.items, self.choices.centres, strict=True)):
            denominator = index if "per" in rows else 0
            terms = smooth.terms(y=rows["weighted_y"][index], tau=rows["weighted_tau"][denominator])
            centred = smooth.measure(self.blank(reward.name, kind=reward.kind), _reweighted_mean, terms, order=2)
            measure = moved(centred, centre)
            measure = replace(measure, estimators={"ratio": Estimate(measure.estimate, measure.ci)})
            findings.measures.append(measure.defined(reward.definition(self.per)))
        findings.method_reason = "reweighted by --log-weight"
        findings.notes.append("The means are reweighted to the other parameter value, and have no TAVC.")
        self._warn_of_uneven_weights(rows, errors_above_one, findings)
        return findings

    def _warn_of_uneven_weights(self, rows: Sums, errors_above_one: float, findings: Findings) -> None:
        """Warn if the weights average well below 1, or if reweighting leaves few cycles in effect."""
        weighted_lengths = rows["weighted_tau"][0]
        effective_after = effective_number(weighted_lengths) if weighted_lengths.any() else 0
        effective_before = effective_number(weights(rows, 0)) if effective_after else math.inf
        mean_is_low = errors_above_one < -thresholds.LIKELIHOOD_RATIO_ERRORS
        leaves_few = effective_after < min(thresholds.FEW_REWEIGHTED_CYCLES, effective_before)
        leaves_small_share = effective_after < thresholds.LEAST_REWEIGHTED_SHARE * effective_before
        if mean_is_low or leaves_few or leaves_small_share:
            mean_ratio = rows["ratio"].sum() / self.cutter.cycles
            message = (
                f"In effect {effective_after:,.0f} of the {self.cutter.cycles:,} cycles carry the weights, which "
                f"average {about(mean_ratio, 3)} and should average 1. The run has too few of the cycles that are "
                "typical at the other parameter value. Check --log-weight; then simulate nearer to that value."
            )
            findings.warn(ResultWarning("uneven-weights", message))
