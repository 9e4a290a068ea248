"""The work on one input, which is the same in this process, in another, or on a cluster."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from regencli.engine.conclude import conclude, failed
from regencli.engine.groups import in_order_of_value
from regencli.engine.options import InputOptions
from regencli.engine.scan import InputSums, Scan, ScanSettings, scan
from regencli.engine.sources import Source
from regencli.errors import InputError, RegenError
from regencli.options import Options
from regencli.results import Result

_NO_TRACE = ("not-a-trace", "missing-column", "unknown-column")


@dataclass(frozen=True)
class Job:
    source: Source
    options: Options
    settings: ScanSettings
    drive: Callable[[Scan], None] | None = None


def work(job: Job) -> list[Result | InputSums]:
    """A result per group; when pooling, the sums instead. Nothing for a file that turns out to be no trace."""
    try:
        summaries = scan(job.source, job.options, job.settings, job.drive)
    except OSError as error:
        return [failed(job.source.name, InputError(f"reading failed: {error}. Check the file.", "unreadable"))]
    except RegenError as error:
        skipped = (job.source.doubtful and error.code in _NO_TRACE) or (
            job.source.among_many and error.code == "own-output"
        )
        return [] if skipped else [failed(job.source.name, error)]
    if job.options[InputOptions].pool:
        return [*summaries]
    results = list(map(conclude, summaries))
    return [*(results if "vector" in results[0].parameters else in_order_of_value(results))]
