"""With `--split-matrix`, cycles start by splitting, with the probabilities that a known transition matrix gives."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column, as_numbers, identities, value_at
from regencli.columns.values import Value, identity_of
from regencli.errors import InputError, UsageError
from regencli.expressions.parser import Expression
from regencli.formats.opening import open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor, no_rows
from regencli.formats.rows import Rows, joined
from regencli.marking.markers import Marker, shown
from regencli.marking.marking import StateChoice
from regencli.marking.return_state import ReturnState
from regencli.marking.splitting import CoinMarker
from regencli.records import frozen
from regencli.traces.window import Window

#: The probabilities out of a state must sum to 1 within this. It lets thirds be written to six digits, and catches any
#: missing entry that matters.
ROW_SUM_TOLERANCE = 1e-5

_COLUMNS = ("from", "to", "probability")


@frozen
class Transitions:
    """A transition matrix as its file lists it, with one transition on each row."""

    source: str
    rows: Rows
    origins: Column
    destinations: Column
    probabilities: Array

    def fault(self, row: int, problem: str) -> InputError:
        """Return an error that names the file and this row's line."""
        return InputError(f"in {self.source}, {self.rows.fault(row, problem)}", "bad-matrix")


def read_transitions(path: str) -> Transitions:
    """Read a matrix from the columns from, to and probability, or else from a file's only three named columns."""
    try:
        with open_trace(path, FormatOptions(), ReadMonitor(), Expectations()) as reader:
            header = reader.header
            names = [name for name in map(header.find, _COLUMNS) if name]
            if len(names) < len(_COLUMNS):
                names = [name for name in header.names if name not in header.unnamed]
            if len(names) != len(_COLUMNS):
                raise InputError(f"it needs the columns from, to and probability. {header.describe()}")
            origin, destination, probability = names
            blocks = list(filter(len, reader.blocks(dict.fromkeys(names, "text"), 1)))
        if not blocks:
            raise no_rows()
        rows = joined(blocks)
        with rows.locating():
            probabilities = as_numbers(rows.columns[probability])
    except InputError as error:
        raise InputError(f"in {path}, {error}", "bad-matrix") from None
    matrix = Transitions(path, rows, rows.columns[origin], rows.columns[destination], probabilities)
    out_of_range = (probabilities < 0) | (probabilities > 1)
    if out_of_range.any():
        raise matrix.fault(int(out_of_range.argmax()), "this probability is outside [0, 1]. Mend it.")
    return matrix


@frozen
class _SplitChain:
    """The possible transitions of a chain, each with the probability that it is a regeneration."""

    #: The sorted identities of the states. A state's number is its position here.
    states: Array
    #: The sorted transitions, each as origin·len(states) + destination.
    pairs: Array
    probabilities: Array


class MatrixMarker(CoinMarker):
    """Starts cycles by splitting a known chain P around one state z.

    With φ = P(z,·), and λ(x) the minimum of P(x,y)/φ(y) over the y with φ(y) > 0, the step from x to y is a
    regeneration with probability λ(x)φ(y)/P(x,y). Every step out of z regenerates, and so may others.
    """

    def __init__(self, state: Expression, matrix: Transitions, around: Value, seed: int) -> None:
        super().__init__(seed)
        self.state = state
        self.source = matrix.source
        self.rule = f"by splitting around state {shown(around)}"
        self._chain = _split_chain(matrix, around)

    def probabilities(self, window: Window) -> Array:
        chain = self._chain
        column = window.values(self.state)
        states = _positions(chain.states, identities(column))
        pairs = _positions(chain.pairs, states[:-1] * len(chain.states) + states[1:])
        is_possible = np.concatenate([[True], (pairs >= 0) & (states[:-1] >= 0)])
        probabilities = np.concatenate([[0], chain.probabilities[pairs]])
        # No step leads to the first row of a run.
        is_possible[window.edges[:-1]] = True
        probabilities[window.edges[:-1]] = 0

        row = window.first_live_row(~is_possible | (states < 0))
        if row is not None:
            state = shown(value_at(column, row))
            previous = shown(value_at(column, max(row - 1, 0)))
            problem = f"has no state {state}" if states[row] < 0 else f"forbids the step from {previous} to {state}"
            raise window.rows.fault(
                row, f"{self.source} {problem}. Give the matrix of the chain that wrote this trace."
            )
        return probabilities


def _positions(ordered: Array, wanted: Array) -> Array:
    """Return the position of each wanted value in a sorted array, or −1 if it is not there."""
    positions = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    return np.where(ordered[positions] == wanted, positions, -1)


def _split_chain(matrix: Transitions, around: Value) -> _SplitChain:
    """Check the matrix, and work out the probabilities of regeneration by the formula in `MatrixMarker`."""
    ends = np.concatenate([identities(matrix.origins), identities(matrix.destinations)])
    states, numbers = np.unique(ends, return_inverse=True)
    origins, destinations = np.split(numbers, 2)
    pairs, rows, repeats = np.unique(origins * len(states) + destinations, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise matrix.fault(int(rows[repeats.argmax()]), "this transition is listed again below. List each once.")
    _check_row_sums(matrix, origins)

    is_possible = matrix.probabilities[rows] > 0
    rows = rows[is_possible]
    x = origins[rows]
    y = destinations[rows]
    p = matrix.probabilities[rows]
    from_z = states[x] == np.uint64(identity_of(around))
    if not from_z.any():
        raise UsageError(f"--return-state {shown(around)} has no row in {matrix.source}. Name one of its states.")
    phi = np.zeros(len(states))
    phi[y[from_z]] = p[from_z]

    in_support = phi[y] > 0
    minorant = np.full(len(states), np.inf)  # This is λ.
    np.minimum.at(minorant, x[in_support], p[in_support] / phi[y[in_support]])
    # Transitions of probability 0 are not listed, so λ is set to 0 for the states that cannot go everywhere z can.
    lacks_a_destination = np.bincount(x[in_support], minlength=len(states)) < from_z.sum()
    minorant[lacks_a_destination] = 0
    return _SplitChain(states, pairs[is_possible], minorant[x] * phi[y] / p)


def _check_row_sums(matrix: Transitions, origins: Array) -> None:
    """Raise an error unless the probabilities out of each state sum to 1."""
    totals = np.bincount(origins, matrix.probabilities)[origins]
    is_wrong = np.abs(totals - 1) > ROW_SUM_TOLERANCE
    if is_wrong.any():
        row = int(is_wrong.argmax())
        origin = shown(value_at(matrix.origins, row))
        raise matrix.fault(row, f"the probabilities from state {origin} sum to {totals[row]:.8g}. Make them sum to 1.")


class MatrixSplitting(ReturnState):
    """The marking for `--split-matrix`, which splits around the state that `--return-state` names."""

    def marker(self, choice: StateChoice) -> Marker:
        assert choice.return_state is not None
        matrix = read_transitions(self.options.split_matrix or "")
        return MatrixMarker(self.state, matrix, choice.return_state, self.seed)
