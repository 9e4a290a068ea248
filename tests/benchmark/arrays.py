"""Usage: python -m tests.benchmark.arrays. Times `regencli.stats` on arrays in memory, against ArviZ."""

import statistics
import time
import tracemalloc

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

from regencli import stats

SMALL, LARGE = 10_000, 10_000_000


def autoregression(size):
    return lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=size))


def milliseconds(function, values, repeats):
    """The median CPU time over all threads and the median elapsed time, after one call that does the imports."""
    function(values[:SMALL])
    cpu, elapsed = [], []
    for _ in range(repeats):
        cpu_began, began = time.process_time(), time.perf_counter()
        function(values)
        cpu.append(time.process_time() - cpu_began)
        elapsed.append(time.perf_counter() - began)
    return 1000 * statistics.median(cpu), 1000 * statistics.median(elapsed)


def extra_bytes(values):
    """NumPy's peak during a call plus Arrow's peak so far, which bounds what the call needs beyond its input."""
    tracemalloc.start()
    stats.mean(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak + pa.default_memory_pool().max_memory()


def benchmark():
    import arviz

    large = autoregression(LARGE)
    small = milliseconds(stats.mean, autoregression(SMALL), 101)
    ours = milliseconds(stats.mean, large, 3)
    theirs = milliseconds(arviz.mcse, large, 1)
    print("\n| Case | CPU ms | Elapsed ms |\n| --- | ---: | ---: |")
    for name, (cpu, elapsed) in {
        "`stats.mean`, 10,000 values (target: under 10)": small,
        "`stats.mean`, 10 million values": ours,
        "ArviZ's `mcse`, 10 million values": theirs,
    }.items():
        print(f"| {name} | {cpu:.1f} | {elapsed:.1f} |")
    print(f"\nOur CPU time over ArviZ's: {ours[0] / theirs[0]:.2f} (target: at most 0.2).")
    extra = extra_bytes(large)
    print(
        f"Peak extra memory: {extra / 2**20:.0f} MiB, or {extra / large.nbytes:.2f} of the array (target: at most 1)."
    )


if __name__ == "__main__":
    benchmark()
