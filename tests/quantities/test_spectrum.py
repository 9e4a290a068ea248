"""`spectrum`, against exact spectra."""

import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.models import Chain
from tests.quantities.chains import RANDOM_CHAINS, measures, path_of
from tests.support import assert_near, refusal, result


@pytest.mark.parametrize(("arrival", "published"), [(1, (3.34237, 0.114796)), (1.8, (12.91166, 0.221683))])
def test_the_spectrum_of_a_finite_queue(arrival, published):
    found = result(path_of(Chain.queue(arrival, 2, 50), 400_000), regencli.spectrum, frequency=(0.5, 4), return_state=0)
    for own, truth in zip(found.measures, published, strict=True):
        assert_near(own, truth)
        assert own.estimate == pytest.approx(truth, rel=0.06)
        assert own.extras["density"] == pytest.approx(own.estimate / (2 * math.pi))


def test_the_spectrum_of_the_ar1_chain_by_splitting():
    trace = models.ar1(np.random.default_rng(0), 300_000)
    assert_near(
        measures(regencli.spectrum, trace, regen_prob=models.ar1_splitting(1), frequency=1)["spectrum@1"], 1.289464
    )


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
def test_the_spectrum_of_random_chains(chain):
    for own in result(path_of(chain), regencli.spectrum, frequency=(0.2, 1, 3)).measures:
        assert_near(own, chain.spectrum(own.at))


def test_the_spectrum_tends_to_the_tavc_and_its_error():
    trace = models.mm1(np.random.default_rng(0), 5000)
    options = {"reward": "state + 1e6", "impulse": "state > 0"}
    means = result(trace, interval="normal", **options).measures
    found = result(trace, regencli.spectrum, frequency=(0, 1e-14, 1e-9, 1e-6), **options).measures
    assert [own.estimate for own in found] == pytest.approx([own.tavc for own in means for _ in range(4)], rel=1e-6)
    error = math.log(means[0].tavc_ci[1] / means[0].tavc) / 1.959964 * means[0].tavc
    assert [own.std_error for own in found[:4]] == pytest.approx([error] * 4, rel=1e-4)


def test_the_default_grid_and_frequencies_without_an_estimate():
    trace = path_of(Chain.sixteen_states(), 5000)  # its period is 2
    grid = [own.at for own in result(trace, regencli.spectrum).measures]
    assert grid == sorted(set(grid))
    assert 0 < grid[0] < 0.01 < 3 < grid[-1] <= math.pi
    assert "whole periods" in result(trace, regencli.spectrum, frequency=math.pi).measures[0].reason
    assert "0 to π" in refusal(regencli.UsageError, trace, regencli.spectrum, frequency=4)
