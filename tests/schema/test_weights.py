"""`--weight` against numbers worked by hand."""

import numpy as np
import pytest

import regencli
from tests.support import STATES, TIMES, measure, refusal, result, saved, table

# Each repeat has a weight of 10, of which the values 0, 1, 2 and 5 have 4, 3, 2 and 1. Its mean is 12/10.
REPEATS = 30
VALUES = [0, 1, 2, 5] * REPEATS
WEIGHTS = [4, 3, 2, 1] * REPEATS
WEIGHTED = {"observation": "y", "weight": "w"}


def average(found):
    return found.estimators["time_average"].estimate


def test_holding_times_give_what_the_clock_gives():
    found = measure(table(state=STATES[:-1], held=np.diff(TIMES)), weight="held", return_state=0)
    assert (found.estimate, average(found)) == pytest.approx((1, 16 / 14))
    # The three cycles have Z = -1, -1, 2 and last 10 in all.
    assert found.std_error == pytest.approx(measure(table(time=TIMES, state=STATES), return_state=0).std_error)


def test_counts_behind_means_give_the_mean_of_all_that_was_counted():
    random = np.random.default_rng(0)
    batches = [random.exponential(size, size) for size in random.integers(1, 20, 200)]
    trace = table(y=[batch.mean() for batch in batches], w=[len(batch) for batch in batches])
    assert average(measure(trace, **WEIGHTED)) == pytest.approx(np.concatenate(batches).mean())


def test_the_weight_replaces_the_clock_and_is_not_measured():
    (found,) = result(table(time=np.arange(len(VALUES)) ** 2, y=VALUES, w=WEIGHTS), weight="w").measures
    assert average(found) == pytest.approx(1.2)


def test_the_unit_of_the_weights_does_not_matter():
    trace = table(y=np.random.default_rng(0).exponential(size=len(WEIGHTS)), w=WEIGHTS)
    plain, scaled = (measure(trace, observation="y", weight=weight) for weight in ("w", "w / 1000"))
    assert (scaled.estimate, *scaled.ci) == pytest.approx((plain.estimate, *plain.ci))


def test_a_row_of_weight_zero_does_not_count():
    assert average(measure(table(y=VALUES, w=[4, 3, 2, 0] * REPEATS), **WEIGHTED)) == pytest.approx(7 / 9)


@pytest.mark.parametrize("options", [{}, {"method": "replications"}, {"return_state": 0, "state": "y"}])
def test_weights_that_are_all_zero_are_refused(options):
    trace = table(run=np.repeat([1, 2, 3], 40), y=VALUES, w=[0] * len(VALUES))
    assert "--weight" in refusal(regencli.NotEnoughDataError, trace, **WEIGHTED, **options)


@pytest.mark.parametrize(("cell", "said"), [("-2", "0 or more"), ("", "missing"), ("inf", "finite")])
def test_a_bad_weight_is_refused_with_its_line(tmp_path, cell, said):
    rows = [f"{value},{weight}" for value, weight in zip(VALUES, WEIGHTS, strict=True)]
    rows[50] = f"2,{cell}"
    message = refusal(regencli.InputError, saved(tmp_path, "\n".join(["y,w", *rows, ""])), **WEIGHTED)
    assert "line 52" in message
    assert said in message


def test_quantiles_are_weighted():
    # The weighted distribution reaches 0.4, 0.7, 0.9 and 1. With equal weights these quantiles would be 1, 2 and 5.
    found = result(table(y=VALUES, w=WEIGHTS), **WEIGHTED, quantile=[0.3, 0.6, 0.8]).to_dict()
    assert [each["estimate"] for each in found["measures"][0]["quantiles"]] == [0, 1, 2]


def test_shares_are_weighted():
    found = result(table(mode=["a", "b", "b", "c"] * REPEATS, w=WEIGHTS), shares="mode", weight="w")
    assert sorted(map(average, found.measures)) == pytest.approx([0.1, 0.4, 0.5])


def test_runs_and_groups_are_weighted():
    # The second half has the weights the other way round, and twice as large: its mean is 56/20.
    labels = np.repeat([1, 2], len(VALUES))
    trace = table(part=labels, y=VALUES * 2, w=WEIGHTS + [2, 4, 6, 8] * REPEATS)
    assert average(measure(trace, **WEIGHTED, run="part")) == pytest.approx((12 + 56) / 30)
    groups = regencli.analyze(trace, **WEIGHTED, by="part").results
    assert [average(group.measures[0]) for group in groups] == pytest.approx([1.2, 2.8])
