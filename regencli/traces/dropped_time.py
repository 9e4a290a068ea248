"""Notices when `--where` or `--by` takes rows out of the middle of a timed run.

A row holds until the next that is kept. That is right if the rows in between belong to another series, such as another
station. If they belong to the same one, their time is credited to the row before them, and a mean over time is wrong.
The trace does not say which it is, but there are two signs: the rows are chosen by a value that is averaged, or they
come in long stretches, as the shifts of a day do.

A run also lasts only from the first row that is kept to the last. With k such rows, that makes their rate too high by
about 1/k, however many runs there are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.aggregates import spelled_out
from regencli.expressions.blanks import COMPARISONS, asks_for_missing
from regencli.results import ResultWarning
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward, column_expression
from regencli.traces.window import Window

#: The rows that hold across dropped ones must take this share of the time, or they could move no mean by much.
LEAST_SHARE_OF_TIME = 0.05
#: Between stretches, a row holds this many times as long as the others. Among k interleaved series that log equally
#: often, the factor is about k, but then most rows are followed by dropped ones...
LONGER_BETWEEN_STRETCHES = 8
#: ...whereas of rows that come in stretches, at most this share are.
MOST_ENDS_OF_STRETCHES = 0.25
#: With fewer rows kept in each run than this, a rate is over 2% too high...
FEWEST_ROWS_FOR_RATE = 50
#: ...and with fewer runs than this, its interval is far wider than that.
FEWEST_RUNS_FOR_BIAS = 8


class RowSelection:
    """The columns by which `--where` and `--by` choose rows."""

    def __init__(self, layout: Layout) -> None:
        nodes = [spelled_out(column_expression(name).node, layout.metadata.computed) for name in layout.by]
        if layout.where:
            where = spelled_out(layout.where.node, layout.metadata.computed)
            # A filter such as x != -1 drops rows that have no value, across which the last value is meant to hold.
            tests = (part for part in (where, *where.parts) if part.op in COMPARISONS - {"!="})
            nodes += [test for test in tests if not asks_for_missing(test)]
        is_log = layout.metadata.is_from_log  # Its rows are chosen before it is made into a trace.
        self._applies = layout.time is not None and bool(layout.by or layout.where) and not is_log
        self._columns = frozenset().union(*(node.columns for node in nodes))
        self._is_by_clock = layout.time in self._columns
        self._is_by_state = layout.schema.has_named_state and not self._columns.isdisjoint(layout.schema.state)

    def warnings(self, rewards: Sequence[Reward], pilot: list[Window]) -> Iterator[ResultWarning]:
        """Warn if the pilot run shows either sign, and some reward depends on how long the rows hold."""
        over_time = list(filter(self._depends_on_holding_times, rewards)) if self._applies else []
        if not over_time:
            return
        dt = np.concatenate([window.dt for window in pilot])
        skips = np.concatenate(list(map(_followed_by_dropped_rows, pilot)))
        if dt[skips].sum() <= LEAST_SHARE_OF_TIME * dt.sum():
            return
        in_stretches = (
            skips.mean() <= MOST_ENDS_OF_STRETCHES and dt[skips].mean() > LONGER_BETWEEN_STRETCHES * dt[~skips].mean()
        )
        averaged = self._columns & frozenset().union(*(reward.expression.node.columns for reward in over_time))
        # A column that is constant among the rows kept may well label a series.
        varies = any(np.ptp(window.rows.keys([name])) for window in pilot for name in averaged)
        if in_stretches or self._is_by_state or (varies and not self._is_by_clock):
            message = (
                "--where or --by takes rows out of the middle of a run, and the row before them holds until the next "
                f"that is kept. Such rows take {dt[skips].sum() / dt.sum():.0%} of the time. That is right only if the "
                "other rows belong to another series. For the mean of x while a condition C holds, keep all rows and "
                "give --reward 'x*(C)' --per '(C)*dt'. For a pattern such as the shifts of a day, give --period."
            )
            yield ResultWarning("dropped-time", message)

    def warnings_of_rates(self, rewards: Sequence[Reward], pilot: list[Window]) -> Iterator[ResultWarning]:
        """Warn if impulses are counted over many runs that keep only a few scattered rows each."""
        if not (self._applies and any(reward.kind == "impulse" for reward in rewards)):
            return
        skips = np.concatenate(list(map(_followed_by_dropped_rows, pilot)))
        runs = sum(int(window.run_ends.sum()) for window in pilot)
        are_scattered = skips.sum() > MOST_ENDS_OF_STRETCHES * (len(skips) - runs)
        are_short = runs >= FEWEST_RUNS_FOR_BIAS and len(skips) < FEWEST_ROWS_FOR_RATE * runs
        gaps = np.concatenate([window.dt for window in pilot])[skips]
        # Rows that come at even intervals are samples, which span their run.
        if are_scattered and are_short and not np.allclose(gaps, gaps[0], atol=0):
            message = (
                f"--where or --by keeps about {len(skips) / runs:.0f} rows of a run. The run then lasts only from the "
                "first of them to the last, so their rate is too high. Put the condition into the measure instead, as "
                "in --impulse \"kind == 'fail'\"."
            )
            yield ResultWarning("dropped-time", message)

    def _depends_on_holding_times(self, reward: Reward) -> bool:
        """A rate of some kind of event is rightly over all the time, unless the time itself is what was selected."""
        if reward.kind == "observation":
            return reward.weight is not None and reward.weight.node.uses("dt")
        return reward.kind != "impulse" or self._is_by_clock


def _followed_by_dropped_rows(window: Window) -> Array:
    """Mark each live row that has some dropped row of the input between it and the next row of its run."""
    lines = window.rows.lines
    dropped_so_far = lines - np.searchsorted(np.unique(lines), lines)
    skips = np.diff(dropped_so_far, append=0) != 0
    skips[window.edges[1:] - 1] = False
    return skips[window.live]
