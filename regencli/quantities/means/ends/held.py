"""The outcomes as they would be if each run kept its last values to the latest end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.options import Options
from regencli.quantities.means.ends.outcomes import Outcomes
from regencli.quantities.means.unknown_ends import UnknownEnds
from regencli.results import Measure, ResultWarning
from regencli.sums.outcomes import OutcomeSums
from regencli.sums.rewards import Rewards


class UnknownOutcomeEnds(UnknownEnds):
    """Follows the arguments of mean() and integral(), the only aggregates that depend on when a run ends."""

    def __init__(self, outcomes: Outcomes, options: Options, *, timed: bool) -> None:
        rewards = tuple(aggregate.reward for aggregate in outcomes.aggregates)
        super().__init__(Rewards(rewards, centres=(0.0,) * len(rewards)), options, timed=timed)

    def outcome_warnings(
        self, outcomes: Outcomes, sums: OutcomeSums, measures: Sequence[Measure]
    ) -> Iterator[ResultWarning]:
        """Warn of each outcome whose mean would move by more than its half-width."""
        if not self.runs_seem_to_go_on():
            return
        held: dict[int, Array] = {}
        for index in self.followed:
            totals, lengths = self.held(index)
            if outcomes.aggregates[index].function == "mean":
                held[index] = totals / np.where(lengths > 0, lengths, np.nan)
            elif outcomes.aggregates[index].function == "integral":
                held[index] = totals
        by_label = {measure.label: measure for measure in measures}
        for outcome in outcomes.items:
            measure = by_label.get(outcome.name)
            values = outcomes.values(outcome, sums, self.runs, instead=held)
            if measure is not None and measure.estimate is not None and np.isfinite(values).any():
                as_held = float(values[np.isfinite(values)].mean())
                yield from self.warning_if_moved(measure, as_held, as_held - measure.estimate)
