"""What to measure: what the user named, the reward or the state, or else every column that is a measure."""

from __future__ import annotations

from regencli.errors import listed
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward
from regencli.traces.samples import ColumnSample
from regencli.traces.window import Window


class MeasurePlan:
    """Columns are ruled out by name and kind at once, so that they are not read, and by their values in the pilot
    run."""

    def __init__(self, layout: Layout) -> None:
        self.named = layout.named_rewards
        self._passed_over: list[str] = []
        self._columns: list[Reward] = []
        if self.named:
            return
        for name in layout.spare_columns:
            if layout.kind(name) == "number":
                self._columns.append(Reward(name, layout.found_column(name), found=name not in layout.state_columns))
            else:
                self._passed_over.append(name)
        if not self._columns:
            self.named = layout.rewards  # which says what is lacking

    def rewards(self, pilot: list[Window]) -> tuple[Reward, ...]:
        measures = tuple(
            each for each in self._columns if not ColumnSample.of(each.name, each.expression, pilot).says_when()
        )
        return self.named or measures or tuple(self._columns)

    def notes(self, rewards: tuple[Reward, ...]) -> list[str]:
        names = {reward.name for reward in rewards}
        left = [*self._passed_over, *(each.name for each in self._columns if each.name not in names)]
        return [f"Not measured, being text, clocks or counts of rows: {listed(left)}."] if left else []
