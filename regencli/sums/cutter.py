"""The cutter divides windows into cycles, for all their runs at once. Every command that needs cycles uses it.

A run consists of a *head* before its first regeneration, then complete cycles, and an unfinished cycle, its *tail*.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar, cast, runtime_checkable

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, edges_of, ranges
from regencli.marking.markers import Marker
from regencli.records import frozen
from regencli.sums.statistic import Statistic, Sums, SumsPerRun, sliced
from regencli.traces.run_register import RunRegister
from regencli.traces.window import Window

#: A step that adds one window's sums to those so far. These steps are called in the windows' order, on one thread.
Absorb: TypeAlias = Callable[[], None]


class Collector(Protocol):
    """A collector is anything that takes in a trace's windows."""

    def collect(self, window: Window) -> Absorb:
        """Do the work that needs no earlier window, on any thread, and return the step that does the rest."""

    def merge(self, other: Self, offset: int) -> None:
        """Take in the runs of another input, whose numbers here start at `offset`."""


@runtime_checkable
class Joinable(Protocol):
    """Sums over one piece of a run that can take in those over the next, so that pieces can be read in parallel."""

    @property
    def joins(self) -> bool:
        """Whether `join` can be used with the present settings."""

    def join(self, later: Self) -> None:
        """Take in the sums over the next piece of the same run."""


class JoinsByMerging(Collector):
    """A `Joinable` collector whose sums do not depend on where a piece of the run ends."""

    joins = True

    def join(self, later: Self) -> None:
        self.merge(later, 0)


@frozen
class CycleBatch:
    """Some cycles that have just been completed, run after run."""

    cycles: Sums
    #: Run `runs[i]` has the cycles from `edges[i]` up to `edges[i + 1]`.
    runs: Array
    edges: Array
    #: How many cycles each of these runs had completed before.
    earlier: Array
    #: For each run, the first segment of its next cycle.
    following: Sums
    register: RunRegister

    def of_run(self, index: int) -> Sums:
        """Return the cycles of run `runs[index]`."""
        return sliced(self.cycles, slice(self.edges[index], self.edges[index + 1]))


class Sink(Protocol):
    """A sink receives the complete cycles from a cutter, and keeps what it needs of them."""

    def take(self, batch: CycleBatch) -> None:
        """Take in the next complete cycles."""

    def merge(self, other: Self, offset: int) -> None:
        """Take in the runs of another input, whose numbers here start at `offset`."""


S = TypeVar("S", bound=Sink)


def cut_rows(marker: Marker, window: Window) -> tuple[Array, Array, Array]:
    """Divide a window into segments, and return `cuts`, `edges` and `starts_cycle`.

    `cuts` are the live rows at which segments begin: each start of a cycle, and each run's first live row. The window's
    run i has the segments from `edges[i]` up to `edges[i + 1]`, and `starts_cycle[i]` says whether the first of them
    starts a cycle.
    """
    starts = marker.starts(window)
    starts_before = np.searchsorted(starts, window.firsts)
    if len(starts):
        starts_cycle = starts[np.minimum(starts_before, len(starts) - 1)] == window.firsts
    else:
        starts_cycle = np.zeros(len(window.firsts), bool)
    if len(window.firsts) == 1:  # One run is the usual case, and is spared the cost of the general one.
        cuts = starts if starts_cycle[0] else np.concatenate([window.firsts, starts])
        return cuts, np.array([0, len(cuts)]), starts_cycle
    needs_cut = ~starts_cycle
    cuts = np.insert(starts, starts_before[needs_cut], window.firsts[needs_cut]) if needs_cut.any() else starts
    cuts_inserted_before = np.cumsum(needs_cut) - needs_cut
    return cuts, np.append(starts_before + cuts_inserted_before, len(cuts)), starts_cycle


class CycleCutter(Generic[S]):
    """A collector that cuts runs where `marker` says, and hands the `statistic` of each complete cycle to `sink`.

    Between windows it keeps each run's *open part*: the head so far, or after a regeneration the cycle in progress.
    """

    def __init__(self, marker: Marker, statistic: Statistic, sink: S) -> None:
        self.marker = marker
        self.statistic = statistic
        self.sink = sink
        self._has_rows = PerRun(bool)
        self._regenerated = PerRun(bool)
        self._is_open = PerRun(bool)
        self._cycle_counts = PerRun()
        self._heads = SumsPerRun()
        self._open_parts = SumsPerRun()
        self._latest_cycles = SumsPerRun()
        #: The number of complete cycles in all runs.
        self.cycles = 0
        self.zero_length_visits = 0
        #: The size of the largest floating-point time, which says how finely the clock is written.
        self.largest_time = 0.0

    def collect(self, window: Window) -> Absorb:
        cuts, edges, starts_cycle = cut_rows(self.marker, window)
        with np.errstate(over="ignore", invalid="ignore"):  # The estimators report sums that are not finite.
            segments = self.statistic.segments(window, cuts)
        segments["length"] = window.lengths(cuts)
        return partial(self._absorb, window, segments, edges, starts_cycle, self.marker.zero_length_visits(window))

    def _absorb(
        self, window: Window, segments: Sums, edges: Array, starts_cycle: Array, zero_length_visits: int
    ) -> None:
        runs = window.runs
        firsts = edges[:-1]
        lasts = edges[1:] - 1
        self._has_rows[runs] = True
        self.largest_time = max(self.largest_time, window.largest_time)
        self.zero_length_visits += zero_length_visits
        with np.errstate(over="ignore", invalid="ignore"):
            self._resume_open_parts(window, segments, firsts, starts_cycle)
            self._regenerated[runs[starts_cycle]] = True

            # A run's last segment stays open, unless the run ends here and its last cycle counts as complete.
            last_segments = sliced(segments, lasts)
            is_past_head = self._regenerated[runs] | (lasts > firsts)
            # An unfinished cycle counts if nothing could change its terms any more, as after a hit of the target.
            is_decided = is_past_head & self.statistic.is_decided(last_segments)
            is_complete = window.run_ends & (self.marker.closes_runs | is_decided)
            stops = np.where(is_complete, lasts + 1, lasts)
            self._finish(window.register, runs, segments, firsts, stops, last_segments)
            self._open_parts[runs] = last_segments
            self._is_open[runs] = ~is_complete

    def _resume_open_parts(self, window: Window, segments: Sums, firsts: Array, starts_cycle: Array) -> None:
        """Join each run's open part to its first segment, in place, or finish it if that segment starts a cycle."""
        is_open = self._is_open[window.runs]
        continuing = np.flatnonzero(is_open & ~starts_cycle)
        if len(continuing):
            open_parts = self._open_parts[window.runs[continuing]]
            joined = self.statistic.join(open_parts, sliced(segments, firsts[continuing]))
            for key, values in joined.items():
                segments[key][..., firsts[continuing]] = values
        ending = np.flatnonzero(is_open & starts_cycle)
        if len(ending):
            runs = window.runs[ending]
            indices = np.arange(len(runs))
            following = sliced(segments, firsts[ending])
            self._finish(window.register, runs, self._open_parts[runs], indices, indices + 1, following)

    def _finish(
        self, register: RunRegister, runs: Array, parts: Sums, firsts: Array, stops: Array, following: Sums
    ) -> None:
        """Hand each run's parts from `firsts` up to `stops`, which have ended, to the sink.

        The first part of a run that had not yet regenerated is its head, and is kept here instead.
        """
        is_head = (stops > firsts) & ~self._regenerated[runs]
        if is_head.any():
            self._heads[runs[is_head]] = sliced(parts, firsts[is_head])
            self._regenerated[runs[is_head]] = True
            firsts = firsts + is_head
        with_cycles = np.flatnonzero(stops > firsts)
        if not len(with_cycles):
            return
        runs = runs[with_cycles]
        cycles = sliced(parts, ranges(firsts, stops))
        edges = edges_of((stops - firsts)[with_cycles])
        earlier = self._cycle_counts[runs]
        if self.statistic.fields_of_previous:
            self._add_previous_cycles(cycles, runs, edges, earlier)
        self.sink.take(CycleBatch(cycles, runs, edges, earlier, sliced(following, with_cycles), register))
        self._cycle_counts[runs] = earlier + np.diff(edges)
        self.cycles += int(edges[-1])

    def _add_previous_cycles(self, cycles: Sums, runs: Array, edges: Array, earlier: Array) -> None:
        """Give each cycle its "number" in its run, and the fields that the statistic needs of the cycle before."""
        latest = sliced(cycles, edges[1:] - 1)
        cycles["number"] = np.arange(edges[-1]) + np.repeat(earlier - edges[:-1], np.diff(edges))
        for key in self.statistic.fields_of_previous:
            previous = np.roll(cycles[key], 1, axis=-1)
            previous[..., edges[:-1]] = self._latest_cycles[runs].get(key, 0)
            cycles[f"previous_{key}"] = previous
        self._latest_cycles[runs] = latest

    @property
    def completed(self) -> int:
        """The number of complete cycles so far."""
        return self.cycles

    def completions(self, window: Window) -> Array:
        """Return the live rows of the next window at which a cycle will be complete.

        These are all the starts of cycles except each run's first, which only ends its head.
        """
        starts = self.marker.starts(window)
        first_starts = np.searchsorted(starts, window.firsts)
        has_start = np.append(starts, window.size)[first_starts] < window.stops
        ends_head = has_start & ~self._regenerated[window.runs]
        return np.delete(starts, first_starts[ends_head])

    def merge(self, other: Self, offset: int) -> None:
        self._has_rows.merge(other._has_rows, offset)
        self._regenerated.merge(other._regenerated, offset)
        self._is_open.merge(other._is_open, offset)
        self._cycle_counts.merge(other._cycle_counts, offset)
        self._heads.merge(other._heads, offset)
        self._open_parts.merge(other._open_parts, offset)
        self._latest_cycles.merge(other._latest_cycles, offset)
        self.sink.merge(other.sink, offset)
        self._add_totals(other)

    def _add_totals(self, other: Self) -> None:
        self.cycles += other.cycles
        self.largest_time = max(self.largest_time, other.largest_time)
        self.zero_length_visits += other.zero_length_visits

    @property
    def joins(self) -> bool:
        """Whether pieces of a run can be joined. They cannot if a cycle's terms need the cycle before."""
        return hasattr(self.sink, "join") and not self.statistic.fields_of_previous

    def join(self, later: Self) -> None:
        """Take in the next piece of the only run.

        The cycle in progress where they meet consists of this piece's open part and the later piece's head.
        """
        only_run = np.zeros(1, np.intp)
        later_regenerates = later._regenerated[only_run][0]
        later_head = later._heads[only_run] if later_regenerates else later._open_parts[only_run]
        part = self._open_parts[only_run]
        if later_head:
            part = self.statistic.join(part, later_head)
        if later_regenerates:
            first = np.zeros(1, np.intp)
            # No sink that can be joined looks at the following cycle, so the part itself stands in for it.
            self._finish(RunRegister(), only_run, part, first, first + 1, following=part)
            self._regenerated[only_run] = True
            self._is_open[only_run] = later._is_open[only_run]
            part = later._open_parts[only_run]
            cast(Any, self.sink).join(later.sink, self.cycles)
        self._open_parts[only_run] = part
        self._cycle_counts[only_run] += later.cycles
        self._add_totals(later)

    @property
    def runs(self) -> Array:
        """The runs that had a row. The properties and methods below give one entry for each of them."""
        return np.flatnonzero(self._has_rows.all)

    @property
    def regenerated(self) -> Array:
        """Whether each run has regenerated at least once."""
        return self._regenerated[self.runs]

    @property
    def cycles_per_run(self) -> Array:
        return self._cycle_counts[self.runs]

    @property
    def has_tail(self) -> Array:
        """Whether each run ends in an unfinished cycle."""
        return self.regenerated & self._is_open[self.runs]

    def tails(self) -> Sums:
        """Return each run's unfinished cycle. Its sums are all 0 for a run that has none."""
        parts = self._open_parts[self.runs]
        return {key: np.where(self.has_tail, values, values.dtype.type(0)) for key, values in parts.items()}

    def heads(self) -> Sums:
        """Return what precedes each run's first regeneration, which is the whole run if it never regenerates."""
        heads = self._heads[self.runs]
        parts = self._open_parts[self.runs]
        return {key: np.where(self.regenerated, heads.get(key, 0), values) for key, values in parts.items()}

    def latest(self) -> Sums:
        """Return each run's last complete cycle. These are kept only if the statistic has `fields_of_previous`."""
        return self._latest_cycles[self.runs]
