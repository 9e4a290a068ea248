"""What the options let a reader expect of a trace, before it has been opened."""

from __future__ import annotations

import re

from regencli.engine.options import GateOptions
from regencli.engine.sources import Source
from regencli.formats.reader import Expectations
from regencli.marking.options import MarkingOptions
from regencli.options import Options
from regencli.schema.options import LogOptions, MeasureOptions, RewardOptions, TraceOptions

#: The values of these options never refer to a column of the trace.
_OPTIONS_WITHOUT_COLUMNS = ("name_pattern", "output", "report", "check", "param", "keep", "config", "command")


def expectations_of(source: Source, options: Options) -> Expectations:
    """Gather what helps to open this source. This is the one place where `--stop` makes the reading sequential."""
    path_may_give_columns = bool(source.columns or source.parts)
    return Expectations(
        names=_named_columns(options),
        sequential=options[GateOptions].stop,
        every_series=options[MeasureOptions].all,
        words=words_in(options) if path_may_give_columns else frozenset(),
    )


def _named_columns(options: Options) -> tuple[str, ...]:
    """Return the column names that the user gave, by which a reader can recognise the header line."""
    trace = options[TraceOptions]
    names = (
        trace.time,
        trace.run,
        *trace.by,
        options[LogOptions].arrival,
        *trace.state,
        options[MarkingOptions].cycle_id,
        *options[RewardOptions].reward,
        *options[MeasureOptions].observation,
    )
    computed = {definition.partition("=")[0].strip() for definition in trace.column}
    return tuple(name for name in names if name and name not in computed)


def words_in(options: Options) -> frozenset[str]:
    """Return, in lower case, every word of the options that could be the name of a column."""
    values = [str(value) for name, (_, value) in options.given().items() if name not in _OPTIONS_WITHOUT_COLUMNS]
    return frozenset(re.findall(r"[\w.]+", " ".join(values).casefold()))
