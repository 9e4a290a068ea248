"""Finding the state among several columns, when nothing names it."""

import numpy as np
import pandas as pd
import pytest

from regencli.columns.types import identities
from regencli.schema.states import possible_states
from tests import models
from tests.hard_models import autoregressive
from tests.support import codes, result, saved

ROWS = 4000


def walk(seed):
    return models.reflected(np.random.default_rng(seed).choice([-1, 1], ROWS, p=[0.7, 0.3]))[:ROWS]


def queue(**more):
    return pd.DataFrame({"time": np.random.default_rng(9).exponential(1, ROWS).cumsum(), "n": walk(0), **more})


def idle_columns():
    rng = np.random.default_rng(1)
    return {"noise": rng.random(ROWS), "coin": rng.integers(2, size=ROWS), "done": rng.poisson(1, ROWS).cumsum()}


def possible(rows_per_run=ROWS, **columns):
    is_first = np.arange(ROWS) % rows_per_run == 0
    return possible_states({name: identities(values) for name, values in columns.items()}, is_first)


def test_what_moves_like_a_state():
    assert possible(**idle_columns()) == []
    assert possible(rows_per_run=100, total=np.arange(ROWS) % 100 // 3) == []
    assert possible(cost=5 + walk(0), busy=np.sign(walk(0)), n=walk(0), **idle_columns()) == [("n",)]
    assert set(possible(a=walk(0), b=walk(1))[1:]) == {("a",), ("b",)}
    assert possible(a=walk(0), b=walk(1))[0] == ("a", "b")


@pytest.mark.parametrize("options", [{}, {"reward": "n"}, {"reward": "n", "method": "regenerative"}])
def test_further_columns_change_nothing(options):
    alone = result(queue(), **options)
    fading = np.where(np.random.default_rng(2).random(ROWS) < np.linspace(1, -1, ROWS), "early", "late")
    for more in [
        {"coin": idle_columns()["coin"]},
        *([] if "method" in options else [idle_columns(), {"kind": fading}]),
    ]:
        found = result(queue(**more), **options)
        assert (found.method, found.reading["state"]) == ("regenerative", ["n"])
        assert found.measures[0].ci == pytest.approx(alone.measures[0].ci)


def test_a_state_that_is_not_measured_is_found_too():
    found = result(queue(cost=walk(0) + idle_columns()["noise"], coin=idle_columns()["coin"]), reward="cost")
    assert (found.method, "'n'" in found.method_reason) == ("regenerative", True)
    assert {column["name"]: column["role"] for column in found.reading["columns"]}["n"] == "state"


def test_two_queues_regenerate_when_both_are_empty():
    found = result(queue(m=walk(1)))
    are_empty = (walk(0) == 0) & (walk(1) == 0)
    assert found.reading["state"] == ["n", "m"]
    assert found.cycles == np.count_nonzero(np.diff(are_empty, prepend=False) & are_empty) - 1


def test_one_column_serves_if_all_together_do_not():
    """The other queue is never empty again after a quarter of the run."""
    found = result(queue(m=walk(1) + 3 * (np.arange(ROWS) > ROWS / 4)), reward="n")
    assert (found.method, found.reading["state"]) == ("regenerative", ["n"])


@pytest.mark.parametrize("kind", ["memory", "transient"])
def test_a_measure_that_does_not_start_afresh_with_the_state_refutes_it(kind):
    rng = np.random.default_rng(4)
    x = autoregressive(rng, ROWS, 0.95) if kind == "memory" else rng.normal(50 * 0.9 ** np.arange(ROWS))
    found = result(queue(x=x))
    assert (found.method, "'n'" in found.method_reason) == ("approximate", True)


def test_a_blank_in_a_column_that_may_be_the_state_is_no_error(tmp_path):
    trace = queue(m=np.where(np.arange(ROWS) == 3000, np.nan, walk(1)))
    assert "missing-values" in codes(result(saved(tmp_path, trace.to_csv(index=False))))
