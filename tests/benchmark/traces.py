"""The benchmark's traces: the number in an M/M/1 system at load 0.5, saved in several ways."""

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
    jumps = np.random.default_rng(0).integers(-50, 51, 1_000_000)
    pq.write_table(pa.table({"state": np.cumsum(jumps) % 10_000}), folder / "many-states.parquet")
