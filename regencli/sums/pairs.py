"""The sums that the semi-regenerative method needs, for each pair of states of a return set.

A *piece* runs from one visit to the set to the next. The *anchor* is the state of the set that is entered most, and its
cycles are dealt in turn to batches. A *cell* holds the pieces with one origin, one destination and one batch.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import UsageError
from regencli.estimators.semiregenerative import Cells
from regencli.marking.return_set import SetMarker
from regencli.sums.cutter import CycleBatch
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_sums
from regencli.traces.window import Window

#: A return set may hold this many states. The linear system and its 33 repeats then take minutes at worst.
MAX_RETURN_SET_STATES = 100_000
#: This many cells take about a gigabyte.
MAX_RETURN_SET_CELLS = 20_000_000
#: The anchor state's cycles are dealt in turn to this many batches, which are then independent. Their spread gives the
#: error of whatever is solved for; 32 cost 4% in width against infinitely many. It must be a power of two.
BATCHES = 32
#: The number of every state is below this, so that a pair of states can be packed into one key.
_STATE_RANGE = 1 << 20
#: Counting into a full array beats sorting up to this many possible cells, and up to this many for each piece.
_DENSE_CELLS = 1 << 18
_DENSE_CELLS_PER_PIECE = 8

#: The keys of some cells, and their sums, with a column for each cell.
_Part: TypeAlias = tuple[Array, Array]


@dataclass(eq=False)
class Pieces(Statistic):
    """The statistic of each piece.

    The key "y" holds its totals of the rewards, followed by their denominators unless those are all its length. The
    key "from" holds the identity of the state from which it starts.
    """

    of_first_row = ("from",)

    rewards: Rewards
    marker: SetMarker

    def segments(self, window: Window, cuts: Array) -> Sums:
        totals = self.rewards.totals(window, cuts)
        if not self.rewards.by_time:
            denominators = self.rewards.denominators(window, lambda weights, _: segment_sums(weights, cuts))
            totals = np.vstack([totals, denominators])
        return {"y": totals, "from": self.marker.visited(window, window.to_all_rows(cuts))}


class PairSums:
    """A sink for `Pieces` that keeps, for each cell, the number of pieces and the sums of variables and `products`.

    Variable 0 is a piece's length, and variables 1, 2, … are the rows of its "y". If `closed`, only the pieces within
    complete cycles of the anchor count, so a run's latest pieces wait until it visits the anchor again.
    """

    def __init__(self, products: list[tuple[int, int]], anchor: int, closed: bool) -> None:
        self._products = products
        self._anchor = np.uint64(anchor)
        self._closed = closed
        #: The identity of each state, by its number, and the order that sorts those identities.
        self._states = np.zeros(0, np.uint64)
        self._order = np.zeros(0, np.intp)
        #: For each run, its visits to the anchor so far, and the pieces that wait for the next.
        self._anchor_visits: dict[int, int] = {}
        self._waiting: dict[int, list[_Part]] = {}
        self._parts: list[_Part] = []
        self._settled_cells = 0

    def take(self, batch: CycleBatch) -> None:
        for index, run in enumerate(batch.runs.tolist()):
            first_turn = batch.register.first_turn.all[run]
            self._add(run, first_turn, batch.of_run(index), batch.following["from"][index : index + 1])

    def _add(self, run: int, first_turn: int, pieces: Sums, last_state: Array) -> None:
        visited = np.concatenate([pieces["from"], last_state])  # Piece j goes from visited[j] to visited[j + 1].
        state_numbers = self._state_numbers(visited)
        variables = [pieces["length"], *pieces["y"]]
        anchor_visits = np.cumsum(visited == self._anchor) + self._anchor_visits.get(run, 0)
        self._anchor_visits[run] = int(anchor_visits[-2])  # The last state is counted with the piece that it starts.
        batches = (anchor_visits[:-1] + first_turn) & (BATCHES - 1)  # The mask is a quicker `% BATCHES`.

        def summed(first: int, stop: int) -> list[_Part]:
            if first >= stop:
                return []
            chosen = [variable[first:stop] for variable in variables]
            return [self._cell_sums(state_numbers[first : stop + 1], batches[first:stop], chosen)]

        if not self._closed:
            self._store(summed(0, len(batches)))
            return
        first_visit = int(np.searchsorted(anchor_visits, 1))
        last_visit = int(np.searchsorted(anchor_visits, max(anchor_visits[-1], 1)))
        if last_visit < len(visited) and visited[last_visit] == self._anchor:
            self._store(self._waiting.pop(run, []) + summed(first_visit, last_visit))
        waiting = self._waiting.get(run, []) + summed(last_visit, len(batches))
        if waiting:
            self._waiting[run] = [_added(waiting)]

    def _cell_sums(self, state_numbers: Array, batches: Array, variables: list[Array]) -> _Part:
        """Sum consecutive pieces by cell. `state_numbers` has one entry more, for where the last piece ends."""
        states = len(self._states)
        keys = (state_numbers[:-1] * states + state_numbers[1:]) * BATCHES + batches
        products = (variables[a] * variables[b] for a, b in self._products)
        terms = [None, *variables, *products]  # With None for its weights, np.bincount counts the pieces.
        if states * states * BATCHES <= min(_DENSE_CELLS, _DENSE_CELLS_PER_PIECE * len(keys)):
            sums = np.array([np.bincount(keys, term) for term in terms], float)
            keys = np.flatnonzero(sums[0])
            sums = sums[:, keys]
        else:
            keys, sums = summed_by_key(keys, terms)
        pairs, batches = np.divmod(keys, BATCHES)
        return _cell_keys(pairs // states, pairs % states, batches), sums

    def _store(self, parts: list[_Part]) -> None:
        self._parts += parts
        stored_cells = sum(len(keys) for keys, _ in self._parts)
        if stored_cells > 2 * self._settled_cells + _DENSE_CELLS:
            self._settle()

    def _settle(self) -> None:
        """Add up the stored parts into one."""
        keys, sums = _added(self._parts)
        self._parts = [(keys, sums)]
        self._settled_cells = len(keys)
        if self._settled_cells > MAX_RETURN_SET_CELLS:
            raise UsageError("--return-set holds too many pairs of states to keep sums for. Choose a smaller set.")

    def _state_numbers(self, visited: Array) -> Array:
        """Return the number of each visited state. States that are new get the next free numbers."""
        known = self._states[self._order]
        if len(known):
            positions = np.searchsorted(known, visited).clip(max=len(known) - 1)
            if (known[positions] == visited).all():
                return self._order[positions]
        self._states = np.concatenate([self._states, np.setdiff1d(visited, known)])
        self._order = np.argsort(self._states)
        if len(self._states) > MAX_RETURN_SET_STATES:
            raise UsageError(
                f"--return-set holds more than {MAX_RETURN_SET_STATES:,} distinct states. "
                "Choose fewer, that are visited often."
            )
        return self._state_numbers(visited)

    def merge(self, other: Self, offset: int) -> None:
        if other._parts:
            cells = other.cells()
            numbers = self._state_numbers(cells.states)
            self._store([(_cell_keys(numbers[cells.origin], numbers[cells.destination], cells.batch), cells.sums)])

    def cells(self) -> Cells:
        """Return the sums of every cell that has occurred."""
        self._settle()
        keys, sums = self._parts[0]
        pairs, batches = np.divmod(keys, BATCHES)
        origins, destinations = np.divmod(pairs, _STATE_RANGE)
        return Cells(origins, destinations, batches, sums, self._products, self._states)


def _cell_keys(origins: Array, destinations: Array, batches: Array) -> Array:
    return (origins * _STATE_RANGE + destinations) * BATCHES + batches


def summed_by_key(keys: Array, terms: Iterable[Array | None]) -> _Part:
    """Return the distinct keys, and a row with each term's sum for each of them. A term of None counts the keys."""
    distinct, cells = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(cells, term) for term in terms], float)


def _added(parts: list[_Part]) -> _Part:
    """Combine several parts into one, adding the sums of cells that have the same key."""
    keys, sums = zip(*parts, strict=True)
    return summed_by_key(np.concatenate(keys), map(np.concatenate, zip(*sums, strict=True)))
