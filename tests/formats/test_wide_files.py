"""Files with many columns or many vectors are read in bounded memory, and give what the plain path gives."""

import errno
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import regencli
from regencli.errors import InputError
from regencli.formats import parquet
from regencli.formats.omnet import vec
from regencli.formats.shelf import Shelf
from tests.support import assert_same, codes, refusal, result, saved, small_blocks


@pytest.fixture
def wide(tmp_path, monkeypatch):
    """Return a table and its Parquet file of three row groups, which counts as wide and has bands of two columns."""
    for name, value in (("_FEW_COLUMNS", 2), ("_MOST_COLUMNS_AT_ONCE", 3), ("_SMALL_GROUP_BYTES", 0)):
        monkeypatch.setattr(parquet, name, value)
    random = np.random.default_rng(0)
    columns = {f"x{number}": random.normal(number, size=500) for number in range(6)}
    table = pa.table(columns | {"model": pa.array(["a", "b"] * 250).dictionary_encode()})
    pq.write_table(table, tmp_path / "wide.parquet", row_group_size=200)
    return table, tmp_path / "wide.parquet"


def assert_read_like(table, path):
    with small_blocks(64):
        found, expected = (regencli.analyze(trace, by="model").results for trace in (path, table))
    assert [len(outcome.measures) for outcome in found] == [6, 6]
    for ours, theirs in zip(found, expected, strict=True):
        assert_same(ours, theirs)


def test_a_wide_parquet_file_is_decoded_a_few_columns_at_a_time(wide):
    original = pq.ParquetFile.iter_batches
    with mock.patch.object(pq.ParquetFile, "iter_batches", autospec=True, side_effect=original) as decoding:
        assert_read_like(*wide)
    assert max(len(call.args[3]) for call in decoding.call_args_list) == 2


def test_a_wide_parquet_file_is_read_although_the_temporary_disk_is_full(wide):
    with mock.patch.object(Shelf, "put", side_effect=OSError(errno.ENOSPC, "full")) as put:
        assert_read_like(*wide)
    assert put.called


def vectors(count=12):
    """Return two runs of interleaved vectors. The second gives them other ids."""
    random = np.random.default_rng(0)
    lines = ["version 3"]
    for run, ids in enumerate((range(count), range(count)[::-1])):
        lines += [f"run R{run}", *(f"vector {id_} Net.q[{number}] len TV" for number, id_ in enumerate(ids))]
        lines += [f"{id_}\t{time}\t{random.integers(3)}" for time in range(40) for id_ in random.permutation(count)]
    return "\n".join(lines) + "\n"


def test_all_vectors_take_one_pass_and_each_gives_what_it_gives_alone(tmp_path):
    path = saved(tmp_path, vectors() + "3\t4", "results.vec")
    with small_blocks(100), mock.patch.object(vec, "VecFile", wraps=vec.VecFile) as passes:
        found = regencli.analyze(path, all=True).results
    assert passes.call_count == 1
    assert [outcome.parameters["vector"] for outcome in found] == [f"Net.q[{number}] len" for number in range(12)]
    for number in (0, 1, 11):
        alone = result(path, vector=f"q[{number}]")
        assert (found[number].rows, found[number].runs) == (80, 2)
        assert found[number].measures[0].estimators["time_average"].estimate == pytest.approx(
            alone.measures[0].estimators["time_average"].estimate
        )
        assert "truncated-line" in codes(found[number])


def test_a_broken_record_among_all_vectors_is_named_by_its_line(tmp_path):
    text = vectors()
    line = text.count("\n") + 1
    with small_blocks(100):
        message = refusal(InputError, saved(tmp_path, text + "3\t41\n", "results.vec"), all=True)
    assert f"line {line}:" in message


def test_a_column_named_vector_is_ordered_like_any_other(tmp_path):
    rows = "".join(f"{label},{row % 3}\n" for label in (2, 1) for row in range(30))
    found = regencli.analyze(saved(tmp_path, "vector,state\n" + rows), by="vector").results
    assert [outcome.parameters["vector"] for outcome in found] == [1, 2]
