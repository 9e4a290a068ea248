"""Thresholds of the tests for heavy tails and long memory."""

from dataclasses import replace

import numpy as np

from regencli.diagnostics.memory import diagnose_memory
from regencli.diagnostics.tails import tail_of_runs
from regencli.estimators.blocks import BlockSeries
from regencli.results.diagnostics import MemoryDiagnostics, TailDiagnostics
from tests.thresholds.case import Flips, Gives


def is_heavy(**changes):
    return replace(TailDiagnostics("x", 100, bursts=100, hill=1, outer_hill=1, inner_hill=1), **changes).is_heavy


def is_long(**changes):
    return replace(MemoryDiagnostics("x", 20_000, hurst=0.8, advantage=5, misfit=1), **changes).is_long


def extremes_among_zeros(others):
    return tail_of_runs("x", np.append(np.zeros(10_000), 1.0 + np.arange(others))).extremes


def is_tested_for_memory(blocks):
    noise = np.random.default_rng(1).standard_normal(blocks)
    return diagnose_memory("x", BlockSeries(noise, np.ones(blocks), np.array([blocks])), blocks) is not None


CASES = [
    Gives("VALUES_PER_EXTREME", extremes_among_zeros, {139: 19, 140: 20}),
    Flips("FEWEST_TAIL_BURSTS", lambda bursts: is_heavy(bursts=bursts), no=9, yes=10),
    Flips("HEAVY_TAIL_ERRORS", lambda hill: is_heavy(hill=hill), no=0.609, yes=0.611),
    Flips("OUTER_TAIL_SHARE", lambda hill: is_heavy(outer_hill=hill), no=0.6, yes=0.601),
    Flips("INNER_TAIL_SHARE", lambda hill: is_heavy(inner_hill=hill), no=0.7, yes=0.701),
    Flips("FEWEST_BLOCKS_FOR_MEMORY", is_tested_for_memory, no=1023, yes=1024),
    Flips("POWER_LAW_ADVANTAGE", lambda advantage: is_long(advantage=advantage), no=1, yes=1.01),
    Flips("AMPLE_ROWS_FOR_MEMORY", lambda rows: is_long(rows=rows), no=9999, yes=10_000),
    Flips("POWER_LAW_ADVANTAGE_IF_SHORT", lambda advantage: is_long(rows=3000, advantage=advantage), no=6, yes=6.01),
    Flips("POWER_LAW_MISFIT", lambda misfit: is_long(misfit=misfit), no=2, yes=1.99),
    Flips("LONG_MEMORY_HURST", lambda hurst: is_long(hurst=hurst), no=0.63, yes=0.631),
    Flips("WANDERING_HURST", lambda hurst: is_long(hurst=hurst), no=1.07, yes=1.069),
]
