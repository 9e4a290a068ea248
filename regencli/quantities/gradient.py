"""`gradient`: derivatives of steady-state means, by the likelihood-ratio method.

The score of a step is the derivative of its log-likelihood in the parameter θ. The derivative of the mean α is then a
function of sums over the cycles of one run, made at one value of θ. The cycles are assumed independent and alike, and
the paths that are possible must not depend on θ.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, UsageError, about, listed, quoted
from regencli.estimators.semiregenerative import Moments
from regencli.marking.options import MarkingOptions
from regencli.methods.findings import Remark
from regencli.options import NAMED_EXPRESSION, Options, Record, option
from regencli.quantities.command import NO_DEPENDENT_CYCLES, Command, RatioOptions
from regencli.quantities.regenerative import CycleQuantity
from regencli.quantities.smooth import SmoothMeasures
from regencli.records import frozen
from regencli.results import Measure, ResultWarning
from regencli.sums.statistic import Sums
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward


@frozen
class GradientOptions(Record):
    """The user's scores, and the derivatives of rewards that depend on a parameter themselves."""

    heading = "What to estimate"

    score: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "Derivative of the log-likelihood of the step from each row to the next.",
        default=(),
        required=True,
        everyday=True,
    )
    reward_derivative: tuple[str, ...] = option(
        NAMED_EXPRESSION,
        "The derivative of the reward itself with respect to parameter NAME (or REWARD.NAME).",
        default=(),
        everyday=True,
    )


def _gradient(sums: Mapping[str, Array]) -> Array:
    """Return ∂α/∂θ = (Σ(Yᵢ − ατᵢ)Sᵢ + Σ∂Yᵢ/∂θ)/Στᵢ.

    For cycle i, Yᵢ is the reward, Sᵢ the sum of the score, and τᵢ the length or the total of `--per`. The sums are
    `y` = ΣY, `length` = Στ, `ys` = ΣYS, `ts` = ΣτS and, if the reward depends on θ, `dy` = Σ∂Y/∂θ.
    """
    alpha = sums["y"] / sums["length"]
    return (sums["ys"] - alpha * sums["ts"] + sums.get("dy", 0)) / sums["length"]


class Gradient(CycleQuantity):
    """The derivative of each reward's steady-state mean in each parameter that has a score.

    The variables that are summed over a cycle are numbered as `ProductSums` numbers them. Variable 0 is the cycle's
    length, and variable k is `variables[k - 1]`: the rewards, the scores, the rewards' derivatives, and any `--per`.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.variables += self._scores(layout)
        self.score_numbers = range(len(self.rewards) + 1, len(self.variables) + 1)
        #: The numbers of the reward and the score of each measure, in the order of the measures.
        self.pairs = list(product(range(1, len(self.rewards) + 1), self.score_numbers))
        #: For each pair whose reward depends on the parameter, the number of the reward's derivative.
        self.derivatives: dict[tuple[int, int], int] = {}
        self._add_reward_derivatives(layout)
        self.per = layout.amount(options[RatioOptions].per)
        #: The number of the variable by whose total the rewards are divided.
        self.denominator = self._add_variable(Reward("--per", self.per, "impulse")) if self.per else 0
        self.centres_rewards = not self.per
        self.products = [*self.pairs, *map(self._with_denominator, self.score_numbers)]
        self._require_one_way_into_a_cycle(layout)

    def _variable(self, number: int) -> Reward:
        return self.variables[number - 1]

    def _add_variable(self, variable: Reward) -> int:
        """Add a variable to those that are summed, and return its number."""
        self.variables += (variable,)
        return len(self.variables)

    def _scores(self, layout: Layout) -> tuple[Reward, ...]:
        """Return the scores as impulses, since each belongs to a step however long that takes."""
        named = layout.named_expressions(self.options[GradientOptions].score)
        scores = tuple(Reward(name, expression, "impulse") for name, expression in named)
        if len({score.name for score in scores}) < len(scores):
            raise UsageError("Two scores have one name. Give them different names with --score NAME=EXPR.")
        return scores

    def _pairs_by_name(self) -> dict[str, tuple[int, int]]:
        """Return the pairs by the names that `--reward-derivative` takes: REWARD.SCORE, or a part that suffices."""
        names = {pair: (self._variable(pair[0]).name, self._variable(pair[1]).name) for pair in self.pairs}
        pairs = {f"{reward}.{score}": pair for pair, (reward, score) in names.items()}
        if len(self.score_numbers) == 1:
            pairs |= {reward: pair for pair, (reward, _) in names.items()}
        if len(self.rewards) == 1:
            pairs |= {score: pair for pair, (_, score) in names.items()}
        return pairs

    def _add_reward_derivatives(self, layout: Layout) -> None:
        pairs = self._pairs_by_name()
        for name, expression in layout.named_expressions(self.options[GradientOptions].reward_derivative):
            if name not in pairs or pairs[name] in self.derivatives:
                raise UsageError(
                    "--reward-derivative needs NAME=EXPR, once for each NAME, where NAME identifies the reward and "
                    f"the parameter. It must be one of {listed(list(pairs))}; not {quoted(name)}."
                )
            reward, score = pairs[name]
            self.derivatives[reward, score] = self._add_variable(Reward(name, expression, self._variable(reward).kind))

    def _require_one_way_into_a_cycle(self, layout: Layout) -> None:
        """Have the marking check that all cycles start in one state, where its rule does not ensure that.

        The step into a cycle's first row is scored in the cycle before. If it could have several outcomes, that score
        would depend on the next cycle, and the cycles would not be independent.
        """
        rule = self.marking.rule
        rule_looks_back = rule is not None and rule.node.reach[0]
        if self.marking.on == "exit" or rule_looks_back:
            if self.options[MarkingOptions].return_set is not None:
                raise UsageError(
                    "gradient needs independent cycles that start on entering the set. Leave out --on exit."
                )
            self.marking.starting_state = layout.state

    def _with_denominator(self, score: int) -> tuple[int, int]:
        """Return the numbers of the two factors of τS, the lower one first."""
        return min(self.denominator, score), max(self.denominator, score)

    def estimates(self, smooth: SmoothMeasures) -> Iterator[Measure | Remark]:
        rows = smooth.rows
        yield from self._warnings_of_scores(rows)
        tau = rows["y"][self.denominator - 1] if self.per else rows["length"]
        if tau.min() < 0 or not tau.any():
            raise NotEnoughDataError("the total of --per is negative or 0 in the complete cycles. Check it.")
        measures, tests = zip(*(self._derivative(smooth, *pair, tau) for pair in self.pairs), strict=True)
        yield from tests
        if smooth.chain:
            yield from map(smooth.refined, measures, smooth.over_return_set(self._semiregenerative))
        else:
            yield from measures

    def _derivative(self, smooth: SmoothMeasures, reward: int, score: int, tau: Array) -> tuple[Measure, Remark]:
        """Estimate the derivative for the reward and the score that have these numbers."""
        rows = smooth.rows
        first, second = self._with_denominator(score)
        terms = {
            "length": tau,
            "y": rows["y"][reward - 1],
            "ys": rows[f"{reward}*{score}"],
            "ts": rows[f"{first}*{second}"],
        }
        if (reward, score) in self.derivatives:
            terms["dy"] = rows["y"][self.derivatives[reward, score] - 1]
        blank = self.blank(self._variable(reward).name, at=self._variable(score).name)
        blank = blank.defined(self._variable(reward).definition(self.per))
        return smooth.measure(blank, _gradient, smooth.terms(**terms), order=2)

    def _semiregenerative(self, moments: Moments) -> Array:
        """Return each pair's derivative as `_gradient` does, with Σ(Y − ατ)S as a mixed moment over the pieces."""
        through_paths = [
            moments.mixed(moments.centred(reward, self.denominator), moments.unit(score))
            for reward, score in self.pairs
        ]
        direct = [moments.total(self.derivatives[pair]) if pair in self.derivatives else 0.0 for pair in self.pairs]
        return (np.array(through_paths) + direct) / moments.total(self.denominator)

    def _warnings_of_scores(self, rows: Sums) -> Iterator[ResultWarning]:
        """Warn of each score whose total ΣS is far from 0, in units of its standard error √ΣS²."""
        for score in self.score_numbers:
            sums = rows["y"][score - 1]
            total = sums.sum()
            std_error = np.linalg.norm(sums)
            if abs(total) > thresholds.SCORE_MEAN_ERRORS * std_error:
                message = (
                    f"The score {quoted(self._variable(score).name)} averages {about(total / self.cutter.cycles, 3)} "
                    f"per cycle, {abs(total) / std_error:.0f} standard errors from 0. A true score has mean 0, so "
                    "this one is wrong, and so is the gradient. Check its formula and the parameter's value in it."
                )
                yield ResultWarning("score-mean", message)


COMMAND = Command(
    Gradient,
    "It uses the likelihood-ratio method, which needs a --score.",
    ("gradient trace.csv --score 'rate=(next(state) > state)/0.5 - dt'",),
    (RatioOptions, GradientOptions),
    NO_DEPENDENT_CYCLES
    | dict.fromkeys(
        ("regen_prob", "split_matrix"),
        "it needs independent cycles, and after splitting the score of a cycle's last step depends on the next "
        "cycle's first state. Mark with --return-state or --return-set",
    ),
)
