"""Counts the states that the start of a trace visits, so that a return state can be chosen among them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.distinct import first_places_and_counts
from regencli.columns.types import identities, value_at
from regencli.columns.values import Value, format_value, leaves
from regencli.expressions.parser import Expression
from regencli.records import frozen
from regencli.traces.window import Window

#: A message lists this many states, each cut to this many characters, so that it stays readable.
LISTED_STATES = 10
_LISTED_STATE_WIDTH = 40


@frozen
class Visits:
    """A state, and how many times it was entered."""

    state: Value
    entries: int


class VisitCounts:
    """The states of the pilot (the first windows of a trace), ranked by how often each is entered.

    `on` is the value of `--on`: under "every", each row counts as an entry. If `within` is given, it returns a window's
    live rows that start a cycle, and only the visits that those rows mark are counted.
    """

    def __init__(
        self, pilot: list[Window], state: Expression, on: str, within: Callable[[Window], Array] | None = None
    ) -> None:
        self._pilot = pilot
        self._state = state
        entered_states = [np.zeros(0, np.uint64)]
        entry_rows = []
        for window in pilot:
            states = identities(window.values(state))
            if within is None:
                is_entry = window.differs(states, at_first=True) | (on == "every")
                rows = window.to_all_rows(window.to_live_rows(np.flatnonzero(is_entry)))
            else:
                rows = window.to_all_rows(within(window))
                if on == "exit":
                    rows = rows - 1  # the cycle starts on the row after the visit
            entered_states.append(states[rows])
            entry_rows.append(rows)
        # Entries are numbered through the whole pilot. These two give the window and the row of each.
        self._window_stops = np.cumsum([len(rows) for rows in entry_rows])
        self._entry_rows = np.concatenate([np.zeros(0, int), *entry_rows])

        # These two have an element for each state, in no useful order.
        self._first_entries, self._counts = first_places_and_counts(np.concatenate(entered_states))

    def __len__(self) -> int:
        return len(self._counts)

    def _commonest(self, count: int) -> Iterator[Visits]:
        """Yield the states that `most_entered` lists. Only those are ranked, since every row may have its own state."""
        # One more entry outweighs any difference in when two states were first seen.
        demerits = self._first_entries - self._counts * len(self._entry_rows)
        best = np.argpartition(demerits, count)[:count] if count < len(self) else np.arange(len(self))
        return map(self._visits, best[np.argsort(demerits[best])])

    def _visits(self, index: int) -> Visits:
        entry = self._first_entries[index]
        window = self._pilot[int(np.searchsorted(self._window_stops, entry, side="right"))]
        state = value_at(window.values(self._state), int(self._entry_rows[entry]))
        return Visits(state, int(self._counts[index]))

    def most_entered(self, count: int) -> list[Visits]:
        """Return up to `count` states, the commonest first. Of two equally common, the earlier seen comes first."""
        return list(self._commonest(count))

    def describe(self) -> str:
        """Return a sentence that lists the commonest states, or an empty string if none was entered."""
        if not len(self):
            return ""
        states = ", ".join(
            f"{format_value(visits.state)[:_LISTED_STATE_WIDTH]} ({visits.entries:,}×)"
            for visits in self.most_entered(LISTED_STATES)
        )
        more = f" and {len(self) - LISTED_STATES:,} more" if len(self) > LISTED_STATES else ""
        return f"The states entered at the start of the trace are {states}{more}."

    def zero_state(self) -> Visits | None:
        """Return the all-zero state if it is entered often enough to cut cycles by, and otherwise None."""
        if not len(self):
            return None
        most_entries = self._counts.max()
        needed = min(
            thresholds.ZERO_STATE_AMPLE_ENTRIES,
            max(thresholds.ZERO_STATE_MIN_ENTRIES, most_entries / thresholds.ZERO_STATE_MAX_RARITY),
        )
        if most_entries > 1:
            needed = min(needed, most_entries)  # being the commonest state is enough, if it recurs at all
        candidates = int((self._counts >= needed).sum())
        for visits in self._commonest(min(candidates, thresholds.ZERO_STATE_SEARCH_DEPTH)):
            if all(part == 0 for part in leaves(visits.state)):
                return visits
        return None
