"""`analyze` with no options: which method it takes, approximate cycles and replications."""

import math

import numpy as np
import pytest
from scipy import stats

import regencli
from tests import hard_models, models
from tests.hard_models import autoregressive, series
from tests.support import assert_near, assert_same, cli, codes, measure, refusal, result, saved, small_blocks, table


def noise(seed, steps=5000, weight=0.8, start=None):
    return autoregressive(np.random.default_rng(seed), steps, weight, start)


@pytest.mark.parametrize(
    ("make", "method", "reason"),
    [
        (lambda rng: models.mm1(rng, 20_000), "regenerative", "state == 0 pass"),
        (lambda rng: table(state=1 + models.inventory().path(rng, 50_000)), "regenerative", "pass the checks"),
        (lambda rng: series(autoregressive(rng, 3000, 0.9)), "approximate", "no state recurs"),
        (lambda rng: hard_models.call_centre(rng, 20_000), "approximate", "state == 0"),
        (lambda rng: hard_models.daily_cycle(rng, 2000), "approximate", "cycles of state"),
        (lambda rng: hard_models.experiment(rng, "Ward, 30 short runs"), "approximate", "state == 0"),
        (lambda rng: table(run=np.arange(30), x=rng.random(30)), "replications", "one row"),
    ],
)
def test_the_method_fits_the_trace_and_says_why(make, method, reason):
    found = result(make(np.random.default_rng(0)))
    assert (found.method, reason in found.method_reason) == (method, True)
    is_mostly_transient = found.runs > 1 and method == "approximate"
    assert codes(found) == ({"large-warmup"} if is_mostly_transient else set())


def test_a_users_rule_is_never_replaced():
    trace = hard_models.call_centre(np.random.default_rng(0), 20_000)
    assert (found := result(trace, return_state=0)).method == "regenerative" and "dependent-cycles" in codes(found)
    assert "--method approximate" in refusal(regencli.NotEnoughDataError, trace, regen="x < 0")


def test_the_mean_and_all_that_goes_with_it():
    found = measure(series(3 + noise(1, 200_000, start=30)), quantile=0.9)
    assert_near(found, 3)
    assert found.tavc_ci[0] < 9 < found.tavc_ci[1]  # (1 + a)/(1 − a)
    assert found.ess == pytest.approx(200_000 / 9, rel=0.3)
    assert found.quantiles[0].ci[0] < 3 + stats.norm.ppf(0.9) < found.quantiles[0].ci[1]
    assert found.warmup > 10 and found.rhat is None
    assert found.estimators["jackknife"].estimate == pytest.approx(found.estimate, abs=found.std_error / 10)
    assert (found.estimators["tin"].estimate, bool(found.estimators["tin"].reason)) == (None, True)


def test_blocks_split_a_row_at_their_edges():
    # Blocks are 1 long, and average 8, 2, 1, 3, 1, 3, … The warm-up is twice the 2 blocks that MSER cuts.
    times, values = [0, 1.25, *range(2, 21)], [8, 0, *[1, 3] * 9, 0]
    found = measure(table(time=times, x=values), method="approximate")
    assert found.estimators["time_average"].estimate == pytest.approx(46 / 20)
    assert (found.warmup, found.estimate) == (4, pytest.approx(2))


@pytest.mark.thorough
def test_it_covers_many_short_runs_that_start_empty():
    rng = np.random.default_rng(2)
    found = [measure(models.with_runs([hard_models.ward(rng, 20) for _ in range(20)])) for _ in range(40)]
    assert sum(each.ci[0] < 30 < each.ci[1] for each in found) >= 34
    assert max(each.estimators["time_average"].estimate for each in found) < 28.5


def test_every_column_is_measured_and_an_odd_one_sinks_no_other():
    steps, gappy = np.arange(5000), np.where(np.arange(5000) % 7, 2 + noise(3), np.nan)
    trace = table(
        step=steps,
        a=noise(1, start=40),
        seed=steps * 0 + 7,
        flat=steps * 0.0 + 5,
        note=[f"n{k}" for k in steps],
        gappy=gappy,
        rising=noise(2) + steps / 500,
        frame=10 * steps,
    )
    found = result(trace)
    a, patchy, rising = found.measures
    assert [each.name for each in found.measures] == ["a", "gappy", "rising"]
    assert_near(a, 0)
    assert patchy.estimators["time_average"].estimate == pytest.approx(np.nanmean(gappy))
    assert 10 < a.warmup == patchy.warmup == rising.warmup < 500
    assert sorted((each.code, "'rising'" in each.message) for each in found.warnings) == [
        ("drift", True),
        ("missing-values", False),
    ]
    assert all(name in " ".join(found.notes) for name in ("'flat' (it is always 5", "'note'", "'frame'"))
    assert measure(trace, reward="a").estimate == a.estimate


def test_a_column_that_is_constant_at_first_is_still_measured():
    late = np.where(np.arange(3000) > 600, noise(4, 3000) > 1, 0.0)
    with small_blocks(100):
        assert [each.name for each in result(table(x=noise(5, 3000), late=late)).measures] == ["x", "late"]


def test_replications_by_hand():
    # The runs average 2, 4 and 9 over time: mean 5, variance 13.
    trace = table(run=[1, 1, 1, 2, 2, 3, 3, 3], time=[0, 1, 2, 0, 5, 0, 3, 4], x=[1, 3, 0, 4, 0, 8, 12, 0])
    found = result(trace, method="replications", interval="normal", precision=1)
    half_width = stats.t.ppf(0.975, 2) * math.sqrt(13 / 3)
    assert (found.measures[0].estimate, *found.measures[0].ci) == pytest.approx((5, 5 - half_width, 5 + half_width))
    assert found.measures[0].estimators["time_average"].estimate == pytest.approx(60 / 11)
    assert "more runs" in found.gates[0].message and "more runs" in repr(regencli.analyze(trace, method="replications"))
    assert "1 run" in refusal(regencli.NotEnoughDataError, series(noise(0)), method="replications")


def test_a_stop_counts_whole_runs():
    rng = np.random.default_rng(6)
    values = rng.normal(10, 1, (3000, 3))
    found = result(table(run=np.arange(9000) // 3, x=values.ravel()), method="replications", stop=True, precision="1%")
    assert found.stopped and found.rows == 3 * found.runs < 900
    assert found.measures[0].estimate == pytest.approx(values[: found.runs].mean())


def test_a_stop_without_cycles_depends_on_the_trace_alone():
    trace, options = series(5 + noise(7, 60_000)), {"stop": True, "precision": "2%"}
    found = result(trace, **options)
    assert found.stopped and 1500 < found.rows < 15_000  # z²·9/0.1² is 3,457
    with small_blocks(700, head=50_000):
        assert_same(result(trace, **options), found)


@pytest.mark.parametrize(
    ("trace", "code", "says"),
    [
        (series(noise(0) + np.linspace(0, 3, 5000)), "drift", "moves from"),
        (series(np.cumsum(noise(1, weight=0) + 0.1)), "drift", "steady state"),
        (series(noise(4, 300, 0.95)), "few-cycles", "times as long"),
        (models.with_runs([series(noise(k) + (k == 2)) for k in range(4)]), "runs-disagree", "range from"),
    ],
)
def test_what_has_not_settled_is_said(trace, code, says):
    assert [(each.code, says in each.message) for each in result(trace).warnings] == [(code, True)]


def test_a_stuck_run_widens_the_interval_and_shows_in_rhat():
    mixed, stuck = (measure(models.with_runs([series(noise(k) + by * (k == 2)) for k in range(4)])) for by in (0, 1))
    assert mixed.rhat < 1.01 and stuck.rhat > 1.05 and stuck.std_error > 5 * mixed.std_error


@pytest.mark.parametrize("method", ["approximate", "batch-means", "auto"])
@pytest.mark.parametrize("scale", [1e-250, 1e200])
def test_values_of_any_size(method, scale):
    waits = models.waits(np.random.default_rng(8), 3000, 0.5)
    plain, found = (result(series(waits * by), method=method, quantile=0.9) for by in (1, scale))
    numbers = [[m.estimate, *m.ci, m.std_error, *m.quantiles[0].ci] for m in (plain.measures[0], found.measures[0])]
    assert np.array(numbers[1]) / scale == pytest.approx(numbers[0])
    assert (found.method, codes(found)) == (plain.method, codes(plain))
    assert found.measures[0].run_length.factor == pytest.approx(plain.measures[0].run_length.factor)


@pytest.mark.parametrize("method", ["approximate", "batch-means", "replications"])
def test_pooled_files_equal_one_file_and_blocks_change_nothing(method):
    rng = np.random.default_rng(9)
    runs = [hard_models.ward(rng, 10) for _ in range(3)]
    options = {"method": method, "reward": ["x", "busy=x > 25"], "quantile": 0.8}
    whole = result(models.with_runs(runs), **options)
    assert_same(result(runs, pool=True, **options), whole)
    with small_blocks(90, head=50_000):
        assert_same(result(models.with_runs(runs), **options), whole)


def test_per_and_comparisons_without_cycles():
    rng = np.random.default_rng(10)
    tries = rng.poisson(5, 20_000)
    trace = table(tries=tries, lost=rng.binomial(tries, 0.2))
    assert_near(measure(trace, impulse="lost", per="tries"), 0.2)
    assert_near(regencli.compare(series(noise(1) + 3), series(noise(2) + 4)).results[0].measures[0], 1)


def test_states_finds_a_column_that_regenerates(tmp_path):
    came, began, left = hard_models.servers_queue(np.random.default_rng(11), 5000, 1, 0.6)
    rows = zip(came, began - came, left - came, strict=True)
    path = saved(tmp_path, "arrival,wait,stay\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    assert "give analyze: --regen 'wait == 0'" in cli("states", path).stdout
    came, began, left = hard_models.servers_queue(np.random.default_rng(11), 20_000, 20, 18)
    assert "dependent-cycles" in codes(result(table(wait=began - came, stay=left - came), regencli.states))


def test_a_state_kept_on_evidence_claims_no_more_of_its_tavc_than_the_evidence():
    rng = np.random.default_rng(12)
    found = [measure(hard_models.ward(rng, 2000, 1)) for _ in range(10)]
    assert sum(each.tavc_ci[0] < 60 < each.tavc_ci[1] for each in found) >= 8  # λ·E[S²]
