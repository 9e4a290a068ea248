"""Tests of regenerative cycles: whether they are many, alike along the run, and independent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from regencli.columns.arrow import Array
from regencli.diagnostics.ranks import by_place_in_run, change_point, serial_dependence, uncentred
from regencli.estimators.mean import RatioFit
from regencli.results.diagnostics import CycleDiagnostics, CycleDrift, CycleRule, Dependence
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import weights
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable


def diagnose_cycles(
    cutter: CycleCutter[CycleTable], rows: Sums, fits: Mapping[str, RatioFit], rule: CycleRule
) -> CycleDiagnostics:
    """Test the cycles of `cutter`, whose table has the `rows`. `fits` are the first rewards, by their labels."""
    heads, tails = cutter.heads()["length"], cutter.tails()["length"]
    heads_before_a_cycle = heads * cutter.regenerated
    drift = _drift(cutter.sink, rows, fits)
    # One-dependent cycles may be correlated with their neighbours, but not with the cycles after those.
    lag = 2 if rule.one_dependent else 1
    return CycleDiagnostics(
        rule=rule,
        cycles=cutter.cycles,
        runs=len(tails),
        in_cycles=float(rows["length"].sum()),
        in_heads=float(heads.sum()),
        in_tails=float(tails.sum()),
        longest_cycle=cutter.sink.longest,
        longest_unfinished=float(np.where(cutter.regenerated, tails, heads).max()),
        longest_head=float(heads_before_a_cycle.max()),
        before_first_cycles=float(heads_before_a_cycle.sum()),
        drift=drift,
        dependence=Dependence() if drift else cycle_dependence(cutter.sink, range(len(fits)), lag),
    )


def cycle_dependence(table: CycleTable, rewards: Iterable[int], lag: int = 1) -> Dependence:
    """The dependence between cycles that are `lag` apart, in their lengths and in the rewards with these indices."""
    cycles, cycles_per_run = table.single_cycles()
    fits = [RatioFit(0.0, cycles["y"][index], weights(cycles, index)) for index in rewards]
    residuals = [fit.z for fit in fits if fit.total > 0 and not fit.is_constant]
    return serial_dependence(cycles["length"], residuals, cycles_per_run, lag)


def _drift(table: CycleTable, rows: Sums, fits: Mapping[str, RatioFit]) -> CycleDrift | None:
    """The first change of level that is found, in a reward or in the mean cycle length."""
    series: dict[str | None, RatioFit] = dict([*fits.items(), (None, RatioFit(0.0, rows["length"], rows["n"]))])
    rows_per_run = table.rows_per_run()
    orders: dict[Literal["single run", "within runs", "across runs"], slice | Array] = {"single run": slice(None)}
    if len(rows_per_run) > 1:
        orders = {"within runs": by_place_in_run(rows_per_run), "across runs": slice(None)}
    for order, arranged in orders.items():
        for label, fit in series.items():
            if not fit.tau.any():
                continue
            found = change_point(fit.y[arranged], fit.tau[arranged], tests=len(series) * len(orders))
            if found is not None:
                position, change = found
                return CycleDrift(label, order, position, uncentred(change, fit.centre))
    return None
