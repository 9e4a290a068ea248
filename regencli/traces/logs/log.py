"""What the readers of logs share. Each wraps the file's reader, and hands on rows that make a trace."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from regencli.errors import InputError
from regencli.formats.header import Header
from regencli.formats.reader import FileMetadata, Kind, Reader
from regencli.formats.rows import GAP, Rows
from regencli.results import ResultWarning
from regencli.schema.decide import Request
from regencli.schema.options import TraceOptions
from regencli.schema.schema import ColumnRole
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.sorting import sorted_within_runs
from regencli.traces.validation import Validator

if TYPE_CHECKING:
    from regencli.traces.census import CensusTaker


class EventsOutOfOrderError(InputError):
    """The rows of an event log are not in the order of its `clock`. Sorting them would mend that."""

    clock: str


class LogReader(Reader):
    """Reads a log through the file's own reader, and looks to later stages like the reader of a trace.

    The options that select and read the log's rows are applied here, with `layout` describing the log's columns. The
    attribute `options` holds those that are left to apply to the trace.
    """

    #: Once the rows are being read, this follows the log's runs before `--where` takes any rows away.
    census_taker: CensusTaker | None = None
    _stream = 0

    def __init__(self, log: Reader, options: TraceOptions) -> None:
        self.log = log
        self._file_options = options
        reading_options = replace(options, state=(), end_time=None, hold=None, ties="keep")
        self.layout = Layout(log, Request(reading_options, is_log=True))
        self.options = TraceOptions(
            state=options.state,
            hold=options.hold,
            end_time=options.end_time,
            warmup=options.warmup,
            by=options.by,
            ties=options.ties,
        )
        #: The columns that tell runs and groups apart, which the trace keeps.
        self.labels = [name for name in (*self.layout.by, self.layout.run) if name]
        super().__init__(log.description, log.header)

    def present(self, names: list[str], **declared: Any) -> None:
        """Give the trace the columns "time" and `names`. `declared` are further fields of its metadata."""
        self.header = Header(["time", *names])
        self.metadata = FileMetadata(clock="time", run=self.layout.run, parameters=self.layout.by, **declared)

    @abstractmethod
    def roles(self) -> list[ColumnRole]:
        """Return the roles of the file's columns that make it a log."""

    def spelled_out(self) -> list[str]:
        """Return the options that say what is measured in the log, beside those that name its columns."""
        return []

    def kind(self, name: str) -> Kind:
        return self.layout.kind(name) if name in self.labels else "number"

    def sample(self, names: list[str]) -> Rows:
        """Return no rows. The trace's columns are declared, so nothing need be guessed from a sample."""
        return Rows.empty(names)

    def expect(self, stream: int, *, whole_runs: bool) -> None:
        """Learn the input's place in its pool, and whether a run counts even if it is left without rows."""
        self._stream = stream
        self.layout = self.layout.meeting(Needs(whole_runs=whole_runs))

    def log_rows(self, threads: int) -> Iterator[Rows]:
        """Yield the log's rows that `--where` keeps, validated and sorted."""
        validator = Validator(self.layout, self._file_options, self._stream)
        self.census_taker = validator.census_taker
        blocks = filter(len, self.log.blocks(validator.kinds, threads))
        for rows in filter(len, sorted_within_runs(map(validator, blocks), self.layout)):
            if GAP in rows.columns and rows.array(GAP).any():
                first_gap = int(np.flatnonzero(rows.array(GAP))[0])
                raise rows.fault(first_gap, "a log cannot have gaps. Mend the row, or leave it out with --where.")
            yield rows
        self.warnings += [*validator.warnings(), *self.log.warnings]
        self.notes += self.log.notes
        self.skipped_lines = self.log.skipped_lines

    def report_unfinished(self, what: str, unfinished: int, finished: int, measure: str | None = None) -> None:
        """Tell the user of durations that a run's end cut off: in a warning if they matter, and else in a note.

        Unfinished durations tend to be long, so the mean of the finished ones is too low.
        """
        text = (
            f"{unfinished:,} of {unfinished + finished:,} {what} were cut off by the end of a run, and are left out "
            "of the mean duration."
        )
        if could_bias_mean(unfinished, finished):
            message = (
                f"{text} Unfinished durations tend to be long, so that mean is too low. If the model is stable, run "
                "longer, or continue until all have ended."
            )
            self.warnings.append(ResultWarning("unfinished", message, measure=measure))
        elif unfinished:
            self.notes.append(text)


def could_bias_mean(left_out: int, counted: int) -> bool:
    """Return whether so many durations are left out of a mean that they could move it by its standard error.

    Leaving out k values that are each about σ too long moves a mean of n by kσ/n, which exceeds σ/√n once k > √n.
    """
    return left_out > math.sqrt(counted)
