"""A pool's small files share a schema and their windows. That must change no number and lose no check."""

from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import regencli
from regencli.engine import setup
from tests import models
from tests.support import assert_same, codes

FILES = 6


def queue(seed, horizon=700):
    table = models.mm1(np.random.default_rng(seed), horizon)
    return table.append_column("reward", table["state"])


def folder_of(path, tables, suffix="csv"):
    write = pyarrow.csv.write_csv if suffix == "csv" else pyarrow.parquet.write_table
    for number, table in enumerate(tables):
        write(table, path / f"run{number}.{suffix}")
    return path


def pooled_both_ways(folder, command=regencli.analyze, **options):
    """Return the results of the pool, after checking them against those of reading each file on its own."""
    together = command(folder, pool=True, **options).results
    with mock.patch("regencli.engine.workers._batch_size", return_value=1):
        apart = command(folder, pool=True, **options).results
    for one, other in zip(together, apart, strict=True):
        assert_same(one, other)
        for field in ("source", "error", "warnings", "notes", "account", "reading"):
            assert getattr(one, field) == getattr(other, field)
    return together


def with_runs(table, count):
    return table.append_column("run", pa.array(np.arange(len(table)) * count // len(table)))


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (regencli.analyze, {"quantile": 0.9, "warmup": 20}),
        (regencli.analyze, {"return_set": "state < 3"}),
        (regencli.analyze, {"regen_prob": "0.5 * (state == 0)"}),
        (regencli.analyze, {"outcome": "max(state)", "where": "time > 5"}),
        (regencli.analyze, {"by": "run"}),
        (regencli.hitting, {"target": "state > 3", "quantile": 0.5}),
    ],
)
def test_files_of_several_runs_give_the_same_numbers_together_as_apart(tmp_path, command, options):
    folder = folder_of(tmp_path, [with_runs(queue(seed), 1 + seed % 2) for seed in range(FILES)])
    assert pooled_both_ways(folder, command, **options)[0].error is None


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_like_files_have_their_schema_decided_once(tmp_path, suffix):
    folder = folder_of(tmp_path, map(queue, range(FILES)), suffix)
    with mock.patch.object(setup, "_laid_out", wraps=setup._laid_out) as decided:
        (pool,) = regencli.analyze(folder, pool=True).results
    assert pool.runs == FILES
    assert decided.call_count == FILES + 1  # once for each file's part in the pilot run, and once for the rest


def test_files_that_are_written_in_other_ways_are_read_rightly(tmp_path):
    tables = list(map(queue, range(FILES)))
    (expected,) = regencli.analyze(*tables, pool=True).results
    folder_of(tmp_path, tables)
    pyarrow.csv.write_csv(tables[2].select([2, 0, 1]), tmp_path / "run2.csv")
    european = tmp_path / "run4.csv"
    european.write_text(european.read_text().replace(",", ";").replace(".", ","))
    assert_same(pooled_both_ways(tmp_path)[0], expected)


@pytest.mark.parametrize(
    ("last_line", "options"),
    [("9999,1,oops\n", {}), ("3,1,1\n", {}), ("9998,-1,1\n9999,0,0\n", {"reward": "log(state + 1)"})],
)
def test_a_faulty_file_is_refused_by_name_and_the_others_are_pooled(tmp_path, last_line, options):
    folder_of(tmp_path, [queue(seed, 12_000 if seed < 5 else 700) for seed in range(8)])
    with open(tmp_path / "run6.csv", "a") as file:
        file.write(last_line)
    pool, failure = pooled_both_ways(tmp_path, **options)
    assert pool.runs == 7
    assert failure.source.endswith("run6.csv")
    assert "line" in failure.error.message


def test_series_that_only_a_later_file_mixes_are_found(tmp_path):
    def of_stations(seed, names):
        steps = np.repeat(np.arange(500), len(names))
        levels = models.ar1(np.random.default_rng(seed), len(steps))["x"]
        return pa.table({"time": steps, "station": names * 500, "level": levels})

    tables = [of_stations(seed, ["north", "south"] if seed == 3 else ["north"]) for seed in range(FILES)]
    (pool,) = pooled_both_ways(folder_of(tmp_path, tables), reward="level")
    assert "mixed-series" in codes(pool)
    assert "run3.csv" in next(each.message for each in pool.warnings if each.code == "mixed-series")


def test_large_whole_times_are_not_joined_to_floats(tmp_path):
    tables = list(map(queue, range(FILES)))
    ticks = (tables[3]["time"].to_numpy() * 10).astype(np.int64) + 2**60
    tables[3] = tables[3].set_column(0, "time", pa.array(ticks))
    assert pooled_both_ways(folder_of(tmp_path, tables, "parquet"))[0].runs == FILES
