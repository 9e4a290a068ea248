"""Which column plays which part, and the expressions over them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from regencli.columns.types import Labels
from regencli.columns.values import parse_value
from regencli.errors import ColumnError, InputError, UsageError, listed, quoted
from regencli.expressions.parser import Expression, Node, parse, split_name
from regencli.formats.cells import MISSING_LABELS
from regencli.formats.header import (
    ARRIVAL_NAME,
    ENTITY_NAME,
    LIKELY_RUN_NAMES,
    NO_MEASURE,
    RUN_NAMES,
    TIME_NAMES,
    folded,
)
from regencli.formats.reader import Kind, Reader
from regencli.options import flag
from regencli.results import Reading
from regencli.schema.options import RewardOptions, TraceOptions
from regencli.traces.reward import Reward, column_expression
from regencli.traces.samples import ColumnSample


class Layout:
    """Resolves the options against one trace's header, and keeps track of the columns that must be read."""

    def __init__(
        self, reader: Reader, options: TraceOptions, rewards: RewardOptions, cycle_id: str | None, state: str | None
    ) -> None:
        """`cycle_id` is the column that numbers generated cycles, and `state` an example of a state, if known."""
        self._reader, self._options, self._rewards, self._example_state = reader, options, rewards, state
        self.header, self.metadata = reader.header, reader.metadata
        #: Each expression asked for, and whether the row that closes a run needs its value.
        self._expressions: list[tuple[Expression, bool]] = []
        self._kinds: dict[str, Kind] = {}
        #: Columns that are read only because they may be measures. A value missing from one is no error.
        self.found: set[str] = set()
        #: Columns of times beside the clock; columns whose missing values become NaN; and columns that are only
        #: watched.
        self.timestamp_columns, self.may_be_blank, self.watched = set[str](), set[str](), set[str]()
        #: Columns of labels beside those of runs and groups.
        self.labels: set[str] = set()
        #: Whether a run must be over when the next begins.
        self.runs_end_in_turn = False
        #: Whether rows are wanted as they come, for a sequential stop.
        self.sequential = False
        self.sort = self._named("sort")
        self.by = tuple(dict.fromkeys(self.header.require(name, "--by") for name in options.by))
        self.by = self.by or self.metadata.parameters
        self.cycle_id = cycle_id and self.header.require(cycle_id, "--cycle-id")
        self.forced_text = {self.header.require(name, "--text") for name in options.text}
        self._given_state = tuple(self.header.require(n, "--state") for n in options.state)
        self._given_time = self._named("time")
        if self.by and self.header.find("state") in self.by and not options.state:
            raise UsageError("--by takes the column that labels series, not the state. Leave it out, or give --state.")
        self.run = self._named("run") or self.metadata.run or self._default(RUN_NAMES)
        self.time = self._given_time or (
            None
            if options.discrete or reader.metadata.observations
            else self.metadata.clock or self._default(TIME_NAMES)
        )
        self.run = self.run or self._likely_run()
        self.where = None if options.where is None else self._filter(options.where)
        if self.time is None:
            for name in ("end_time", "hold", "ties", "split_on_reset", "resumed"):
                if getattr(options, name) not in (getattr(TraceOptions, name), "after"):
                    raise ColumnError(f"{flag(name)} needs a clock. Name one with --time. {self.header.describe()}")

    def _named(self, option: str) -> str | None:
        typed = getattr(self._options, option)
        return None if typed is None else self.header.require(typed, flag(option))

    def _default(self, names: tuple[str, ...]) -> str | None:
        taken = {*self.by, self.cycle_id, self._given_time, *self._given_state, *self.metadata.variables}
        return next((found for name in names if (found := self.header.find(name)) and found not in taken), None)

    def _likely_run(self) -> str | None:
        """On a timed trace, a column that changes on every row labels no runs, whatever its name."""
        if (name := self._default(LIKELY_RUN_NAMES)) is None or self.time is None:
            return name
        labels = self._reader.sample([name]).keys([name])
        return name if 2 * len(np.unique(labels)) <= len(labels) else None

    def _filter(self, text: str) -> Expression:
        expression = parse(self.coded(text), self._resolve, self.header.describe())
        if expression.node.uses("shift") or expression.node.uses("dt"):
            raise UsageError("--where judges each row alone, so it cannot use prev(), next() or dt.", "bad-expression")
        return expression

    @cached_property
    def _candidates(self) -> list[str]:
        """The columns that could be the state."""
        if self._given_state:
            return list(self._given_state)
        if self.metadata.variables:
            return self.measurable_columns
        if self.has_named_state:
            return [self.header.require("state", "")]
        header, options = self.header, self._options
        taken = {self.time, self.run, *self.by, self.cycle_id, header.find("reward"), *header.unnamed}
        taken |= self.metadata.not_measures
        if options.discrete or self.metadata.observations:
            taken.add(self.metadata.clock or self._default(TIME_NAMES))
        left = [name for name in header.names if name not in taken]
        rewards = {
            header.find(split_name(text, self._column)[1]) for text in (*self._rewards.reward, *self._rewards.impulse)
        }
        others = [name for name in left if name not in rewards]
        measures = [name for name in left if not NO_MEASURE.fullmatch(folded(name))]
        return others if len(others) == 1 and others[0] in measures else measures or left

    @property
    def state_columns(self) -> tuple[str, ...]:
        """Empty if the trace does not show which column is the state."""
        return tuple(self._candidates) if self._given_state or len(self._candidates) == 1 else ()

    def _state_node(self) -> Node:
        if not self.state_columns:
            which = f"It could be {listed(self._candidates)}." if self._candidates else self.header.describe()
            which = self.header.describe() + " Name the clock with --time." if self.header.absent else which
            raise InputError(
                f"no column is named 'state'. {which} Name it with --state, or give --regen and --reward.",
                "missing-column",
            )
        parts = tuple(Node("column", value=name) for name in self.state_columns)
        return parts[0] if len(parts) == 1 else Node("tuple", parts)

    def _column(self, name: str) -> Node | None:
        found = self.header.find(name)
        return None if found is None else Node("column", value=found)

    def _resolve(self, name: str) -> Node | None:
        if name.strip() == "state" and not (self.metadata.variables and not self._given_state and self._column(name)):
            return self._state_node()
        if found := self._column(name):
            return found
        return self._state_node() if folded(name) == "state" else None

    def expression(self, text: str, *, marks: bool = False) -> Expression:
        """Parse `text` and have its columns read. `marks` says that it matters on a run's closing row too."""
        expression = replace(parse(self.coded(text), self._resolve, self.header.describe()), text=text.strip())
        self._expressions.append((expression, marks or expression.node.reach[1] > 0))
        return expression

    def coded(self, text: str) -> str:
        """With the numbers that the file has for any quoted labels."""
        for number, label in (pair for codes in self.metadata.codes.values() for pair in codes.items()):
            text = text.replace(f"'{label}'", str(number)).replace(f'"{label}"', str(number))
        return text

    def require_held(self, what: str) -> None:
        if self._options.hold == "linear":
            raise UsageError(f"{what} needs values that hold from row to row, and these are linear. Give --hold after.")

    def optional(self, text: str | None) -> Expression | None:
        return None if text is None else self.expression(text)

    def condition(self, text: str, option: str) -> Expression:
        """A rule or a set. A bare state, which other options take, would here hold everywhere or nowhere."""
        expression = self.expression(text, marks=True)
        if expression.node.op == "constant" and (option == "target" or expression.node.value != 1):
            example = f"state == {text.strip()}"
            raise UsageError(f'{flag(option)} needs a condition, as in "{example}".', "bad-expression")
        return expression

    def named_expressions(self, texts: tuple[str, ...], *, marks: bool = False) -> list[tuple[str, Expression]]:
        """`NAME=EXPR` options."""
        pairs = [split_name(text, self._column) for text in texts]
        return [(name, self.expression(source, marks=marks)) for name, source in pairs]

    @property
    def default_on(self) -> str:
        """Where cycles start unless `--on` says: observations are separate, while a state holds."""
        return "every" if self.time is None or (self.metadata.observations and not self.has_given_clock) else "enter"

    @cached_property
    def state(self) -> Expression:
        return self.expression("state", marks=True)

    @cached_property
    def given_rewards(self) -> tuple[Reward, ...]:
        rewards = [Reward(*pair) for pair in self.named_expressions(self._rewards.reward)]
        rewards += [Reward(*pair, "impulse") for pair in self.named_expressions(self._rewards.impulse)]
        names = [reward.name for reward in rewards]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise UsageError(f"Two rewards are named {quoted(repeated[0])}. Name them apart with NAME=EXPR.")
        return tuple(rewards)

    @cached_property
    def rewards(self) -> tuple[Reward, ...]:
        """Those given; else the column `reward`; else the state."""
        if sparse := [each for each in self.given_rewards if each.expression.node.columns & self.metadata.sparse]:
            raise UsageError(
                f"{quoted(sparse[0].name)} has a value only for each entity, so only analyze can average it."
            )
        if self.given_rewards:
            return self.given_rewards
        if column := self.header.find("reward"):
            return (Reward("reward", self.expression(column)),)
        self._state_node()
        if not self.has_default_reward:
            raise ColumnError(
                "the state is not a number and no column is named 'reward'. Say what to average, "
                "as in --reward \"state == 'busy'\" or --reward 'sum(state)'."
            )
        return (Reward(self.state_columns[0], self.expression("state")),)

    @property
    def has_named_state(self) -> bool:
        if self._given_state or self.metadata.variables:
            return bool(self._given_state)
        return self.header.find("state") not in (None, self.time, *self.metadata.not_measures)

    @property
    def has_given_clock(self) -> bool:
        return self._given_time is not None

    def keep_clock_for_observations(self) -> None:
        """For a quantity that can weight by row on a timed trace."""
        if self.metadata.observations and self.time is None and not self._options.discrete:
            self.time = self.metadata.clock or self._default(TIME_NAMES)

    @property
    def spare_columns(self) -> list[str]:
        """The state's columns if they are named, else those that may be measures."""
        if self.header.absent and len(self._candidates) > 1:
            self._state_node()  # with no names, nothing says which is the clock
        return self._candidates

    @property
    def measurable_columns(self) -> list[str]:
        """Those that play no other part, and are not named like a clock, a step or an id."""
        taken = {self.time, self.run, *self.by, self.cycle_id, *self.header.unnamed, *self.metadata.not_measures}
        if self.metadata.variables:
            return [name for name in self.metadata.variables if name not in taken]
        return [name for name in self.header.names if name not in taken and not NO_MEASURE.fullmatch(folded(name))]

    def named_column(self, typed: str, option: str) -> Expression:
        name = (
            self.state_columns[0]
            if typed == "state" and len(self.state_columns) == 1
            else self.header.require(typed, option)
        )
        self._expressions.append((column_expression(name), True))
        return self._expressions[-1][0]

    def found_column(self, name: str) -> Expression:
        """The only column there is counts as named."""
        if name in self.state_columns:
            return self.named_column(name, "")
        self.found.add(name)
        return column_expression(name)

    def order_by_arrival(self) -> None:
        """Sort a table of customers that is in another order, such as that of their departures."""
        named = (
            name for name in self.header.names if ARRIVAL_NAME.fullmatch(folded(name)) and self.kind(name) == "number"
        )
        if self.time is None and self.sort is None and not self._options.discrete and (name := next(named, None)):
            rows = self._reader.sample([name, *filter(None, [self.run])])
            times = (
                max((part for _, part in rows.partition([self.run] if self.run else [])), key=len).columns[name]
                if len(rows)
                else None
            )
            if (
                isinstance(times, np.ndarray)
                and (np.diff(times) < 0).any()
                and ColumnSample(folded(name), times + 0.0, np.diff(times) + 0.0, None).is_timestamp()
            ):
                self.sort = name

    def has_few_labels(self, name: str, most: int) -> bool:
        """Whether the sample has so few, and each several times."""
        keys = self._reader.sample([name]).keys([name])
        return len(np.unique(keys)) <= min(most, len(keys) / 2)

    @property
    def has_a_row_per_entity(self) -> bool:
        """Whether some column named like a customer's id never repeats in the sample."""
        names = [name for name in self.header.names if ENTITY_NAME.fullmatch(folded(name)) and folded(name) != "id"]
        samples = (self._reader.sample([name]).keys([name]) for name in names)
        return any(len(np.unique(keys)) == len(keys) > 1 for keys in samples)

    @property
    def has_a_row_per_run(self) -> bool:
        """Whether the sample suggests so."""
        if self.run is None or self.time is not None or self.by:
            return False
        labels = self._reader.sample([self.run]).keys([self.run])
        return 1 < len(labels) == len(np.unique(labels))

    @property
    def rewards_if_any(self) -> tuple[Reward, ...]:
        """For commands that can do without one."""
        return self.rewards if self._rewards.reward or self._rewards.impulse or self.has_default_reward else ()

    @property
    def has_default_reward(self) -> bool:
        if self.header.find("reward") is not None:
            return True
        if len(self.state_columns) != 1:
            return False
        if self.kind(name := self.state_columns[0]) != "text":
            return self.kind(name) == "number"
        # A state that is missing throughout the sample is reported as missing, not as a label.
        sample = self._reader.sample([name]).columns[name]
        return isinstance(sample, Labels) and set(sample.levels.values) <= set(MISSING_LABELS)

    def kind(self, name: str) -> Kind:
        if name not in self._kinds:
            kind = self._reader.kind(name)
            if name in (self.time, *self.timestamp_columns):
                kind = "number" if kind == "text" else kind
            elif name in self.forced_text or (not self._reader.metadata.typed and self._holds_labels(name)):
                kind = "text"
            self._kinds[name] = kind
        return self._kinds[name]

    def _holds_labels(self, name: str) -> bool:
        """Run labels may turn from numbers to words; and "0,1" is no decimal if the return state is a pair."""
        state = parse_value(self._example_state or "")
        is_pair = isinstance(state, tuple) and len(state) > 1
        return name in (self.run, *self.by, *self.labels) or (is_pair and self.state_columns == (name,))

    @property
    def expression_columns(self) -> set[str]:
        return self.named_columns | self.found

    @property
    def named_columns(self) -> set[str]:
        return set().union(*(expression.node.columns for expression, _ in self._expressions))

    @property
    def reach(self) -> tuple[int, int]:
        """How many rows behind and ahead the expressions look."""
        reaches = [expression.node.reach for expression, _ in self._expressions] or [(0, 0)]
        return max(behind for behind, _ in reaches), max(ahead for _, ahead in reaches)

    def columns_to_read(self) -> dict[str, Kind]:
        used = {self.run, *self.by, *(self.where.node.columns if self.where else ())}
        used |= {self.time, self.sort, self.cycle_id, *self.expression_columns, *self.watched}
        names = [name for name in self._reader.header.names if name in used] or self._reader.header.names[:1]
        return {name: self.kind(name) for name in names}

    def unneeded_when_closing(self) -> set[str]:
        """Numeric columns that may be blank on a timed run's last row, which holds for no time."""
        if self.time is None or self._options.hold == "linear":
            return set()
        needed = {self.time, self.run, *self.by, self.sort, self.cycle_id}
        needed = needed.union(*(expression.node.columns for expression, marks in self._expressions if marks))
        needed |= self.where.node.columns if self.where else set()
        return {name for name in self.named_columns - needed if self.kind(name) == "number"}

    def notes(self) -> list[str]:
        """What a reader of the result would not expect of how the trace was read."""
        notes = []
        if self.sort is not None and self._options.sort is None:
            notes.append(
                f"Rows were put in the order of {quoted(self.sort)}. To keep the file's order, give --discrete."
            )
        if self.metadata.observations and not self.has_given_clock and not self.metadata.repeated:
            notes.append(
                "The file says that these are observations, so each counts equally. To weight by time, give --time."
            )
        if self.time is not None and (column := next((n for n in self.named_columns if folded(n) == "dt"), None)):
            notes.append(f"dt is the trace's column {quoted(column)} here, not the time until the next row.")
        return notes

    def signature(self) -> tuple[object, ...]:
        """What the defaults came to: a clock or none, the state's columns, and a reward column or none."""
        default_reward = not (self._rewards.reward or self._rewards.impulse) and self.header.find("reward") is not None
        return self.time is not None, tuple(map(folded, self.state_columns)), default_reward

    def describe(self) -> Reading:
        state = [name for name in self.state_columns if name in self.expression_columns]
        clock = self.metadata.clock_source or self.time
        reader = self._reader
        return Reading(
            format=reader.description, time=clock, state=state, run=self.run, skipped_lines=reader.skipped_lines
        )
