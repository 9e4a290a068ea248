"""`--event` and `--span`: from a log of time, entity and event to durations, and the numbers in between."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, edges_of
from regencli.columns.types import Column, Labels
from regencli.errors import ColumnError, NotEnoughDataError, UsageError, listed, quoted
from regencli.formats.header import folded
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.logs.log import LogReader, likely_columns
from regencli.traces.options import LogOptions, TraceOptions
from regencli.traces.run_rows import HeldBack, RunRows, by_label

_STARTS = "\0starts"


@dataclass
class Span:
    """From an entity's first start to its next end. It keeps the entities that are in between."""

    name: str
    starts: tuple[str, ...]
    ends: tuple[str, ...]
    keys: Array = field(default_factory=lambda: np.zeros(0, np.uint64))  # sorted
    ticks: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    finished: int = 0
    longest: float = 0  # in ticks
    restarts: int = 0
    strays: int = 0  # ends without a start

    @classmethod
    def parse(cls, text: str) -> Span:
        name, _, events = text.rpartition("=")
        start, _, end = events.partition(":")
        starts, ends = (tuple(folded(each) for each in side.split(",")) for side in (start, end))
        if not all((*starts, *ends)) or set(starts) & set(ends):
            raise UsageError(f"--span needs two different events, as in wait=arrive:seen; not {quoted(text)}.")
        return cls(name.strip() or f"{start.strip()}_to_{end.strip()}", starts, ends)

    def steps(self, keys: Array, ticks: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
        """For each row, the change in the number in between; and the duration in ticks that it ends, else NaN."""
        rows = np.flatnonzero(starts | ends)
        at = np.unique(np.searchsorted(self.keys, keys[rows]))
        at = at[at < len(self.keys)]  # these may go on here; any that does not is simply put back
        keys, times = np.concatenate([self.keys[at], keys[rows]]), np.concatenate([self.ticks[at], ticks[rows]])
        order = np.argsort(keys, kind="stable")
        keys, times, sources = keys[order], times[order], np.concatenate([np.full(len(at), -1), rows])[order]
        is_start = (sources < 0) | starts[sources]
        same = np.append(keys[1:] == keys[:-1], False)[: len(keys)]  # as the next
        inside = np.roll(same & is_start, 1)
        opens, closes = is_start & ~inside, ~is_start & inside
        began = times[np.maximum.accumulate(np.where(opens, np.arange(len(keys)), 0))]
        steps, durations = np.zeros(len(ticks), np.int64), np.full(len(ticks), np.nan)
        steps[sources[opens & (sources >= 0)]], steps[sources[closes]] = 1, -1
        durations[sources[closes]] = times[closes] - began[closes]
        self.finished, self.longest = (
            self.finished + int(closes.sum()),
            float(np.fmax.reduce(durations, initial=self.longest)),
        )
        self.restarts, self.strays = (
            self.restarts + int((is_start & inside).sum()),
            self.strays + int((~is_start & ~inside).sum()),
        )
        still, others = is_start & ~same, np.delete(self.keys, at)
        places = np.searchsorted(others, keys[still])
        self.keys = np.insert(others, places, keys[still])
        self.ticks = np.insert(np.delete(self.ticks, at).astype(times.dtype), places, began[still])
        return steps, durations


class EventLog(LogReader):
    """A row for each event that starts or ends a span.

    Counts are known up to each run's last start, as in a log of customers.
    """

    def __init__(self, log: Reader, options: TraceOptions, own: LogOptions) -> None:
        super().__init__(log, options)
        layout, columns = self.layout, likely_columns(log)
        entity, event = own.entity or columns[0], own.event or columns[1]
        if layout.time is None or entity is None or event is None:
            lacking = "--time" if layout.time is None else "--entity" if entity is None else "--event"
            raise ColumnError(
                f"an event log needs a clock, an entity and an event. Give {lacking}. {log.header.describe()}"
            )
        self._clock, self._entity = layout.time, layout.named_column(entity, "--entity").text
        self._event = layout.named_column(event, "--event").text
        layout.forced_text.add(self._event)
        layout.timestamp_columns.add(self._clock)
        self._spans = list(map(Span.parse, own.span)) or self._usual_spans()
        names = [name for span in self._spans for name in (span.name, f"{span.name}.count")]
        if len({*map(folded, (*names, *self.labels)), "time"}) <= len(names) + len(self.labels):
            raise UsageError(
                "--span needs names that differ from each other, from 'time', and from those of run labels."
            )
        kinds = dict(zip(names, ["observation", "level"] * len(self._spans), strict=True))
        self.present(
            [*self.labels, *names],
            clock_source=self._clock,
            measures=tuple(names),
            kinds=kinds,
            sparse=frozenset(names),
            durations=frozenset(names[::2]),
        )
        self._seen: set[str] = set()
        self.notes.append("Each span gives its mean duration, and as .count the mean number who are in it.")
        self._latest = math.nan

    def _usual_spans(self) -> list[Span]:
        """Between the steps of the commonest path of the first entities, and from its start to its end."""
        rows = self.log.sample([self._entity, self._event, *self.labels])
        paths: dict[int, dict[str, None]] = {}
        for key, part in rows.partition([*self.labels, self._entity]) if len(rows) else ():
            events = part.columns[self._event]
            if not isinstance(events, Labels):
                break
            paths[key] = dict.fromkeys(events.text(at).strip() for at in range(len(part)))
        first = [tuple(path) for path in paths.values() if len(path) > 1]
        if not first:
            raise ColumnError(
                "no entity has two events at the start of the log. Name them, as in --span wait=arrive:seen."
            )
        path = Counter(first[: len(first) // 3 + 1]).most_common(1)[0][0]
        pairs = dict.fromkeys([*pairwise(path), (path[0], path[-1])])
        spans = [Span(f"{start}_to_{end}", (folded(start),), (folded(end),)) for start, end in pairs]
        self.notes.append(
            f"This is a log of events, so the times between {listed(list(path))} were measured. Name your own "
            "with --span NAME=START:END."
        )
        return spans

    def kind(self, name: str) -> Kind:
        return self.layout.kind(self._clock) if name == "time" else super().kind(name)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        numbering, held, counts = Numbering(), HeldBack(), [PerRun() for _ in self._spans]
        no_runs = np.zeros(0, np.int64)
        for rows in self.log_rows(threads):
            block = held.before(self._spanned(by_label(rows, self.labels, numbering)[0], counts), no_runs)
            if block is not None:
                places = np.where(block.rows.array(_STARTS), np.arange(len(block.rows)), -1)
                cuts = np.maximum(np.maximum.reduceat(places, block.firsts), block.firsts)
                held.put(block.between(cuts, block.stops))
                yield block.between(block.firsts, cuts).rows
        self._report()
        if (block := held.before(None, np.arange(max(len(numbering), 1)))) is not None:
            unknown = {f"{span.name}.count": np.full(len(block.rows), np.nan) for span in self._spans}
            yield Rows(
                block.rows.columns | (unknown if self.options.end_time is None else {}),
                block.rows.lines,
                block.rows.unit,
            )

    def _spanned(self, block: RunRows, counts: list[PerRun]) -> RunRows:
        rows, events = block.rows, block.rows.columns[self._event]
        assert isinstance(events, Labels)
        names = np.array([folded(text) for text in events.levels.texts.to_pylist()], object)
        self._seen |= (
            set(names[np.bincount(events.codes, minlength=len(names)) > 0][:100]) if len(self._seen) < 1000 else set()
        )
        keys, times = rows.keys([*self.labels, self._entity]), rows.array(self._clock)
        self._latest = float(np.fmax(self._latest, ticks_of(times).max()))
        columns: dict[str, Column] = {"time": times} | {name: rows.columns[name] for name in self.labels}
        starting, relevant = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        for span, count in zip(self._spans, counts, strict=True):
            starts, ends = (np.isin(names, side)[events.codes] for side in (span.starts, span.ends))
            steps, durations = span.steps(keys, ticks_of(times), starts, ends)
            totals = edges_of(steps)
            between = totals[1:] + np.repeat(count[block.runs] - totals[block.firsts], np.diff(block.edges))
            count[block.runs] = between[block.stops - 1]
            columns |= {span.name: durations / Clock.of(times).ticks_per_unit, f"{span.name}.count": between + 0.0}
            starting, relevant = starting | starts, relevant | starts | ends
        return block.with_rows(Rows(columns | {_STARTS: starting}, rows.lines, rows.unit)).at(np.flatnonzero(relevant))

    def _some_were_overtaken(self, span: Span) -> bool:
        return bool(self.labels) or bool((self._latest - span.ticks > 1.1 * span.longest).any())

    def _report(self) -> None:
        for span in self._spans:
            name, asked = quoted(span.name), f"{','.join(span.starts)}:{','.join(span.ends)}"
            if not span.finished:
                raise NotEnoughDataError(
                    f"no entity goes through the span {asked}. The events are {listed(sorted(self._seen))}. If "
                    f"they are not in the order of time, give --sort {shlex.quote(self._clock)}.",
                    "never-visited",
                )
            stuck = 0 if self.labels else int((self._latest - span.ticks > 2 * span.longest).sum())
            others = sorted(self._seen - {each for other in self._spans for each in (*other.starts, *other.ends)})
            # Those in a growing queue are the last to have started. Those who left another way are from all along.
            if stuck or (others and len(span.keys) > math.sqrt(span.finished) and self._some_were_overtaken(span)):
                example = shlex.quote(f"{span.name}={asked},{others[0] if others else 'OTHER'}")
                message = (
                    f"{len(span.keys):,} entities start {name} and never end it, so they are in no mean of it, "
                    "and stay in its count for ever. "
                    f"If they leave in another way, name that event too, as in --span {example}."
                )
                self.warnings.append(ResultWarning("unfinished", message))
            else:
                self.report_unfinished(f"spans of {name}", len(span.keys), span.finished)
            if span.restarts:
                message = (
                    f"{span.restarts:,} times an entity starts {name} again before ending it, and its first start "
                    "counts. If ids are used again, give --run with the column that tells their runs apart."
                )
                self.warnings.append(ResultWarning("repeated-entity", message))
            if span.strays:
                self.notes.append(f"{span.strays:,} ends of {name} have no start before them, and do not count.")
