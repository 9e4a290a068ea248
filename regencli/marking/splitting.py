"""Splitting after the fact: a row starts a cycle when a seeded coin with the right probability says so."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from regencli.columns.arrow import Array
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker
from regencli.marking.marking import Marking, StateChoice
from regencli.traces.layout import Layout
from regencli.traces.window import Window

ROUNDING = 1e-9  # how far outside [0, 1] arithmetic alone can put a probability


class CoinMarker(Marker):
    def __init__(self, seed: int, lag: int = 1) -> None:
        self.seed, self.lag = seed, lag

    @abstractmethod
    def probabilities(self, window: Window) -> Array: ...

    def find(self, window: Window) -> Array:
        heads = window.coins(self.seed) < self.probabilities(window)
        return np.flatnonzero(heads if self.lag == 1 else heads & (window.places() % self.lag == 0))


class ProbabilityMarker(CoinMarker):
    """With Pᵐ(x,·) ≥ λ(x)φ(·), row k starts a cycle with probability λ(X_{k−m})·φ(dX_k)/Pᵐ(X_{k−m}, dX_k)."""

    def __init__(self, probability: Expression, seed: int, lag: int) -> None:
        super().__init__(seed, lag)
        self.probability = probability
        self.rule = f"with probability {probability.text}" + (f", every {lag} rows" if lag > 1 else "")

    def probabilities(self, window: Window) -> Array:
        values = window.condition(self.probability)
        if (row := window.first_owned((values < -ROUNDING) | (values > 1 + ROUNDING))) is not None:
            problem = f"--regen-prob is {values[row]:.10g} here, which is outside [0, 1]. Check its formula."
            raise window.rows.fault(row, problem)
        return values


class Splitting(Marking):
    rule: Expression

    def read_columns(self, layout: Layout) -> None:
        self.rule = layout.expression(self.options.regen_prob or "", marks=True)

    def marker(self, choice: StateChoice) -> Marker:
        return ProbabilityMarker(self.rule, self.seed, self.options.lag)
