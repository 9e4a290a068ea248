"""Finds a column that labels separate series, which must not be read as one.

A column labels series if the clock, the steps or the runs' labels repeat under its values, or if a row resembles the
last one with its label more than it does the row before it. A column that only sorts customers into kinds does neither.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.columns.types import value_at
from regencli.columns.values import Value, format_value
from regencli.errors import for_shell, listed, quoted
from regencli.expressions.parser import spelled_name
from regencli.formats.reader import FileMetadata
from regencli.schema.sample import Sample
from regencli.schema.schema import Doubt, Schema
from regencli.schema.values import FEWEST_STEPS
from regencli.schema.words import Hint, named

#: Positions repeat if this share of the rows have the time, step or run of an earlier row. Simultaneous events of one
#: series seldom make so many.
REPEATED_SHARE = 0.3
#: A label explains the repeats if it leaves fewer than this share of them...
UNEXPLAINED_SHARE = 0.02
#: ...and if nearly every position occurs under every label, so that the full grid is at most this many times the rows.
#: The sample may stop in the middle of a block of rows, so labels that come in blocks are allowed twice as much.
GRID_SLACK = 1.25
#: Combinations of up to this many of the first few columns are tried, as for a sweep over several parameters.
MOST_COMBINED, MOST_COMBINED_COLUMNS = 3, 8
#: Rows resemble the last with their label if their mean squared change from it is under this share of that from the row
#: before. Kinds of customer would have to explain four fifths of the variance to reach that.
RESEMBLANCE = 0.2
#: Labels that take strict turns are no kinds of customer, so a weaker resemblance is enough.
RESEMBLANCE_IN_TURNS = 0.6
#: Rounds of runs differ if their ratio of variances exceeds this. With only two rounds, chance gives that once in 60.
ROUNDS_DIFFER = 6


def series_doubt(
    schema: Schema, sample: Sample, names: Sequence[str], metadata: FileMetadata, *, is_log: bool
) -> Doubt | None:
    """Look among the columns `names` for labels of series that are being read as one."""
    if metadata.repeated:  # The file says that each time has a row per agent.
        return None
    # A label may have been taken for the state only because the measure's name spoke against it.
    state = [name for name in schema.state if schema.has_named_state or sample.kind(name) != "text"]
    playing = {schema.clock, schema.step, schema.cycle_id, schema.reward, *schema.labels, *state}
    candidates = [name for name in names if name not in playing and _has_few_labels(sample, name)]
    if is_log:  # The rows of a log make no path, so only a name can tell.
        labels = [name for name in candidates if named(name, Hint.PLACE) and not sample.has_blanks(name)][:1]
    else:
        candidates = [name for name in candidates if not _may_count_time(sample, name)]
        labels = _labels_of_repeats(schema, sample, candidates) or _label_of_paths(schema, sample, names, candidates)
    if not labels:
        return None
    keys, column = sample.keys(labels[:1]), sample.column(labels[0])
    assert keys is not None
    first_rows = np.sort(np.unique(keys, return_index=True)[1])
    return mixed_series(labels, [value_at(column, row) for row in first_rows], has_runs=schema.run is not None)


def mixed_series(labels: Sequence[str], values: Sequence[Value], *, has_runs: bool) -> Doubt:
    """The doubt about series that these columns label. `values` are those of the first column."""
    name, options = labels[0], series_options(labels, values, has_runs=has_runs)
    shown = listed([format_value(value) for value in values[:4]]) + (", ..." if len(values) > 4 else "")
    seen = f"Column {quoted(name)} seems to label separate series ({shown}), which were read as one."
    by = for_shell("--by", name)
    if options[0] == "--run":
        advice = f"If they are runs of one model, give {{}}; to get a result for each, give {by}."
    else:
        import json

        only_first = f"{spelled_name(name)} == {json.dumps(values[0], ensure_ascii=False)}"
        advice = f"Give {{}} to get a result for each, or --where {for_shell(only_first)} for one."
        if not has_runs:
            advice += f" If they are runs of one model, give {for_shell('--run', name)}."
    return Doubt("mixed-series", name, seen, advice, options, labels_series=True)


def series_options(labels: Sequence[str], values: Sequence[Value], *, has_runs: bool) -> tuple[str, ...]:
    """The options that keep the series apart. A label that counts up numbers runs, unless it names things."""
    name = labels[0]
    counts_up = list(values) in (list(range(len(values))), list(range(1, len(values) + 1)))
    names_things = named(name, Hint.SERIES, Hint.COMPONENT, Hint.ENTITY)
    numbers_runs = not has_runs and (named(name, Hint.REPLICA) or (counts_up and not names_things))
    return "--run" if numbers_runs else "--by", name, *grouping_options(labels[1:])


def grouping_options(names: Sequence[str]) -> tuple[str, ...]:
    """The options that give a result for each value of these columns."""
    return tuple(word for name in names for word in ("--by", name))


def _may_count_time(sample: Sample, name: str) -> bool:
    """Whether a column may be another clock. Days may have names, but named steps are those of a process."""
    counts_steps = named(name, Hint.STEP) and not named(name, Hint.PLACE) and sample.kind(name) != "text"
    return counts_steps or named(name, Hint.CALENDAR)


def _has_few_labels(sample: Sample, name: str) -> bool:
    return sample.size(name) >= FEWEST_STEPS and 2 <= sample.distinct(name) <= sample.size(name) / 2


def _window_start(schema: Schema, sample: Sample, names: Sequence[str]) -> str | None:
    """A column that takes the place of a clock: it is named like a moment or has many values, and it never falls."""
    for name in names:
        values = sample.values(name, schema.labels)
        never_falls = values is not None and not len(values.falls)
        if never_falls and (named(name, Hint.TIMESTAMP) or sample.distinct(name) ** 2 > sample.size(name)):
            return name
    return None


def repeated_runs_doubt(schema: Schema, sample: Sample, names: Sequence[str]) -> Doubt | None:
    """Look for run labels that come round again although nothing orders a run's rows, and for rounds that differ.

    Runs that merely take turns have about the same mean in every round. The ratio of the variance between rounds to
    that within them is then near 1.
    """
    runs = sample.keys(schema.labels)
    if runs is None or schema.run is None or schema.runs_stand_together or schema.clock or schema.step:
        return None
    columns = {name: values for name in names if name not in schema.labels and (values := sample.values(name))}
    if any(values.climbs_steadily for values in columns.values()):
        return None
    rounds = np.cumsum((runs == runs[0]) & (runs != np.roll(runs, 1)))
    rounds -= rounds[0]
    sizes = np.bincount(rounds)
    for name, values in columns.items():
        if name not in schema.roles and len(values.numbers) == len(runs) > len(sizes) > 1:
            scaled = values.numbers / (np.abs(values.numbers).max() or 1)
            means = (np.bincount(rounds, scaled) / sizes)[rounds]
            between, within = np.var(means) / (len(sizes) - 1), np.var(scaled - means) / (len(runs) - len(sizes))
            if between > ROUNDS_DIFFER * within:
                return repeated_runs(schema.run)
    return None


def repeated_runs(run: str) -> Doubt:
    """The doubt about runs whose labels start again, with no column to say why."""
    seen = f"The labels in column {quoted(run)} start again, as when the results of several settings are appended."
    advice = (
        "Rows with the same label were read as one run. Add a column that names the setting, and give it to --by. If "
        "the runs only take turns, give --discrete."
    )
    return Doubt("mixed-series", run, seen, advice, labels_series=True)


def _labels_of_repeats(schema: Schema, sample: Sample, candidates: list[str]) -> list[str]:
    """The fewest columns under whose values the clock, the steps or the runs' labels repeat."""
    position = schema.clock or schema.step or _window_start(schema, sample, candidates)
    if position is None and schema.run is None:
        return []
    if position not in (schema.clock, schema.step):  # What goes with it, as a window's end does, labels nothing.
        candidates = [name for name in candidates if sample.distinct(name, position or "") > sample.distinct(name)]
    key = [name for name in (*schema.labels, schema.cycle_id, position) if name]
    rows, positions = sample.size(key[0]), sample.distinct(*key)
    if not positions or positions > (1 - REPEATED_SHARE) * rows:
        return []
    if position is None:  # Each run then repeats the numbers of its own customers, which are no series.
        candidates = [name for name in candidates if not named(name, Hint.ENTITY, Hint.INDEX)]
    tried: list[tuple[str, ...]] = [(name,) for name in candidates]
    for size in range(2, MOST_COMBINED + 1):
        tried += combinations(candidates[:MOST_COMBINED_COLUMNS], size)
    for labels in tried:
        if math.prod(map(sample.distinct, labels)) * positions > 4 * GRID_SLACK * rows:
            continue
        keys = sample.keys(labels)
        if keys is None or sample.distinct(*key, *labels) < (1 - UNEXPLAINED_SHARE) * rows:
            continue
        kinds = len(distinct(keys))
        in_blocks = np.count_nonzero(keys[1:] != keys[:-1]) == kinds - 1
        if kinds * positions <= (2 if in_blocks else 1) * GRID_SLACK * rows:
            return list(labels)
    return []


def _label_of_paths(schema: Schema, sample: Sample, names: Sequence[str], candidates: list[str]) -> list[str]:
    """A column under whose values the rows make better paths than all the rows do together."""
    runs = sample.keys([name for name in (*schema.labels, schema.cycle_id) if name])
    in_one_run: slice | Array = slice(None)
    if runs is not None:
        labels, sizes = np.unique(runs, return_counts=True)
        in_one_run = runs == labels[sizes.argmax()]
    measured = [*schema.state, *(name for name in names if name not in schema.roles)]
    for name in candidates:
        keys = sample.keys([name])
        if keys is None or (runs is not None and len(keys) != len(runs)):
            continue
        keys = keys[in_one_run]
        if not 2 <= len(distinct(keys)) <= len(keys) / 3:
            continue
        # The first measure that is not the label itself shows whether the rows follow on from each other.
        others = (sample.numbers(other) for other in measured if other != name)
        values = next((numbers for numbers in others if numbers is not None and np.isfinite(numbers).all()), None)
        is_named = named(name, Hint.SERIES) and name in schema.roles
        if values is None or len(values) != sample.size(name):
            if is_named:
                return [name]
            continue
        may_be_measure = sample.kind(name) != "text" and name not in schema.roles
        own_values = sample.values(name)
        # A measure that dies away passes quickly through most of its values, whereas each series has several rows.
        is_fleeting = np.median(np.unique(keys, return_counts=True)[1]) < 3
        if may_be_measure and (is_fleeting or (own_values is not None and own_values.moves_by_one)):
            continue
        if _are_paths(keys, values[in_one_run], is_named, trusts_means=schema.clock is not None and not may_be_measure):
            return [name]
    return []


def _are_paths(keys: Array, values: Array, is_named: bool, *, trusts_means: bool) -> bool:
    """Whether the values follow on better among the rows with one key than among all rows.

    They also do if the keys only sort independent values by size. That counts only if the caller `trusts_means`, or
    if the keys take strict turns.
    """
    scale = np.ptp(values)
    order = np.argsort(keys, kind="stable")
    same_key = keys[order][1:] == keys[order][:-1]
    together, apart = np.abs(np.diff(values)), np.abs(np.diff(values[order]))[same_key]
    if together.max() <= 1 and (together == 0).mean() < 0.05 and (values % 1 == 0).all():
        return False  # Together, the rows already count up and down by one.
    if is_named:
        return True
    if not scale or not apart.any():
        return False
    if (apart == 1).mean() > 0.95 and (together == 1).mean() < (apart == 1).mean() - 0.05:
        return True  # Only apart do they count up and down by one.
    change_together, change_apart = np.mean((together / scale) ** 2), np.mean((apart / scale) ** 2)
    kinds, numbers = np.unique(keys, return_inverse=True)
    takes_turns = (keys[len(kinds) :] == keys[: -len(kinds)]).all()
    if takes_turns:
        return bool(change_apart < RESEMBLANCE_IN_TURNS * change_together)
    # Independent values change from one to the next by twice their variance, in the mean square.
    means = np.bincount(numbers, values / scale) / np.bincount(numbers)
    has_own_memory = change_apart < np.mean((values / scale - means[numbers]) ** 2)
    return bool(change_apart < RESEMBLANCE * change_together and (trusts_means or has_own_memory))
