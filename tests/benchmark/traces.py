"""Usage: python -m tests.benchmark.traces FOLDER ROWS NAME... Writes those of the named traces that are not there.

Most are the number in an M/M/1 system at load 0.5, saved in several ways.
"""

import os
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from tests import models

PLAIN = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
ROWS_PER_FILE = 10_000


def queue(rows, seed=0, start=0.0):
    trace = models.mm1(np.random.default_rng(seed), 1.02 * rows + 300).slice(0, rows)
    states = trace["state"].to_numpy()
    return pa.table({"time": (trace["time"].to_numpy() + start).round(6), "state": states, "reward": 1.5 * states})


plain = cache(queue)


def text(rows):
    states = plain(rows)["state"].to_numpy()
    labels = pa.array(["idle", *(f"busy{n}" for n in range(1, states.max() + 1))]).take(states)
    return plain(rows).set_column(1, "state", labels)


def stateless(rows):
    noisy = (plain(rows)["state"].to_numpy() + np.random.default_rng(1).random(rows)).round(3)
    return pa.table({"time": plain(rows)["time"], "state": noisy, "reward": noisy})


def runs(rows):
    """Runs of 500 rows."""
    run, times = np.arange(rows) // 500, plain(rows)["time"].to_numpy()
    restarted = plain(rows).set_column(0, "time", pa.array((times - times[run * 500]).round(6)))
    return restarted.append_column("run", pa.array(run))


def equal_runs(rows):
    """Runs that all last 5,000 steps, with a last row that marks the end."""
    run, step = np.divmod(np.arange(rows // 5001 * 5001), 5001)
    reward = plain(rows)["reward"].to_numpy()[: len(run)] * (step < 5000)
    return pa.table({"run": run, "time": step.astype(float), "reward": reward})


def wide(rows):
    rng = np.random.default_rng(1)
    return pa.table({f"x{k}": models.ar1(rng, rows // 20)["x"].to_numpy().round(4) for k in range(200)})


def waits(rows):
    """Each customer's draws and wait, by Lindley's recursion."""
    rng = np.random.default_rng(1)
    gap, service = rng.exponential(2, rows), rng.exponential(1, rows)
    walk = np.append(0, np.cumsum(service[:-1] - gap[1:]))
    return pa.table({"gap": gap, "service": service, "wait": walk - np.minimum.accumulate(walk)})


def tied(systems, rows_each=300):
    """Systems with one mean, which share half of their variance."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=rows_each) + rng.normal(size=(systems, rows_each))
    return pa.table({"k": np.repeat(np.arange(systems), rows_each), "x": x.ravel()})


def small_files(rows):
    return (queue(ROWS_PER_FILE, seed) for seed in range(max(rows // ROWS_PER_FILE, 2)))


def joined(rows):
    """The rows of the small files, with a column of runs."""
    parts = enumerate(small_files(rows))
    return pa.concat_tables(part.append_column("run", pa.array(np.full(len(part), run))) for run, part in parts)


def write_many(path, rows):
    path.mkdir()
    for number, trace in enumerate(small_files(rows)):
        pyarrow.csv.write_csv(trace, path / f"{number}.csv", PLAIN)


def write_parts(path, rows):
    """The plain trace, cut into small files."""
    path.mkdir()
    for first in range(0, rows, ROWS_PER_FILE):
        pyarrow.csv.write_csv(plain(rows).slice(first, ROWS_PER_FILE), path / f"{first // ROWS_PER_FILE}.csv", PLAIN)


def write_sweep(path, rows):
    for file in written(path.with_name("many"), rows).iterdir():
        load, seed = divmod(int(file.stem), 20)
        (path / f"load={load}").mkdir(parents=True, exist_ok=True)
        os.link(file, path / f"load={load}" / f"seed={seed}.csv")


def write_commas(path, rows):
    path.write_bytes(written(path.with_name("plain.csv"), rows).read_bytes().replace(b",", b";").replace(b".", b","))


def write_long(path, rows):
    with pyarrow.csv.CSVWriter(path, plain(rows).schema, write_options=PLAIN) as writer:
        for part in range(10):
            writer.write(queue(rows, part, part * 1.1 * rows))


#: The traces that are one table, which the name's suffix has saved as CSV or as Parquet.
TABLES = {
    "plain": plain,
    "small": lambda rows: plain(rows).slice(0, 1000),
    "text": text,
    "stateless": stateless,
    "runs": runs,
    "equal-runs": equal_runs,
    "wide": wide,
    "waits": waits,
    "joined": joined,
}
WRITERS = {"many": write_many, "parts": write_parts, "sweep": write_sweep, "commas": write_commas, "long": write_long}


def written(path, rows):
    """Write the trace unless it is there. It gets its name only when it is whole."""
    if path.exists():
        return path
    unfinished = path.with_name(f"{path.name}.unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    if path.stem in WRITERS:
        WRITERS[path.stem](unfinished, rows)
    else:
        systems = path.stem.removeprefix("tied-")
        table = tied(int(systems)) if systems.isdigit() else TABLES[path.stem](rows)
        if path.suffix == ".csv":
            pyarrow.csv.write_csv(table, unfinished, PLAIN)
        else:
            pq.write_table(table, unfinished)
    return unfinished.rename(path)


if __name__ == "__main__":
    folder, rows, *names = sys.argv[1:]
    for name in names:
        written(Path(folder, name), int(rows))
