"""Jobs on an existing Dask cluster. Workers read the files from shared storage; only sums and results travel back.

Tasks are submitted as impure, so that Dask reuses no earlier result for a file that has changed.
"""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import pkgutil
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

from regencli.engine.conclude import failed
from regencli.engine.fingerprint import FINGERPRINT
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job, work
from regencli.engine.splitting import Plan, in_pieces, plan_for
from regencli.errors import InputError, UsageError, quoted
from regencli.options import INPUT_FILE, INPUT_TRACE
from regencli.results import Result
from regencli.version import __version__

#: How long to wait for the scheduler. One that is up answers within a fraction of this.
CONNECT_SECONDS = 5
#: How long to wait for a first worker.
WORKER_SECONDS = 5
#: How long to wait for a new worker, if all have gone in the middle of the work.
RESTART_SECONDS = 60
#: How often to look, while waiting for a task, whether the user has interrupted.
_INTERRUPT_SECONDS = 0.1
_INSTALL = (
    f"Install this very regencli ({__version__}) on every worker, with pip install '.[cluster]', and restart them."
)


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[list[Result | InputSums]]:
    """Yield the outcomes of each job, in order. If the jobs are too few to fill the cluster, long traces are split."""
    with connected(address) as cluster:
        planned = [(job, Plan() if len(jobs) > cluster.threads else plan_for(job, cluster.threads)) for job in jobs]
        unsplit = cluster.each_result(
            [partial(_work_if_seen, job, _files_of(job)) for job, plan in planned if not plan.splits]
        )
        for job, plan in planned:
            if plan.splits:
                yield _run_in_pieces(cluster, job, plan)
            else:
                yield _with_obstacle(next(unsplit), plan.obstacle)


def _run_in_pieces(cluster: Cluster, job: Job, plan: Plan) -> list[Result | InputSums]:
    """Run one job as the plan splits it, or as one task if that turns out to be impossible."""
    return (
        next(cluster.each_result([partial(_failure_if_unseen, job, _files_of(job))]))
        or in_pieces(job, plan, cluster.each_result)
        or _with_obstacle(next(cluster.each_result([partial(work, job)])), "the warm-up is too long")
    )


def _with_obstacle(outcomes: list[Result | InputSums], obstacle: str) -> list[Result | InputSums]:
    """Add a note on why the trace was not split, if there is a reason to give."""
    if not obstacle:
        return outcomes
    note = f"The trace was not split, and took one task: {obstacle}."
    return [
        replace(each, notes=(*each.notes, note))
        if isinstance(each, Result)
        else replace(each, notes=[*each.notes, note])
        for each in outcomes
    ]


class Cluster:
    """A connection to a Dask cluster whose workers have been checked."""

    def __init__(self, client: Any) -> None:
        self._client = client
        #: How many tasks the cluster can run at once.
        self.threads = sum(client.nthreads().values())

    def each_result(
        self, tasks: Sequence[Callable[[], Any]], interrupted: Callable[[], bool] = lambda: False
    ) -> Iterator[Any]:
        """Start all the tasks at once, and give their results in order. A task lost with its worker is run again.

        Once `interrupted` holds, the results end at the first that is not ready, and the other tasks are cancelled.
        """
        if not tasks:
            return iter(())
        futures = self._client.map(_task_runner(), [pickle.dumps(task) for task in tasks], pure=False)
        return self._in_order(deque(futures), interrupted)

    def _in_order(self, futures: deque[Any], interrupted: Callable[[], bool]) -> Iterator[Any]:
        while futures:
            payload = _awaited(self._client, futures[0], interrupted)
            if payload is None:
                self._client.cancel(list(futures))
                return
            # Each future is dropped as soon as it is read, so that the cluster can free its result.
            futures.popleft()
            yield pickle.loads(payload)


def is_task_cancelled() -> bool:
    """On a worker, tell whether the running task was cancelled or its client has gone. Dask cannot stop it itself."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    """Connect to the scheduler. Faults of the cluster, now or during the work, become errors with advice."""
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
    """Raise `InputError` unless every worker has this very regencli and the same minor version of Python."""

    def ask_workers(name: str) -> dict[str, Any]:
        # Only a function of the standard library is sent, since a worker shuts down on a task that it cannot unpickle.
        return client.run(pkgutil.resolve_name, name, on_error="return")

    client.wait_for_workers(1, timeout=WORKER_SECONDS)
    versions = ask_workers("regencli:__version__")
    fingerprints = ask_workers("regencli.engine.fingerprint:FINGERPRINT")
    pythons = ask_workers("sys:hexversion")
    for worker, version in versions.items():
        if isinstance(version, Exception):
            fault = "lacks regencli"
        elif version != __version__ or fingerprints.get(worker, FINGERPRINT) != FINGERPRINT:
            fault = f"has another version of regencli ({quoted(version)})"
        elif _major_and_minor(pythons.get(worker, sys.hexversion)) != _major_and_minor(sys.hexversion):
            fault = "runs another version of Python"
        else:
            continue
        raise InputError(f"The worker {worker} of {where} {fault}. {_INSTALL}", "cluster-failed")


def _major_and_minor(hexversion: int) -> int:
    return hexversion >> 16


def _task_runner() -> Callable[[bytes], bytes]:
    """Return the function that runs a pickled task on a worker, and pickles its result.

    It is a nested function, so that it travels as code, while tasks and results travel as bytes. The scheduler then
    needs no regencli, and a worker that joins later without it reports an error.
    """
    expected = FINGERPRINT

    def regencli_job(payload: bytes) -> bytes:
        import pickle

        from regencli.engine import fingerprint

        if expected != fingerprint.FINGERPRINT:
            raise ImportError("a worker has another version of regencli")
        task = pickle.loads(payload)
        return pickle.dumps(task())

    return regencli_job


def _files_of(job: Job) -> list[str]:
    """Return the job's files that this machine can read. A worker must be able to read them too."""
    paths = [*job.source.paths, *job.options.paths(INPUT_FILE, INPUT_TRACE).values()]
    return [path for path in paths if os.access(path, os.R_OK)]


def _work_if_seen(job: Job, files: list[str]) -> list[Result | InputSums]:
    return _failure_if_unseen(job, files) or work(job)


def _failure_if_unseen(job: Job, files: list[str]) -> list[Result | InputSums]:
    """On a worker, return a failed result if one of the files cannot be read there, and otherwise nothing."""
    for path in files:
        if not os.access(path, os.R_OK):
            message = (
                f"the workers cannot see {quoted(path, 200)}, though this machine can. "
                "Put it on shared storage, under the same path."
            )
            return [failed(job.source.name, InputError(message, "unreadable"))]
    return []


def _awaited(client: Any, future: Any, interrupted: Callable[[], bool]) -> bytes | None:
    """Wait for a task's result for as long as the cluster has workers. Return None if interrupted before it is done."""
    from distributed import wait

    last_check = time.monotonic()
    while True:
        if future.done():
            with contextlib.suppress(TimeoutError):  # The worker that holds the result may have gone.
                return future.result(timeout=CONNECT_SECONDS)
        if interrupted():
            return None
        with contextlib.suppress(TimeoutError), client.as_current():
            wait(future, timeout=_INTERRUPT_SECONDS)
        if time.monotonic() - last_check > CONNECT_SECONDS:
            client.wait_for_workers(1, timeout=RESTART_SECONDS)
            last_check = time.monotonic()
