"""Logs of customers and of events, and sweeps."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests import hard_models
from tests.support import assert_near, assert_same, codes, refusal, result, saved, small_blocks, table

LOG = {"arrival": "came", "departure": "left"}
# Entity a waits 1 and stays 3; b waits 2 and stays 4; c waits 2 and stays 3; d is still waiting.
EVENTS = [
    (0, "a", "arrive"),
    (1, "a", "seen"),
    (1, "b", "arrive"),
    (3, "a", "leave"),
    (3, "b", "seen"),
    (4, "c", "arrive"),
    (5, "b", "leave"),
    (6, "c", "seen"),
    (7, "c", "leave"),
    (8, "d", "arrive"),
]
SPANS = {"entity": "patient", "event": "event", "span": ["wait=arrive:seen", "stay=arrive:leave"]}


def averages(found):
    """Return the plain average of each measure over the whole trace, by label."""
    return {each.label: each.estimators["time_average"].estimate for each in found.measures}


def events(rows=EVENTS):
    return table(**dict(zip(("time", "patient", "event"), zip(*rows, strict=True), strict=True)))


def clinic(seed, patients=4000):
    """Simulate a two-server queue. Return its event log, and when each patient came, was seen and left."""
    came, began, left = hard_models.servers_queue(np.random.default_rng(seed), patients, 2, 1.2)
    frame = pd.DataFrame({"time": np.r_[came, began, left], "patient": np.tile(np.arange(patients), 3)})
    frame["event"] = np.repeat(["arrive", "seen", "leave"], patients)
    return frame.sort_values("time", kind="stable", ignore_index=True), came, began, left


def test_an_empty_departure_means_still_present():
    trace = table(came=[0, 1, 2, 3, 4, 5, 6, 8], left=[1, None, 3, 4, 5, 6, 7, None])
    found = result(trace, **LOG)
    assert averages(found) == {"state": pytest.approx((6 + 7) / 8)}
    assert "2 customers have no departure" in found.notes[0]
    assert averages(result(trace, **LOG, end_time=10)) == {"state": pytest.approx((6 + 9 + 2) / 10)}


def test_a_log_of_only_those_who_finished_loses_its_biased_end():
    rng, plain, cut = np.random.default_rng(0), [], []
    for _ in range(20):
        came = hard_models.arrivals(rng, 3, 100)
        left = came + rng.exponential(10, len(came))
        assert "unfinished" not in codes(result(table(came=came, left=left), **LOG))
        found = result(table(came=came[left < 100], left=left[left < 100]), **LOG, warmup=35)
        assert "unfinished" in codes(found)
        plain.append((np.minimum(left, 100) - np.maximum(came, 35)).clip(0)[left < 100].sum() / 65)
        cut.append(averages(found)["state"])
    assert np.mean(plain) < 26.5 and np.mean(cut) == pytest.approx(30, abs=1.5)


def test_an_entity_counts_once():
    trace = table(id=[1, 2, 2, 3, 4, 5], came=[0, 1, 1, 4, 6, 8], left=[2, 2, 3, 5, 7, 9])
    assert averages(result(trace, **LOG, entity="id")) == {"state": pytest.approx(6 / 8)}
    (warning,) = (each for each in result(trace, **LOG).warnings if each.code == "repeated-entity")
    assert "--entity id" in warning.message
    assert warning.options == ("--entity", "id")
    in_turn = table(id=[1, 2, 2, 3, 4, 5], came=[0, 1, 2, 4, 6, 8], left=[2, 2, 3, 5, 7, 9])
    assert "repeated-entity" not in codes(result(in_turn, **LOG))


def test_customers_observations_are_in_the_order_of_arrival():
    _, came, began, left = clinic(1)
    ordered = table(came=came, left=left, wait=began - came)
    shuffled = ordered.take(np.argsort(left))
    found = result(shuffled, **LOG, observation=["wait", "stay=left - came"], warmup=100, quantile=0.9)
    assert averages(found) == pytest.approx(
        {"wait": (began - came)[came >= 100].mean(), "stay": (left - came)[came >= 100].mean()}
    )
    assert_near(found.measures[1], 1 + hard_models.erlang_wait(2, 1.2))
    names = ["arrival", "departure", "wait"]
    assert_same(result(shuffled.rename_columns(names)), result(ordered.rename_columns(names)))
    assert "--arrival arrived --departure left" in " ".join(result(table(arrived=came, left=left)).notes)


@pytest.mark.parametrize("rows", [1, 3, 100])
def test_spans_by_hand(rows):
    with small_blocks(rows):
        found = result(events(), **SPANS)
    assert averages(found) == pytest.approx({"wait": 5 / 3, "wait.count": 5 / 8, "stay": 10 / 3, "stay.count": 10 / 8})
    assert [each.weighting for each in found.measures] == ["row", "time"] * 2
    assert "1 of 4 spans of 'wait' were cut off" in " ".join(found.notes)


@pytest.mark.parametrize("method", ["auto", "batch-means"])
def test_an_event_log_gives_the_queues_answers(method):
    log, came, _, left = clinic(2, 20_000)
    found = result(
        log, **SPANS, method=method, warmup=50, quantile=0.5, check="stay < 2", derive="rate=stay.count/stay"
    )
    wait = hard_models.erlang_wait(2, 1.2)
    for each, truth in zip(found.measures, (wait, 1.2 * wait, 1 + wait, 1.2 * (1 + wait), 1.2), strict=True):
        assert_near(each, truth)
    assert found.measures[2].estimators["time_average"].estimate == pytest.approx((left - came)[came >= 50].mean())
    assert (found.gates[0].outcome, found.warnings) == ("pass", ())


def test_an_event_log_needs_no_options_and_blocks_and_runs_change_nothing():
    logs = [clinic(seed, 300)[0].assign(run=seed) for seed in range(3)]
    whole = result(logs, pool=True)
    assert [each.name for each in whole.measures][::2] == ["arrive_to_seen", "seen_to_leave", "arrive_to_leave"]
    with small_blocks(70, head=50_000):
        assert_same(
            result(pd.concat(logs).sort_values("time", kind="stable"), method="replications"),
            result(logs, pool=True, method="replications"),
            1e-2,
        )
        assert_same(result(pd.concat(logs)), whole)


def test_those_who_leave_another_way_are_pointed_out():
    log = clinic(3)[0]
    log = log[(log.patient % 20 > 0) | (log.event != "leave")]
    log.loc[(log.patient % 20 == 0) & (log.event == "seen"), "event"] = "Renege"
    found = result(log, **SPANS)
    assert any(each.code == "unfinished" and "wait=arrive:seen,renege" in each.message for each in found.warnings)
    assert {warning.measure for warning in found.warnings if warning.code == "unfinished"} == {"wait", "stay"}
    assert not result(log, span="wait=arrive:seen,renege").warnings
    assert "The events are 'arrive', 'leave'" in refusal(regencli.NotEnoughDataError, log, span="arrive:gone")


@pytest.mark.parametrize("dated", [False, True])
def test_logs_read_alike_however_they_are_saved(tmp_path, dated):
    log, came, _, left = clinic(4, 500)
    customers = pd.DataFrame({"came": came, "left": np.where(left > came[-1], np.nan, left)}).round(3)
    for frame, options in ((log.round(3), SPANS), (customers, LOG)):
        other = frame.rename(columns=str.upper)
        for name in {"TIME", "CAME", "LEFT"} & set(other) if dated else ():
            other[name] = pd.Timestamp("2026-03-13") + pd.to_timedelta((other[name] * 1000).round(), "ms")
        if "EVENT" in other:
            other["EVENT"] = other["EVENT"].str.title()
        path = saved(
            tmp_path,
            other.to_csv(sep=";", decimal=",", index=False, date_format="%d.%m.%Y %H:%M:%S.%f").encode("utf-16"),
        )
        assert averages(result(path, **options)) == pytest.approx(averages(result(frame, **options)))


def sweep(rows=200):
    """Return the run, the parameter and the value of each row, for six runs that alternate between two settings."""
    rng = np.random.default_rng(5)
    runs = np.repeat(np.arange(6), rows)
    return runs, 10 * (1 + runs % 2), rng.normal(size=6 * rows) + 10 * (1 + runs % 2)


def test_runs_of_different_models_are_not_pooled_in_silence():
    runs, size, x = sweep()
    for options in ({}, {"reward": "x"}):
        found = result(table(run=runs, size=size, x=x), **options)
        assert any("--by size" in each.message for each in found.warnings) and [m.name for m in found.measures] == ["x"]
    assert "mixed-series" in codes(result([table(size=size[runs == k], x=x[runs == k]) for k in range(6)], pool=True))
    assert "mixed-series" in codes(result(table(run=runs[::200], size=size[::200], x=x[::200])))
    assert not result(table(run=runs, seed=runs * 77, x=x - size)).warnings


def test_a_netlogo_table_has_a_result_per_setting():
    runs, size, x = sweep()
    found = regencli.analyze(
        table(**{"[run number]": runs, "size": size, "fixed": size * 0, "[step]": np.arange(1200) % 200, "x": x})
    ).results
    assert [(each.group, each.parameters, each.runs) for each in found] == [
        ("10", {"size": 10}, 3),
        ("20", {"size": 20}, 3),
    ]
    assert_near(found[1].measures[0], 20)


def test_mesas_model_values_count_once_a_step():
    runs, size, x = sweep()
    steps, agents = np.arange(1200) % 200, 1 + 3 * (x > size)
    step_of_row = np.repeat(np.arange(1200), agents)
    frame = pd.DataFrame({"RunId": runs, "iteration": runs // 2, "Step": steps, "size": size, "x": x}).iloc[step_of_row]
    frame = frame.assign(
        AgentID=frame.groupby(["RunId", "Step"]).cumcount().to_numpy(), wealth=x[step_of_row]
    ).reset_index(drop=True)
    first = regencli.analyze(frame).results[0]
    assert first.parameters == {"size": 10}
    assert averages(first) == pytest.approx(
        {"x": x[size == 10].mean(), "wealth": x[step_of_row][size[step_of_row] == 10].mean()}
    )
    named = regencli.analyze(frame, reward="x", warmup=50).results[0]
    assert averages(named) == pytest.approx({"x": x[(size == 10) & (steps >= 50)].mean()})
    assert regencli.analyze(frame[frame.Step == 199]).results[0].method == "replications"


def test_a_last_row_without_a_departure_or_a_line_end_counts(tmp_path):
    found = result(saved(tmp_path, "came,left\n0,1\n1,\n2,3\n3,4\n4,5\n5,6\n6,7\n8,"), **LOG)
    assert averages(found) == {"state": pytest.approx(13 / 8)} and "truncated-line" not in codes(found)


def test_events_may_have_any_names():
    found = result(events([(time, who, {"arrive": "in: A, B"}.get(what, what)) for time, who, what in EVENTS]))
    assert averages(found)["in: A, B_to_seen"] == pytest.approx(5 / 3)
