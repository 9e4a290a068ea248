"""Turns a log of time, entity and event (`--event`, `--span`) into a trace of durations and of counts."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, edges_of
from regencli.columns.types import Column, Labels
from regencli.errors import ColumnError, InputError, NotEnoughDataError, UsageError, for_shell, listed, quoted
from regencli.expressions.parser import spelled_name
from regencli.formats.header import folded
from regencli.formats.reader import Kind, Reader, block_rows
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.schema.options import LogOptions, TraceOptions
from regencli.schema.schema import ColumnRole
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.logs.log import EventsOutOfOrderError, LogReader, could_bias_mean
from regencli.traces.logs.spans import Span
from regencli.traces.needs import Needs
from regencli.traces.run_rows import HeldBack, RunRows, by_label

#: Names of events are kept only for messages. These limits keep memory flat if the column turns out to hold free text.
_MOST_EVENT_NAMES = 1000
_MOST_EVENT_NAMES_PER_BLOCK = 100
#: Each span adds two columns to every row, so the work grows with spans times rows. More spans than this are measured
#: unasked only while that product stays within the second limit, which is some seconds' work in a few hundred MiB.
_MOST_USUAL_SPANS = 100
_MOST_SPANS_TIMES_ROWS = 2_000_000
#: A hidden column that marks the rows on which some span starts.
_STARTS = "\0starts"


class EventLog(LogReader):
    """Presents a row for each event that starts or ends a span.

    Each span has two columns: its duration, on the rows that end it, and the number of entities who are in it. As in a
    log of customers, those numbers are known only up to each run's last start, unless there is an `--end-time`.
    """

    def __init__(self, log: Reader, options: TraceOptions, log_options: LogOptions) -> None:
        if options.hold in ("before", "linear"):
            raise UsageError("In a log of events, a count holds from each event until the next. Leave out --hold.")
        super().__init__(log, options)
        self._log_options = log_options
        self._clock = self._required(self.layout.time, "--time")
        entity = self._required(log_options.entity or self.layout.schema.entity, "--entity")
        event = self._required(log_options.event or self.layout.schema.event, "--event")
        self._entity = self.layout.named_column(entity, "--entity").text
        self._event = self.layout.named_column(event, "--event").text
        self.layout = self.layout.meeting(Needs(text=frozenset({self._event}), timestamps=frozenset({self._clock})))
        self._spans = [Span.parse(text) for text in log_options.span] or self._usual_spans()
        named_events = {event for span in self._spans for event in (*span.starts, *span.ends)}
        #: A number for each event that starts or ends a span.
        self._event_numbers = {event: number for number, event in enumerate(sorted(named_events))}
        self._event_names: set[str] = set()
        self._latest_tick = math.nan
        #: The time and the event of the first row.
        self._first_row: tuple[Any, Any] | None = None

        names = [name for span in self._spans for name in (span.name, span.count_name)]
        all_names = [folded(name) for name in ("time", *self.labels, *names)]
        if len(set(all_names)) < len(all_names):
            raise UsageError(
                "--span needs names that differ from each other, from 'time', and from those of run labels."
            )
        durations = frozenset(span.name for span in self._spans)
        counts = tuple(span.count_name for span in self._spans)
        # The number of components in their commonest state follows from the numbers in the others.
        has_every_state = not log_options.span and len(counts) == len(self.layout.schema.entity_states)
        self.present(
            [*self.labels, *names],
            clock_source=self._clock,
            measures=tuple(names),
            kinds={name: "observation" if name in durations else "level" for name in names},
            sparse=frozenset(names),
            span_ends={span.name: frozenset(span.ends) for span in self._spans},
            states=counts[:-1] if has_every_state else counts,
        )
        self.notes.append("Each span gives its mean duration, and as .count the mean number who are in it.")

    def roles(self) -> list[ColumnRole]:
        entity = ColumnRole(self._entity, "entity", "name", "it is named like a customer or a job")
        event = ColumnRole(self._event, "event", "name", "it is named like an event, and tells an entity's rows apart")
        if self._log_options.entity:
            entity = ColumnRole(self._entity, "entity", "option", "it is given as --entity")
        if self._log_options.event:
            event = ColumnRole(self._event, "event", "option", "it is given as --event")
        return [entity, event]

    def spelled_out(self) -> list[str]:
        options = [] if self.layout.sort is None else ["--sort", self.layout.sort]
        for span in self._spans:
            options += ["--span", f"{span.name}={span.definition}"]
        return options

    def _required(self, column: str | None, flag: str) -> str:
        if column is None:
            raise ColumnError(
                f"an event log needs a clock, an entity and an event. Give {flag}. {self.log.header.describe()}"
            )
        return column

    def _usual_spans(self) -> list[Span]:
        """Return a span for each step of the first entities' commonest path, and one for the whole path."""
        if self.layout.schema.entity_states:
            return self._spans_of_states(self.layout.schema.entity_states)
        paths = self._sampled_paths()
        if not paths:
            raise ColumnError(
                "no entity has two events at the start of the log. Name them, as in --span wait=arrive:seen."
            )
        earliest_paths = paths[: len(paths) // thresholds.USUAL_PATH_SAMPLE_PARTS + 1]
        path, _ = Counter(earliest_paths).most_common(1)[0]
        pairs = dict.fromkeys([*pairwise(path), (path[0], path[-1])])
        self.notes.append(
            f"This is a log of events, so the times between {listed(list(path))} were measured. Name your own "
            "with --span NAME=START:END."
        )
        return [Span(f"{start}_to_{end}", starts=(folded(start),), ends=(folded(end),)) for start, end in pairs]

    def _spans_of_states(self, states: tuple[str, ...]) -> list[Span]:
        """Return a span for each state that the entities move between, which lasts until they enter any other."""
        events = tuple(map(folded, states))
        spans = [
            Span(name, (event,), tuple(each for each in events if each != event))
            for name, event in zip(states, events, strict=True)
        ]
        # A log of failures does not show how many parts work until each has failed once.
        spans = spans if self.layout.schema.logs_first_states else spans[:1]
        first = spans[0]
        count = first.count_name if first.name.isidentifier() else spelled_name(first.count_name)
        options = for_shell("--reward", f"few={count} <= 1")
        self.notes.append(
            f"Each {quoted(self._entity)} moves between {listed(list(states))}. For the share of time with at most one "
            f"in {quoted(first.name)}, such as an availability, give {options}."
        )
        return spans

    def _sampled_paths(self) -> list[tuple[str, ...]]:
        """Return the distinct events, in order, of each entity that has at least two at the start of the log."""
        rows = self.log.sample([self._entity, self._event, *self.labels])
        if not len(rows):
            return []
        paths = []
        for _, entity_rows in rows.partition([*self.labels, self._entity]):
            events = entity_rows.columns[self._event]
            if not isinstance(events, Labels):
                break
            path = tuple(dict.fromkeys(events.text(row).strip() for row in range(len(entity_rows))))
            if len(path) > 1:
                paths.append(path)
        return paths

    def kind(self, name: str) -> Kind:
        return self.layout.kind(self._clock) if name == "time" else super().kind(name)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield the trace. A run's rows from its latest start on are held back until another start follows."""
        numbering = Numbering()
        held = HeldBack()
        counts = [PerRun() for _ in self._spans]
        latest_ticks = PerRun(float)
        for rows in self._short_blocks(threads):
            by_run, _, _ = by_label(rows, self.labels, numbering)
            self._require_order(by_run, latest_ticks)
            block = held.before(self._trace_rows(by_run, counts), ended=np.zeros(0, np.int64))
            if block is None:
                continue
            start_rows = np.where(block.rows.array(_STARTS), np.arange(len(block.rows)), -1)
            latest_starts = np.maximum(np.maximum.reduceat(start_rows, block.firsts), block.firsts)
            held.put(block.between(latest_starts, block.stops))
            yield block.between(block.firsts, latest_starts).rows

        for span in self._spans:
            self._report(span)
        all_runs = np.arange(max(len(numbering), 1))
        tails = held.before(None, ended=all_runs)
        if tails is None:
            return
        rows = tails.rows
        if self.options.end_time is None and not self.metadata.durations & kinds.keys():
            rows = rows[tails.firsts]  # Each run's last start closes it.
        elif self.options.end_time is None:
            for span in self._spans:
                rows = rows.with_column(span.count_name, np.full(len(rows), np.nan))
        yield rows

    def _short_blocks(self, threads: int) -> Iterator[Rows]:
        """Yield the log in blocks that are short enough for the trace, which has two columns for each span."""
        size = block_rows(2 * len(self.header.names))  # summing a duration takes about twice the room of a plain column
        rows_read = 0
        for rows in self.log_rows(threads):
            rows_read += len(rows)
            self._refuse_too_many_spans(rows_read)
            for first in range(0, len(rows), size):
                yield rows[first : first + size]

    def _refuse_too_many_spans(self, rows_read: int) -> None:
        """Raise an error if the spans that were found without `--span` are too many for a log of this length."""
        spans = len(self._spans)
        if self._log_options.span or spans <= _MOST_USUAL_SPANS or spans * rows_read <= _MOST_SPANS_TIMES_ROWS:
            return
        whole_path = self._spans[-1]
        example = for_shell(f"total={whole_path.definition}")
        raise InputError(
            f"the commonest path through this log's events makes {spans:,} spans, and in a log this long at most "
            f"{_MOST_USUAL_SPANS} are measured by default. Name the ones you want, as in --span {example}."
        )

    def _require_order(self, block: RunRows, latest_ticks: PerRun) -> None:
        """Raise an error if the clock goes back within a run, unless a new run seems to begin there.

        `latest_ticks` has each run's last time so far, counted from the log's first.
        """
        ticks = ticks_of(block.rows.array(self._clock))
        events = block.rows.keys([self._event])
        if self._first_row is None:
            self._first_row = ticks[0], events[0]
        first_tick, first_event = self._first_row
        times = (ticks - first_tick).astype(float)
        previous = np.roll(times, 1)
        is_known = block.runs < len(latest_ticks.all)
        previous[block.firsts] = np.where(is_known, latest_ticks[block.runs], -np.inf)
        latest_ticks[block.runs] = times[block.stops - 1]
        back = np.flatnonzero(times < previous)
        if not len(back) or self.layout.sort is not None:
            return
        starts_anew = (times[back] <= thresholds.NEW_RUN_START_FRACTION * previous[back]) & (
            events[back] == first_event
        )
        if starts_anew.all():
            advice = "If a new run starts here, give --run with the column that labels the runs."
            raise block.rows.fault(int(back[0]), f"time goes back to its start. {advice}", self._clock)
        options = ("--sort", self._clock)
        fault = block.rows.fault(int(back[0]), f"time goes back. Give {for_shell(*options)}.", self._clock)
        error = EventsOutOfOrderError(str(fault), options=options)
        error.clock = self._clock
        raise error

    def _trace_rows(self, block: RunRows, counts: list[PerRun]) -> RunRows:
        """Turn a block of the log into rows of the trace. `counts` keeps the number in each span, for each run."""
        rows = block.rows
        events = rows.columns[self._event]
        assert isinstance(events, Labels)
        event_names = np.array([folded(text) for text in events.levels.texts.to_pylist()], object)
        if len(self._event_names) < _MOST_EVENT_NAMES:
            occurs = np.bincount(events.codes, minlength=len(event_names)) > 0
            self._event_names.update(event_names[occurs][:_MOST_EVENT_NAMES_PER_BLOCK])
        event_numbers = np.array([self._event_numbers.get(name, -1) for name in event_names])[events.codes]
        keys = rows.keys([*self.labels, self._entity])
        times = rows.array(self._clock)
        ticks = ticks_of(times)
        self._latest_tick = float(np.fmax(self._latest_tick, ticks.max()))

        columns: dict[str, Column] = {"time": times} | rows.only(self.labels).columns
        starts_any = np.zeros(len(rows), bool)
        for span, count in zip(self._spans, counts, strict=True):
            starts = self._is_among(event_numbers, span.starts)
            ends = self._is_among(event_numbers, span.ends)
            steps, durations = span.follow(keys, ticks, starts, ends)
            net_steps = edges_of(steps)
            in_span = net_steps[1:] + np.repeat(count[block.runs] - net_steps[block.firsts], np.diff(block.edges))
            count[block.runs] = in_span[block.stops - 1]
            columns[span.name] = durations / Clock.of(times).ticks_per_unit
            columns[span.count_name] = in_span.astype(float)
            starts_any |= starts
        columns[_STARTS] = starts_any
        return block.with_rows(Rows(columns, rows.lines, rows.unit)).at(np.flatnonzero(event_numbers >= 0))

    def _is_among(self, event_numbers: Array, events: tuple[str, ...]) -> Array:
        return np.asarray(np.logical_or.reduce([event_numbers == self._event_numbers[event] for event in events]))

    def _some_left_another_way(self, span: Span, has_other_events: bool) -> bool:
        """Return whether the entities that never end a span seem to have left it by an event that was not named.

        Those who wait in a growing queue are the last to have started, whereas those who left started all through the
        run. In a log of several runs the ages are unknown, because only the latest time of all runs is kept.
        """
        could_matter = has_other_events and could_bias_mean(len(span.open_keys), span.finished)
        if self.labels:
            return could_matter
        ages = self._latest_tick - span.open_since
        if (ages > thresholds.SPAN_STUCK_FACTOR * span.longest).any():
            return True
        return could_matter and bool((ages > thresholds.SPAN_OVERTAKEN_FACTOR * span.longest).any())

    def _report(self, span: Span) -> None:
        """Tell the user of the starts and ends of a span that could not be paired."""
        name = quoted(span.name)
        if not span.finished:
            raise NotEnoughDataError(
                f"no entity goes through the span {span.definition}. "
                f"The events are {listed(sorted(self._event_names))}.",
                "never-visited",
            )
        other_events = sorted(self._event_names - self._event_numbers.keys())
        if self._some_left_another_way(span, has_other_events=bool(other_events)):
            other_end = other_events[0] if other_events else "OTHER"
            example = for_shell(f"{span.name}={span.definition},{other_end}")
            message = (
                f"{len(span.open_keys):,} entities start {name} and never end it, so they are left out of its mean "
                "duration, and stay in its count until the run ends. If they leave in another way, name that event "
                f"too, as in --span {example}."
            )
            self.warnings.append(ResultWarning("unfinished", message, measure=span.name))
        else:
            self.report_unfinished(f"spans of {name}", len(span.open_keys), span.finished, measure=span.name)
        if span.repeated_starts:
            message = (
                f"{span.repeated_starts:,} times an entity starts {name} again before ending it, and the duration is "
                "measured from its first start. If ids are used again, give --run with the column that tells their "
                "runs apart."
            )
            self.warnings.append(ResultWarning("repeated-entity", message, measure=span.name))
        if span.ends_without_start and not self.layout.schema.entity_states:
            self.notes.append(
                f"{span.ends_without_start:,} ends of {name} have no start before them, and do not count."
            )
