"""Jobs on an existing Dask cluster. Workers read the files from shared storage; only sums and results travel back."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError

from regencli.engine.jobs import Job, work
from regencli.engine.scan import InputSums
from regencli.errors import InputError, UsageError, quoted
from regencli.results import Result

CONNECT_SECONDS = 5  # a scheduler that is up answers within a fraction of this
WORKER_SECONDS = 60  # a cluster that scales on demand gets this long to bring up its first worker


def run_on_cluster(jobs: list[Job], address: str, portable: bool) -> Iterator[list[Result | InputSums]]:
    if not portable:
        raise UsageError("--scheduler needs files that the workers can open, not standard input or a table in memory.")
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
            # A task lost with its worker is run again elsewhere by the scheduler; jobs have no side effects.
            futures = client.map(work, jobs, pure=False)
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
            futures.reverse()
            while futures:
                yield futures.pop().result()
        except TimeoutError:
            raise InputError(f"There are no workers at {where}. Start some.", "unreachable-scheduler") from None
        except (OSError, CancelledError, KilledWorker, ImportError, RuntimeError) as error:
            advice = "Check that the cluster is up, has memory to spare, and has this version of regencli."
            raise InputError(f"The work on {where} failed: {quoted(error, 200)}. {advice}", "cluster-failed") from None
