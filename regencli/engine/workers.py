"""Run jobs here, on this machine's cores, or on a Dask cluster. Outcomes come in the order of the jobs."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from regencli.engine.batches import work_on_batch
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.sources import Source
from regencli.errors import UsageError
from regencli.formats import reader
from regencli.formats.reader import ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, Options
from regencli.processes import in_processes
from regencli.results import Result
from regencli.threads import core_count, in_order

#: Small traces keep the interpreter busy, so they need processes to use more cores. Starting those takes about as long
#: as this many traces do.
FEWEST_FOR_PROCESSES = 48
#: In bytes. Larger files spend their time outside the interpreter, and may have many rows to send back.
LARGEST_FOR_PROCESSES = 16 << 20
#: In bytes. A smaller file is read as one block, so threads would have nothing to share.
SMALLEST_FOR_THREADS = 1 << 18
#: Small inputs are worked on in batches of this many. That spreads the cost of a message to another process, and still
#: leaves no core idle for long at the end.
JOBS_PER_BATCH = 16
#: A pool's batch sends back tables that stop growing at some 50 inputs, so larger ones pay. They are made as large as
#: leaves this many batches, up to a size beyond which they save 2% of the time and cost 10 MiB of memory.
FEWEST_POOLED_BATCHES, LARGEST_POOLED_BATCH = 8, 64


def run_jobs(jobs: list[Job], options: Options, may_spawn: bool) -> Iterator[list[Result | InputSums]]:
    """Run the jobs in the way that suits their number and size, and yield the outcomes of each.

    `may_spawn` says that new processes can import the main module safely, as the command line's can.
    """
    inputs = options[InputOptions]
    cores = inputs.jobs or core_count()
    if inputs.scheduler is not None:
        from regencli.engine.cluster import run_on_cluster

        if not all(isinstance(job.source.trace, str) and job.source.can_be_read_twice for job in jobs):
            raise UsageError(
                "--scheduler needs files that the workers can open, not standard input or a table in memory."
            )
        yield from run_on_cluster([_detached(job) for job in jobs], inputs.scheduler)
        return

    sources = [job.source for job in jobs]
    sizes = [source.file_size for source in sources]
    size = (
        1
        if options[GateOptions].stop or max(sizes, default=0) > reader.BLOCK_BYTES
        else _batch_size(len(jobs), inputs, cores)
    )

    def batches(prepared: Iterable[Job]) -> list[Callable[[], list[list[Result | InputSums]]]]:
        ready = list(prepared)
        return [partial(work_on_batch, ready[first : first + size]) for first in range(0, len(ready), size)]

    if len(jobs) < cores or cores == 1 or options[GateOptions].stop:
        # The jobs take turns, and each may use all the cores.
        threads = (1 if each < SMALLEST_FOR_THREADS else cores for each in sizes)
        done = in_order(batches(job.with_settings(threads=each) for job, each in zip(jobs, threads, strict=True)), 1)
    elif may_spawn and suit_processes(sources):
        done = in_processes(batches(map(_detached, jobs)), cores)
    else:
        # Each batch gets one thread. They share an event by which they are told to give up.
        monitor = ReadMonitor(interrupt=threading.Event())
        done = in_order(batches(job.with_settings(monitor=monitor) for job in jobs), cores, monitor.interrupt)
    for outcomes in done:
        yield from outcomes


def _batch_size(count: int, inputs: InputOptions, cores: int) -> int:
    """A pool's batches decide which inputs share a schema, so they do not depend on the number of cores."""
    if inputs.pool:
        return min(max(math.ceil(count / FEWEST_POOLED_BATCHES), JOBS_PER_BATCH), LARGEST_POOLED_BATCH)
    return JOBS_PER_BATCH if count > JOBS_PER_BATCH * cores else 1


def suit_processes(sources: list[Source]) -> bool:
    """Whether the inputs are so many and so small that processes read them faster than threads do."""
    return len(sources) >= FEWEST_FOR_PROCESSES and max(each.file_size for each in sources) <= LARGEST_FOR_PROCESSES


def _detached(job: Job) -> Job:
    """Fit the job for another process, which cannot report to this one and may have another working directory."""
    paths = job.options.paths(INPUT_FILE, INPUT_TRACE)
    options = job.options  # Jobs that share their options send them only once in a message.
    if paths:
        options = options.changed(**{name: os.path.abspath(path) for name, path in paths.items()})
    return Job(job.source.absolute(), options, replace(job.settings, monitor=ReadMonitor()))
