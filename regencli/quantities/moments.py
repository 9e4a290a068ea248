"""The command `moments` estimates E[UV], where U and V are the totals of two rewards over a cycle."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import identity_of
from regencli.estimators.options import IntervalOptions
from regencli.estimators.permutation import permuted_moments
from regencli.estimators.semiregenerative import Moments
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.findings import Findings
from regencli.methods.warnings import constant_reward
from regencli.options import Options, Record, option, whole_number
from regencli.quantities.base import Choices, Quantity, cycle_choices, uncentred
from regencli.quantities.command import NO_DEPENDENT_CYCLES, Command
from regencli.quantities.smooth import SmoothMeasures
from regencli.results import Estimate, Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.log import CycleLog
from regencli.sums.rewards import ProductSums, Rewards
from regencli.sums.statistic import Sums, sliced, stacked
from regencli.traces.layout import Layout
from regencli.traces.window import Window


@dataclass(frozen=True)
class MomentsOptions(Record):
    heading = "What to estimate"

    permutations: int | None = option(
        whole_number(1, "K"),
        "Give the permuted estimator, from K shuffles; needs --return-set.",
        everyday=True,
        needs_whole_trace=True,
    )


class MixedMoments(Quantity):
    """Estimates E[UV] for every pair of rewards, assuming independent cycles.

    The standard estimator is ΣUV/n over the n cycles. With a return set, the semi-regenerative and the permuted
    estimator also use the ways in which the pieces between the set's states could have been put in another order.
    """

    #: This keeps every piece between visits to the return set, for the permuted estimator.
    path: CycleCutter[CycleLog] | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards
        #: The pairs of rewards. They are numbered from 1, since 0 stands for the length of the cycle.
        self.products = list(combinations_with_replacement(range(1, len(self.items) + 1), 2))

    def choose(self, pilot: list[Window]) -> Choices:
        return uncentred(cycle_choices(self.marking, self.items, pilot))

    def begin(self) -> None:
        rewards = Rewards(self.items, self.choices.centres)
        self.cycles = RegenerativeCycles(
            self.marking,
            self.choices.state,
            ProductSums(rewards, self.products),
            rewards,
            self.products,
            per_reference_cycle=True,
        )
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)
        if self.cycles.pieces is not None and self.options[MomentsOptions].permutations:
            self.path = CycleCutter(self.cycles.pieces.marker, self.cycles.pieces.statistic, CycleLog([]))
            self.collectors.append(self.path)

    def conclude(self) -> Findings:
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings, rows = smooth.findings, smooth.rows
        by_estimator: dict[str, list[Measure]] = {"standard": []}
        for a, b in self.products:
            blank = self.blank(f"{self.items[a - 1].name}*{self.items[b - 1].name}")
            terms = smooth.terms(uv=rows[f"{a}*{b}"], n=rows["n"])
            by_estimator["standard"].append(smooth.measure(blank, lambda sums: sums["uv"] / sums["n"], terms))
        for index, item in enumerate(self.items):
            if not rows["y"][index].any():
                findings.add(constant_reward(item.name, 0, self.cutter.cycles))
        if self.cycles.pieces is not None:
            by_estimator |= self._over_return_set(smooth, by_estimator["standard"])
        most_refined = list(by_estimator.values())[-1]
        for index, best in enumerate(most_refined):
            estimators = {
                "standard": Estimate(None),
                "semi_regenerative": Estimate(None, reason="it needs --return-set"),
                "permuted": Estimate(None, reason="it needs --return-set and --permutations"),
            } | {key: Estimate(measures[index].estimate, measures[index].ci) for key, measures in by_estimator.items()}
            findings.measures.append(replace(best, estimators=estimators))
        return findings

    def _over_return_set(self, smooth: SmoothMeasures, standard: list[Measure]) -> dict[str, list[Measure]]:
        """Return the measures of the estimators that need a return set, by the estimator's name.

        To first order, the permuted estimator has the error of the semi-regenerative one. Drawing only K shuffles
        adds an independent error: their standard deviation divided by √K.
        """
        values, influences, lengths = self.cycles.chain(smooth.findings).influences(self._plug_in)
        estimates = {"semi_regenerative": (values, np.zeros(len(values)))}
        permutations = self.options[MomentsOptions].permutations
        if permutations and self.choices.state.return_state is not None:
            reference = identity_of(self.choices.state.return_state)
            path = self._closed_path(np.uint64(reference))
            pairs = [(a - 1, b - 1) for a, b in self.products]
            drawn = permuted_moments(
                path["from"], path["y"], reference, pairs, permutations, self.options[IntervalOptions].seed
            )
            spread = drawn.std(axis=0, ddof=1) if permutations > 1 else abs(drawn[0] - values)
            estimates["permuted"] = drawn.mean(axis=0), spread / math.sqrt(permutations)
        return {
            key: [
                smooth.refined(measure, float(numbers[index]), influences[index], lengths, float(noise[index]))
                for index, measure in enumerate(standard)
            ]
            for key, (numbers, noise) in estimates.items()
        }

    def _plug_in(self, moments: Moments) -> Array:
        """Return the semi-regenerative estimate of E[UV] for each pair of rewards."""
        return np.array([moments.mixed(moments.unit(a), moments.unit(b)) for a, b in self.products]) / moments.cycles

    def _closed_path(self, reference: np.uint64) -> Sums:
        """Return the pieces of the reference state's complete cycles, run after run."""
        assert self.path is not None
        following = dict(zip(self.path.runs.tolist(), self.path.tails()["from"], strict=True))
        paths = []
        for run, records in itertools.groupby(self.path.sink.spool.records(), lambda record: record[0]):
            pieces = stacked([record for _, record in records])
            visits = np.flatnonzero(np.append(pieces["from"], following[run]) == reference)
            if len(visits) > 1:
                paths.append(sliced(pieces, slice(visits[0], visits[-1])))
        return stacked(paths)


COMMAND = Command(
    MixedMoments,
    "With --return-set, it uses the semi-regenerative or the permuted estimator.",
    ("moments trace.csv --reward n=state --reward length=1",),
    (MomentsOptions,),
    NO_DEPENDENT_CYCLES,
)
