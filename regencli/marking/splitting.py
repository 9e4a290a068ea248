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

#: Rounding alone can put a probability this far outside [0, 1].
PROBABILITY_ROUNDING = 1e-9


class CoinMarker(Marker):
    """Tosses a coin on every `lag`-th row of a run, and starts a cycle where it shows heads."""

    def __init__(self, seed: int, lag: int = 1) -> None:
        self.seed = seed
        self.lag = lag

    @abstractmethod
    def probabilities(self, window: Window) -> Array:
        """Return the probability that each of the window's rows starts a cycle."""

    def find(self, window: Window) -> Array:
        heads = window.coins(self.seed) < self.probabilities(window)
        if self.lag > 1:
            heads &= window.places() % self.lag == 0
        return np.flatnonzero(heads)


class ProbabilityMarker(CoinMarker):
    """Starts cycles with the probability that the user's expression gives.

    It assumes that the chain's m-step transitions, with m the lag, satisfy Pᵐ(x,·) ≥ λ(x)φ(·), and that on row k the
    expression is λ(X_{k−m})·φ(dX_k)/Pᵐ(X_{k−m}, dX_k). Every cycle then starts with the distribution φ.
    """

    def __init__(self, probability: Expression, seed: int, lag: int) -> None:
        super().__init__(seed, lag)
        self.probability = probability
        self.rule = f"with probability {probability.text}"
        if lag > 1:
            self.rule += f", every {lag} rows"

    def probabilities(self, window: Window) -> Array:
        values = window.condition(self.probability)
        row = window.first_live_row((values < -PROBABILITY_ROUNDING) | (values > 1 + PROBABILITY_ROUNDING))
        if row is not None:
            problem = f"--regen-prob is {values[row]:.10g} here, which is outside [0, 1]. Check its formula."
            raise window.rows.fault(row, problem)
        return values


class Splitting(Marking):
    """The marking for `--regen-prob`."""

    rule: Expression

    def read_columns(self, layout: Layout) -> None:
        self.rule = layout.expression(self.options.regen_prob or "", marks=True)

    def marker(self, choice: StateChoice) -> Marker:
        return ProbabilityMarker(self.rule, self.seed, self.options.lag)
