"""`value`: discounted values, or relative values (the solution of Poisson's equation)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import equals, value_at
from regencli.columns.values import Value, format_value, identity_of, parse_value, sort_key
from regencli.errors import UsageError, quoted
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.options import STATE, Options, Record, ValueType, option
from regencli.quantities.base import Choices, Findings, Quantity, cycle_choices, uncentred
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.smooth import SmoothMeasures, moved
from regencli.results import ResultWarning
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, first_at_or_after, segment_ends
from regencli.traces.layout import Layout
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

DEFAULT_STATES = 5
FEW_ENTRIES = 30  # cycles that enter a state; fewer give an interval that cannot be trusted


@dataclass(frozen=True)
class ValueOptions(Record):
    heading = "What to estimate"

    discount: str | None = option(
        ValueType("EXPR", "float | str"), "The discount rate. Without it: relative values.", everyday=True
    )
    at: tuple[str, ...] = option(
        STATE, "Where to give the value. Default: the most visited states.", default=(), everyday=True
    )


class _EntrySums(Statistic):
    """Per cycle and state: whether it is entered, and from its first entry to the cycle's end, `gain` and `spent`.

    `gain` is the reward still to come as seen from a row, and `spent` the time, or the integral of the discount rate.
    """

    def __init__(self, rewards: Rewards, state: Expression | None, states: tuple[Value, ...]) -> None:
        self.rewards, self.state, self.states = rewards, state, states

    def from_entries(self, window: Window, cuts: Array, gains: Array, spending: Array) -> Sums:
        ends = segment_ends(window, cuts)
        spent = np.concatenate([[0], np.cumsum(spending)])
        entries = np.full((len(self.states), len(cuts)), -1)
        for at, state in enumerate(self.states):
            assert self.state is not None
            entries[at] = first_at_or_after(equals(window.values(self.state), state)[window.live], cuts, ends)
        entered = (entries >= 0).astype(float)
        return {
            "gain": gains[:, cuts],
            "spent": spent[ends] - spent[cuts],
            "entered": entered,
            "gain_x": gains[:, entries] * entered,
            "spent_x": (spent[ends] - spent[entries]) * entered,
        }

    def kept(self, spent: Array) -> Array | float:
        """The share of a later gain that counts after so much is spent."""
        return 1.0

    def join(self, earlier: Sums, later: Sums) -> Sums:
        entered = earlier["entered"] > 0
        carried_on = earlier["gain_x"] + self.kept(earlier["spent_x"]) * later["gain"][:, None]
        return super().join(earlier, later) | {
            "gain": earlier["gain"] + self.kept(earlier["spent"]) * later["gain"],
            "entered": np.maximum(earlier["entered"], later["entered"]),
            "gain_x": np.where(entered, carried_on, later["gain_x"]),
            "spent_x": np.where(entered, earlier["spent_x"] + later["spent"], later["spent_x"]),
        }


class RelativeSums(_EntrySums):
    def segments(self, window: Window, cuts: Array) -> Sums:
        y, m = self.rewards.totals_and_moments(window, cuts)
        ends = np.repeat(segment_ends(window, cuts), np.diff(cuts, append=window.size))
        gains = np.empty((len(y), window.size))
        for at in range(len(y)):
            earned = np.concatenate([[0], np.cumsum(self.rewards.earned(window, at))])
            gains[at] = earned[ends] - earned[:-1]
        return self.from_entries(window, cuts, gains, window.dt) | {"y": y, "m": m}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        return super().join(earlier, later) | {"m": earlier["m"] + later["m"] + earlier["length"] * later["y"]}

    def terms(self, cycles: Sums) -> Sums:
        return super().terms(cycles) | {"tt": cycles["length"] ** 2}


class DiscountedSums(_EntrySums):
    """β = ∫ e^{−∫g} V ds (discrete: Σ e^{−(g₀+…+g_{k−1})}V_k). No factor exceeds 1, so none overflows."""

    def __init__(self, rewards: Rewards, state: Expression | None, states: tuple[Value, ...], rate: Expression) -> None:
        super().__init__(rewards, state, states)
        self.rate = rate

    def kept(self, spent: Array) -> Array:
        return np.exp(-spent)

    def segments(self, window: Window, cuts: Array) -> Sums:
        rates = window.amounts(self.rate)
        if rates.min() < 0:
            problem = f"--discount is {rates.min():g} here, and a rate cannot be negative. Check its expression."
            raise window.fault(int(rates.argmin()), problem)
        spending = rates * window.dt
        lost = -np.expm1(-spending)
        held = np.divide(lost, rates, out=window.dt.copy(), where=rates > 0) if window.timed else window.dt
        gains = np.empty((len(self.rewards.items), window.size))
        for at, (item, centre) in enumerate(zip(self.rewards.items, self.rewards.centres, strict=True)):
            values = window.amounts(item.expression, lump=item.impulse)
            gains[at] = (
                values * (1 - lost * window.pays_late(item.expression)) - centre * held
                if item.impulse
                else (values - centre) * held
            )
        factors = 1 - lost
        factors[segment_ends(window, cuts) - 1] = 0
        _sum_backwards(gains, factors)
        return self.from_entries(window, cuts, gains, spending) | {"y": self.rewards.totals(window, cuts)}

    def terms(self, cycles: Sums) -> Sums:
        """`spent` becomes 1 − Γ, which keeps its digits when the rate is tiny."""
        return super().terms(cycles) | {key: -np.expm1(-cycles[key]) for key in ("spent", "spent_x")}


def _sum_backwards(gains: Array, factors: Array) -> None:
    """Solve G_k = gain_k + factor_k·G_{k+1} in place, by doubling the reach of each step."""
    reach = 1
    while reach < len(factors) and factors.any():
        gains[:, :-reach] += factors[:-reach] * gains[:, reach:]
        factors[:-reach] *= factors[reach:]
        reach *= 2


def _discounted(sums: Mapping[str, Array]) -> Array:
    """v(z) = β̄/(1 − Γ̄), and v(x) = β̄ₓ + Γ̄ₓ·v(z)."""
    at_regeneration = sums["gain"] / sums["spent"]
    if "entered" not in sums:
        return at_regeneration
    return at_regeneration + (sums["gain_x"] - sums["spent_x"] * at_regeneration) / sums["entered"]


def _relative(sums: Mapping[str, Array]) -> Array:
    """w(z) = −Σ(M − ατ²/2)/T, so that w averages 0; w(x) = w(z) + the mean of ∫(V − α) from x to the cycle's end."""
    alpha = sums["y"] / sums["length"]
    at_regeneration = -(sums["m"] - alpha * sums["tt"] / 2) / sums["length"]
    if "entered" not in sums:
        return at_regeneration
    return at_regeneration + (sums["gain_x"] - alpha * sums["spent_x"]) / sums["entered"]


class ValueFunction(Quantity):
    costly = True

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        layout.require_held("value")
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards
        self.state = layout.state if options[ValueOptions].at or layout.state_columns else None
        self.rate = layout.optional(options[ValueOptions].discount)
        self.constant_rate = self.rate.node.value if self.rate and self.rate.node.op == "constant" else None
        if self.constant_rate is not None and not (
            isinstance(self.constant_rate, int | float) and self.constant_rate > 0
        ):
            raise UsageError("--discount needs a rate above 0. For relative values, leave it out.")

    def choose(self, pilot: list[Window]) -> Choices:
        choices = cycle_choices(self.marking, self.items, pilot)
        states = [parse_value(text) for text in self.options[ValueOptions].at]
        if self.state is not None and states:
            state = value_at(pilot[0].values(self.state), 0)
            if isinstance(state, tuple) and len(state) > 1 and not any(isinstance(at, tuple) for at in states):
                raise UsageError(f"--at needs whole states, such as {quoted(format_value(state))}, one for each use.")
        elif self.state is not None:
            visited = VisitCounts(pilot, self.state, self.marking.on).most_entered(DEFAULT_STATES)
            states = [visits.state for visits in visited if visits.entries > 1]
            if (own := choices.state.return_state) is not None and identity_of(own) not in map(identity_of, states):
                states.append(own)
            states.sort(key=sort_key)
        # A centre can be added back in closed form only at a constant rate.
        choices = uncentred(choices) if self.rate is not None and self.constant_rate is None else choices
        return replace(choices, states=tuple(states))

    @property
    def width(self) -> int:
        return len(self.choices.states) * (len(self.items) + 2)

    def begin(self) -> None:
        rewards = Rewards(self.items, self.choices.centres)
        self.cycles = RegenerativeCycles(self.marking, self.choices.state, self._statistic(rewards), rewards)
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)

    def _statistic(self, rewards: Rewards) -> Statistic:
        if self.rate is None:
            return RelativeSums(rewards, self.state, self.choices.states)
        return DiscountedSums(rewards, self.state, self.choices.states, self.rate)

    def conclude(self) -> Findings:
        self.cycles.require_one_start()
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed)
        findings, rows = smooth.findings, smooth.rows
        smooth.warn_of_constants()
        names = self.options[ValueOptions].at or [format_value(state) for state in self.choices.states]
        entries = rows["entered"].sum(axis=-1)
        if rare := [f"{quoted(name)} ({n:.0f})" for name, n in zip(names, entries, strict=True) if n < FEW_ENTRIES]:
            findings.warn(ResultWarning("few-hits", f"Few cycles enter {', '.join(rare)}. Check --at, or run longer."))
        for which, centre in enumerate(self.choices.centres):
            if self.rate is None:
                terms = {"y": rows["y"][which], "m": rows["m"][which], "tt": rows["tt"], "length": rows["length"]}
            else:
                terms = {"gain": rows["gain"][which], "spent": rows["spent"]}
            function = _relative if self.rate is None else _discounted
            for at, name in enumerate(names or ["regeneration"]):
                blank = self.blank("value", at=name, reward=self.items[which].name if len(self.items) > 1 else None)
                how = "relative" if self.rate is None else f"discounted at {self.rate.text}"
                blank = blank.defined(f"{self.items[which].definition(None)}, {how}")
                if names and entries[at] < 2:
                    findings.measures.append(replace(blank, reason="under 2 cycles enter this state"))
                    continue
                if names:
                    terms |= {
                        "entered": rows["entered"][at],
                        "gain_x": rows["gain_x"][which, at],
                        "spent_x": rows["spent_x"][at],
                    }
                measure = smooth.measure(blank, function, smooth.terms(**terms), order=2 if self.rate is None else 1)
                findings.measures.append(moved(measure, self._level(centre)))
        kind = (
            "Relative values, which average 0" if self.rate is None else f"Values discounted at rate {self.rate.text}"
        )
        findings.notes.append(f"{kind}. They assume that the state holds all that the model remembers.")
        return findings

    def _level(self, centre: float) -> float:
        """The value of earning `centre` for ever, which is added last so that it costs the interval no digits."""
        if not centre or self.constant_rate is None:
            return 0.0
        return centre / (self.constant_rate if self.timed else -math.expm1(-self.constant_rate))


COMMAND = Command(
    ValueFunction,
    "Without --discount, solves Poisson's equation.",
    ("value trace.csv --discount 0.1 --at 0 --at 3",),
    (ValueOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
