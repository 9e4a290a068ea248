"""Decides whether a file is to be read as a log of customers or events."""

from __future__ import annotations

from regencli.errors import UsageError
from regencli.formats.header import TIME_NAMES, folded
from regencli.formats.reader import Reader
from regencli.schema.options import LogOptions, TraceOptions
from regencli.traces.logs.log import LogReader, likely_columns


def as_log(reader: Reader, log_options: LogOptions, options: TraceOptions, *, unasked: bool) -> LogReader | None:
    """Return a reader that presents the file's log as a trace, or None if the file is no log.

    It is a log if the options say so. If the user asked for no measure (`unasked`), an evident event log is one too.
    """
    if log_options.arrival is not None:
        if log_options.span:
            raise UsageError("--span is for a log of events, and --arrival for one of customers. Leave one out.")
        from regencli.traces.logs.customers import CustomerLog

        return CustomerLog(reader, options, log_options)
    if log_options != LogOptions() or (unasked and _looks_like_event_log(reader, options)):
        from regencli.traces.logs.events import EventLog

        return EventLog(reader, options, log_options)
    return None


def _looks_like_event_log(reader: Reader, options: TraceOptions) -> bool:
    """Return whether the file has a clock, an entity and an event, and neither a state nor a reward."""
    names = {folded(name) for name in reader.header.names}
    if options.state or options.discrete or names & {"state", "reward"}:
        return False
    has_clock = options.time is not None or not names.isdisjoint(TIME_NAMES)
    return has_clock and all(likely_columns(reader))
