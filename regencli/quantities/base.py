"""What every command's quantity provides to the engine."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeAlias, cast

from regencli.columns.arrow import Array
from regencli.columns.values import Value
from regencli.estimators.options import IntervalOptions
from regencli.marking.marking import StateChoice
from regencli.methods.catalogue import REGENERATIVE
from regencli.options import Options, Trace
from regencli.results import CycleRows, Diagnostics, Interval, Measure, MethodInfo, Regeneration, ResultWarning, Span
from regencli.results.charts import Charts, Trajectory
from regencli.results.stretches import Stretches
from regencli.sums.cutter import Absorb, Collector, CycleCutter, Joinable, S
from regencli.sums.table import CycleTable
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward
from regencli.traces.window import Window


@dataclass(frozen=True)
class Choices:
    """What is decided from the start of a trace. Inputs that are pooled share one."""

    state: StateChoice = field(default_factory=StateChoice)
    centres: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    #: What to measure, where that is found from the values.
    rewards: tuple[Reward, ...] = ()
    #: Other readings of some of them, which the values suggest.
    doubts: tuple[Reward, ...] = ()
    block_length: float = 1.0
    ranges: tuple[float, ...] = ()
    frequencies: tuple[float, ...] = ()
    states: tuple[Value, ...] = ()


@dataclass
class Findings:
    """The part of a `Result` that comes from the cycles."""

    cycles: int
    runs: int
    regeneration: Regeneration | None
    span: Span | None = None
    measures: list[Measure] = field(default_factory=list)
    warnings: list[ResultWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The fewest cycles that in effect carry any measure's variance: (ΣZ²)²/ΣZ⁴.
    effective_cycles: float = float("inf")
    charts: Charts | None = None
    cycle_log: CycleRows | None = None
    method: MethodInfo = REGENERATIVE
    method_was_named: bool = False
    joint: bool = False
    bias_correction: str | None = None
    method_reason: str | None = None
    stretches: Stretches | None = None
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    #: By measure, each unit's share in its error. The units are the same for all.
    influences: dict[str, Array] = field(default_factory=dict)

    @property
    def diagnostics(self) -> Diagnostics:
        codes = {warning.code for warning in self.warnings}
        return Diagnostics(
            self.effective_cycles, False, "drift" in codes, "long-tail" in codes, "runs-disagree" in codes
        )


@dataclass(frozen=True)
class Companion:
    """A second trace of a quantity: how to read it, and whom to hand its sums to. It shares the first's choices."""

    title: str
    trace: Trace
    options: Options
    quantity: QuantityFactory
    deliver: Callable[[Quantity], None]


class Milestones(Protocol):
    """Things that are completed as a trace is read: cycles, rows or runs."""

    @property
    def completed(self) -> int: ...

    def completions(self, window: Window) -> Array:
        """The live rows of the next window at which one will be complete."""


class Quantity(ABC):
    """Built from a trace's layout, then `choose`, `started`, `collect` per window, and `conclude`.

    A started quantity holds only sums, so it can be sent between processes and merged with others.
    """

    #: Rows that `choose` looks at: thousands of cycles of a moderate queue, and a few milliseconds of work.
    pilot_rows = 50_000
    #: Whether reducing a window takes longer than reading it, so that even on two cores it is worth threads.
    costly = False
    #: Whether its result will be set against others.
    matched = False

    def __init__(self, layout: Layout, options: Options) -> None:
        self.options = options
        self.timed = layout.time is not None
        #: Inputs can be pooled if these agree, and can share one head if their `columns` agree too.
        self.signature = layout.signature()
        self.columns = tuple(layout.header.names)
        self.intervals = options[IntervalOptions]
        self.collectors: list[Collector] = []
        self.choices = Choices()
        #: By method, what a sequential stop counts.
        self.milestones: dict[MethodInfo, Milestones] = {}
        self.run_numbers = 0  # how many have been used

    @abstractmethod
    def choose(self, pilot: list[Window]) -> Choices: ...

    @abstractmethod
    def begin(self) -> None:
        """Set up `collectors` for `choices`."""

    @abstractmethod
    def conclude(self) -> Findings:
        """May be called between windows. Raises `NotEnoughDataError`."""

    def blank(self, name: str, **more: Any) -> Measure:
        """A measure that has no numbers yet."""
        return self.measure(name, None, None, **more)

    def add_cycles(self, cutter: CycleCutter[CycleTable], collectors: list[Collector]) -> None:
        self.cutter, self.milestones[REGENERATIVE] = cutter, cutter
        self.collectors += collectors

    def companion(self) -> Companion | None:
        """A second trace that must be read before `conclude`, if there is one still to read."""
        return None

    def started(self, choices: Choices) -> Self:
        fresh = copy.copy(self)
        fresh.choices, fresh.collectors, fresh.milestones = choices, [], {}
        fresh.begin()
        return fresh

    @property
    def width(self) -> int:
        """About how many numbers `collect` makes per cycle. Wide quantities get their windows in parts."""
        return 1

    def collect(self, window: Window) -> Absorb:
        steps = [collector.collect(window) for collector in self.collectors]

        def absorb() -> None:
            self.run_numbers = max(self.run_numbers, int(window.runs[-1]) + 1)
            for step in steps:
                step()

        return absorb

    def merge(self, other: Self) -> None:
        for mine, theirs in zip(self.collectors, other.collectors, strict=True):
            mine.merge(theirs, self.run_numbers)
        self.run_numbers += other.run_numbers

    @property
    def joins(self) -> bool:
        """Whether the pieces of one run can be reduced apart."""
        return all(isinstance(each, Joinable) and each.joins for each in self.collectors)

    def join(self, later: Self) -> None:
        for mine, theirs in zip(self.collectors, later.collectors, strict=True):
            cast(Joinable, mine).join(cast(Joinable, theirs))

    def measure(self, name: str, estimate: float | None, ci: Interval | None, **more: Any) -> Measure:
        more.setdefault("weighting", "time" if self.timed else "row")
        return Measure(name, estimate, ci, self.intervals.confidence, self.intervals.interval, **more)


def span_of(cutter: CycleCutter[S], in_cycles: float) -> Span:
    head, tail = (float(edge["length"].sum()) for edge in (cutter.heads(), cutter.tails()))
    return {"head": head, "cycles": in_cycles, "tail": tail}


QuantityFactory: TypeAlias = Callable[[Layout, Options], Quantity]
