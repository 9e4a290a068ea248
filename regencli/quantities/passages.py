"""`hitting --from CONDITION`: the mean time of a passage from one set of states to another.

A passage begins when the run enters the first set, having been in the target since the last passage began. It ends when
the run next enters the target. Its mean time is the time spent in passages over the number that end. Both are sums over
the rows, so this is a ratio like any that `analyze` estimates, and the model need not regenerate.
"""

from __future__ import annotations

from dataclasses import replace

from regencli import thresholds
from regencli.errors import NotEnoughDataError, UsageError, quoted
from regencli.expressions.parser import Expression, Node
from regencli.methods.findings import Findings
from regencli.options import Options, flag
from regencli.quantities.hitting_cycles import HittingOptions, as_mean_time
from regencli.quantities.means.driver import Means
from regencli.results import ResultWarning
from regencli.schema.options import MeasureOptions
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.passages import IN_PASSAGE
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import Reward

_IN_PASSAGE = Node("column", value=IN_PASSAGE)
_WAS_IN_PASSAGE = Node("shift", (_IN_PASSAGE,), -1)
_ENDS = Node(">", (_WAS_IN_PASSAGE, _IN_PASSAGE))


class Passages(Means):
    """The mean time of a passage, and the mean of each reward that is gathered in one."""

    #: Whether a row is in a passage depends on all the rows before it, so a run cannot be read in pieces.
    joins = False
    #: The start of a run is the start of a passage, and cutting it would shorten that.
    may_cut = False

    def __init__(self, layout: Layout, options: Options) -> None:
        self._given = given = options[HittingOptions]
        conditions = (
            layout.condition(given.from_state or "", "from_state"),
            layout.condition(given.target or "", "target"),
        )
        unusable = [flag(name) for name in ("within", "quantile", "importance") if getattr(given, name)]
        if layout.options.ties == "last":
            unusable.append("--ties last")
        if any(each.node.uses("shift") or each.node.uses("dt") for each in conditions):
            unusable.append("prev(), next() or dt")
        if unusable:
            raise UsageError(f"With a condition for --from, {unusable[0]} cannot be used. Start from a single state.")
        layout.require_held("A condition for --from")
        super().__init__(layout, options)
        self.per = layout.have_read(Expression("passage", _ENDS), marks=True)
        self.needs |= Needs(passage=conditions)

    def plan_measures(self, layout: Layout, inputs: frozenset[str]) -> MeasurePlan:
        rewards = [Reward("moment@1", Expression("time", _IN_PASSAGE))]
        for reward in layout.given_rewards:
            # An impulse that describes a step belongs to the row that the step leaves.
            is_step = reward.impulse and reward.expression.node.describes_step
            counted = Node("*", (reward.expression.node, _WAS_IN_PASSAGE if is_step else _IN_PASSAGE))
            rewards.append(replace(reward, expression=replace(reward.expression, node=counted)))
        return MeasurePlan(layout, MeasureOptions(), named=rewards)

    def conclude(self) -> Findings:
        given = self._given
        passages = round(float(self.sums.blocks.sums["per"][0].sum())) if self.sums.block_sums else None
        if passages == 0:
            raise NotEnoughDataError(
                f"no passage leads from {quoted(given.from_state)} to the target. Check both, or run longer.",
                "never-visited",
            )
        findings = super().conclude()
        between = f"from {given.from_state} until {given.target}"
        time, *rewards = (each.defined(f"{each.definition} {between}") for each in findings.measures)
        findings.measures = [as_mean_time(replace(time, per=None)), *rewards]
        findings.add(f"Times are {between} first holds. A passage begins only once the last has ended.")
        if passages is not None and passages < thresholds.FEW_TARGET_HITS:
            findings.add(ResultWarning("few-hits", f"Only {passages} passages reach the target. Run longer."))
        if "moments" in self.options.given():
            findings.add("--moments changes nothing here. From a condition, only the mean time is estimated.")
        return findings
