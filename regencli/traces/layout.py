"""The expressions that a command evaluates on a trace, and the columns that must be read for them."""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from regencli.columns.types import Labels
from regencli.columns.values import parse_value
from regencli.errors import ColumnError, InputError, RegenError, UsageError, for_shell, listed, quoted
from regencli.expressions.aggregates import substituted
from regencli.expressions.blanks import CHOICES, COMPARISONS, is_guarded, undecided_on_blanks, zero_on_blanks
from regencli.expressions.parser import Expression, Node, parse, split_name
from regencli.formats.cells import MISSING_LABELS
from regencli.formats.header import folded
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import CLOCK
from regencli.options import flag
from regencli.schema.decide import Request, decide_schema
from regencli.schema.measures import percentile_notes
from regencli.schema.options import RewardOptions, TraceOptions
from regencli.schema.sample import Sample
from regencli.schema.schema import Doubt, Schema
from regencli.schema.words import unit_of_time
from regencli.traces.needs import Needs
from regencli.traces.reward import Reward, column_expression, require_distinct_labels

#: The options that mean nothing without a clock.
_NEED_A_CLOCK = ("end_time", "hold", "ties", "split_on_reset", "resumed")
#: Blanks are set against this many columns of labels, which bounds the cost on a wide table.
MOST_EXPLAINING_COLUMNS = 4
#: Unless it is guarded, an expression that is made of only these has no value where one of its columns has none.
_PLAIN_OPERATIONS = {"column", "constant", "shared", "+", "-", "*", "/", "not", *COMPARISONS, *CHOICES}


class Layout:
    """Resolves expressions against a trace's schema, and keeps track of the columns that they use.

    It guesses nothing. Commands ask it for their expressions first, and state their other `Needs`. The engine then
    reads `columns_to_read`.
    """

    def __init__(
        self,
        reader: Reader,
        request: Request,
        rewards: RewardOptions | None = None,
        example_state: str | None = None,
        *,
        sequential: bool = False,
    ) -> None:
        """`example_state` is any state that the user wrote, which shows whether states are pairs."""
        self._reader = reader
        self._rewards = rewards or RewardOptions()
        self._example_state = example_state
        self.options = options = request.options
        self.header = reader.header
        self.metadata = reader.metadata
        #: Whether rows are wanted as they come, for a sequential stop.
        self.sequential = sequential
        #: Each expression that was asked for, and whether the row that closes a run needs its value.
        self._expressions: list[tuple[Expression, bool]] = []
        #: Those of them that are averaged over the rows: plain ones, and those that can pass over a blank themselves.
        self._observations: list[Expression] = []
        self._guarded: list[Expression] = []
        self._kinds: dict[str, Kind] = {}
        #: Columns that are read only because they may be measures. A value missing from one is no error.
        self.found: set[str] = set()
        #: The state, if it is measured only because it was the one column left. Doubts about it still stand.
        self._guessed: set[str] = set()
        #: What is needed beside the expressions' columns. It starts with the user's options, and `meeting` adds to it.
        self.needs = Needs(
            order=None if options.sort is None else self.header.require(options.sort, "--sort"),
            text=frozenset(self.header.require(name, "--text") for name in options.text),
        )
        self.sample = Sample(reader, self.needs.text)
        request = replace(request, reward_columns=self._columns_given_as_rewards())
        self.schema = decide_schema(self.header, self.sample, self.metadata, request)
        self.where = None if options.where is None else self._filter(options.where)
        if self.where is not None:
            self.schema = self._with_filtered_sample(self.where, request)
        schema = self.schema
        self.time, self.run, self.by, self.cycle_id = schema.clock, schema.run, schema.by, schema.cycle_id
        self.state_columns = schema.state
        if self.time is None:
            self._refuse_options_that_need_a_clock()

    def meeting(self, needs: Needs) -> Layout:
        """Return the layout that meets these needs too. An order that the user gave stands."""
        layout = copy.copy(self)
        layout.needs = self.needs | needs
        return layout

    @property
    def sort(self) -> str | None:
        """The column by which each run's rows are sorted, if any."""
        return self.needs.order

    def _columns_given_as_rewards(self) -> frozenset[str]:
        sources = (split_name(text, self._column)[1] for text in (*self._rewards.reward, *self._rewards.impulse))
        return frozenset(filter(None, map(self.header.find, sources)))

    def _filter(self, text: str) -> Expression:
        expression = self.unread_expression(text)
        if expression.node.uses("shift") or expression.node.uses("dt"):
            raise UsageError("--where judges each row alone, so it cannot use prev(), next() or dt.", "bad-expression")
        return expression

    def _with_filtered_sample(self, where: Expression, request: Request) -> Schema:
        """Decide again on the rows that `--where` keeps. If the sample has none, there is no evidence for a doubt."""
        kept = self.sample.where(where)
        if not kept.size(self.header.names[0]):
            return replace(self.schema, doubts=())
        self.sample = kept
        return decide_schema(self.header, kept, self.metadata, request)

    def _refuse_options_that_need_a_clock(self) -> None:
        for name in _NEED_A_CLOCK:
            if getattr(self.options, name) not in (getattr(TraceOptions, name), "after"):
                problem = f"{flag(name)} needs a clock. Name one with --time. {self.header.describe()}"
                raise ColumnError(problem, options=self._options_for_a_clock())

    def _options_for_a_clock(self) -> tuple[str, ...]:
        """The options that name the column which looks most like a clock, if any does."""
        likely = next((doubt.column for doubt in self.schema.doubts if doubt.other == "clock"), self.schema.step)
        return ("--time", likely) if likely and not (self.schema.clock or self.options.discrete) else ()

    # Names in expressions

    def require_state(self) -> Node:
        """Return the state as a node of an expression, or raise an error if it is not known which column that is."""
        state, candidates = self.schema.state, list(self.schema.state_candidates)
        if state:
            parts = tuple(Node("column", value=name) for name in state)
            return parts[0] if len(parts) == 1 else Node("tuple", parts)
        which = f"It could be {listed(candidates)}." if candidates else self.header.describe()
        problem = f"no column is named 'state'. {which} Name it with --state, or give --regen and --reward."
        raise InputError(problem, "missing-column")

    def _column(self, name: str) -> Node | None:
        found = self.header.find(name)
        return None if found is None else Node("column", value=found)

    def _resolve(self, name: str) -> Node | None:
        """Return the column that a name in an expression means. The word "state" means the state, whatever its name."""
        may_be_own_variable = self.metadata.variables and not self.options.state
        if name.strip() == "state" and not (may_be_own_variable and self._column(name)):
            return self.require_state()
        column = self._column(name)
        if column is None and folded(name) == "state":
            return self.require_state()
        if column is None and name in self.schema.named_durations:
            return Node("-", tuple(Node("column", value=each) for each in reversed(self.schema.named_durations[name])))
        return column

    # What commands ask for

    def expression(self, text: str, *, marks: bool = False, aggregates: Collection[str] = ()) -> Expression:
        """Parse `text` and have its columns read. `marks` says that it matters on a run's closing row too."""
        expression = parse(self.metadata.with_labels_as_codes(text), self._resolve, self.header.describe(), aggregates)
        return self.have_read(replace(expression, text=text.strip()), marks=marks)

    def have_read(self, expression: Expression, *, marks: bool) -> Expression:
        """Have the columns of an expression read, with as many rows around each as it looks at."""
        self._expressions.append((expression, marks or expression.node.reach[1] > 0))
        return expression

    def unread_expression(self, text: str) -> Expression:
        """Parse `text`, for a caller that has its columns read in another way."""
        return parse(self.metadata.with_labels_as_codes(text), self._resolve, self.header.describe())

    def optional(self, text: str | None, *, marks: bool = False) -> Expression | None:
        return None if text is None else self.expression(text, marks=marks)

    def condition(self, text: str, option: str) -> Expression:
        """Parse a rule or a set. A bare state, which other options take, would here hold everywhere or nowhere."""
        expression = self.expression(text, marks=True)
        if expression.node.op == "constant" and (option == "target" or expression.node.value != 1):
            raise UsageError(f'{flag(option)} needs a condition, as in "state == {text.strip()}".', "bad-expression")
        return expression

    def named_expressions(
        self, texts: tuple[str, ...], *, marks: bool = False, aggregates: Collection[str] = ()
    ) -> list[tuple[str, Expression]]:
        """Parse options of the form NAME=EXPR."""
        pairs = [split_name(text, self._column) for text in texts]
        return [(name, self.expression(source, marks=marks, aggregates=aggregates)) for name, source in pairs]

    def as_observation(self, expression: Expression) -> Expression:
        """Let the columns of an expression that is averaged over the rows have blanks, as far as it can bear them."""
        node = expression.node
        if is_guarded(node):
            self._guarded.append(expression)
        elif {part.op for part in (node, *node.parts)} <= _PLAIN_OPERATIONS:
            self._observations.append(expression)
        return replace(expression, node=undecided_on_blanks(node))

    def as_amount(self, expression: Expression) -> Expression:
        """Have an impulse, a count or a weight count once for each customer or span of a log.

        The trace that is made of a log has further rows, such as those of departures. The amount is 0 on those.
        """
        metadata, columns = self.metadata, expression.node.columns
        observed = frozenset(name for name in columns if metadata.kinds.get(name) == "observation")
        if not metadata.is_from_log or (columns and not observed) or expression.node.uses("dt"):
            return expression
        metadata.require_one_end(expression)
        # An expression that sets the state against its neighbour, as a departure does, says itself where it counts.
        shifts = [part for part in expression.node.parts if part.op == "shift"]
        unshifted = substituted(expression.node, dict.fromkeys(shifts, Node("constant", value=0))).columns
        is_about_steps = any((shift.columns & unshifted) - observed for shift in shifts)
        own_rows = frozenset() if is_about_steps else metadata.observed_on
        node = zero_on_blanks(expression.node, (observed & metadata.sparse) | own_rows)
        return self.have_read(replace(expression, node=node), marks=False)

    def amount(self, text: str | None, *, marks: bool = False) -> Expression | None:
        """Parse the count of `--per` or the weight of `--weight`, if it is given."""
        return None if text is None else self.as_amount(self.expression(text, marks=marks))

    def named_column(self, typed: str, option: str) -> Expression:
        """Have the column that an option names read, on every row."""
        is_state = typed == "state" and len(self.state_columns) == 1
        expression = column_expression(self.state_columns[0] if is_state else self.header.require(typed, option))
        self._expressions.append((expression, True))
        return expression

    def found_column(self, name: str) -> Expression:
        """Have a column read that may be a measure. Values may be missing from it, unless it is the state."""
        if name in self.state_columns:
            if not self.schema.has_named_state:
                self._guessed.add(name)
            return self.named_column(name, "")
        self.found.add(name)
        return column_expression(name)

    def require_held(self, what: str) -> None:
        if self.options.hold == "linear":
            raise UsageError(f"{what} needs values that hold from row to row, and these are linear. Give --hold after.")

    @property
    def counts_rows_equally(self) -> bool:
        """Whether the file says that its rows are observations, and the user has not named a clock to weight them."""
        return self.metadata.observations and self.options.time is None

    @property
    def default_on(self) -> str:
        """Where cycles start unless `--on` says otherwise. Observations are separate, while a state holds."""
        return "every" if self.time is None or self.counts_rows_equally else "enter"

    def is_condition(self, text: str) -> bool:
        """Whether a text is a condition on the columns, and not a single state."""
        try:
            node = self.unread_expression(text).node
        except RegenError:
            return False
        return node.is_condition and bool(node.columns)

    @cached_property
    def state(self) -> Expression:
        return self.expression("state", marks=True)

    @cached_property
    def given_rewards(self) -> tuple[Reward, ...]:
        """The rewards and impulses that the user named."""
        rewards = [Reward(name, each) for name, each in self.named_expressions(self._rewards.reward)]
        impulses = self.named_expressions(self._rewards.impulse)
        rewards += [Reward(name, self.as_amount(each), "impulse") for name, each in impulses]
        require_distinct_labels(reward.name for reward in rewards)
        return tuple(rewards)

    @cached_property
    def rewards(self) -> tuple[Reward, ...]:
        """The rewards that the user named; or else the column "reward"; or else the state."""
        for reward in self.given_rewards:
            if reward.expression.node.columns & self.sparse and not reward.impulse:
                raise UsageError(
                    f"{quoted(reward.name)} has a value only for each entity, so only analyze can average it."
                )
        if self.given_rewards:
            return self.given_rewards
        if self.schema.reward:
            return (Reward("reward", self.expression(self.schema.reward)),)
        self.require_state()
        if not self.has_default_reward:
            raise ColumnError(
                "the state is not a number and no column is named 'reward'. Say what to average, "
                "as in --reward \"state == 'busy'\" or --reward 'sum(state)'."
            )
        return (Reward(self.state_columns[0], self.expression("state")),)

    @property
    def rewards_if_any(self) -> tuple[Reward, ...]:
        """The `rewards`, for commands that can do without any."""
        return self.rewards if self._rewards.reward or self._rewards.impulse or self.has_default_reward else ()

    @property
    def has_default_reward(self) -> bool:
        if self.schema.reward is not None:
            return True
        if len(self.state_columns) != 1:
            return False
        name = self.state_columns[0]
        if self.kind(name) != "text":
            return self.kind(name) == "number"
        # A state that is missing throughout the sample is to be reported as missing, not as a label.
        sample = self.sample.column(name)
        return isinstance(sample, Labels) and set(sample.levels.values) <= set(MISSING_LABELS)

    @property
    def measurable_columns(self) -> list[str]:
        """The columns that play no other part."""
        roles = self.schema.roles
        names = self.metadata.variables or self.header.names
        return [name for name in names if name not in roles or roles[name].role == "state"]

    # What must be read

    def kind(self, name: str) -> Kind:
        """Whether a column is to be read as numbers, date-times or text."""
        if name not in self._kinds:
            kind = self._reader.kind(name)
            if name == self.time or name in self.needs.timestamps:
                kind = "number" if kind == "text" else kind
            elif name in self.needs.text or (not self.metadata.typed and self._holds_labels(name)):
                kind = "text"
            self._kinds[name] = kind
        return self._kinds[name]

    def _holds_labels(self, name: str) -> bool:
        """Run labels may turn from numbers to words; and "0,1" is no decimal if the return state is a pair."""
        state = parse_value(self._example_state or "")
        is_pair = isinstance(state, tuple) and len(state) > 1
        is_label = name in (self.run, *self.by, *self.needs.labels) and name not in self.metadata.with_commas
        return is_label or (is_pair and self.state_columns == (name,))

    @property
    def named_columns(self) -> set[str]:
        """The columns that the expressions use."""
        return set().union(*(expression.node.columns for expression, _ in self._expressions))

    @property
    def sparse(self) -> frozenset[str]:
        """The columns that have no value on some rows by design.

        The counts of an event log are unknown after its last start. Only its durations need those rows to be read.
        """
        durations = self.metadata.durations
        return durations if durations and not durations & self.expression_columns else self.metadata.sparse

    @property
    def observed_only(self) -> set[str]:
        """The named columns that only observations use. They may be blank on rows whose label explains it."""
        if not self.schema.categories:
            return set()
        return self._numbers_used_only_by([*self._observations, *self._guarded]) - self.guarded_only

    @property
    def guarded_only(self) -> set[str]:
        """The columns that may be blank on any row, since the expressions that use them see to that themselves."""
        return self._numbers_used_only_by(self._guarded)

    def _numbers_used_only_by(self, users: list[Expression]) -> set[str]:
        if not users or self.options.missing == "split":
            return set()
        others = (each.node.columns for each, _ in self._expressions if not any(each is own for own in users))
        names = self.named_columns.difference([self.time, self.sort, *self.schema.labels], *others)
        return {name for name in names if self.kind(name) != "text" and self.sample.numbers(name) is not None}

    @property
    def explaining(self) -> list[str]:
        """The columns whose labels may explain the blanks of a measure."""
        return list(self.schema.categories[:MOST_EXPLAINING_COLUMNS]) if self.found or self.observed_only else []

    @property
    def expression_columns(self) -> set[str]:
        return self.named_columns | self.found | self.needs.draws

    @property
    def behind_computed(self) -> frozenset[str]:
        """The columns of numbers that the computed columns in use are made of. They are read to be checked."""
        computed = self.metadata.computed
        inputs = frozenset().union(*(computed[name].columns for name in computed.keys() & self.expression_columns))
        return frozenset(name for name in inputs if self.kind(name) == "number")

    @property
    def doubts(self) -> list[Doubt]:
        """The schema's doubts, without those about a column that the user has put to another use."""
        used = (self.named_columns | self.needs.draws) - self._guessed
        return [doubt for doubt in self.schema.doubts if doubt.column not in used]

    @property
    def possible_parameters(self) -> list[str]:
        """The schema's possible parameters, without those that the user has put to another use.

        A column that was taken for the state only because the others are rewards may well be a parameter.
        """
        used = self.named_columns | self.needs.draws
        if self.given_rewards and not self.schema.has_named_state:
            used -= set(self.state_columns) - self._columns_given_as_rewards()
        return [name for name in self.schema.possible_parameters if name not in used]

    @property
    def reach(self) -> tuple[int, int]:
        """How many rows behind and ahead the expressions look."""
        reaches = [expression.node.reach for expression, _ in self._expressions] or [(0, 0)]
        return max(self.needs.rows_looked_back, *(behind for behind, _ in reaches)), max(ahead for _, ahead in reaches)

    def columns_to_read(self) -> dict[str, Kind]:
        used = {self.time, self.run, *self.by, self.sort, self.cycle_id, *self.expression_columns, *self.needs.watched}
        used |= self.needs.compared | set(self.explaining) | (self.where.node.columns if self.where else set())
        names = [name for name in self.header.names if name in used] or self.header.names[:1]
        return {name: self.kind(name) for name in names}

    def unneeded_when_closing(self) -> set[str]:
        """The numeric columns that may be blank on a timed run's last row, which holds for no time."""
        if self.time is None or self.options.hold == "linear":
            return set()
        needed = {self.time, self.run, *self.by, self.sort, self.cycle_id}
        needed = needed.union(*(expression.node.columns for expression, marks in self._expressions if marks))
        needed |= self.where.node.columns if self.where else set()
        return {name for name in self.named_columns - needed - self.sparse if self.kind(name) == "number"}

    def notes(self) -> list[str]:
        """What a reader of the result would not expect of how the trace was read."""
        notes = []
        if self.sort is not None and self.options.sort is None:
            notes.append(
                f"Rows were put in the order of {quoted(self.sort)}. To keep the file's order, give --discrete."
            )
        if self.counts_rows_equally and not self.metadata.repeated:
            notes.append(
                "The file says that these are observations, so each counts equally. To weight by time, give --time."
            )
        if self.header.absent and self.options.time is None and not self.options.discrete:
            clock = f"{quoted(self.time)} was taken for the clock" if self.time else "no column was taken for a clock"
            notes.append(f"With no header to go by, the columns were read by their values, and {clock}.")
        durations = self.schema.durations
        if durations and (end := durations[-1][1]) in self.found:
            if self.kind(end) == "datetime":
                notes.append("Durations between dates or times are in seconds.")
            if not self.sample.has_blanks(end):  # Those who never end would seem to stay for ever.
                options = for_shell("--arrival", durations[0][0], "--departure", end)
                notes.append(f"For the number present from the first time to the last, give {options}.")
        notes += percentile_notes(self.expression_columns)
        if self.time is not None and self.schema.dt in self.named_columns:
            notes.append(f"dt is the trace's column {quoted(self.schema.dt)} here, not the time until the next row.")
        return notes

    @property
    def units(self) -> dict[str, str]:
        """The units that the file gives the columns in use. That of the clock, whatever its name, is under `CLOCK`."""
        declared = self.metadata.units
        as_declared = declared.get(self.time or "", "")
        clock_unit = unit_of_time(as_declared) or as_declared or self.schema.clock_unit
        return {name: declared[name] for name in declared.keys() & self.expression_columns} | {CLOCK: clock_unit}

    def signature(self) -> tuple[object, ...]:
        """What must agree for two traces to be pooled: a clock or none, the state, and a column of rewards or none."""
        uses_reward_column = not (self._rewards.reward or self._rewards.impulse) and self.schema.reward is not None
        return self.time is not None, tuple(map(folded, self.state_columns)), uses_reward_column
