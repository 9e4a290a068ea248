"""Run jobs here, on this machine's cores, or on a Dask cluster. Outcomes come in the order of the jobs."""

from __future__ import annotations

import operator
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from regencli.engine.jobs import Job, work
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.scan import InputSums
from regencli.engine.sources import Source
from regencli.errors import InputError
from regencli.formats.reader import ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, Options
from regencli.results import Result
from regencli.threads import core_count, in_order, tune_process

#: Small traces keep the interpreter busy, so they need processes to use more cores. Starting those takes about as long
#: as this many traces do.
FEWEST_FOR_PROCESSES = 48
#: Bytes. Larger files spend their time outside the interpreter, and may have many rows to send back.
LARGEST_FOR_PROCESSES = 16 << 20
JOBS_PER_MESSAGE = 8
T = TypeVar("T")
MAX_PROCESSES = 61  # the most that Windows can wait for


def run_jobs(jobs: list[Job], options: Options, may_spawn: bool) -> Iterator[list[Result | InputSums]]:
    """`may_spawn` says that new processes can import the main module safely, as the command line's can."""
    cores = options[InputOptions].jobs or core_count()
    portable = all(isinstance(job.source.trace, str) and job.source.can_be_read_twice for job in jobs)
    if (scheduler := options[InputOptions].scheduler) is not None:
        from regencli.engine.cluster import run_on_cluster

        yield from run_on_cluster([_detached(job) for job in jobs], scheduler, portable)
    elif len(jobs) < cores or cores == 1 or options[GateOptions].stop:
        yield from (
            work(replace(job, settings=replace(job.settings, threads=1 if _is_tiny(job.source) else cores)))
            for job in jobs
        )
    elif may_spawn and suit_processes([job.source for job in jobs]):
        yield from in_processes([partial(work, _detached(job)) for job in jobs], cores, JOBS_PER_MESSAGE)
    else:
        monitor = ReadMonitor(interrupt=threading.Event())
        tasks = (partial(work, replace(job, settings=replace(job.settings, monitor=monitor))) for job in jobs)
        yield from in_order(tasks, cores, monitor.interrupt)


def _is_tiny(source: Source) -> bool:
    """Whether it is one block, for which threads would only have to be started."""
    path = source.trace
    return isinstance(path, str) and not source.parts and os.path.isfile(path) and os.path.getsize(path) < 1 << 18


def suit_processes(sources: list[Source]) -> bool:
    def is_small(source: Source) -> bool:
        path = source.trace
        return (
            isinstance(path, str)
            and source.can_be_read_twice
            and (not os.path.isfile(path) or os.path.getsize(path) <= LARGEST_FOR_PROCESSES)
        )

    return len(sources) >= FEWEST_FOR_PROCESSES and all(map(is_small, sources))


def _detached(job: Job) -> Job:
    """The job for another process, which cannot report to this one and may have another working directory."""

    paths = job.options.paths(INPUT_FILE, INPUT_TRACE)
    options = job.options.changed(**{name: os.path.abspath(path) for name, path in paths.items()})
    return Job(job.source.absolute(), options, replace(job.settings, monitor=ReadMonitor()))


def in_processes(tasks: Sequence[Callable[[], T]], cores: int, per_message: int) -> Iterator[T]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    pool = ProcessPoolExecutor(min(cores, MAX_PROCESSES), multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield from pool.map(operator.call, tasks, chunksize=per_message)
    except BrokenProcessPool:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Try fewer --jobs.", "worker-died"
        ) from None
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Ctrl-C is for the parent to act on. A worker ends with its parent, even if that is killed outright."""
    import multiprocessing

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_process()
    threading.Thread(target=watch, daemon=True).start()
