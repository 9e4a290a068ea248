"""Usage: python -m tests.benchmark.cluster FOLDER. One long trace on a cluster of two workers on this machine."""

import sys
import time
from unittest import mock

from distributed import LocalCluster

import regencli
from regencli.engine import cluster, splitting


def timed(trace, **options):
    began = time.perf_counter()
    tavc = regencli.analyze(trace, **options).results[0].measures[0].tavc
    return time.perf_counter() - began, tavc


if __name__ == "__main__":
    trace, sizes, awaited = f"{sys.argv[1]}/long.csv", [], cluster._awaited

    def counted(*arguments):
        sizes.append(len(payload := awaited(*arguments)))
        return payload

    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as local:
        with mock.patch.object(cluster, "_awaited", counted):
            split, tavc = timed(trace, scheduler=local.scheduler_address)
        with mock.patch("regencli.engine.cluster.plan_for", lambda *_: splitting.Plan()):
            whole, expected = timed(trace, scheduler=local.scheduler_address)
    pieces = [size for size in sizes if size > 1000]
    print(
        f"\nOne task: {whole:.1f} s. {len(pieces)} pieces: {split:.1f} s, up to {max(pieces) / 2**20:.1f} MiB "
        "back from each."
    )
    sys.exit(abs(tavc / expected - 1) > 1e-9)
