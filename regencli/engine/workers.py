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

from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job, work
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.sources import Source
from regencli.errors import InputError, UsageError
from regencli.formats.reader import ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, Options
from regencli.results import Result
from regencli.threads import core_count, in_order, tune_process

#: Small traces keep the interpreter busy, so they need processes to use more cores. Starting those takes about as long
#: as this many traces do.
FEWEST_FOR_PROCESSES = 48
#: In bytes. Larger files spend their time outside the interpreter, and may have many rows to send back.
LARGEST_FOR_PROCESSES = 16 << 20
#: In bytes. A smaller file is read as one block, so threads would have nothing to share.
SMALLEST_FOR_THREADS = 1 << 18
#: Small jobs are sent to a process several at a time, since each message has a cost.
JOBS_PER_MESSAGE = 8
#: Windows can wait for no more processes than this.
MAX_PROCESSES = 61

T = TypeVar("T")


def run_jobs(jobs: list[Job], options: Options, may_spawn: bool) -> Iterator[list[Result | InputSums]]:
    """Run the jobs in the way that suits their number and size, and yield the outcomes of each.

    `may_spawn` says that new processes can import the main module safely, as the command line's can.
    """
    inputs = options[InputOptions]
    cores = inputs.jobs or core_count()
    if inputs.scheduler is not None:
        from regencli.engine.cluster import run_on_cluster

        if not all(_is_portable(job.source) for job in jobs):
            raise UsageError(
                "--scheduler needs files that the workers can open, not standard input or a table in memory."
            )
        yield from run_on_cluster([_detached(job) for job in jobs], inputs.scheduler)
    elif len(jobs) < cores or cores == 1 or options[GateOptions].stop:
        # The jobs take turns, and each may use all the cores.
        for job in jobs:
            yield work(job.with_settings(threads=1 if _is_tiny(job.source) else cores))
    elif may_spawn and suit_processes([job.source for job in jobs]):
        yield from in_processes([partial(work, _detached(job)) for job in jobs], cores, JOBS_PER_MESSAGE)
    else:
        # Each job gets one thread. They share an event by which they are told to give up.
        monitor = ReadMonitor(interrupt=threading.Event())
        tasks = (partial(work, job.with_settings(monitor=monitor)) for job in jobs)
        yield from in_order(tasks, cores, monitor.interrupt)


def suit_processes(sources: list[Source]) -> bool:
    """Whether the inputs are so many and so small that processes read them faster than threads do."""
    return len(sources) >= FEWEST_FOR_PROCESSES and all(map(_is_small_file, sources))


def _is_portable(source: Source) -> bool:
    """Whether another process could open the source by its path."""
    return isinstance(source.trace, str) and source.can_be_read_twice


def _is_small_file(source: Source) -> bool:
    if not _is_portable(source):
        return False
    path = str(source.trace)
    return not os.path.isfile(path) or os.path.getsize(path) <= LARGEST_FOR_PROCESSES


def _is_tiny(source: Source) -> bool:
    """Whether the source is a single file that is too small to be worth threads."""
    path = source.trace
    if not isinstance(path, str) or source.parts:
        return False
    return os.path.isfile(path) and os.path.getsize(path) < SMALLEST_FOR_THREADS


def _detached(job: Job) -> Job:
    """Fit the job for another process, which cannot report to this one and may have another working directory."""
    paths = job.options.paths(INPUT_FILE, INPUT_TRACE)
    options = job.options  # Jobs that share their options send them only once in a message.
    if paths:
        options = options.changed(**{name: os.path.abspath(path) for name, path in paths.items()})
    return Job(job.source.absolute(), options, replace(job.settings, monitor=ReadMonitor()))


def in_processes(tasks: Sequence[Callable[[], T]], cores: int, per_message: int) -> Iterator[T]:
    """Run the tasks in new processes, sending `per_message` at a time, and yield their results in order."""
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
    """Set up a worker process. It leaves Ctrl-C to its parent, and ends with it even if that is killed outright."""
    import multiprocessing

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_process()
    threading.Thread(target=end_with_parent, daemon=True).start()
