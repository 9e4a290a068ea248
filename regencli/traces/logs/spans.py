"""A span: the time from one kind of event to another, followed for each entity of an event log."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import UsageError, quoted
from regencli.formats.header import folded

#: Stands for the row of a start that was read in an earlier block.
_EARLIER_BLOCK = -1


@dataclass
class Span:
    """Pairs each entity's first start with its next end, block by block, and remembers who is in between."""

    name: str
    #: The events that start it and those that end it, in the spelling that `folded` gives.
    starts: tuple[str, ...]
    ends: tuple[str, ...]
    #: The sorted keys of the entities that have started and not ended, and the tick at which each started.
    open_keys: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    open_since: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    #: How many spans have ended, and the longest duration among them in ticks.
    finished: int = 0
    longest: float = 0
    #: How many times an entity started again before it had ended.
    repeated_starts: int = 0
    ends_without_start: int = 0

    @classmethod
    def parse(cls, text: str) -> Span:
        """Read a `--span` value: [NAME=]START:END, where either side may list several events."""
        name, _, events = text.rpartition("=")
        start, _, end = events.partition(":")
        starts = tuple(map(folded, start.split(",")))
        ends = tuple(map(folded, end.split(",")))
        if "" in (*starts, *ends) or set(starts) & set(ends):
            raise UsageError(f"--span needs two different events, as in wait=arrive:seen; not {quoted(text)}.")
        return cls(name.strip() or f"{start.strip()}_to_{end.strip()}", starts, ends)

    @property
    def count_name(self) -> str:
        """The name of the column that counts the entities who are in the span."""
        return f"{self.name}.count"

    @property
    def definition(self) -> str:
        """Its events, as `--span` takes them."""
        return f"{','.join(self.starts)}:{','.join(self.ends)}"

    def follow(self, row_keys: Array, row_ticks: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Take the next block, given as each row's entity and tick, and masks of the rows that start and end the span.

        Return for each row the change in the number who are in the span, and the duration in ticks of the span that
        the row ends (NaN if it ends none).
        """
        rows = np.flatnonzero(starts | ends)
        # Take out the open spans that may go on in this block. Any that does not is put back at the end.
        resumed = np.unique(np.searchsorted(self.open_keys, row_keys[rows]))
        resumed = resumed[resumed < len(self.open_keys)]

        # Line up each entity's events in order, led by the start of its open span if it has one.
        keys = np.concatenate([self.open_keys[resumed], row_keys[rows]])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        ticks = np.concatenate([self.open_since[resumed], row_ticks[rows]])[order]
        event_rows = np.concatenate([np.full(len(resumed), _EARLIER_BLOCK), rows])[order]
        in_block = event_rows != _EARLIER_BLOCK
        is_start = ~in_block | starts[event_rows]
        entity_goes_on = np.zeros(len(keys), bool)
        entity_goes_on[:-1] = keys[1:] == keys[:-1]
        was_open = np.roll(entity_goes_on & is_start, 1)
        opens = is_start & ~was_open
        closes = ~is_start & was_open
        latest_opening = np.maximum.accumulate(np.where(opens, np.arange(len(keys)), 0))
        opened_at = ticks[latest_opening]

        steps = np.zeros(len(row_ticks), np.int64)
        steps[event_rows[opens & in_block]] = 1
        steps[event_rows[closes]] = -1
        durations = np.full(len(row_ticks), np.nan)
        durations[event_rows[closes]] = ticks[closes] - opened_at[closes]

        self.finished += int(closes.sum())
        self.longest = float(np.fmax.reduce(durations, initial=self.longest))
        self.repeated_starts += int((is_start & was_open).sum())
        self.ends_without_start += int((~is_start & ~was_open).sum())
        stays_open = is_start & ~entity_goes_on
        self._replace_open(resumed, keys[stays_open], opened_at[stays_open])
        return steps, durations

    def _replace_open(self, removed: Array, keys: Array, since: Array) -> None:
        """Remove the open spans at the indices `removed`, and insert new ones so that the keys stay sorted."""
        other_keys = np.delete(self.open_keys, removed)
        other_since = np.delete(self.open_since, removed).astype(since.dtype)
        places = np.searchsorted(other_keys, keys)
        self.open_keys = np.insert(other_keys, places, keys)
        self.open_since = np.insert(other_since, places, since)
