"""Files that invite a wrong reading, and healthy files that invite a false alarm."""

import numpy as np
import pytest

from tests.schema.kinds import (
    ROWS,
    advice_that_leads_to,
    analyzed,
    customers,
    event_log,
    has_all,
    queue,
    smooth,
    starts,
    written,
)
from tests.support import saved

ABOUT_READING = {"mixed-series", "unused-clock", "maybe-observations", "maybe-level", "maybe-weights", "suspect-value"}


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def test_the_event_is_preferred_to_its_type(rng, tmp_path):
    log = event_log(rng)
    columns = {"event_type": np.full(800, "movement"), **log.columns}
    assert has_all(analyzed(written(tmp_path, columns))[0], log.right)


def test_a_log_that_is_written_entity_by_entity(rng, tmp_path):
    log = event_log(rng)
    order = np.argsort(log.columns["customer"], kind="stable")
    path = written(tmp_path, {name: column[order] for name, column in log.columns.items()})
    assert advice_that_leads_to(log.right, path) is not None


def test_loggers_that_write_in_no_fixed_order(rng, tmp_path):
    is_roof = rng.random(ROWS) < 0.5
    degrees = np.where(is_roof, smooth(rng, 30), smooth(rng, 12))
    path = written(tmp_path, {"t": np.arange(ROWS), "plek": np.where(is_roof, "dak", "kelder"), "graden": degrees})
    assert advice_that_leads_to([degrees[is_roof].mean(), degrees[~is_roof].mean()], path) == ["--by", "plek"]


def test_two_series_one_after_the_other(rng, tmp_path):
    low, high = smooth(rng, 4, 300), smooth(rng, 9, 300)
    path = written(tmp_path, {"policy": np.repeat(["old", "new"], 300), "cost": np.append(low, high)})
    assert advice_that_leads_to([low.mean(), high.mean()], path) == ["--by", "policy"]


def test_settings_that_share_run_labels(rng, tmp_path):
    costs = np.column_stack([rng.normal(5, 1, 20), rng.normal(9, 1, 20)])
    columns = {"rep": np.repeat(np.arange(20), 2), "rule": np.tile(["fifo", "edd"], 20), "cost": costs.ravel()}
    assert advice_that_leads_to(costs.mean(axis=0), written(tmp_path, columns)) == ["--by", "rule"]


def test_counts_behind_means(rng, tmp_path):
    calls = rng.integers(1, 60, ROWS)
    means = calls / 10 + rng.random(ROWS)
    path = written(tmp_path, {"n_calls": calls, "avg_hold": means})
    assert advice_that_leads_to([np.average(means, weights=calls)], path) == ["--weight", "n_calls"]


def test_minus_one_for_no_data(rng, tmp_path):
    depths = np.where(rng.random(ROWS) < 0.2, -1, rng.gamma(4, 1, ROWS))
    assert advice_that_leads_to([depths[depths >= 0].mean()], written(tmp_path, {"depth": depths}))


def test_requests_in_the_order_of_completion_are_not_taken_for_a_resumed_run(rng, tmp_path):
    sent, elapsed = starts(rng.exponential(20, ROWS)), rng.exponential(300, ROWS)
    order = np.argsort(sent + elapsed)
    path = written(tmp_path, {"timestamp": sent[order], "elapsed": elapsed[order]})
    assert all("--resumed" not in advice for _, advice in analyzed(path)[1])
    assert advice_that_leads_to([elapsed.mean()], path) is not None


@pytest.mark.parametrize(
    ("first", "line"),
    [("", "time={} stock={}\n"), ("", "time,stock\n{},{}\n"), ("  Sim time    Units held\n", "{:10.4f}    {:10d}\n")],
    ids=["keys and values", "a header before each row", "aligned names"],
)
def test_ordinary_layouts_of_text(first, line, rng, tmp_path):
    length, holds = queue(rng)
    path = saved(tmp_path, first + "".join(map(line.format, starts(holds), length)), "log.txt")
    assert advice_that_leads_to([np.average(length[:-1], weights=holds[:-1])], path) is not None


def test_a_running_total_beside_days_is_no_clock(rng, tmp_path):
    columns = {"day": np.arange(ROWS), "stock": smooth(rng, 20), "revenue": np.cumsum(rng.gamma(2, 5, ROWS))}
    assert not ABOUT_READING & {code for code, _ in analyzed(written(tmp_path, columns))[1]}


def test_moments_in_time_are_not_measured(rng, tmp_path):
    arrivals, waits = customers(rng)
    averages, messages = analyzed(written(tmp_path, {"came": arrivals, "triage_time": arrivals + waits, "wait": waits}))
    assert averages == pytest.approx([waits.mean()], rel=0.02)
    assert not ABOUT_READING & {code for code, _ in messages}
