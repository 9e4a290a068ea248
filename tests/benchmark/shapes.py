"""Usage: python -m tests.benchmark.shapes. Traces that are broad rather than long: many columns, events or vectors.

Each answer is checked against the plain path: the same data as CSV, one span at a time, or one vector at a time.
"""

import json
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COLUMNS, WIDE_ROWS = 200, 500_000
EVENT_NAMES, EVENT_ROWS = (30, 300, 1000), 200_000
VECTORS, RECORDS_PER_VECTOR = (20, 200, 600), 2000
#: The columns of the wide table that are also written as CSV.
CHECKED_COLUMNS = ["x0", "x99", "x199"]


def write_wide(folder):
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(1)
    table = pa.table({f"x{column}": random.normal(0, 1.7, WIDE_ROWS).round(4) for column in range(COLUMNS)})
    pyarrow.parquet.write_table(table, folder / "wide.parquet")
    pyarrow.csv.write_csv(table.select(CHECKED_COLUMNS), folder / "narrow.csv")


def write_events(folder, names):
    """Entities arrive at rate 1, and each goes through all the events in turn."""
    import numpy as np

    random = np.random.default_rng(names)
    entities = EVENT_ROWS // names
    arrivals = random.exponential(size=(entities, 1)).cumsum(axis=0)
    times = (arrivals + random.exponential(0.5 / names, (entities, names)).cumsum(axis=1)).ravel()
    lines = (f"{times[row]:.6f},{row // names},e{row % names}\n" for row in np.argsort(times).tolist())
    (folder / f"events{names}.csv").write_text("time,entity,event\n" + "".join(lines))


def write_vectors(folder, vectors):
    """The vectors take turns of 100 records, as they do when OMNeT++ empties its buffers."""
    import numpy as np

    random = np.random.default_rng(vectors)
    with open(folder / f"vectors{vectors}.vec", "w") as file:
        file.write("version 3\nrun General-0\n\n")
        file.writelines(f"vector {vector} Net.queue[{vector}] length:vector ETV\n" for vector in range(vectors))
        for first in range(0, RECORDS_PER_VECTOR, 100):
            for vector in range(vectors):
                lengths = enumerate(random.poisson(1, 100).tolist(), first)
                file.writelines(f"{vector}\t{event}\t{event / 2}\t{length}\n" for event, length in lengths)


def write_all(folder):
    write_wide(folder)
    for names in EVENT_NAMES:
        write_events(folder, names)
    for vectors in VECTORS:
        write_vectors(folder, vectors)


def analyze(path, *options, title=None):
    """Return the results of a whole process. With a title, print its row of the table."""
    command = [sys.executable, "-m", "regencli", "analyze", str(path), *options, "--format", "json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    results = json.loads(output)["results"]
    if title:
        if any(result.get("error") for result in results):
            title += ": refused"
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"| {title} | {usage.ru_utime + usage.ru_stime:.2f} | {peak:.0f} |", flush=True)
    return results


def require_agreement(result, plain, names=None):
    """Exit unless the plain path's measures have the same averages in the result.

    `names` limits that to some measures, and maps the result's name for each to the plain path's.
    """
    ours, theirs = (
        {each["name"]: each["estimators"]["time_average"]["estimate"] for each in one["measures"]}
        for one in (result, plain)
    )
    if not theirs:
        sys.exit(f"the plain path gave no answer: {plain}")
    for name, plain_name in (names or {name: name for name in theirs}).items():
        if not math.isclose(ours[name], theirs[plain_name], rel_tol=1e-9):
            sys.exit(f"the answers for {name} differ: {ours[name]} and {theirs[plain_name]}")


def benchmark(folder):
    print("\n| Case | CPU seconds | Peak MiB |\n| --- | ---: | ---: |")
    (wide,) = analyze(folder / "wide.parquet", title=f"Parquet of {COLUMNS} columns and {WIDE_ROWS:,} rows")
    require_agreement(wide, *analyze(folder / "narrow.csv"))
    for names in EVENT_NAMES:
        path = folder / f"events{names}.csv"
        (log,) = analyze(path, title=f"Event log of 4 MB with {names:,} event names")
        if not log.get("error"):
            (alone,) = analyze(path, "--span", "e7:e8")
            require_agreement(log, alone, {"e7_to_e8": "e7_to_e8"})
    for vectors in VECTORS:
        path = folder / f"vectors{vectors}.vec"
        every = analyze(path, "--all", title=f"`.vec` file with {vectors} vectors, under `--all`")
        (alone,) = analyze(path, "--vector", str(vectors - 1))
        require_agreement(every[vectors - 1], alone, {"length": "state"})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # In another process: a child's peak memory starts from its parent's size.
        writer = multiprocessing.Process(target=write_all, args=[Path(scratch)])
        writer.start()
        writer.join()
        if writer.exitcode:
            sys.exit("the traces could not be written")
        benchmark(Path(scratch))
