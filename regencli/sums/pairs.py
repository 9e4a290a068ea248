"""Sums over the pieces between visits to a return set, per pair of states: what the semi-regenerative method needs."""

from __future__ import annotations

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

MAX_STATES = 100_000  # the solve and its 33 repeats then take minutes at worst
MAX_CELLS = 20_000_000  # of (pair, batch): about a gigabyte
#: The anchor state's cycles are dealt in turn to this many batches, which are then independent. Their spread gives the
#: error of whatever is solved for; 32 cost 4% in width against infinitely many.
BATCHES = 32
_STATE_RANGE = 1 << 20
_Part: TypeAlias = tuple[Array, Array]  # the keys of some cells, and their sums
_DENSE_CELLS = 1 << 18  # up to here, counting into a full array beats sorting


class Pieces(Statistic):
    """In `y`, the rewards and any denominators of their own; and the state that each piece starts from."""

    of_first_row = ("from",)

    def __init__(self, rewards: Rewards, marker: SetMarker) -> None:
        self._rewards, self._marker = rewards, marker

    def segments(self, window: Window, cuts: Array) -> Sums:
        totals = self._rewards.totals(window, cuts)
        if not self._rewards.by_time:
            totals = np.vstack([totals, self._rewards.denominators(window, lambda each, _: segment_sums(each, cuts))])
        return {"y": totals, "from": self._marker.visited(window, window.among_all(cuts))}


class PairSums:
    """A sink. Variable 0 is a piece's length, and variables 1, 2, … are the rows of its `y`.

    If `closed`, only the pieces within complete cycles of the anchor count; a run's later ones wait for its next visit.
    """

    def __init__(self, products: list[tuple[int, int]], anchor: int, closed: bool) -> None:
        self._products, self._anchor, self._closed = products, np.uint64(anchor), closed
        self._waiting: dict[int, list[_Part]] = {}
        self._states = np.zeros(0, np.uint64)
        self._order = np.zeros(0, np.intp)
        self._anchor_visits: dict[int, int] = {}
        self._parts: list[_Part] = []
        self._settled = 0

    def take(self, batch: CycleBatch) -> None:
        for at, run in enumerate(batch.runs.tolist()):
            self._add(run, batch.book.stream, batch.of_run(at), batch.following["from"][at : at + 1])

    def _add(self, run: int, stream: int, cycles: Sums, following: Array) -> None:
        visited = np.concatenate([cycles["from"], following])  # piece j goes from visited[j] to visited[j + 1]
        numbers, variables = self._numbers(visited), [cycles["length"], *cycles["y"]]
        visits = np.cumsum(visited == self._anchor) + self._anchor_visits.get(run, 0)
        self._anchor_visits[run] = int(visits[-2])
        batches = (visits[:-1] + run + stream) & (BATCHES - 1)

        def part(first: int, last: int) -> list[_Part]:
            own = [variable[first:last] for variable in variables]
            return [self._summed(numbers[first : last + 1], batches[first:last], own)] if first < last else []

        if not self._closed:
            self._store(part(0, len(batches)))
            return
        first, last = (int(np.searchsorted(visits, number)) for number in (1, max(visits[-1], 1)))
        if last < len(visited) and visited[last] == self._anchor:
            self._store(self._waiting.pop(run, []) + part(first, last))
        if waiting := self._waiting.get(run, []) + part(last, len(batches)):
            self._waiting[run] = [_added(waiting)]

    def _summed(self, numbers: Array, batches: Array, variables: list[Array]) -> _Part:
        size = len(self._states)
        keys = (numbers[:-1] * size + numbers[1:]) * BATCHES + batches
        terms = [None, *variables, *(variables[a] * variables[b] for a, b in self._products)]
        if size * size * BATCHES <= min(_DENSE_CELLS, 8 * len(keys)):
            sums = np.array([np.bincount(keys, term) for term in terms], float)
            keys = np.flatnonzero(sums[0])
            sums = sums[:, keys]
        else:
            keys, cells = np.unique(keys, return_inverse=True)
            sums = np.array([np.bincount(cells, term) for term in terms], float)
        pairs, batches = np.divmod(keys, BATCHES)
        return _key(pairs // size, pairs % size, batches), sums

    def _store(self, parts: list[_Part]) -> None:
        self._parts += parts
        if sum(len(keys) for keys, _ in self._parts) > 2 * self._settled + _DENSE_CELLS:
            self._settle()

    def _settle(self) -> None:
        self._parts = [_added(self._parts)]
        self._settled = len(self._parts[0][0])
        if self._settled > MAX_CELLS:
            raise UsageError("--return-set holds too many pairs of states to keep sums for. Choose a smaller set.")

    def _numbers(self, visited: Array) -> Array:
        """Each state's number, in order of being met."""
        ordered = self._states[self._order]
        at = np.searchsorted(ordered, visited).clip(max=max(len(ordered) - 1, 0))
        if len(ordered) and (ordered[at] == visited).all():
            return self._order[at]
        self._states = np.concatenate([self._states, np.setdiff1d(visited, ordered)])
        self._order = np.argsort(self._states)
        if len(self._states) > MAX_STATES:
            raise UsageError(
                f"--return-set holds more than {MAX_STATES:,} distinct states. Choose fewer, that are visited often."
            )
        return self._numbers(visited)

    def merge(self, other: Self, offset: int) -> None:
        if other._parts:
            cells = other.cells()
            numbers = self._numbers(cells.states)
            self._store([(_key(numbers[cells.origin], numbers[cells.destination], cells.batch), cells.sums)])

    def cells(self) -> Cells:
        self._settle()
        keys, sums = self._parts[0]
        pairs, batches = np.divmod(keys, BATCHES)
        return Cells(pairs // _STATE_RANGE, pairs % _STATE_RANGE, batches, sums, self._products, self._states)


def _key(origins: Array, destinations: Array, batches: Array) -> Array:
    return (origins * _STATE_RANGE + destinations) * BATCHES + batches


def _added(parts: list[_Part]) -> _Part:
    keys, cells = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    terms = (np.concatenate([sums[row] for _, sums in parts]) for row in range(len(parts[0][1])))
    return keys, np.array([np.bincount(cells, term) for term in terms])
