"""Rows that are out of order are sorted or refused, and never dropped."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests.support import command_json, measure, refusal, result, saved, small_blocks, table

_random = np.random.default_rng(0)
STARTED = np.cumsum(_random.exponential(size=500))
ELAPSED = _random.exponential(8, size=500)
STAY = ("--span", "stay=arrive:leave")


def requests_in_order_of_completion():
    order = np.argsort(STARTED + ELAPSED)
    return table(time=STARTED[order], elapsed=ELAPSED[order])


def events_entity_by_entity():
    times = np.column_stack([STARTED, STARTED + ELAPSED]).ravel()
    columns = {"time": times, "id": np.repeat(range(500), 2), "event": ["arrive", "leave"] * 500}
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize("block_rows", [16, 10_000])
def test_resumed_refuses_a_clock_that_goes_back_again_and_again(block_rows):
    with small_blocks(block_rows):
        message = refusal(regencli.InputError, requests_in_order_of_completion(), resumed=True)
    assert "only out of order" in message
    assert "--sort" in message


def test_requests_in_order_of_completion_are_not_taken_for_a_resumed_run():
    trace = requests_in_order_of_completion()
    assert "--resumed" not in refusal(regencli.InputError, trace)
    assert measure(trace, sort="time").estimators["time_average"].estimate == pytest.approx(ELAPSED.mean())


def test_resumed_accepts_a_few_checkpoints():
    rows = np.r_[0:150, 120:300, 280:420, 400:500]
    found = measure(table(time=STARTED[rows], elapsed=ELAPSED[rows]), resumed=True)
    assert found.estimators["time_average"].estimate == pytest.approx(ELAPSED.mean())


@pytest.mark.parametrize("late", range(60, 68))
def test_a_late_row_is_not_taken_for_a_checkpoint_at_the_edge_of_a_block(late):
    rows = np.r_[0:late, late + 1, late, late + 2 : 100]
    with small_blocks(8), pytest.raises(regencli.InputError) as raised:
        result(table(time=STARTED[rows], elapsed=ELAPSED[rows]))
    assert raised.value.options == ("--sort", "time")


def test_an_event_log_in_a_file_is_sorted_unasked_with_a_note(tmp_path):
    found = result(saved(tmp_path, events_entity_by_entity()), span=STAY[1])
    assert found.measures[0].estimators["time_average"].estimate == pytest.approx(ELAPSED.mean())
    assert any("sorted" in note for note in found.notes)


def test_an_event_log_in_a_pipe_is_refused_with_advice():
    (found,) = command_json("analyze", "-", *STAY, stdin=events_entity_by_entity())["results"]
    assert found["error"]["options"] == ["--sort", "time"]
    assert "line " in found["error"]["message"]


def test_the_clock_of_a_log_with_long_stays_is_not_taken_for_a_measure():
    stays = 40 * ELAPSED
    times = np.column_stack([STARTED, STARTED + stays]).ravel()
    found = measure(table(time=times, id=np.repeat(range(500), 2), event=["arrive", "leave"] * 500))
    assert found.estimators["time_average"].estimate == pytest.approx(stays.mean())
