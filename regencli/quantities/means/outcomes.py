"""`--outcome`: from its text to the aggregates that are collected, and from those to a value for each run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import RowError, UsageError, listed, quoted
from regencli.expressions.aggregates import aggregates_in, substituted
from regencli.expressions.blanks import zero_on_blanks
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression, Node, parse, spelled_name
from regencli.formats.header import Header
from regencli.formats.reader import FileMetadata
from regencli.quantities.means.doubts import likely_stand_ins, of_other_kind
from regencli.quantities.means.formulas import Moment
from regencli.records import frozen
from regencli.results import ResultWarning
from regencli.sums.outcomes import ADDING, FUNCTIONS, Aggregate
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.reward import Reward, column_expression
from regencli.traces.single_values import calls_on_single_values
from regencli.traces.window import Window


@frozen
class Outcome:
    """One value per run."""

    name: str
    #: The expression as written, but with each aggregate replaced by a column that is named by its number.
    expression: Expression
    is_yes_or_no: bool


class Outcomes:
    """The outcomes that were asked for, and the distinct aggregates that they are made of."""

    def __init__(self, texts: tuple[str, ...], layout: Layout, plan: MeasurePlan) -> None:
        self._plan, self._computed = plan, layout.metadata.computed
        self._labels_and_clocks = {layout.time, layout.schema.step, *layout.schema.labels}
        self._numbers: dict[Node, int] = {}
        self.aggregates: list[Aggregate] = []
        self.items = [
            self._outcome(name, expression, layout)
            for name, expression in layout.named_expressions(texts, marks=True, aggregates=FUNCTIONS)
        ]

    def _outcome(self, name: str, expression: Expression, layout: Layout) -> Outcome:
        replacements = {
            node: self._column_for(_counting(node, expression, layout.metadata), expression.text)
            for node in aggregates_in(expression.node)
        }
        outside = substituted(expression.node, dict.fromkeys(replacements, Node("constant", value=0)))
        if outside.uses("dt") or outside.uses("shift"):
            raise _bad_outcome(expression.text, "dt, prev() and next() must stand inside a function such as sum().")
        for column in sorted(outside.columns):
            # A group's parameter has one value in each run, and so has every column if a run is a single row.
            if column not in layout.by and not layout.schema.has_a_row_per_run:
                shown = spelled_name(column)
                problem = (
                    f"{quoted(column)} has many values in a run. Say which one is the outcome, as in last({shown}) or "
                    f"max({shown})."
                )
                raise _bad_outcome(expression.text, problem)
            node = Node("column", value=column)
            replacements[node] = self._column_for(Node("aggregate", (node,), "last"), expression.text)
        root = expression.node
        is_yes_or_no = root.is_condition or (
            root.op == "aggregate"
            and (root.value == "any" or (root.value in ("max", "min", "first", "last") and root.args[0].is_condition))
        )
        return Outcome(name, Expression(expression.text, substituted(root, replacements)), is_yes_or_no)

    def _column_for(self, node: Node, text: str) -> Node:
        if node not in self._numbers:
            self._numbers[node] = len(self.aggregates)
            # A function that picks a row takes a level that holds at the end of the warm-up, but no earlier customer.
            is_by_row = node.value == "sum" or (node.value not in ADDING and self._plan.has_customers)
            reward = Reward(
                text, Expression(text, node.args[0]), "observation" if is_by_row else "level", in_outcome=True
            )
            self.aggregates.append(
                Aggregate(node.value, self._plan.as_declared(reward, is_summed=node.value in ADDING))
            )
        return Node("column", value=str(self._numbers[node]))

    def followed(self, window: Window) -> tuple[Reward, ...]:
        """The rewards in which the checks follow the outcomes: what is added up, and the numeric columns of the rest.

        The columns say more than a condition on them does, which may come out alike in runs that are no copies.
        """
        rewards = [each.reward for each in self.aggregates if each.function in ADDING]
        columns = frozenset().union(*(each.reward.expression.node.columns for each in self.aggregates))
        columns -= self._labels_and_clocks | {
            each.expression.node.value for each in rewards if each.expression.node.op == "column"
        }
        for name in sorted(columns):
            if window.has_numbers(name):
                column = column_expression(name)
                rewards.append(
                    Reward(name, column, "observation", automatic=True, gaps=column.node.columns, in_outcome=True)
                )
        return tuple(rewards)

    def definition(self, outcome: Outcome, per: Expression | None) -> str:
        """State what the outcome is, so that a saved result can be told from another of the same name."""
        aggregates = [self.aggregates[int(number)] for number in outcome.expression.node.columns]
        text = f"outcome {outcome.expression.text}"
        if per is not None and any(each.function == "mean" for each in aggregates):
            text += f" per {per.text}"
        weight = next((each.reward.weight for each in aggregates if each.reward.weight), None)
        return text if weight is None else f"{text} weighted by {weight.text}"

    def summed_in(self, node: Node) -> list[Reward]:
        """The rewards whose totals this part of an outcome grows in proportion to, and whose heavy tails it shares."""
        if node.op == "column":
            aggregate = self.aggregates[int(node.value)]
            return [aggregate.reward] if aggregate.function in ADDING else []
        terms = node.args[:1] if node.op == "/" else node.args if node.op in ("+", "-", "*") else ()
        return [reward for term in terms for reward in self.summed_in(term)]

    def check_against(self, pilot: list[Window]) -> Iterator[ResultWarning]:
        """Refuse an aggregate within another, and warn of stand-ins, and of a mean over time of values for each row."""
        yield from likely_stand_ins(
            (each.reward for each in self.aggregates if each.function not in ADDING), pilot, self._computed
        )
        for aggregate in self.aggregates:
            expression = aggregate.reward.expression
            for call in calls_on_single_values(expression, pilot[0]):
                problem = f"{call.op}() stands inside {aggregate.function}(), where it sees only one row at a time."
                raise _bad_outcome(expression.text, f"{problem} Write the functions side by side.")
            is_over_time = aggregate.function == "mean" and aggregate.reward.kind == "level"
            reading = of_other_kind(aggregate.reward, pilot, self._plan.has_customers) if is_over_time else None
            if reading and reading.doubt.is_likely and reading.reward.kind == "observation":
                message = (
                    f"In {quoted(expression.text)}, mean() weights each row by how long it holds, but its argument "
                    "looks like a value for each row, such as a customer's wait. If it is, write sum(x)/sum(1) in "
                    "place of mean(x)."
                )
                yield ResultWarning("maybe-observations", message)

    def values(self, outcome: Outcome, aggregates: Mapping[int, Array], runs: int) -> Array:
        """Return the outcome of each of so many `runs`, from the `aggregates` of each, by their numbers.

        It is NaN where a run has none, and ∞ for a time that never came.
        """
        columns = {name: aggregates[int(name)] for name in outcome.expression.node.columns}
        try:
            values = evaluate_numbers(outcome.expression, BareColumns(columns, runs)).astype(float)
        except RowError as error:
            raise _bad_outcome(outcome.expression.text, str(error)) from None
        for column in columns.values():
            values[np.isnan(column)] = np.nan
        if not any(np.isinf(column).any() for column in columns.values()):
            values[np.isinf(values)] = np.nan  # It comes of a division by zero.
        return values


def _counting(aggregate: Node, outcome: Expression, metadata: FileMetadata) -> Node:
    """In a log of events, have the sum(1) of sum(wait)/sum(1) count the waits, and not all the events."""
    if aggregate.value != "sum" or aggregate.columns or aggregate.uses("dt"):
        return aggregate
    durations = outcome.node.columns & metadata.durations
    if metadata.end_at_different_events(durations):
        advice = f"Say which to count, as in sum({spelled_name(min(durations))} >= 0)."
        raise _bad_outcome(
            outcome.text, f"a sum of a constant could count any of {listed(sorted(durations))}. {advice}"
        )
    return Node("aggregate", (zero_on_blanks(aggregate.args[0], durations),), "sum")


def _bad_outcome(text: str, problem: str) -> UsageError:
    return UsageError(f"In the outcome {quoted(text)}: {problem}", "bad-expression")


def terms_of(moment: Moment, outcomes: Mapping[str, Array], runs: int) -> Array:
    """A value for each run, whose mean over the runs estimates the moment. It is NaN for a run that has none.

    For a variance these are n(xᵢ − x̄)²/(n − 1). Their mean is the sample variance, and to first order the error of x̄
    does not bear on it.
    """
    header = Header(list(outcomes))

    def resolve(name: str) -> Node | None:
        found = header.find(name)
        return Node("column", value=found) if found else None

    known = f"With --outcome, mean(), var() and sd() are taken across runs, of the outcomes {listed(list(outcomes))}."
    expression = parse(moment.argument, resolve, known)
    values = evaluate_numbers(expression, BareColumns(outcomes, runs)).astype(float)
    has_value = np.isfinite(values)
    for name in expression.node.columns:
        has_value &= ~np.isnan(outcomes[name])
    values[~has_value] = np.nan
    if not moment.is_variance:
        return values
    count = int(has_value.sum())
    if count < 2:
        return np.full(runs, np.nan)
    return (values - values[has_value].mean()) ** 2 * (count / (count - 1))
