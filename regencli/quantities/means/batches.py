"""`analyze --method batch-means`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import places_within
from regencli.errors import NotEnoughDataError, about, quoted
from regencli.estimators.batch_means import BATCHES, MSER_ROWS, batch_numbers, lag_one_correlation, mser_truncation
from regencli.estimators.intervals import STUDENT, BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.marking.markers import Marker
from regencli.methods.catalogue import METHODS
from regencli.quantities.base import Findings
from regencli.quantities.means.method import Method
from regencli.results import Measure
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards
from regencli.sums.table import CycleTable
from regencli.sums.values import RewardValues
from regencli.traces.window import Window

#: Batches a quarter as long are tested, since 20 are too few to show a correlation. If those correlate by more than
#: this (3.5 standard errors), the full batches still understate the variance by a tenth or more.
SUB_BATCHES, TOO_CORRELATED = 4 * BATCHES, 0.4
UNSETTLED_SHARE = 0.45  # MSER looks no further than halfway; a cut near there means that it found no settled part


class BatchMarker(Marker):
    """Cuts every `rows` rows, for batch means."""

    closes_runs = True

    def __init__(self, rows: int) -> None:
        self.rows, self.rule = rows, f"every {rows} rows"

    def find(self, window: Window) -> Array:
        return np.setdiff1d(np.flatnonzero(window.places() % self.rows == 0), window.closing, assume_unique=True)


def batch_cutter(rewards: Rewards) -> CycleCutter[CycleTable]:
    statistic = MeanSums(rewards)
    return CycleCutter(BatchMarker(MSER_ROWS), statistic, CycleTable(statistic))


class BatchMeans(Method):
    """One cut for all runs, chosen on their sum; then a Student interval on batches of the rest."""

    def __init__(self, cutter: CycleCutter[CycleTable], rewards: Rewards, intervals: IntervalOptions) -> None:
        findings = Findings(0, len(cutter.runs), None, method=METHODS["batch-means"])
        super().__init__(rewards, replace(intervals, interval="batch-means"), findings)
        self.resampling = replace(intervals, interval=STUDENT)
        if cutter.cycles < 4 or not weights(cutter.sink.rows(), 0).sum() > 0:
            raise NotEnoughDataError(f"batch means need at least {4 * MSER_ROWS} rows that span some time. Run longer.")
        self._cutter, self._rows, self._places = cutter, cutter.sink.rows(), places_within(cutter.sink.rows_per_run())
        self._cuts = [
            mser_truncation(np.bincount(self._places, y), np.bincount(self._places, weights(self._rows, at)))
            for at, y in enumerate(self._rows["y"])
        ]

    def _batch_of_row(self, cut: int, batches: int = BATCHES) -> Array:
        found, kept = np.full(len(self._places), -1), self._places >= cut
        found[kept] = batch_numbers(self._rows["length"][kept], batches)
        return found

    def _fit(self, at: int, cut: int, batches: int = BATCHES) -> RatioFit:
        numbers = self._batch_of_row(cut, batches) + 1
        y, tau = (np.bincount(numbers, terms)[1:] for terms in (self._rows["y"][at], weights(self._rows, at)))
        return RatioFit(self.rewards.centres[at], y, tau)

    def fit(self, at: int) -> RatioFit:
        return self._fit(at, max(self._cuts))

    def errors(self, fit: RatioFit, tail_y: Array, tail_tau: Array) -> tuple[Residuals, BiasCorrection | None]:
        return Residuals.of_whole_units(fit.z, fit.tau, fit.total), None

    def mean(self, at: int) -> Measure:
        cut, name = self._cuts[at], quoted(self.rewards.items[at].label)
        if not weights(self._rows, at)[self._places >= cut].sum() > 0:
            raise NotEnoughDataError("nothing is left after the warm-up. Run longer.")
        fit, whole = (
            self._fit(at, cut),
            RatioFit(self.rewards.centres[at], self._rows["y"][at], weights(self._rows, at)),
        )
        warmup = float(self._rows["length"][self._places < cut].sum()) / int((self._places == 0).sum())
        if not self.rewards.items[at].found or not fit.is_constant:
            cut_off = f"a warm-up of {about(warmup)}" if warmup else "no warm-up"
            self.findings.notes.append(f"{name} has {len(fit.y)} batches, after the rule MSER-5 cut {cut_off}.")
        measure = self.without_cycles(at, fit.ratio, self.errors(fit, fit.y[:0], fit.y[:0])[0], whole)
        if measure.ci is not None:
            self._judge(at, name, cut)
        return replace(measure, warmup=warmup, extras={"batches": len(fit.y), "warmup": warmup})

    def distribution(self, at: int, values: RewardValues) -> Distribution:
        batches, table = self._batch_of_row(self._cuts[at]), self._cutter.sink
        replay = partial(
            values.replay, at, "cycles", lambda *places: batches[table.row_of(*places).clip(max=len(batches) - 1)]
        )
        return Distribution(replay, int(batches.max()) + 1, 0, self.errors, np.arange(batches.max() + 1))

    def _judge(self, at: int, name: str, cut: int) -> None:
        if (kept := int((self._places >= cut).sum())) < SUB_BATCHES:
            self.warn("few-cycles", f"The batches hold only about {MSER_ROWS * kept} rows. Run longer.")
        if (cut_share := cut / (self._places.max() + 1)) > UNSETTLED_SHARE:
            self.warn(
                "drift",
                f"MSER-5 cut {cut_share:.0%} of the run for {name}, about the most it may, so the run has not "
                "settled. Check that the model is stable, and run longer.",
            )
        correlation = lag_one_correlation(self._fit(at, cut, SUB_BATCHES).z)
        if correlation > TOO_CORRELATED:
            self.warn(
                "dependent-cycles",
                f"Neighbouring stretches of {name} are correlated ({correlation:+.2f}), so the batches are too "
                "short and the interval too narrow. Run at least 4 times as long.",
            )
