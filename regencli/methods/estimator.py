"""What every mode and method of `analyze` hands back to the driver: estimates, and what it has to say about them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import NO_TAILS, Linearised, Units
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.paired import with_slopes
from regencli.methods.findings import Findings, Remark
from regencli.methods.gathering import TraceSums
from regencli.records import frozen
from regencli.results import Measure
from regencli.results.block_totals import BlockTotals
from regencli.sums.table import row_keys

if TYPE_CHECKING:
    from regencli.estimators.quantiles import Replay


@frozen
class Estimated:
    """A measure as a method returns it."""

    measure: Measure
    #: The same estimate to first order, or None if there is no estimate.
    linearised: Linearised | None = None
    remarks: tuple[Remark, ...] = ()
    #: The index of the reward that it is a mean of. An outcome or a derived measure has none.
    reward: int | None = None


class Estimator(ABC):
    """The estimates from the sums so far, by one method. `findings` has the facts that hold for all the measures.

    A reward is addressed by its index in `rewards.items`. Its numbers are in multiples of its scale, which is 1 unless
    its values are so vast or tiny that their powers would not fit in a float.
    """

    #: Whether each measure has units of its own. The result then states the fewest that any interval rests on.
    has_units_per_measure = False
    #: What a measure's definition says after its reward, such as the length of a curve's stretches.
    qualifier = ""
    #: The `weighting` of a derived measure.
    derived_weighting: str | None = None

    def __init__(self, sums: TraceSums, intervals: IntervalOptions, findings: Findings) -> None:
        self.sums = sums
        self.rewards = sums.setup.rewards
        self.intervals = intervals
        self.findings = findings

    @abstractmethod
    def estimates(self, index: int) -> list[Estimated]:
        """Estimate a reward: its mean, or the points of its curve."""

    @abstractmethod
    def units(self, z: Array, tau: Array) -> Residuals:
        """Join the residuals and the weights of any other estimate over the same rows into independent units.

        Quantiles and derived measures get their intervals this way.
        """

    def outcomes(self) -> list[Estimated]:
        """Estimate the outcomes, which have one value per run and are no rewards."""
        return []

    def to_match(self, estimates: Mapping[str, Linearised]) -> BlockTotals | None:
        """Return what a paired comparison needs of these estimates, by their labels. It is None if none can be made."""
        return with_slopes(self.sums.blocks.totals(), estimates) if self.sums.block_sums else None

    def values_in_blocks(self, estimated: Estimated, totals: BlockTotals) -> Replay:
        """Return the values behind a measure's quantiles, each with its weight and its block among the `totals`."""
        values, index, table = self.sums.values, estimated.reward, self.sums.blocks.table
        assert values is not None and index is not None
        own = table.settled()
        # With controls, the totals have longer blocks, and none for the warm-up.
        block_of_row = (
            np.searchsorted(row_keys(totals.runs, totals.places), row_keys(own.runs, own.places), "right") - 1
        )
        block_of_row[totals.runs[block_of_row] != own.runs] = -1

        def replay() -> Iterator[tuple[Array, Array, Array]]:
            for scaled, weights, blocks in values.replay(index, "blocks", lambda *at: block_of_row[table.row_of(*at)]):
                yield scaled * self.rewards.scale(index), weights, blocks

        return replay

    @property
    def runs(self) -> Array:
        """The numbers of the runs that the estimates rest on."""
        return np.flatnonzero(self.sums.blocks.rows_per_run)

    def blank(self, name: str, **fields: Any) -> Measure:
        """A measure without any numbers. `fields` are any other fields of `Measure`."""
        return Measure(name, None, None, self.intervals.confidence, self.intervals.interval, **fields)

    def blank_mean(self, index: int) -> Measure:
        """A reward's mean, without any numbers."""
        reward = self.rewards.items[index]
        return self.blank(reward.name, at=reward.at)

    def linearised(self, index: int, fit: RatioFit, units: Units | None = None, tails: Array = NO_TAILS) -> Linearised:
        """A reward's mean to first order, over this method's units unless others are given."""
        ratio = replace(Linearised.of_ratio(fit, units or self.units, tails), slopes={index: 1.0})
        reward = self.rewards.items[index]
        is_rate = self.rewards.per is not None or (reward.impulse and self.sums.setup.timed)
        return replace(ratio, bounds=(0.0, 1.0)) if reward.expression.node.is_condition and not is_rate else ratio
