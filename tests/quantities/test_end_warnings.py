"""The warnings about runs that end by design, and the traces on which they must stay quiet."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import regencli
from regencli.estimators.blocks import BlockSeries, warmup_blocks
from tests import models
from tests.support import codes, result, saved, small_blocks, table

YEAR = 1000


def message(found, code):
    return next(warning.message for warning in found.warnings if warning.code == code)


def runs_of(frames):
    return pd.concat([frame.assign(run=number) for number, frame in enumerate(frames)], ignore_index=True)


def failure_logs(runs=100):
    """Each run has up to three failures, of 5 time units each, and stops at its last repair."""
    rng = np.random.default_rng(1)
    for _ in range(runs):
        failures = np.sort(rng.choice(np.arange(10, YEAR, 10), rng.integers(4), replace=False))
        times = np.append(0, np.column_stack([failures, failures + 5]))
        yield pd.DataFrame({"time": times, "down": np.arange(len(times)) % 2})


@pytest.mark.parametrize("option", ["reward", "impulse", "observation"])
def test_max_of_a_single_value_gives_the_outcome_to_write(option):
    trace = table(time=np.arange(60), n=np.arange(60) % 3)
    found = result(trace, **{option: "peak=max(n)"})
    assert "--outcome 'peak=max(n)'" in message(found, "not-an-aggregate")
    assert found.measures[0].estimate == result(trace, **{option: "n*1"}).measures[0].estimate
    assert "not-an-aggregate" not in codes(result(trace, **{option: "max(n, 1)"}))


@pytest.mark.parametrize(
    "options",
    [
        *({"reward": "down", "method": method} for method in ("auto", "replications", "batch-means")),
        {"reward": "down", "return_state": "0"},
        {"impulse": "down"},
        {"outcome": "mean(down)"},
        {"outcome": "integral(1 - down)"},
    ],
)
def test_a_log_that_stops_at_its_last_event(options):
    trace = runs_of(failure_logs(200))
    assert "--end-time" in message(result(trace, **options), "run-ends-unknown")
    assert "run-ends-unknown" not in codes(result(trace, end_time=YEAR, **options))


def test_the_held_estimate_counts_runs_of_one_row_in_a_pool(tmp_path):
    logs = list(failure_logs(60))
    for number, log in enumerate(logs):
        saved(tmp_path, log.to_csv(index=False), f"{number}.csv")
    held = sum(5 * log.down.sum() for log in logs) / (60 * max(log.time.max() for log in logs))
    text = message(result(tmp_path, pool=True, reward="down"), "run-ends-unknown")
    assert float(text.split("would be about ")[1].split(",")[0]) == pytest.approx(held, rel=0.01)


def test_runs_that_are_absorbed_seem_to_go_on():
    trace = runs_of(pd.DataFrame({"time": range(days + 1), "ill": [5] * days + [0]}) for days in range(20, 60))
    assert "run-ends-unknown" in codes(result(trace, outcome="mean(ill)"))
    assert "run-ends-unknown" not in codes(result(trace, outcome="integral(ill)"))


@pytest.mark.parametrize("ending", ["rows", "customers", "horizons", "closing rows"])
def test_runs_that_end_at_different_times_by_design(ending):
    rng = np.random.default_rng(2)

    def run():
        if ending == "closing rows":
            return models.mm1(rng, rng.uniform(2, 8)).to_pandas()
        whole = models.mm1(rng, 400).to_pandas()
        if ending == "horizons":
            return whole[whole.time < rng.uniform(50, 400)]
        return whole[:40] if ending == "rows" else whole[(whole.state.diff() > 0).cumsum() < 50]

    assert "run-ends-unknown" not in codes(result(runs_of(run() for _ in range(200))))


def warned_groups(trace, **options):
    results = regencli.analyze(trace, reward="y", method="replications", **options).results
    return [found.group for found in results if "survivors" in codes(found)]


@pytest.mark.parametrize("column", ["day", "x"])
def test_groups_that_runs_drop_out_of(column, tmp_path):
    runs = [pd.DataFrame({column: range(days), "y": np.arange(days) + days}) for days in (3, 5, 4, 5, 5)]
    assert warned_groups(runs_of(runs), by=column) == ["3", "4"]
    for number, run in enumerate(runs):
        saved(tmp_path, run.to_csv(index=False), f"{number}.csv")
    assert warned_groups(tmp_path, by=column, pool=True) == ["3", "4"]


@pytest.mark.parametrize("own_seeds", [False, True])
def test_a_sweep_has_no_survivors(own_seeds):
    rows = [(load, run + 100 * load * own_seeds, run % 3) for load in (1, 2, 3) for run in range(20 // load)]
    assert not warned_groups(pd.DataFrame(rows, columns=["load", "run", "y"]), by="load")


def customers(rng):
    came = np.sort(rng.uniform(0, 80, 20))
    stay = rng.exponential(8, 20)
    return pd.DataFrame({"start_time": came, "size": rng.random(20), "stay": np.where(came + stay < 80, stay, np.nan)})


@pytest.mark.parametrize("interleaved", [False, True])
def test_blank_durations_late_in_runs_are_unfinished(interleaved):
    rng = np.random.default_rng(3)
    trace = runs_of(customers(rng) for _ in range(40))
    if interleaved:
        trace = trace.iloc[np.argsort(trace.index % 20, kind="stable")].reset_index(drop=True)
    with small_blocks(100):
        found = result(trace)
    assert "too low" in message(found, "unfinished")
    assert "missing-values" not in codes(found)
    scattered = codes(result(trace.assign(stay=rng.permutation(trace.stay))))
    assert "missing-values" in scattered
    assert "unfinished" not in scattered


def test_a_fall_at_the_end_is_no_warmup():
    def cut(level):
        return warmup_blocks(BlockSeries(np.tile(level, 10), np.ones(400), np.full(10, 40)))

    place = np.arange(40)
    falling = 8 - 6 * np.exp((place - 40) / 8) + 0.3 * np.sin(2.0 * place)
    assert cut(falling) == 0
    assert 1 <= cut(falling - 4 * (place == 0)) <= 6


def test_a_run_that_stops_early_does_not_hide_behind_the_interval_that_it_widens():
    """One run is down for 5 of its 6 time units, which skews the interval of the runs' means upwards."""
    early = pd.DataFrame({"time": [0, 1, 6], "down": [0, 1, 0]})
    late = (pd.DataFrame({"time": [0, end - 5, end], "down": [0, 1, 0]}) for end in range(100, 1000, 10))
    silent = [pd.DataFrame({"time": [0], "down": [0]})] * 2
    found = result(runs_of([early, *late, *silent]), reward="down", method="replications")
    (low, high), estimate, held = found.measures[0].ci, found.measures[0].estimate, 5 / 990
    assert estimate - (high - low) / 2 < held < low
    assert "run-ends-unknown" in codes(found)


def test_the_share_of_a_label_that_only_opens_each_run_draws_no_warning():
    def run(seed):
        queue = models.mm1(np.random.default_rng(seed), 2000).slice(0, 1500)
        moves = np.where(np.diff(queue["state"].to_numpy()) > 0, "arrival", "departure")
        return pa.table({"time": queue["time"], "step": ["start", *moves], "present": queue["state"]})

    runs = [each.filter(each["time"].to_numpy() < 1000) for each in map(run, range(5))]
    found = result(runs, pool=True, return_state=1, state="present", all=True)
    assert found["step@start"].ci is None
    assert "run-ends-unknown" not in codes(found)
