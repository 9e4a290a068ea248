"""Finding, pausing and ending all the processes of one run, and no others.

A run's *family* is its simulator and whatever that has started. A member may leave the process group, as `timeout`
does, and may outlive its parent. So each run also gets an environment variable of its own, which its members inherit.

Run as a script, this file is the guard that clears up if regencli is killed outright. It therefore imports nothing
but the standard library.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from collections.abc import Iterator

#: Where Linux lists its processes. Other systems are asked through psutil, if that is installed.
_PROCESS_TABLE = "/proc"


class Family:
    """The processes of the group `leader`, those with the environment variable `marker`, and their descendants."""

    def __init__(self, leader: int, marker: str) -> None:
        self.leader = leader
        self.marker = marker

    def members(self) -> set[int]:
        """Return the ids of the members that are alive."""
        members = set()
        children: dict[int, list[int]] = {}
        has_table = os.path.exists(f"{_PROCESS_TABLE}/self/stat")
        for process, parent, belongs in self._from_process_table() if has_table else self._from_psutil():
            children.setdefault(parent, []).append(process)
            if belongs:
                members.add(process)
        unvisited = list(members)
        while unvisited:
            descendants = children.pop(unvisited.pop(), [])
            members.update(descendants)
            unvisited += descendants
        return members

    def is_alive(self) -> bool:
        """Tell whether any member is left. One search can miss a child that is born as its parent exits."""
        return bool(self.members() or self.members())

    def pause(self) -> set[int]:
        """Pause the members and return them. The search is repeated, since one may just have started another."""
        paused: set[int] = set()
        self._send("SIGSTOP", paused)
        while found := self.members() - paused:
            self._send("SIGSTOP", found)
            paused |= found
        return paused

    def resume(self) -> None:
        self._send("SIGCONT", self.members())

    def kill(self) -> None:
        if sys.platform == "win32":
            import subprocess

            subprocess.run(["taskkill", "/F", "/T", "/PID", str(self.leader)], capture_output=True)
        self._send("SIGKILL", self.pause())

    def _send(self, signal_name: str, members: set[int]) -> None:
        """Signal the process group and `members`. Windows has no such signals, so there a run is never paused."""
        if sys.platform != "win32":
            for process in (-self.leader, *members):
                with contextlib.suppress(OSError):
                    os.kill(process, getattr(signal, signal_name))

    def _from_process_table(self) -> Iterator[tuple[int, int, bool]]:
        """Yield each living process, its parent, and whether it has the family's group or marker."""
        for name in filter(str.isdigit, os.listdir(_PROCESS_TABLE)):
            status = _contents(f"{_PROCESS_TABLE}/{name}/stat").rpartition(b")")[2].split()
            if status and status[0] != b"Z":
                parent, group = int(status[1]), int(status[2])
                yield int(name), parent, group == self.leader or self._has_marker(name)

    def _has_marker(self, process: str) -> bool:
        return f"{self.marker}=".encode() in _contents(f"{_PROCESS_TABLE}/{process}/environ")

    def _from_psutil(self) -> Iterator[tuple[int, int, bool]]:
        """Yield the same on a system without a process table, or nothing if psutil is not installed."""
        import importlib

        try:
            psutil = importlib.import_module("psutil")
        except ImportError:
            return
        for process in psutil.process_iter(["ppid", "status", "environ"]):
            if process.info["status"] != psutil.STATUS_ZOMBIE:
                belongs = process.pid == self.leader or self.marker in (process.info["environ"] or ())
                yield process.pid, process.info["ppid"], belongs


def _contents(path: str) -> bytes:
    """Read a file of the process table. It counts as empty if the process has gone or is another user's."""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return b""


def _guard(folder: str) -> None:
    """Wait until regencli has gone, and then end the families that it left, and remove its temporary folder.

    Standard input names each family by its leader and marker, once when it starts and again when it has ended.
    """
    living: set[str] = set()
    for line in sys.stdin:
        living ^= {line}
    for line in living:
        leader, marker = line.split()
        Family(int(leader), marker).kill()
    if os.path.exists(folder):
        import shutil

        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _guard(sys.argv[1])
