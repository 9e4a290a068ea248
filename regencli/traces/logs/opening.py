"""Whether a file is to be read as a log."""

from __future__ import annotations

from regencli.errors import UsageError
from regencli.formats.header import TIME_NAMES, folded
from regencli.formats.reader import Reader
from regencli.traces.logs.log import LogReader, likely_columns
from regencli.traces.options import LogOptions, TraceOptions


def as_log(reader: Reader, own: LogOptions, columns: TraceOptions, *, unasked: bool) -> LogReader | None:
    """A log of customers or events, if the options say so; or if no measure is asked of what is plainly an event
    log."""
    if own.arrival is not None:
        if own.span:
            raise UsageError("--span is for a log of events, and --arrival for one of customers. Leave one out.")
        from regencli.traces.logs.customers import CustomerLog

        return CustomerLog(reader, columns, own)
    names = set(map(folded, reader.header.names))
    unasked = unasked and not (columns.state or columns.discrete or names & {"state", "reward"})
    timed = columns.time is not None or not names.isdisjoint(TIME_NAMES)
    if own != LogOptions() or (unasked and timed and all(likely_columns(reader))):
        from regencli.traces.logs.events import EventLog

        return EventLog(reader, columns, own)
    return None
