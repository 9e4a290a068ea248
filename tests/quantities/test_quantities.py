"""Spectrum, hitting times, values and gradients, against published answers and linear algebra."""

import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.models import Chain
from tests.support import assert_near, codes, measure, refusal, result, table, worked

RANDOM_CHAINS = [
    pytest.param(Chain.random(np.random.default_rng(seed), 5, timed), id=f"{'timed' if timed else 'discrete'} {seed}")
    for seed in (1, 2)
    for timed in (False, True)
]


def measures(command, trace, **options):
    return {own.label: own for own in result(trace, command, **options).measures}


def path_of(chain, rows=100_000):
    return chain.trace(np.random.default_rng(0), rows)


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
    means = result(trace, **options).measures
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


def test_hitting_by_hand():
    # Only the third cycle hits 2, after 2 time units: E min(H,τ) = 7/3, its square 17/3, E[τ; no hit] = 5/3, p = 1/3.
    found = measures(regencli.hitting, worked(), return_state=0, target="state == 2")
    expected = {"moment@1": 7, "moment@2": 17 + 70, "sd": math.sqrt(38), "hit_probability": 1 / 3}
    assert {label: own.estimate for label, own in found.items()} == pytest.approx(expected)
    # From state 1 the three cycles take 2, 1 and 1 more, and the first two then start afresh.
    assert result(worked(), regencli.hitting, return_state=0, target="state == 2", from_state=1).measures[
        0
    ].estimate == pytest.approx(6)


def test_a_bare_state_is_no_target_and_a_part_is_no_state():
    assert "state == 1" in refusal(regencli.UsageError, worked(), regencli.hitting, target="1")
    pairs = table(state=[(0, 0), (1, 0)] * 5)
    assert "whole states" in refusal(regencli.UsageError, pairs, regencli.value, reward="state[0]", at=(1, 0))


def test_the_time_to_four_customers():
    found = measures(regencli.hitting, models.mm1(np.random.default_rng(0), 300_000, 1, 2), target="state >= 4")
    assert_near(found["moment@1"], 26)
    assert_near(found["moment@2"], 1292)
    assert_near(found["sd"], math.sqrt(1292 - 26**2))


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("start", [None, 2])
def test_hitting_times_of_random_chains(chain, start):
    found = measures(regencli.hitting, path_of(chain), target="state == 4", moments=3, from_state=start)
    for k, moments in list(enumerate(chain.hitting_moments(4, 3)))[1:]:
        assert_near(found[f"moment@{k}"], moments[start or 0])


def test_importance_sampling_reaches_a_chance_of_a_billionth():
    rng, queue = np.random.default_rng(0), Chain.queue(1, 2, 40)
    ordinary, tilted = queue.trace(rng, 200_000), models.tilted_cycles(rng, 20_000, 30)
    options = {"target": "state >= 30", "log_weight": "log_weight"}
    found = measures(regencli.hitting, ordinary, importance=tilted, **options)
    _, mean, square = (moments[0] for moments in queue.hitting_moments(30, 2))
    assert found["hit_probability"].estimate == pytest.approx(1 / (2**30 - 1), rel=0.03)
    assert (found["moment@1"].estimate, found["moment@2"].estimate) == pytest.approx((mean, square), rel=0.05)
    for shorter in ((ordinary.slice(0, 2000), tilted), (ordinary, tilted.slice(0, 9000))):  # both traces' errors count
        assert (
            measures(regencli.hitting, shorter[0], importance=shorter[1], **options)["moment@1"].std_error
            > 3 * found["moment@1"].std_error
        )


def test_without_a_hit_there_is_a_lower_bound():
    report = regencli.hitting(table(state=[0, 1] * 1000 + [0]), target="state > 1", check="moment@1 > 500")
    own = report.results[0].measures[0]
    assert (own.estimate, own.ci) == (None, pytest.approx((2 / (1 - 0.05 ** (1 / 1000)), math.inf)))
    assert (codes(report.results[0]), report.exit_code) == ({"few-hits"}, 0)
    assert "few-hits" in codes(result(worked(), regencli.hitting, target="state == 2"))


@pytest.mark.parametrize(("discount", "published"), [(0.1, (7.28821, 15.02128)), (None, (-2.99572, 7.79168))])
def test_the_values_of_a_finite_queue(discount, published):
    found = measures(regencli.value, path_of(Chain.queue(0.5, 1, 6), 300_000), discount=discount, at=("0", "3.0"))
    assert_near(found["value@0"], published[0])
    assert_near(found["value@3.0"], published[1])


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("discount", [None, "0.3", "0.2 * (state % 2)"])
def test_the_values_of_random_chains(chain, discount):
    rates = {"0.3": 0.3, "0.2 * (state % 2)": 0.2 * (chain.f % 2)}
    truths = chain.relative_values if discount is None else chain.discounted(rates[discount])
    found = result(path_of(chain), regencli.value, discount=discount).measures
    assert [own.at for own in found] == list("01234")
    for own, truth in zip(found, truths, strict=True):
        assert_near(own, truth)


def test_long_cycles_and_extreme_rates_do_not_overflow():
    trace = table(time=np.arange(3001) * 1e4, state=np.arange(3001) % 1000)
    assert measures(regencli.value, trace, discount=5, at=700)["value@700"].estimate == pytest.approx(140)
    assert measures(regencli.value, trace, discount=1e-18, at=700)["value@700"].estimate == pytest.approx(499.5e18)


def test_value_refuses_a_negative_rate_and_flags_a_state_not_entered():
    assert "row 2" in refusal(regencli.InputError, worked(), regencli.value, discount="state - 1")
    found = result(worked(), regencli.value, at=9)
    assert (found.measures[0].estimate, "few-hits" in codes(found)) == (None, True)


@pytest.mark.parametrize("marking", [{}, {"return_set": "state < 6"}], ids=["plain", "return set"])
def test_the_gradient_of_the_mm1_mean(marking):
    """The mean is λ/(μ − λ), so λ times it has the derivatives 3 in λ and −1 in μ."""
    scores = {"λ": "(next(state) > state)/0.5 - dt", "μ": "(next(state) < state) - (state > 0) * dt"}
    options = {"reward": ["n=state", "cost=0.5 * state"], "score": scores, "reward_derivative": "cost.λ=state"}
    found = result(models.mm1(np.random.default_rng(0), 1_000_000), regencli.gradient, **options, **marking)
    assert [own.label for own in found.measures] == ["n@λ", "n@μ", "cost@λ", "cost@μ"]
    for own, truth in zip(found.measures, (4, -2, 3, -1), strict=True):
        assert_near(own, truth)
    assert not codes(found)


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("marking", [{}, {"return_set": "true"}], ids=["plain", "return set"])
def test_the_gradient_of_random_chains(chain, marking):
    """The parameter scales the rate, or the odds, of every step into state 4 by e^θ."""
    into = chain.matrix[:, 4] * (np.arange(5) != 4 if chain.timed else 1)
    change = into[:, None] * (np.eye(5)[4] - (np.eye(5) if chain.timed else chain.matrix))
    trace = path_of(chain, 200_000)
    trace = trace.append_column("into", [into[trace["state"].to_numpy()]])
    found = result(trace, regencli.gradient, score="(next(state) == 4) - into * dt", **marking)
    assert_near(found.measures[0], chain.pi @ change @ chain.relative_values)


def test_a_gradient_on_leaving_needs_the_step_out_to_have_one_outcome():
    forks = table(state=[0, 1, 0, 2] * 20)
    assert "start in several" in refusal(regencli.UsageError, forks, regencli.gradient, score="dt", on="exit")
    assert "start in several" in refusal(
        regencli.UsageError, forks, regencli.gradient, score="dt", regen="prev(state) == 0"
    )
    queue = models.mm1(np.random.default_rng(0), 400_000)
    assert_near(result(queue, regencli.gradient, score="(next(state) > state)/0.5 - dt", on="exit").measures[0], 4)


def test_runs_that_stop_at_the_hit_give_their_mean_length():
    rng = np.random.default_rng(0)
    runs = [
        run.slice(0, int(np.argmax(run["state"].to_numpy() == 4)) + 1)
        for run in (models.mm1(rng, 900) for _ in range(50))
    ]
    found = result(models.with_runs(runs), regencli.hitting, target="state >= 4").measures[0]
    assert found.estimate == pytest.approx(np.mean([run["time"][-1].as_py() for run in runs]))


def test_rounding_is_not_taken_for_an_interval():
    found = measures(regencli.hitting, table(state=[0, 1, 2, 0, 1, 2, 2] * 30 + [0]), target="state == 2")
    assert [(own.estimate, own.ci) for own in list(found.values())[:3]] == [(2, None), (4, None), (0, None)]
    assert found["hit_probability"].ci == pytest.approx((0.05 ** (1 / 60), 1))


def test_a_start_far_from_the_cycles_level_is_refused_where_it_would_cost_the_digits():
    noise = np.random.default_rng(0).standard_normal(2000)
    trace = table(state=[9] * 60_000 + [0, 1] * 1000, reward=np.append(np.zeros(60_000), 1e9 + noise))
    assert "--warmup" in refusal(regencli.InputError, trace, regencli.spectrum, return_state=0)
    assert_near(result(trace, regencli.spectrum, return_state=0, warmup=60_000, frequency=1).measures[0], 1)


def test_a_wrong_score_is_flagged():
    trace = models.mm1(np.random.default_rng(0), 20_000)
    assert "score-mean" in codes(result(trace, regencli.gradient, score="(next(state) > state)/0.6 - dt"))


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (regencli.spectrum, {"one_dependent": True}),
        (regencli.hitting, {"regen_prob": 0.5, "lag": 2, "target": "state"}),
        (regencli.value, {"return_set": "true"}),
        (regencli.gradient, {"regen_prob": 0.5, "score": "dt"}),
        (regencli.moments, {"one_dependent": True}),
    ],
)
def test_markings_without_independent_cycles_are_refused(command, options):
    assert "independent cycles" in refusal(regencli.UsageError, worked(), command, **options)


def test_generated_cycles_must_start_alike():
    trace = Chain.sixteen_states().generated_cycles(np.random.default_rng(0), 30, [5, 10])
    assert "start in several" in refusal(regencli.UsageError, trace, regencli.value, cycle_id="cycle")
    assert measure(trace, cycle_id="cycle").ci is not None


def test_pooled_short_runs_are_corrected_for_every_quantity():
    rng = np.random.default_rng(0)
    runs = models.with_runs([models.mm1(rng, 150) for _ in range(1000)])
    own = result(runs, regencli.hitting, target="state >= 4").measures[0]
    assert_near(own, 52, errors=2.5)
    assert own.extras["pooled_correction"] < -2 * own.std_error
