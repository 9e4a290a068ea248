"""The command `moments` estimates E[UV], where U and V are the totals of two rewards over a cycle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.values import identity_of
from regencli.estimators.permutation import permuted_moments
from regencli.estimators.semiregenerative import Moments
from regencli.methods.findings import Remark
from regencli.options import Options, Record, option, whole_number
from regencli.quantities.command import NO_DEPENDENT_CYCLES, Command
from regencli.quantities.regenerative import CycleQuantity
from regencli.quantities.smooth import SmoothMeasures
from regencli.records import frozen
from regencli.results import Estimate, Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.log import CycleLog
from regencli.sums.statistic import Sums, sliced, stacked
from regencli.traces.layout import Layout


@frozen
class MomentsOptions(Record):
    heading = "What to estimate"

    permutations: int | None = option(
        whole_number(1, "K"),
        "Give the permuted estimator, from K shuffles; needs --return-set.",
        everyday=True,
        needs_whole_trace=True,
    )


class MixedMoments(CycleQuantity):
    """Estimates E[UV] for every pair of rewards, assuming independent cycles.

    The standard estimator is ΣUV/n over the n cycles. With a return set, the semi-regenerative and the permuted
    estimator also use the ways in which the pieces between the set's states could have been put in another order.
    """

    needs_one_start = False
    centres_rewards = False
    #: This keeps every piece between visits to the return set, for the permuted estimator.
    path: CycleCutter[CycleLog] | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        #: The pairs of rewards. They are numbered from 1, since 0 stands for the length of the cycle.
        self.products = list(combinations_with_replacement(range(1, len(self.rewards) + 1), 2))

    def begin(self) -> None:
        super().begin()
        if self.cycles.pieces is not None and self.options[MomentsOptions].permutations:
            self.path = CycleCutter(self.cycles.pieces.marker, self.cycles.pieces.statistic, CycleLog([]))
            self.collectors.append(self.path)

    def constants(self, rows: Sums) -> Iterator[tuple[str, float]]:
        """A constant reward's total still varies with the length of the cycle, unless the constant is 0."""
        return ((reward.name, 0) for reward, totals in zip(self.rewards, rows["y"], strict=True) if not totals.any())

    def estimates(self, smooth: SmoothMeasures) -> Iterator[Measure | Remark]:
        standard = []
        for a, b in self.products:
            blank = self.blank(f"{self.rewards[a - 1].name}*{self.rewards[b - 1].name}")
            terms = smooth.terms(uv=smooth.rows[f"{a}*{b}"], n=smooth.rows["n"])
            measure, test = smooth.measure(blank, lambda sums: sums["uv"] / sums["n"], terms)
            standard.append(measure)
            yield test
        by_estimator = {"standard": standard} | (self._over_return_set(smooth, standard) if smooth.chain else {})
        most_refined = list(by_estimator.values())[-1]
        for index, best in enumerate(most_refined):
            estimators = {
                "standard": Estimate(None),
                "semi_regenerative": Estimate(None, reason="it needs --return-set"),
                "permuted": Estimate(None, reason="it needs --return-set and --permutations"),
            } | {key: Estimate(measures[index].estimate, measures[index].ci) for key, measures in by_estimator.items()}
            yield replace(best, estimators=estimators)

    def _over_return_set(self, smooth: SmoothMeasures, standard: list[Measure]) -> dict[str, list[Measure]]:
        """Return the measures of the estimators that need a return set, by the estimator's name.

        To first order, the permuted estimator has the error of the semi-regenerative one. Drawing only K shuffles
        adds an independent error: their standard deviation divided by √K.
        """
        estimates = smooth.over_return_set(self._plug_in)
        refined = {"semi_regenerative": list(map(smooth.refined, standard, estimates))}
        permutations = self.options[MomentsOptions].permutations
        if permutations and self.choices.state.return_state is not None:
            reference = identity_of(self.choices.state.return_state)
            path = self._closed_path(np.uint64(reference))
            pairs = [(a - 1, b - 1) for a, b in self.products]
            drawn = permuted_moments(path["from"], path["y"], reference, pairs, permutations, self.intervals.seed)
            values = [estimate.value for estimate in estimates]
            spread = drawn.std(axis=0, ddof=1) if permutations > 1 else abs(drawn[0] - values)
            refined["permuted"] = [
                smooth.refined(measure, replace(estimate, value=float(mean)), float(noise) / math.sqrt(permutations))
                for measure, estimate, mean, noise in zip(standard, estimates, drawn.mean(axis=0), spread, strict=True)
            ]
        return refined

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
