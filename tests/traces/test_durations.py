"""Durations between a column of starts and one of ends, where some customers never finish."""

import numpy as np
import pandas as pd
import pytest

from tests.support import codes, result

WHOLE = {"warmup": 0, "method": "approximate"}
STAY = "arrival_to_departure"


@pytest.fixture
def customers():
    """A thousand customers, who stay for 1.5 or 4.5 in random order."""
    rng = np.random.default_rng(0)
    arrivals = 1 + rng.exponential(1, 1000).cumsum()
    return pd.DataFrame({"arrival": arrivals, "departure": arrivals + rng.permutation([1.5, 4.5] * 500)})


def with_ends(customers, rows, end):
    """Return the table with this end on these rows, and the stays of the other rows."""
    others = customers.drop(rows)
    return customers.assign(departure=others.departure).fillna(end), others.departure - others.arrival


@pytest.mark.parametrize("rows", [[700, 800], range(5, 1000, 20)])
@pytest.mark.parametrize("end", [0, -1])
def test_an_end_before_its_start_is_missing_wherever_it_stands(customers, rows, end):
    table, stays = with_ends(customers, rows, end)
    found = result(table, **WHOLE)
    assert found[STAY].estimate == pytest.approx(stays.mean())
    assert "missing-values" in codes(found)
    assert result(table, where=f"{STAY} < 5", **WHOLE)[STAY].estimate == pytest.approx(stays.mean())


@pytest.mark.parametrize("stay", [STAY, "departure - arrival"])
def test_a_named_duration_that_is_negative_draws_a_warning_whose_advice_works(customers, stay):
    table, stays = with_ends(customers, [700, 800], 0)
    warning = next(each for each in result(table, observation=stay).warnings if each.code == "suspect-value")
    advised = result(table, observation=stay, where=warning.options[1], **WHOLE)
    assert advised.measures[0].estimate == pytest.approx(stays.mean())
    assert "suspect-value" not in codes(advised) | codes(result(table, observation=stay, na="0", missing="split"))


def test_the_name_of_a_duration_serves_in_moments_and_in_tests_for_blanks(customers):
    table, stays = with_ends(customers, range(5, 1000, 20), np.nan)
    assert result(table, derive=f"v=var({STAY})", **WHOLE)["v"].estimate == pytest.approx(stays.var(ddof=0))
    found = result(table, observation=f"quick={STAY} != 'NA' and {STAY} < 3", **WHOLE)
    assert found["quick"].estimate == pytest.approx((stays < 3).sum() / 1000)


def test_a_computed_duration_that_is_negative_draws_the_warning(customers):
    table, _ = with_ends(customers, [700, 800], 0)
    options = {"column": "quick=departure - arrival < 2", "observation": "quick"}
    assert ["suspect-value" in codes(result(each, **options)) for each in (table, customers)] == [True, False]
