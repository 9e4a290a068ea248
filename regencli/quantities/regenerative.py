"""What `hitting`, `gradient`, `value`, `spectrum` and `moments` share: all but their statistics and their formulas."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence

from regencli.diagnostics.copies import find_copies
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.catalogue import REGENERATIVE
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.findings import Findings, Remark
from regencli.methods.warnings import constant_reward
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.guards import followed_in_runs, warnings_of_rewards
from regencli.quantities.smooth import SmoothMeasures
from regencli.results import Measure
from regencli.sums.blocks import BlockSums, first_block_length
from regencli.sums.rewards import ProductSums, Rewards, provisional_centres, provisional_scales
from regencli.sums.statistic import Statistic, Sums
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward
from regencli.traces.window import Window


class CycleQuantity(Quantity):
    """A quantity that is a smooth function of sums over independent cycles.

    A command supplies the `statistic` that is summed, and the `estimates` that are made of the sums. The cycles are
    marked, tested and reported here, so that every guard holds for all such commands.
    """

    #: Whether the formulas put cycles one after another, so that all of them must start in one state.
    needs_one_start = True
    #: Whether the rewards are summed about a provisional mean. They are not if the formulas need their own size.
    centres_rewards = True
    #: The pairs of variables whose products are summed, numbered as in `ProductSums`.
    products: Sequence[tuple[int, int]] = ()
    #: The blocks of time in which runs are compared to find copies. They are not gathered if there is only one run.
    blocks: BlockSums | None = None

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.rewards = self.rewards_of(layout)
        #: The variables whose totals over each cycle the statistic has as "y". Any rewards among them come first.
        self.variables = self.rewards
        columns = followed_in_runs(layout, options)
        #: What runs are compared in, to find copies. It is empty if they are not compared.
        self.followed = (*self.rewards, columns) if columns else ()

    def rewards_of(self, layout: Layout) -> tuple[Reward, ...]:
        """Return the rewards that the measures are about."""
        return layout.rewards

    def statistic(self, variables: Rewards) -> Statistic:
        """Return the statistic that says what is summed over each cycle: by default the totals and their `products`."""
        return ProductSums(variables, list(self.products))

    @abstractmethod
    def estimates(self, smooth: SmoothMeasures) -> Iterable[Measure | Remark]:
        """Yield the measures in their order, and whatever there is to say about them."""

    def choose(self, pilot: list[Window]) -> Choices:
        state = self.marking.choose(pilot)
        centres = provisional_centres(self.variables, None, pilot)[: len(self.rewards) if self.centres_rewards else 0]
        centres += (0.0,) * (len(self.variables) - len(centres))
        warnings = warnings_of_rewards(self, self.rewards, pilot)
        return Choices(state, centres, for_copies=self._choose_for_copies(pilot), warnings=warnings)

    def _choose_for_copies(self, pilot: list[Window]) -> Choices | None:
        if not self.followed:
            return None
        scales = provisional_scales(self.followed, pilot)
        centres = provisional_centres(self.followed, None, pilot, scales)
        return Choices(centres=centres, scales=scales, block_length=first_block_length(pilot))

    def begin(self) -> None:
        variables = Rewards(self.variables, self.choices.centres)
        statistic = self.statistic(variables)
        self.cycles = RegenerativeCycles(
            self.marking, self.choices.state, statistic, variables, self.products, per_reference_cycle=True
        )
        self.cutter = self.milestones[REGENERATIVE] = self.cycles.cutter
        self.collectors += self.cycles.collectors
        if self.followed and (chosen := self.choices.for_copies):
            self.blocks = BlockSums(Rewards(self.followed, chosen.centres, scales=chosen.scales), chosen.block_length)
            self.collectors.append(self.blocks)

    def conclude(self) -> Findings:
        if self.needs_one_start:
            self.cycles.require_one_start()
        findings, rows = self.cycles.findings(self.timed, self.intervals, len(self.rewards))
        self.cycles.require_digits(rows, len(self.rewards))
        findings.diagnostics.copies = find_copies(self.blocks.blocks()) if self.blocks else None
        findings.add(*self.choices.warnings)
        findings.add(*(constant_reward(*constant, self.cutter.cycles) for constant in self.constants(rows)))
        chain = None if self.cycles.pieces is None else self.cycles.chain(findings)
        for each in self.estimates(SmoothMeasures(rows, self.cycles.pooled_runs, findings.span, self.intervals, chain)):
            if isinstance(each, Measure):
                findings.measures.append(each)
            else:
                findings.add(each)
        return findings

    def constants(self, rows: Sums) -> Iterator[tuple[str, float]]:
        """Yield the name and the value of each reward that gives no information, because it never varies."""
        for name, fit in self.cycles.fits(rows, len(self.rewards)).items():
            if fit.is_constant:
                yield name, fit.ratio

    def blank_of(self, name: str, reward: Reward, at: str | float) -> Measure:
        """A measure of one reward at a state or a frequency. It names the reward only if there are several."""
        return self.blank(name, at=at, reward=reward.name if len(self.rewards) > 1 else None)
