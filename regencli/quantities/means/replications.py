"""Means by independent replications: one value per run, and no warm-up but the user's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, quoted
from regencli.estimators.intervals import STUDENT, BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.mixing import run_means
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.methods.catalogue import METHODS
from regencli.quantities.base import Findings
from regencli.quantities.means.method import Method
from regencli.results import Measure
from regencli.sums.blocks import Blocks
from regencli.sums.values import RewardValues

FEW_RUNS = 10  # fewer cannot show how skewed the runs' values are


class Replications(Method):
    """Each run's value is its own ratio, and all runs count alike. A run without a value for a reward is left out."""

    def __init__(self, blocks: Blocks, intervals: IntervalOptions) -> None:
        self._blocks, self._sizes = blocks, blocks.sizes
        super().__init__(blocks.rewards, intervals, Findings(0, len(self._sizes), None, method=METHODS["replications"]))
        self.resampling = replace(intervals, interval=STUDENT) if intervals.interval == "normal" else intervals
        if len(self._sizes) < 2:
            raise NotEnoughDataError(
                "there is 1 run, and replications need at least 2. Name the column that labels them with --run, or "
                "give several files with --pool."
            )
        if not any(self.fit(at).tau.any() for at in range(len(self.rewards.items))):
            raise NotEnoughDataError("no run lasts any time. If each row is one run's result, give --discrete.")
        if len(self._sizes) < FEW_RUNS:
            message = (
                f"There are only {len(self._sizes)} runs, too few to trust the interval. Make "
                f"{FEW_RUNS - len(self._sizes)} more at least."
            )
            self.warn("few-cycles", message)
            self.findings.effective_cycles = 0

    def fit(self, at: int) -> RatioFit:
        means, tau = run_means(self._blocks.series(at))
        return RatioFit(self.rewards.centres[at], means * (tau > 0), (tau > 0) + 0.0)

    def errors(self, fit: RatioFit, tail_y: Array, tail_tau: Array) -> tuple[Residuals, BiasCorrection | None]:
        return Residuals.of_whole_units(fit.z[fit.tau > 0], fit.tau[fit.tau > 0], fit.total), None

    def mean(self, at: int) -> Measure:
        fit, whole = self.fit(at), self._blocks.series(at)
        if not fit.total:
            return replace(self.blank(at), reason="no run has a value of it")
        if (lacking := len(fit.y) - int(fit.total)) and whole.y.size > len(fit.y):
            self.findings.notes.append(f"{lacking:,} runs have no value of {quoted(self.rewards.items[at].label)}.")
        residuals = self.errors(fit, fit.y[:0], fit.y[:0])[0]
        measure = self.without_cycles(at, fit.ratio, residuals, RatioFit(fit.centre, whole.y, whole.tau))
        return replace(measure, tavc=None, tavc_ci=None, warmup=0.0)  # a terminating model has no long run

    def distribution(self, at: int, values: RewardValues) -> Distribution:
        """Of all runs' values together."""
        runs = np.unique(self._blocks.table.settled().runs)
        replay = partial(values.replay, at, "blocks", lambda own, *_: np.searchsorted(runs, own))
        return Distribution(replay, len(runs), 0, self.errors, np.arange(len(runs)))
