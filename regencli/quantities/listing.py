"""The command `cycles` lists the marked cycles, with one row for each."""

from __future__ import annotations

from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import marking_warnings, regeneration_of, require_cycles, span_of
from regencli.methods.findings import Findings
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import Command
from regencli.quantities.guards import warnings_of_rewards
from regencli.sums.cutter import CycleCutter
from regencli.sums.log import CycleLog, ListedTotals
from regencli.sums.rewards import Rewards
from regencli.traces.layout import Layout
from regencli.traces.window import Window


class CycleList(Quantity):
    """Records the length and the reward totals of every complete cycle. It estimates nothing."""

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards_if_any

    def choose(self, pilot: list[Window]) -> Choices:
        return Choices(self.marking.choose(pilot), warnings=warnings_of_rewards(self, self.items, pilot))

    def begin(self) -> None:
        statistic = ListedTotals(Rewards.uncentred(self.items))
        log = CycleLog([item.name for item in self.items])
        self.listed = CycleCutter(self.marking.marker(self.choices.state), statistic, log)
        self.collectors.append(self.listed)

    def conclude(self) -> Findings:
        cutter = self.listed
        choice = self.choices.state
        require_cycles(cutter, choice)
        span = span_of(cutter, cutter.sink.total_length)
        regeneration = regeneration_of(cutter.marker, choice)
        findings = Findings(cutter.cycles, len(cutter.runs), regeneration, span, cycle_log=cutter.sink)
        findings.add(*marking_warnings(cutter, choice), *self.choices.warnings)
        return findings


COMMAND = Command(
    CycleList,
    "Writes CSV, or with -o FILE.parquet, Parquet.",
    ("cycles trace.csv --return-state 0",),
    refused=dict.fromkeys(("check", "precision", "stop", "pool", "scheduler", "report"), "it estimates nothing"),
    lists_cycles=True,
)
