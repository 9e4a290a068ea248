"""The terms of `--control`: sums over rows whose mean is known to be zero, and that move with a measure's error.

A draw ξ with the mean m gives the *surprise* ξ − m. It is drawn afresh for its row, so the surprise times any weight
that was known on the row before has the mean zero too. The *predictors* X supply those weights. In a steady state, the
change of any function of X from one row to the next also has the mean zero.

The textbook term sums ξₖ − m. The linear terms weight that by Xₖ₋₁, the paired terms by each control's surprise on row
k − 1, and the curved terms by tanh Xₖ₋₁. The changes are g(k) − g(k − 1), where g is a predictor, a surprise, a product
of two of those, or tanh X. They account for effects that cross from one block into the next, and are not used for
replications or outcomes, which have no steady state. The predictors are standardised values of the measures, the
columns that they use, and other steady columns.
"""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Literal, Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.records import frozen
from regencli.sums.cutter import Absorb
from regencli.sums.grid import Grid
from regencli.traces.window import Window

#: A draw is tested against how the predictors changed over this many rows before it. A customer who is logged on
#: leaving has been overtaken by about as many others as there are servers.
TEST_LAGS = (4, 16)
#: Each window must begin with this many rows of context, for those tests.
ROWS_LOOKED_BACK = max(TEST_LAGS) + 1
#: The products of draws with the draws before them grow as the square of the controls, so they stop at this many.
MOST_PAIRED_DRAWS = 4

#: - "textbook": a surprise.
#: - "linear" and "curved": a surprise times a predictor on the row before, or times the tanh of that.
#: - "paired": a surprise times a surprise on the row before.
#: - "change" and "curved change": the change from row to row of a product of predictors, or of the tanh of one.
#: - "paired change": that of a surprise, alone or times a predictor.
#: - "count": 1 for each draw. This is no term of the regression, but serves the test of whether a mean varies.
Family: TypeAlias = Literal[
    "textbook", "linear", "curved", "paired", "change", "curved change", "paired change", "count"
]


@frozen
class Control:
    """A random input that is logged, and its exact mean."""

    expression: Expression
    mean: float


@frozen
class Predictor:
    """A value that describes the model's state, standardised by its mean and spread in the pilot run."""

    expression: Expression
    centre: float
    spread: float
    #: Whether it takes enough different values for a curve through them to differ from a line.
    can_be_curved: bool


@frozen
class Term:
    """One sum of mean zero, with the indices of the controls and the predictors that it is made of."""

    family: Family
    controls: tuple[int, ...] = ()
    predictors: tuple[int, ...] = ()

    @property
    def is_change(self) -> bool:
        return self.family in ("change", "curved change", "paired change")


@frozen
class ControlTerms:
    """All the terms that are summed. Which of them are used is decided at the end, for each measure."""

    controls: tuple[Control, ...]
    predictors: tuple[Predictor, ...]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        draws, predictors = range(len(self.controls)), range(len(self.predictors))
        curved = [index for index in predictors if self.predictors[index].can_be_curved]
        paired = draws if len(draws) <= MOST_PAIRED_DRAWS else ()
        return (
            *(Term("textbook", (draw,)) for draw in draws),
            *(Term("linear", (draw,), (index,)) for draw in draws for index in predictors),
            *(Term("curved", (draw,), (index,)) for draw in draws for index in curved),
            *(Term("paired", (draw, earlier)) for draw in paired for earlier in paired),
            *(Term("change", (), (index,)) for index in predictors),
            *(Term("change", (), pair) for pair in combinations_with_replacement(predictors, 2)),
            *(Term("paired change", (draw,)) for draw in paired),
            *(Term("paired change", (draw,), (index,)) for draw in paired for index in predictors),
            *(Term("curved change", (), (index,)) for index in curved),
            *(Term("count", (draw,)) for draw in draws),
        )

    def summed(self, window: Window, grid: Grid) -> Array:
        """Return each term's sum over each block of the grid, with the shape (terms, blocks)."""
        rows = _rows_of(window, self)
        sums = np.empty((len(self.terms), len(grid.cuts)))
        # A sum of changes needs only the values before each block and at its end.
        stops = np.append(grid.cuts[1:], window.size)
        has_rows = grid.cuts < stops
        first_rows = window.to_all_rows(grid.cuts[has_rows])
        before = np.where(np.isin(first_rows, window.edges), first_rows, first_rows - 1)
        last = window.to_all_rows(stops[has_rows] - 1)
        for position, term in enumerate(self.terms):
            if term.is_change:
                sums[position] = 0
                sums[position, has_rows] = rows.product(term, last) - rows.product(term, before)
            elif term.family == "count":
                has_draw = rows.has_draw[term.controls[0]]
                sums[position] = grid.summed(np.ones(window.size) if has_draw is None else has_draw * 1.0, spread=False)
            else:
                surprise, weight = rows.live_surprises[term.controls[0]], rows.weight(term)
                sums[position] = grid.summed(surprise if weight is None else surprise * weight, spread=False)
        return sums


class _ControlRows:
    """The surprises and the predictors on the rows of one window. Either is 0 on a row that has none."""

    def __init__(self, window: Window, design: ControlTerms) -> None:
        # The window caches this object. A reference back to it would keep both in memory until garbage is collected.
        self._edges, self._live = window.edges, window.live
        self.surprises: list[Array] = []
        #: For each control, which live rows have a draw, or None if all do.
        self.has_draw: list[Array | None] = []
        for control in design.controls:
            surprise = window.numbers(control.expression) - control.mean
            is_missing = ~np.isfinite(surprise)
            is_missing[window.carried_rows] = True  # Such a row's draw was made during the warm-up.
            self.has_draw.append(~is_missing[window.live] if is_missing.any() else None)
            surprise[is_missing] = 0
            self.surprises.append(surprise)
        self.live_surprises = [surprise[window.live] for surprise in self.surprises]
        self.predictors = [_standardised(window, predictor) for predictor in design.predictors]
        self._weights: dict[tuple[Family, int], Array] = {}

    def earlier(self, values: Array, rows: int) -> Array:
        """Return for each live row the value so many rows before it, or 0 if its run had not begun then."""
        edges, live = self._edges, self._live
        if len(edges) == 2 and isinstance(live, slice) and live.start >= rows:
            return values[live.start - rows : live.stop - rows]
        shifted = np.roll(values, rows)
        firsts = edges[:-1, None] + np.arange(rows)
        shifted[np.minimum(firsts, edges[1:, None] - 1)] = 0
        return shifted[live]

    def weight(self, term: Term) -> Array | None:
        """Return what a term's surprise is multiplied by on each live row, which for a textbook term is nothing."""
        if term.family == "textbook":
            return None
        index = term.controls[1] if term.family == "paired" else term.predictors[0]
        if (term.family, index) not in self._weights:
            values = self.earlier((self.surprises if term.family == "paired" else self.predictors)[index], 1)
            self._weights[term.family, index] = np.tanh(values) if term.family == "curved" else values
        return self._weights[term.family, index]

    def product(self, term: Term, rows: Array) -> Array:
        """Return, on these rows, the value whose changes a term adds up."""
        factors = [self.surprises[index][rows] for index in term.controls]
        factors += [self.predictors[index][rows] for index in term.predictors]
        product: Array = np.prod(factors, axis=0)
        return np.tanh(product) if term.family == "curved change" else product


def _standardised(window: Window, predictor: Predictor) -> Array:
    if not predictor.expression.node.columns <= window.rows.columns.keys():  # A pooled file may lack it.
        return np.zeros(len(window))
    values: Array = window.numbers(predictor.expression) - predictor.centre
    values *= 1 / predictor.spread
    if not np.isfinite(values.sum()):
        values[~np.isfinite(values)] = 0
    return values


def _rows_of(window: Window, design: ControlTerms) -> _ControlRows:
    return window.cached_live((id(design), "control rows"), lambda: _ControlRows(window, design))


@frozen
class DrawSums:
    """Sums over all rows. The first axis is the control, whose draws less their stated mean are the surprises d."""

    #: The number of draws, Σd, Σd² and Σd⁴.
    counts: Array
    totals: Array
    squares: Array
    fourth_powers: Array
    #: Σd·h and Σ(d·h)², for each of several values h that were known before the draw.
    products: Array
    squared_products: Array
    #: For each term instead, the sum of its weights over the rows that have a draw.
    weights: Array

    def __add__(self, other: DrawSums) -> DrawSums:
        return DrawSums(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


class DrawTests:
    """A collector for the sums that show whether the draws have their stated means, and are fresh."""

    def __init__(self, design: ControlTerms) -> None:
        self.design = design
        self.sums: DrawSums | None = None

    def collect(self, window: Window) -> Absorb:
        design, rows = self.design, _rows_of(window, self.design)
        # What was known before each row: the predictors, how they had been changing, and the draws.
        known = [rows.earlier(values, 1) for values in rows.predictors]
        for values, latest in zip(rows.predictors, tuple(known), strict=True):
            known += [latest - rows.earlier(values, lag + 1) for lag in TEST_LAGS]
        known += [rows.earlier(values, 1) for values in rows.surprises[:MOST_PAIRED_DRAWS]]
        surprises = rows.live_surprises
        squared_surprises = [surprise * surprise for surprise in surprises]
        products, squared_products = np.empty((2, len(known), len(surprises)))
        for index, values in enumerate(known):
            squares = values * values
            products[index] = [values @ surprise for surprise in surprises]
            squared_products[index] = [squares @ squared for squared in squared_surprises]

        def total_weight(term: Term) -> float:
            if term.is_change or term.family == "count":
                return 0.0
            weight, has_draw = rows.weight(term), rows.has_draw[term.controls[0]]
            if weight is None:
                return float(window.size if has_draw is None else has_draw.sum())
            return float(weight.sum() if has_draw is None else weight @ has_draw)

        weights = np.array([total_weight(term) for term in design.terms])
        sums = DrawSums(
            counts=weights[: len(surprises)],
            totals=np.array([surprise.sum() for surprise in surprises]),
            squares=np.array([squared.sum() for squared in squared_surprises]),
            fourth_powers=np.array([squared @ squared for squared in squared_surprises]),
            products=products.T,
            squared_products=squared_products.T,
            weights=weights,
        )
        return partial(self._add, sums)

    def _add(self, sums: DrawSums | None) -> None:
        if sums is not None:
            self.sums = sums if self.sums is None else self.sums + sums

    def merge(self, other: Self, offset: int) -> None:
        self._add(other.sums)
