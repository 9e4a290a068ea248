"""Jobs on an existing Dask cluster. Workers read the files from shared storage; only sums and results travel back."""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

from regencli.engine.conclude import failed
from regencli.engine.fingerprint import FINGERPRINT
from regencli.engine.jobs import Job, work
from regencli.engine.scan import InputSums
from regencli.engine.splitting import in_pieces, plan_for
from regencli.errors import InputError, UsageError, quoted
from regencli.options import INPUT_FILE, INPUT_TRACE
from regencli.results import Result
from regencli.version import __version__

CONNECT_SECONDS = 5  # a scheduler that is up answers within a fraction of this
WORKER_SECONDS = 5  # for a first worker
RESTART_SECONDS = 60  # for the next, if all have gone in the middle of the work
_INSTALL = (
    f"Install this very regencli ({__version__}) on every worker, with pip install '.[cluster]', and restart them."
)


def run_on_cluster(jobs: list[Job], address: str, portable: bool) -> Iterator[list[Result | InputSums]]:
    if not portable:
        raise UsageError("--scheduler needs files that the workers can open, not standard input or a table in memory.")
    with connected(address) as cluster:
        if len(jobs) > cluster.threads:
            yield from cluster.each_result([partial(_work_if_seen, job, _files_of(job)) for job in jobs])
            return
        plans = [plan_for(job, cluster.threads) for job in jobs]
        whole = [job for job, plan in zip(jobs, plans, strict=True) if plan.obstacle or not plan.cuts]
        waiting = cluster.each_result([partial(_work_if_seen, job, _files_of(job)) for job in whole])
        for job, plan in zip(jobs, plans, strict=True):
            if plan.obstacle or not plan.cuts:
                yield [_noted(each, plan.obstacle) for each in next(waiting)]
                continue
            unseen = next(cluster.each_result([partial(_unseen, job, _files_of(job))]))
            if (outcomes := unseen or in_pieces(job, plan, cluster.each_result)) is None:
                outcomes = [
                    _noted(each, "the warm-up is too long") for each in next(cluster.each_result([partial(work, job)]))
                ]
            yield outcomes


def _noted(outcome: Result | InputSums, obstacle: str) -> Result | InputSums:
    notes = [*outcome.notes, *[f"The trace was not split, and took one task: {obstacle}."] * bool(obstacle)]
    return replace(outcome, notes=tuple(notes)) if isinstance(outcome, Result) else replace(outcome, notes=notes)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self.threads = client, sum(client.nthreads().values())

    def each_result(self, tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        """All start at once, and their results come in order. A task that is lost with its worker is run again."""
        futures = self._client.map(_task(), list(map(pickle.dumps, tasks)), pure=False)[::-1] if tasks else []
        return (pickle.loads(_awaited(self._client, futures.pop())) for _ in tasks)


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UsageError("--scheduler needs Dask. In regencli's checkout, run: pip install '.[cluster]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs, with a traceback, what it also raises
    where = f"the Dask scheduler at {quoted(address, 200)}"
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        advice = "Check the address (tcp://HOST:PORT) and that the scheduler is running."
        raise InputError(f"Cannot reach {where}: {error}. {advice}", "unreachable-scheduler") from None
    with client:
        try:
            _check_workers(client, where)
            yield Cluster(client)
        except TimeoutError:
            raise InputError(f"There are no workers at {where}. Start some.", "unreachable-scheduler") from None
        except (OSError, CancelledError, KilledWorker, ImportError, RuntimeError) as error:
            advice = _INSTALL if isinstance(error, ImportError) else "Check that it is up and has memory to spare."
            raise InputError(f"The work on {where} failed: {quoted(error, 200)}. {advice}", "cluster-failed") from None


def _check_workers(client: Any, where: str) -> None:
    """Only functions of the standard library are sent, since a worker shuts down on a task that it cannot unpickle."""
    client.wait_for_workers(1, timeout=WORKER_SECONDS)
    asked = "regencli:__version__", "regencli.engine.fingerprint:FINGERPRINT", "sys:hexversion"
    versions, codes, pythons = (client.run(pkgutil.resolve_name, name, on_error="return") for name in asked)
    for worker, version in versions.items():
        if isinstance(version, Exception):
            fault = "lacks regencli"
        elif version != __version__ or codes.get(worker, FINGERPRINT) != FINGERPRINT:
            fault = f"has another version of regencli ({quoted(version)})"
        elif pythons.get(worker, sys.hexversion) >> 16 != sys.hexversion >> 16:
            fault = "runs another version of Python"
        else:
            continue
        raise InputError(f"The worker {worker} of {where} {fault}. {_INSTALL}", "cluster-failed")


def _task() -> Callable[[bytes], bytes]:
    """A nested function travels as code, and jobs and results as bytes. So the scheduler needs no regencli, and a
    worker that joins later without it reports an error."""
    expected = FINGERPRINT

    def regencli_job(payload: bytes) -> bytes:
        import pickle

        from regencli.engine import fingerprint

        if expected != fingerprint.FINGERPRINT:
            raise ImportError("a worker has another version of regencli")
        return pickle.dumps(pickle.loads(payload)())

    return regencli_job


def _files_of(job: Job) -> list[str]:
    paths = [*job.source.paths, *job.options.paths(INPUT_FILE, INPUT_TRACE).values()]
    return [path for path in paths if os.access(path, os.R_OK)]


def _work_if_seen(job: Job, files: list[str]) -> list[Result | InputSums]:
    return _unseen(job, files) or work(job)


def _unseen(job: Job, files: list[str]) -> list[Result | InputSums]:
    if unseen := [path for path in files if not os.access(path, os.R_OK)]:
        problem = f"the workers cannot see {quoted(unseen[0], 200)}, though this machine can. Put it on shared storage"
        return [failed(job.source.name, InputError(f"{problem}, under the same path.", "unreadable"))]
    return []


def _awaited(client: Any, future: Any) -> bytes:
    while True:
        with contextlib.suppress(TimeoutError):
            return future.result(timeout=CONNECT_SECONDS)
        client.wait_for_workers(1, timeout=RESTART_SECONDS)
