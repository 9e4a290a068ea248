"""Columns that `--column` computes."""

import numpy as np
import pytest

import regencli
from regencli.errors import InputError, UsageError
from tests.support import assert_worked, measure, refusal, result, saved, small_blocks, table, text, worked


def mean(found):
    return found.estimators["time_average"].estimate


def test_groups_by_a_computed_column(tmp_path):
    arrival = np.arange(240)
    wait = np.tile(np.repeat([10, 20, 30], 8), 10) + arrival % 2
    path = saved(tmp_path, text(header="arrival,wait", rows=zip(arrival, wait, strict=True)))
    for trace in (path, table(arrival=arrival, wait=wait)):
        found = regencli.analyze(trace, column="shift=arrival//8%3", by="shift", observation="wait").results
        assert {each.group: mean(each.measures[0]) for each in found} == {"0": 10.5, "1": 20.5, "2": 30.5}


def test_the_clock_and_the_state_may_be_computed_from_other_computed_columns(tmp_path):
    path = saved(tmp_path, text(lambda time, state: f"{4 * time},{state + 5}", "a,b"))
    with small_blocks(3):
        assert_worked(result(path, column=["half=a/2", "now=half/2", "n=b-5"], time="now", state="n"))


def test_labels_filters_and_logs(tmp_path):
    path = saved(tmp_path, text(header="came,stay", rows=[(4 * each, 1 + each % 2) for each in range(40)]))
    size = "size=where(stay > 1, 'long', 'short')"
    assert mean(measure(path, column=size, where="size == 'long'", observation="stay")) == 2
    found = measure(path, column="left=came+stay", arrival="came", departure="left")
    assert mean(found) == pytest.approx(58 / 156)  # up to the last arrival


def test_date_times_count_in_seconds(tmp_path):
    rows = [(f"01.03.2026 12:{minute:02}:00", f"01.03.2026 12:{minute:02}:30") for minute in range(40)]
    path = saved(tmp_path, text(header="a,b", rows=rows))
    assert mean(measure(path, column="gap=b-a", observation="gap")) == 30


def test_a_missing_input_gives_a_missing_value_and_junk_is_an_error(tmp_path):
    path = saved(tmp_path, "a,b\n" + "1,1\n3,1\n" * 10 + ",1\n1,1\n3,1\n")
    assert "line 22" in refusal(InputError, path, column="c=a>2", observation="c")
    assert mean(measure(path, column="c=a>2", observation="c", where="c != 'NA'")) == 0.5
    assert mean(measure(path, column="c=where(a == 'NA', 2, a)", observation="c")) == 2
    path = saved(tmp_path, "a,b\n" + "1,1\n3,1\n" * 10 + "oops,1\n1,1\n3,1\n")
    assert "line 22, column 'a'" in refusal(InputError, path, column="c=a>2", observation="c")
    assert mean(measure(path, column="c=a>2", observation="c", where="c != 'NA'", na="oops")) == 0.5


@pytest.mark.parametrize("na", ["?", "n.a.", "(none)", "-999", "inf", "01.01.1900 00:00:00"])
@pytest.mark.parametrize("cell", ["{}", "01.03.2026 12:00:0{}"], ids=["numbers", "date-times"])
def test_an_input_is_missing_wherever_the_column_itself_is(tmp_path, cell, na):
    rows = [(cell.format(1), cell.format(3 + each % 2 * 2)) for each in range(2000)]
    rows.insert(1000, (cell.format(1), na))
    path = saved(tmp_path, text(header="a,b", rows=rows))
    options = {"column": "gap=b-a", "observation": "gap", "na": na, "discrete": True}
    for where in ("b != 'NA'", "gap != 'NA'"):
        assert mean(measure(path, where=where, **options)) == pytest.approx(3)


@pytest.mark.parametrize("na", ["o.ps", "'oops'", " oops"])
def test_na_is_matched_as_it_is_written(tmp_path, na):
    path = saved(tmp_path, "a,b\n" + "1,1\n3,1\n" * 10 + "oops,1\n1,1\n3,1\n")
    for options in ({"observation": "a"}, {"column": "c=2*a", "observation": "c", "where": "c != 'NA'"}):
        assert "'oops' is not a finite number" in refusal(InputError, path, na=na, **options)


@pytest.mark.parametrize(
    ("column", "reason"),
    [("x=prev(state)", "row alone"), ("x=dt", "row alone"), ("State=1", "already"), ("state+1", "NAME=EXPR")],
)
def test_refusals(column, reason):
    assert reason in refusal(UsageError, worked(), column=column)


def test_a_filter_subtracts_stamps_exactly_although_some_are_blank():
    start = 1_700_000_000_000_000_000
    trace = table(s=[start] * 40, e=[start + 90, start + 110, None, start + 120] * 10)
    found = regencli.analyze(trace, where="e != 'NA' and e - s > 100", observation="e - s", discrete=True, warmup=0)
    assert found.results[0].measures[0].estimate == 115
