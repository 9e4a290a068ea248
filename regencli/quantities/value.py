"""`value`: discounted values, or relative values (the solution of Poisson's equation).

The value of a state is the reward still to come from it. That is the reward until the cycle ends, plus the value of a
regeneration. Both are functions of sums over cycles, if the state holds all that the model remembers.

In the formulas, V is the reward, α its steady-state mean, z a regeneration and x any other state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.types import value_at
from regencli.columns.values import Value, format_value, identity_of, parse_value, sort_key
from regencli.errors import UsageError, quoted
from regencli.expressions.parser import Expression
from regencli.methods.findings import Remark
from regencli.options import STATE, Options, Record, ValueType, option
from regencli.quantities.base import Choices
from regencli.quantities.command import ONLY_INDEPENDENT_CYCLES, Command
from regencli.quantities.regenerative import CycleQuantity
from regencli.quantities.smooth import SmoothMeasures, moved
from regencli.records import frozen
from regencli.results import Measure, ResultWarning
from regencli.sums.hits import first_entries, running_totals
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Statistic, Sums, segment_ends
from regencli.traces.layout import Layout
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

#: Without --at, values are given for this many of the most entered states, which keeps the table short.
DEFAULT_STATES = 5


@frozen
class ValueOptions(Record):
    """The user's choice of a discount rate, and of the states whose values are wanted."""

    heading = "What to estimate"

    discount: str | None = option(
        ValueType("EXPR", "float | str"), "The discount rate. Without it, relative values are estimated.", everyday=True
    )
    at: tuple[str, ...] = option(
        STATE, "A state whose value to estimate. Default: the most visited states.", default=(), everyday=True
    )


@dataclass(eq=False)
class _EntrySums(Statistic):
    """Sums what a cycle gains and spends, from its start and from its first entry into each of the `states`.

    `gain` is the reward still to come in the cycle, as seen from its start. `spent` is the time that passes, or with
    discounting the integral of the rate. `gain_x` and `spent_x` are the same from the first entry into each state,
    and are 0 where `entered` is 0.
    """

    rewards: Rewards
    state: Expression | None
    states: tuple[Value, ...]

    def from_entries(self, window: Window, cuts: Array, gains: Array, spending: Array) -> Sums:
        """Return each segment's sums, given the gain still to come at each row and what each row spends."""
        ends = segment_ends(window, cuts)
        [spent] = running_totals(window, [spending])
        entries = np.full((len(self.states), len(cuts)), -1)
        for index, state in enumerate(self.states):
            assert self.state is not None
            entries[index] = first_entries(window, self.state, state, cuts)
        entered = (entries >= 0).astype(float)
        return {
            "gain": gains[:, cuts],
            "spent": spent[ends] - spent[cuts],
            "entered": entered,
            "gain_x": gains[:, entries] * entered,
            "spent_x": (spent[ends] - spent[entries]) * entered,
        }

    def discount_factor(self, spent: Array) -> Array | float:
        """Return the share of a later gain that counts after so much is spent."""
        return 1.0

    def join(self, earlier: Sums, later: Sums) -> Sums:
        entered = earlier["entered"] > 0
        carried_on = earlier["gain_x"] + self.discount_factor(earlier["spent_x"]) * later["gain"][:, None]
        return super().join(earlier, later) | {
            "gain": earlier["gain"] + self.discount_factor(earlier["spent"]) * later["gain"],
            "entered": np.maximum(earlier["entered"], later["entered"]),
            "gain_x": np.where(entered, carried_on, later["gain_x"]),
            "spent_x": np.where(entered, earlier["spent_x"] + later["spent"], later["spent_x"]),
        }


class RelativeSums(_EntrySums):
    """The sums for relative values. Besides the undiscounted gains they are Y = ∫V ds, M = ∫s·V ds and τ²."""

    def segments(self, window: Window, cuts: Array) -> Sums:
        totals, moments = self.rewards.totals_and_moments(window, cuts)
        end_of_row_segment = np.repeat(segment_ends(window, cuts), np.diff(cuts, append=window.size))
        earned = running_totals(window, [self.rewards.earned(window, index) for index in range(len(totals))])
        gains = earned[:, end_of_row_segment] - earned[:, :-1]
        return self.from_entries(window, cuts, gains, window.dt) | {"y": totals, "m": moments}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        return super().join(earlier, later) | {"m": earlier["m"] + later["m"] + earlier["length"] * later["y"]}

    def terms(self, cycles: Sums) -> Sums:
        return super().terms(cycles) | {"tt": cycles["length"] ** 2}


@dataclass(eq=False)
class DiscountedSums(_EntrySums):
    """The sums for values that are discounted at the rate g, which may vary along the trace.

    A cycle's gain is β = ∫ e^{−∫g} V ds, or in discrete time Σ e^{−(g₀+…+g_{k−1})}V_k. Its discount factor is
    Γ = e^{−∫g}. No factor exceeds 1, so none overflows.
    """

    rate: Expression

    def discount_factor(self, spent: Array) -> Array:
        return np.exp(-spent)

    def segments(self, window: Window, cuts: Array) -> Sums:
        rates = window.amounts(self.rate)
        if rates.min() < 0:
            problem = f"--discount is {rates.min():g} here, and a rate cannot be negative. Check its expression."
            raise window.fault(int(rates.argmin()), problem)
        spending = rates * window.dt
        share_lost = -np.expm1(-spending)
        discounted_time = window.dt
        if window.timed:
            discounted_time = np.divide(share_lost, rates, out=window.dt.copy(), where=rates > 0)
        gains = np.empty((len(self.rewards.items), window.size))
        for index, (reward, centre) in enumerate(zip(self.rewards.items, self.rewards.centres, strict=True)):
            values = window.amounts(reward.expression, lump=reward.impulse)
            if reward.impulse:
                # An impulse that is paid when its row ends is discounted over that row.
                share_kept = 1 - share_lost * window.pays_late(reward.expression)
                gains[index] = values * share_kept - centre * discounted_time
            else:
                gains[index] = (values - centre) * discounted_time
        factors = 1 - share_lost
        factors[segment_ends(window, cuts) - 1] = 0  # No gain is carried back across the end of a segment.
        _sum_backwards(gains, factors)
        return self.from_entries(window, cuts, gains, spending) | {"y": self.rewards.totals(window, cuts)}

    def terms(self, cycles: Sums) -> Sums:
        """Return the terms with 1 − Γ in place of `spent`, which keeps its digits when the rate is tiny."""
        return super().terms(cycles) | {key: -np.expm1(-cycles[key]) for key in ("spent", "spent_x")}


def _sum_backwards(gains: Array, factors: Array) -> None:
    """Solve G_k = gain_k + factor_k·G_{k+1} in place, by doubling the reach of each step."""
    reach = 1
    while reach < len(factors) and factors.any():
        gains[:, :-reach] += factors[:-reach] * gains[:, reach:]
        factors[:-reach] *= factors[reach:]
        reach *= 2


def _discounted(sums: Mapping[str, Array]) -> Array:
    """Return the discounted value v(z) = β̄/(1 − Γ̄), or v(x) = β̄ₓ + Γ̄ₓ·v(z) if the sums are those of a state x.

    β̄ and Γ̄ are the mean gain and discount factor of a cycle. β̄ₓ and Γ̄ₓ are the same from the first entry into x.
    """
    at_regeneration = sums["gain"] / sums["spent"]
    if "entered" not in sums:
        return at_regeneration
    return at_regeneration + (sums["gain_x"] - sums["spent_x"] * at_regeneration) / sums["entered"]


def _relative(sums: Mapping[str, Array]) -> Array:
    """Return the relative value w(z) = −Σ(M − ατ²/2)/Στ, or w(x) if the sums are those of a state x.

    That choice of w(z) makes w average 0. w(x) is w(z) plus the mean of ∫(V − α) from x to the end of the cycle.
    """
    alpha = sums["y"] / sums["length"]
    at_regeneration = -(sums["m"] - alpha * sums["tt"] / 2) / sums["length"]
    if "entered" not in sums:
        return at_regeneration
    return at_regeneration + (sums["gain_x"] - alpha * sums["spent_x"]) / sums["entered"]


def _require_whole_states(states: list[Value], example: Value) -> None:
    """Refuse single values for `--at` if the trace's states, like the `example`, have several parts."""
    has_parts = isinstance(example, tuple) and len(example) > 1
    if has_parts and not any(isinstance(state, tuple) for state in states):
        raise UsageError(f"--at needs whole states, such as {quoted(format_value(example))}, one for each use.")


class ValueFunction(CycleQuantity):
    """The discounted or relative value of each reward at each chosen state."""

    costly = True

    def __init__(self, layout: Layout, options: Options) -> None:
        layout.require_held("value")
        super().__init__(layout, options)
        self.state = layout.state if options[ValueOptions].at or layout.state_columns else None
        self.rate = layout.optional(options[ValueOptions].discount)
        self.constant_rate = self.rate.node.value if self.rate and self.rate.node.op == "constant" else None
        is_positive_number = isinstance(self.constant_rate, int | float) and self.constant_rate > 0
        if self.constant_rate is not None and not is_positive_number:
            raise UsageError("--discount needs a rate above 0. For relative values, leave it out.")
        # A centre can be added back in closed form only at a constant rate.
        self.centres_rewards = self.rate is None or is_positive_number

    def choose(self, pilot: list[Window]) -> Choices:
        choices = super().choose(pilot)
        states = [parse_value(text) for text in self.options[ValueOptions].at]
        if self.state is not None and states:
            _require_whole_states(states, example=value_at(pilot[0].values(self.state), 0))
        elif self.state is not None:
            states = self._default_states(pilot, self.state, choices.state.return_state)
        return replace(choices, states=tuple(states))

    def _default_states(self, pilot: list[Window], state: Expression, return_state: Value | None) -> list[Value]:
        """Return, in order, the states that the pilot rows enter most often, with the return state among them."""
        most_entered = VisitCounts(pilot, state, self.marking.on).most_entered(DEFAULT_STATES)
        states = [visits.state for visits in most_entered if visits.entries > 1]
        if return_state is not None and identity_of(return_state) not in map(identity_of, states):
            states.append(return_state)
        return sorted(states, key=sort_key)

    @property
    def width(self) -> int:
        return len(self.choices.states) * (len(self.rewards) + 2)

    def statistic(self, variables: Rewards) -> Statistic:
        if self.rate is None:
            return RelativeSums(variables, self.state, self.choices.states)
        return DiscountedSums(variables, self.state, self.choices.states, self.rate)

    def estimates(self, smooth: SmoothMeasures) -> Iterator[Measure | Remark]:
        state_names = self.options[ValueOptions].at or [format_value(state) for state in self.choices.states]
        entries = smooth.rows["entered"].sum(axis=-1)
        rarely_entered = [
            f"{quoted(name)} ({count:.0f})"
            for name, count in zip(state_names, entries, strict=True)
            if count < thresholds.FEW_STATE_ENTRIES
        ]
        if rarely_entered:
            message = f"Few cycles enter {', '.join(rarely_entered)}. Check --at, or run longer."
            yield ResultWarning("few-hits", message)

        for reward in range(len(self.rewards)):
            if not state_names:
                yield from self._value(smooth, reward, "regeneration", state=None)
            for state, name in enumerate(state_names):
                yield from self._value(smooth, reward, name, state)
        if self.rate is None:
            subject = "Relative values, which average 0"
        else:
            subject = f"Values discounted at rate {self.rate.text}"
        yield f"{subject}. They assume that the model's future depends only on the logged state."

    def _value(self, smooth: SmoothMeasures, reward: int, state_name: str, state: int | None) -> tuple[Measure, Remark]:
        """Estimate the value for the reward and state with these indices. No state stands for a regeneration."""
        rows = smooth.rows
        discounting = "relative" if self.rate is None else f"discounted at {self.rate.text}"
        blank = self.blank_of("value", self.rewards[reward], state_name)
        blank = blank.defined(f"{self.rewards[reward].definition(None)}, {discounting}")

        from_state = {}
        if state is not None:
            if rows["entered"][state].sum() < 2:
                return replace(blank, reason="under 2 cycles enter this state"), None
            from_state = {
                "entered": rows["entered"][state],
                "gain_x": rows["gain_x"][reward, state],
                "spent_x": rows["spent_x"][state],
            }
        if self.rate is None:
            terms = smooth.terms(
                y=rows["y"][reward], m=rows["m"][reward], tt=rows["tt"], length=rows["length"], **from_state
            )
            return smooth.measure(blank, _relative, terms, order=2)
        terms = smooth.terms(gain=rows["gain"][reward], spent=rows["spent"], **from_state)
        centred, test = smooth.measure(blank, _discounted, terms)
        return moved(centred, self._value_of_constant(self.choices.centres[reward])), test

    def _value_of_constant(self, centre: float) -> float:
        """Return the value of earning `centre` for ever. It is added last, so that it costs the interval no digits."""
        if not centre or self.constant_rate is None:
            return 0.0
        if self.timed:
            return centre / self.constant_rate
        return centre / -math.expm1(-self.constant_rate)


COMMAND = Command(
    ValueFunction,
    "Without --discount, solves Poisson's equation.",
    ("value trace.csv --discount 0.1 --at 0 --at 3",),
    (ValueOptions,),
    ONLY_INDEPENDENT_CYCLES,
)
