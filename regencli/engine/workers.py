"""Run jobs here, on this machine's cores, or on a Dask cluster. Outcomes come in the order of the jobs."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from regencli.engine.jobs import Job, work
from regencli.engine.scan import InputSums
from regencli.errors import InputError
from regencli.formats.reader import ReadMonitor
from regencli.options import Options
from regencli.results import Result
from regencli.threads import core_count, in_order

#: Small traces keep the interpreter busy, so they need processes to use more cores. Starting those takes about as long
#: as this many traces do.
FEWEST_FOR_PROCESSES = 48
JOBS_PER_MESSAGE = 8


def run_jobs(jobs: list[Job], options: Options, may_spawn: bool) -> Iterator[list[Result | InputSums]]:
    """`may_spawn` says that new processes can import the main module safely, as the command line's can."""
    cores = options.jobs or core_count()
    portable = all(isinstance(job.source.trace, str) and job.source.can_be_read_twice for job in jobs)
    if options.scheduler is not None:
        from regencli.engine.cluster import run_on_cluster

        yield from run_on_cluster([_detached(job) for job in jobs], options.scheduler, portable)
    elif len(jobs) < cores or cores == 1 or options.stop:
        yield from (work(replace(job, settings=replace(job.settings, threads=cores))) for job in jobs)
    elif may_spawn and portable and len(jobs) >= FEWEST_FOR_PROCESSES and not options.keeps_rows:
        yield from _in_processes([_detached(job) for job in jobs], cores)
    else:
        yield from in_order((partial(work, job) for job in jobs), cores)


def _detached(job: Job) -> Job:
    """The job for another process, which cannot report to this one and may have another working directory."""

    def absolute(path: object) -> object:
        return os.path.abspath(path) if isinstance(path, str | os.PathLike) else path

    matrix = job.options.split_matrix
    options = replace(
        job.options, split_matrix=matrix and os.path.abspath(matrix), importance=absolute(job.options.importance)
    )
    return Job(
        replace(job.source, trace=absolute(job.source.trace)), options, replace(job.settings, monitor=ReadMonitor())
    )


def _in_processes(jobs: list[Job], cores: int) -> Iterator[list[Result | InputSums]]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    # Ctrl-C reaches the workers too. The default action ends them without a word, and this process reports it.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(cores, context, signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        yield from pool.map(work, jobs, chunksize=JOBS_PER_MESSAGE)
    except BrokenProcessPool:
        raise InputError(
            "A worker process died, perhaps for lack of memory. Try fewer --jobs.", "worker-died"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
