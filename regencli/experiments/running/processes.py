"""Simulators as processes. Each writes to files of its own, so none is ever blocked by us or by its standard error."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from regencli.errors import InputError
from regencli.experiments.running.design import TRACE, Trial
from regencli.experiments.running.keeping import KeepFolder
from regencli.formats.start import is_line_by_line_text
from regencli.formats.streams import decoded

#: Between looks at the simulators: a share of the time since one was last ready, so that neither side waits much.
POLL_SHARE, SHORTEST_POLL, LONGEST_POLL = 0.02, 0.002, 0.04
MAX_BYTES = 4 << 30  # of one run that is read to its end: one that never ends must not fill the disk
_ERROR_LINES = 8
#: A process that outlives us by a moment if we are killed outright: it ends the groups still listed, and clears up.
_GUARD = """
import os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, 9)
    except OSError:
        pass
if os.path.exists(sys.argv[1]):
    import shutil
    shutil.rmtree(sys.argv[1], True)
"""
_OWN_GROUP: dict[str, Any] = {"creationflags": 0x200} if sys.platform == "win32" else {"process_group": 0}


class SimulatorPool:
    """A temporary folder, and the simulations in it. Leaving the block ends them all, with their descendants."""

    def __init__(self, folder: str, guard: subprocess.Popen[bytes] | None) -> None:
        self.folder, self._guard, self.simulations = folder, guard, list["Simulation"]()
        #: Where runs are saved as they end, and where earlier ones are found.
        self.keep_folder: KeepFolder | None = None

    def add(self, trial: Trial) -> Simulation:
        self.simulations.append(Simulation(trial, os.path.join(self.folder, str(len(self.simulations))), self))
        return self.simulations[-1]

    def toggle(self, group: int) -> None:
        """Tell the guard that a process group has started, or if it was told so before, that it has ended."""
        if self._guard is not None and self._guard.stdin is not None:
            with contextlib.suppress(OSError):
                self._guard.stdin.write(b"%d\n" % group)


@contextlib.contextmanager
def simulator_pool() -> Iterator[SimulatorPool]:
    with contextlib.ExitStack() as stack:
        folder, guard = tempfile.mkdtemp(prefix="regencli-"), None
        if sys.platform != "win32":
            arguments = [sys.executable, "-I", "-S", "-c", _GUARD, folder]
            guard = stack.enter_context(subprocess.Popen(arguments, 0, stdin=subprocess.PIPE, **_OWN_GROUP))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        pool = SimulatorPool(folder, guard)
        try:
            yield pool
        finally:
            for simulation in pool.simulations:
                simulation.end()


class Simulation:
    """The process of one run. It can be paused and continued, and its output is a file in its own folder."""

    def __init__(self, trial: Trial, folder: str, pool: SimulatorPool) -> None:
        self.trial, self._folder, self._pool = trial, folder, pool
        self._process: subprocess.Popen[bytes] | None = None
        self._since: float | None = None
        #: Seconds of work so far; whether it came to its own end; and what went wrong.
        self.seconds, self.finished, self.problem = 0.0, False, ""
        #: A saved run, which stands in for the process for as long as it holds all that is wanted.
        self.kept = pool.keep_folder.find(trial) if pool.keep_folder else None

    @property
    def path(self) -> str:
        if self.kept and self._pool.keep_folder:
            return self._pool.keep_folder.trace_path(self.trial, self.kept)
        names = sorted(name for name in self._files() if name.startswith(TRACE))
        return os.path.join(self._folder, names[0] if names else f"{TRACE}.csv")

    def _files(self) -> list[str]:
        return os.listdir(self._folder) if os.path.isdir(self._folder) else []

    @property
    def size(self) -> int:
        try:
            return os.path.getsize(self.path)
        except OSError:
            return 0

    def whole_lines(self, most: int | None) -> int | None:
        """How many of the first `most` bytes are whole lines; None if the file is to be read to its end."""
        if (self.finished and (most is None or self.size <= most)) or not self.size:
            return None
        with open(self.path, "rb") as file:
            if not is_line_by_line_text(file.read(4096)):
                return None
            stop = min(self.size, most or MAX_BYTES)
            file.seek(start := max(stop - (1 << 20), 0))
            return start + cut if (cut := file.read(stop - start).rfind(b"\n") + 1) else None

    def is_ready(self, target: int | None) -> bool:
        """Whether it has failed, finished, or written `target` bytes that can be read while it goes on."""
        if self.kept and self.kept.serves(target):
            self.finished = self.kept.covers is None
            return True
        self.kept = None
        if self._process is not None and (code := self._process.poll()) is not None:
            self.end()
            self.finished = code == 0
            if code > 0:
                self.problem = f"failed with exit code {code}"
            elif code < 0:
                self.problem = f"was ended by signal {-code}"
            if self.finished and self.size and self._pool.keep_folder:
                self._pool.keep_folder.save(self.trial, self.path, self.seconds)
        if self.finished or self.problem:
            return True
        working = self.seconds + (0 if self._since is None else time.monotonic() - self._since)
        if target is not None and self.size > target and self.whole_lines(target) is not None:
            return True
        if self.trial.timeout is not None and working > self.trial.timeout:
            self.problem = f"timed out after {self.trial.timeout:g} seconds"
        elif self.size > max(MAX_BYTES, target or 0):
            self.problem = f"wrote over {MAX_BYTES >> 30} GiB. If it never ends, give --precision"
        if self.problem:
            self.end()
        return bool(self.problem)

    def go_on(self) -> None:
        """Start the process, or continue it if it is paused."""
        self._since = time.monotonic()
        if self._process is not None:
            self._signal("SIGCONT")
            return
        os.mkdir(self._folder)
        output = os.devnull if self.trial.writes_file else self.path
        with open(output, "wb") as stdout, open(os.path.join(self._folder, "errors"), "ab") as stderr:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
            ours = {"REGENCLI_SET", *os.environ.get("REGENCLI_SET", "").split()}
            streams["env"] = {name: value for name, value in os.environ.items() if name not in ours}
            directory = self.trial.directory if os.path.isdir(self.trial.directory) else None
            try:
                self._process = subprocess.Popen(
                    self.trial.arguments(self._folder), cwd=directory, **streams, **_OWN_GROUP
                )
                self._pool.toggle(self._process.pid)
            except (OSError, ValueError) as error:
                self.problem = f"cannot be started: {getattr(error, 'strerror', None) or error}"

    def pause(self) -> None:
        """Pause the process. Windows cannot do that, so there it keeps running."""
        self._signal("SIGSTOP")
        if self._since is not None:
            self.seconds, self._since = self.seconds + time.monotonic() - self._since, None

    def end(self) -> None:
        if (process := self._process) is None:
            return
        self.pause()
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        self._signal("SIGKILL")
        process.kill()
        process.wait()
        self._process = None
        self._pool.toggle(process.pid)

    def _signal(self, name: str) -> None:
        if self._process is not None and sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, getattr(signal, name))

    def failure(self, problem: str) -> InputError:
        stderr_tail = ""
        with contextlib.suppress(OSError), open(os.path.join(self._folder, "errors"), "rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - 1000, 0))
            stderr_tail = " | ".join(filter(None, map(str.strip, decoded(file.read()).splitlines()[-_ERROR_LINES:])))
        stderr_tail = (
            f"Its standard error ends: {stderr_tail}" if stderr_tail else "Its standard error is empty. Try it by hand."
        )
        return InputError(f"`{self.trial.command_line}` {problem.rstrip('.')}. {stderr_tail}", "simulator-failed")


def advance(tasks: list[tuple[list[Simulation], int | None]], jobs: int, interrupted: Callable[[], bool]) -> None:
    """Let each group of simulations work until ready for its target, so many at a time. One failure ends its group."""
    waiting = deque((each, group, target) for group, target in tasks for each in group)
    working: list[tuple[Simulation, list[Simulation], int | None]] = []
    lost: set[int] = set()
    since = time.monotonic()
    while (waiting or working) and not interrupted():
        while waiting and len(working) < jobs:
            simulation, group, target = task = waiting.popleft()
            if id(group) not in lost:
                if not simulation.is_ready(target):
                    simulation.go_on()
                working.append(task)
        ready = [task for task in working if id(task[1]) in lost or task[0].is_ready(task[2])]
        for simulation, group, _ in ready:
            simulation.pause()
            if simulation.problem:
                lost.add(id(group))
        working = [task for task in working if all(task is not each for each in ready)]
        if ready:
            since = time.monotonic()
        else:
            time.sleep(min(max(POLL_SHARE * (time.monotonic() - since), SHORTEST_POLL), LONGEST_POLL))
