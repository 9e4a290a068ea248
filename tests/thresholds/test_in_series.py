"""What the estimators and the diagnostics make of a series on either side of a threshold."""

import numpy as np
import pytest

from regencli.diagnostics.memory import diagnose_memory
from regencli.diagnostics.ranks import change_point, serial_dependence
from regencli.diagnostics.series import runs_disagree, trend
from regencli.estimators.blocks import BlockSeries, unit_starts, warmup_blocks
from regencli.estimators.joint import joint_level


def alternating(count):
    """1, −1, 1, …, which is noise with a variance of 1 and a relaxation time of one block."""
    return np.resize([1.0, -1.0], count)


def blocks_of(*runs):
    y = np.concatenate(runs).astype(float)
    return BlockSeries(y, np.ones(len(y)), np.array([len(run) for run in runs]))


@pytest.mark.parametrize(
    ("first", "rest", "is_step"), [(49, 951, False), (50, 950, True), (11, 100, False), (12, 100, True)]
)
def test_a_step_needs_a_first_level_of_a_twentieth_of_the_run_and_twelve_relaxation_times(first, rest, is_step):
    assert (blocks_of(np.repeat([1, 0], [first, rest])).step is not None) == is_step


def test_a_trend_needs_sixteen_blocks():
    assert not trend(blocks_of(np.arange(15)))
    assert trend(blocks_of(np.arange(16)))


def test_distant_runs_disagree_from_eight_blocks_on():
    assert not runs_disagree(blocks_of(alternating(7), 1000 + alternating(7)))
    assert runs_disagree(blocks_of(alternating(8), 1000 + alternating(8)))


def test_a_rank_test_needs_twenty_values():
    assert not change_point(np.arange(19) // 10 * 1.0, np.ones(19), 1)
    assert change_point(np.arange(20) // 10 * 1.0, np.ones(20), 1)
    limits = [serial_dependence(np.arange(pairs + 1.0), [], np.array([pairs + 1])).limit for pairs in (19, 20)]
    assert np.isfinite(limits).tolist() == [False, True]


@pytest.mark.parametrize(("blocks", "is_tested"), [(1023, False), (1024, True)])
def test_only_a_long_series_is_tested_for_long_memory(blocks, is_tested):
    series = blocks_of(np.random.default_rng(1).standard_normal(blocks))
    assert (diagnose_memory("x", series, blocks) is not None) == is_tested


@pytest.mark.parametrize(
    ("transient", "runs", "cut"), [(10, 1, 20), (10, 2, 30), (16, 9, 48), (17, 9, 50), (23, 10, 69), (24, 10, 70)]
)
def test_more_runs_allow_a_longer_warmup_up_to_a_cap(transient, runs, cut):
    """Each run has 100 blocks, of which the first `transient` lie far too high. MSER alone would cut just those."""
    run = np.concatenate([np.linspace(1000, 100, transient), alternating(100 - transient)])
    assert warmup_blocks(blocks_of(*[run] * runs)) == cut


@pytest.mark.parametrize(
    ("blocks", "relaxation_time", "length"),
    [(2000, 5, 20), (1424, 45, 178), (1456, 45, 180), (256 * 180, 45, 180), (256 * 180 + 2, 45, 182)],
)
def test_units_last_four_relaxation_times_unless_that_makes_them_too_few_or_too_many(blocks, relaxation_time, length):
    """The series crosses its mean at every other block, so that its units are as short as is allowed."""
    assert np.median(np.diff(unit_starts(blocks_of(alternating(blocks)), relaxation_time))) == length


@pytest.mark.parametrize(("confidence", "uses_correlation"), [(0.995, True), (0.9951, False)])
def test_joint_intervals_use_the_correlation_up_to_the_level_that_can_be_simulated(confidence, uses_correlation):
    influence = np.random.default_rng(1).normal(size=64)
    assert (joint_level(confidence, [influence, influence], others=0, seed=0) < confidence**0.5) == uses_correlation
