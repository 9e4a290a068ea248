"""Passages from one set to another, logs of components, and the further measures of a log of customers."""

import numpy as np
import pytest

import regencli
from tests.support import SAMPLES, assert_near, refusal, result, small_blocks, table

#: The passages from ≥ 2 to ≤ −2 last 4 and 2 rows. Coming back to 2 on the way starts no new one.
WALK = [0, 2, 1, 2, 0, -2, 0, -2, 1, 3, 0, -3]
SETS = {"from_state": "state >= 2", "target": "state <= -2"}


def over_all_rows(trace, label="moment@1", **options):
    return result(trace, regencli.hitting, **SETS, **options)[label].estimators["time_average"].estimate


@pytest.mark.parametrize("rows", [1, 7, 1000])
def test_passages_by_hand(rows):
    walk = np.tile(WALK, 10)
    with small_blocks(rows):
        assert over_all_rows(table(state=walk)) == pytest.approx(3)
        assert over_all_rows(table(time=np.arange(120) / 2, state=walk)) == pytest.approx(1.5)
        assert over_all_rows(table(state=walk), "cost", reward="cost=state") == pytest.approx((5 + 3) / 2)


def test_a_passage_does_not_go_on_into_the_next_run():
    """Each run ends 1 row into a passage, which adds to the time but not to the number."""
    walk = [*WALK, 2]
    trace = table(run=np.repeat(range(10), len(walk)), state=walk * 10)
    assert over_all_rows(trace) == pytest.approx(7 / 2)


def test_runs_may_stop_at_the_hit():
    lengths = np.random.default_rng(1).integers(20, 60, 200)
    states = np.concatenate([[2, *[0] * (length - 1), -2] for length in lengths])
    found = result(table(run=np.repeat(range(200), lengths + 1), state=states), regencli.hitting, **SETS)
    assert found["moment@1"].estimate == pytest.approx(lengths.mean())


def test_no_state_need_recur():
    """Independent normals enter the target with the chance Φ(−2) on each row."""
    trace = table(state=np.random.default_rng(2).normal(size=100_000))
    assert_near(result(trace, regencli.hitting, **SETS)["moment@1"], 1 / 0.02275)


def test_a_start_inside_the_target_is_refused():
    trace = table(state=np.tile(WALK, 10))
    for error, start in ((regencli.UsageError, "state <= 0"), (regencli.NotEnoughDataError, -2)):
        assert "inside the target" in refusal(error, trace, regencli.hitting, from_state=start, target="state <= -2")


def test_what_a_condition_cannot_give_is_refused():
    assert "--within" in refusal(regencli.UsageError, table(state=WALK), regencli.hitting, within=3, **SETS)


@pytest.fixture(scope="module")
def pumps():
    """Three pumps, each of which fails at the rate 0.1 and is repaired at the rate 1."""
    times = np.random.default_rng(3).exponential([10, 1] * 1500, (3, 3000)).cumsum(axis=1)
    order = np.argsort(times, axis=None)[: np.count_nonzero(times < times[:, -1].min())]
    pump, step = np.divmod(order, 3000)
    return table(time=times.flat[order], pump=np.array(list("ABC"))[pump], what=np.where(step % 2, "up", "down"))


def test_a_log_of_components_gives_the_number_in_each_state(pumps):
    found = result(pumps)
    assert_near(found["down.count"], 3 / 11)
    assert_near(found["down"], 1)


def test_availability_and_time_to_failure_take_one_call_each(pumps):
    available = result(pumps, span="repair=down:up", reward="available=repair.count <= 1")
    failure = result(pumps, regencli.hitting, span="repair=down:up", target="repair.count >= 2")
    assert available.method == "regenerative"
    assert_near(available["available"], (10**3 + 3 * 10**2) / 11**3)
    assert_near(failure["moment@1"], (5 * 0.1 + 1) / (6 * 0.1**2))


def test_a_condition_on_a_count_beside_its_duration(pumps):
    found = result(pumps, span="repair=down:up", reward="available=repair.count <= 1", observation="repair")
    assert_near(found["available"], (10**3 + 3 * 10**2) / 11**3)


def test_a_log_of_customers_gives_throughput_and_stay():
    came = 2.0 * np.arange(101)
    log = table(came=came, left=came + np.resize([0.5, 1.5], 101))
    found = result(log, arrival="came", departure="left", all=True)
    averages = [found[name].estimators["time_average"].estimate for name in ("throughput", "stay")]
    assert averages == pytest.approx([0.5, (51 * 0.5 + 50 * 1.5) / 101])


def test_the_spans_of_a_log_of_components_need_not_be_named():
    """The log opens with every pump up, so that is the first state seen, and not the one to be limited."""
    pumps = SAMPLES / "pumps.csv"
    assert any("'few=down.count <= 1'" in note for note in result(pumps).notes)
    assert_near(result(pumps, reward="few=down.count <= 1")["few"], 0.951684)
    assert_near(result(pumps, regencli.hitting, target="down.count >= 2")["moment@1"], 250)


def test_the_events_of_components_can_still_be_measured_as_they_stand(pumps):
    assert [each.label for each in result(pumps, shares="what").measures] == ["what@down", "what@up"]
