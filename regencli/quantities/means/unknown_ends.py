"""The warning `run-ends-unknown`, for a log that stops at each run's last event although the run went on.

Runs may also end at different times by design, as when each serves a fixed number of customers. Holding their last
values would then move an estimate too, but wrongly. So the warning needs both evidence that the runs went on in
silence, and an estimate that moves by more than its half-width, or out of its interval, if they did.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import Advice, Message, about, quoted
from regencli.methods.gathering import TraceSums
from regencli.options import Options
from regencli.results import Measure, ResultWarning
from regencli.schema.options import LogOptions, TraceOptions
from regencli.traces.layout import Layout

#: From a run's last event to a fixed end there passes, on average, half the length-biased holding time Σdt²/Σdt, and
#: up to 1.5 times it if most runs see no event at all. The ends of runs of n events differ by about √n holding times.
LONGEST_SILENCE = 2.0
#: One run without an event may be a file that was cut short. This many show that only events are logged.
RUNS_WITHOUT_EVENTS = 2
#: A relative change under this is rounding.
_ROUNDING = 1e-9
#: A measure without an interval has no error to go by, and must move by this share.
_NOTICEABLE = 0.01


def ends_are_in_doubt(layout: Layout, options: Options) -> bool:
    """Whether a timed trace may have several runs, and nothing says when they ended."""
    trace, given = options[TraceOptions], options.given().keys()
    ends_are_given = {"end_time", "cycle_id", "run_ends", "missing"} & given or trace.hold in ("before", "linear")
    return bool(layout.time and (layout.run or {"pool", "split_on_reset"} & given) and not ends_are_given)


class UnknownEnds:
    """Judges whether the runs went on after their last rows, and what that would do to the estimates."""

    def __init__(self, sums: TraceSums, options: Options) -> None:
        self._sums, self._ends, self._rewards = sums, sums.ends, sums.setup.rewards
        self._is_customer_log = options[LogOptions] != LogOptions()
        self._runs = sums.ends.runs
        self._times = sums.ends.end_times[self._runs]
        #: The time from the last row of each run to the latest of them.
        self._silences = self._times.max(initial=-np.inf) - self._times
        #: The indices of the rewards that would change if the runs had gone on. It is empty unless they seem to have.
        self.in_doubt = (
            sums.ends.followed
            if sums.setup.ends_in_doubt and self._silences.any() and self._runs_seem_to_go_on()
            else []
        )

    def _runs_seem_to_go_on(self) -> bool:
        """Whether the runs look like logs of events that have nothing more to tell, and not like runs that are over."""
        rows = self._sums.blocks.rows_per_run[self._runs]
        if (rows == 1).sum() >= RUNS_WITHOUT_EVENTS or self._runs_are_absorbed():
            return True
        if np.ptp(rows) == 0 or self._runs_have_closing_rows(rows):
            return False
        time, squares = self._ends.holding_sums
        mean_silence = self._silences.sum() / (len(rows) - 1)
        return bool(time > 0 and mean_silence <= LONGEST_SILENCE * (squares / time))

    def _runs_are_absorbed(self) -> bool:
        """Whether the earlier runs all end at one value of some level that no run ever leaves, as an epidemic does.

        A log of customers is exempt, because it always ends when the last of them has left.
        """
        ends = self._ends
        last = ends.last_values[self._runs[self._silences > 0]]
        is_level = np.array([not self._rewards.items[index].impulse for index in ends.followed])
        is_never_left = (last[:, 0] < ends.lowest) | (last[:, 0] > ends.highest)
        is_shared = (last == last[:, :1]).all(axis=1)
        return last.shape[1] > 1 and not self._is_customer_log and bool((is_level & is_never_left & is_shared).any())

    def _runs_have_closing_rows(self, rows: Array) -> bool:
        """Whether each run's last row only repeats the state, to mark the end, while other rows mostly change it."""
        last_repeats, previous_repeats = self._ends.repeats[self._runs]
        previous_repeats = previous_repeats[rows > 2]
        return bool((last_repeats & (rows > 1)).all() and 2 * previous_repeats.sum() <= len(previous_repeats))

    def totals(self, index: int, *, held: bool) -> tuple[Array, Array]:
        """Each run's total of a reward, and its length: as it was read, or `held` from its last row to the latest end.

        A level then goes on accruing, and an impulse on the last row is paid. A run whose last row has no value stays
        as it is.
        """
        reward, series = self._rewards.items[index], self._sums.blocks.series(index)
        totals, lengths = self._sums.blocks.per_run(np.array([series.y, series.tau]), self._runs)
        totals += self._rewards.centres[index] * lengths
        if held:
            last = self._ends.last_values[self._runs][self._ends.followed.index(index)]
            if not reward.impulse:
                gains = last * self._silences
            else:
                gains = np.zeros_like(last) if reward.expression.node.describes_step else last
            totals += np.nan_to_num(gains)
            lengths += np.where(np.isnan(gains), 0, self._silences)
        return totals * self._rewards.scale(index), lengths

    def warnings(self, measures: Mapping[int, Measure], *, of_runs: bool) -> Iterator[ResultWarning]:
        """Warn of each reward whose mean would move by more than its error. A curve has `survivors` instead."""
        for index in self.in_doubt:
            totals, lengths = self.totals(index, held=False)
            if index in measures and not measures[index].stretch and lengths.any():
                as_read, as_held = _mean(totals, lengths, of_runs), _mean(*self.totals(index, held=True), of_runs)
                yield from self.warning_if_moved(measures[index], as_held, as_held - as_read)

    def warning_if_moved(self, measure: Measure, as_held: float, shift: float) -> Iterator[ResultWarning]:
        """Warn if `shift` exceeds the half-width, or takes the estimate out of its interval.

        A run that stops early can have an extreme mean, which stretches the interval on the far side only. No options
        are given, since only the user knows the true end.
        """
        if measure.estimate is None:
            return
        low, high = measure.ci or (measure.estimate, measure.estimate)
        room = min((high - low) / 2, high - measure.estimate if shift > 0 else measure.estimate - low)
        if not abs(shift) > max(room, (_ROUNDING if measure.ci else _NOTICEABLE) * abs(as_held)):
            return
        times = self._times
        message = Message(
            f"Each run is taken to end at its last row, at times from {about(times.min(), 6)} to "
            f"{about(times.max(), 6)}, but the runs seem to have gone on with nothing to log. If each kept its last "
            f"values to the latest end, {quoted(measure.label)} would be about {about(as_held, 3)}, not "
            f"{about(measure.estimate, 3)}.",
            Advice(
                "Give the time at which the runs really ended with {}.",
                ("--end-time",),
                "If so, repeat each run's last value at the time at which it really ended.",
            ),
        )
        yield ResultWarning("run-ends-unknown", message, measure=measure.label)


def _mean(totals: Array, lengths: Array, runs_count_equally: bool) -> float:
    if runs_count_equally:
        return float(np.mean(totals[lengths > 0] / lengths[lengths > 0]))
    return float(totals.sum() / lengths.sum())
