"""Tests, whatever the method, of the two things that every interval assumes: a finite variance and a short memory."""

from __future__ import annotations

import math
from dataclasses import replace

from regencli.diagnostics.memory import diagnose_memory
from regencli.diagnostics.tails import heaviest, tail_of_rows, tail_of_runs
from regencli.methods.cycle_means import CycleMeans
from regencli.methods.estimator import Estimator
from regencli.methods.findings import Remark
from regencli.methods.gathering import TraceSums
from regencli.results import Measure
from regencli.results.diagnostics import TailDiagnostics
from regencli.sums.blocks import Blocks


def check_theory(estimator: Estimator, index: int, measure: Measure) -> tuple[Remark, ...]:
    """Return what the tests see in reward `index`. `measure` is its mean, or a point of its curve.

    If each run gives one value, the runs are independent whatever the memory within them, and their means are tested
    for heavy tails as the rows are. A curve's pattern would pass for memory. Generated cycles have no common clock, and
    are not tested. Uneven holding times do no harm to a run's mean, or if the cycles' lengths have a finite variance.
    """
    sums, of_runs = estimator.sums, estimator.findings.method.one_value_per_run
    if sums.extremes is None:
        return ()
    blocks, label, warmup = sums.blocks, sums.setup.rewards.items[index].label, measure.warmup or 0.0
    series, tail = blocks.series(index), tail_of_reward(sums, index, label, warmup)
    if tail and tail.is_heavy and tail.of_holding_times and (of_runs or _has_light_cycles(estimator)):
        tail = None
    if of_runs:
        means, has_value = series.one_value_per_run()
        return (heaviest([tail, tail_of_runs(label, means[has_value > 0])]),)
    if measure.stretch:
        return (tail,)
    memory = diagnose_memory(label, series.after(round(warmup / blocks.length)), int(blocks.rows_per_run.sum()))
    return memory and replace(memory, is_indicator=_is_indicator(blocks, index)), tail


def _has_light_cycles(estimator: Estimator) -> bool:
    """Whether there are enough regenerative cycles to tell, and the tail of their lengths has an index above 2."""
    if not isinstance(estimator, CycleMeans):
        return False
    tail = tail_of_runs("", estimator.cutter.sink.single_cycles()[0]["length"])
    return tail is not None and tail.index > 2


def tail_of_reward(sums: TraceSums, index: int, label: str, warmup: float = 0.0) -> TailDiagnostics | None:
    """Test the most extreme rows of reward `index` after the warm-up, on behalf of the measure `label`."""
    assert sums.extremes is not None
    sides = [side.after(warmup) for side in sums.extremes.of(index)]
    return tail_of_rows(label, sides, int(sums.blocks.rows_per_run.sum()), float(sums.blocks.sums["length"].sum()))


def _is_indicator(blocks: Blocks, index: int) -> bool:
    """Whether a reward is always 0 or 1. Its variance is then p(1 − p), where p is its mean."""
    series = blocks.series(index)
    weight = float(series.tau.sum())
    centred_mean = float(series.y.sum()) / weight
    variance = float(blocks.sums["squares"][index].sum()) / weight - centred_mean**2
    mean = blocks.rewards.centres[index] + centred_mean
    return math.isclose(variance, mean * (1 - mean), rel_tol=1e-6)
