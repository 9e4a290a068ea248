"""The commands take arrays, lists, dicts and Polars frames."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import regencli

VALUES = np.random.default_rng(3).exponential(size=1000)
TIMES = np.cumsum(np.random.default_rng(4).exponential(size=1000))


@pytest.mark.parametrize(
    "trace",
    [
        VALUES,
        list(VALUES),
        tuple(VALUES.tolist()),
        VALUES.astype(">f8"),
        np.repeat(VALUES, 2)[::2],
        {"value": VALUES},
        np.ma.array(VALUES),
        VALUES.astype(np.longdouble),
        pa.array(VALUES),
        pa.chunked_array([VALUES]),
        [VALUES],
    ],
    ids=lambda trace: type(trace).__name__,
)
def test_one_column_gives_what_a_dataframe_gives(trace):
    report = regencli.analyze(trace)
    assert report["value"] == regencli.analyze(pd.DataFrame({"value": VALUES}))["value"]
    assert len(report.invocation) < 50


@pytest.mark.parametrize("kind", [bool, np.uint8, np.float16, np.float32])
def test_narrow_types(kind):
    flags = (VALUES > 1).astype(kind)
    for trace in (flags, list(flags)):
        found = regencli.analyze(trace, method="batch-means", warmup=0)["value"]
        assert found.estimate == pytest.approx(np.mean(VALUES > 1))


def test_named_columns_are_weighted_by_their_clock_and_left_unchanged():
    records = np.rec.fromarrays([TIMES, VALUES], names="time,level")[::-1].copy()
    columns = {"time": TIMES[::-1].copy(), "level": VALUES[::-1].copy()}
    for trace in (records, columns):
        found = regencli.analyze(trace, sort="time", reward="level", method="batch-means", warmup=0)["level"]
        assert found.estimate == pytest.approx(np.average(VALUES[:-1], weights=np.diff(TIMES)))
        assert np.array_equal(trace["time"], TIMES[::-1]) and np.array_equal(trace["level"], VALUES[::-1])


def test_series_in_a_dict_are_not_aligned_by_their_index():
    trace = {"a": pd.Series(VALUES), "b": pd.Series(VALUES, index=range(500, 1500))}
    assert regencli.analyze(trace).results[0].rows == 1000


def test_a_list_of_arrays_is_a_list_of_traces():
    runs = VALUES.reshape(2, 500)
    for traces in (list(runs), runs.tolist()):
        assert [result.rows for result in regencli.analyze(traces).results] == [500, 500]
        assert regencli.analyze(traces, pool=True).results[0].runs == 2


@pytest.mark.parametrize("values", [VALUES, (VALUES * 1000).astype(int)])
def test_a_masked_value_is_missing(values):
    def outcome(trace):
        try:
            return regencli.analyze(trace)["value"]
        except regencli.InputError as error:
            return str(error)

    mask = np.arange(1000) == 7
    expected = outcome(pd.DataFrame({"value": np.where(mask, np.nan, values)}))
    assert outcome(np.ma.array(values, mask=mask)) == expected != outcome(values)
    assert outcome([*values[:7], None, *values[8:]]) == expected


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        (VALUES.reshape(2, 500), r"shape \(2, 500\).*list\(array\) and pool=True"),
        ({"a": VALUES, "b": VALUES[1:]}, "'b' has 999 values, but 'a' has 1,000"),
        ({"a": 1}, "'a' is a single value"),
        ({"a": [[1], [1, 2]]}, "unequal length"),
        ({"a": VALUES.reshape(500, 2)}, "'a' has the shape"),
        ({}, "no columns"),
        (VALUES * 1j, "complex128"),
        ([1.0, "trace.csv"], "only numbers"),
        (np.array([]), "no rows|no data|empty"),
        ([], "needs a trace"),
        ({1, 2}, "not set"),
    ],
)
def test_what_is_no_trace_gets_a_clear_error(trace, message):
    with pytest.raises(regencli.RegenError, match=message):
        regencli.analyze(trace)


def test_polars():
    polars = pytest.importorskip("polars")
    columns = {"time": TIMES, "level": VALUES, "state": np.where(VALUES > 1, "busy", "idle")}
    assert (
        regencli.analyze(polars.DataFrame(columns)).results[0].measures == regencli.analyze(columns).results[0].measures
    )
    assert regencli.analyze(polars.Series("wait", VALUES))["wait"] == regencli.analyze({"wait": VALUES})["wait"]
