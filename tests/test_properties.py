"""What must not change a result, and what must change it in a known way."""

import gzip
import itertools
import json

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regencli
from tests import models
from tests.effort import cases
from tests.support import assert_same, measure, result, saved, small_blocks, table

SEEDS = st.integers(0, 10**6)
LOOKS_AROUND = ["state", "moves=abs(next(state, 2) - prev(state)) * dt"]
SHAPES = [
    {"ties": "last", "warmup": 7.3},
    {"hold": "before", "warmup": 5},
    {"na": 3, "missing": "split", "end_time": 1000},
    {"discrete": True, "warmup": 9, "on": "exit"},
]
CALLS = [
    (regencli.analyze, {"reward": LOOKS_AROUND, "impulse": "next(dt)", "quantile": 0.7, "horizon": 30}),
    (regencli.analyze, {"on": "exit", "ties": "last", "warmup": 7.3, "per": "state > 0"}),
    (regencli.analyze, {"hold": "before", "impulse": "state", "one_dependent": True}),
    (regencli.analyze, {"discrete": True, "warmup": 9, "where": "state != 2"}),
    (regencli.analyze, {"return_state": None, "regen_prob": "0.5 * (prev(state, 2) == 0)", "lag": 2}),
    (regencli.analyze, {"return_state": None, "regen": "next(state) == 1 and prev(state) < 3", "on": "exit"}),
    (regencli.analyze, {"return_state": None, "method": "batch-means"}),
    (regencli.analyze, {"na": 3, "missing": "split", "end_time": 1000}),
    (regencli.spectrum, {"frequency": (0, 0.3, 2), "reward": "state", "impulse": "state > 1"}),
    (regencli.hitting, {"target": "state == 3", "from_state": 1, "moments": 3}),
    (regencli.value, {"at": (1, 2), "reward": LOOKS_AROUND}),
    (regencli.value, {"at": (1, 2), "discount": "0.1 * state"}),
    (regencli.gradient, {"score": "(next(state) > state) - dt", "return_set": "state < 3"}),
    (regencli.moments, {"reward": LOOKS_AROUND, "return_set": "state < 3", "permutations": 3}),
]


def random_trace(seed, rows=150, runs=1):
    """Ties, repeated states and interleaved runs included."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.integers(0, 5, rows)) / 4
    return table(time=times, state=rng.choice(4, rows, p=[0.35, 0.3, 0.25, 0.1]), run=rng.integers(runs, size=rows))


@pytest.mark.parametrize(("command", "options"), CALLS)
@settings(max_examples=cases(3, thorough=6))
@given(seed=SEEDS, rows=st.integers(1, 40), runs=st.integers(1, 2), jobs=st.integers(1, 2))
def test_block_size_and_threads_change_nothing(command, options, seed, rows, runs, jobs):
    trace, options = random_trace(seed, 220, runs), {"return_state": 0} | options
    whole = result(trace, command, **options)
    with small_blocks(rows):
        assert_same(result(trace, command, jobs=jobs, **options), whole, rel=1e-5)


@settings(max_examples=cases(3, thorough=10))
@given(seed=SEEDS, rows=st.integers(cases(25, thorough=3), 60))
def test_the_format_changes_nothing(tmp_path_factory, seed, rows):
    folder, trace = tmp_path_factory.mktemp("formats"), random_trace(seed, 700, 2)
    pyarrow.csv.write_csv(trace, folder / "a.csv")
    pq.write_table(trace, folder / "a.parquet", row_group_size=97)
    with (
        pa.ipc.new_file(folder / "a.arrow", trace.schema) as file,
        pa.ipc.new_stream(folder / "a.arrows", trace.schema) as stream,
    ):
        file.write_table(trace, 50)
        stream.write_table(trace, 50)
    saved(folder, "".join(json.dumps(row) + "\n" for row in trace.to_pylist()), "a.jsonl")
    saved(folder, gzip.compress((folder / "a.csv").read_bytes()), "a.csv.gz")
    expected = result(trace, return_state=0, reward=LOOKS_AROUND)
    with small_blocks(rows):
        for path in [*folder.iterdir(), trace.to_pandas()]:
            assert_same(result(path, return_state=0, reward=LOOKS_AROUND), expected)


@settings(max_examples=cases(5, thorough=15))
@given(seed=SEEDS, rows=st.integers(1, 9))
def test_generated_cycles_do_not_depend_on_the_block_size(seed, rows):
    trace = models.Chain.sixteen_states().generated_cycles(np.random.default_rng(seed), 25, [6, 9])
    options = {"cycle_id": "cycle", "reward": LOOKS_AROUND, "impulse": "1"}
    whole = result(trace, **options)
    with small_blocks(rows):
        assert_same(result(trace, **options), whole)


@given(seed=SEEDS, rows=st.integers(1, 30), on=st.sampled_from(["enter", "exit", "every"]))
def test_cycles_are_those_that_a_plain_loop_finds(seed, rows, on):
    trace = random_trace(seed)
    times, states = trace["time"].to_pylist(), trace["state"].to_pylist()
    holds = [False, *(state == 0 for state in states)]
    rule = {
        "enter": lambda was, now: now and not was,
        "exit": lambda was, now: was and not now,
        "every": lambda _, now: now,
    }
    starts = [k for k in range(len(states)) if rule[on](holds[k], holds[k + 1])]
    expected = [
        [times[a], times[b] - times[a], sum(states[k] * (times[k + 1] - times[k]) for k in range(a, b))]
        for a, b in itertools.pairwise(starts)
    ]
    with small_blocks(rows):
        found = regencli.cycles(trace, return_state=0, on=on).to_frame()
    assert found[["start", "length", "state"]].values.tolist() == expected


def spread(found):
    """The estimate, its limits and every estimator, which all move with the reward."""
    return np.array(
        [found.estimate, *found.ci, *(e.estimate for e in found.estimators.values() if e.estimate is not None)]
    )


@given(seed=SEEDS, shift=st.sampled_from([-7.5, 0, 3, 1e9]), scale=st.sampled_from([1e-3, 1, 40]))
def test_shifting_and_scaling_the_reward(seed, shift, scale):
    trace = random_trace(seed)
    plain, moved = (
        measure(trace, return_state=0, reward=reward) for reward in ("state", f"(state + {shift}) * {scale}")
    )
    assert spread(moved) / scale - shift == pytest.approx(spread(plain), abs=1e-5)
    assert (moved.tavc, *moved.tavc_ci) == pytest.approx(np.array([plain.tavc, *plain.tavc_ci]) * scale**2, rel=1e-5)


@given(seed=SEEDS, shift=st.sampled_from([-100, 0, 2**31]), scale=st.sampled_from([2.0**-20, 1, 4096]))
def test_shifting_and_scaling_time(seed, shift, scale):
    trace = random_trace(seed)
    moved = table(time=(trace["time"].to_numpy() + shift) * scale, state=trace["state"])
    plain, moved = measure(trace, return_state=0), measure(moved, return_state=0)
    assert spread(moved) == pytest.approx(spread(plain))
    assert moved.tavc == pytest.approx(plain.tavc * scale)


@given(seed=SEEDS, kind=st.sampled_from(["calibrated", "bootstrap"]))
def test_a_reward_skewed_downward_gets_the_mirror_interval(seed, kind):
    trace = table(wait=models.waits(np.random.default_rng(seed), 1500, 0.7))
    up, down = (measure(trace, regen="wait == 0", reward=reward, interval=kind).ci for reward in ("wait", "-wait"))
    assert (-down[1], -down[0]) == pytest.approx(up)


@settings(max_examples=cases(12, thorough=25))
@given(seed=SEEDS, rows=st.integers(2, 90), shape=st.sampled_from(SHAPES))
def test_runs_that_share_a_window_give_what_each_gives_alone(seed, rows, shape):
    trace, options = random_trace(seed, 400, 4), {"return_state": 0, "reward": LOOKS_AROUND} | shape
    labels = trace["run"].to_numpy() + 10
    trace = trace.set_column(2, "run", pa.array(labels))
    apart = [trace.filter(labels == label) for label in dict.fromkeys(labels)]
    with small_blocks(rows):
        together = result(trace, **options)
    alone = result(apart, pool=True, **options)
    assert (together.runs, together.cycles, together.span) == (alone.runs, alone.cycles, alone.span)
    for one, other in zip(together.measures, alone.measures, strict=True):
        assert (one.estimate, one.tavc) == pytest.approx((other.estimate, other.tavc))
