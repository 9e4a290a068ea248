"""What the readers of logs share. Each wraps the file's reader, and hands on rows that make a trace."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from regencli.errors import NotEnoughDataError
from regencli.formats.header import ENTITY_NAME, EVENT_NAME, Header, folded
from regencli.formats.reader import FileMetadata, Kind, Reader
from regencli.formats.rows import GAP, Rows
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.misreadings import misreadings
from regencli.traces.options import RewardOptions, TraceOptions
from regencli.traces.sorting import in_order_of
from regencli.traces.validation import Validator


class LogReader(Reader):
    """The options that pick and read the log's rows apply here. `options` are what is left for the trace."""

    def __init__(self, log: Reader, options: TraceOptions) -> None:
        self.log, self._options = log, options
        self.layout = Layout(
            log,
            replace(options, state=(), end_time=None, hold=TraceOptions.hold, ties="keep"),
            RewardOptions(),
            None,
            None,
        )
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
        """Set the trace's columns, and what is known of them."""
        self.header = Header(["time", *names])
        self.metadata = FileMetadata(clock="time", run=self.layout.run, parameters=self.layout.by, **declared)

    def kind(self, name: str) -> Kind:
        return self.layout.kind(name) if name in self.labels else "number"

    def sample(self, names: list[str]) -> Rows:
        return Rows({name: np.zeros(0) for name in names}, np.zeros(0, int))

    def log_rows(self, threads: int) -> Iterator[Rows]:
        """The rows that `--where` keeps, validated and sorted."""
        validator = Validator(self.layout, self._options)
        self.warnings += misreadings(self.log, self.layout, validator, self._options)
        read = kept = 0
        for rows in in_order_of(map(validator, filter(len, self.log.blocks(validator.kinds, threads))), self.layout):
            if GAP in rows.columns and (gaps := rows.array(GAP) > 0).any():
                raise rows.fault(
                    int(gaps.argmax()), "a log cannot have gaps. Mend the row, or leave it out with --where."
                )
            read, kept = 1, kept + len(rows)
            if len(rows):
                yield rows
        if not kept and (read or self.layout.sort) and self.layout.where:
            raise NotEnoughDataError("--where keeps none of the rows. Check it.", "no-rows")
        self.warnings += [*validator.warnings(), *self.log.warnings]
        self.notes += self.log.notes
        self.skipped_lines = self.log.skipped_lines

    def report_unfinished(self, what: str, unfinished: int, finished: int) -> None:
        """They are the longer ones. Over √n of them can move a mean of n by about its standard error."""
        text = (
            f"{unfinished:,} of {unfinished + finished:,} {what} were cut off by the end of a run, and are in no mean "
            "of durations."
        )
        if unfinished > math.sqrt(finished):
            self.warnings.append(
                ResultWarning(
                    "unfinished",
                    f"{text} They tend to be the long ones, so that mean is too low. If the model is stable, run "
                    "longer, or on until all have ended.",
                )
            )
        elif unfinished:
            self.notes.append(text)


def likely_columns(log: Reader) -> tuple[str | None, str | None]:
    """The columns named like an entity and like an event."""
    names = log.header.names
    entity = next((name for name in names if ENTITY_NAME.fullmatch(folded(name))), None)
    return entity, next(
        (name for name in names if EVENT_NAME.fullmatch(folded(name)) and log.kind(name) == "text"), None
    )
