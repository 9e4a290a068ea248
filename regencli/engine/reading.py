"""Puts together how a trace was read: every column's role, and the options that would spell that reading out."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence

from regencli.errors import listed
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Reader
from regencli.options import Options
from regencli.results.reading import LEFT_OUT, ColumnReading, Reading, Role
from regencli.schema.measures import FLAG_OF_KIND
from regencli.schema.options import LogOptions, TraceOptions
from regencli.schema.schema import ColumnRole
from regencli.traces.layout import Layout
from regencli.traces.logs.log import LogReader
from regencli.traces.reward import Reward

#: A note names at most this many columns, so that it takes about three lines. The JSON and `inspect` list them all.
MOST_NAMED_COLUMNS = 6
#: A list that is cut short gives only this many reasons, the commonest.
MOST_REASONS = 2
_FLAG_OF_ROLE: dict[Role, str] = {
    "clock": "--time",
    "run": "--run",
    "group": "--by",
    "cycle": "--cycle-id",
    "arrival": "--arrival",
    "departure": "--departure",
    "entity": "--entity",
    "event": "--event",
}


def reading_of(
    reader: Reader, layout: Layout, options: Options, rewards: Sequence[Reward] = (), found: Iterable[ColumnRole] = ()
) -> Reading:
    """Describe the reading. `found` are the roles that the pilot run gave to columns which the user did not name."""
    file_layout = reader.layout if isinstance(reader, LogReader) else layout
    roles = {role.name: role for role in _by_use(layout, rewards, found) if role.name in file_layout.header.names}
    if isinstance(reader, LogReader):
        roles = {name: role for name, role in roles.items() if name not in ("time", "state")}
        roles |= {role.name: role for role in reader.roles()}
    columns = [_role_of(name, roles, file_layout) for name in file_layout.header.names]
    of_reading = Options({record: options[record] for record in (TraceOptions, LogOptions, FormatOptions)})
    return Reading(
        format=reader.description,
        time=layout.metadata.clock_source or layout.time,
        state=[name for name in layout.state_columns if name in layout.expression_columns],
        run=layout.run,
        skipped_lines=reader.skipped_lines,
        columns=[
            ColumnReading(name=each.name, role=each.role, source=each.source, reason=each.reason) for each in columns
        ],
        options=with_given(_spelled_out(reader, layout, columns, rewards), of_reading),
    )


def _by_use(layout: Layout, rewards: Sequence[Reward], found: Iterable[ColumnRole]) -> Iterable[ColumnRole]:
    """Yield the roles that columns have by being used. A later one for the same column replaces an earlier one."""
    filtering = layout.where.node.columns if layout.where else frozenset()
    for name in layout.named_columns | filtering:
        yield ColumnRole(name, "input", "option", "an expression uses it")
    for name in layout.needs.draws:
        yield ColumnRole(name, "input", "option", "it is given as --control")
    for name in set(layout.state_columns) & layout.named_columns:
        reason = (
            "it is named 'state'" if layout.schema.has_named_state else "it is the only column that can be the state"
        )
        yield ColumnRole(name, "state", "name" if layout.schema.has_named_state else "values", reason)
    for reward in rewards:
        if reward.weight is not None:
            for name in reward.weight.node.columns:
                yield ColumnRole(name, "weight", "option", "it is given as --weight")
        column = _own_column(reward)
        if column is not None and not reward.automatic and column not in layout.state_columns:
            role: Role = "shares" if reward.at is not None else reward.kind
            if column == layout.schema.reward and not layout.given_rewards:
                yield ColumnRole(column, role, "name", "it is named 'reward'")
            else:
                yield ColumnRole(column, role, "option", "it is given as a measure")
    yield from found


def _own_column(reward: Reward) -> str | None:
    """The column that a reward averages as it stands, if it does."""
    columns = reward.expression.node.columns
    is_plain = reward.expression.node.op == "column" or reward.kind == "counter" or reward.at is not None
    return min(columns) if is_plain and len(columns) == 1 else None


def _role_of(name: str, by_use: dict[str, ColumnRole], layout: Layout) -> ColumnRole:
    """A part in how the rows are arranged comes first, then any use, and then the reason for leaving the column out."""
    arranged = layout.schema.roles.get(name)
    if arranged is not None and (arranged.role in (*_FLAG_OF_ROLE, "state") or name not in by_use):
        return arranged
    if name in by_use:
        return by_use[name]
    if not by_use and not layout.given_rewards:
        return ColumnRole(name, "unused", "values", "it has no other part, so it may be a measure")
    if layout.given_rewards or not (layout.schema.has_named_state or layout.schema.reward):
        return ColumnRole(name, "unused", "option", "the options ask for other measures")
    default = "reward" if layout.schema.reward else "state"
    return ColumnRole(name, "unused", "name", f"only the {default} is measured, unless you give --all")


def _spelled_out(reader: Reader, layout: Layout, columns: list[ColumnRole], rewards: Sequence[Reward]) -> list[str]:
    options: list[str] = []
    for column in columns:
        # A clock that is named would weight the rows of a file that declares them observations.
        if column.role in _FLAG_OF_ROLE and not (column.role == "clock" and layout.counts_rows_equally):
            options += [_FLAG_OF_ROLE[column.role], column.name]
    if isinstance(reader, LogReader):
        return options + reader.spelled_out()
    if layout.time is None:
        options.append("--discrete")
    if layout.sort is not None:
        options += ["--sort", layout.sort]
    for name in layout.state_columns:
        if name in layout.expression_columns:
            options += ["--state", name]
    weight = next((reward.weight for reward in rewards if reward.weight), None)
    if weight is not None:
        options += ["--weight", weight.text]
    for pair in dict.fromkeys(map(_as_option, rewards)):
        options += pair
    return options


def with_given(words: Sequence[str], options: Options) -> list[str]:
    """Add the options that the user gave, such as --where, unless the words already have their flags."""
    return [*words, *(word for given in options.words() if given[0] not in words for word in given)]


def _as_option(reward: Reward) -> tuple[str, str]:
    if reward.at is not None:
        return "--shares", reward.name
    text = reward.expression.text
    is_renamed = reward.name not in (text, f"{text}.{reward.kind}")
    return FLAG_OF_KIND[reward.kind], f"{reward.name}={text}" if is_renamed and reward.kind != "counter" else text


def without_measures(reading: Reading, constant_columns: dict[str, str]) -> Reading:
    """Return the reading with these columns left out, each for its reason, since all the rows showed them constant."""
    columns = [
        ColumnReading(name=column["name"], role="constant", source="values", reason=constant_columns[column["name"]])
        if column["name"] in constant_columns and column["source"] != "option"
        else column
        for column in reading["columns"]
    ]
    return {**reading, "columns": columns, "options": words_without_measures(reading["options"], constant_columns)}


def words_without_measures(words: Sequence[str], names: Container[str] | None = None) -> list[str]:
    """Return the words of a command line without those that name these measures, or by default any measure."""
    kept = list(words)
    for position in reversed(range(len(kept) - 1)):
        if kept[position] in (*FLAG_OF_KIND.values(), "--shares") and (names is None or kept[position + 1] in names):
            del kept[position : position + 2]
    return kept


def note_on_columns_left_out(reading: Reading) -> list[str]:
    """Return a note that names the columns which were left out and says why, or no note if there is none."""
    by_reason: dict[str, list[str]] = {}
    for column in reading["columns"]:
        if column["role"] in LEFT_OUT:
            by_reason.setdefault(column["reason"], []).append(column["name"])
    if sum(map(len, by_reason.values())) <= MOST_NAMED_COLUMNS:
        clauses = [f"{listed(names)} ({reason})" for reason, names in by_reason.items()]
        return [f"Not measured: {'; '.join(clauses)}."] if clauses else []
    commonest = sorted(by_reason.items(), key=lambda item: -len(item[1]))
    clauses = [
        f"{listed(names, MOST_NAMED_COLUMNS // MOST_REASONS)} ({reason})" for reason, names in commonest[:MOST_REASONS]
    ]
    if others := sum(len(names) for _, names in commonest[MOST_REASONS:]):
        clauses.append(f"and {others} more")
    return [f"Not measured: {'; '.join(clauses)}. 'regencli inspect' lists them all."]
