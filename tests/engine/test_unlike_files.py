"""One file of a pool, or one part of a trace, is unlike the rest. It is read rightly, or refused by name."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests import models
from tests.support import SAMPLES, assert_near, refusal, result, saved

FILES = 6
WHOLE = {"method": "approximate", "warmup": 0}


def trace(seed, rows=60):
    rng = np.random.default_rng(seed)
    columns = {"cost": rng.gamma(2, 1, rows).round(3), "kind": rng.choice(["a", "b"], rows)}
    return pd.DataFrame({"time": (seed * rows + np.arange(rows) + rng.random(rows) / 2).round(3), **columns})


def as_text(table, **how):
    return table.to_csv(index=False, **how)


def folder(tmp_path, odd_one, place=3, usual=as_text):
    for seed in range(FILES):
        saved(tmp_path, (odd_one if seed == place else usual)(trace(seed)), f"{seed}.csv")
    return tmp_path


def with_unit(unit):
    return lambda table: f"time,cost,kind\n[s],[{unit}],[-]\n" + as_text(table, header=False)


def with_clock(name):
    return lambda table: as_text(table.rename(columns={"time": name}))


def mean_cost(tables):
    return sum(each.cost[:-1] @ np.diff(each.time) for each in tables) / sum(np.ptp(each.time) for each in tables)


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize(
    "odd_one",
    [
        lambda table: as_text(table.rename(columns=str.upper)),
        lambda table: as_text(table, header=False),
        lambda table: as_text(table.assign(cost=np.nan)),
    ],
)
def test_a_file_that_cannot_give_the_measures_of_the_pool_is_refused_by_name(tmp_path, odd_one, place):
    pool, refused = regencli.analyze(folder(tmp_path, odd_one, place), pool=True, reward="cost", **WHOLE).results
    assert (refused.source[-5:], refused.error.exit_code) == (f"{place}.csv", 3)
    assert pool["cost"].estimate == pytest.approx(mean_cost([trace(seed) for seed in range(FILES) if seed != place]))


@pytest.mark.parametrize("place", [0, 3])
def test_a_file_that_is_too_short_to_show_its_measures_still_counts(tmp_path, place):
    (pool,) = regencli.analyze(folder(tmp_path, lambda table: as_text(table[:2]), place), pool=True, **WHOLE).results
    tables = [trace(seed)[: 2 if seed == place else None] for seed in range(FILES)]
    assert pool["cost"].estimate == pytest.approx(mean_cost(tables))
    assert pool["kind@a"].estimate == pytest.approx(mean_cost([each.assign(cost=each.kind == "a") for each in tables]))


@pytest.mark.parametrize(
    ("usual", "odd_one"), [(with_unit("s"), with_unit("ms")), (with_clock("time (s)"), with_clock("time_ms"))]
)
def test_a_file_in_other_units_is_not_pooled(tmp_path, usual, odd_one):
    pool, refused = regencli.analyze(folder(tmp_path, odd_one, usual=usual), pool=True).results
    assert (pool.runs, refused.source[-5:]) == (FILES - 1, "3.csv")
    assert "in 'ms'" in refused.error.message


def test_a_refused_file_is_no_empty_run(tmp_path):
    files = folder(tmp_path, lambda table: as_text(table.drop(columns="time")))
    pool, _ = regencli.analyze(files, pool=True, outcome="total=sum(cost)", where="kind == 'a'").results
    totals = [trace(seed).query("kind == 'a'").cost.sum() for seed in range(FILES) if seed != 3]
    assert pool["total"].estimate == pytest.approx(np.mean(totals))


@pytest.mark.parametrize(
    ("usual", "odd_one"),
    [
        (with_unit("s"), with_unit("ms")),
        (as_text, lambda table: as_text(table.assign(time=pd.to_datetime(table.time, unit="s")))),
    ],
)
def test_a_part_in_other_units_is_refused_by_name(tmp_path, usual, odd_one):
    assert "3.csv" in refusal(regencli.InputError, folder(tmp_path, odd_one, usual=usual), concat=True)


def test_a_part_may_spell_its_names_in_another_case(tmp_path):
    found = result(folder(tmp_path, lambda table: as_text(table.rename(columns=str.upper))), concat=True, **WHOLE)
    assert found["cost"].estimate == pytest.approx(mean_cost([pd.concat(map(trace, range(FILES)))]))
    assert not any("no rows" in note for note in found.notes)


@pytest.mark.parametrize("content", ["", "time,cost,kind\n"])
def test_a_part_without_rows_is_noted(tmp_path, content):
    assert any("no rows" in note for note in result(folder(tmp_path, lambda _: content), concat=True).notes)


def test_a_unit_may_be_spelled_in_several_ways(tmp_path):
    (pool,) = regencli.analyze(folder(tmp_path, with_clock("time_sec"), usual=with_clock("time_s")), pool=True).results
    assert pool.runs == FILES


def test_the_measures_of_a_first_file_that_lacks_a_column_serve_the_others():
    tables = [trace(0), *(trace(seed).eval("fee = cost**2") for seed in range(1, FILES))]
    (found,) = regencli.analyze(tables, pool=True, **WHOLE).results
    assert found["cost"].estimate == pytest.approx(mean_cost([*map(trace, range(FILES))]))


@pytest.mark.parametrize("place", [0, 2])
def test_a_file_with_another_state_is_refused_by_name(place):
    rng = np.random.default_rng(0)
    queues = [models.mm1(rng, 800).to_pandas().rename(columns={"state": "queue"}) for _ in range(4)]
    queues[place]["extra"] = rng.random(len(queues[place]))
    pool, refused = regencli.analyze(queues, pool=True, reward="queue").results
    assert (pool.runs, refused.source, refused.error.code) == (3, f"<table {place + 1}>", "unlike-traces")


@pytest.mark.parametrize("rule", [{}, {"regen": "queue == 0"}])
def test_a_group_that_no_pilot_saw_may_have_further_columns(rule):
    rng = np.random.default_rng(0)
    runs = [models.mm1(rng, 200).to_pandas().rename(columns={"state": "queue"}) for _ in range(44)]
    sweep = [
        each.assign(k=1) if n < 22 else each.assign(k=2, extra=rng.random(len(each))) for n, each in enumerate(runs)
    ]
    found = regencli.analyze(sweep, pool=True, by="k", reward="queue", **rule).results
    assert [each.runs for each in found] == [22, 22]
    assert_near(found[1]["queue"], 1)


def test_the_second_trace_of_a_pool_need_not_be_like_it():
    rng, tilted = np.random.default_rng(0), SAMPLES / "mm1_tilted.csv"
    runs = [models.mm1(rng, 1000) for _ in range(3)]
    found = result(runs, regencli.hitting, pool=True, target="state >= 30", importance=tilted, log_weight="log_weight")
    assert_near(found.measures[0], 2 * (2**31 - 32))
