"""`spectrum`: the spectral density of each reward."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import UsageError
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.options import Options, Record, option, real_number
from regencli.quantities.base import Choices, Findings, Quantity, cycle_choices
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.smooth import SmoothMeasures
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_sums, since_segment_start
from regencli.traces.layout import Layout
from regencli.traces.window import Window

GRID_POINTS = 16
#: |1 − Ē| is about ωτ̄ at low frequencies and about 1 at high ones. At under this share of that, nearly all cycles are
#: whole periods, and the formula divides noise by noise.
PERIODIC = 0.01


@dataclass(frozen=True)
class SpectrumOptions(Record):
    heading = "What to estimate"

    frequency: tuple[float, ...] = option(
        real_number("W", lambda frequency: frequency >= 0, "radians per time unit, 0 or more"),
        "In radians per time unit. Default: a log grid.",
        default=(),
        everyday=True,
    )


class FourierSums(Statistic):
    """Per cycle and frequency: A = ∫ V·e^{iωs} ds and B = ∫ e^{iωs} ds, or the plain sums over rows if discrete.

    On a piece of length d the integral of e^{iωs} is d·sinc(ωd/2)·e^{iω·middle}, which is exact and stable as ω → 0.
    """

    def __init__(self, rewards: Rewards, frequencies: tuple[float, ...]) -> None:
        self.rewards, self.frequencies = rewards, np.array(frequencies)

    def segments(self, window: Window, cuts: Array) -> Sums:
        since, dt = since_segment_start(window, cuts), window.dt
        items, centres = self.rewards.items, self.rewards.centres
        values = [window.amounts(item.expression, lump=item.impulse) for item in items]
        a = np.empty((len(items), len(self.frequencies), len(cuts)), complex)
        b = np.empty(a.shape[1:], complex)
        for at, frequency in enumerate(self.frequencies):
            if window.timed:
                piece = _turn(frequency * (since + dt / 2)) * (dt * np.sinc(frequency / (2 * np.pi) * dt))
            else:
                piece = _turn(frequency * since)
            b[at] = segment_sums(piece, cuts)
            for which, item in enumerate(items):
                if item.impulse and window.timed:
                    paid = _turn(frequency * (since + dt * window.pays_late(item.expression)))
                    a[which, at] = segment_sums(values[which] * paid, cuts) - centres[which] * b[at]
                else:
                    a[which, at] = segment_sums((values[which] - centres[which]) * piece, cuts)
        return {"y": self.rewards.totals(window, cuts), "a": a, "b": b}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        turn = _turn(self.frequencies[:, None] * earlier["length"])
        return super().join(earlier, later) | {key: earlier[key] + turn * later[key] for key in "ab"}

    def terms(self, cycles: Sums) -> Sums:
        a, b = cycles["a"], cycles["b"]
        squares = {"aa": a.real**2 + a.imag**2, "ab": a * b.conj(), "bb": b.real**2 + b.imag**2}
        return super().terms(cycles) | squares


def _turn(angles: Array) -> Array:
    """e^{i·angles}."""
    turned = np.empty(angles.shape, complex)
    np.cos(angles, out=turned.real)
    np.sin(angles, out=turned.imag)
    return turned


def _spectrum(kappa: complex, sums: Mapping[str, Array]) -> Array:
    """2πf(ω) = (mean|C|² + 2·Re[mean(E·conj C)·C̄/(1 − Ē)])/τ̄, with C = A − αB and E = e^{iωτ}.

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


class Spectrum(Quantity):
    costly = True

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        layout.require_held("spectrum")
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards
        if (
            not self.timed and max(options[SpectrumOptions].frequency, default=0) > math.pi + 1e-4
        ):  # lets 3.1416 stand for π
            raise UsageError("A discrete trace has frequencies from 0 to π (3.14159). Give --frequency in that range.")

    def choose(self, pilot: list[Window]) -> Choices:
        return replace(
            cycle_choices(self.marking, self.items, pilot),
            frequencies=self.options[SpectrumOptions].frequency or self._grid(pilot),
        )

    def _grid(self, pilot: list[Window]) -> tuple[float, ...]:
        """From a period of about 3,000 rows, where most models' spectra are flat, to one of 2 rows."""
        step = sum(float(window.dt.sum()) for window in pilot) / max(sum(window.size for window in pilot), 1) or 1.0
        grid = np.geomspace(2e-3, math.pi, GRID_POINTS) / step
        return tuple(float(f"{frequency:.2g}") for frequency in grid)

    @property
    def width(self) -> int:
        return 4 * len(self.choices.frequencies) * (len(self.items) + 1)

    def begin(self) -> None:
        rewards = Rewards(self.items, self.choices.centres)
        self.cycles = RegenerativeCycles(
            self.marking, self.choices.state, FourierSums(rewards, self.choices.frequencies), rewards
        )
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)

    def conclude(self) -> Findings:
        self.cycles.require_one_start()
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings, rows = smooth.findings, smooth.rows
        smooth.warn_of_constants()
        mean_length = float(rows["length"].sum()) / self.cutter.cycles
        for which in range(len(self.items)):
            for at, frequency in enumerate(self.choices.frequencies):
                blank = self.blank(
                    "spectrum", at=frequency, reward=self.items[which].name if len(self.items) > 1 else None
                ).defined(self.items[which].definition(None))
                kappa = 1j * frequency if self.timed else complex(np.expm1(1j * frequency))
                if abs(kappa * rows["b"][at].sum()) / self.cutter.cycles < PERIODIC * min(frequency * mean_length, 1):
                    measure = replace(blank, reason="cycle lengths are whole periods of this frequency; try one nearby")
                else:
                    terms = {
                        "length": rows["length"],
                        "y": rows["y"][which],
                        "aa": rows["aa"][which, at],
                        "bb": rows["bb"][at],
                    }
                    for key, column in (
                        ("a", rows["a"][which, at]),
                        ("b", rows["b"][at]),
                        ("ab", rows["ab"][which, at]),
                    ):
                        terms |= {f"{key}_real": column.real, f"{key}_imag": column.imag}
                    measure = smooth.measure(blank, partial(_spectrum, kappa), smooth.terms(**terms), order=2)
                if measure.ci is not None and self.intervals.interval == "calibrated":
                    measure = replace(measure, ci=(max(measure.ci[0], min(measure.estimate or 0, 0.0)), measure.ci[1]))
                density = None if measure.estimate is None else measure.estimate / (2 * math.pi)
                findings.measures.append(replace(measure, extras={**measure.extras, "density": density}))
        return findings


COMMAND = Command(
    Spectrum,
    "The estimate is 2 pi f(W), which at W = 0 is the TAVC.",
    ("spectrum trace.csv --frequency 0.5 --frequency 4",),
    (SpectrumOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
