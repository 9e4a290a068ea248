"""What a user would write instead: `peers.py LIBRARY FILE` prints the mean, and its variance constant or error."""

import sys

library, path = sys.argv[1:]
is_csv = path.endswith(".csv")
if library == "floor":  # reads the file and does nothing with it
    if is_csv:
        from pyarrow.csv import read_csv as read
    else:
        from pyarrow.parquet import ParquetFile

        def read(path):
            return ParquetFile(path).read()

    read(path)
    sys.exit()

import numpy as np  # noqa: E402

frames = __import__("pandas" if library == "pandas" else "polars")
frame = frames.read_csv(path) if is_csv else frames.read_parquet(path)
if library in ("arviz", "pymbar"):  # they know no clock, so they get the rows as they are
    values = frame["reward"].to_numpy()
    if library == "arviz":
        print(values.mean(), __import__("arviz").mcse(values))
    else:
        __import__("logging").disable()
        from pymbar.timeseries import statistical_inefficiency

        print(values.mean(), np.sqrt(values.var() * statistical_inefficiency(values) / len(values)))
    sys.exit()
times = frame["time"].to_numpy()
visits = np.flatnonzero(frame["state"].to_numpy() == 0)
earned = frame["reward"].to_numpy()[: visits[-1]] * np.diff(times[: visits[-1] + 1])
y, tau = np.add.reduceat(earned, visits[:-1]), np.diff(times[visits])
alpha = y.sum() / tau.sum()
print(alpha, np.square(y - alpha * tau).sum() / tau.sum())
