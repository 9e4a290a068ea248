"""The sums that the methods for means work from, all gathered in one pass over the trace."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

from regencli.marking.markers import Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.methods.milestones import Milestones
from regencli.sums.blocks import Blocks, BlockSums, FurtherTerms
from regencli.sums.cutter import Collector
from regencli.sums.extremes import ExtremeRows
from regencli.sums.rewards import Rewards


@dataclass(frozen=True)
class MeanSetup:
    """What is to be averaged, and what else a method may need to know before the trace is read."""

    rewards: Rewards
    timed: bool
    #: The length of the first blocks of time. It is None for generated cycles, each of which has a clock of its own.
    block_length: float | None
    marking: Marking | None
    state: StateChoice
    horizon: str | None
    #: For each reward, how much an error of one clock unit could change a cycle's total.
    ranges: tuple[float, ...]
    #: Whether a method may cut a warm-up by its own rule, which `--warmup 0` forbids.
    may_cut: bool = True
    #: The terms of any controls, which are summed over the blocks of time.
    controls: FurtherTerms | None = None


class OwnSums(ABC):
    """Sums that one method needs beside the blocks of time. They can be split or pooled if their collectors can."""

    collectors: list[Collector]
    #: What cuts the trace into the method's units, for quantiles. With None, the units are made of blocks.
    marker: Marker | None = None
    #: What a sequential stop counts. With None, it counts rows or runs.
    milestones: Milestones | None = None

    @abstractmethod
    def __init__(self, setup: MeanSetup) -> None: ...


Own = TypeVar("Own", bound=OwnSums)


class TraceSums:
    """The blocks of time and the extreme rows, which all methods share, and the sums that some of them asked for."""

    def __init__(self, setup: MeanSetup, kinds: list[type[OwnSums]]) -> None:
        self.setup = setup
        self.block_sums: BlockSums | None = None
        self.extremes: ExtremeRows | None = None
        if setup.block_length is not None:
            self.extremes = ExtremeRows(setup.rewards)
            self.block_sums = BlockSums(setup.rewards, setup.block_length, setup.controls)
        self._own = {kind: kind(setup) for kind in kinds}

    @property
    def collectors(self) -> list[Collector]:
        collectors = [collector for own in self._own.values() for collector in own.collectors]
        return collectors + [shared for shared in (self.block_sums, self.extremes) if shared is not None]

    def __contains__(self, kind: type[OwnSums]) -> bool:
        return kind in self._own

    def __getitem__(self, kind: type[Own]) -> Own:
        own = self._own[kind]
        assert isinstance(own, kind)
        return own

    def snapshot(self) -> Self:
        """A view for one round of estimates, in which `blocks` is worked out only once."""
        return copy.copy(self)

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks of time as they stand. Ask a `snapshot` for them, since they change as more is read."""
        assert self.block_sums is not None
        return self.block_sums.blocks()
