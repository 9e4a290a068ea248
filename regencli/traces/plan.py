"""What to measure: what the user named; or else the reward or the state; or else every column that is a measure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from regencli.columns.values import Value, format_value, identity_of, leaves, sort_key
from regencli.errors import ColumnError, NotEnoughDataError, UsageError, for_shell, quoted
from regencli.expressions.blanks import is_guarded, passes_over_blanks
from regencli.expressions.evaluate import LABEL_SLOTS
from regencli.expressions.parser import Expression, Node, spelled_name
from regencli.formats.rows import CLOCK
from regencli.results.reading import LEFT_OUT
from regencli.schema.kinds import MOST_FOUND_LABELS, is_a_category
from regencli.schema.measures import decide_measures
from regencli.schema.options import MeasureOptions
from regencli.schema.schema import ColumnRole
from regencli.schema.values import Values
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.reward import Reward, RewardKind, column_expression, increments, require_distinct_labels
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

#: A column that the user named may have this many labels, which is more than anybody would read.
MOST_NAMED_LABELS = 500


def pilot_values(expression: Expression, pilot: list[Window]) -> Values:
    """Describe an expression's values in the longest window of the pilot run."""
    window = max(pilot, key=len)
    numbers = window.numbers(expression).astype(float, copy=False)
    runs = None if len(window.edges) == 2 else np.repeat(np.arange(len(window.edges) - 1), np.diff(window.edges))
    times = None
    if window.timed:
        times = window.cached("times", lambda: window.rows.array(CLOCK) / window.clock.ticks_per_unit)
    return Values.of(numbers, runs, times)


class MeasurePlan:
    """Turns the options and the schema into the rewards of `analyze`.

    Columns that cannot be measures are passed over at once, so that they are not read. The others are read, and the
    pilot run then shows what each of them is.
    """

    def __init__(
        self,
        layout: Layout,
        options: MeasureOptions,
        *,
        by_default: bool = True,
        inputs: frozenset[str] = frozenset(),
        per: Expression | None = None,
        named: Sequence[Reward] = (),
    ) -> None:
        """Without `by_default`, nothing is measured but what the options name. `inputs` are no default measures.

        Any rewards that are `named` take the place of the user's.
        """
        self._schema = layout.schema
        self._metadata = layout.metadata
        #: The columns that lack values by design. It is known for certain only once all columns have been asked for.
        self.sparse = layout.metadata.sparse
        self._counts_rows_equally = layout.counts_rows_equally
        self._position = {name: position for position, name in enumerate(layout.header.names)}
        self.weight = layout.amount(options.weight, marks=True)
        counted = per.node.columns if per else frozenset()
        self._per_is_repeated = bool(counted) and counted <= layout.metadata.repeated
        self._inputs = inputs | (self.weight.node.columns if self.weight else frozenset())

        self._named = list(named or layout.given_rewards)
        for name, expression in layout.named_expressions(options.observation, marks=True):
            self._named.append(Reward(name, layout.as_observation(expression), "observation"))
        counters = [layout.named_column(name, "--counter") for name in options.counter]
        self._named += [Reward(column.text, increments(column), "counter") for column in counters]
        #: The columns of labels, each with whether the user named it.
        self._labels = [(layout.named_column(name, "--shares"), True) for name in options.shares]
        #: The columns of numbers that the user did not name.
        self._numbers: list[Expression] = []
        #: The durations from a column of starts to one of ends, which the user did not name either.
        self._durations: list[Reward] = []
        #: The columns of numbers that are read for the sake of moments.
        self._numbers_in_moments: set[str] = set()
        #: The roles that need no pilot run.
        self._roles: list[ColumnRole] = []
        if options.all:
            self._consider(layout, layout.measurable_columns)
        elif by_default and self.is_empty:
            self._by_default(layout)

        for name in layout.metadata.observed_on:
            layout.named_column(name, "")
        may_sort = not layout.sequential and not layout.metadata.variables
        #: Customers are measured in the order of their arrival, in which neighbours are most alike.
        self.needs = Needs(
            order=layout.schema.arrival_order
            if may_sort and (self._numbers or self._durations or options.observation)
            else None
        )
        self._never_blank = layout.named_columns - layout.sparse - layout.observed_only - layout.guarded_only
        self._named = [
            each
            if is_guarded(each.expression.node)
            else replace(each, gaps=each.expression.node.columns & layout.observed_only)
            for each in self._named
        ]
        #: Whether the rows are customers on a clock, which must not weight them.
        self.has_customers = self._schema.kind == "customer" and self._schema.clock is not None

    @property
    def is_empty(self) -> bool:
        return not (self._named or self._labels or self._numbers or self._durations)

    @property
    def has_only_lumps(self) -> bool:
        """Whether every measure is an impulse or a counter."""
        return not (self._numbers or self._labels or self._durations) and all(reward.impulse for reward in self._named)

    @property
    def named_averages(self) -> list[Reward]:
        """The levels and observations that the user named."""
        return [reward for reward in self._named if not reward.impulse]

    def also_read(self, layout: Layout, columns: Iterable[str]) -> None:
        """Have the columns of a moment read, in a way that changes neither the measures nor where blanks may be."""
        for name in columns:
            if name in (layout.time, layout.run, *layout.by):
                layout.named_column(name, "")
                continue
            if name not in layout.named_columns:
                layout.found_column(name)
            if layout.kind(name) == "number":
                self._numbers_in_moments.add(name)

    def weighted_as_its_columns(
        self, expression: Expression, measured: Sequence[Reward], pilot: list[Window]
    ) -> Reward:
        """Make a reward of a moment's argument. It counts by row if any of its columns does, and else by time."""
        columns = expression.node.columns
        numbers = columns & self._numbers_in_moments
        kinds = [reward.kind for reward in measured if reward.expression.node == expression.node and not reward.impulse]
        kinds = kinds[:1] or [self._kind_of_column(name, expression, measured, pilot) for name in sorted(columns)]
        kind: RewardKind = "observation" if "observation" in kinds else "level"
        gaps = numbers - self._never_blank
        if gaps and is_guarded(expression.node):
            undecided = sum(np.isnan(window.numbers(expression)).sum() for window in pilot)
            blank = sum(np.isnan([window.rows.array(name) for name in gaps]).any(axis=0).sum() for window in pilot)
            gaps = frozenset() if passes_over_blanks(expression.node, undecided, blank) else gaps
        return self.as_declared(Reward(expression.text, expression, kind, gaps=gaps))

    def _kind_of_column(
        self, name: str, within: Expression, measured: Sequence[Reward], pilot: list[Window]
    ) -> RewardKind:
        """How a column is measured on its own, or else in an expression, or else by its name and values."""
        column = column_expression(name)
        users = [reward for reward in measured if reward.expression.node.columns == {name}]
        own = [reward for reward in users if reward.expression.node == column.node or reward.kind == "counter"]
        averages = [reward for reward in own or users if not reward.impulse]
        if averages:
            return averages[0].kind
        if own and not any(within.node.reach):
            raise UsageError(
                f"{quoted(name)} is read as {'a running total' if own[0].kind == 'counter' else 'an impulse'}, which "
                f"has no level for mean(), var() or sd(). "
                f"For its values row by row, add --observation {for_shell(name)}."
            )
        if name not in self._numbers_in_moments:
            return "level"
        role = decide_measures(self._schema, {name: pilot_values(column, pilot)}, self._metadata)[name].role
        return "observation" if role == "observation" or (role == "timestamp" and self.has_customers) else "level"

    def _by_default(self, layout: Layout) -> None:
        schema, metadata = layout.schema, layout.metadata
        if metadata.measures:
            self._named = [Reward(name, layout.named_column(name, "")) for name in metadata.measures]
        elif metadata.variables and not schema.has_named_state:
            self._consider(layout, layout.measurable_columns)
        elif schema.state and schema.state[0] in metadata.codes:
            self._consider(layout, list(schema.state))
        elif layout.has_default_reward and (schema.has_named_state or schema.reward):
            self._named = list(layout.rewards)
        elif schema.has_named_state and len(schema.state) == 1:
            self._labels.append((layout.named_column(schema.state[0], "--state"), True))
        else:
            columns = schema.state if schema.has_named_state else layout.measurable_columns or schema.state
            self._consider(layout, list(columns))
            if self.is_empty:
                self._named = list(layout.rewards)  # This raises the error that says what is lacking.

    def _consider(self, layout: Layout, columns: list[str]) -> None:
        """Have those of these columns read that may be measures."""
        taken = {reward.name for reward in self._named} | {column.text for column, _ in self._labels}
        columns = [name for name in columns if name not in taken and name not in self._inputs]
        for name, (start, end) in self._schema.named_durations.items():
            length = Node("-", (layout.found_column(end).node, layout.found_column(start).node))
            expression = Expression(f"{spelled_name(end)} - {spelled_name(start)}", length)
            gaps = frozenset({start, end} - {layout.time})
            self._durations.append(Reward(name, expression, "observation", automatic=True, gaps=gaps))
            self._roles += [ColumnRole(name, "input", "values", "it starts or ends a duration") for name in gaps]
        for name in columns:
            kind = layout.kind(name)
            if name in self._metadata.codes:
                self._labels.append((layout.named_column(name, ""), True))
            elif kind == "number":
                self._numbers.append(layout.found_column(name))
            elif kind == "datetime":
                self._roles.append(ColumnRole(name, "timestamp", "values", "it holds dates or times"))
            elif is_a_category(layout.sample, name):
                self._labels.append((layout.found_column(name), False))
            elif len(columns) == 1:
                self._labels.append((layout.found_column(name), True))
            else:
                self._roles.append(_free_text(name))

    def as_declared(self, reward: Reward, *, is_summed: bool = True) -> Reward:
        """Complete a reward by what the file says of its columns. Only one that `is_summed` gets the `--weight`."""
        metadata, node = self._metadata, reward.expression.node
        weight, columns = self.weight if is_summed else None, node.columns
        metadata.require_one_end(reward.expression)
        if is_summed and reward.kind == "level" and node.op == "column" and metadata.kinds.get(node.value) == "counter":
            reward = replace(reward, expression=increments(reward.expression), kind="counter")
        observed = {name for name in columns if metadata.kinds.get(name) == "observation"}
        is_observed = self._counts_rows_equally or observed
        kind = "observation" if reward.kind == "level" and (is_observed or weight) else reward.kind
        gaps = reward.gaps | (columns & self.sparse)
        is_over_time = not observed and any(each.node.uses("dt") for each in (reward.expression, weight) if each)
        if kind == "observation" and not is_over_time:
            gaps |= metadata.observed_on
        elif kind == "impulse":  # It is 0 on the rows without an observation, whose time still counts.
            gaps -= observed | metadata.observed_on
        return replace(
            reward,
            kind=kind,
            gaps=gaps,
            lag=min(columns & metadata.durations, default=None) if kind == "observation" else None,
            once_per_tick=kind == "observation" and bool(columns) and columns <= metadata.repeated,
            per_is_repeated=self._per_is_repeated,
            weight=weight,
        )

    def rewards(
        self, pilot: list[Window], *, totals_as_levels: bool = False
    ) -> tuple[tuple[Reward, ...], tuple[ColumnRole, ...]]:
        """Return the rewards, and the roles of the columns that were considered for them.

        A curve needs no steady state, so with `totals_as_levels` a column that only rises is shown as it is.
        """
        values = {column.text: pilot_values(column, pilot) for column in self._numbers}
        roles = decide_measures(self._schema, values, self._metadata)
        if (
            roles
            and not (self._named or self._labels or self._durations)
            and all(role.role in LEFT_OUT for role in roles.values())
        ):
            roles = self._without_any_measure(list(roles))
        if totals_as_levels:
            reason = "it only rises, and a curve shows it as it is"
            roles |= {
                name: ColumnRole(name, "level", "values", reason)
                for name, role in roles.items()
                if (role.role, role.source) == ("counter", "values")
            }
        found = [self._of_numbers(column, roles[column.text]) for column in self._numbers]
        found_rewards = [reward for reward in found if reward is not None]

        rewards = _told_apart([self.as_declared(reward) for reward in self._named])
        for column, is_named in self._labels:
            is_state = self._schema.has_named_state and column.text in self._schema.state
            shares = self._shares(
                column, is_named, pilot, "observation" if self.has_customers and not is_state else "level"
            )
            (rewards if is_named else found_rewards).extend(shares)
            if not is_named:
                labelled = ColumnRole(column.text, "shares", "values", "it holds a few labels")
                roles[column.text] = labelled if shares else _free_text(column.text)
        rewards += map(self.as_declared, self._durations)
        rewards += sorted(found_rewards, key=lambda reward: self._position[reward.name])

        require_distinct_labels(reward.label for reward in rewards)
        if not rewards:
            problem = "no column is a measure. Name one with --reward, --observation or --shares."
            raise NotEnoughDataError(problem, "no-measure")
        return tuple(rewards), (*self._roles, *roles.values())

    def _without_any_measure(self, names: list[str]) -> dict[str, ColumnRole]:
        """Every column climbs like a clock. A single one is measured all the same, and several are refused."""
        if len(names) == 1:
            return {names[0]: ColumnRole(names[0], "level", "values", "it is the only column to measure")}
        options = ("--arrival", names[0], "--departure", names[-1])
        raise NotEnoughDataError(
            f"every column is a timestamp or a serial number. For a row per customer, give {for_shell(*options)}; or "
            "name a duration, as in --observation 'stay=left - came'.",
            "no-measure",
            options if self._schema.clock is None else (),
        )

    def _of_numbers(self, column: Expression, role: ColumnRole) -> Reward | None:
        if role.role in LEFT_OUT:
            return None
        expression = increments(column) if role.role == "counter" else column
        gaps = column.node.columns - self._never_blank
        return self.as_declared(Reward(column.text, expression, cast(RewardKind, role.role), automatic=True, gaps=gaps))

    def _shares(self, column: Expression, is_named: bool, pilot: list[Window], kind: RewardKind) -> list[Reward]:
        """A reward for the share of each label. A column of numeric vectors gets one for each component instead."""
        name = column.text
        visits = VisitCounts(pilot, column, "every").most_entered(MOST_NAMED_LABELS + 1)
        labels = sorted((visit.state for visit in visits), key=sort_key)
        if all(map(_is_numeric_vector, labels)):
            components = range(len(leaves(labels[0]))) if is_named else ()
            nodes = {f"{name}[{index}]": Node("component", (column.node,), index) for index in components}
            return [Reward(part, Expression(part, node)) for part, node in nodes.items()]
        if not is_named and len(labels) > MOST_FOUND_LABELS:
            return []
        if len(labels) > MOST_NAMED_LABELS:
            raise ColumnError(
                f"column {quoted(name)} has over {MOST_NAMED_LABELS} labels, too many for shares. Say what to average, "
                "as in --reward \"state == 'busy'\"."
            )
        codes: Mapping[Any, str] = self._metadata.codes.get(name, {})
        labels = sorted({*labels, *codes}, key=sort_key)

        def share(label: str, condition: Node, *, automatic: bool) -> Reward:
            expression = Expression(f"{name} == {label!r}", condition)
            return self.as_declared(Reward(name, expression, kind, automatic, at=label))

        shares = []
        for label in labels:
            condition = Node("==", (column.node, Node("constant", value=label)))
            shares.append(
                share(codes.get(label) or format_value(label) or "(blank)", condition, automatic=not is_named)
            )
        # Labels that first show after the pilot run fall into a few spare slots, which are named at the end.
        known = tuple(map(identity_of, labels))
        for slot in range(LABEL_SLOTS):
            shares.append(share(f"\0{slot}", Node("new label", (column.node,), (known, slot)), automatic=True))
        return shares


def _is_numeric_vector(label: Value) -> bool:
    return isinstance(label, tuple) and all(isinstance(part, int | float) for part in label)


def _free_text(name: str) -> ColumnRole:
    return ColumnRole(name, "text", "values", "it holds too many different texts to be labels")


def _told_apart(rewards: list[Reward]) -> list[Reward]:
    """If one measure is asked for in two ways, as by --reward x --observation x, name the later one x.observation."""
    first: dict[str, Reward] = {}
    renamed = []
    for reward in rewards:
        earlier = first.setdefault(reward.name, reward)
        is_other_reading = earlier.kind != reward.kind and earlier.expression.text == reward.expression.text
        renamed.append(replace(reward, name=f"{reward.name}.{reward.kind}") if is_other_reading else reward)
    return renamed
