"""`analyze --method batch-means`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import InputError, NotEnoughDataError, quoted
from regencli.estimators.batch_means import BATCHES, MSER_ROWS, in_batches, lag_one_correlation, mser_truncation
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import STUDENT, Residuals, interval, log_interval
from regencli.estimators.mean import RatioFit
from regencli.marking.markers import Marker
from regencli.options import Options
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.means.options import MeanOptions
from regencli.results import Estimate, Measure, ResultWarning
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable
from regencli.traces.layout import Layout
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


class BatchMeans(Quantity):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.items = layout.rewards
        self.per = layout.optional(options[MeanOptions].per)

    def choose(self, pilot: list[Window]) -> Choices:
        return Choices(centres=provisional_centres(self.items, self.per, pilot))

    def begin(self) -> None:
        statistic = MeanSums(Rewards(self.items, self.choices.centres, self.per))
        self.cutter = CycleCutter(BatchMarker(MSER_ROWS), statistic, CycleTable(statistic))
        self.collectors.append(self.cutter)

    def conclude(self) -> Findings:
        rows = self.cutter.sink.rows() if self.cutter.cycles >= 4 else None
        if rows is None or not weights(rows).sum() > 0:
            raise NotEnoughDataError(f"batch means need at least {4 * MSER_ROWS} rows that span some time. Run longer.")
        if not np.isfinite(rows["yy"]).all():
            raise InputError("the sums overflow: the values are too large to square. Rescale them.")
        findings = Findings(0, len(self.cutter.runs), None)
        findings.measures += [self._estimate(rows, at, findings) for at in range(len(self.items))]
        return findings

    def _estimate(self, rows: Sums, at: int, findings: Findings) -> Measure:
        """One cut for all runs, chosen on their sum; then a Student interval on batches of the rest."""
        name, centre, y, tau = self.items[at].name, self.choices.centres[at], rows["y"][at], weights(rows)
        per_run = self.cutter.sink.rows_per_run()
        place = np.arange(len(y)) - np.repeat(np.cumsum(per_run) - per_run, per_run)
        cut = mser_truncation(np.bincount(place, y), np.bincount(place, tau))
        kept = [terms[place >= cut] for terms in (y, tau, rows["length"])]
        if not kept[1].sum() > 0:
            raise NotEnoughDataError("nothing is left after the warm-up. Run longer.")
        fit = RatioFit(centre, *in_batches(kept[0], kept[1], kept[2], BATCHES))
        batches, warmup = len(fit.y), float(rows["length"][place < cut].sum()) / len(per_run)
        findings.notes.append(f"{quoted(name)}: {batches} batches, after MSER-5 cut a warm-up of {warmup:.4g}.")
        extras = {"batches": batches, "warmup": warmup, "definition": self.items[at].definition(self.per)}
        estimators = {"time_average": Estimate(centre + float(y.sum() / tau.sum()))}
        measure = Measure(
            name, fit.ratio, None, self.intervals.confidence, "batch-means", estimators=estimators, extras=extras
        )
        self._warn(findings, name, fit, kept, cut / per_run.max())
        if fit.is_constant or batches < 2:
            return replace(measure, reason="it does not vary between batches")
        tavc = fit.tavc * batches / (batches - 1)
        error, multiplier = math.sqrt(tavc / fit.total), student_multiplier(self.intervals.confidence, batches - 1)
        tavc_ci = log_interval(tavc, tavc * math.sqrt(2 / (batches - 1)), multiplier)
        ci = interval(fit.ratio, Residuals(fit.z, fit.tau, error), replace(self.intervals, interval=STUDENT))
        return replace(measure, ci=ci, std_error=error, tavc=tavc, tavc_ci=tavc_ci)

    def _warn(self, findings: Findings, name: str, fit: RatioFit, kept: list[Array], cut_share: float) -> None:
        def warn(code: str, message: str) -> None:
            findings.warnings.append(ResultWarning(code, message))

        if fit.is_constant:
            warn("constant-reward", f"{quoted(name)} averages {fit.ratio:.6g} in every batch. Check it, or run longer.")
            return
        if len(kept[0]) < SUB_BATCHES:
            warn("few-cycles", f"The {len(fit.y)} batches hold only about {MSER_ROWS * len(kept[0])} rows. Run longer.")
        if cut_share > UNSETTLED_SHARE:
            warn(
                "drift",
                f"MSER-5 cut {cut_share:.0%} of the run for {quoted(name)}, about the most it may, so the run has not "
                "settled. Check that the model is stable, and run longer.",
            )
        correlation = lag_one_correlation(RatioFit(0.0, *in_batches(kept[0], kept[1], kept[2], SUB_BATCHES)).z)
        if correlation > TOO_CORRELATED:
            warn(
                "dependent-cycles",
                f"Neighbouring stretches of {quoted(name)} are correlated ({correlation:+.2f}), so the batches are too "
                "short and the interval too narrow. Run at least 4 times as long.",
            )
