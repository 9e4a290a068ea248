"""Which states the start of a trace visits, and which of them should be the return state."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities, value_at
from regencli.columns.values import Value, format_value, leaves
from regencli.expressions.parser import Expression
from regencli.traces.window import Window

#: The all-zero state is preferred because in a queue it is the one return state that needs no Markov property. It
#: serves if it is entered this often; or, in a short trace, thrice and a tenth as often as the commonest state.
OFTEN_ENOUGH = 20
LISTED_STATES = 10
_ZERO_SEARCH = 5000  # how far down the ranking to look for it


@dataclass(frozen=True)
class Visits:
    state: Value
    entries: int


class VisitCounts:
    """Entries into each state. With `within`, only the visits whose live rows it gives count."""

    def __init__(
        self, pilot: list[Window], state: Expression, on: str, within: Callable[[Window], Array] | None = None
    ) -> None:
        self._pilot, self._state = pilot, state
        keys, rows = [np.zeros(0, np.uint64)], [np.zeros(0, int)]
        for window in pilot:
            states = identities(window.values(state))
            if within is not None:
                entries = window.among_all(within(window)) - (on == "exit")
            else:
                entered = window.differs(states, at_first=True) | (on == "every")
                entries = window.among_all(window.own(np.flatnonzero(entered)))
            keys.append(states[entries])
            rows.append(entries)
        self._ends = np.cumsum([len(part) for part in rows[1:]])
        self._rows = np.concatenate(rows)
        _, first, counts = np.unique(np.concatenate(keys), return_index=True, return_counts=True)
        order = np.lexsort((first, -counts))
        self._first, self._counts = first[order], counts[order]

    def __len__(self) -> int:
        return len(self._counts)

    def _visits(self, rank: int) -> Visits:
        at = self._first[rank]
        window = self._pilot[int(np.searchsorted(self._ends, at, side="right"))]
        return Visits(value_at(window.values(self._state), int(self._rows[at])), int(self._counts[rank]))

    def most_entered(self, count: int) -> list[Visits]:
        return [self._visits(rank) for rank in range(min(count, len(self)))]

    def describe(self) -> str:
        states = ", ".join(f"{format_value(v.state)[:40]} ({v.entries:,}×)" for v in self.most_entered(LISTED_STATES))
        more = f" and {len(self) - LISTED_STATES:,} more" if len(self) > LISTED_STATES else ""
        return f"The states entered at the start of the trace are {states}{more}." if states else ""

    def zero_state(self) -> Visits | None:
        """The all-zero state, if it is entered often enough to cut cycles by."""
        enough = min(OFTEN_ENOUGH, max(3, self._counts[0] / 10)) if len(self) else 0
        enough = min(enough, self._counts[0]) if len(self) and self._counts[0] > 1 else enough
        ranks = range(min(int((self._counts >= enough).sum()), _ZERO_SEARCH))
        return next((v for v in map(self._visits, ranks) if all(leaf == 0 for leaf in leaves(v.state))), None)
