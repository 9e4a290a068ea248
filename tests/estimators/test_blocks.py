"""Warm-up, memory, units and mixing, on series whose answers are known."""

from dataclasses import astuple

import numpy as np
import pytest

from regencli.diagnostics.rhat import split_rhat
from regencli.diagnostics.series import runs_disagree, trend
from regencli.estimators.blocks import BlockSeries, autocorrelation, unit_residuals, unit_starts, warmup_blocks
from tests.hard_models import autoregressive


def blocks(*runs):
    return BlockSeries(np.concatenate(runs), np.ones(sum(map(len, runs))), np.array(list(map(len, runs))))


def test_the_memory_is_the_relaxation_time():
    # For weight a, 2·Σk·aᵏ/(1 + 2Σaᵏ) = 2a/(1 − a²).
    assert blocks(autoregressive(np.random.default_rng(0), 30_000, 0.9)).relaxation_time == pytest.approx(
        9.47, rel=0.25
    )


def test_a_far_start_is_cut_and_an_ordinary_one_is_not():
    rng = np.random.default_rng(1)
    assert 40 <= warmup_blocks(blocks(autoregressive(rng, 4000, 0.9, 100))) <= 400  # 100·0.9ᵏ is 1 at k = 44
    assert warmup_blocks(blocks(autoregressive(rng, 4000, 0.9, 0))) == 0


def test_units_start_at_upward_crossings_and_keep_their_distance():
    wave = np.tile([1.0, 1, -1, -1], 50)
    assert unit_starts(blocks(wave), relaxation_time=2).tolist() == [0, *range(9, 197, 8)]
    assert unit_starts(blocks(*[wave] * 12), relaxation_time=20).tolist() == list(range(0, 2400, 200))


def test_the_units_give_the_variance_constant():
    rng = np.random.default_rng(2)
    found = [blocks(autoregressive(rng, 4000, 0.9)) for _ in range(200)]
    tavcs = [unit_residuals(each, unit_starts(each)).std_error ** 2 * 4000 for each in found]
    assert np.mean(tavcs) == pytest.approx(19, rel=0.1)  # (1 + a)/(1 − a)


def test_split_rhat_by_hand():
    # The halves 1 2, 3 4, 5 6 and 7 8 have the normal scores ±1.4342, ±0.8525, ±0.4728 and ±0.1525.
    within, between = (0.5817**2 + 0.3203**2) / 4, 2 * (1.14335**2 + 0.31265**2) / 3
    found = split_rhat(blocks(np.arange(1.0, 5), np.arange(5.0, 9)))
    assert found == pytest.approx((0.5 + between / within) ** 0.5, rel=1e-3)
    assert split_rhat(blocks(np.arange(9.0))) is None


def test_trends_steps_and_stuck_runs_are_found_and_noise_is_not():
    rng = np.random.default_rng(3)
    noise = [autoregressive(rng, 3000, 0.8) for _ in range(4)]
    assert astuple(trend(blocks(noise[0] + np.linspace(0, 2, 3000)))) == pytest.approx((0.5, 1.5), abs=0.25)
    assert astuple(trend(blocks(noise[0] + 2 * (np.arange(3000) > 2500)))) == pytest.approx((0, 2), abs=0.4)
    assert runs_disagree(blocks(*noise[:3], noise[3] + 1))
    assert not runs_disagree(blocks(*noise)) and all(trend(blocks(run)) is None for run in noise)


@pytest.mark.parametrize(("size", "weight"), [(7, 0.5), (64, 0.9), (2000, 0.3), (2000, 0.995)])
def test_autocovariances_are_summed_alike_for_a_short_and_a_long_memory(size, weight):
    z = autoregressive(np.random.default_rng(2), size, weight)
    z -= z.mean()
    covariances = [z[lag:] @ z[: size - lag] / size for lag in range(size)]
    lags = 2
    while lags + 1 < size and covariances[lags] + covariances[lags + 1] > 0:
        lags += 2
    assert (lags > 64) == (weight == 0.995)
    assert autocorrelation(z).long_run_variance == pytest.approx(covariances[0] + 2 * sum(covariances[1:lags]))
