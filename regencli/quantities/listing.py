"""`cycles`: the marked cycles, a row each."""

from __future__ import annotations

from regencli.marking.marking import Marking
from regencli.options import Options
from regencli.quantities import caveats
from regencli.quantities.base import Choices, Findings, Quantity, span_of
from regencli.quantities.regenerative import regeneration_of, require_cycles
from regencli.sums.log import CycleLog
from regencli.sums.rewards import Rewards, RewardTotals
from regencli.sums.tally import Tally
from regencli.traces.layout import Layout
from regencli.traces.window import Window


class Listing(Quantity):
    tally: Tally[CycleLog]

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = Marking(layout, options)
        self.items = layout.rewards_if_any

    def choose(self, head: list[Window]) -> Choices:
        return Choices(self.marking.choose(head))

    def begin(self) -> None:
        statistic = RewardTotals(Rewards(self.items, (0.0,) * len(self.items)))
        log = CycleLog([item.name for item in self.items])
        self.tally = Tally(self.marking.marker(self.choices.state), statistic, log)
        self.collectors.append(self.tally)

    def conclude(self) -> Findings:
        tally, choice = self.tally, self.choices.state
        require_cycles(tally, choice)
        span = span_of(tally, tally.sink.total_length)
        findings = Findings(tally.cycles, len(tally.runs), regeneration_of(tally.marker, choice), span)
        findings.warnings += caveats.of_marking(tally, choice)
        findings.cycle_log = tally.sink
        return findings
