"""Tests that the hand-worked trace gives the same answer in any compression, typed format, clock or kind of state."""

import bz2
import datetime
import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import regencli
from regencli.formats.opening import open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor
from tests.support import (
    ROWS,
    STATES,
    TIMES,
    assert_worked,
    cli_json,
    codes,
    refusal,
    result,
    saved,
    table,
    text,
    worked,
)

COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
EPOCH = datetime.datetime(2026, 3, 12, 23, 59, 55)
VECTORS = (
    "version 3\nrun General-0\nattr network Net\n\nvector 0 Net.sink delay:vector ETV\nattr interpolationmode none\n"
    'vector 1 Net.queue "length:vector" ETV\nattr interpolationmode sample-hold\n'
    + "".join(f"1\t{n}\t{t}\t{s}\n0\t{n}\t{t}\t{s}\n" for n, (t, s) in enumerate(ROWS))
    + "vector 10 Net.queue busy:vector TV\n10\t0\t1\n"
)


def parquet(trace):
    """Return the bytes of a table saved as Parquet."""
    sink = pa.BufferOutputStream()
    pq.write_table(trace, sink)
    return sink.getvalue().to_pybytes()


def arrow(opener):
    """Return the bytes of the hand-worked trace as an Arrow file or stream, in batches of five rows."""
    sink = pa.BufferOutputStream()
    with opener(sink, worked().schema) as writer:
        writer.write_table(worked(), 5)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("name", COMPRESSORS)
def test_compressed_files_whole_joined_and_cut(tmp_path, name):
    compress, content = COMPRESSORS[name], text().encode()
    assert_worked(result(saved(tmp_path, compress(content[:30]) + compress(content[30:]), "no-suffix"), return_state=0))
    assert "cut short" in refusal(regencli.InputError, saved(tmp_path, compress(content)[:-6]))


@pytest.mark.parametrize(
    "content",
    [
        text().encode(),
        parquet(worked()),
        arrow(pa.ipc.new_file),
        arrow(pa.ipc.new_stream),
        gzip.compress(parquet(worked())),
        COMPRESSORS["zstd"](text().encode("utf-16")),
    ],
    ids=["csv", "parquet", "arrow file", "arrow stream", "gzipped parquet", "zstd"],
)
def test_any_format_can_be_piped(content):
    report = cli_json("analyze", "--return-state", 0, stdin=content)
    assert report["results"][0]["measures"][0]["tavc"] == pytest.approx(0.6)


def test_a_parquet_column_whose_name_has_a_dot(tmp_path):
    trace = table(**{"time": TIMES, "q": ["junk"] * 12, "q.size": STATES})
    assert_worked(result(saved(tmp_path, parquet(trace)), state="q.size", return_state=0))


def test_damaged_parquet(tmp_path):
    content = parquet(worked())
    for damaged in (content[:-9], content[:10] + b"\xff" * 60 + content[70:]):
        assert "damaged" in refusal(regencli.InputError, saved(tmp_path, damaged), return_state=0)
    assert "no rows" in refusal(regencli.InputError, saved(tmp_path, parquet(worked().slice(0, 0))))


@pytest.mark.parametrize(
    "write",
    [
        lambda moment: moment.isoformat(),
        lambda moment: f"{moment}Z",
        lambda moment: f"{moment} UTC",
        lambda moment: f"{moment:%d/%m/%Y %H:%M:%S}",
        lambda moment: f"{moment:%d.%m.%y %H:%M:%S}.000",
        lambda moment: f"{moment.month}/{moment.day}/{moment:%Y %I:%M:%S %p}",
        lambda moment: f"{moment:%d-%b-%Y %H:%M:%S}",
        lambda moment: f"{moment:%Y/%m/%d %H:%M:%S}",
        lambda moment: str(pd.Timedelta(moment - EPOCH + datetime.timedelta(hours=23.999))),
        # The zone changes midway, as it does with daylight saving.
        lambda moment: f"{moment}+00:00" if moment.day == 12 else f"{moment + datetime.timedelta(hours=1)}+01:00",
        lambda moment: f"{moment} +0000" if moment.day == 12 else f"{moment - datetime.timedelta(hours=5.5)} -0530",
    ],
)
def test_date_times_count_in_seconds(tmp_path, write):
    content = text(lambda t, s: f"{write(EPOCH + datetime.timedelta(seconds=t))},{s}")
    assert_worked(result(saved(tmp_path, content), return_state=0))


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    path = saved(tmp_path, text(lambda t, s: f"{1 + t // 8:02}/03/2026 00:00:{t:02},{s}"))
    assert "--date-order" in refusal(regencli.InputError, path, return_state=0)
    assert result(path, return_state=0, date_order="dmy").span["cycles"] == 10 + 86_400
    assert result(path, return_state=0, date_order="mdy").span["cycles"] == 10 + 31 * 86_400
    assert_worked(result(saved(tmp_path, text("01/03/2026 00:00:{:02},{}")), return_state=0))  # one day: no matter


def test_a_two_digit_year_may_come_first(tmp_path):
    path = saved(tmp_path, text(lambda t, s: f"{EPOCH + datetime.timedelta(seconds=t):%y-%m-%d %H:%M:%S},{s}"))
    assert "ymd" in refusal(regencli.InputError, path, return_state=0)
    assert_worked(result(path, return_state=0, date_order="ymd"))


def test_json_objects_as_states_keep_their_order_on_the_slow_path(tmp_path):
    def line(t, s):
        return json.dumps({"t": str(t) if t == 7 else t, "state": {"b": 9, "a": s} if t % 2 else {"a": s, "b": 9}})

    assert_worked(result(saved(tmp_path, "# run 1\n" + text(line, None)), return_state="0,9", reward="state[0]"))


@pytest.mark.parametrize("bad", ["2026-02-30 00:00:07", "2026-03-01 00:00:07Z", "soon"])
def test_a_bad_date_time_names_its_line(tmp_path, bad):
    content = text("2026-03-01 00:00:{:02},{}").replace("2026-03-01 00:00:07", bad)
    assert "line 8" in refusal(regencli.InputError, saved(tmp_path, content), return_state=0)


@pytest.mark.parametrize(
    ("kind", "ticks"),
    [(pa.timestamp("ns", "Asia/Tokyo"), 10**9), (pa.timestamp("ms"), 1000), (pa.duration("us"), 10**6)],
)
def test_typed_clocks(tmp_path, kind, ticks):
    times = pa.array((np.array(TIMES) + 1_700_000_000) * ticks).cast(kind)
    assert_worked(result(saved(tmp_path, parquet(table(time=times, state=STATES))), return_state=0))


def test_options_on_a_dated_clock_take_seconds_or_a_date_time():
    frame = pd.DataFrame({"state": STATES}, index=pd.Timestamp("2026-03-01") + pd.to_timedelta(TIMES, "s"))
    for warmup in (3, "2026-03-01T00:00:03", datetime.datetime(2026, 3, 1, 0, 0, 3)):
        assert result(frame, return_state=0, warmup=warmup, end_time=20).span == {"head": 1, "cycles": 7, "tail": 9}
    assert result(frame, return_state=0, where="time >= '2026-03-01T00:00:04'").cycles == 2


def test_64_bit_ticks_lose_nothing(tmp_path):
    start = 2**62 + 1
    as_json = text(lambda t, s: json.dumps({"time": start + t, "state": s}), None)
    for content in (
        text(lambda t, s: f"{start + t},{s}"),
        as_json,
        parquet(table(time=start + np.array(TIMES), state=STATES)),
    ):
        assert_worked(result(saved(tmp_path, content), return_state=0))
        assert result(saved(tmp_path, content), return_state=0, warmup=start + 3).span["head"] == 1


@pytest.mark.parametrize(
    ("states", "return_state", "reward"),
    [
        (pa.array([[s, 1] for s in STATES]), "0,1", "state[0]"),
        (pa.array([[s, 1] for s in STATES], pa.list_(pa.float32(), 2)), (0, 1), "state[0]"),
        (pa.array([[[s], [1, 2]] for s in STATES]), "((0,), (1, 2))", "sum(state) - 3"),
        (pa.array([[1] * s for s in STATES]), "()", "sum(state)"),
        (
            pa.array([(s, "on") for s in STATES], pa.struct({"queue": pa.int8(), "mode": pa.string()})),
            "0,on",
            "state[0]",
        ),
        (pa.array([[("queue", s)] for s in STATES], pa.map_(pa.string(), pa.int8())), 0, "sum(state)"),
        (pa.array(["abc"[s] for s in STATES]).dictionary_encode(), "a", "(state == 'b') + 2 * (state == 'c')"),
        (pa.array(STATES).dictionary_encode(), 0, "state"),
        (pa.array(STATES).cast(pa.decimal128(22, 2)), 0, "state"),
        (pa.array(map(str, STATES), pa.large_string()), 0, "state"),
    ],
)
def test_kinds_of_state_in_parquet(tmp_path, states, return_state, reward):
    path = saved(tmp_path, parquet(table(time=TIMES, state=states)))
    assert_worked(result(path, return_state=return_state, reward=reward))


@pytest.mark.parametrize("kind", [pa.string_view(), pa.large_string()])
def test_dictionaries_of_other_string_types(kind):
    states = pa.DictionaryArray.from_arrays(pa.array(STATES, pa.uint8()), pa.array(list("abc"), kind))
    assert_worked(result(table(time=TIMES, state=states, reward=STATES), return_state="a"))


def test_several_columns_make_one_state():
    trace = table(time=TIMES, a=[s // 2 for s in STATES], b=[s % 2 for s in STATES])
    found = result(trace, state=["a", "b"], reward="2 * state[0] + state[1]")
    assert_worked(found)
    assert found.regeneration["rule"] == "state == (0, 0)"


@pytest.mark.parametrize("kind", [pa.int64(), pa.float64(), pa.string()])
def test_a_null_names_its_row(kind):
    trace = table(time=TIMES, state=pa.array([*STATES[:4], None, *STATES[5:]]).cast(kind))
    assert "row 5, column 'state'" in refusal(regencli.InputError, trace)


def test_json_lines(tmp_path):
    content = text(lambda t, s: json.dumps({"junk": [t] if t % 2 else "x", "t": t, "state": [s, 0]}), None)
    options = {"return_state": "0,0", "reward": "state[0]"}
    assert_worked(result(saved(tmp_path, "\n" + content), **options))
    assert "truncated-line" in codes(result(saved(tmp_path, content + '{"t": 15, "sta'), **options))
    assert "line 4" in refusal(regencli.InputError, saved(tmp_path, content.replace('"t": 4', '"t": "x"')), **options)
    assert "line 4" in refusal(regencli.InputError, saved(tmp_path, content.replace('"t": 4,', '"t": 4')), **options)


def test_omnet_vectors(tmp_path):
    path = saved(tmp_path, VECTORS, "results.vec")
    assert_worked(result(path, vector="length", return_state=0))
    assert_worked(result(path, vector=1, return_state=0))
    assert result(path, vector="delay").weighting == "row"
    assert_worked(result(path, vector="delay", time="time", return_state=0))
    assert "'0: Net.sink delay:vector', '1: Net.queue length:vector', '10: " in refusal(regencli.UsageError, path)
    assert "fits 2 series" in refusal(regencli.UsageError, path, vector="queue")
    assert "fits 0 series" in refusal(regencli.UsageError, path, vector="nothing")
    assert "line 13" in refusal(
        regencli.InputError, saved(tmp_path, VECTORS.replace("1\t2\t2\t1", "1\t2\t2\tx")), vector=1
    )


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_one_huge_arrow_batch_is_not_copied(tmp_path, writer):
    trace = table(time=np.arange(500_000.0), state=np.arange(500_000) % 3)
    with writer(tmp_path / "trace", trace.schema) as file:
        file.write_table(trace)
    before = pa.total_allocated_bytes()
    with open_trace(str(tmp_path / "trace"), FormatOptions(), ReadMonitor(), Expectations()) as reader:
        held = [pa.total_allocated_bytes() - before for _ in reader.blocks({"time": "number"}, 1)]
    assert len(held) > 1
    assert max(held) < trace.nbytes / 10
