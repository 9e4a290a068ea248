"""The sums that the methods for means work from, all gathered in one pass over the trace."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

from regencli.diagnostics.copies import find_copies
from regencli.marking.markers import Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.methods.milestones import Milestones
from regencli.records import frozen
from regencli.results.diagnostics import Copies
from regencli.sums.blocks import Blocks, BlockSums, FurtherTerms
from regencli.sums.cutter import Collector
from regencli.sums.extremes import ExtremeRows
from regencli.sums.rewards import Rewards
from regencli.sums.run_ends import RunEnds
from regencli.traces.roll import Roll

if TYPE_CHECKING:
    from regencli.sums.values import RewardValues


@frozen
class MeanSetup:
    """What is to be averaged, and what else a method may need to know before the trace is read."""

    rewards: Rewards
    timed: bool
    #: The length of the first blocks of time. It is None for generated cycles, each of which has a clock of its own.
    block_length: float | None
    marking: Marking | None = None
    state: StateChoice = field(default_factory=StateChoice)
    horizon: str | None = None
    #: For each reward, how much an error of one clock unit could change a cycle's total.
    ranges: tuple[float, ...] = ()
    #: Whether a method may cut a warm-up by its own rule, which `--warmup 0` forbids.
    may_cut: bool = True
    #: Whether each row is a run's result. The first rows are then no start, and nothing is cut.
    rows_are_runs: bool = False
    #: The terms of any controls, which are summed over the blocks of time.
    controls: FurtherTerms | None = None
    #: The probabilities at which quantiles of the rows' values are wanted.
    probabilities: tuple[float, ...] = ()
    #: Whether there may be several runs, each of which may have gone on after its last row.
    ends_in_doubt: bool = False
    #: Whether each run gives its values once, from its start to its end.
    whole_runs: bool = False


class OwnSums:
    """Sums that one method needs beside the blocks of time. They can be split or pooled if their collectors can."""

    collectors: list[Collector]
    #: What cuts the trace into the method's units, for quantiles. With None, the units are made of blocks.
    marker: Marker | None = None
    #: What a sequential stop counts. With None, it counts rows or runs.
    milestones: Milestones | None = None


Own = TypeVar("Own", bound=OwnSums)


class TraceSums:
    """What every mode gathers: the blocks of time, the extreme rows and the runs' ends. The checks work from those.

    It also holds the `own` sums of each method that may be used, or None for a method that needs only the blocks.
    """

    #: The runs that count. Only a `snapshot` has it.
    roll: Roll

    def __init__(self, setup: MeanSetup, own: Sequence[OwnSums | None]) -> None:
        self.setup = setup
        self._own = {type(each): each for each in own if each is not None}
        self.ends = RunEnds(setup.rewards, last_rows=setup.ends_in_doubt or (setup.whole_runs and setup.timed))
        self.block_sums: BlockSums | None = None
        self.extremes: ExtremeRows | None = None
        if setup.block_length is not None:
            self.extremes = ExtremeRows(setup.rewards)
            self.block_sums = BlockSums(setup.rewards, setup.block_length, setup.controls)
        #: For quantiles, every row's values are set aside, with its place among the units of each possible method.
        self.values: RewardValues | None = None
        if setup.probabilities:
            markers = [each.marker for each in self._own.values() if each.marker is not None]
            from regencli.sums.values import RewardValues

            self.values = RewardValues(setup.rewards, markers[0] if markers else None, self.block_sums)

    @property
    def collectors(self) -> list[Collector]:
        collectors = [collector for own in self._own.values() for collector in own.collectors]
        shared = self.block_sums, self.extremes, self.ends, self.values
        return collectors + [each for each in shared if each is not None]

    def __contains__(self, kind: type[OwnSums]) -> bool:
        return kind in self._own

    def __getitem__(self, kind: type[Own]) -> Own:
        own = self._own[kind]
        assert isinstance(own, kind)
        return own

    def snapshot(self, roll: Roll) -> Self:
        """A view for one round of estimates from the runs on the `roll`, in which `blocks` is worked out only once."""
        view = copy.copy(self)
        view.roll = roll
        return view

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks of time as they stand. Ask a `snapshot` for them, since they change as more is read."""
        assert self.block_sums is not None
        return self.block_sums.blocks()

    @cached_property
    def copies(self) -> Copies | None:
        """The runs that are copies of each other, if there are any. Ask a `snapshot` for these too."""
        return None if self.block_sums is None else find_copies(self.blocks)
