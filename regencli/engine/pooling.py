"""`--pool`: several inputs as replications of one model.

Sums can be added only if all the inputs made the same choices, such as the return state. So `shared_choices` looks at
the starts of the first inputs, every input is then read with those choices, and `pooled` adds up the sums.
"""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from regencli import thresholds
from regencli.engine.conclude import conclude, failed
from regencli.engine.input_sums import InputSums
from regencli.engine.scan import Scan, ScanSettings, scan, unlike_traces
from regencli.engine.sources import Source
from regencli.engine.survivors import warn_of_survivors
from regencli.errors import InputError, NotEnoughDataError, RegenError, UsageError, for_shell, listed
from regencli.formats.header import require_same_units
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity, QuantityFactory
from regencli.results import Result, ResultWarning
from regencli.schema.parameters import labels_runs
from regencli.schema.series import grouping_options
from regencli.traces.census import Census
from regencli.traces.window import Window


class _Pilot(NamedTuple):
    """The first windows of some inputs, and the quantity that is to choose from them."""

    template: Quantity
    columns: frozenset[str]
    windows: list[Window]

    @property
    def rows(self) -> int:
        return sum(window.size for window in self.windows)


def shared_choices(
    sources: list[Source], quantity: QuantityFactory, options: Options
) -> dict[str | None, Choices] | None:
    """Make each group's choices for the whole pool, from the starts of the first readable inputs.

    None means that there is nothing to share, and that the inputs choose for themselves.
    """
    if len(sources) == 1:
        return None
    if not all(source.can_be_read_twice for source in sources):
        raise UsageError(
            "--pool reads the start of each input twice, which a pipe or stream does not allow. Save the stream to a "
            "file first."
        )
    #: For each group, the inputs' pilots. Only those of inputs that are read alike can be put together.
    pilots: dict[str | None, dict[Hashable, _Pilot]] = {}

    def gather(opened: Scan) -> None:
        layout = opened.layout
        reading = tuple(layout.header.names), frozenset((name, layout.kind(name)) for name in layout.expression_columns)
        for group, windows in opened.pilot().items():
            new = _Pilot(opened.template, frozenset(layout.header.names), [])
            pilots.setdefault(group, {}).setdefault(reading, new).windows.extend(windows)

    inputs_read = rows = 0
    for source in sources:
        with contextlib.suppress(RegenError):  # it is reported when the input is read in full
            scan(source, options, ScanSettings(quantity), gather)
        rows_before, rows = rows, sum(pilot.rows for of_group in pilots.values() for pilot in of_group.values())
        inputs_read += rows > rows_before
        if inputs_read == thresholds.MAX_PILOTS or rows >= Quantity.pilot_rows:
            break

    choices = {}
    for group, of_group in pilots.items():
        first, longest = next(iter(of_group.values())), max(of_group.values(), key=attrgetter("rows"))
        # The choices of a first input that only lacks some columns serve the others too.
        serves_all = first.columns < longest.columns and first.template.signature == longest.template.signature
        template, _, windows = first if serves_all else longest
        try:
            choices[group] = replace(template.choose(windows), signature=template.signature)
        except NotEnoughDataError:
            if len(pilots) == 1:
                raise
    return choices or None


def pooled(outcomes: Iterable[Result | InputSums], name: str) -> list[Result]:
    """Add up the inputs' sums. Return a result for each group, and then the inputs that could not be pooled."""
    pools: dict[str | None, _Pool] = {}
    failures: list[Result] = []
    clock_ranges = []
    #: Each input's census, by its identity, since all of an input's groups share one.
    censuses: dict[int, Census] = {}
    emptied: list[InputSums] = []
    for outcome in outcomes:
        if isinstance(outcome, Result):
            failures.append(outcome)
            continue
        if outcome.census is not None:
            censuses[id(outcome.census)] = outcome.census
        if outcome.census is not None and outcome.reading is None:  # --where has kept none of its rows.
            emptied.append(outcome)
            continue
        if outcome.quantity is None:
            failures.append(conclude(outcome))
            continue
        outcome.warnings = [
            replace(warning, message=f"In {outcome.source}: {warning.message}") for warning in outcome.warnings
        ]
        clock_ranges.append(outcome.times)
        if outcome.group not in pools:
            pools[outcome.group] = _Pool(outcome)
            continue
        try:
            pools[outcome.group].add(outcome)
        except InputError as error:
            censuses.pop(id(outcome.census), None)  # Its runs would count as runs without a row.
            failures.append(replace(failed(outcome.source, error, outcome.group), parameters=outcome.parameters))

    if len(clock_ranges) > len(pools) and _continue_each_other(clock_ranges):
        message = (
            "Each file's clock starts where the previous file's clock ends. If they are parts of one run, give "
            "--concat."
        )
        for pool in pools.values():
            pool.sums.warnings.append(ResultWarning("maybe-parts", message, ("--concat",)))
    warn_of_survivors([pool.sums for pool in pools.values()])
    # Files that declare their own parameters may differ in how many columns make a group.
    sizes = {len(census.by) for census in censuses.values()}
    of_pool = {size: Census.of_pool([each for each in censuses.values() if len(each.by) == size]) for size in sizes}
    results = [pool.result(name, of_pool.get(len(pool.sums.group_keys))) for pool in pools.values()]
    return (results or [*map(conclude, emptied)]) + failures


class _Pool:
    """The inputs of one group. The sums of the later ones are added into those of the first."""

    def __init__(self, first: InputSums) -> None:
        self.sums = first
        #: Inputs that were reduced together follow each other, and share a quantity that must be added only once.
        self._latest_quantity = first.quantity
        self._paths = [first.path_columns]
        #: The first input's notes that every other input has too.
        self._common_notes = set(first.notes)

    def add(self, other: InputSums) -> None:
        """Add another input's sums, or raise `InputError` if it was read in another way."""
        sums = self.sums
        assert sums.quantity is not None and other.quantity is not None
        self._paths.append(other.path_columns)
        if other.quantity.signature != sums.quantity.signature or other.quantity.choices != sums.quantity.choices:
            raise unlike_traces(sums.source)
        require_same_units(sums.units, other.units, sums.units)
        if other.quantity is not self._latest_quantity:
            sums.quantity.merge(other.quantity)
            self._latest_quantity = other.quantity
        sums.rows += other.rows
        sums.run_keys += other.run_keys
        sums.roll = sums.roll.followed_by(other.roll)
        sums.left_out = sums.left_out + other.left_out
        if sums.parameter_watch is not None and other.parameter_watch is not None:
            sums.parameter_watch.merge(other.parameter_watch)
        self._common_notes.intersection_update(other.notes)

        warnings = list(other.warnings)
        if other.section != sums.section:
            sums.mixes_series = True
            message = (
                f"Section {sums.section} of {sums.source} is pooled with section {other.section} of {other.source}. "
                "Choose the same section for all files with --section."
            )
            warnings.append(ResultWarning("mixed-series", message))
        sums.add_new_warnings(warnings)

    def result(self, name: str, census: Census | None) -> Result:
        """Conclude the pool, under this name. The `census` is that of all the inputs, whatever groups they have."""
        first = self.sums
        # A note that the inputs do not share, such as one with counts, is about the first input alone.
        notes = [note if note in self._common_notes else f"In {first.source}: {note}" for note in first.notes]
        sums = replace(first, source=name, notes=notes, census=census)
        parameters = _varying_parameters(self._paths)
        if parameters:
            sums.mixes_series = True
            sums.warnings.append(_warning_of_mixed_paths(parameters))
        return conclude(sums)


def _varying_parameters(paths: list[Mapping[str, str]]) -> list[str]:
    """Return the keys in the inputs' paths that vary as a model's parameter does, and not as a run's number does.

    Unless some key is named like a seed, a key that has another value in every path is taken to number the runs.
    """
    has_run_label = any(map(labels_runs, paths[0]))
    parameters = []
    for key in paths[0]:
        values = {path.get(key) for path in paths}
        numbers_runs = labels_runs(key) or (not has_run_label and len(values) == len(paths))
        if len(values) > 1 and not numbers_runs:
            parameters.append(key)
    return parameters


def _warning_of_mixed_paths(parameters: list[str]) -> ResultWarning:
    options = grouping_options(parameters)
    message = (
        f"The paths differ in {listed(parameters)}, so runs of different models were pooled. "
        f"Give {for_shell(*options)}."
    )
    return ResultWarning("mixed-series", message, options)


def _continue_each_other(clock_ranges: list[tuple[float, float] | None]) -> bool:
    """Whether each input's clock starts just where the clock of the one before it ends."""
    for earlier, later in pairwise(clock_ranges):
        if earlier is None or later is None:
            return False
        start, end = earlier
        gap = later[0] - end
        if not 0 <= gap < thresholds.LARGEST_GAP_BETWEEN_PARTS * (end - start):
            return False
    return True
