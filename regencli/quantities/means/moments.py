"""mean(), var() and sd() of a row expression in `--derive`.

Each moment adds hidden rewards, which are summed like any others but are not reported. A mean needs the reward x. A
variance also needs (x − c)², where c is a rough mean from the pilot run, so that 10⁹ plus noise keeps its variance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from regencli.errors import UsageError, about, quoted
from regencli.estimators.linearised import Linearised, Units
from regencli.expressions.blanks import is_guarded, undecided_on_blanks
from regencli.expressions.parser import Expression, Node, parse
from regencli.formats.header import folded
from regencli.methods.estimator import Estimated, Estimator
from regencli.quantities.means.formulas import MOMENTS, Moment, MomentEstimates, moments_in, point_of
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
            is_column = layout.header.find(name) or name in layout.schema.named_durations or folded(name) == "state"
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
        return Expression(
            text, undecided_on_blanks(expression.node) if is_guarded(expression.node) else expression.node
        )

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


def moments_of_rows(estimates: Sequence[Estimated], estimator: Estimator, units: Units) -> MomentEstimates:
    """Form the moments from the means of the hidden rewards, for the whole run or for each point of a curve.

    With m the mean of x and s that of (x − c)², the variance is s − (m − c)², and to first order its error is that of
    s less 2(m − c) times that of m. Neither depends on c but for rounding, which is what a warning may be about.
    """
    moments: MomentEstimates = {}
    for each in estimates:
        term = None if each.reward is None else estimator.rewards.items[each.reward].term
        if term is None or each.linearised is None:
            continue
        at = point_of(each.measure)
        if term.squared_about is None:
            moments[Moment(term.argument, False), at] = replace(each, remarks=())
            continue

        mean, squares = moments[Moment(term.argument, False), at].linearised, each.linearised
        assert mean is not None
        offset = mean.value - term.squared_about
        value = squares.value - offset * offset
        if at is None and not value >= LEAST_SHARE_OF_SQUARES * squares.value:
            message = (
                f"{quoted(term.argument)} is near {about(term.squared_about, 6)} early in the trace and "
                f"{about(mean.value, 6)} later. Its variance is so small beside that change that it would be lost "
                "in rounding. Cut the start off with --warmup."
            )
            moments[Moment(term.argument, True), at] = Estimated(
                estimator.blank(""), None, (ResultWarning("warmup-too-short", message),)
            )
        elif value >= LEAST_SHARE_OF_SQUARES * squares.value:
            variance = Linearised.combined(value, [(1.0, squares), (-2 * offset, mean)], units)
            variance = replace(variance, bounds=(0.0, math.inf))
            moments[Moment(term.argument, True), at] = Estimated(
                variance.measure(estimator.blank(""), estimator.intervals), variance
            )
    return moments


def warnings_of_unlike_rows(formulas: Sequence[str], estimator: Estimator) -> Iterator[ResultWarning]:
    """Warn of each formula whose moments are over different rows, since blanks leave some out of one of them.

    The ratio mean(x*w)/mean(w) is then no weighted mean.
    """
    terms = {reward.term.argument: index for index, reward in enumerate(estimator.rewards.items) if reward.term}
    for formula in formulas if estimator.sums.block_sums else ():
        indices = [terms[each.argument] for each in moments_in([formula]) if each.argument in terms]
        rewards = [estimator.rewards.items[index] for index in indices]
        weights = [estimator.sums.blocks.series(index).tau.sum() for index in indices]
        is_weighted_alike = len({reward.kind for reward in rewards}) == 1 or not estimator.sums.setup.timed
        if weights and is_weighted_alike and not math.isclose(min(weights), max(weights)):
            message = (
                f"In {quoted(formula)}, the means are over different rows, since a column is blank on some. For the "
                "same rows in all, leave those out with --where. For a weighted mean, give --weight."
            )
            yield ResultWarning("missing-values", message)
