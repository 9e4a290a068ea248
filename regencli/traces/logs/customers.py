"""Turns a log with a row for each customer (`--arrival`, `--departure`) into a trace of the number present."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, changes, edges_of
from regencli.columns.types import as_numbers
from regencli.errors import UsageError, for_shell, quoted
from regencli.formats import reader
from regencli.formats.header import folded
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows, joined
from regencli.results import ResultWarning
from regencli.results.reading import Role
from regencli.schema.options import LogOptions, TraceOptions
from regencli.schema.schema import ColumnRole, MeasureKind
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.logs.log import LogReader
from regencli.traces.needs import Needs

#: How many evenly spaced cuts are tried. That places the cut to within 2% of the run.
_CANDIDATE_CUTS = 33
#: Stands in for a run length of 0 in a denominator.
_TINY_LENGTH = 1e-300
#: A hidden column of the trace that is 1 on the rows of arrivals, and NaN on those of departures.
_ARRIVES = "\0arrives"
#: The further columns that the trace gets, unless the log has its own of these names. The throughput is the rate at
#: which the departures so far grow.
_OWN_MEASURES: dict[str, MeasureKind] = {"throughput": "counter", "stay": "observation"}


class CustomerLog(LogReader):
    """Presents a row for each arrival and each departure, with the number present as the column `state`.

    A run ends at its last arrival, because the log does not say who arrives after that. The log's other columns become
    observations on the rows of arrivals. The whole log is held in memory.
    """

    def __init__(self, log: Reader, options: TraceOptions, log_options: LogOptions) -> None:
        if any(folded(name) != "state" for name in options.state):
            raise UsageError("With --arrival and --departure, the state is the number present. Leave out --state.")
        super().__init__(log, replace(options, discrete=True))
        layout = self.layout
        self._arrival = layout.named_column(log_options.arrival or "", "--arrival").text
        self._departure = layout.named_column(log_options.departure or "", "--departure").text
        self._entity = layout.named_column(log_options.entity, "--entity").text if log_options.entity else None
        #: Without `--entity`, a column that is named like one. It is read only to warn of customers who count twice.
        self._likely_entity = None if self._entity else layout.schema.entity
        self.layout = layout = layout.meeting(
            Needs(
                timestamps=frozenset({self._arrival, self._departure}),
                may_be_blank=frozenset({self._departure}),
                labels=frozenset(filter(None, [self._entity])),
                watched=frozenset(filter(None, [self._likely_entity])),
            )
        )

        #: The columns that describe a customer, which the trace offers as observations.
        self._attributes = [
            name
            for name in log.header.names
            if folded(name) not in ("time", "state", "reward")
            and name not in log.header.unnamed
            and name not in self.labels
            and not name.startswith("#")
        ]
        numeric_attributes = [name for name in self._attributes if layout.kind(name) != "text"]
        taken = set(map(folded, log.header.names))
        self._own: dict[str, MeasureKind] = {name: kind for name, kind in _OWN_MEASURES.items() if name not in taken}
        self.present(
            ["state", *self.labels, *self._own, *self._attributes, _ARRIVES],
            clock_source=f"{self._arrival} and {self._departure}",
            measures=("state",),
            not_measures=frozenset({self._arrival, self._departure, _ARRIVES}),
            kinds={"state": "level", **self._own} | dict.fromkeys(self._attributes, "observation"),
            sparse=frozenset({_ARRIVES, *numeric_attributes, *self._own.keys() & {"stay"}}),
            observed_on=frozenset({_ARRIVES}),
        )

    def roles(self) -> list[ColumnRole]:
        given: dict[Role, str | None] = {"arrival": self._arrival, "departure": self._departure, "entity": self._entity}
        return [ColumnRole(name, role, "option", f"it is given as --{role}") for role, name in given.items() if name]

    def kind(self, name: str) -> Kind:
        if name == "time":
            return self.layout.kind(self._arrival)
        if name in self._attributes and self.layout.kind(name) == "text":
            return "text"
        return super().kind(name)

    def sample(self, names: list[str]) -> Rows:
        if set(names) <= set(self._attributes):
            return self.log.sample(names)
        return super().sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield the trace, one `--by` group after another."""
        attributes = [self.layout.named_column(name, "").text for name in kinds if name in self._attributes]
        self.layout = self.layout.meeting(Needs(may_be_blank=frozenset(attributes) - {self._arrival}))
        log_blocks = list(self.log_rows(threads))
        if not log_blocks:
            return
        unfinished = finished = 0
        for _, group in joined(log_blocks).partition(self.layout.by):
            customers = self._customers(group)
            still_present = int(np.isnan(customers.array(self._departure)).sum())  # isnan also finds NaT
            unfinished += still_present
            finished += len(customers) - still_present
            rows = self._events(customers, attributes, lists_unfinished=still_present > 0)
            for first in range(0, len(rows), reader.BLOCK_ROWS):
                yield rows[first : first + reader.BLOCK_ROWS]
        if attributes or "stay" in kinds:
            self.report_unfinished("stays", unfinished, finished)
        elif unfinished:
            self.notes.append(f"{unfinished:,} customers have no departure, and count as present to the end.")

    def _customers(self, rows: Rows) -> Rows:
        """Return a row for each customer.

        Under `--entity`, an entity's rows are merged. It keeps its first arrival, and all else comes from the row
        that ends last.
        """
        self._require_departures_after_arrivals(rows)
        entity = self._entity or self._likely_entity
        if entity is None:
            return rows
        keys = rows.keys([*self.labels, entity])
        order = np.lexsort((rows.array(self._departure), keys))  # a missing departure sorts last
        keys = keys[order]
        edges = changes(keys)
        if len(edges) - 1 == len(rows):  # each entity has one row
            return rows
        arrivals, departures = (times[order] for times in self._times(rows))
        merged = rows[order[edges[1:] - 1]].with_column(self._arrival, np.minimum.reduceat(arrivals, edges[:-1]))
        if self._entity:
            return merged[np.argsort(merged.lines)]
        overlaps_previous = (keys[1:] == keys[:-1]) & (arrivals[1:] < departures[:-1])
        if overlaps_previous.any():
            self._warn_of_overlaps(entity, int(overlaps_previous.sum()), rows, merged)
        return rows

    def _require_departures_after_arrivals(self, rows: Rows) -> None:
        arrivals, departures = self._times(rows)
        if (arrivals.dtype.kind in "mM") != (departures.dtype.kind in "mM"):
            raise rows.fault(0, "arrivals and departures are not on one clock. Name two columns of times.")
        too_early = departures < arrivals
        if too_early.any():
            row = int(too_early.argmax())
            problem = (
                f"the departure, {departures[row]}, precedes the arrival in {quoted(self._arrival)}, {arrivals[row]}. "
                "Name the column of departure times, not of durations."
            )
            raise rows.fault(row, problem, self._departure)

    def _warn_of_overlaps(self, entity: str, overlaps: int, rows: Rows, merged: Rows) -> None:
        """Warn that entities count twice. By Little's law, the mean number present is total stay over total time."""
        run_count = len(np.unique(rows.keys(self.labels)))
        total_time = float(np.ptp(as_numbers(rows.array(self._arrival)))) * run_count or 1.0
        present_as_logged = np.nansum(self._stays(rows)) / total_time
        present_if_merged = np.nansum(self._stays(merged)) / total_time
        message = (
            f"{overlaps:,} rows overlap an earlier one with the same {quoted(entity)}, as after pre-emption, "
            f"and count twice. That makes about {present_as_logged:.3g} present, against {present_if_merged:.3g} "
            f"if each counts once: for that, give --entity {for_shell(entity)}."
        )
        self.warnings.append(ResultWarning("repeated-entity", message, options=("--entity", entity)))

    def _times(self, rows: Rows) -> tuple[Array, Array]:
        """Return the arrivals and the departures."""
        return rows.array(self._arrival), rows.array(self._departure)

    def _stays(self, rows: Rows) -> Array:
        return _as_floats(rows.array(self._departure) - rows.array(self._arrival))

    def _events(self, customers: Rows, attributes: list[str], *, lists_unfinished: bool) -> Rows:
        """Return the arrivals and departures of each run in order of time, with the number present after each."""
        count = len(customers)
        arrivals, departures = self._times(customers)
        runs, _ = Numbering().numbers(customers.keys(self.labels))
        # Event i is the departure of customer i, and event count + i is that customer's arrival.
        times = np.concatenate([departures, arrivals])
        kept = np.flatnonzero(self._within_runs(customers, runs, lists_unfinished))
        # At one time departures go first, but one who stays for no time must arrive before leaving.
        tie_order = np.concatenate([np.where(departures == arrivals, 2, 0), np.ones(count, int)])
        events = kept[np.lexsort((tie_order[kept], times[kept], np.tile(runs, 2)[kept]))]
        is_arrival = events >= count
        customer_of_event = events % count

        run_edges = changes(runs[customer_of_event])
        present = _totals_within(np.where(is_arrival, 1, -1), run_edges)

        rows = customers.only([*self.labels, *attributes])[customer_of_event]
        columns = rows.columns | {"time": times[events], "state": present}
        for name in set(attributes) & self.metadata.sparse:
            columns[name] = np.where(is_arrival, _as_floats(rows.array(name)), np.nan)
        own = {
            "throughput": _totals_within(~is_arrival, run_edges),
            "stay": np.where(is_arrival, self._stays(customers)[customer_of_event], np.nan),
        }
        columns |= {name: own[name] for name in self._own}
        columns[_ARRIVES] = np.where(is_arrival, 1, np.nan)
        return Rows(columns, rows.lines, rows.unit)

    def _within_runs(self, customers: Rows, runs: Array, lists_unfinished: bool) -> Array:
        """Mark the departures, and after them the arrivals, that happen while the number present is still known.

        That is until `--end-time`, or else the run's last arrival. It may be sooner if the log lists no one who has yet
        to leave, since it has then probably omitted them.
        """
        arrivals, departures = self._times(customers)
        order = np.argsort(runs, kind="stable")
        run_firsts = changes(runs[order])[:-1]
        first_arrivals = np.minimum.reduceat(arrivals[order], run_firsts)
        # From here on, times are counted from each run's first arrival.
        arrived = _as_floats(arrivals - first_arrivals[runs])
        departed = _as_floats(departures - first_arrivals[runs])
        end_time = self.options.end_time
        if end_time is None:
            run_ends = _as_floats(np.maximum.reduceat(arrivals[order], run_firsts) - first_arrivals)
            log_ends = np.fmax.reduceat(departed[order], run_firsts)
        else:
            clock, first_ticks = Clock.of(first_arrivals), ticks_of(first_arrivals)
            end_ticks = clock.ticks(end_time, "--end-time", clock.origins(first_ticks))
            run_ends = log_ends = (end_ticks - first_ticks) / clock.ticks_per_unit

        if not lists_unfinished:
            already_cut = float(np.median(log_ends - run_ends))
            cut = self._biased_end(departed - arrived, log_ends[runs], already_cut)
            if cut and end_time is None:
                run_ends = np.minimum(run_ends, log_ends - cut)
                return np.concatenate([departed, arrived]) <= np.tile(run_ends[runs], 2)
        return np.concatenate([departed <= run_ends[runs], np.ones(len(customers), bool)])

    def _biased_end(self, stays: Array, log_lengths: Array, already_cut: float) -> float:
        """Return how much to cut from the end of a log that lacks those still present then, and warn of it.

        Return 0 if the bias is too small to matter. The inputs are each customer's stay S, the length T of the log of
        that customer's run, and how much of the end is left out anyway.

        Arrivals are assumed to come at a steady rate λ. The omitted customers then spend a total time of
        λ·E[(S − w)₊²]/2 in the system earlier than w before the end. A stay is logged with chance 1 − S/T, so each is
        weighted by the inverse of that. The total time present has a standard error of at least √ΣS².
        """
        lengths = np.maximum(log_lengths, _TINY_LENGTH)
        weights = 1 / np.maximum(1 - stays / lengths, thresholds.LOGGED_STAY_MIN_CHANCE)
        std_error = math.sqrt((stays * stays) @ weights)
        rates = weights / lengths

        def omitted_time(cut: float) -> float:
            return float(np.maximum(stays - cut, 0) ** 2 @ rates) / 2

        if omitted_time(already_cut) <= thresholds.LOG_END_BIAS_LIMIT * std_error:
            return 0.0
        longest_cut = max(thresholds.LOG_END_MAX_CUT_SHARE * float(np.median(log_lengths)), already_cut)
        candidates = np.linspace(already_cut, longest_cut, _CANDIDATE_CUTS)
        long_enough = (cut for cut in candidates if omitted_time(cut) <= thresholds.LOG_END_BIAS_TARGET * std_error)
        cut = float(next(long_enough, longest_cut))

        if self.options.end_time is None:
            remedy = f"The last {cut:.4g} time units of each run were left out."
        else:
            remedy = "Leave out --end-time to have the end of each run cut off automatically."
        relative_bias = omitted_time(already_cut) / float(stays.sum())
        message = (
            "Every customer in the log has left, so it probably lacks those who were still present at its end. "
            f"That would make the number present about {relative_bias:.0%} too low. {remedy} To use the whole run, "
            "log those customers with an empty departure."
        )
        self.warnings.append(ResultWarning("unfinished", message))
        return cut


def _totals_within(steps: Array, run_edges: Array) -> Array:
    """Return the running total after each step, starting again with each run."""
    totals = edges_of(steps)
    return totals[1:] - np.repeat(totals[run_edges[:-1]], np.diff(run_edges))


def _as_floats(values: Array) -> Array:
    """Return the values as floats. Date-times and durations become seconds, with NaN for NaT."""
    if values.dtype.kind in "mM":
        return np.where(np.isnat(values), np.nan, as_numbers(values))
    return values.astype(float)
