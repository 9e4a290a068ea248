"""`analyze --log-weight`: steady-state means under another parameter value, from this trace's cycles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import UsageError, about
from regencli.estimators.intervals import effective_number
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.options import Options
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.command import RatioOptions
from regencli.quantities.smooth import SmoothMeasures, moved
from regencli.results import Estimate, ResultWarning
from regencli.sums.hits import likelihood_ratios
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.statistic import Sums, segment_sums
from regencli.traces.layout import Layout
from regencli.traces.window import Window

#: A likelihood ratio has mean 1. Its tail is heavy on the right, so a sample's mean is hardly ever this many standard
#: errors above 1; nor this many times 1, but where one cycle swamps the rest.
RATIO_ERRORS, LARGEST_MEAN = 4.0, 10.0
#: With fewer cycles in effect in Στ·L, the interval on a queue covers under 90%.
CARRYING_WEIGHTS = 200
#: Nor does it where reweighting leaves under this share of those that carry Στ: L then has hardly a finite variance.
UNEVEN = 0.1


def wrong_weights(why: str) -> UsageError:
    return UsageError(
        f"the weights cannot be right: {why}. Check the sign of --log-weight: it is log(density wanted/density "
        "simulated) of the step from each row to the next, and no running sum."
    )


def require_likelihood_ratios(ratios: Array, cycles: Array, used: Array) -> float:
    """Returns how many standard errors their mean is above 1. Each row sums the ratios of so many `cycles`."""
    if not used.any():
        raise wrong_weights("they all vanish")
    mean = float(ratios.sum() / cycles.sum())
    error = float(np.linalg.norm(ratios - mean * cycles) / cycles.sum()) + 1e-6  # a formula's constants are rounded
    if mean > LARGEST_MEAN or (mean > 1.01 and mean - 1 > RATIO_ERRORS * error):
        raise wrong_weights(f"a cycle's likelihood ratio has mean 1, and these average {about(mean)}")
    return (mean - 1) / error


class WeightedSums(MeanSums):
    """Per cycle: Y and τ, also times its likelihood ratio L."""

    def __init__(self, rewards: Rewards, log_weight: Expression) -> None:
        super().__init__(rewards)
        self.log_weight = log_weight

    def segments(self, window: Window, cuts: Array) -> Sums:
        return super().segments(window, cuts) | {"log": segment_sums(window.amounts(self.log_weight, lump=True), cuts)}

    def terms(self, cycles: Sums) -> Sums:
        ratio, tau = likelihood_ratios(cycles["log"]), cycles.get("per", cycles["length"][None])
        return cycles | {"ratio": ratio, "weighted_y": cycles["y"] * ratio, "weighted_tau": tau * ratio}


def _mean(sums: Mapping[str, Array]) -> Array:
    """α(θ) = ΣYᵢLᵢ/ΣτᵢLᵢ. It assumes that what θ makes possible was possible in the simulation too."""
    return sums["y"] / sums["tau"]


class Reweighted(Quantity):
    def __init__(self, layout: Layout, options: Options, log_weight: str) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items, self.per = layout.rewards, layout.optional(options[RatioOptions].per)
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
        findings, rows = smooth.findings, smooth.rows
        errors = require_likelihood_ratios(rows["ratio"], rows["n"], rows["ratio"])
        smooth.warn_of_constants()
        for at, (item, centre) in enumerate(zip(self.items, self.choices.centres, strict=True)):
            terms = smooth.terms(y=rows["weighted_y"][at], tau=rows["weighted_tau"][at if "per" in rows else 0])
            measure = moved(smooth.measure(self.blank(item.name, kind=item.kind), _mean, terms, order=2), centre)
            measure = replace(measure, estimators={"ratio": Estimate(measure.estimate, measure.ci)})
            findings.measures.append(measure.defined(item.definition(self.per)))
        findings.method_reason = "reweighted by --log-weight"
        findings.notes.append("The means are reweighted to the other parameter value, and have no TAVC.")
        carrying = effective_number(weighted) if (weighted := rows["weighted_tau"][0]).any() else 0
        plain = effective_number(weights(rows, 0)) if carrying else math.inf
        if errors < -RATIO_ERRORS or carrying < min(CARRYING_WEIGHTS, plain) or carrying < UNEVEN * plain:
            message = (
                f"In effect {carrying:,.0f} of the {self.cutter.cycles:,} cycles carry the weights, which average "
                f"{about(rows['ratio'].sum() / self.cutter.cycles, 3)} and should average 1. The run has hardly "
                "seen what "
                "matters at the other parameter value. Check --log-weight; then simulate nearer to that value."
            )
            findings.warn(ResultWarning("uneven-weights", message))
        return findings
