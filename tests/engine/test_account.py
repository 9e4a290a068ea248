"""Every row and every run is accounted for, whatever is filtered, grouped or cut, in a file and in a folder alike."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests.effort import cases
from tests.support import codes, refusal, result, small_blocks

FILTERS = [None, "kind == 'fail'", "cost > 1.5", "size == 2", "size == 2 and kind == 'fail'", "run < 9 and cost > 1"]
OUTCOMES = {
    "total=sum(cost)": lambda rows: rows.cost.sum(),
    "dear=any(cost > 2)": lambda rows: float((rows.cost > 2).any()),
    "worst=max(cost)": lambda rows: rows.cost.max(),
    "final=last(cost)": lambda rows: rows.cost.iloc[-1] if len(rows) else np.nan,
}


def events(rng, runs=14):
    """Runs of a few events each. `size` is a parameter of the run, and failures are rare."""
    run = np.repeat(np.arange(runs), rng.integers(2, 12, runs))
    trace = pd.DataFrame({"run": run, "size": run % 2 + 1, "cost": rng.exponential(1, len(run))})
    trace["time"] = trace.groupby("run").cumcount() * 1.5
    trace["kind"] = rng.choice(["ok", "fail"], len(run), p=[0.8, 0.2])
    return trace


def by_pandas(trace, where, by, group, warmup):
    """The rows that count, and the runs that do."""
    of_runs = [part for part in (where or "").split(" and ") if part.startswith(("size", "run"))]
    of_runs += [f"size == {group}"] if by == "size" else []
    runs = trace.query(" and ".join(of_runs)).run.unique() if of_runs else trace.run.unique()
    in_group = trace[trace[by].astype(str) == group] if by else trace
    rows = (in_group.query(where) if where else in_group).dropna()
    return len(in_group), rows[rows.time >= warmup], runs


@pytest.mark.parametrize("seed", range(cases(24, thorough=300)))
def test_outcomes_and_accounts_agree_with_pandas_in_a_file_and_a_folder(seed, tmp_path):
    rng = np.random.default_rng(seed)
    trace, where, by = events(rng), FILTERS[seed % len(FILTERS)], rng.choice([None, None, "kind", "size"])
    warmup, has_gaps = rng.choice([0, 0, 4.5]), rng.random() < 0.4 and "cost" not in (where or "")
    if has_gaps:
        trace.loc[rng.random(len(trace)) < 0.15, "cost"] = np.nan
    options = {"outcome": list(OUTCOMES), "where": where, "by": by, "warmup": warmup or None, "time": "time"}
    options |= {"missing": "split"} if has_gaps else {}
    trace.sort_values("time", kind="stable").to_csv(tmp_path / "mixed.csv", index=False)
    (tmp_path / "runs").mkdir()
    for run, rows in trace.groupby("run"):
        rows.to_csv(tmp_path / "runs" / f"{run:02}.csv", index=False)
    with small_blocks(16):
        of_file = regencli.analyze(tmp_path / "mixed.csv", run="run", **options).results
    of_folder = regencli.analyze(tmp_path / "runs", run="run", pool=True, **options).results

    assert [found.account for found in of_file] == [found.account for found in of_folder]
    for found in (*of_file, *of_folder):
        rows_read, rows, runs = by_pandas(trace, where, by, found.group, warmup)
        if found.error:
            assert rows.empty
            continue
        assert (found.account["rows"]["read"], found.runs) == (rows_read, len(runs))
        for tally in found.account.values():
            assert tally["read"] == tally["used"] + sum(tally["left_out"].values())
        if warmup:
            continue  # The row that holds when the warm-up ends is carried over, which only the sums below leave out.
        assert found.account["rows"]["used"] == len(rows)
        for text, outcome in OUTCOMES.items():
            expected = pd.Series([outcome(rows[rows.run == run]) for run in runs]).mean()
            assert found[text.split("=")[0]].estimate == pytest.approx(expected)
        assert ("empty-runs" in codes(found)) == (rows.run.nunique() < len(runs))


def test_runs_that_end_within_the_warmup_count_as_nothing():
    trace = pd.DataFrame({"run": [1, 1, 2, 2, 3, 3], "time": [0, 2.0, 0, 8, 0, 14], "up": [1, 0] * 3})
    found = result(trace, outcome=["left=integral(up)", "level=mean(up)"], warmup=5)
    assert (found["left"].estimate, found["level"].estimate) == pytest.approx(((0 + 3 + 9) / 3, 1))
    assert [warning.measure for warning in found.warnings if warning.code == "empty-runs"] == ["level"]


def test_a_long_run_mean_says_which_runs_it_lost():
    trace = events(np.random.default_rng(0), 40)
    report = regencli.analyze(trace, reward="cost", where="size == 2", warmup=6, method="replications")
    ended_early = int((trace[trace["size"] == 2].groupby("run").time.max() < 6).sum())
    left_out = {"where": 20, "warmup": ended_early}
    assert report.results[0].account["runs"] == {"read": 40, "used": 20 - ended_early, "left_out": left_out}
    assert "and 20 of 40 runs by --where" in " ".join(str(report).split())


@pytest.mark.parametrize("order", [["build", "run"], ["run", "build"]])
def test_the_settings_of_a_sweep_may_share_labels_and_differ_in_their_runs(order):
    many = events(np.random.default_rng(1), 12).assign(build="a")
    few = many[many.run < 5].assign(build="b")
    sweep = pd.concat([many, few]).sort_values(order, kind="stable")
    results = regencli.analyze(sweep, by="build", outcome="sum(cost)", where="kind == 'fail'").results
    assert [found.runs for found in results] == [12, 5]


@pytest.mark.parametrize("options", [{}, {"end_time": 20}, {"warmup": 3}])
def test_a_filtered_curve_is_a_rate_over_the_whole_of_every_run(options):
    trace = events(np.random.default_rng(2), 30)
    trace.loc[trace.groupby("run").tail(1).index, "kind"] = "ok"
    filtered = result(trace, where="kind == 'fail'", impulse="f=1", curve=4, **options)
    in_the_measure = result(trace, impulse="f=kind == 'fail'", curve=4, **options)
    assert len(filtered.measures) == len(in_the_measure.measures)
    for one, other in zip(filtered.measures, in_the_measure.measures, strict=True):
        assert (one.at, one.runs, one.estimate) == pytest.approx((other.at, other.runs, other.estimate))


def test_runs_without_rows_are_paired_like_any_others():
    trace = events(np.random.default_rng(3), 30)
    worse = trace.assign(kind=trace.kind.where(trace.cost < 3, "fail"))
    report = regencli.compare(trace, worse, paired=True, where="kind == 'fail'", outcome="n=sum(1)")
    assert report["n.diff"].estimate == pytest.approx(
        ((worse.kind == "fail").sum() - (trace.kind == "fail").sum()) / 30
    )


def test_a_filtered_log_of_customers_keeps_its_runs():
    log = pd.DataFrame({"run": [1, 1, 2, 3], "came": [0, 1, 0, 0], "left": [2, 5, 1, 4], "vip": [1, 0, 0, 1]})
    found = result(
        log, arrival="came", departure="left", where="vip == 1", end_time=9, outcome="present=integral(state)"
    )
    assert found["present"].estimate == pytest.approx((2 + 0 + 4) / 3)


def test_times_that_a_filter_has_moved_are_refused():
    trace = events(np.random.default_rng(4))
    trace["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(trace.time, "s")
    options = {"where": "kind == 'fail'", "impulse": "f=1", "curve": 4}
    assert "counted from a run's first row" in refusal(regencli.UsageError, trace, **options)


def test_runs_that_only_their_clock_tells_apart_cannot_vanish_in_silence():
    trace = events(np.random.default_rng(5)).drop(columns=["run", "size"])
    assert "empty-runs" in codes(result(trace, split_on_reset=True, where="kind == 'fail'", outcome="sum(1)"))


def test_a_curve_that_is_nearly_all_empty_cells_is_refused():
    run = np.append(np.repeat(np.arange(4000), 2), np.full(5000, 4000))
    trace = pd.DataFrame({"run": run, "x": np.random.default_rng(6).normal(size=len(run))})
    assert "longer step" in refusal(regencli.UsageError, trace, reward="x", discrete=True, curve=1)
