"""`--split-matrix`: splitting with the probabilities that a known transition matrix gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column, as_numbers, identities, value_at
from regencli.columns.values import Value, identity_of
from regencli.errors import InputError, UsageError
from regencli.expressions.parser import Expression
from regencli.formats.opening import open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor
from regencli.formats.rows import Rows, joined
from regencli.marking.markers import Marker, shown
from regencli.marking.marking import StateChoice
from regencli.marking.return_state import ReturnState
from regencli.marking.splitting import CoinMarker
from regencli.traces.window import Window

ROW_SUM_TOLERANCE = 1e-5  # lets thirds be written to six digits, and catches any missing entry that matters

_COLUMNS = ("from", "to", "probability")


@dataclass(frozen=True)
class Transitions:
    source: str
    rows: Rows
    origins: Column
    destinations: Column
    probabilities: Array

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"in {self.source}, {self.rows.fault(row, problem)}", "bad-matrix")


def read_transitions(path: str) -> Transitions:
    try:
        with open_trace(path, FormatOptions(), ReadMonitor(), Expectations()) as reader:
            header = reader.header
            names = [name for wanted in _COLUMNS if (name := header.find(wanted))]
            if len(names) < 3:
                names = [name for name in header.names if name not in header.unnamed]
            if len(names) != 3:
                raise InputError(f"it needs the columns from, to and probability. {header.describe()}")
            blocks = reader.blocks({names[0]: "text", names[1]: "text", names[2]: "text"}, 1)
            rows = joined([block for block in blocks if len(block)])
        with rows.locating():
            probabilities = as_numbers(rows.columns[names[2]])
    except InputError as error:
        raise InputError(f"in {path}, {error}", "bad-matrix") from None
    matrix = Transitions(path, rows, rows.columns[names[0]], rows.columns[names[1]], probabilities)
    if (outside := (probabilities < 0) | (probabilities > 1)).any():
        raise matrix.fault(int(outside.argmax()), "this probability is outside [0, 1]. Mend it.")
    return matrix


@dataclass(frozen=True)
class _Split:
    states: Array  # sorted identities
    pairs: Array  # sorted from·len(states) + to, of the possible transitions
    probabilities: Array  # of a regeneration, per pair


class MatrixMarker(CoinMarker):
    """Splitting around state z of a known chain: φ = P(z,·), λ(x) = min P(x,y)/P(z,y), w(x,y) = λ(x)P(z,y)/P(x,y).

    The minimum is over the y with P(z,y) > 0. Every step out of z regenerates, and so may others.
    """

    def __init__(self, state: Expression, matrix: Transitions, around: Value, seed: int) -> None:
        super().__init__(seed)
        self.state, self.source = state, matrix.source
        self.rule = f"by splitting around state {shown(around)}"
        self.split = _split(matrix, around)

    def probabilities(self, window: Window) -> Array:
        split, column = self.split, window.values(self.state)
        states = _positions(split.states, identities(column))
        pairs = _positions(split.pairs, states[:-1] * len(split.states) + states[1:])
        steps = np.concatenate([[True], (pairs >= 0) & (states[:-1] >= 0)])
        probabilities = np.concatenate([[0], split.probabilities[pairs]])
        steps[window.edges[:-1]], probabilities[window.edges[:-1]] = True, 0
        if (row := window.first_owned(~steps | (states < 0))) is not None:
            here, before = shown(value_at(column, row)), shown(value_at(column, max(row - 1, 0)))
            problem = f"has no state {here}" if states[row] < 0 else f"forbids the step from {before} to {here}"
            raise window.rows.fault(
                row, f"{self.source} {problem}. Give the matrix of the chain that wrote this trace."
            )
        return probabilities


def _positions(ordered: Array, wanted: Array) -> Array:
    """Where each wanted value is in `ordered`, or -1."""
    at = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    return np.where(ordered[at] == wanted, at, -1)


def _split(matrix: Transitions, around: Value) -> _Split:
    states = np.unique(np.concatenate([identities(matrix.origins), identities(matrix.destinations)]))
    x, y = (_positions(states, identities(column)) for column in (matrix.origins, matrix.destinations))
    pairs, first, repeats = np.unique(x * len(states) + y, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise matrix.fault(int(first[repeats.argmax()]), "this transition is listed again below. List each once.")
    totals = np.bincount(x, matrix.probabilities)
    if (wrong := np.abs(totals[x] - 1) > ROW_SUM_TOLERANCE).any():
        row = int(wrong.argmax())
        origin = shown(value_at(matrix.origins, row))
        raise matrix.fault(
            row, f"the probabilities from state {origin} sum to {totals[x[row]]:.8g}. Make them sum to 1."
        )
    possible = matrix.probabilities[first] > 0
    pairs, first = pairs[possible], first[possible]
    x, y, p = x[first], y[first], matrix.probabilities[first]
    from_z = states[x] == np.uint64(identity_of(around))
    if not from_z.any():
        raise UsageError(f"--return-state {shown(around)} has no row in {matrix.source}. Name one of its states.")
    phi = np.zeros(len(states))
    phi[y[from_z]] = p[from_z]
    shared = phi[y] > 0
    minorant = np.full(len(states), np.inf)
    np.minimum.at(minorant, x[shared], p[shared] / phi[y[shared]])
    minorant[np.bincount(x[shared], minlength=len(states)) < from_z.sum()] = 0
    return _Split(states, pairs, minorant[x] * phi[y] / p)


class MatrixSplitting(ReturnState):
    def marker(self, choice: StateChoice) -> Marker:
        assert choice.return_state is not None
        matrix = read_transitions(self.options.split_matrix or "")
        return MatrixMarker(self.state, matrix, choice.return_state, self.seed)
