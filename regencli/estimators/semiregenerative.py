"""The semi-regenerative method: moments per cycle of a reference state, from the pieces between visits to a set.

Piece j goes from the state xⱼ of the return set to the state yⱼ, and earns Uⱼ. The potential g_U(x) is the mean reward
from x until the reference state is reached. It is 0 at the reference, and for every other x it solves
Σ (Uⱼ + g(yⱼ) − g(x)) = 0, summed over the pieces that start in x. The method assumes that the process forgets its past
at each state of the set.

The moments of the reference state's cycles are E[UV] = Σ(UⱼVⱼ + Uⱼ·g_V(yⱼ) + Vⱼ·g_U(yⱼ))/n. The ratio and the TAVC use
all the pieces, and `cycles` is the number of pieces. The bias corrections, gradients and moments use the reference
state's complete cycles, and their standard errors come from 32 independent batches of cycles.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.records import frozen

#: Up to this many states, inverting a dense matrix is quicker than importing SciPy's sparse solvers.
DENSE_STATES = 400
#: GMRES is given this many steps between restarts, and this many restarts, before a sparse factorisation takes over.
#: Chains that mix fast need few GMRES steps but fill a factorisation, and slow ones are the other way round.
GMRES_RESTART = 60
GMRES_CYCLES = 4
#: The relative residual at which GMRES stops. It is far below any statistical error.
GMRES_TOLERANCE = 1e-8
#: A batch's influence is found by raising its weight by this share: little enough for the response to be linear, and
#: far above the solver's tolerance.
INFLUENCE_STEP = 1e-3


@frozen
class Cells:
    """Sums over pieces, with one cell for each combination of origin, destination and batch that occurred."""

    #: Each cell's starting and ending state, as indices into `states`.
    origin: Array
    destination: Array
    batch: Array
    #: A column for each cell. Row 0 counts the pieces. The sums of the variables follow, the length first, and then the
    #: sums of their `products`.
    sums: Array
    #: The pairs of variables whose products are summed.
    products: list[tuple[int, int]]
    #: The identity of each state.
    states: Array


@frozen
class Moments:
    """Sums for each transition, which is a pair of origin and destination, and the potentials that follow from them.

    The variables are a piece's length and rewards (τ, Y₁, Y₂, …). An argument of type int is the index of one, and an
    array is the coefficients of a linear combination of them.
    """

    origin: Array
    destination: Array
    #: The number of pieces that make each transition.
    counts: Array
    #: The sums of the variables, with shape (variables, transitions).
    firsts: Array
    #: For a pair of variables, the sum of their product over all pieces.
    seconds: dict[tuple[int, int], float]
    #: The potential of each variable, with shape (variables, states).
    potentials: Array
    reference: int

    def unit(self, variable: int) -> Array:
        """Return the coefficients that select this variable alone."""
        return np.eye(len(self.firsts))[variable]

    def total(self, variable: int) -> float:
        """Return the variable's sum over all pieces."""
        return float(self.firsts[variable].sum())

    def centred(self, variable: int, per: int = 0) -> Array:
        """Return the coefficients of Z = Y − ατ, where Y is `variable`, τ is the variable `per`, and α = ΣY/Στ."""
        ratio = self.total(variable) / self.total(per)
        return self.unit(variable) - ratio * self.unit(per)

    @property
    def cycles(self) -> float:
        """The number of cycles of the reference state."""
        return float(self.counts[self.origin == self.reference].sum())

    def _within_pieces(self, u: Array, v: Array) -> float:
        """Return ΣUⱼVⱼ over all pieces."""
        pairs = [(a, b) for a in np.flatnonzero(u).tolist() for b in np.flatnonzero(v).tolist()]
        return sum(u[a] * v[b] * self.seconds[min(a, b), max(a, b)] for a, b in pairs)

    def mixed(self, u: Array, v: Array) -> float:
        """Return Σ(UⱼVⱼ + Uⱼ·g_V(yⱼ) + Vⱼ·g_U(yⱼ)), which estimates E[UV] per reference cycle, times `cycles`."""
        u_still_to_come = (u @ self.potentials)[self.destination]
        v_still_to_come = (v @ self.potentials)[self.destination]
        between_pieces = float((u @ self.firsts) @ v_still_to_come + (v @ self.firsts) @ u_still_to_come)
        return self._within_pieces(u, v) + between_pieces

    def tavc(self, variable: int, per: int = 0) -> float:
        """Return the time-average variance constant σ² = Σ(Zⱼ + g(yⱼ) − g(xⱼ))²/T, where g is the potential of Z."""
        z = self.centred(variable, per)
        potential = z @ self.potentials
        change = potential[self.destination] - potential[self.origin]
        terms_with_potential = float((2 * (z @ self.firsts) + self.counts * change) @ change)
        return (self._within_pieces(z, z) + terms_with_potential) / self.total(per)


class Chain:
    """The Markov chain that was observed on the return set. `reference` is the identity of the reference state."""

    def __init__(self, cells: Cells, reference: int) -> None:
        self._cells = cells
        self._size = len(cells.states)
        transitions, self._transition_of_cell = np.unique(
            cells.origin * self._size + cells.destination, return_inverse=True
        )
        self._origin, self._destination = np.divmod(transitions, self._size)
        self._reference = int(np.flatnonzero(cells.states == np.uint64(reference))[0])
        self._variables = len(cells.sums) - 1 - len(cells.products)
        #: The cells' sums, added over the batches, with a column for each transition.
        self._sums: Array = np.array([np.bincount(self._transition_of_cell, row) for row in cells.sums])
        #: The states whose potentials are solved for. A run may end among states from which it never got back to the
        #: reference. They have no equation, and g = 0 there.
        self._is_unknown = self._reaching_reference()
        self._is_unknown[self._reference] = False
        self._solve = self._solver()
        # The first Newton step, from 0, solves the equations. The second removes what the solver left of the error.
        self._potentials = np.zeros((self._variables, self._size))
        self._potentials = self._moments(self._sums).potentials
        self.moments = self._moments(self._sums)

    @property
    def stranded_share(self) -> float:
        """The share of pieces that start in a state from which the reference was never reached."""
        counts = self._sums[0]
        stranded = ~self._is_unknown[self._origin] & (self._origin != self._reference)
        return float(counts[stranded].sum() / counts.sum())

    def influences(self, function: Callable[[Moments], Array]) -> tuple[Array, Array, Array]:
        """Return the function's values, each batch's influence on them as (values, batches), and the batches' lengths.

        A batch's influence is the derivative of the values in that batch's weight, found by a finite difference. The
        batches are assumed independent.

        This is the delta method, but it is separate from delta.py, which differentiates in each sum. That suits a few
        sums. Here there are several for each of what may be thousands of transitions, and every evaluation solves a
        linear system. Differentiating along each batch takes only one evaluation per batch.
        """
        values = function(self.moments)
        influences = []
        lengths = []
        for batch in np.unique(self._cells.batch):
            cells = np.flatnonzero(self._cells.batch == batch)
            sums = self._sums.copy()
            sums[:, self._transition_of_cell[cells]] += INFLUENCE_STEP * self._cells.sums[:, cells]
            influences.append((function(self._moments(sums)) - values) / INFLUENCE_STEP)
            lengths.append(self._cells.sums[1, cells].sum())
        return values, np.array(influences).T, np.array(lengths)

    def _moments(self, sums: Array) -> Moments:
        """Return the moments for these sums, with potentials found by one Newton step from the stored ones.

        That reuses the solver of the observed chain, and is exact to first order in a change of the sums.
        """
        counts = sums[0]
        firsts = sums[1 : 1 + self._variables]
        product_totals = sums[1 + self._variables :].sum(axis=1).tolist()
        potentials = self._potentials.copy()
        for potential, rewards in zip(potentials, firsts, strict=True):
            change = potential[self._destination] - potential[self._origin]
            imbalance = np.bincount(self._origin, rewards + counts * change, minlength=self._size)
            potential[self._is_unknown] += self._solve(imbalance[self._is_unknown])
        return Moments(
            origin=self._origin,
            destination=self._destination,
            counts=counts,
            firsts=firsts,
            seconds=dict(zip(self._cells.products, product_totals, strict=True)),
            potentials=potentials,
            reference=self._reference,
        )

    def _reaching_reference(self) -> Array:
        """Return, for each state, whether the observed transitions lead from it to the reference."""
        reaches = np.arange(self._size) == self._reference
        if self._size <= DENSE_STATES:
            while True:
                leads_in = reaches[self._destination] & ~reaches[self._origin]
                if not leads_in.any():
                    return reaches
                reaches[self._origin[leads_in]] = True
        from scipy import sparse
        from scipy.sparse.csgraph import breadth_first_order

        backwards = sparse.csr_matrix((self._sums[0], (self._destination, self._origin)), (self._size, self._size))
        reaches[breadth_first_order(backwards, self._reference, return_predecessors=False)] = True
        return reaches

    def _solver(self) -> Callable[[Array], Array]:
        """Return a function that takes b and solves (I − Q)g = b/n for the unknown potentials g.

        Q holds the observed transition probabilities among their states, and n counts the visits to each.
        """
        counts = self._sums[0]
        is_unknown = self._is_unknown
        unknowns = int(is_unknown.sum())
        equation_of_state = np.cumsum(is_unknown) - 1
        visits = np.bincount(self._origin, counts, minlength=self._size)
        among_unknowns = is_unknown[self._origin] & is_unknown[self._destination]
        origin = self._origin[among_unknowns]
        destination = self._destination[among_unknowns]
        entries = equation_of_state[origin], equation_of_state[destination]
        probabilities = counts[among_unknowns] / visits[origin]
        make_solver = _dense_solver if unknowns <= DENSE_STATES else _sparse_solver
        solve = make_solver(unknowns, entries, probabilities)
        return lambda right_side: solve(right_side / visits[is_unknown])


def _dense_solver(size: int, entries: tuple[Array, Array], probabilities: Array) -> Callable[[Array], Array]:
    """Return a solver of (I − Q)g = b by the inverse matrix. Q has the `probabilities` at these rows and columns."""
    matrix = np.eye(size)
    matrix[entries] -= probabilities
    inverse = np.linalg.inv(matrix)
    return lambda right_side: inverse @ right_side


def _sparse_solver(size: int, entries: tuple[Array, Array], probabilities: Array) -> Callable[[Array], Array]:
    """Return a solver of the same system by GMRES. Once that fails to converge, it uses an LU factorisation instead."""
    from scipy import sparse
    from scipy.sparse.linalg import gmres, splu

    matrix = sparse.identity(size, format="csr") - sparse.csr_matrix((probabilities, entries), (size, size))
    factorisation: Any = None

    def solve(right_side: Array) -> Array:
        nonlocal factorisation
        if factorisation is None:
            solution, failed = gmres(
                matrix, right_side, rtol=GMRES_TOLERANCE, restart=GMRES_RESTART, maxiter=GMRES_CYCLES
            )
            if not failed:
                return solution
            factorisation = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return factorisation.solve(right_side)

    return solve
