"""Work in several processes, with results in order. This module is light, since a new process loads it first."""

from __future__ import annotations

import contextlib
import operator
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from regencli.errors import InputError
from regencli.threads import tune_process

#: Windows can wait for no more processes than this.
MAX_PROCESSES = 61

T = TypeVar("T")


def in_processes(tasks: Sequence[Callable[[], T]], cores: int) -> Iterator[T]:
    """Run the tasks in new processes, and yield their results in order."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    pool = ProcessPoolExecutor(min(cores, MAX_PROCESSES), multiprocessing.get_context(_start_method()), _start_worker)
    try:
        with _signals_put_off():
            results = pool.map(operator.call, tasks)  # This starts the processes.
        yield from results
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


def _start_method() -> str:
    """A forked process need not load the program again, which saves a third of a second.

    Forking is safe only on Linux, and while no other thread of ours could hold a lock. Arrow, its allocator and BLAS
    each see to their own threads.
    """
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"


def _handled_signals() -> list[int]:
    """The signals for which a Python function is set. Only the main thread may change those."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    return [number for number in signal.valid_signals() if is_main_thread and callable(signal.getsignal(number))]


@contextlib.contextmanager
def _signals_put_off() -> Iterator[None]:
    """Handle signals only after the block. Python would swallow what their handlers raise in the midst of a fork."""
    arrived: list[int] = []
    handlers = {each: signal.signal(each, lambda number, _: arrived.append(number)) for each in _handled_signals()}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived:
            signal.raise_signal(number)


def _start_worker() -> None:
    """Set up a worker process. It leaves Ctrl-C to its parent, and ends with it even if that is killed outright."""
    import multiprocessing

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    for number in _handled_signals():
        signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)
    tune_process()
    threading.Thread(target=end_with_parent, daemon=True).start()
