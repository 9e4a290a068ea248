"""The command `spectrum` estimates the spectral density of each reward from independent cycles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.errors import UsageError
from regencli.methods.findings import Remark
from regencli.options import Options, Record, option, real_number
from regencli.quantities.base import Choices
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.regenerative import CycleQuantity
from regencli.quantities.smooth import SmoothMeasures
from regencli.records import frozen
from regencli.results import Measure
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_sums, since_segment_start
from regencli.traces.layout import Layout
from regencli.traces.window import Window

#: The default frequencies are this many, evenly spaced on a log scale.
GRID_POINTS = 16
#: The lowest of them, in radians per row. That is a period of about 3,000 rows, where most models' spectra are flat.
LOWEST_GRID_FREQUENCY = 2e-3
#: The highest frequency of a discrete trace is π. The margin lets 3.1416 stand for it.
HIGHEST_DISCRETE_FREQUENCY = math.pi + 1e-4


@frozen
class SpectrumOptions(Record):
    heading = "What to estimate"

    frequency: tuple[float, ...] = option(
        real_number("W", lambda frequency: frequency >= 0, "radians per time unit, 0 or more"),
        "A frequency, in radians per time unit. Default: a logarithmic grid.",
        default=(),
        everyday=True,
    )


class FourierSums(Statistic):
    """Per cycle and frequency: A = ∫ V·e^{iωs} ds and B = ∫ e^{iωs} ds, or the plain sums over rows if discrete.

    V is the centred reward, and s is the time since the cycle began.
    On a piece of length d the integral of e^{iωs} is d·sinc(ωd/2)·e^{iω·middle}, which is exact and stable as ω → 0.
    """

    def __init__(self, rewards: Rewards, frequencies: tuple[float, ...]) -> None:
        self.rewards = rewards
        self.frequencies = np.array(frequencies)

    def segments(self, window: Window, cuts: Array) -> Sums:
        since, dt = since_segment_start(window, cuts), window.dt
        items, centres = self.rewards.items, self.rewards.centres
        values = [window.amounts(item.expression, lump=item.impulse) for item in items]
        a = np.empty((len(items), len(self.frequencies), len(cuts)), complex)
        b = np.empty(a.shape[1:], complex)
        for index, frequency in enumerate(self.frequencies):
            if window.timed:
                piece = _phase_factor(frequency * (since + dt / 2)) * (dt * np.sinc(frequency / (2 * np.pi) * dt))
            else:
                piece = _phase_factor(frequency * since)
            b[index] = segment_sums(piece, cuts)
            for reward, item in enumerate(items):
                if item.impulse and window.timed:
                    paid = _phase_factor(frequency * (since + dt * window.pays_late(item.expression)))
                    a[reward, index] = segment_sums(values[reward] * paid, cuts) - centres[reward] * b[index]
                else:
                    a[reward, index] = segment_sums((values[reward] - centres[reward]) * piece, cuts)
        return {"y": self.rewards.totals(window, cuts), "a": a, "b": b}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        """Join two parts of a cycle. The later part's phase is advanced by the length of the earlier one."""
        shift = _phase_factor(self.frequencies[:, None] * earlier["length"])
        return super().join(earlier, later) | {key: earlier[key] + shift * later[key] for key in "ab"}

    def terms(self, cycles: Sums) -> Sums:
        a, b = cycles["a"], cycles["b"]
        squares = {"aa": a.real**2 + a.imag**2, "ab": a * b.conj(), "bb": b.real**2 + b.imag**2}
        return super().terms(cycles) | squares


def _phase_factor(angles: Array) -> Array:
    """Return e^{i·angles}."""
    factors = np.empty(angles.shape, complex)
    np.cos(angles, out=factors.real)
    np.sin(angles, out=factors.imag)
    return factors


def _spectrum(kappa: complex, sums: Mapping[str, Array]) -> Array:
    """2πf(ω) = (mean|C|² + 2·Re[mean(E·conj C)·C̄/(1 − Ē)])/τ̄, with C = A − αB and E = e^{iωτ}.

    `sums` are totals over independent cycles of the terms of `FourierSums`, and α is the long-run mean.
    E = 1 + κB, where κ is iω, or e^{iω} − 1 if discrete. Written in B, the formula has no vanishing difference:
    the bracket is −|C̄|²/(κB̄) − mean(B·conj C)·C̄/B̄. At ω = 0, C̄ is 0 and the result is the TAVC.
    """
    a, b, ab = (sums[f"{key}_real"] + 1j * sums[f"{key}_imag"] for key in ("a", "b", "ab"))
    alpha = sums["y"] / sums["length"]
    c = a - alpha * b
    power = sums["aa"] - alpha * (2 * ab.real - alpha * sums["bb"])
    if kappa == 0:
        return power / sums["length"]
    bracket = np.abs(c) ** 2 / (kappa * b) + (ab.conj() - alpha * sums["bb"]) * c / b
    return (power - 2 * bracket.real) / sums["length"]


class Spectrum(CycleQuantity):
    """Estimates 2πf(ω) for each reward and frequency, with an interval by the delta method."""

    costly = True

    def __init__(self, layout: Layout, options: Options) -> None:
        layout.require_held("spectrum")
        super().__init__(layout, options)
        highest = max(options[SpectrumOptions].frequency, default=0)
        if not self.timed and highest > HIGHEST_DISCRETE_FREQUENCY:
            raise UsageError("A discrete trace has frequencies from 0 to π (3.14159). Give --frequency in that range.")

    def choose(self, pilot: list[Window]) -> Choices:
        return replace(super().choose(pilot), frequencies=self.options[SpectrumOptions].frequency or self._grid(pilot))

    def _grid(self, pilot: list[Window]) -> tuple[float, ...]:
        """Return the default frequencies, to two digits. The highest has a period of two average rows."""
        duration = sum(float(window.dt.sum()) for window in pilot)
        rows = max(sum(window.size for window in pilot), 1)
        mean_step = duration / rows or 1.0
        grid = np.geomspace(LOWEST_GRID_FREQUENCY, math.pi, GRID_POINTS) / mean_step
        return tuple(float(f"{frequency:.2g}") for frequency in grid)

    @property
    def width(self) -> int:
        return 4 * len(self.choices.frequencies) * (len(self.rewards) + 1)

    def statistic(self, variables: Rewards) -> FourierSums:
        return FourierSums(variables, self.choices.frequencies)

    def estimates(self, smooth: SmoothMeasures) -> Iterator[Measure | Remark]:
        for reward_index in range(len(self.rewards)):
            for frequency_index in range(len(self.choices.frequencies)):
                measure, test = self._estimate(smooth, reward_index, frequency_index)
                density = None if measure.estimate is None else measure.estimate / (2 * math.pi)
                yield replace(measure, extras={**measure.extras, "density": density})
                yield test

    def _estimate(self, smooth: SmoothMeasures, reward_index: int, frequency_index: int) -> tuple[Measure, Remark]:
        """Return 2πf(ω) for one reward at one frequency. `_spectrum` has the formula."""
        reward = self.rewards[reward_index]
        frequency = self.choices.frequencies[frequency_index]
        rows = smooth.rows
        blank = self.blank_of("spectrum", reward, frequency).defined(reward.definition(None))

        kappa = 1j * frequency if self.timed else complex(np.expm1(1j * frequency))
        denominator = abs(kappa * rows["b"][frequency_index].sum()) / self.cutter.cycles  # This is |1 − Ē|.
        mean_length = float(rows["length"].sum()) / self.cutter.cycles
        if denominator < thresholds.SPECTRUM_PERIODIC_SHARE * min(frequency * mean_length, 1):
            return replace(blank, reason="cycle lengths are whole periods of this frequency; try one nearby"), None

        terms = _real_terms(rows, reward_index, frequency_index)
        # A spectrum is never negative.
        return smooth.measure(blank, partial(_spectrum, kappa), smooth.terms(**terms), order=2, floor=0.0)


def _real_terms(rows: Sums, reward_index: int, frequency_index: int) -> Sums:
    """Return the terms that `_spectrum` needs, with each complex one split in two for the delta method."""
    terms = {
        "length": rows["length"],
        "y": rows["y"][reward_index],
        "aa": rows["aa"][reward_index, frequency_index],
        "bb": rows["bb"][frequency_index],
    }
    complex_terms = {
        "a": rows["a"][reward_index, frequency_index],
        "b": rows["b"][frequency_index],
        "ab": rows["ab"][reward_index, frequency_index],
    }
    for key, column in complex_terms.items():
        terms[f"{key}_real"] = column.real
        terms[f"{key}_imag"] = column.imag
    return terms


COMMAND = Command(
    Spectrum,
    "The estimate is 2 pi f(W), which at W = 0 is the TAVC.",
    ("spectrum trace.csv --frequency 0.5 --frequency 4",),
    (SpectrumOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
