"""The work on one input, which is the same in this process, in another, or on a cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from regencli.engine.conclude import conclude, failed
from regencli.engine.groups import in_order_of_value
from regencli.engine.input_sums import InputSums
from regencli.engine.options import InputOptions
from regencli.engine.scan import Scan, ScanSettings, scan
from regencli.engine.sources import Source
from regencli.engine.survivors import warn_of_survivors
from regencli.errors import DamagedFileError, InputError, RegenError
from regencli.options import Options
from regencli.records import frozen
from regencli.results import Result

#: The errors which show that a file of unknown kind is no trace at all.
_ERRORS_OF_OTHER_FILES = ("not-a-trace", "missing-column", "unknown-column")

T = TypeVar("T")


@frozen
class Job:
    """One input, with everything that is needed to read it. The fields are the arguments of `scan`."""

    source: Source
    options: Options
    settings: ScanSettings
    drive: Callable[[Scan], None] | None = None

    def with_settings(self, **changes: Any) -> Job:
        """Return the job with these fields of its settings changed."""
        return replace(self, settings=replace(self.settings, **changes))


def work(job: Job) -> list[Result | InputSums]:
    """Read the job's input, and return a result for each group. Under `--pool`, return the sums instead.

    A fault in the input becomes a failed result. The list is empty for a file that is to be skipped.
    """
    try:
        groups = scan(job.source, job.options, job.settings, job.drive)
    except OSError as error:
        return [failed(job.source.name, unreadable(error))]
    except RegenError as error:
        return [] if is_skipped(job.source, error) else [failed(job.source.name, error)]
    if job.options[InputOptions].pool:
        return [*groups]
    warn_of_survivors(groups)
    results = [conclude(sums) for sums in groups]
    if groups[0].one_of_many_series:  # the vectors of an OMNeT++ file stay in the file's order
        return [*results]
    return [*in_order_of_value(results)]


def look_into(job: Job, look: Callable[[Scan], T]) -> T | None:
    """Open the job's input, and return what `look` finds. A fault gives None, and is left for `work` to report."""
    found = None

    def drive(opened: Scan) -> None:
        nonlocal found
        found = look(opened)

    with contextlib.suppress(RegenError, OSError):
        scan(job.source, job.options, job.settings, drive)
        return found
    return None


def unreadable(error: OSError) -> InputError:
    """Return the error for an input that the operating system could not read."""
    return InputError(f"reading failed: {error}. Check the file.", "unreadable")


def is_skipped(source: Source, error: RegenError) -> bool:
    """Whether the error only shows that a folder or a pattern took in a file that is no trace."""
    is_other_file = source.doubtful and error.code in _ERRORS_OF_OTHER_FILES and not isinstance(error, DamagedFileError)
    is_earlier_output = source.among_many and error.code == "own-output"
    return is_other_file or is_earlier_output
