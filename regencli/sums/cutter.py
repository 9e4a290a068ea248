"""Cut windows into cycles, for all their runs at once. Written once, for every command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar, cast, runtime_checkable

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, edges_of, ranges
from regencli.marking.markers import Marker
from regencli.sums.statistic import Statistic, Sums, SumsPerRun, sliced
from regencli.traces.run_book import RunBook
from regencli.traces.window import Window

#: Adds one window's sums to those so far. These are called in the windows' order, on one thread.
Absorb: TypeAlias = Callable[[], None]


class Collector(Protocol):
    """Anything that takes in a trace's windows."""

    def collect(self, window: Window) -> Absorb:
        """Does the work that needs no earlier window, on any thread."""

    def merge(self, other: Self, offset: int) -> None:
        """Take in the runs of another input, whose numbers here start at `offset`."""


@runtime_checkable
class Joinable(Protocol):
    """Sums over one piece of a run, which can take in those over the next."""

    @property
    def joins(self) -> bool: ...

    def join(self, later: Self) -> None: ...


@dataclass(frozen=True)
class CycleBatch:
    """Complete cycles. Run `runs[i]` has those from `edges[i]` up to `edges[i + 1]`, and had `earlier[i]` before."""

    cycles: Sums
    runs: Array
    edges: Array
    earlier: Array
    #: Per run, the first segment of its next cycle.
    following: Sums
    book: RunBook

    def of_run(self, at: int) -> Sums:
        return sliced(self.cycles, slice(self.edges[at], self.edges[at + 1]))


class Sink(Protocol):
    """Where complete cycles go."""

    def take(self, batch: CycleBatch) -> None: ...

    def merge(self, other: Self, offset: int) -> None: ...


S = TypeVar("S", bound=Sink)


def cut_rows(marker: Marker, window: Window) -> tuple[Array, Array, Array]:
    """The live rows at which segments begin; each run's first segment; and whether that begins a cycle."""
    starts = marker.starts(window)
    at = np.searchsorted(starts, window.firsts)
    begins = starts[np.minimum(at, len(starts) - 1)] == window.firsts if len(starts) else at < 0
    if len(at) == 1:  # the usual case, without the cost of the general one
        cuts = starts if begins[0] else np.concatenate([window.firsts, starts])
        return cuts, np.array([0, len(cuts)]), begins
    cuts = starts if begins.all() else np.insert(starts, at[~begins], window.firsts[~begins])
    return cuts, np.append(at + np.cumsum(~begins) - ~begins, len(cuts)), begins


class CycleCutter(Generic[S]):
    """A run is a head, complete cycles and a tail. Its open stretch is the head so far, or later the tail so far."""

    def __init__(self, marker: Marker, statistic: Statistic, sink: S) -> None:
        self.marker, self.statistic, self.sink = marker, statistic, sink
        self._seen, self._regenerated, self._is_open, self._cycles = PerRun(bool), PerRun(bool), PerRun(bool), PerRun()
        self._head, self._open, self._latest = SumsPerRun(), SumsPerRun(), SumsPerRun()
        self.cycles = 0
        self.zero_length_visits = 0
        #: The size of the largest floating-point time, which says how finely the clock is written.
        self.largest_time = 0.0

    def collect(self, window: Window) -> Absorb:
        cuts, edges, begins = cut_rows(self.marker, window)
        with np.errstate(over="ignore", invalid="ignore"):  # the estimators report sums that are not finite
            sums = self.statistic.segments(window, cuts)
        sums["length"] = window.lengths(cuts)
        return partial(self._absorb, window, sums, edges, begins, self.marker.zero_length_visits(window))

    def _absorb(self, window: Window, sums: Sums, edges: Array, begins: Array, zero_length_visits: int) -> None:
        runs, firsts, lasts, is_open = window.runs, edges[:-1], edges[1:] - 1, self._is_open[window.runs]
        self._seen[runs] = True
        self.largest_time = max(self.largest_time, window.largest_time)
        self.zero_length_visits += zero_length_visits
        with np.errstate(over="ignore", invalid="ignore"):
            if len(goes_on := np.flatnonzero(is_open & ~begins)):
                for key, value in self.statistic.join(self._open[runs[goes_on]], sliced(sums, firsts[goes_on])).items():
                    sums[key][..., firsts[goes_on]] = value
            if len(ends := np.flatnonzero(is_open & begins)):
                each = np.arange(len(ends))
                self._finish(
                    window.book, runs[ends], self._open[runs[ends]], each, each + 1, sliced(sums, firsts[ends])
                )
            self._regenerated[runs[begins]] = True
            last = sliced(sums, lasts)
            in_cycle = self._regenerated[runs] | (lasts > firsts)
            closed = window.run_ends & (self.marker.closes_runs | (in_cycle & self.statistic.is_decided(last)))
            self._finish(window.book, runs, sums, firsts, lasts + closed, last)
            self._open[runs], self._is_open[runs] = last, ~closed

    def _finish(self, book: RunBook, runs: Array, sums: Sums, firsts: Array, stops: Array, following: Sums) -> None:
        """Hand over each run's stretches from `firsts` up to `stops`, which have ended. Its very first is its head."""
        if (is_head := (stops > firsts) & ~self._regenerated[runs]).any():
            self._head[runs[is_head]], self._regenerated[runs[is_head]] = sliced(sums, firsts[is_head]), True
            firsts = firsts + is_head
        if not len(some := np.flatnonzero(stops > firsts)):
            return
        runs, cycles, edges = runs[some], sliced(sums, ranges(firsts, stops)), edges_of((stops - firsts)[some])
        earlier = self._cycles[runs]
        if self.statistic.remembers:
            latest = sliced(cycles, edges[1:] - 1)
            cycles["number"] = np.arange(edges[-1]) + np.repeat(earlier - edges[:-1], np.diff(edges))
            for key in self.statistic.remembers:
                cycles[f"previous_{key}"] = shifted = np.roll(cycles[key], 1, axis=-1)
                shifted[..., edges[:-1]] = self._latest[runs].get(key, 0)
            self._latest[runs] = latest
        self.sink.take(CycleBatch(cycles, runs, edges, earlier, sliced(following, some), book))
        self._cycles[runs] = earlier + np.diff(edges)
        self.cycles += int(edges[-1])

    @property
    def completed(self) -> int:
        return self.cycles

    def completions(self, window: Window) -> Array:
        """The live rows of the next window at which a cycle will be complete."""
        starts = self.marker.starts(window)
        at = np.searchsorted(starts, window.firsts)
        is_first = (np.append(starts, window.size)[at] < window.stops) & ~self._regenerated[window.runs]
        return np.delete(starts, at[is_first])

    def merge(self, other: Self, offset: int) -> None:
        for name in ("_seen", "_regenerated", "_is_open", "_cycles", "_head", "_open", "_latest", "sink"):
            getattr(self, name).merge(getattr(other, name), offset)
        self.cycles, self.largest_time = self.cycles + other.cycles, max(self.largest_time, other.largest_time)
        self.zero_length_visits += other.zero_length_visits

    @property
    def joins(self) -> bool:
        return hasattr(self.sink, "join") and not self.statistic.remembers

    def join(self, later: Self) -> None:
        """The cycle in progress at the seam is this one's open stretch, and the later piece's head."""
        run, stretch = np.zeros(1, np.intp), self._open[np.zeros(1, np.intp)]
        regenerates = later._regenerated[run][0]
        if head := (later._head if regenerates else later._open)[run]:
            stretch = self.statistic.join(stretch, head)
        if regenerates:
            self._finish(RunBook(0), run, stretch, run, run + 1, stretch)
            self._regenerated[run], self._is_open[run], stretch = True, later._is_open[run], later._open[run]
            cast(Any, self.sink).join(later.sink, self.cycles)
        self._open[run], self._cycles[run] = stretch, self._cycles[run] + later.cycles
        self.cycles, self.largest_time = self.cycles + later.cycles, max(self.largest_time, later.largest_time)
        self.zero_length_visits += later.zero_length_visits

    # An entry per run that had a row

    @property
    def runs(self) -> Array:
        return np.flatnonzero(self._seen.all)

    @property
    def regenerated(self) -> Array:
        return self._regenerated[self.runs]

    @property
    def cycles_per_run(self) -> Array:
        return self._cycles[self.runs]

    @property
    def has_tail(self) -> Array:
        return self.regenerated & self._is_open[self.runs]

    def tails(self) -> Sums:
        """The unfinished cycles; all 0 where there is none."""
        return {
            key: np.where(self.has_tail, value, value.dtype.type(0)) for key, value in self._open[self.runs].items()
        }

    def heads(self) -> Sums:
        """What precedes the first regeneration; the whole run if there is none."""
        heads = self._head[self.runs]
        return {
            key: np.where(self.regenerated, heads.get(key, 0), value) for key, value in self._open[self.runs].items()
        }

    def latest(self) -> Sums:
        """The last complete cycles, if the statistic `remembers` anything."""
        return self._latest[self.runs]
