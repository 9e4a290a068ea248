"""What the engine needs of a quantity, which is whatever one command estimates: means, hitting times, a spectrum."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast

from regencli.columns.values import Value
from regencli.estimators.options import IntervalOptions
from regencli.marking.marking import StateChoice
from regencli.methods.findings import Findings
from regencli.methods.milestones import Milestones
from regencli.options import Options, Trace
from regencli.records import frozen
from regencli.results import Measure, MethodInfo, ResultWarning
from regencli.schema.schema import ColumnRole
from regencli.sums.cutter import Absorb, Collector, Joinable
from regencli.sums.other_readings import OtherReading
from regencli.traces.dropped_time import RowSelection
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.passages import IN_PASSAGE
from regencli.traces.reward import Reward
from regencli.traces.roll import Roll
from regencli.traces.window import Window

if TYPE_CHECKING:
    from regencli.sums.controls import ControlTerms

#: The most rows times sums per row that are reduced at once. That is 16 MiB of sums, should every row be a cycle.
MAX_WINDOW_CELLS = 1 << 21
#: A costly quantity makes about this many temporary numbers per row.
COSTLY_WIDTH = 48


@frozen
class Choices:
    """What is decided from the pilot run, which is the start of a trace. Inputs that are pooled share their choices."""

    state: StateChoice = field(default_factory=StateChoice)
    #: A provisional mean of each reward, which is taken off its values so that their squares keep their digits.
    centres: tuple[float, ...] = ()
    #: What each reward is divided by, so that its fourth power fits in a float. It is nearly always 1.
    scales: tuple[float, ...] = ()
    #: What to measure, where that depends on the values.
    rewards: tuple[Reward, ...] = ()
    #: The roles of the columns that were considered for those rewards.
    roles: tuple[ColumnRole, ...] = ()
    #: Other readings of some of the rewards, which are summed beside them.
    other_readings: tuple[OtherReading, ...] = ()
    #: The length of the first blocks of time.
    block_length: float = 1.0
    #: For each reward, how much an error of one clock unit could change a cycle's total.
    ranges: tuple[float, ...] = ()
    #: For a spectrum, where it is estimated.
    frequencies: tuple[float, ...] = ()
    #: For commands that give a measure per state, those states.
    states: tuple[Value, ...] = ()
    #: The terms of the controls, if any were given.
    controls: ControlTerms | None = None
    #: The centres, scales and block length with which a `CycleQuantity` compares runs, if there may be several.
    for_copies: Choices | None = None
    #: What the pilot run showed to be doubtful in the options.
    warnings: tuple[ResultWarning, ...] = ()
    #: If they were made for a pool, the signature that its inputs must have.
    signature: tuple[object, ...] | None = None

    @cached_property
    def measured_columns(self) -> frozenset[str]:
        """The columns of a trace that the rewards are made of."""
        return frozenset().union(*(reward.expression.node.columns for reward in self.rewards)) - {IN_PASSAGE}

    @cached_property
    def columns(self) -> frozenset[str]:
        """All the columns that an input must have for these choices to serve it."""
        return self.measured_columns.union(self.state.columns, (each.doubt.column for each in self.other_readings))


@frozen
class Companion:
    """A second trace that a quantity needs, such as an importance-sampled one. It is read with the first's choices."""

    #: What an error message calls the trace.
    title: str
    trace: Trace
    options: Options
    quantity: QuantityFactory
    #: Takes the second trace's sums once it has been read.
    deliver: Callable[[Quantity], None]


class Quantity(ABC):
    """What one command estimates from a trace.

    The engine builds a quantity from the trace's layout, and has it `choose` from the pilot run. It then takes a
    `started` copy, has that `collect` every window, and asks it to `conclude`. A started quantity holds only sums, so
    it can be sent between processes and merged with others.
    """

    #: The rows in the pilot run. They hold thousands of cycles of a moderate queue, and take a few milliseconds.
    pilot_rows = 50_000
    #: Whether reducing a window takes longer than reading it, so that threads pay even on two cores.
    costly = False
    #: Whether it looks for measures among the columns, and so says which it leaves out and weighs doubts about them.
    measures_columns = False
    #: What it needs of the trace beside the columns of its expressions.
    needs = Needs()
    #: All the runs that count. The engine sets this before each `conclude`.
    roll: Roll

    def __init__(self, layout: Layout, options: Options) -> None:
        self.options = options
        self.intervals = options[IntervalOptions]
        self.timed = layout.time is not None
        #: Inputs can be pooled only if their signatures agree.
        self.signature = layout.signature()
        self.selection = RowSelection(layout)
        #: The definitions of the columns that `--column` adds.
        self.computed = layout.metadata.computed
        self.choices = Choices()
        self.collectors: list[Collector] = []
        #: What a sequential stop counts, for each method that may be used.
        self.milestones: dict[MethodInfo, Milestones] = {}
        #: How many run numbers have been used so far.
        self.run_numbers = 0
        #: How many rows have been summed.
        self.rows_used = 0

    @abstractmethod
    def choose(self, pilot: list[Window]) -> Choices:
        """Make the choices that depend on the values, from the first windows of the trace."""

    @abstractmethod
    def begin(self) -> None:
        """Set up the `collectors` for the `choices`."""

    @abstractmethod
    def conclude(self) -> Findings:
        """Estimate from the sums so far, or raise `NotEnoughDataError`. More windows may be collected afterwards."""

    def companion(self) -> Companion | None:
        """A second trace that has yet to be read before `conclude`, if there is one."""
        return None

    @property
    def width(self) -> int:
        """About how many numbers `collect` makes per cycle. A wide quantity gets its windows in parts."""
        return 1

    def started(self, choices: Choices) -> Self:
        """A copy that is ready to collect, with these choices and empty sums."""
        fresh = copy.copy(self)
        fresh.choices = choices
        fresh.collectors = []
        fresh.milestones = {}
        fresh.begin()
        return fresh

    def collect(self, window: Window) -> Absorb:
        """Reduce a window, on any thread. The function returned adds it to the sums, and is called in order."""
        steps = [collector.collect(window) for collector in self.collectors]
        window.forget_live()

        def absorb() -> None:
            self.run_numbers = max(self.run_numbers, int(window.runs[-1]) + 1)
            self.rows_used += window.size
            for step in steps:
                step()

        return absorb

    def reductions(self, window: Window) -> Iterator[Callable[[], Absorb]]:
        """Yield tasks that each `collect` a part of the window, which is small enough to keep memory flat."""
        numbers_per_row = max(self.width, COSTLY_WIDTH if self.costly else 1)
        rows_per_task = max(MAX_WINDOW_CELLS // numbers_per_row, 1)
        for first in range(0, window.size, rows_per_task):
            yield partial(self.collect, window.part(first, first + rows_per_task))

    def add(self, window: Window) -> None:
        """Reduce a window and add it to the sums, all on this thread."""
        for reduction in self.reductions(window):
            absorb = reduction()
            absorb()

    def merge(self, other: Self) -> None:
        """Take in the runs of another input that was read with the same choices."""
        for mine, theirs in zip(self.collectors, other.collectors, strict=True):
            mine.merge(theirs, self.run_numbers)
        self.run_numbers += other.run_numbers
        self.rows_used += other.rows_used

    @property
    def joins(self) -> bool:
        """Whether the pieces of one run can be reduced apart, and joined afterwards."""
        return all(isinstance(collector, Joinable) and collector.joins for collector in self.collectors)

    def join(self, later: Self) -> None:
        """Take in the next piece of the same run."""
        for mine, theirs in zip(self.collectors, later.collectors, strict=True):
            cast(Joinable, mine).join(cast(Joinable, theirs))
        self.rows_used += later.rows_used

    def blank(self, name: str, **fields: Any) -> Measure:
        """A measure that has no numbers yet, at the confidence that was asked for. `fields` are others of `Measure`."""
        fields.setdefault("weighting", "time" if self.timed else "row")
        return Measure(name, None, None, self.intervals.confidence, self.intervals.interval, **fields)


QuantityFactory: TypeAlias = Callable[[Layout, Options], Quantity]
