"""One run of a simulator, which works until it has written what a round asks for.

Whether a run has failed must depend on what the simulator does, and not on when we look. So a run that is read only in
part goes on for `WATCHED_BYTES` beyond that part. A failure up to there counts. A later one does not count, even if it
has been seen, until a further round comes that near to it.
"""

from __future__ import annotations

import os
from collections.abc import Callable

from regencli.engine.conclude import failed
from regencli.engine.sources import Source
from regencli.errors import ExitCode, InputError
from regencli.experiments.running.design import TRACE, Trial
from regencli.experiments.running.family import Family
from regencli.experiments.running.keeping import KeepFolder
from regencli.experiments.running.launch import Launch, LaunchError
from regencli.experiments.running.output import size_of
from regencli.formats.start import is_line_by_line_text
from regencli.results import Result

#: The most output of a run that is read to its end. One that never ends must not fill the disk.
MAX_BYTES = 4 << 30
#: Some tens of thousands of rows: enough to catch a model that soon breaks down, and little beside a long run.
WATCHED_BYTES = 1 << 20
_LONGEST_LINE_BYTES = 1 << 20
#: So much of a file's start shows its format.
_START_BYTES = 4096


class Simulation:
    """One run. It can be paused and continued. If it is ended and then asked for more, it starts again."""

    def __init__(
        self, trial: Trial, folder: str, tell_guard: Callable[[Family], None], keep_folder: KeepFolder | None
    ) -> None:
        self.trial = trial
        #: A saved run, which stands in for the process for as long as it holds all that is wanted.
        self.kept = keep_folder.find(trial) if keep_folder else None
        #: Whether it has come to its own end, and all was well.
        self.finished = False
        #: The failure that counts, if any, in words that follow the command line.
        self.problem = ""
        self._folder = folder
        self._written_path = os.path.join(folder, f"{TRACE}.csv")
        self._tell_guard = tell_guard
        self._keep_folder = keep_folder
        self._launch: Launch | None = None
        self._launches = 0
        #: A failure that has been seen, but may lie too far beyond the rows in use to count.
        self._failure_seen = ""

    @property
    def path(self) -> str:
        """The file that holds its trace."""
        if self.kept and self._keep_folder:
            return self._keep_folder.trace_path(self.trial, self.kept)
        return self._written_path

    @property
    def size(self) -> int:
        return size_of(self.path)

    @property
    def watched_size(self) -> int:
        """How many of its bytes are followed by more than `WATCHED_BYTES`, so that a verdict may rest on them."""
        return max(self.size - WATCHED_BYTES - 1, 0)

    @property
    def seconds(self) -> float:
        """How long the simulator has worked since it was last started."""
        return 0.0 if self._launch is None else self._launch.seconds

    @property
    def is_alive(self) -> bool:
        return self._launch is not None and self._launch.is_alive

    def source(self, size: int | None = None) -> Source:
        """Return the run as an input of an analysis: its first `size` bytes, or with None all of it."""
        return Source(f"seed {self.trial.seed}", self.path, columns=self.trial.columns, size=size)

    def whole_lines(self, most: int | None) -> int | None:
        """How many of the first `most` bytes are whole lines; None if the file is to be read to its end."""
        if (self.finished and (most is None or self.size <= most)) or not self.size:
            return None
        with open(self.path, "rb") as file:
            if not is_line_by_line_text(file.read(_START_BYTES)):
                return None
            stop = min(self.size, most or MAX_BYTES)
            start = max(stop - _LONGEST_LINE_BYTES, 0)
            file.seek(start)
            last_line_end = file.read(stop - start).rfind(b"\n") + 1
        return start + last_line_end if last_line_end else None

    def is_ready(self, target: int | None) -> bool:
        """Tell whether it has failed, has finished, or has got safely past `target` bytes that can be read."""
        if self.kept and self.kept.serves(target):
            self.finished = self.kept.covers is None
            return True
        self.kept = None
        if self._launch is not None and self._launch.is_alive:
            self._look_at(self._launch, target)
        if self.finished or self.problem or self._is_past(target):
            return True
        if self._failure_seen:
            self.problem = self._failure_seen
        elif self.is_alive and self.trial.timeout is not None and self.seconds > self.trial.timeout:
            self.problem = f"timed out after {self.trial.timeout:g} seconds"
        elif self.size > max(MAX_BYTES, (target or 0) + WATCHED_BYTES) and not self._is_past(target):
            self.problem = f"wrote over {MAX_BYTES >> 30} GiB. If it never ends, give --precision"
        if self.problem:
            self.end()
        return bool(self.problem)

    def _is_past(self, target: int | None) -> bool:
        return target is not None and self.watched_size >= target and self.whole_lines(target) is not None

    def _look_at(self, launch: Launch, target: int | None) -> None:
        """Take note of whether the simulator has ended, and of whether its trace is being stored."""
        ending = launch.ending()
        # After a new start, the earlier trace stands until it is overtaken, so that an interruption loses nothing.
        if launch.path != self.path and (ending is not None or size_of(launch.path) >= self.size):
            if os.path.exists(self._written_path):
                os.unlink(self._written_path)
            self._written_path = launch.path
        self.problem = launch.storage_problem(thorough=ending is not None or self._is_past(target))
        if self.problem:
            launch.end()
        elif ending is not None:
            self._failure_seen = ending
            self.finished = not ending
            self.end()

    def go_on(self) -> None:
        """Continue the simulator if it is paused, and otherwise start it."""
        if self._launch is not None and self._launch.is_alive:
            self._launch.resume()
            return
        self._launches += 1
        try:
            self._launch = Launch(self.trial, f"{self._folder}-{self._launches}", self._tell_guard)
        except LaunchError as error:
            self.problem = str(error)

    def pause(self) -> None:
        if self._launch is not None:
            self._launch.pause()

    def end(self) -> None:
        """End the simulator. If it has already ended well, even since the last look, its run is saved."""
        launch = self._launch
        if launch is None or not launch.is_alive:
            return
        is_whole = self.finished or (launch.ending() == "" and not launch.storage_problem(thorough=True))
        launch.end()
        if is_whole and self._keep_folder:
            self._keep_folder.save(self.trial, launch.path, launch.seconds)

    def blamed(self, result: Result) -> Result:
        """Return the result of reading the trace. If it cannot be read with these options, the run fails."""
        if result.error is None or result.error.exit_code != ExitCode.INPUT:
            return result
        problem = f"wrote what cannot be read: {result.error.message}"
        if self._keep_folder:
            problem += (
                " The runs in the --keep folder stay there. If an option is at fault, correct it and give --reuse. "
                "If the simulator is, mend it and name a new folder."
            )
        return failed("", self.failure(problem))

    def failure(self, problem: str) -> InputError:
        """End the run, and return an error with its command line, the problem, and the end of its standard error."""
        self.end()
        message = f"`{self.trial.command_line}` {problem.rstrip('.')}."
        if self._launch is not None:
            last_lines = self._launch.errors.last_lines()
            if last_lines:
                message += f" Its standard error ends: {last_lines}"
            else:
                message += " Its standard error is empty. Run the command yourself to see why."
        return InputError(message, "simulator-failed")
