"""A result's totals over equal stretches of each run, which can be matched with another system's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from regencli.columns.arrow import Array


@dataclass(frozen=True)
class Stretches:
    """Stretch j is number `places[j]` of run `runs[j]`, and lasts `length` unless it is the run's last."""

    length: float
    runs: Array
    places: Array
    #: Per reward: the totals, centred and scaled, and their denominators.
    y: Array
    tau: Array
    #: Per measure, to first order: a constant, and a coefficient for each reward's Σy/Στ.
    measures: Mapping[str, tuple[float, Array]]
    #: Per run: its label in its file, and its file's.
    labels: tuple[tuple[str, str], ...] = ()
