"""mean(), var() and sd() of a row expression in `--derive`.

Each moment adds hidden rewards, which are summed like any others but are not reported. A mean needs the reward x. A
variance also needs (x − c)², where c is a rough mean from the pilot run, so that 10⁹ plus noise keeps its variance.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from regencli.errors import UsageError, about, quoted
from regencli.expressions.parser import Expression, Node, parse
from regencli.formats.header import folded
from regencli.quantities.means.derived import Linearised
from regencli.quantities.means.formulas import MOMENTS, Moment, moments_in
from regencli.results import ResultWarning
from regencli.schema.schema import ColumnRole
from regencli.sums.rewards import provisional_centres
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import MomentTerm, Reward
from regencli.traces.window import Window

#: Sums of squares about a centre are good to some 15 digits. A variance under this share of them keeps fewer than 4.
LEAST_SHARE_OF_SQUARES = 1e-11


class MomentPlan:
    """Has the columns of the moments read, and makes their hidden rewards."""

    def __init__(self, formulas: Sequence[str], layout: Layout, plan: MeasurePlan, *, has_per: bool) -> None:
        self._plan = plan
        self._moments = moments_in(formulas)
        if self._moments and has_per:
            raise UsageError(
                "mean(), var() and sd() average over time or rows, so they cannot go with --per. "
                "Leave it out, and write the ratio in --derive."
            )
        if any(moment.is_variance for moment in self._moments):
            layout.require_held("var() or sd()")
        self._arguments = {moment.argument: self._parsed(moment.argument, layout) for moment in self._moments}

    def _parsed(self, text: str, layout: Layout) -> Expression:
        """Parse a moment's argument. A name in it is a column, or else a named level or observation."""
        named = {reward.name: reward.expression.node for reward in self._plan.named_averages}

        def resolve(name: str) -> Node | None:
            is_column = layout.header.find(name) is not None or folded(name) == "state"
            return layout.unread_expression(name).node if is_column else named.get(name)

        expression = parse(
            layout.metadata.with_labels_as_codes(text), resolve, layout.header.describe(), aggregates=MOMENTS
        )
        if expression.node.uses("aggregate"):
            problem = "one of mean(), var() and sd() cannot stand inside another. Write them side by side."
            raise UsageError(f"In the expression {quoted(text)}: {problem}", "bad-expression")
        if any(expression.node.reach) and expression.node not in named.values():
            layout.expression(text)  # This has the neighbouring rows kept.
        self._plan.also_read(layout, expression.node.columns)
        return replace(expression, text=text)

    def rewards(self, measured: Sequence[Reward], pilot: list[Window]) -> tuple[Reward, ...]:
        """The hidden rewards, each weighted as its columns are among the `measured` ones, or else would be."""
        hidden = []
        for text, expression in self._arguments.items():
            values = self._plan.weighted_as_its_columns(expression, measured, pilot)
            hidden.append(replace(values, name=Moment(text, False).label, term=MomentTerm(text)))
            if Moment(text, True) in self._moments:
                (centre,) = provisional_centres((values,), None, pilot)
                deviation = Node("-", (expression.node, Node("constant", value=centre)))
                name = f"({text} {'+' if centre < 0 else '-'} {about(abs(centre), 6)})**2"
                squares = Expression(name, Node("**", (deviation, Node("constant", value=2))))
                term = MomentTerm(text, centre)
                hidden.append(replace(values, name=name, expression=squares, automatic=True, term=term))
        taken = {reward.label for reward in measured}
        return tuple(replace(each, name=f"{each.name} in --derive") if each.name in taken else each for each in hidden)

    def roles(self, measured: Sequence[Reward], roles: Sequence[ColumnRole]) -> tuple[ColumnRole, ...]:
        """The roles of the columns that only the moments use."""
        used = {name for expression in self._arguments.values() for name in expression.node.columns}
        used -= {name for reward in measured for name in reward.expression.node.columns}
        used -= {role.name for role in roles}
        return tuple(ColumnRole(name, "input", "option", "an expression uses it") for name in sorted(used))


def linearised_moments(
    rewards: Sequence[Reward], means: Mapping[str, Linearised]
) -> tuple[dict[Moment, Linearised], list[ResultWarning]]:
    """Form the moments from the `means` of the hidden rewards. A moment that cannot be formed is left out.

    With m the mean of x and s that of (x − c)², the variance is s − (m − c)², and to first order its error is that of
    s less 2(m − c) times that of m. Neither depends on c but for rounding, which is what a warning may be about.
    """
    moments: dict[Moment, Linearised] = {}
    warnings = []
    for reward in rewards:
        term = reward.term
        if term is None or reward.label not in means:
            continue
        if term.squared_about is None:
            moments[Moment(term.argument, False)] = means[reward.label]
            continue
        mean, squares = moments[Moment(term.argument, False)], means[reward.label]
        offset = mean.estimate - term.squared_about
        variance = squares.estimate - offset * offset
        if not math.isfinite(variance) or variance < LEAST_SHARE_OF_SQUARES * squares.estimate:
            message = (
                f"{quoted(term.argument)} is near {about(term.squared_about, 6)} early in the trace and "
                f"{about(mean.estimate, 6)} later. Its variance is so small beside that change that it would be lost "
                "in rounding. Cut the start off with --warmup."
            )
            warnings.append(ResultWarning("warmup-too-short", message))
            continue
        moments[Moment(term.argument, True)] = Linearised(
            estimate=variance,
            influence=squares.influence - 2 * offset * mean.influence,
            weights=squares.weights,
            slopes=squares.slopes - 2 * offset * mean.slopes,
            constant=variance + (squares.constant - squares.estimate) - 2 * offset * (mean.constant - mean.estimate),
        )
    return moments, warnings


def refuse_moments_of_curves(formulas: Sequence[str]) -> None:
    if moments_in(formulas):
        raise UsageError(
            "mean(), var() and sd() do not apply to a curve. Give the curves that you need and derive from those, "
            "as in --reward x --reward 'xx=x**2' --derive 'variance=xx - x**2'."
        )
