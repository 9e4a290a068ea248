"""The two forms that a case of a threshold takes. Its numbers are literals, so that a changed threshold fails it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest


@dataclass(frozen=True)
class Flips:
    """The question `decide` is answered no for the input `no`, and yes for the nearby input `yes`."""

    name: str
    decide: Callable
    no: object
    yes: object

    def check(self):
        assert not self.decide(self.no)
        assert self.decide(self.yes)


@dataclass(frozen=True)
class Gives:
    """For a factor or a cap: `compute` takes each input of `expected` to the value that was worked out by hand."""

    name: str
    compute: Callable
    expected: dict

    def check(self):
        for given, expected in self.expected.items():
            tolerance = 1e-9 if isinstance(expected, int) else 1e-4
            assert self.compute(given) == pytest.approx(expected, rel=tolerance)


def alternating(count):
    """1, −1, 1, …, which is noise with a variance of 1 and a relaxation time of one block."""
    return np.resize([1.0, -1.0], count)
