"""Runs that stop at a fixed time lose a long cycle, whatever a ratio is divided by and wherever a passage starts."""

from functools import cache

import numpy as np
import pytest

import regencli
from tests import models
from tests.support import result, small_blocks, table

LENGTH = 150


@cache
def short_runs():
    """An M/M/1 queue at a load of 0.5. It takes 2 time units on average to fall by one."""
    rng = np.random.default_rng(0)
    return models.with_runs([models.mm1(rng, LENGTH) for _ in range(1500)])


@pytest.mark.parametrize(
    ("command", "options", "exact"),
    [
        (regencli.analyze, {"reward": "state > 0", "per": "state > 0 and next(state) == 0"}, 2),
        (regencli.hitting, {"from_state": "state >= 3", "target": "state == 0"}, 6),
        (regencli.hitting, {"from_state": 3, "target": "state == 0"}, 6),
        (regencli.hitting, {"from_state": 4, "target": "state == 1"}, 6),
    ],
)
def test_the_pooled_interval_holds_the_exact_answer(command, options, exact):
    low, high = result(short_runs(), command, confidence=0.99, **options).measures[0].ci
    assert low < exact < high < 1.15 * low


def test_a_second_leg_does_not_depend_on_the_blocks():
    runs = short_runs().slice(0, 3000)
    whole = result(runs, regencli.hitting, from_state=3, target="state == 1").measures[0]
    with small_blocks(7):
        in_blocks = result(runs, regencli.hitting, from_state=3, target="state == 1").measures[0]
    assert in_blocks.extras["pooled_correction"] == pytest.approx(whole.extras["pooled_correction"])


def test_the_correction_of_a_ratio_by_hand():
    """Each of two runs has cycles of length 2 and 4, which earn 1 and 3. Each cycle counts once in the denominator.

    The ratio is 2, and Z is -1 and 1. So each run adds ΣZL/(T·ΣL) = 4/(4·12).
    """
    trace = table(run=np.repeat([1, 2], 6), time=[0, 1, 2, 3, 6, 7] * 2, state=[0, 1] * 6)
    found = result(trace, return_state=0, reward="state", per="state == 0").measures[0]
    assert found.estimate == pytest.approx(2 + 2 * 4 / 48)


def test_runs_that_stop_at_a_total_of_per_are_corrected_by_it():
    """There is no clock, and the rows carry their durations. The runs agree in duration, and not in their rows."""
    frame = short_runs().to_pandas()
    frame["stay"] = -frame.groupby("run")["time"].diff(-1).fillna(0)
    rows = frame.drop(columns="time")
    by_rows = result(rows, discrete=True, return_state=0, on="enter", impulse="state * stay", per="stay").measures[0]
    assert by_rows.estimate == pytest.approx(result(short_runs(), return_state=0).measures[0].estimate, rel=1e-6)


def test_runs_of_a_fixed_number_of_customers_are_corrected_alike_with_a_clock_and_without():
    rng, shape = np.random.default_rng(0), (300, 30)
    gaps, services, waits = rng.exponential(1, shape), rng.exponential(0.3, shape), np.zeros(shape)
    for k in range(1, shape[1]):
        waits[:, k] = np.maximum(waits[:, k - 1] + services[:, k - 1] - gaps[:, k], 0)
    columns = {"time": gaps.cumsum(axis=1), "wait": waits, "service": services, "run": np.indices(shape)[0]}
    trace = table(**{name: values.ravel() for name, values in columns.items()})
    options = {"regen": "wait == 0", "on": "every", "observation": "wait", "per": "service"}
    timed, discrete = (result(trace, discrete=each, **options)["wait"] for each in (False, True))
    assert timed.estimate == pytest.approx(discrete.estimate)
    assert timed.estimate > 1.01 * timed.estimators["ratio"].estimate
