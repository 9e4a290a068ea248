"""`regencli.stats` gives the numbers of `analyze` for arrays of every kind, or says what is wrong with them."""

import doctest
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import regencli
from regencli import stats
from regencli.errors import Advice, Message
from regencli.stats.analysis import for_python

NOISE = np.random.default_rng(3).normal(size=4000)
COUNTS = np.random.default_rng(4).poisson(1, 4000)
TIMES = np.random.default_rng(5).exponential(size=4000).cumsum()

pytestmark = pytest.mark.filterwarnings("error::regencli.RegenWarning")


@pytest.mark.parametrize("name", stats.__all__)
def test_the_example_in_each_docstring_holds(name):
    (example,) = doctest.DocTestFinder().find(getattr(stats, name), globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("values", [NOISE, COUNTS])
def test_the_numbers_are_those_of_a_file(values, tmp_path):
    pd.DataFrame({"x": values}).to_csv(tmp_path / "x.csv", index=False)
    expected = regencli.analyze(tmp_path / "x.csv", quantile=0.9).results[0].measures[0]
    found = stats.mean(values)
    assert (found.estimate, *found.ci, found.tavc) == pytest.approx((expected.estimate, *expected.ci, expected.tavc))
    assert stats.ess(values) == pytest.approx(expected.ess)
    tail = stats.quantile(values, 0.9)
    assert (tail.estimate, *tail.ci) == pytest.approx((expected.quantiles[0].estimate, *expected.quantiles[0].ci))


def test_rows_are_runs_and_may_share_their_times():
    runs, times = COUNTS.reshape(4, -1), TIMES[:1000]
    frame = pd.DataFrame({"run": np.arange(4).repeat(1000), "time": np.tile(times, 4), "state": COUNTS})
    expected = regencli.analyze(frame).results[0].measures[0]
    for values, time in [(runs, times), (list(runs), [times] * 4), (np.asfortranarray(runs), np.tile(times, (4, 1)))]:
        assert stats.mean(values, time=time).ci == pytest.approx(expected.ci)
        assert stats.rhat(values, time=time) == pytest.approx(expected.rhat)


def test_runs_may_differ_in_length():
    assert stats.mean([NOISE[:1500], NOISE[1500:].tolist()], warmup=0).estimate == pytest.approx(NOISE.mean())


@pytest.mark.parametrize(
    "convert",
    [
        *(lambda x, kind=kind: x.astype(kind) for kind in ("i1", "u8", "f2", "f4", ">f8", "g", object, bool)),
        lambda x: np.frombuffer(x.tobytes(), x.dtype),
        lambda x: x.repeat(2)[::2],
        lambda x: pd.Series(x, index=TIMES, name="time"),
        lambda x: pd.Series(x, dtype="Int64"),
        np.ma.array,
        np.ndarray.tolist,
    ],
)
def test_every_kind_of_array_gives_the_same_answer_and_is_left_alone(convert):
    plain = (COUNTS > 0).astype(int)
    given = convert(plain.copy())
    assert stats.mean(given).ci == pytest.approx(stats.mean(plain.astype(float)).ci)
    assert np.array_equal(given, plain)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1, 2, np.nan], {}, r"values\[2\] is NaN"),
        (np.array([[1, 2], [np.inf, 1]]), {}, r"values\[1, 0\] is infinite"),
        (np.ma.masked_equal([1, 2, 3], 2), {}, r"values\[1\] is masked"),
        ([NOISE, np.ma.masked_equal([1, 2], 1)], {}, r"values\[1\]\[0\] is masked"),
        (pd.Series([1, None], dtype="Int64"), {}, "NaN|missing"),
        ([], {}, "values is empty"),
        ([NOISE, []], {}, r"values\[1\] is empty"),
        ([1, [2, 3]], {}, "numbers only"),
        (NOISE + 1j, {}, "real numbers"),
        (pd.Series(["1", "2"]), {}, "real numbers"),
        (np.ones((2, 2, 2)), {}, "3 dimensions"),
        (pd.DataFrame({"x": NOISE}), {}, "is a table"),
        ([1.5], {}, "only 1 row"),
        (NOISE, {"time": TIMES[1:]}, "length 3,999"),
        (NOISE.reshape(4, -1), {"time": TIMES}, "the shape of values"),
        (NOISE, {"time": TIMES[::-1]}, r"time\[1\] is earlier"),
        (NOISE, {"confidence": 95}, "`confidence` needs a level"),
        (NOISE, {"method": "best"}, "is one of auto"),
    ],
)
def test_bad_input_is_refused_in_the_callers_terms(values, options, words):
    with pytest.raises(regencli.RegenError, match=words) as caught:
        stats.mean(values, **options)
    assert "--" not in str(caught.value)


def test_statistics_that_the_values_do_not_allow_are_refused():
    with pytest.raises(regencli.NotEnoughDataError, match="only one"):
        stats.rhat(NOISE)
    with pytest.raises(regencli.NotEnoughDataError, match="does not vary"):
        stats.ess(np.ones(100))
    with pytest.raises(regencli.UsageError, match="`p` needs a probability"):
        stats.quantile(NOISE, 95)


@pytest.mark.parametrize("function", [stats.mean, stats.ess, stats.warmup])
def test_doubts_point_at_the_callers_line(function):
    with pytest.warns(regencli.RegenWarning) as caught:
        function(np.arange(1000.0))
    assert "drift" in [pickle.loads(pickle.dumps(each.message)).code for each in caught]
    assert all(each.filename == __file__ and "--" not in str(each.message) for each in caught)


def test_rising_values_are_not_taken_for_a_counter_and_doubts_stay_out_of_the_json():
    with pytest.warns(regencli.RegenWarning) as caught:
        measure = stats.mean(TIMES, warmup=0)
    assert measure.estimate == pytest.approx(TIMES.mean())
    assert [each.code for each in measure.warnings] == [each.message.code for each in caught]
    assert "warnings" not in measure.to_dict()


def test_far_more_runs_than_steps_draws_a_hint():
    with pytest.warns(regencli.RegenWarning) as caught:
        stats.mean(NOISE.reshape(-1, 4))
    assert caught[0].message.code == "maybe-transposed"


def test_advice_is_reworded_or_left_out():
    assert for_python(Message(Advice("Give {}.", ("--method", "replications")))) == 'Give method="replications".'
    longer = Advice("Run longer, or try 'regencli states'.", instead="Run longer.")
    assert for_python(Message(longer, Advice("Else give {}.", ("--pool",)))) == "Run longer."


def test_the_warmup_is_what_the_mean_cuts_and_can_index_the_run():
    values = NOISE + 20 * np.exp(-np.arange(4000) / 50)
    assert values[stats.warmup(values) :].mean() == pytest.approx(stats.mean(values).estimate)


def test_cycles_worked_by_hand():
    # The ratio is 12/6 = 2, the residuals are -1, -1 and 2, and the ratios without each cycle are 11/5, 9/4 and 4/3.
    with pytest.warns(regencli.RegenWarning):
        measure = stats.regenerative([1, 3, 8], [1, 2, 3])
    assert (measure.estimate, measure.tavc) == pytest.approx((2, 1))
    assert measure.tavc_ci[0] < 1 < measure.tavc_ci[1]
    assert measure.estimators["tin"].estimate == pytest.approx(2 + 3 / 36)
    assert measure.estimators["jackknife"].estimate == pytest.approx(6 - 2 * (11 / 5 + 9 / 4 + 4 / 3) / 3)
    assert measure.estimators["glynn"].estimate is None and measure.estimators["glynn"].reason


def test_cycles_of_no_length_count():
    assert stats.regenerative(NOISE + 5, COUNTS).estimate == pytest.approx((NOISE + 5).sum() / COUNTS.sum())


@pytest.mark.parametrize(("lengths", "words"), [([1], "lengths has 1"), ([1, -1], "negative"), ([0, 0], "above 0")])
def test_bad_cycles_are_refused(lengths, words):
    with pytest.raises(regencli.RegenError, match=words):
        stats.regenerative([1, 2], lengths)


@pytest.mark.parametrize(("step", "copies"), [(1, 0), (2, 1)])
def test_only_a_strided_array_is_copied(step, copies):
    """The working memory does not grow with the array, so the copies show in the difference between two sizes."""

    def peak(size):
        values = np.random.default_rng(1).normal(size=size * step)[::step]
        usual_pool = pa.default_memory_pool()
        pool = pa.proxy_memory_pool(usual_pool)
        _POOLS.append(pool)
        pa.set_memory_pool(pool)
        tracemalloc.start()
        try:
            with warnings.catch_warnings(action="ignore"):
                stats.mean(values)
            return tracemalloc.get_traced_memory()[1] + pool.max_memory()
        finally:
            tracemalloc.stop()
            pa.set_memory_pool(usual_pool)

    small, large = 1_000_000, 4_000_000
    assert peak(large) - peak(small) < (copies + 0.5) * 8 * (large - small)


#: A pool must outlive every buffer that it has handed out.
_POOLS = []
