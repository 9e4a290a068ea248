"""Work on several threads, with results in order and a short queue, so that memory stays flat."""

from __future__ import annotations

import contextlib
import gc
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from threading import Event
from typing import TypeVar

T = TypeVar("T")

#: Each thread holds a block or two. Past this many, one reader cannot feed them and memory would grow for nothing.
MAX_THREADS = 8
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    tasks: Iterable[Callable[[], T] | None], threads: int, over: Event | None = None, *, queued: int = 1
) -> Iterator[T]:
    """Run `tasks` and yield their results in order.

    A task of None says that the source is idle: what is under way is handed over at once. If the source
    raises, earlier tasks are handed over first, so that the first fault of a file is the one reported. `over` is set
    when no more results are wanted, for long tasks to see. So many tasks are `queued` for each thread.
    """
    if threads <= 1:
        yield from (task() for task in tasks if task is not None)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = min(threads, MAX_THREADS)
    pending: deque[Future[T]] = deque()
    source = iter(tasks)
    failure: Exception | None = None
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            try:
                task = next(source)
            except StopIteration:
                break
            except Exception as error:
                failure = error
                break
            if task is not None:
                pending.append(pool.submit(task))
            most_pending = 0 if task is None else queued * threads
            while len(pending) > most_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure is not None:
            raise failure
    finally:
        if over is not None:
            over.set()
        pool.shutdown(cancel_futures=True)


def read_ahead(items: Iterator[T], count: int) -> Iterator[T]:
    """Yield the items, none of which is None, while another thread makes up to `count` of the next ones."""
    if count <= 0:
        yield from items
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        queue = [pool.submit(next, items, None) for _ in range(count)]
        while (item := queue.pop(0).result()) is not None:
            queue.append(pool.submit(next, items, None))
            yield item


def tune_process() -> None:
    """Tune memory management for speed. Call this only in a process that regencli owns, once its imports are done.

    The garbage collector is told to skip what the imports made and to run seldom, since there is little to collect.
    glibc is told to reuse the memory of one block for the next. Handing it back and faulting it in again costs 5%.
    """
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    if sys.platform == "linux":
        import ctypes

        import pyarrow as pa

        with contextlib.suppress(NotImplementedError):  # it keeps 30 MiB less than Arrow's default, at the same speed
            pa.set_memory_pool(pa.jemalloc_memory_pool())
        with contextlib.suppress(OSError, AttributeError):  # another C library
            for setting, size in (
                (_M_TRIM_THRESHOLD, 32 << 20),
                (_M_MMAP_THRESHOLD, 8 << 20),
                (_M_ARENA_MAX, max(core_count() // 2, 1)),
            ):
                ctypes.CDLL(None).mallopt(setting, size)
