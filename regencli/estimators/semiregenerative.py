"""The semi-regenerative method: moments per cycle of a reference state, from the pieces between visits to a set.

Piece j goes from xⱼ to yⱼ and earns Uⱼ. The potential g_U solves Σ_{j: xⱼ=x} (Uⱼ + g(yⱼ) − g(x)) = 0 for every x but
the reference, where g = 0: it is the mean reward from x until the reference is reached. It assumes that the process
forgets its past at each state of the set.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from regencli.columns.arrow import Array

DENSE_STATES = 400  # up to here a dense inverse is quicker than importing SciPy
#: Chains that mix fast need few GMRES steps but fill a sparse factorisation; slow ones are the other way round.
GMRES_RESTART, GMRES_CYCLES = 60, 4
STEP = 1e-3  # the extra weight on one batch, to find its influence


@dataclass(frozen=True)
class Cells:
    """One entry per pair of states and batch that occurred."""

    origin: Array
    destination: Array
    batch: Array
    #: Row 0 counts pieces; the sums of the variables follow (length first), then those of their `products`.
    sums: Array
    products: list[tuple[int, int]]
    states: Array  # the identity of each state number


@dataclass(frozen=True)
class Moments:
    """Sums per pair of states, with the potentials. A variable is a vector of coefficients over (τ, Y₁, Y₂, …)."""

    origin: Array
    destination: Array
    counts: Array
    firsts: Array  # (variables, pairs)
    seconds: dict[tuple[int, int], float]
    potentials: Array  # (variables, states)
    reference: int

    def unit(self, variable: int) -> Array:
        return np.eye(len(self.firsts))[variable]

    def total(self, variable: int) -> float:
        return float(self.firsts[variable].sum())

    def centred(self, variable: int, per: int = 0) -> Array:
        """Z = Y − ατ, where τ is the variable `per`."""
        return self.unit(variable) - self.total(variable) / self.total(per) * self.unit(per)

    @property
    def cycles(self) -> float:
        return float(self.counts[self.origin == self.reference].sum())

    def _within_pieces(self, u: Array, v: Array) -> float:
        pairs = [(a, b) for a in np.flatnonzero(u).tolist() for b in np.flatnonzero(v).tolist()]
        return sum(u[a] * v[b] * self.seconds[min(a, b), max(a, b)] for a, b in pairs)

    def mixed(self, u: Array, v: Array) -> float:
        """Σⱼ (UⱼVⱼ + Uⱼ·g_V(yⱼ) + Vⱼ·g_U(yⱼ)): E[UV] per reference cycle, times the number of cycles."""
        g_u, g_v = (u @ self.potentials)[self.destination], (v @ self.potentials)[self.destination]
        return self._within_pieces(u, v) + float((u @ self.firsts) @ g_v + (v @ self.firsts) @ g_u)

    def tavc(self, variable: int, per: int = 0) -> float:
        """σ² = Σ(Zⱼ + g(yⱼ) − g(xⱼ))²/T."""
        z = self.centred(variable, per)
        g = z @ self.potentials
        step = g[self.destination] - g[self.origin]
        return (self._within_pieces(z, z) + float((2 * (z @ self.firsts) + self.counts * step) @ step)) / self.total(
            per
        )


class Chain:
    """The observed chain on the return set. `reference` is the identity of the reference state."""

    def __init__(self, cells: Cells, reference: int) -> None:
        self._cells, self._size = cells, len(cells.states)
        pairs, self._pair = np.unique(cells.origin * self._size + cells.destination, return_inverse=True)
        self._origin, self._destination = np.divmod(pairs, self._size)
        self._reference = int(np.flatnonzero(cells.states == np.uint64(reference))[0])
        self._variables = len(cells.sums) - 1 - len(cells.products)
        self._sums: Array = np.array([np.bincount(self._pair, row) for row in cells.sums])
        #: A run may end among states from which it never got back. They have no equation, and g = 0 there.
        self._free = self._reaching_reference()
        self._free[self._reference] = False
        self._solve = self._solver()
        self._potentials = np.zeros((self._variables, self._size))
        self._potentials = self._moments(self._sums).potentials
        self.moments = self._moments(self._sums)

    @property
    def stranded_share(self) -> float:
        """The share of pieces that start where the reference was never reached from."""
        stranded = ~self._free[self._origin] & (self._origin != self._reference)
        return float(self._sums[0][stranded].sum() / self._sums[0].sum())

    def influences(self, function: Callable[[Moments], Array]) -> tuple[Array, Array, Array]:
        """The function's values, each batch's influence on them (values, batches), and the batches' lengths."""
        values, changes, lengths = function(self.moments), [], []
        for batch in np.unique(self._cells.batch):
            own = np.flatnonzero(self._cells.batch == batch)
            sums = self._sums.copy()
            sums[:, self._pair[own]] += STEP * self._cells.sums[:, own]
            changes.append((function(self._moments(sums)) - values) / STEP)
            lengths.append(self._cells.sums[1, own].sum())
        return values, np.array(changes).T, np.array(lengths)

    def _moments(self, sums: Array) -> Moments:
        """One Newton step from the potentials at hand, which is exact to first order in a change of the sums."""
        counts, firsts = sums[0], sums[1 : 1 + self._variables]
        potentials = self._potentials.copy()
        for g, first in zip(potentials, firsts, strict=True):
            left = np.bincount(self._origin, first + counts * (g[self._destination] - g[self._origin]), self._size)
            g[self._free] += self._solve(left[self._free])
        seconds = dict(zip(self._cells.products, sums[1 + self._variables :].sum(axis=1).tolist(), strict=True))
        return Moments(self._origin, self._destination, counts, firsts, seconds, potentials, self._reference)

    def _reaching_reference(self) -> Array:
        reaches = np.arange(self._size) == self._reference
        if self._size <= DENSE_STATES:
            while (new := reaches[self._destination] & ~reaches[self._origin]).any():
                reaches[self._origin[new]] = True
            return reaches
        from scipy import sparse
        from scipy.sparse.csgraph import breadth_first_order

        backwards = sparse.csr_matrix((self._sums[0], (self._destination, self._origin)), (self._size, self._size))
        reaches[breadth_first_order(backwards, self._reference, return_predecessors=False)] = True
        return reaches

    def _solver(self) -> Callable[[Array], Array]:
        """Solves (I − Q)g = b/n on the free states, for the observed transition matrix Q and visit counts n."""
        free, number = self._free, np.cumsum(self._free) - 1
        size, visits = int(free.sum()), np.bincount(self._origin, self._sums[0], self._size)
        inner = free[self._origin] & free[self._destination]
        at = number[self._origin[inner]], number[self._destination[inner]]
        chances = self._sums[0][inner] / visits[self._origin[inner]]
        if size <= DENSE_STATES:
            matrix = np.eye(size)
            matrix[at] -= chances
            inverse = np.linalg.inv(matrix)
            return lambda left: inverse @ (left / visits[free])
        from scipy import sparse
        from scipy.sparse.linalg import gmres, splu

        system = sparse.identity(size, format="csr") - sparse.csr_matrix((chances, at), (size, size))
        factors: list[Any] = []

        def solve(left: Array) -> Array:
            if not factors:
                g, failed = gmres(system, left / visits[free], rtol=1e-8, restart=GMRES_RESTART, maxiter=GMRES_CYCLES)
                if not failed:
                    return g
                factors.append(splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0))
            return factors[0].solve(left / visits[free])

        return solve
