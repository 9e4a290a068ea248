"""Cut windows into cycles. Written once, for every command."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from regencli.marking.markers import Marker
from regencli.sums.statistic import Statistic, Sums, copied, count, sliced
from regencli.traces.window import RunKey, Window


class Collector(Protocol):
    """Anything that takes in a trace's windows: `reduce` on any thread, then `absorb` in order."""

    def reduce(self, window: Window) -> Any: ...

    def absorb(self, window: Window, reduced: Any) -> None: ...

    def merge(self, other: Self) -> None:
        """Take in the runs of another input."""


@dataclass
class Run:
    """One run's edges. Before its first regeneration, `open` is the head so far; after it, the unfinished tail."""

    key: RunKey
    label: str
    offset: float  # of its clock
    head: Sums | None = None
    open: Sums | None = None
    regenerated: bool = False
    previous: Sums | None = None  # its latest complete cycle
    cycles: int = 0

    @property
    def tail(self) -> Sums | None:
        return self.open if self.regenerated else None

    @property
    def lead(self) -> Sums | None:
        """What precedes the first regeneration; the whole run if there is none."""
        return self.head if self.regenerated else self.open


class Sink(Protocol):
    """Where complete cycles go."""

    def add(self, run: Run, cycles: Sums, following: Sums | None) -> None:
        """`following` is the first segment of the next cycle. `run` does not count these cycles yet."""

    def merge(self, other: Self) -> None: ...


S = TypeVar("S", bound=Sink)


@dataclass(frozen=True)
class Segments:
    segments: Sums
    begins_cycle: bool  # the first segment does; the others always do
    zero_length_visits: int


class CycleCutter(Generic[S]):
    def __init__(self, marker: Marker, statistic: Statistic, sink: S) -> None:
        self.marker, self.statistic, self.sink = marker, statistic, sink
        self._runs: dict[RunKey, Run] = {}
        self.cycles = 0
        self.zero_length_visits = 0

    @property
    def runs(self) -> list[Run]:
        return [self._runs[key] for key in sorted(self._runs)]

    @property
    def pooled_runs(self) -> int:
        """How many runs have each dropped an unfinished cycle. Independently generated cycles drop none."""
        return 1 if self.marker.closes_runs else len(self._runs)

    def has_regenerated(self, run: RunKey) -> bool:
        return run in self._runs and self._runs[run].regenerated

    def reduce(self, window: Window) -> Segments:
        starts = self.marker.starts(window)
        begins_cycle = bool(len(starts)) and starts[0] == 0
        cuts = starts if begins_cycle else np.concatenate([[0], starts])
        with np.errstate(over="ignore", invalid="ignore"):  # the estimators report sums that are not finite
            segments = self.statistic.segments(window, cuts)
        segments |= {"start": window.times(cuts), "length": window.lengths(cuts)}
        return Segments(segments, bool(begins_cycle), self.marker.zero_length_visits(window))

    def absorb(self, window: Window, reduced: Segments) -> None:
        if window.run not in self._runs:
            self._runs[window.run] = Run(window.run, window.label, window.clock.offset)
        run, segments = self._runs[window.run], reduced.segments
        self.zero_length_visits += reduced.zero_length_visits
        first = sliced(segments, slice(1))
        with np.errstate(over="ignore", invalid="ignore"):
            if reduced.begins_cycle:
                self._finish(run, run.open, first)
            elif run.open is not None:
                for key, value in self.statistic.join(run.open, first).items():
                    first[key][...] = value
            last = copied(segments, slice(-1, None))
            if count(segments) > 1:
                self._finish(run, sliced(segments, slice(-1)), last)
            run.open = last
            if window.is_last and self.marker.closes_runs:
                self._finish(run, last, None)
                run.open = None

    def _finish(self, run: Run, ended: Sums | None, following: Sums | None) -> None:
        """Hand over stretches that a regeneration has ended. The run's first one is its head."""
        if not run.regenerated:
            run.regenerated = True
            if ended is None:
                return
            run.head, ended = copied(ended, slice(1)), sliced(ended, slice(1, None))
        if ended is not None and (number := count(ended)):
            self.sink.add(run, ended, following)
            run.previous = copied(ended, slice(-1, None))
            run.cycles += number
            self.cycles += number

    def merge(self, other: Self) -> None:
        self._runs |= other._runs
        self.cycles += other.cycles
        self.zero_length_visits += other.zero_length_visits
        self.sink.merge(other.sink)

    def edge_lengths(self) -> tuple[list[float], list[float]]:
        """The length of each run's head, and of its tail."""
        heads, tails = zip(*((_length(run.lead), _length(run.tail)) for run in self.runs), strict=True)
        return list(heads), list(tails)


def _length(stretch: Sums | None) -> float:
    return 0.0 if stretch is None else float(stretch["length"][0])
