"""Opens a log of customers or events as a trace."""

from __future__ import annotations

from regencli.errors import UsageError
from regencli.formats.reader import Reader
from regencli.schema.options import LogOptions, TraceOptions
from regencli.traces.logs.log import LogReader


def open_log(reader: Reader, log_options: LogOptions, options: TraceOptions) -> LogReader:
    """Return a reader that presents the file as a trace: a log of customers under `--arrival`, and else of events."""
    if log_options.arrival is None:
        from regencli.traces.logs.events import EventLog

        return EventLog(reader, options, log_options)
    if log_options.span:
        raise UsageError("--span is for a log of events, and --arrival for one of customers. Leave one out.")
    from regencli.traces.logs.customers import CustomerLog

    return CustomerLog(reader, options, log_options)
