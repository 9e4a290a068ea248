"""What to measure: what the user named, the reward or the state, or else every column that is a measure."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from regencli.columns.values import format_value, identity_of, leaves, sort_key
from regencli.errors import ColumnError, NotEnoughDataError, UsageError, listed, quoted
from regencli.expressions.evaluate import LABEL_SLOTS
from regencli.expressions.parser import Expression, Node
from regencli.formats.header import ENTITY_NAME, SERIES_NAME, folded
from regencli.schema.options import MeasureOptions
from regencli.traces.layout import Layout
from regencli.traces.reward import Reward, RewardKind, increments
from regencli.traces.samples import TOTAL_NAME, ColumnSample
from regencli.traces.visits import VisitCounts
from regencli.traces.window import Window

#: A column that nobody named is one of labels if it has at most this many, each seen a few times. More are names or
#: notes.
FOUND_LABELS, NAMED_LABELS = 30, 500


class MeasurePlan:
    """Columns are ruled out by name and kind at once, so that they are not read, and by their values in the pilot
    run."""

    def __init__(self, layout: Layout, options: MeasureOptions) -> None:
        self._metadata, self._passed_over = layout.metadata, list[str]()
        layout.keep_clock_for_observations()
        self._observed = layout.metadata.observations and not layout.has_given_clock
        self.named = list(layout.given_rewards)
        self.named += [
            Reward(*pair, "observation") for pair in layout.named_expressions(options.observation, marks=True)
        ]
        counters = (layout.named_column(name, "--counter") for name in options.counter)
        self.named += [Reward(column.text, increments(column), "counter") for column in counters]
        #: Labels, and columns whose values will tell what they are. Each has whether somebody named it.
        self._labels = [(layout.named_column(name, "--shares"), True) for name in options.shares]
        self._unknown: list[Expression] = []
        self._order = {name: at for at, name in enumerate(layout.header.names)}
        if options.all:
            self._find(layout, layout.measurable_columns)
        elif not self.named and not self._labels:
            self._by_default(layout)
        self.named = [self._as_declared(reward) for reward in self.named]
        for name in (
            layout.metadata.observed_on
            if any(each.kind == "observation" for each in self.named) or options.all or options.shares
            else ()
        ):
            layout.named_column(name, "")
        if (self._unknown or options.observation) and not (layout.sequential or layout.metadata.variables):
            layout.order_by_arrival()
        self._strict = layout.named_columns - layout.metadata.sparse
        self._by_entity = bool(self._unknown) and layout.time is not None and layout.has_a_row_per_entity

    @property
    def has_only_lumps(self) -> bool:
        return not self._unknown and not self._labels and all(reward.impulse for reward in self.named)

    def _by_default(self, layout: Layout) -> None:
        if declared := layout.metadata.measures:
            self.named = [Reward(name, layout.named_column(name, "")) for name in declared]
        elif layout.metadata.variables and not layout.has_named_state:
            self._find(layout, layout.spare_columns)
        elif layout.state_columns and layout.state_columns[0] in layout.metadata.codes:
            self._find(layout, list(layout.state_columns))
        elif layout.has_default_reward and (layout.has_named_state or layout.header.find("reward")):
            self.named = list(layout.rewards)
        elif layout.has_named_state and len(layout.state_columns) == 1:
            self._labels.append((layout.named_column(layout.state_columns[0], "--state"), True))
        else:
            self._find(layout, layout.spare_columns)
            if not self._unknown and not self._labels:
                self.named = list(layout.rewards)  # which says what is lacking

    def _find(self, layout: Layout, columns: list[str]) -> None:
        taken = {reward.name for reward in self.named} | {column.text for column, _ in self._labels}
        for name in (name for name in columns if name not in taken):
            labelling = SERIES_NAME.fullmatch(folded(name)) or ENTITY_NAME.fullmatch(folded(name))
            labelling = None if name in self._metadata.variables else labelling
            if name in self._metadata.codes:
                self._labels.append((layout.named_column(name, ""), True))
            elif (kind := layout.kind(name)) == "number" and not labelling:
                self._unknown.append(layout.found_column(name))
            elif kind == "text" and layout.has_few_labels(name, FOUND_LABELS) and not labelling:
                self._labels.append((layout.found_column(name), False))
            elif len(columns) == 1 and kind != "datetime":
                self._unknown += [layout.found_column(name)] * (kind == "number")
                self._labels += [(layout.found_column(name), True)] * (kind == "text")
            else:
                self._passed_over.append(name)

    def _as_declared(self, reward: Reward) -> Reward:
        """With what the file says of the reward's columns."""
        metadata, columns = self._metadata, reward.expression.node.columns
        lag = min(columns & metadata.durations, default=None)
        observed = self._observed or any(metadata.kinds.get(name) == "observation" for name in columns)
        kind = "observation" if observed and reward.kind == "level" else reward.kind
        gaps, once = (
            reward.gaps | (columns & metadata.sparse) | (metadata.observed_on if kind == "observation" else set()),
            bool(columns) and columns <= metadata.repeated,
        )
        return replace(reward, kind=kind, gaps=gaps, lag=lag, once_per_tick=once and kind == "observation")

    def rewards(self, pilot: list[Window]) -> tuple[Reward, ...]:
        samples = {column: ColumnSample.of(column.text, column, pilot) for column in self._unknown}
        measures = {
            column: own
            for column, own in samples.items()
            if column.text in self._metadata.variables or not own.is_timestamp()
        }
        if len(samples) > 1 and not (measures or self.named or self._labels):
            first, last = (shlex.quote(column.text) for column in (self._unknown[0], self._unknown[-1]))
            raise NotEnoughDataError(
                "every column is a moment in time or a serial number. For a row per customer, give "
                f"--arrival {first} --departure {last}; or name a duration, as in --observation 'stay=left - came'.",
                "no-measure",
            )
        measures = measures if measures or self.named or self._labels else samples
        # One duration shows that rows are customers, jobs or packets, and then the other values are theirs too.
        entities = any(own.has_uneven_clock() and own.is_named_like_a_duration() for own in measures.values())
        entities = self._by_entity or (
            entities and not any(own.is_logged_at_each_change() for own in measures.values())
        )
        found = [self._of_numbers(column, own, entities) for column, own in measures.items()]
        named = list(self.named)
        for column, is_named in self._labels:
            (named if is_named else found).extend(self._shares(column, is_named, pilot, entities))
        rewards = [*named, *sorted(found, key=lambda reward: self._order[reward.name])]
        labels = [reward.label for reward in rewards]
        if repeated := [label for label, times in Counter(labels).items() if times > 1]:
            raise UsageError(f"Two measures are named {quoted(repeated[0])}. Name them apart with NAME=EXPR.")
        if not rewards:
            raise NotEnoughDataError(
                "no column is a measure. Name one with --reward, --observation or --shares.", "no-measure"
            )
        return tuple(rewards)

    def _of_numbers(self, column: Expression, sample: ColumnSample, entities: bool) -> Reward:
        name, gaps = column.text, column.node.columns - self._strict
        if name in self._metadata.kinds or name in self._metadata.repeated:
            return self._as_declared(Reward(name, column, automatic=True, gaps=gaps))
        if name in self._metadata.variables and not (TOTAL_NAME.search(folded(name)) and sample.is_running_total()):
            return self._as_declared(Reward(name, column, automatic=True, gaps=gaps))
        if sample.is_running_total():
            return Reward(name, increments(column), "counter", automatic=True, gaps=gaps)
        observed = sample.has_uneven_clock() and (entities or sample.is_named_like_a_duration())
        return self._as_declared(
            Reward(name, column, "observation" if observed else "level", automatic=True, gaps=gaps)
        )

    def _shares(self, column: Expression, is_named: bool, pilot: list[Window], entities: bool) -> list[Reward]:
        counts = VisitCounts(pilot, column, "every")
        labels = sorted((each.state for each in counts.most_entered(NAMED_LABELS + 1)), key=sort_key)
        if all(isinstance(label, tuple) and all(isinstance(part, int | float) for part in label) for label in labels):
            parts = [
                (f"{column.text}[{at}]", Node("component", (column.node,), at)) for at in range(len(leaves(labels[0])))
            ]
            return [Reward(name, Expression(name, node)) for name, node in parts if is_named]
        if len(labels) > (NAMED_LABELS if is_named else FOUND_LABELS):
            if not is_named:
                return []
            raise ColumnError(
                f"column {quoted(column.text)} has over {NAMED_LABELS} labels, too many for shares. Say what to "
                "average, "
                "as in --reward \"state == 'busy'\"."
            )
        codes: Mapping[Any, str] = self._metadata.codes.get(column.text, {})
        labels = sorted({*labels, *codes}, key=sort_key)
        known = tuple(map(identity_of, labels))
        rules = {
            codes.get(label) or format_value(label) or "(blank)": Node(
                "==", (column.node, Node("constant", value=label))
            )
            for label in labels
        }
        rules |= {f"\0{slot}": Node("new label", (column.node,), (known, slot)) for slot in range(LABEL_SLOTS)}
        kind: RewardKind = "observation" if entities and not is_named else "level"
        return [
            self._as_declared(
                Reward(
                    column.text, Expression(f"{column.text} == {at!r}", rule), kind, not is_named or at[0] == "\0", at
                )
            )
            for at, rule in rules.items()
        ]

    def notes(self, rewards: tuple[Reward, ...]) -> list[str]:
        names = {reward.name for reward in rewards}
        tried = (*self._unknown, *(column for column, is_named in self._labels if not is_named))
        left = [*self._passed_over, *(column.text for column in tried if column.text not in names)]
        return [f"Not measured, being text, moments in time or serial numbers: {listed(left)}."] if left else []
