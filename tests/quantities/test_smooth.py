"""What all smooth functions of cycle sums share."""

import numpy as np
import pytest

import regencli
from tests import models
from tests.models import Chain
from tests.quantities.chains import measures
from tests.support import assert_near, measure, refusal, result, table, worked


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


def test_rounding_is_not_taken_for_an_interval():
    found = measures(regencli.hitting, table(state=[0, 1, 2, 0, 1, 2, 2] * 30 + [0]), target="state == 2")
    assert [(own.estimate, own.ci) for own in list(found.values())[:3]] == [(2, None), (4, None), (0, None)]
    assert found["hit_probability"].ci == pytest.approx((0.05 ** (1 / 60), 1))


def test_a_start_far_from_the_cycles_level_is_refused_where_it_would_cost_the_digits():
    noise = np.random.default_rng(0).standard_normal(2000)
    trace = table(state=[9] * 60_000 + [0, 1] * 1000, reward=np.append(np.zeros(60_000), 1e9 + noise))
    assert "--warmup" in refusal(regencli.InputError, trace, regencli.spectrum, return_state=0)
    assert_near(result(trace, regencli.spectrum, return_state=0, warmup=60_000, frequency=1).measures[0], 1)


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
    own = result(runs, regencli.value, at=0).measures[0]
    assert_near(own, -4, errors=1)
    assert own.extras["pooled_correction"] < -own.std_error
