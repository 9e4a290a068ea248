"""All the runs on one machine: their temporary folder, which of them work at a time, and their end."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator

from regencli.errors import InputError
from regencli.experiments.running import family
from regencli.experiments.running.design import Trial
from regencli.experiments.running.keeping import KeepFolder
from regencli.experiments.running.launch import OWN_GROUP
from regencli.experiments.running.processes import Simulation

#: Between looks at the simulators: a share of the time since one was last ready, so that neither side waits much.
POLL_SHARE, SHORTEST_POLL, LONGEST_POLL = 0.02, 0.002, 0.04
#: Paused simulators hold their memory, so no more than this many are kept, or `--jobs` if that is more. The others
#: are ended, and repeat their work from the same seed if more is needed. Four settings of four runs lose no work.
MOST_PAUSED = 16


class SimulatorPool:
    """A temporary folder, and the simulations in it."""

    def __init__(self, folder: str, guard: subprocess.Popen[bytes] | None, keep_folder: KeepFolder | None) -> None:
        self.folder = folder
        self.simulations: list[Simulation] = []
        #: Where runs are saved as they end, and where earlier ones are found.
        self.keep_folder = keep_folder
        self._guard = guard

    def add(self, trial: Trial) -> Simulation:
        folder = os.path.join(self.folder, str(len(self.simulations)))
        simulation = Simulation(trial, folder, self._tell_guard, self.keep_folder)
        self.simulations.append(simulation)
        return simulation

    def _tell_guard(self, processes: family.Family) -> None:
        """Tell the guard that a run has started, or if it was told so before, that it has ended."""
        if self._guard is not None and self._guard.stdin is not None:
            with contextlib.suppress(OSError):
                self._guard.stdin.write(f"{processes.leader} {processes.marker}\n".encode())


@contextlib.contextmanager
def simulator_pool(keep_folder: KeepFolder | None = None) -> Iterator[SimulatorPool]:
    """Yield a pool. Leaving the block ends all its simulators with their descendants, and removes their files."""
    try:
        folder = tempfile.mkdtemp(prefix="regencli-")
    except OSError as error:
        message = f"There is no place for the traces: {error.strerror}. Free some space, or set TMPDIR."
        raise InputError(message, "simulator-failed") from None
    with contextlib.ExitStack() as stack:
        guard = None
        if sys.platform != "win32":
            arguments = [sys.executable, "-I", "-S", family.__file__, folder]
            guard = stack.enter_context(subprocess.Popen(arguments, bufsize=0, stdin=subprocess.PIPE, **OWN_GROUP))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        pool = SimulatorPool(folder, guard, keep_folder)
        try:
            yield pool
        finally:
            for simulation in pool.simulations:
                simulation.end()


def advance(groups: list[tuple[list[Simulation], int | None]], jobs: int, interrupted: Callable[[], bool]) -> None:
    """Let each group of simulations work until it is ready for its target in bytes, `jobs` simulations at a time.

    One failure ends the work of its group.
    """
    waiting = deque((simulation, index) for index, (group, _) in enumerate(groups) for simulation in group)
    paused = {simulation for simulation, _ in waiting if simulation.is_alive}
    working: dict[Simulation, int] = {}
    failed_groups: set[int] = set()

    def needs_work(simulation: Simulation, index: int) -> bool:
        """Tell whether the simulation is to work on. If not, set it aside."""
        paused.discard(simulation)
        _, target = groups[index]
        # It is looked at even in a failed group, so that a run that has just ended is saved.
        if not simulation.is_ready(target) and index not in failed_groups:
            return True
        if simulation.problem:
            failed_groups.add(index)
        if simulation.is_alive and index not in failed_groups and len(paused) < max(MOST_PAUSED, jobs):
            simulation.pause()
            paused.add(simulation)
        else:
            simulation.end()
        return False

    last_ready = time.monotonic()
    while (waiting or working) and not interrupted():
        while waiting and len(working) < jobs:
            simulation, index = waiting.popleft()
            if needs_work(simulation, index):
                simulation.go_on()
                working[simulation] = index
        still_working = {simulation: index for simulation, index in working.items() if needs_work(simulation, index)}
        if len(still_working) < len(working):
            last_ready = time.monotonic()
        elif working:
            time.sleep(min(max(POLL_SHARE * (time.monotonic() - last_ready), SHORTEST_POLL), LONGEST_POLL))
        working = still_working
