"""Differences of large integers and of date-times keep every digit, wherever an expression takes them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Node, parse
from tests.support import measure, saved, small_blocks, text

STARTS = 1_700_000_000_000_000_000 + 1001 * np.arange(200)
ENDS = STARTS + np.tile([99, 103], 100)


def values(expression, **columns):
    parsed = parse(expression, lambda name: Node("column", value=name) if name in columns else None)
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    return evaluate_numbers(parsed, BareColumns(arrays, len(arrays["s"]))).tolist()


def mean(trace, **options):
    return measure(trace, discrete=True, **options).estimators["time_average"].estimate


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("e - s", [99, 103]),
        ("s - e", [-99, -103]),
        ("e - s - 0.5 - 1", [97.5, 101.5]),
        ("e + 2*3 - s", [105, 109]),
        ("e - 1700000000000000001", [98, 1103]),
        ("e - 1.7e18", [99, 1104]),
        ("max(e, s) - min(e, s)", [99, 103]),
        ("where(e - s > 100, e, s) - s", [0, 103]),
        ("e > s + 100", [0, 1]),
        ("e - s in (103, 5)", [0, 1]),
        ("(e - s) / 2", [49.5, 51.5]),
        ("where(log(s - e) > 0, e, s) - s", [np.nan, np.nan]),
    ],
)
def test_integers(expression, expected):
    np.testing.assert_array_equal(values(expression, s=STARTS[:2], e=ENDS[:2]), expected)


def test_nothing_overflows():
    top = 2**63 - 1
    assert values("e - s", e=[top, -top, top], s=[-top, top, top - 1]) == [2.0**64, -(2.0**64), 1]
    assert values("e + s", e=[top], s=[top]) == [2.0**64]
    far, near = (
        np.array(["9999-01-01", "2026-01-01"], "M8[s]"),
        np.array(["1970", "2026-01-01T00:00:00.000000007"], "M8[ns]"),
    )
    assert values("e - s", e=far, s=near) == [far[0].astype(int), -7e-9]
    assert values("max(e, s) - s", e=far, s=near) == [far[0].astype(int), 0]


def test_a_difference_of_date_times_is_a_number_of_seconds():
    stamps = {"s": STARTS[:2].view("M8[ns]"), "e": ENDS[:2].view("M8[ns]")}
    assert values("e - s", **stamps) == [99e-9, 103e-9]
    assert values("e - s == x", x=[99e-9, 99e-9], **stamps) == [1, 0]


def written(folder, form, blank=None):
    """Return a file of the stamps, with one end left blank if wanted, and the unit of their differences."""
    kind = "M8[ns]" if "date" in form else np.int64
    starts, ends = STARTS.view(kind), ENDS.view(kind)
    if "parquet" in form:
        path = folder / "trace.parquet"
        pq.write_table(pa.table({"s": starts, "e": pa.array(ends, mask=np.arange(200) == blank)}), path)
    else:
        rows = [(start, "" if row == blank else end) for row, (start, end) in enumerate(zip(starts, ends, strict=True))]
        path = saved(folder, text(header="s,e", rows=rows))
    return path, 1e-9 if "date" in form else 1


FORMS = ["integers", "dates", "parquet integers", "parquet dates"]


@pytest.mark.parametrize("form", FORMS)
def test_every_option_that_takes_a_difference(tmp_path, form):
    path, unit = written(tmp_path, form)
    with small_blocks(64):
        assert mean(path, column="lat=e-s", observation="lat") / unit == pytest.approx(101)
        assert mean(path, observation="e - s", where=f"e - s > {100 * unit}") / unit == pytest.approx(103)
        assert mean(path, observation="next(s) - s") / unit == pytest.approx(1001 * 199 / 200)


@pytest.mark.parametrize("form", FORMS)
def test_a_blank_costs_the_other_rows_no_digit(tmp_path, form):
    path, unit = written(tmp_path, form, blank=100)
    others = pytest.approx((101 * 200 - 99) / 199)
    assert mean(path, column="lat=e-s", observation="lat", where="lat != 'NA'") / unit == others
    assert mean(path, observation="e - s", where="e != 'NA'") / unit == others
    filled = mean(path, column="lat=where(e == 'NA', s, e) - s", observation="lat")
    assert filled / unit == pytest.approx((101 * 200 - 99) / 200)
    if unit == 1:
        assert mean(path, column=["last=max(s, e)", "lat=last-s"], observation="lat", where="lat != 'NA'") == others
