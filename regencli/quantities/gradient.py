"""`gradient`: derivatives of steady-state means, by the likelihood-ratio method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, UsageError, about, listed, quoted
from regencli.estimators.semiregenerative import Moments
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.options import NAMED_EXPRESSION, Options, Record, option
from regencli.quantities.base import Choices, Findings, Quantity, cycle_choices, uncentred
from regencli.quantities.command import NO_DEPENDENT_CYCLES, Command, RatioOptions
from regencli.quantities.smooth import SmoothMeasures
from regencli.results import ResultWarning
from regencli.sums.rewards import ProductSums, Rewards
from regencli.sums.statistic import Sums
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: A true score has mean 0. Its sum over cycles is this many standard errors off in about 1 healthy run in 2,000.
SCORE_ERRORS = 3.5


@dataclass(frozen=True)
class GradientOptions(Record):
    heading = "What to estimate"

    score: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "Derivative of the log-likelihood of the step from each row to the next.",
        default=(),
        required=True,
        everyday=True,
    )
    reward_derivative: tuple[str, ...] = option(
        NAMED_EXPRESSION, "The reward's own derivative in parameter NAME (or REWARD.NAME).", default=(), everyday=True
    )


def _gradient(sums: Mapping[str, Array]) -> Array:
    """∂α/∂θ = (ΣZᵢSᵢ + Σ∂Yᵢ/∂θ)/T, where Sᵢ sums the score over cycle i, and T is the time or the total of `--per`."""
    return (sums["ys"] - sums["y"] / sums["length"] * sums["ts"] + sums.get("dy", 0)) / sums["length"]


class Gradient(Quantity):
    """`items` are the rewards, then the scores (as lumps), then the rewards' derivatives, then any `--per`."""

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = self._variables(layout)
        # The step into a cycle's first row is scored in the cycle before, so it must have only one outcome.
        if self.marking.on == "exit" or (self.marking.rule is not None and self.marking.rule.node.reach[0]):
            if options[MarkingOptions].return_set is not None:
                raise UsageError(
                    "gradient needs independent cycles that start on entering the set. Leave out --on exit."
                )
            self.marking.starting_state = layout.state

    def _variables(self, layout: Layout) -> tuple[Reward, ...]:
        rewards = layout.rewards
        scores = [Reward(*pair, "impulse") for pair in layout.named_expressions(self.options[GradientOptions].score)]
        if len({score.name for score in scores}) < len(scores):
            raise UsageError("Two scores have one name. Name them apart with --score NAME=EXPR.")
        self.reward_count = len(rewards)
        #: (reward, score) as variable numbers, in the order of the measures.
        self.pairs = [(r, len(rewards) + s) for r in range(1, len(rewards) + 1) for s in range(1, len(scores) + 1)]
        self.derivatives: dict[tuple[int, int], int] = {}
        items = [*rewards, *scores]
        names = {f"{items[r - 1].name}.{items[s - 1].name}": (r, s) for r, s in self.pairs}
        if len(scores) == 1:
            names |= {items[r - 1].name: (r, s) for r, s in self.pairs}
        if len(rewards) == 1:
            names |= {items[s - 1].name: (r, s) for r, s in self.pairs}
        for name, expression in layout.named_expressions(self.options[GradientOptions].reward_derivative):
            if name not in names or names[name] in self.derivatives:
                raise UsageError(
                    f"--reward-derivative needs NAME=EXPR, once for each NAME, which says whose derivative it is and "
                    f"in what: one of {listed(list(names))}; not {quoted(name)}."
                )
            items.append(Reward(name, expression, items[names[name][0] - 1].kind))
            self.derivatives[names[name]] = len(items)
        self.per = layout.optional(self.options[RatioOptions].per)
        items += [Reward("--per", self.per, "impulse")] if self.per else []
        self.denominator = len(items) if self.per else 0
        return tuple(items)

    def choose(self, pilot: list[Window]) -> Choices:
        return uncentred(cycle_choices(self.marking, self.items, pilot), 0 if self.per else self.reward_count)

    def begin(self) -> None:
        rewards = Rewards(self.items, self.choices.centres)
        products = [*self.pairs, *dict.fromkeys(self._with_denominator(score) for _, score in self.pairs)]
        self.cycles = RegenerativeCycles(
            self.marking,
            self.choices.state,
            ProductSums(rewards, products),
            rewards,
            products,
            per_reference_cycle=True,
        )
        self.add_cycles(self.cycles.cutter, self.cycles.collectors)

    def _with_denominator(self, score: int) -> tuple[int, int]:
        return min(self.denominator, score), max(self.denominator, score)

    def conclude(self) -> Findings:
        self.cycles.require_one_start()
        smooth = SmoothMeasures(self.cycles, self.intervals, self.timed, self.reward_count)
        findings, rows = smooth.findings, smooth.rows
        smooth.warn_of_constants()
        self._warn_of_scores(rows, findings)
        tau = rows["y"][self.denominator - 1] if self.per else rows["length"]
        if tau.min() < 0 or not tau.any():
            raise NotEnoughDataError("the total of --per is negative or 0 in the complete cycles. Check it.")
        for r, s in self.pairs:
            reward, score = self.items[r - 1], self.items[s - 1]
            blank = self.blank(reward.name, at=score.name).defined(reward.definition(self.per))
            terms = {"length": tau, "y": rows["y"][r - 1], "ys": rows[f"{r}*{s}"]}
            terms["ts"] = rows["{}*{}".format(*self._with_denominator(s))]
            terms |= {"dy": rows["y"][self.derivatives[r, s] - 1]} if (r, s) in self.derivatives else {}
            findings.measures.append(smooth.measure(blank, _gradient, smooth.terms(**terms), order=2))
        if self.cycles.pieces is not None:
            values, influences, lengths = self.cycles.chain(findings).influences(self._semiregenerative)
            each = zip(findings.measures, values.tolist(), influences, strict=True)
            findings.measures = [
                smooth.refined(standard, value, influence, lengths) for standard, value, influence in each
            ]
        return findings

    def _semiregenerative(self, moments: Moments) -> Array:
        """The same formula, with ΣZS as a mixed moment over the pieces."""
        crossed = [moments.mixed(moments.centred(r, self.denominator), moments.unit(s)) for r, s in self.pairs]
        direct = [moments.total(self.derivatives[pair]) if pair in self.derivatives else 0.0 for pair in self.pairs]
        return (np.array(crossed) + direct) / moments.total(self.denominator)

    def _warn_of_scores(self, rows: Sums, findings: Findings) -> None:
        for score in dict.fromkeys(s for _, s in self.pairs):
            sums, name = rows["y"][score - 1], self.items[score - 1].name
            if abs(sums.sum()) > SCORE_ERRORS * np.linalg.norm(sums):
                message = (
                    f"The score {quoted(name)} averages {about(sums.sum() / self.cutter.cycles, 3)} per cycle, "
                    f"{abs(sums.sum()) / np.linalg.norm(sums):.0f} standard errors from 0. A true score has mean 0, so "
                    "this one is wrong, and so is the gradient. Check its formula and the parameter's value in it."
                )
                findings.warn(ResultWarning("score-mean", message))


COMMAND = Command(
    Gradient,
    "Uses the likelihood-ratio method, which needs a --score.",
    ("gradient trace.csv --score 'rate=(next(state) > state)/0.5 - dt'",),
    (RatioOptions, GradientOptions),
    NO_DEPENDENT_CYCLES
    | dict.fromkeys(
        ("regen_prob", "split_matrix"),
        "it needs independent cycles, and after splitting the score of a cycle's last step depends on the next "
        "cycle's first state. Mark with --return-state or --return-set",
    ),
)
