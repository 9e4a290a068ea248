"""What a user would write instead: `peers.py polars|pandas|floor FILE` prints the ratio and the TAVC."""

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

frames = __import__(library)
frame = frames.read_csv(path) if is_csv else frames.read_parquet(path)
times = frame["time"].to_numpy()
visits = np.flatnonzero(frame["state"].to_numpy() == 0)
earned = frame["reward"].to_numpy()[: visits[-1]] * np.diff(times[: visits[-1] + 1])
y, tau = np.add.reduceat(earned, visits[:-1]), np.diff(times[visits])
alpha = y.sum() / tau.sum()
print(alpha, np.square(y - alpha * tau).sum() / tau.sum())
