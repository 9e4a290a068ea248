"""The folder of `--keep`: saving each run as it ends, and finding it again for `--reuse`.

A folder of format 2 holds the traces, such as staff=4/seed=1.csv, and one hidden folder. That has the manifest, which
names the command; a record of each run, which says whether its trace is whole; the files being written; and the lock
of the call that is using the folder. A folder of format 1 holds only the traces.

A trace gets its name in one step, after its bytes and its record are on the disk. So whenever the program is killed,
every visible file is sound and has a record.

Nothing here removes a trace. A call that fails cannot tell a bad run from a mistaken option, so a trace only ever gives
way to a successor, and a whole one only to a whole one.

A note says if a reused run was made in another working directory, where the same command may mean other files. Runs
that version 0.3.0 saved have no record of their directory.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shlex
import shutil
import sys
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import BinaryIO

from regencli.engine.gates import with_key_notes
from regencli.engine.sources import KEEP_RECORDS, walk
from regencli.errors import UsageError, quoted
from regencli.experiments.running.design import Trial, path_part
from regencli.records import frozen
from regencli.results import Result, ResultWarning

FORMAT_VERSION = 2
_MANIFEST = "manifest.json"
_UNFINISHED = "unfinished"
_LOCK = "lock"
_COPY_BYTES = 1 << 20
_LONGEST_TEXT_SHOWN = 200


@frozen
class KeptRun:
    """The record of a saved trace."""

    #: The suffix of its file.
    suffix: str
    size: int
    sha256: str
    #: How long the simulator had worked.
    seconds: float
    #: None if the run is whole. Of a part, the run is known to go on beyond this many bytes, and the part has all the
    #: lines that end within them.
    covers: int | None
    #: The simulator's working directory. Release 0.3.0 did not record it.
    directory: str | None = None

    def serves(self, target: int | None) -> bool:
        """Whether it holds all that a round reads which takes `target` bytes of each run, or with None all of it."""
        return self.covers is None or (target is not None and target <= self.covers)


@dataclass
class Tally:
    """What has become of the runs of one setting, each known by its seed."""

    reused: dict[int, KeptRun] = field(default_factory=dict)
    #: For each run that could not be saved, the reason that the system gave.
    unsaved: dict[int, str] = field(default_factory=dict)


class KeepFolder:
    """Saves runs and finds them again. A failure to save is tallied and not raised, so that the result survives it."""

    def __init__(self, path: str, parameter_names: list[str]) -> None:
        self.path = os.path.abspath(path)
        self._records = os.path.join(self.path, KEEP_RECORDS)
        #: The order in which the parameters' folders are nested. It stays that of the call that made the folder.
        self._parameter_names = parameter_names
        #: The parameters' values whose plain folder names would be another value's on macOS or Windows.
        self._twins: set[tuple[str, str]] = set()
        self._tallies: dict[tuple[str, ...], Tally] = {}

    @classmethod
    @contextlib.contextmanager
    def opened(cls, path: str, trials: list[Trial], *, reuse: bool) -> Iterator[KeepFolder]:
        """Hold the folder for one call, which has one of `trials` for each of its settings."""
        folder = cls(path, list(trials[0].parameters))
        shown = quoted(path, _LONGEST_TEXT_SHOWN)
        try:
            os.makedirs(path, exist_ok=True)
            if not os.listdir(path):  # A folder of other files is refused below, and must be left as it is.
                os.makedirs(folder._records, exist_ok=True)
        except OSError as error:
            raise UsageError(f"--keep: {shown} cannot be made: {error.strerror}. Name another.") from None
        with _locked(os.path.join(folder._records, _LOCK), shown):
            folder._claim(trials[0], shown, reuse=reuse)
            folder._find_twins(trials)
            # This is what a call that was killed had been writing.
            shutil.rmtree(os.path.join(folder._records, _UNFINISHED), ignore_errors=True)
            yield folder

    def _claim(self, first_trial: Trial, shown: str, *, reuse: bool) -> None:
        """Start afresh in a folder without traces, or with `reuse` take up one that this same command has filled."""
        if os.path.isdir(self._records) and next(walk(self.path), None) is None:
            self._write_manifest(first_trial, shown)
            return
        try:
            self._take_up(first_trial)
        except _NotReusableError as error:
            if reuse:
                raise UsageError(f"--reuse: {shown} {error} Name another folder for --keep.") from None
            raise UsageError(
                f"--keep: {shown} is not empty, and old runs would mix with new ones. Name another folder."
            ) from None
        if not reuse:
            message = f"--keep: {shown} is not empty. Add --reuse to go on from the runs in it, or name another."
            raise UsageError(message, options=("--reuse",))

    def _write_manifest(self, trial: Trial, shown: str) -> None:
        manifest = {"format_version": FORMAT_VERSION, "command": trial.template, "parameters": self._parameter_names}
        try:
            self._write_json(manifest, os.path.join(self._records, _MANIFEST))
        except OSError as error:
            raise UsageError(f"--keep: {shown} cannot be written: {error.strerror}. Name another.") from None

    def _take_up(self, trial: Trial) -> None:
        """Check that the manifest is that of this command, and adopt its order of the parameters."""
        try:
            with open(os.path.join(self._records, _MANIFEST), "rb") as file:
                manifest = json.load(file)
            if manifest["format_version"] > FORMAT_VERSION:
                raise _NotReusableError("was kept by a later version of regencli, which is needed to reuse it.")
            command, names = shlex.join(manifest["command"]), list(manifest["parameters"])
            has_same_parameters = sorted(names) == sorted(trial.parameters)
        except FileNotFoundError:
            raise _NotReusableError(
                "has no manifest, so nothing says which command made its files, or which runs are whole. "
                "regencli 0.2.0 wrote none. `analyze` and `rank` can still read its traces."
            ) from None
        except (OSError, ValueError, KeyError, TypeError):
            raise _NotReusableError(f"has a manifest that cannot be read, {KEEP_RECORDS}/{_MANIFEST}.") from None
        if command != shlex.join(trial.template):
            raise _NotReusableError(f"holds the runs of another command, {quoted(command, _LONGEST_TEXT_SHOWN)}.")
        if not has_same_parameters:
            raise _NotReusableError(f"holds runs with other parameters: {', '.join(map(str, names)) or 'none'}.")
        self._parameter_names = names

    def _find_twins(self, trials: list[Trial]) -> None:
        """Find the values whose names differ from an earlier one only in letter case, or in final dots.

        A value that has a folder already keeps it. The rule is the same on every system, since folders get copied.
        """
        present = {name for _, names, _ in os.walk(self.path) for name in names}
        owners = {name.lower().rstrip("."): name for name in present}
        for value in (value for trial in trials for value in trial.parameters.items()):
            plain = path_part(*value)
            owner = owners.setdefault(plain.lower().rstrip("."), plain)
            if path_part(*value, is_twin=True) in present or (plain != owner and plain not in present):
                self._twins.add(value)

    def tally(self, trial: Trial) -> Tally:
        """Return the tally of the trial's setting."""
        return self._tallies.setdefault(tuple(trial.parameters.values()), Tally())

    def trace_path(self, trial: Trial, run: KeptRun) -> str:
        """Return the place of the trial's trace, such as staff=4/seed=1.csv within the folder."""
        values = [(name, trial.parameters[name]) for name in self._parameter_names]
        parts = [path_part(*value, is_twin=value in self._twins) for value in values]
        return os.path.join(self.path, *parts, f"seed={trial.seed}{run.suffix}")

    def _record_path(self, trial: Trial) -> str:
        # The command is part of the key, since a worker with a disk of its own sees no manifest.
        key = json.dumps([trial.template, sorted(trial.columns.items())])
        return os.path.join(self._records, hashlib.sha256(key.encode()).hexdigest()[:32] + ".json")

    def _recorded(self, trial: Trial) -> list[KeptRun]:
        """Return the records of the run's last two traces. A kill may have left either of them in place."""
        try:
            with open(self._record_path(trial), "rb") as file:
                return [KeptRun(**record) for record in json.load(file)]
        except (OSError, ValueError, TypeError):
            return []

    def _in_place(self, trial: Trial) -> KeptRun | None:
        """Return the record of the run's trace, or None if there is no trace or it has changed since it was saved."""
        for run in self._recorded(trial):
            with contextlib.suppress(OSError, TypeError), open(self.trace_path(trial, run), "rb") as file:
                has_size = os.fstat(file.fileno()).st_size == run.size
                if has_size and hashlib.file_digest(file, "sha256").hexdigest() == run.sha256:
                    return run
        return None

    def find(self, trial: Trial) -> KeptRun | None:
        """Return the saved run that may stand in for the trial, if there is one."""
        run = self._in_place(trial)
        if run is None or (trial.timeout is not None and run.seconds > trial.timeout):
            return None
        return run

    def save(self, trial: Trial, trace: str, seconds: float, *, cut: int | None = None, covers: int = 0) -> None:
        """Save a copy of the file `trace`: all of a run that has ended well, or the first `cut` bytes of one."""
        unsaved = self.tally(trial).unsaved
        earlier = self._in_place(trial)
        # A trace that has been changed since it was saved may still be the whole run.
        present = [run for run in self._recorded(trial) if os.path.exists(self.trace_path(trial, run))]
        if cut is not None and (earlier.serves(covers) if earlier else any(run.covers is None for run in present)):
            return
        try:
            with open(trace, "rb") as source, self._new_file() as copy:
                suffix = _suffix(source.read(4), trace)
                source.seek(0)
                digest = _copy(source, copy, cut)
                run = KeptRun(suffix, copy.tell(), digest, seconds, None if cut is None else covers, trial.directory)
                self._write_json([asdict(each) for each in (run, earlier) if each], self._record_path(trial))
                path = self.trace_path(trial, run)
                if present:  # It may have another suffix. This way the run never has two files, or none.
                    os.replace(self.trace_path(trial, present[0]), path)
                _put_in_place(copy, path)
        except OSError as error:
            unsaved[trial.seed] = error.strerror or str(error)
        else:
            unsaved.pop(trial.seed, None)

    @contextlib.contextmanager
    def _new_file(self) -> Iterator[BinaryIO]:
        """Open a file where no command looks for traces. It is removed unless the block puts it in place."""
        os.makedirs(os.path.join(self._records, _UNFINISHED), exist_ok=True)
        path = os.path.join(self._records, _UNFINISHED, f"{uuid.uuid4().hex}.tmp")
        try:
            with open(path, "xb") as file:
                yield file
        finally:
            _remove(path)

    def _write_json(self, content: object, path: str) -> None:
        with self._new_file() as file:
            file.write(json.dumps(content, indent=1).encode())
            _put_in_place(file, path)

    def remarked(self, result: Result, trial: Trial) -> Result:
        """Return a result of the trial's setting, with a note on runs reused and a warning of runs not saved."""
        tally = self.tally(trial)
        if tally.reused:
            note = (
                f"{_runs(len(tally.reused))} reused from the --keep folder. The command is the same, but regencli "
                "cannot know whether the program or its input files have changed since."
            )
            if elsewhere := {run.directory for run in tally.reused.values()} - {None, trial.directory}:
                note += (
                    " Some or all were made in another working directory, "
                    f"{quoted(min(map(str, elsewhere)), _LONGEST_TEXT_SHOWN)}, where the command may mean other files. "
                    "If it does, name a new folder."
                )
            result = with_key_notes(result, note)
        if tally.unsaved:
            seed = min(tally.unsaved)
            message = (
                f"{_runs(len(tally.unsaved))} not saved in {quoted(self.path, _LONGEST_TEXT_SHOWN)}, starting with "
                f"seed {seed}: {tally.unsaved[seed]}. This does not affect the result. To fill the folder, fix that "
                "problem and repeat the call with --reuse."
            )
            result = replace(result, warnings=(*result.warnings, ResultWarning("not-kept", message)))
        return result


class _NotReusableError(Exception):
    """Why a folder cannot be reused, as the rest of a sentence that starts with its name."""


@contextlib.contextmanager
def _locked(path: str, shown: str) -> Iterator[None]:
    """Hold the system's lock on a file, or refuse the folder. The system frees the lock however the process ends.

    Where no lock can be had, as in a folder that is read-only or on a file system without locks, the call goes on.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if not _take_lock(stack.enter_context(open(path, "ab"))):
                raise UsageError(
                    f"--keep: {shown} is in use by another call of regencli. Wait until that has ended and then give "
                    "--reuse, or name another folder."
                )
            stack.callback(_remove, path)
        yield


def _take_lock(file: BinaryIO) -> bool:
    """Lock the file without waiting, and return False if another call has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed this file since it was opened, and a third call may hold a new one.
        return os.path.samestat(os.fstat(file.fileno()), os.stat(file.name))
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False


def _runs(count: int) -> str:
    return "1 run was" if count == 1 else f"{count:,} runs were"


def _suffix(start: bytes, trace: str) -> str:
    """Return a suffix that fits the first bytes of a trace, or else the one that it has."""
    if start == b"PAR1":
        return ".parquet"
    return ".jsonl" if start[:1] == b"{" else os.path.splitext(trace)[1]


def _copy(source: BinaryIO, target: BinaryIO, size: int | None) -> str:
    """Copy `size` bytes, or with None all, and return their SHA-256 digest."""
    digest = hashlib.sha256()
    while piece := source.read(_COPY_BYTES if size is None else min(_COPY_BYTES, size - target.tell())):
        target.write(piece)
        digest.update(piece)
    return digest.hexdigest()


def _put_in_place(file: BinaryIO, path: str) -> None:
    """Close a new file and give it its name. It is on the disk first, so that a power cut leaves no half of it."""
    file.flush()
    os.fsync(file.fileno())
    file.close()
    os.makedirs(os.path.dirname(path), exist_ok=True)
    os.replace(file.name, path)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
