"""`--arrival` and `--departure`: from a row per customer to the number present, as column `state`."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, changes, edges_of
from regencli.columns.types import as_numbers
from regencli.errors import UsageError, quoted
from regencli.formats import reader
from regencli.formats.header import ENTITY_NAME, folded
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows, joined
from regencli.results import ResultWarning
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.logs.log import LogReader
from regencli.traces.options import LogOptions, TraceOptions

#: What a log lacks of those still present at its end matters from this many standard errors of the mean number present.
#: The end is then left out until the rest lacks a third as much.
LACKING_ERRORS = 0.3
_ARRIVES = "\0arrives"


class CustomerLog(LogReader):
    """A row per arrival and per departure, up to each run's last arrival.

    The log's other columns stand on the former.
    """

    def __init__(self, log: Reader, options: TraceOptions, own: LogOptions) -> None:
        if any(folded(name) != "state" for name in options.state):
            raise UsageError("With --arrival and --departure, the state is the number present. Leave out --state.")
        super().__init__(log, replace(options, discrete=True))
        layout = self.layout
        self._arrival = layout.named_column(own.arrival or "", "--arrival").text
        self._departure = layout.named_column(own.departure or "", "--departure").text
        layout.timestamp_columns |= {self._arrival, self._departure}
        layout.may_be_blank.add(self._departure)
        self._entity = own.entity and layout.named_column(own.entity, "--entity").text
        ids = (name for name in log.header.names if ENTITY_NAME.fullmatch(folded(name)))
        self._likely_entity = None if self._entity else next(ids, None)
        layout.watched |= {self._likely_entity} if self._likely_entity else set()
        layout.labels |= {self._entity} if self._entity else set()
        others = [
            n for n in log.header.names if folded(n) not in ("time", "state", "reward") and n not in log.header.unnamed
        ]
        self._own = [name for name in others if name not in self.labels and not name.startswith("#")]
        self.present(
            ["state", *self.labels, *self._own, _ARRIVES],
            clock_source=f"{self._arrival} and {self._departure}",
            measures=("state",),
            not_measures=frozenset({self._arrival, self._departure, _ARRIVES}),
            kinds={"state": "level"} | dict.fromkeys(self._own, "observation"),
            sparse=frozenset({_ARRIVES, *(name for name in self._own if layout.kind(name) != "text")}),
            observed_on=frozenset({_ARRIVES}),
        )

    def kind(self, name: str) -> Kind:
        if name == "time":
            return self.layout.kind(self._arrival)
        return "text" if name in self._own and self.layout.kind(name) == "text" else super().kind(name)

    def sample(self, names: list[str]) -> Rows:
        return self.log.sample(names) if set(names) <= set(self._own) else super().sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        passed = [self.layout.named_column(name, "").text for name in kinds if name in self._own]
        self.layout.may_be_blank |= set(passed) - {self._arrival}
        unfinished = finished = 0
        gathered = list(self.log_rows(threads))
        for _, group in joined(gathered).partition(self.layout.by) if gathered else ():
            customers = self._customers(group)
            left = int(np.count_nonzero(customers.array(self._departure) == customers.array(self._departure)))
            unfinished, finished = unfinished + len(customers) - left, finished + left
            rows = self._events(customers, passed, complete=left < len(customers))
            yield from (rows[at : at + reader.BLOCK_ROWS] for at in range(0, len(rows), reader.BLOCK_ROWS))
        if passed:
            self.report_unfinished("stays", unfinished, finished)
        elif unfinished:
            self.notes.append(f"{unfinished:,} customers have no departure, and count as present to the end.")

    def _customers(self, rows: Rows) -> Rows:
        """A row for each, with the first arrival and all else from the record that ends last."""
        arrivals, departures = rows.array(self._arrival), rows.array(self._departure)
        if (arrivals.dtype.kind in "mM") != (departures.dtype.kind in "mM"):
            raise rows.fault(0, "arrivals and departures are not on one clock. Name two columns of times.")
        if (early := departures < arrivals).any():
            row = int(early.argmax())
            raise rows.fault(
                row,
                f"the departure, {departures[row]}, precedes the arrival in {quoted(self._arrival)}, {arrivals[row]}. "
                "Name the column of departure times, not of durations.",
                self._departure,
            )
        if (entity := self._entity or self._likely_entity) is None:
            return rows
        keys = rows.keys([*self.labels, entity])
        order = np.lexsort((departures, keys))  # a missing departure sorts last
        edges = changes(keys[order])
        if len(edges) > len(rows):
            return rows
        merged = rows[order[edges[1:] - 1]].with_column(self._arrival, np.minimum.reduceat(arrivals[order], edges[:-1]))
        if self._entity:
            return merged[np.argsort(merged.lines)]
        same = keys[order][1:] == keys[order][:-1]
        if overlaps := int((same & (arrivals[order][1:] < departures[order][:-1])).sum()):
            span = float(np.ptp(as_numbers(arrivals))) * len(np.unique(rows.keys(self.labels))) or 1.0
            twice, once = (np.nansum(self._stays(each)) / span for each in (rows, merged))
            message = (
                f"{overlaps:,} rows overlap an earlier one with the same {quoted(entity)}, as after pre-emption, "
                "and count twice. "
                f"That makes about {twice:.3g} present, against {once:.3g} if each counts once: for that, give "
                f"--entity {shlex.quote(entity)}."
            )
            self.warnings.append(ResultWarning("repeated-entity", message))
        return rows

    def _stays(self, rows: Rows) -> Array:
        return _as_floats(rows.array(self._departure) - rows.array(self._arrival))

    def _events(self, rows: Rows, passed: list[str], *, complete: bool) -> Rows:
        arrivals, departures = rows.array(self._arrival), rows.array(self._departure)
        runs, times = Numbering().numbers(rows.keys(self.labels))[0], np.concatenate([departures, arrivals])
        kept = np.flatnonzero(self._within_runs(rows, runs, complete))
        # At one time departures go first, but one who stays for no time must arrive before leaving.
        rank = np.concatenate([2 * (departures == arrivals), np.ones(len(rows), int)])
        order = kept[np.lexsort((rank[kept], times[kept], np.tile(runs, 2)[kept]))]
        arrives, source = order >= len(rows), order % len(rows)
        counts, edges = edges_of(2 * arrives - 1), changes(runs[source])
        events = Rows({name: rows.columns[name] for name in (*self.labels, *passed)}, rows.lines, rows.unit)[source]
        columns = events.columns | {
            "time": times[order],
            "state": counts[1:] - np.repeat(counts[edges[:-1]], np.diff(edges)),
        }
        for name in set(passed) & self.metadata.sparse:
            columns[name] = np.where(arrives, _as_floats(events.array(name)), np.nan)
        return Rows(columns | {_ARRIVES: np.where(arrives, 1, np.nan)}, events.lines, events.unit)

    def _within_runs(self, rows: Rows, runs: Array, complete: bool) -> Array:
        """Which departures, and then which arrivals, come before the log's knowledge ends."""
        arrivals, departures = rows.array(self._arrival), rows.array(self._departure)
        order = np.argsort(runs, kind="stable")
        starts = changes(runs[order])[:-1]
        first, last = (extreme.reduceat(arrivals[order], starts) for extreme in (np.minimum, np.maximum))
        came, left = (_as_floats(times - first[runs]) for times in (arrivals, departures))
        ends, spans = _as_floats(last - first), np.fmax.reduceat(left[order], starts)
        if (end_time := self.options.end_time) is not None:
            clock, ticks = Clock.of(first), ticks_of(first)
            ends = spans = (clock.ticks(end_time, "--end-time", clock.origins(ticks)) - ticks) / clock.ticks_per_unit
        cut = 0.0 if complete else self._biased_end(left - came, spans[runs], float(np.median(spans - ends)))
        if cut and end_time is None:
            return np.concatenate([left, came]) <= np.tile(np.minimum(ends, spans - cut)[runs], 2)
        return np.concatenate([left <= ends[runs], np.ones(len(rows), bool)])

    def _biased_end(self, stays: Array, spans: Array, gap: float) -> float:
        """How much to leave out before the end, if the log may lack those who were still present then; else 0.

        With arrival rate λ and stays S, the time that such customers spend up to w before the end is λ·E[(S − w)₊²]/2.
        The total time present has a standard error of at least √ΣS². A long stay is seen less often, and weighs more.
        """
        weights = 1 / np.maximum(1 - stays / np.maximum(spans, 1e-300), 0.1)
        error, rates = math.sqrt(stays * stays @ weights), weights / np.maximum(spans, 1e-300)

        def lacking(before_end: float) -> float:
            return float(np.maximum(stays - before_end, 0) ** 2 @ rates) / 2

        if lacking(gap) <= LACKING_ERRORS * error:
            return 0.0
        cuts = np.linspace(gap, max(float(np.median(spans)) / 2, gap), 33)
        cut = float(next((each for each in cuts if lacking(each) <= LACKING_ERRORS / 3 * error), cuts[-1]))
        done = (
            f"The last {cut:.4g} time units of each run were left out."
            if self.options.end_time is None
            else "Leave out --end-time to have that end cut."
        )
        message = (
            "Every customer in the log has left, so it probably lacks those who were still present at its end. "
            "That would make the "
            f"number present about {lacking(gap) / float(stays.sum()):.0%} too low. {done} To use the whole run, "
            "log those customers with an empty departure."
        )
        self.warnings.append(ResultWarning("unfinished", message))
        return cut


def _as_floats(values: Array) -> Array:
    """Date-times and durations in seconds, with NaN for NaT."""
    return np.where(np.isnat(values), np.nan, as_numbers(values)) if values.dtype.kind in "mM" else values.astype(float)
