"""Tests, whatever the method, of the two things that every interval assumes: a finite variance and a short memory."""

from __future__ import annotations

import math
from dataclasses import replace

from regencli.diagnostics.memory import diagnose_memory
from regencli.diagnostics.tails import heaviest, tail_of_rows, tail_of_runs
from regencli.methods.gathering import TraceSums
from regencli.methods.method import MeanEstimator
from regencli.results import Measure
from regencli.sums.blocks import Blocks


def check_theory(estimator: MeanEstimator, sums: TraceSums, index: int, measure: Measure) -> None:
    """Add to the estimator's findings what the tests see in reward `index`, whose mean is `measure`.

    Replications are independent whatever the memory within them, so only their tails are tested. Generated cycles have
    no common clock, and are not tested.
    """
    if not measure.std_error or sums.extremes is None:
        return
    blocks, diagnostics = sums.blocks, estimator.findings.diagnostics
    warmup = measure.warmup or 0.0
    sides = [side.after(warmup) for side in sums.extremes.of(index)]
    rows = int(blocks.rows_per_run.sum())
    tail = tail_of_rows(measure.label, sides, rows, float(blocks.sums["length"].sum()))
    if estimator.findings.method.one_value_per_run:
        fit = estimator.fit(index)
        tail = heaviest([tail, tail_of_runs(measure.label, fit.y[fit.tau > 0])])
    elif memory := diagnose_memory(measure.label, blocks.series(index).after(round(warmup / blocks.length)), rows):
        diagnostics.memories.append(replace(memory, is_indicator=_is_indicator(blocks, index)))
    if tail is not None:
        diagnostics.tails.append(tail)


def _is_indicator(blocks: Blocks, index: int) -> bool:
    """Whether a reward is always 0 or 1. Its variance is then p(1 − p), where p is its mean."""
    series = blocks.series(index)
    weight = float(series.tau.sum())
    centred_mean = float(series.y.sum()) / weight
    variance = float(blocks.sums["squares"][index].sum()) / weight - centred_mean**2
    mean = blocks.rewards.centres[index] + centred_mean
    return math.isclose(variance, mean * (1 - mean), rel_tol=1e-6)
