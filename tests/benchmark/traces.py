"""The benchmark's traces: the number in an M/M/1 system at load 0.5, saved in several ways."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from tests import models

PLAIN = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")


def queue(rows, seed=0, start=0.0):
    trace = models.mm1(np.random.default_rng(seed), 1.02 * rows + 300).slice(0, rows)
    states = trace["state"].to_numpy()
    return pa.table({"time": (trace["time"].to_numpy() + start).round(6), "state": states, "reward": 1.5 * states})


def write_others(folder, rows):
    """No return state; many runs; many columns; and a sweep."""
    trace, rng = queue(rows), np.random.default_rng(1)
    noisy = pa.table({"time": trace["time"], "x": (trace["state"].to_numpy() + rng.random(rows)).round(3)})
    pyarrow.csv.write_csv(
        noisy.append_column("reward", noisy["x"]).rename_columns(["time", "state", "reward"]),
        folder / "stateless.csv",
        PLAIN,
    )
    pq.write_table(pyarrow.csv.read_csv(folder / "stateless.csv"), folder / "stateless.parquet")
    runs = np.arange(rows) // (rows // 20_000)
    times = trace["time"].to_numpy()
    restarted = trace.set_column(0, "time", pa.array((times - times[runs * (rows // 20_000)]).round(6)))
    pq.write_table(restarted.append_column("run", pa.array(runs)), folder / "runs.parquet")
    pyarrow.csv.write_csv(restarted.append_column("run", pa.array(runs)), folder / "runs.csv", PLAIN)
    wide = pa.table({f"x{k}": models.ar1(rng, rows // 20)["x"].to_numpy().round(4) for k in range(200)})
    pq.write_table(wide, folder / "wide.parquet")
    pyarrow.csv.write_csv(wide, folder / "wide.csv", PLAIN)
    for number in range(1000):
        (setting := folder / "sweep" / f"load={number // 20}").mkdir(parents=True, exist_ok=True)
        os.link(folder / "many" / f"{number}.csv", setting / f"seed={number % 20}.csv")


def write_all(folder, rows):
    trace = queue(rows)
    states = trace["state"].to_numpy()
    labels = pa.array(["idle", *(f"busy{n}" for n in range(1, states.max() + 1))]).take(states)
    pyarrow.csv.write_csv(trace, folder / "plain.csv", PLAIN)
    pyarrow.csv.write_csv(trace.set_column(1, "state", labels), folder / "text.csv", PLAIN)
    pyarrow.csv.write_csv(trace.slice(0, 1000), folder / "small.csv", PLAIN)
    (folder / "commas.csv").write_bytes((folder / "plain.csv").read_bytes().replace(b",", b";").replace(b".", b","))
    pq.write_table(trace, folder / "plain.parquet")
    pq.write_table(trace, folder / "one-group.parquet", row_group_size=rows)
    with pyarrow.csv.CSVWriter(folder / "long.csv", trace.schema, write_options=PLAIN) as writer:
        for part in range(10):
            writer.write(queue(rows, part, part * 1.1 * rows))
    (folder / "many").mkdir()
    for number in range(1000):
        pyarrow.csv.write_csv(queue(10_000, number), folder / "many" / f"{number}.csv", PLAIN)
    write_others(folder, rows)
    jumps = np.random.default_rng(0).integers(-50, 51, 1_000_000)
    pq.write_table(pa.table({"state": np.cumsum(jumps) % 10_000}), folder / "many-states.parquet")
