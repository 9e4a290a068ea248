"""Splitting, generated cycles, return sets and mixed moments, against exact answers."""

import itertools
import math

import numpy as np
import pyarrow.parquet
import pytest

import regencli
from tests import models
from tests.models import Chain
from tests.support import assert_near, assert_same, codes, measure, refusal, result, saved, small_blocks, table, worked

SIXTEEN = Chain.sixteen_states()
SMALL = Chain.random(np.random.default_rng(1), 6, timed=False)


def test_the_linear_algebra_gives_the_published_answers():
    assert (SIXTEEN.mean, SIXTEEN.tavc) == pytest.approx((7.914339, 198.0368))
    six = Chain.queue(0.5, 1, 6)
    assert six.tavc == pytest.approx(12.94032)
    assert [*six.discounted(0.1)[[0, 3]], *six.relative_values[[0, 3]]] == pytest.approx(
        [7.28821, 15.02128, -2.99572, 7.79168], abs=1e-5
    )


@pytest.mark.parametrize("lag", [1, 3])
def test_splitting_the_ar1_chain(lag):
    outcome = result(models.ar1(np.random.default_rng(lag), 2_000_000), regen_prob=models.ar1_splitting(lag), lag=lag)
    assert outcome.measures[0].tavc_ci[0] < 25 < outcome.measures[0].tavc_ci[1] < 26
    assert_near(outcome.measures[0], 0)
    assert not codes(outcome)


def test_ignoring_the_dependence_at_lag_three_misses_the_tavc():
    trace = models.ar1(np.random.default_rng(3), 2_000_000)
    outcome = result(
        trace.append_column("k", [np.arange(len(trace))]),
        reward="x",
        regen_prob=f"(k % 3 == 0) * {models.ar1_splitting(3)}",
    )
    assert outcome.measures[0].tavc_ci[1] < 24.3
    assert "dependent-cycles" in codes(outcome)


def test_splitting_follows_its_seed_and_tests_only_multiples_of_the_lag():
    def starts(**options):
        return (
            regencli.cycles(table(state=np.zeros(3000)), regen_prob=0.25, lag=3, **options).to_frame()["start"].tolist()
        )

    assert starts() == starts() != starts(seed=1)
    assert 210 < len(starts()) < 290
    assert {start % 3 for start in starts()} == {0}


def test_a_probability_out_of_range_names_its_line(tmp_path):
    assert "line 4: --regen-prob is 1.5" in refusal(
        regencli.InputError, saved(tmp_path, "x,w\n1,0\n2,1\n3,1.5\n"), regen_prob="w", reward="x"
    )


def test_matrix_splitting_gives_more_cycles_and_a_steadier_tavc(tmp_path):
    matrix, rng = saved(tmp_path, SMALL.matrix_csv(), "matrix.csv"), np.random.default_rng(0)
    traces = [SMALL.trace(rng, 3000) for _ in range(60)]
    plain, split = (
        [result(trace, return_state=0, interval="normal", **options) for trace in traces]
        for options in ({}, {"split_matrix": matrix})
    )
    minorant = (SMALL.matrix / SMALL.matrix[0]).min(axis=1)
    assert np.mean([outcome.cycles for outcome in split]) == pytest.approx(3000 * SMALL.pi @ minorant, rel=0.02)
    assert all(one.cycles < other.cycles for one, other in zip(plain, split, strict=True))
    plain, split = ([outcome.measures[0].tavc for outcome in results] for results in (plain, split))
    assert np.var(split) < 0.9 * np.var(plain)
    assert np.mean(split) == pytest.approx(SMALL.tavc, rel=0.03)
    whole = result(traces[0], return_state=0, split_matrix=matrix)
    with small_blocks(37):
        assert_same(result(traces[0], return_state=0, split_matrix=matrix), whole)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1,1\n1,0,0.5\n1,1,0.4", "line 3: the probabilities from state 1 sum to 0.9"),
        ("0,1,1\n1,0,1\n1,1,0", "row 3: {} forbids the step from 1 to 1"),
        ("0,0,1", "row 2: {} has no state 1"),
        ("0,1,0.5\n0,1,0.5", "listed again"),
        ("0,1,x\n1,0,1", "line 2"),
        ("0,1,1.5\n0,0,-0.5", "outside [0, 1]"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(tmp_path, rows, message):
    matrix = saved(tmp_path, f"from,to,probability\n{rows}\n")
    assert message.format(matrix) in refusal(
        regencli.InputError, table(state=[0, 1, 1, 0, 1, 0]), return_state=0, split_matrix=matrix
    )


def test_a_matrix_without_rows_is_refused(tmp_path):
    matrix = tmp_path / "matrix.parquet"
    pyarrow.parquet.write_table(table(**{"from": [0], "to": [0], "probability": [1.0]}).slice(0, 0), matrix)
    assert "no rows" in refusal(regencli.InputError, table(state=[0, 1, 0]), return_state=0, split_matrix=matrix)


def test_generated_cycles_by_hand():
    trace = table(cycle=list("aaabbccc"), time=[0, 1, 3, 0, 2, 5, 6, 10], state=[0, 1, 0, 0.5, 0, 3, 1, 0])
    outcome = result(trace, cycle_id="cycle")  # the cycles of the hand-worked trace: τ = 3, 2, 5 and Y = 2, 1, 7
    assert (outcome.cycles, outcome.measures[0].estimate, outcome.measures[0].tavc) == pytest.approx((3, 1, 0.6))
    assert outcome.measures[0].estimators["tin"].estimate == pytest.approx(1.05)
    assert result(trace, cycle_id="cycle", discrete=True).span == {"head": 0, "cycles": 8, "tail": 0}
    assert "unpaid-impulse" in codes(result(trace, cycle_id="cycle", impulse="state == 0"))
    assert "unpaid-impulse" not in codes(result(trace, cycle_id="cycle", impulse="state < prev(state)"))
    assert "unpaid-impulse" not in codes(result(trace, cycle_id="cycle", impulse="next(state) < state"))
    assert "--sort" in refusal(regencli.InputError, table(cycle=[1, 2, 1, 2], state=[0, 0, 1, 1]), cycle_id="cycle")


def test_cycles_between_different_states_have_the_larger_variance_constant():
    outcome = result(SIXTEEN.generated_cycles(np.random.default_rng(0), 30_000, [5, 10]), cycle_id="cycle")
    estimated, truth = outcome.measures[0], SIXTEEN.generated_variance([5, 10])
    assert SIXTEEN.tavc < estimated.tavc_ci[0] < truth < estimated.tavc_ci[1]
    assert_near(estimated, SIXTEEN.mean)
    assert not codes(outcome)
    assert "it is at least that" in outcome.notes[0]


def test_starts_and_ends_that_differ_are_flagged():
    trace = table(
        cycle=np.repeat(np.arange(200), 2),
        time=[0, 1] * 200,
        state=np.random.default_rng(0).integers(3, size=400) * np.tile([0, 1], 200),
    )
    assert "start-end-mismatch" in codes(result(trace, cycle_id="cycle"))


def test_a_return_set_by_hand():
    # Pieces 0→1, 1→1, 1→0, 0→1, 1→0 earn Z = −0.6, 0.4, 0.4, −0.6, 0.4. Then g(1) = 0.6, and D = 0, 0.4, −0.2, 0, −0.2.
    outcome = measure(table(state=[0, 1, 1, 0, 1, 0]), return_set="true", return_state=0)
    assert (outcome.estimate, outcome.tavc) == pytest.approx((0.6, 0.24 / 5))
    # g_τ(1) = 1.5, so Σ(Zτ + Z·g_τ + τ·g_Z) = 0 − 1.2 + 1.8.
    assert outcome.estimators["tin"].estimate == pytest.approx(0.6 + 0.6 / 25)


@pytest.mark.parametrize("on", ["enter", "exit", "every"])
def test_a_set_of_one_state_is_the_plain_method(on):
    trace = models.mm1(np.random.default_rng(0), 500)
    plain, as_set = measure(trace, return_state=1, on=on), measure(trace, return_set="state == 1", on=on)
    assert (as_set.estimate, as_set.tavc) == pytest.approx((plain.estimate, plain.tavc))
    assert as_set.estimators["tin"].estimate == pytest.approx(plain.estimators["tin"].estimate)


@pytest.mark.parametrize("chain", [SIXTEEN, Chain.queue(0.5, 1, 6)], ids=["discrete", "timed"])
def test_a_return_set_finds_the_tavc(chain):
    trace = chain.trace(np.random.default_rng(0), 300_000)
    outcome = result(trace, return_set="state != 4", return_state=0)
    assert_near(outcome.measures[0], chain.mean)
    assert outcome.measures[0].tavc == pytest.approx(chain.tavc, rel=0.05)
    with small_blocks(9000, head=50_000):
        assert_same(result(trace, return_set="state != 4", return_state=0), outcome, rel=1e-5)


@pytest.mark.parametrize("reach", [1, 2000], ids=["slow mixing", "fast mixing"])
def test_thousands_of_states_take_the_sparse_solvers(reach):
    """The state walks on a circle, and the reward is noise of variance 1 beside it."""
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.integers(-20 * reach, 20 * reach + 1, 200_000)) % 2000
    outcome = result(table(state=states, reward=rng.standard_normal(len(states))), return_set="true")
    assert outcome.regeneration["states"] == 2000
    assert outcome.measures[0].tavc == pytest.approx(1, rel=0.1)


def test_return_sets_that_cannot_work_say_so():
    assert "visits no state" in refusal(regencli.NotEnoughDataError, worked(), return_set="state > 5")
    assert "not in the return set" in refusal(
        regencli.NotEnoughDataError, worked(), return_set="state < 2", return_state=2
    )
    distinct = table(state=np.concatenate([[0, 0, 0], np.arange(120_000)]))
    assert "100,000 distinct states" in refusal(regencli.UsageError, distinct, return_set="true")


def test_moments_by_hand():
    outcome = result(worked(), regencli.moments, return_state=0, reward=["y=state", "t=1"]).measures
    assert {estimated.name: estimated.estimate for estimated in outcome} == pytest.approx(
        {"y*y": 54 / 3, "y*t": 43 / 3, "t*t": 38 / 3}
    )


def test_every_estimator_of_a_mixed_moment_is_consistent():
    trace = SMALL.trace(np.random.default_rng(0), 40_000)
    options = {"return_state": 0, "return_set": "state < 4", "permutations": 5, "reward": ["state", "odd=state % 2"]}
    outcome = result(trace, regencli.moments, **options).measures[1]
    truth = SMALL.cycle_moment(SMALL.f, SMALL.f % 2)
    assert_near(outcome, truth)
    assert [estimated.estimate for estimated in outcome.estimators.values()] == pytest.approx([truth] * 3, rel=0.08)


def test_the_permuted_estimator_is_unbiased_from_two_cycles_and_the_plug_in_is_not():
    """Paths with the same transition counts are equally likely under any chain, so an estimator is unbiased exactly if
    it has the standard estimator's mean over each such class. These are all the two-cycle paths of one class."""
    steps = sorted(itertools.pairwise([0, 1, 2, 1, 2, 2, 0, 1, 1, 2, 0]))
    paths = [(0, *middle, 0) for middle in itertools.product(range(3), repeat=9)]
    paths = [path for path in paths if sorted(itertools.pairwise(path)) == steps]
    options = {"return_state": 0, "return_set": "true", "reward": "1", "permutations": 100}
    outcome = [
        result(table(state=path), regencli.moments, seed=n, **options).measures[0] for n, path in enumerate(paths)
    ]
    means = {
        name: np.mean([estimated.estimators[name].estimate for estimated in outcome]) for name in outcome[0].estimators
    }
    squares = [np.mean(np.diff(np.flatnonzero(np.array(path) == 0)) ** 2) for path in paths]
    assert means["standard"] == pytest.approx(np.mean(squares))
    assert means["permuted"] == pytest.approx(np.mean(squares), abs=4 * np.std(squares) / math.sqrt(100 * len(paths)))
    assert means["semi_regenerative"] > 1.1 * np.mean(squares)
    assert np.std([estimated.estimate for estimated in outcome]) < np.std(squares)
