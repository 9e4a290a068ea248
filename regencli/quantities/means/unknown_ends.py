"""The warning `run-ends-unknown`, for a log that stops at each run's last event although the run went on.

Runs may also end at different times by design, as when each serves a fixed number of customers. Holding their last
values would then move an estimate too, but wrongly. So the warning needs both evidence that the runs went on in
silence, and an estimate that moves by more than its half-width if they did.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import about, quoted
from regencli.marking.options import MarkingOptions
from regencli.options import Options
from regencli.results import Measure, ResultWarning
from regencli.schema.options import LogOptions, TraceOptions
from regencli.sums.rewards import Rewards
from regencli.sums.run_ends import RunEnds

#: From a run's last event to a fixed end there passes, on average, half the length-biased holding time Σdt²/Σdt, and
#: up to 1.5 times it if most runs see no event at all. The ends of runs of n events differ by about √n holding times.
LONGEST_SILENCE = 2.0
#: One run without an event may be a file that was cut short. This many show that only events are logged.
RUNS_WITHOUT_EVENTS = 2
#: A relative change under this is rounding.
_ROUNDING = 1e-9


class UnknownEnds(RunEnds):
    """Judges whether the runs went on after their last rows, and what that would do to the estimates."""

    def __init__(self, rewards: Rewards, options: Options, *, timed: bool) -> None:
        super().__init__(rewards)
        trace = options[TraceOptions]
        ends_are_given = trace.end_time is not None or options[MarkingOptions].cycle_id or "run_ends" in options.given()
        if not timed or ends_are_given or trace.hold in ("before", "linear") or trace.missing == "split":
            self.followed = []
        self._is_customer_log = options[LogOptions] != LogOptions()

    @property
    def runs(self) -> Array:
        """The runs that have been read to their ends."""
        return np.flatnonzero(self.ended.all)

    def silences(self) -> Array:
        """The time from the last row of each of the `runs` to the latest of them."""
        times = self.end_times[self.runs]
        return times.max() - times

    def runs_seem_to_go_on(self) -> bool:
        """Whether the runs look like logs of events that have nothing more to tell, and not like runs that are over."""
        if len(self.runs) < 2 or not self.silences().any():
            return False
        rows = self.rows[self.runs]
        if (rows == 1).sum() >= RUNS_WITHOUT_EVENTS or self._runs_are_absorbed():
            return True
        if np.ptp(rows) == 0 or self._runs_have_closing_rows():
            return False
        time, squares = self.holding_sums
        mean_silence = self.silences().sum() / (len(rows) - 1)
        return bool(time > 0 and mean_silence <= LONGEST_SILENCE * (squares / time))

    def _runs_are_absorbed(self) -> bool:
        """Whether the earlier runs all end at one value of some level that no run ever leaves, as an epidemic does.

        A log of customers is exempt, because it always ends when the last of them has left.
        """
        last = self.last_values[self.runs[self.silences() > 0]]
        is_level = np.array([not self.rewards.items[index].impulse for index in self.followed])
        is_never_left = (last[:, 0] < self.lowest) | (last[:, 0] > self.highest)
        is_shared = (last == last[:, :1]).all(axis=1)
        return last.shape[1] > 1 and not self._is_customer_log and bool((is_level & is_never_left & is_shared).any())

    def _runs_have_closing_rows(self) -> bool:
        """Whether each run's last row only repeats the state, to mark the end, while other rows mostly change it."""
        rows = self.rows[self.runs]
        last_repeats, previous_repeats = self.repeats[self.runs]
        previous_repeats = previous_repeats[rows > 2]
        return bool((last_repeats & (rows > 1)).all() and 2 * previous_repeats.sum() <= len(previous_repeats))

    def held(self, index: int) -> tuple[Array, Array]:
        """Each run's total of a reward less its centre, and its length, if its last row holds to the latest end.

        A level then goes on accruing, and an impulse on the last row is paid. A run whose last row has no value stays
        as it is.
        """
        row, reward, centre = self.followed.index(index), self.rewards.items[index], self.rewards.centres[index]
        last, silences = self.last_values[self.runs][row], self.silences()
        if not reward.impulse:
            gains = (last - centre) * silences
        else:
            gains = (0.0 if reward.expression.node.describes_step else last) - centre * silences
        is_known = np.isfinite(gains)
        totals, lengths = self.totals[self.runs][row], self.lengths[self.runs][row]
        return totals + np.where(is_known, gains, 0), lengths + np.where(is_known, silences, 0)

    def warnings(self, measures: Sequence[Measure], *, runs_count_equally: bool) -> Iterator[ResultWarning]:
        """Warn of each reward's measure that would move by more than its half-width."""
        if not self.runs_seem_to_go_on():
            return
        by_label = {measure.label: measure for measure in measures}
        for row, index in enumerate(self.followed):
            measure = by_label.get(self.rewards.items[index].label)
            totals, lengths = self.totals[self.runs][row], self.lengths[self.runs][row]
            if measure is None or not lengths.any():
                continue
            as_read, as_held = _mean(totals, lengths, runs_count_equally), _mean(*self.held(index), runs_count_equally)
            scale = self.rewards.scales[index] if self.rewards.scales else 1.0
            yield from self.warning_if_moved(
                measure, scale * (self.rewards.centres[index] + as_held), scale * (as_held - as_read)
            )

    def warning_if_moved(self, measure: Measure, as_held: float, shift: float) -> Iterator[ResultWarning]:
        """Warn if `shift` exceeds the half-width. No options are given, since only the user knows the true end."""
        if measure.estimate is None:
            return
        half_width = 0.0 if measure.ci is None else (measure.ci[1] - measure.ci[0]) / 2
        if not abs(shift) > max(half_width, _ROUNDING * abs(measure.estimate)):
            return
        times = self.end_times[self.runs]
        message = (
            f"Each run is taken to end at its last row, at times from {about(times.min(), 6)} to "
            f"{about(times.max(), 6)}, but the runs seem to have gone on with nothing to log. If each kept its last "
            f"values to the latest end, {quoted(measure.label)} would be about {about(as_held, 3)}, not "
            f"{about(measure.estimate, 3)}. Give the time at which the runs really ended with --end-time."
        )
        yield ResultWarning("run-ends-unknown", message, measure=measure.label)


def _mean(totals: Array, lengths: Array, runs_count_equally: bool) -> float:
    if runs_count_equally:
        return float(np.mean(totals[lengths > 0] / lengths[lengths > 0]))
    return float(totals.sum() / lengths.sum())
