"""Decides how the rows of a trace are arranged: its clock, its runs and groups, and which columns are no measures."""

from __future__ import annotations

from dataclasses import field, replace

from regencli.errors import UsageError
from regencli.formats.header import Header, folded
from regencli.formats.reader import FileMetadata
from regencli.options import Options
from regencli.records import frozen
from regencli.results.reading import Role, Source
from regencli.schema import doubts, kinds, logs, parameters
from regencli.schema.options import MeasureOptions, TraceOptions
from regencli.schema.sample import Sample
from regencli.schema.schema import ColumnRole, Schema
from regencli.schema.series import repeated_runs_doubt, series_doubt
from regencli.schema.values import FEWEST_STEPS, STEPS_TO_OVERRULE, Values
from regencli.schema.words import Hint, named

#: Clocks, labels and weights stand near the front of a wide table, so only this many columns are searched for them.
SEARCHED_COLUMNS = 30
#: Within runs, an unnamed column that rises evenly must reach this many values to count as steps. Fewer values may be
#: the settings of a parameter.
FEWEST_UNNAMED_STEPS = 30


@frozen
class Request:
    """What the user has said that bears on the schema."""

    options: TraceOptions = field(default_factory=TraceOptions)
    cycle_id: str | None = None
    #: The columns that are given, each on its own, as a reward or an impulse.
    reward_columns: frozenset[str] = frozenset()
    #: Whether a file of observations keeps its clock, for a command that can weight a timed trace by row.
    keeps_clock_of_observations: bool = False
    #: Whether each row has been given its weight, and whether the rows are the records of a log.
    is_weighted: bool = False
    is_log: bool = False
    #: Whether the user has asked for some mean over the rows.
    has_observation: bool = False

    @classmethod
    def of(cls, options: Options) -> Request:
        """Return what the options of a whole command say."""
        given = options.given()
        return cls(
            options[TraceOptions],
            keeps_clock_of_observations=MeasureOptions in options.records and "log_weight" not in given,
            is_weighted="weight" in given or "per" in given,
            has_observation="observation" in given,
        )


def decide_schema(header: Header, sample: Sample, metadata: FileMetadata, request: Request) -> Schema:
    """Give the columns their parts, going by the options, then the file's declarations, the values and the names."""
    sample.load(header.names[:SEARCHED_COLUMNS])
    schema = _Decision(header, sample, metadata, request).schema()
    searched = [name for name in header.names[:SEARCHED_COLUMNS] if name not in metadata.computed]
    schema = replace(schema, **logs.log_columns(schema, sample, header.names, request.options))
    schema = _with_kind(schema, sample, searched, request, metadata, has_names=not header.absent)
    schema = replace(
        schema, **parameters.columns_to_watch(schema, sample, searched, splits_runs=request.options.split_on_reset)
    )

    of_series = series_doubt(schema, sample, searched, metadata, is_log=request.is_log)
    found = [
        kinds.settings_doubt(schema.settings) if schema.settings else of_series,
        None if of_series or request.options.discrete else repeated_runs_doubt(schema, sample, searched),
        *doubts.weighting_doubts(schema, sample, searched, metadata, request.options, request.is_weighted),
    ]
    if not request.is_log:
        found.insert(0, logs.event_log_doubt(schema, sample, searched, request.options))
    return replace(schema, doubts=tuple(doubt for doubt in found if doubt is not None))


def _with_kind(
    schema: Schema, sample: Sample, names: list[str], request: Request, metadata: FileMetadata, *, has_names: bool
) -> Schema:
    """Add what a row is, and the columns that follow from that. A file that declares its variables is believed."""
    free = [name for name in names if name not in schema.roles]
    schema = replace(schema, categories=tuple(name for name in free if kinds.is_a_category(sample, name)))
    if not (metadata.variables or request.is_log):
        durations, moments = kinds.starts_and_ends(schema, sample, names, has_names=has_names)
        settings = () if request.options.discrete else kinds.setting_columns(schema, sample, names)
        reason = "it holds the times at which something starts or ends"
        roles = {name: ColumnRole(name, "timestamp", "values", reason) for name in moments}
        schema = replace(schema, durations=durations, settings=settings, roles=roles | schema.roles)
    has_observation = request.has_observation or named(metadata.title, Hint.DURATION)
    kind = kinds.kind_of_rows(schema, sample, names, request.options, has_observation=has_observation)
    return replace(schema, kind=kind)


class _Decision:
    """Hands out the parts one after another. A column keeps the first that it gets."""

    def __init__(self, header: Header, sample: Sample, metadata: FileMetadata, request: Request) -> None:
        self._header = header
        self._sample = sample
        self._metadata = metadata
        self._request = request
        self._options = request.options
        self._roles: dict[str, ColumnRole] = {}
        #: The columns that tell groups and runs apart, as far as they are known.
        self._labels: list[str] = []

    def schema(self) -> Schema:
        options = self._options
        by = self._groups()
        cycle_id = self._given(self._request.cycle_id, "--cycle-id", "cycle")
        given_clock = self._given(options.time, "--time", "clock")
        given_state = tuple(self._header.require(name, "--state") for name in options.state)
        for name in given_state:
            self._assign(name, "state", "option", "it is given as --state")

        self._labels = [name for name in (*by, cycle_id) if name]
        run = self._given(options.run, "--run", "run") or self._declared_run() or self._run_by_name(Hint.RUN)
        has_clock = given_clock is not None or any(named(name, Hint.CLOCK) for name in self._free_columns())
        if run is None:
            is_timed = (has_clock or self._metadata.clock is not None) and not options.discrete
            run = self._run_by_name(Hint.LIKELY_RUN, must_repeat=is_timed and not self._metadata.observations)
        if run is None and not has_clock:
            run = self._number_of_trials()
        self._labels += [run] if run else []
        clock = given_clock or self._clock()
        step = self._set_aside_the_rest(has_clock=clock is not None)

        state_candidates, has_named_state = self._state_candidates(given_state, clock)
        return Schema(
            roles=self._roles,
            clock=clock,
            step=step,
            run=run,
            by=by,
            cycle_id=cycle_id,
            state_candidates=state_candidates,
            state=state_candidates if given_state or len(state_candidates) == 1 else (),
            has_named_state=has_named_state,
            reward=self._header.find("reward"),
            dt=next((name for name in self._header.names if folded(name) == "dt"), None),
            has_a_row_per_run=self._has_a_row_per_run(run) and clock is None and not by,
        )

    def _assign(self, name: str, role: Role, source: Source, reason: str) -> str:
        self._roles.setdefault(name, ColumnRole(name, role, source, reason))
        return name

    def _given(self, typed: str | None, flag: str, role: Role) -> str | None:
        if typed is None:
            return None
        return self._assign(self._header.require(typed, flag), role, "option", f"it is given as {flag}")

    def _free_columns(self) -> list[str]:
        """The columns that have no part yet, and that the file does not declare to be values of the model."""
        variables = set(self._metadata.variables)
        return [name for name in self._header.names if name not in self._roles and name not in variables]

    def _values(self, name: str) -> Values | None:
        return self._sample.values(name, self._labels)

    def _groups(self) -> tuple[str, ...]:
        by = tuple(dict.fromkeys(self._given(name, "--by", "group") or "" for name in self._options.by))
        if not by:
            reason = "the file declares it a parameter"
            by = tuple(self._assign(name, "group", "file", reason) for name in self._metadata.parameters)
        if by and not self._options.state and self._header.find("state") in by:
            raise UsageError("--by takes the column that labels series, not the state. Leave it out, or give --state.")
        return by

    def _declared_run(self) -> str | None:
        declared = self._metadata.run
        return declared and self._assign(declared, "run", "file", "the file declares it the label of the runs")

    def _run_by_name(self, hint: Hint, *, must_repeat: bool = False) -> str | None:
        """The first column that is named like a run's label and can be one. On a timed trace a seed `must_repeat`."""
        for name in self._free_columns():
            if not named(name, hint) or not self._can_be_labels(name) or self._sample.is_blank(name):
                continue
            if not must_repeat or 2 * self._sample.distinct(name) <= self._sample.size(name):
                return self._assign(name, "run", "name", "it is named like a run's label, and holds labels")
        return None

    def _number_of_trials(self) -> str | None:
        """A column such as `trial` that differs on every row of a group, so that each row is a run."""
        for name in self._free_columns():
            is_named = named(name, Hint.REPLICA) and not named(name, Hint.STEP)
            if (
                is_named
                and self._can_be_labels(name)
                and 1 < self._sample.size(name) == self._sample.distinct(name, *self._labels)
            ):
                return self._assign(name, "run", "name", "it is named like a trial's number, and each row has its own")
        return None

    def _can_be_labels(self, name: str) -> bool:
        values = self._sample.values(name)
        return values is None or len(values.numbers) < STEPS_TO_OVERRULE or values.can_be_labels

    def _has_a_row_per_run(self, run: str | None) -> bool:
        return run is not None and 1 < self._sample.size(run) == self._sample.distinct(run)

    def _clock(self) -> str | None:
        """The clock that the file declares, or a column that is named like one and whose values allow it."""
        metadata, request = self._metadata, self._request
        source: Source = "file" if metadata.clock else "name"
        name = metadata.clock or self._clock_by_name()
        if name is None:
            return None if self._options.discrete or not self._header.absent else self._clock_by_values()
        if self._options.discrete:
            self._assign(name, "unused", "option", "--discrete ignores the clock")
            return None
        if metadata.observations and not request.keeps_clock_of_observations:
            self._assign(name, "unused", "file", "the file says that its rows count equally")
            return None
        reason = "the file declares it the clock" if metadata.clock else "it is named like a clock, and can be one"
        return self._assign(name, "clock", source, reason)

    def _clock_by_name(self) -> str | None:
        free = self._free_columns()
        for usual in ("time", "t", "timestamp", "clock"):
            name = self._header.find(usual)
            if name is not None and name in free and not self._is_plainly_no_clock(name):
                return name
        # Any other name for a clock needs the values on its side.
        for name in free:
            values = self._values(name) if named(name, Hint.CLOCK, Hint.CALENDAR) else None
            if (
                values
                and named(name, Hint.CALENDAR)
                and (values.is_whole or not values.rises_like_a_clock(may_tie=True))
            ):
                continue  # Whole days or hours count steps. Fractions of them that rise unevenly tell the time.
            is_complete = values is not None and len(values.numbers) == self._sample.size(name)
            if values is not None and is_complete and (values.seldom_falls or values.climbs_steadily):
                return name
        return None

    def _clock_by_values(self) -> str | None:
        """Without names, a column that rises unevenly is the clock if it comes first, or stands beside a count."""
        columns = {name: values for name in self._free_columns()[:SEARCHED_COLUMNS] if (values := self._values(name))}
        has_count = any(values.is_a_number_present for values in columns.values())
        for name, values in columns.items():
            may_be_clock = has_count or name == self._header.names[0]
            if may_be_clock and len(self._header.names) > 1 and values.rises_like_a_clock(may_tie=False):
                return self._assign(name, "clock", "values", "it rises unevenly, like a clock")
        return None

    def _is_plainly_no_clock(self, name: str) -> bool:
        """Whether the values overrule a clock's name. Rows that may only be out of order do not."""
        values = self._values(name)
        if values is None or len(values.steps) < STEPS_TO_OVERRULE:
            return False
        if values.distinct == 1:
            # A constant T is a temperature rather than a time, but many agents may well be logged at time 0.
            return name == "T" and bool(values.numbers[0] != 0)
        is_sorted_by = self._options.sort is not None and self._header.find(self._options.sort) == name
        is_newest_first = not len(values.rises)
        if is_sorted_by or is_newest_first or self._rises_for_each_entity(name):
            return False
        return values.goes_up_and_down and not values.is_evenly_spread and self._sample.kind(name) == "number"

    def _rises_for_each_entity(self, name: str) -> bool:
        """Whether a column only rises among each entity's rows, as time does in a log written entity by entity."""
        entities = (each for each in self._header.names if named(each, Hint.ENTITY, Hint.ID))
        within_entities = (self._sample.values(name, [entity]) for entity in entities)
        return any(
            times and len(times.rises) >= STEPS_TO_OVERRULE and not len(times.falls) for times in within_entities
        )

    def _set_aside_the_rest(self, *, has_clock: bool) -> str | None:
        """Find the other columns that are no measures. Returns the one that counts steps, if there is one."""
        metadata = self._metadata
        for name in self._header.names:
            if name in self._header.unnamed:
                self._assign(name, "id", "name", "it has no name, like the index of a data frame")
            elif name in metadata.not_measures or (metadata.variables and name not in metadata.variables):
                self._assign(name, "unused", "file", "the file does not list it among the model's values")
            elif name in metadata.computed:
                self._assign(name, "unused", "option", "it is computed by --column, and no option asks for its mean")
        steps = []
        searched = set(self._header.names[:SEARCHED_COLUMNS])
        for name in self._free_columns():
            if self._counts_steps(name, by_values_alone=name in searched and not has_clock):
                steps.append(name)
            elif not self._is_second_clock(name):
                self._set_aside_if_label(name)
        return next((name for name in steps if not named(name, Hint.CYCLIC)), None)

    def _counts_steps(self, name: str, *, by_values_alone: bool) -> bool:
        if named(name, Hint.STEP, Hint.CALENDAR):
            values = self._values(name)
            if values is None or values.goes_up_and_down or self._is_length_of_runs(name):
                return False
            # A short column of days or hours may as well be durations, and so needs the values on its side.
            if named(name, Hint.STEP) or (values.seldom_falls and values.is_whole):
                self._assign(name, "step", "name", "it is named like a count of steps, and can be one")
                return True
        if not by_values_alone or named(name, Hint.TOTAL, Hint.STATE, Hint.REWARD) or len(self._header.names) == 1:
            return False
        values = self._values(name)
        if values is None or not values.counts_steps or name in self._request.reward_columns:
            return False
        if self._labels and values.distinct < FEWEST_UNNAMED_STEPS:
            return False
        self._assign(name, "step", "values", "it rises by the same amount on every row")
        return True

    def _is_length_of_runs(self, name: str) -> bool:
        """Whether a count of steps is a result: each run has one row, and took its own number of them."""
        overall, within_runs = self._sample.values(name), self._values(name)
        is_uneven = overall is not None and overall.varies and not overall.counts_steps
        return is_uneven and within_runs is not None and not len(within_runs.steps) and not named(name, Hint.REPLICA)

    def _is_second_clock(self, name: str) -> bool:
        if not named(name, Hint.CLOCK):
            return False
        values = self._values(name)
        if values is not None and (values.goes_up_and_down or values.distinct == 1):
            return False
        self._assign(name, "timestamp", "name", "it is named like a clock, but is not the one in use")
        return True

    def _set_aside_if_label(self, name: str) -> None:
        """Set a column aside if it is named like an id or a label, unless its values are measurements."""
        if named(name, Hint.ID, Hint.ENTITY, Hint.SERIAL, Hint.SERIES) and self._can_be_labels(name):
            values = self._values(name)
            if values is not None and not named(name, Hint.ID, Hint.SERIES) and not values.identifies_things:
                return  # An `order` or a `call` may as well be an amount.
            counts_something = values is not None and values.goes_up_and_down and values.counts_up_and_down
            if named(name, Hint.ID) or not (counts_something and values is not None and values.distinct > 3):
                self._assign(name, "id", "name", "it is named like a label, and holds labels")
        elif named(name, Hint.INDEX):
            values = self._values(name)
            is_position = values is None or (values.is_whole and not (values.goes_up_and_down and values.is_persistent))
            if is_position:
                self._assign(name, "id", "name", "it is named like an index, and holds positions")

    def _wanders(self, name: str) -> bool:
        values = self._values(name)
        return values is not None and values.goes_up_and_down

    def _seldom_changes(self, name: str) -> bool:
        values = self._values(name)
        return values is not None and len(values.moves) < FEWEST_STEPS

    def _state_candidates(self, given: tuple[str, ...], clock: str | None) -> tuple[tuple[str, ...], bool]:
        """The columns that could be the state, and whether the user or the header names it.

        The values cannot tell a state from any other measure, so names break the tie: a column that is named like an
        index or an id is not taken for the state while there is another.
        """
        if given:
            return given, True
        names, metadata = self._header.names, self._metadata
        if metadata.states or metadata.variables:
            return tuple(name for name in metadata.states or metadata.variables if name not in self._roles), False
        called_state = self._header.find("state")
        if called_state is not None and called_state != clock and called_state not in metadata.not_measures:
            return (called_state,), True

        def has_another_part(name: str) -> bool:
            role = self._roles.get(name)
            is_structural = role is not None and role.role in ("clock", "run", "group", "cycle", "unused")
            return is_structural or name in self._header.unnamed or named(name, Hint.REWARD)

        left = [name for name in names if not has_another_part(name)]
        likely = [name for name in left if not named(name, Hint.PLAIN_CLOCK, Hint.STEP, Hint.ID, Hint.INDEX)]
        if len(likely) == 1 and (likely[0] in self._roles or self._seldom_changes(likely[0])):
            # It is a label or a parameter, so a column that wanders is the state, whatever that is called.
            likely = [name for name in left if name not in self._roles and self._wanders(name)] or likely
        not_rewards = [name for name in left if name not in self._request.reward_columns]
        if len(not_rewards) == 1 and not_rewards[0] in likely:
            return tuple(not_rewards), False
        return tuple(likely or [name for name in left if name not in self._roles] or left), False
