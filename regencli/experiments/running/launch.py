"""One start of a simulator: its processes, the file that its trace goes to, and how it ended."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
import time
import uuid
from collections.abc import Callable
from typing import Any

from regencli.errors import listed
from regencli.experiments.running.design import TRACE, Trial
from regencli.experiments.running.family import Family
from regencli.experiments.running.output import ErrorTail, TraceCopier, is_disk_full, obstacle_to_growth, size_of

#: Arguments of `Popen` for a process group of its own, which Ctrl-C in the terminal does not reach.
OWN_GROUP: dict[str, Any] = {"creationflags": 0x200} if sys.platform == "win32" else {"process_group": 0}


class LaunchError(Exception):
    """The simulator cannot be started. The message follows its command line in a sentence."""


class Launch:
    """A started simulator. `tell_guard` is called with its family when it has started, and again when it is ended."""

    def __init__(self, trial: Trial, folder: str, tell_guard: Callable[[Family], None]) -> None:
        arguments = trial.arguments(folder)
        self.path = _trace_path(arguments, folder)
        self._tell_guard = tell_guard
        marker = f"REGENCLI_RUN_{uuid.uuid4().hex}"
        try:
            os.mkdir(folder)
        except OSError as error:
            raise LaunchError(_cannot_store(error.strerror)) from None
        try:
            self._process = subprocess.Popen(
                arguments,
                bufsize=0,
                cwd=trial.directory if os.path.isdir(trial.directory) else None,
                env=_users_environment() | {marker: "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if trial.writes_file else subprocess.PIPE,
                stderr=subprocess.PIPE,
                **OWN_GROUP,
            )
        except (OSError, ValueError) as error:
            raise LaunchError(f"cannot be started: {getattr(error, 'strerror', None) or error}") from None
        self._family = Family(self._process.pid, marker)
        tell_guard(self._family)
        assert self._process.stderr is not None
        self.errors = ErrorTail(self._process.stderr)
        self._copier = None if self._process.stdout is None else TraceCopier(self._process.stdout, self.path)
        self._earlier_seconds = 0.0
        self._working_since: float | None = time.monotonic()
        self._was_killed = False
        self.is_alive = True

    @property
    def seconds(self) -> float:
        """How long it has worked, pauses left out."""
        return self._earlier_seconds + (0 if self._working_since is None else time.monotonic() - self._working_since)

    def ending(self) -> str | None:
        """Return None while the trace may still grow, and then what went wrong, which is empty if nothing did.

        The program may be a launcher whose children write on. So the trace is whole only when all of them have closed
        standard output, or, if it goes to {out}, when all of them have ended.
        """
        code = self._exit_code()
        if code is None:
            return None
        if code:
            self._kill()
        if self._copier is not None:
            if self._copier.is_alive():
                return None
        elif not code and (self.errors.is_alive() or self._family.is_alive()):
            return None
        if code > 0:
            return f"failed with exit code {code}"
        if code < 0:
            return f"was ended by signal {-code}"
        return "" if size_of(self.path) else self._no_trace()

    def storage_problem(self, *, thorough: bool) -> str:
        """Say why some of the trace may not have reached its file, if so. A `thorough` look makes a trial write."""
        if self._copier is not None:
            error = self._copier.error
        elif is_disk_full(os.path.dirname(os.path.dirname(self.path))):
            return _cannot_store("the disk is full")
        else:
            error = obstacle_to_growth(self.path) if thorough else None
        return "" if error is None else _cannot_store(error.strerror)

    def pause(self) -> None:
        if self.is_alive and self._working_since is not None:
            self._family.pause()
            self._stop_clock()

    def resume(self) -> None:
        self._working_since = time.monotonic()
        self._family.resume()

    def end(self) -> None:
        """End the simulator and all that it has started."""
        if self.is_alive:
            self._stop_clock()
            self._kill()
            self._process.kill()
            self._process.wait()
            self.is_alive = False
            self._tell_guard(self._family)

    def _kill(self) -> None:
        if not self._was_killed:
            self._family.kill()
            self._was_killed = True

    def _stop_clock(self) -> None:
        self._earlier_seconds, self._working_since = self.seconds, None

    def _exit_code(self) -> int | None:
        """Return the code as `Popen.poll` does, but keep the process's id from being given to a stranger meanwhile."""
        if sys.platform == "linux":
            with contextlib.suppress(ChildProcessError):
                status = os.waitid(os.P_PID, self._process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
                if status is None:
                    return None
                return status.si_status if status.si_code == os.CLD_EXITED else -status.si_status
        return self._process.poll()

    def _no_trace(self) -> str:
        folder, name = os.path.split(self.path)
        others = sorted(set(os.listdir(folder)) - {name}) if os.path.isdir(folder) else []
        if not others:
            return "wrote no trace"
        return f"wrote no trace to {name}, but wrote {listed(others)}. Make it write to the very path that it is given"


#: Of several files that are named after {out}, the trace is the only one that ends like this.
_SUFFIX_OF_A_TRACE = re.compile(r"\.(csv|tsv|parquet|arrow|feather|jsonl|ndjson|vec)(\.(gz|bz2|xz|zst))?$")


def _trace_path(arguments: list[str], folder: str) -> str:
    """Return the file that {out} stands for, with any suffix that follows it. Files beside it are never read."""
    plain = os.path.join(folder, f"{TRACE}.csv")
    pattern = re.compile(re.escape(os.path.join(folder, TRACE)) + r"(?:\.[\w-]+)+")
    named = {path for argument in arguments for path in pattern.findall(argument)}
    if plain in named or not named:
        return plain
    if len(named) > 1:
        named = {path for path in named if _SUFFIX_OF_A_TRACE.search(path)}
    if len(named) != 1:
        raise LaunchError("names several files after {out}. Write a plain {out} for the one that is the trace")
    return str(named.pop())


def _users_environment() -> dict[str, str]:
    """Return the environment without the variables that regencli has set for its own libraries."""
    ours = {"REGENCLI_SET", *os.environ.get("REGENCLI_SET", "").split()}
    return {name: value for name, value in os.environ.items() if name not in ours}


def _cannot_store(reason: str | None) -> str:
    return f"could not store all of its trace: {reason}. Free some space, or set TMPDIR to a folder with more"
