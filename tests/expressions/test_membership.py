"""Tests that a list of states may hold any label, whatever 64 bits stand for it."""

import pytest

from regencli.columns.values import identity_of
from tests.support import STATES, TIMES, measure, table


@pytest.mark.parametrize("is_large", [False, True])
def test_a_list_of_one_label(is_large):
    label = next(name for name in map("idle{}".format, range(99)) if (identity_of(name) >= 2**63) == is_large)
    trace = table(time=TIMES, state=[[label, "busy", "full"][state] for state in STATES])
    found = measure(trace, return_state=label, reward=f"b=state in ['{label}']")
    assert found.estimate == pytest.approx(3 / 10)
