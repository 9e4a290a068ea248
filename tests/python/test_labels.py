"""A measure is found by its label, and prints as one line."""

import math

import pytest

from regencli import Measure, Report, Result, UsageError
from regencli.results import Failure, Quantile

WAIT = Measure("wait", 1.0234, (0.9123, 1.1345), 0.95, "t", quantiles=(Quantile(0.95, 3.0, (2.5, 3.5)),))
POINT = Measure("I", 7.0, (6.0, 8.0), 0.95, "t", at=20.0, stretch=1.0)
RESULT = Result("a.csv", measures=(WAIT, POINT))
REPORT = Report("analyze", (RESULT,))


@pytest.mark.parametrize("found", [REPORT, RESULT], ids=["report", "result"])
def test_labels(found):
    assert (found["wait"], found["I@20"], found["wait.p95"].ci) == (WAIT, POINT, (2.5, 3.5))
    assert "wait.p95" in found and "wiat" not in found and 0 not in found
    for wrong in ("wiat", 0):
        with pytest.raises(KeyError, match=r"The labels are 'wait', 'wait.p95', 'I@20'\.$") as caught:
            found[wrong]
        assert isinstance(caught.value, UsageError)
    with pytest.raises(TypeError, match="not iterable"):
        list(found)


def test_several_results_say_how_to_pick_one():
    with pytest.raises(KeyError, match=r"2 results: 'a.csv', 'b.csv'.*report.results\[0\]\['wait'\]"):
        Report("analyze", (RESULT, Result("b.csv")))["wait"]


def test_a_label_that_two_measures_share_picks_neither():
    with pytest.raises(KeyError, match="2 measures have"):
        Result("a.csv", measures=(WAIT, WAIT))["wait"]


def test_a_failed_result_gives_its_reason():
    with pytest.raises(KeyError, match="failed: it is empty"):
        Result("a.csv", error=Failure(code="bad-input", message="it is empty", exit_code=3))["wait"]


@pytest.mark.parametrize(
    ("measure", "line"),
    [
        (WAIT, "wait: 1.02 (95% CI 0.91 to 1.13)"),
        (Measure("x", 50.0, (40.0, math.inf), 0.9, "t", unit="ms"), "x: 50 ms (90% CI at least 40)"),
        (Measure("x", 2.0, None, 0.95, "t"), "x: 2 (no interval)"),
        (Measure("a\nb", None, None, 0.95, "t", reason="too few cycles"), "a b: no estimate (too few cycles)"),
    ],
)
def test_a_measure_prints_as_one_line(measure, line):
    assert str(measure) == repr(measure) == line
