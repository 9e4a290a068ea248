"""One pass over one input, from its bytes to its sums.

The reader gives blocks of rows. They are validated, sorted if that was asked for, and parted into `--by` groups. Each
group's rows are cut into runs and windows, and the group's quantity reduces each window to sums.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from regencli.columns.types import Labels
from regencli.engine.declared import with_declared
from regencli.engine.expectations import expectations_of
from regencli.engine.groups import group_label, parameter_value, parse_text
from regencli.engine.input_sums import InputSums
from regencli.engine.options import GateOptions
from regencli.engine.pilot import PilotRun, is_enough_for_pilot
from regencli.engine.reading import reading_of
from regencli.engine.setup import Setup, set_up
from regencli.engine.sources import Source
from regencli.errors import InputError, NotEnoughDataError, UsageError, listed, quoted
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, Reader, ReadingInterruptedError, ReadMonitor, no_rows
from regencli.formats.rows import Rows, in_blocks_of
from regencli.options import Options
from regencli.quantities.base import Choices, QuantityFactory
from regencli.records import frozen
from regencli.results import Parameters, ResultWarning
from regencli.schema.options import TraceOptions
from regencli.schema.parameters import ParameterWatch, labels_runs, surveyed_parameters
from regencli.threads import in_order
from regencli.traces.clock import ticks_of
from regencli.traces.layout import Layout
from regencli.traces.logs.log import EventsOutOfOrderError, LogReader
from regencli.traces.runs import Runs
from regencli.traces.sorting import sorted_within_runs
from regencli.traces.timeline import MARGIN
from regencli.traces.validation import Validator
from regencli.traces.window import Window

if TYPE_CHECKING:
    from regencli.engine.piece import Piece, Seams
    from regencli.traces.census import CensusTaker

#: Each group keeps its own sums. A column with more values than this holds measurements, not labels.
MAX_GROUPS = 10_000


@frozen
class ScanSettings:
    """How to read one input, apart from the user's options."""

    quantity: QuantityFactory
    threads: int = 1
    monitor: ReadMonitor = field(default_factory=ReadMonitor)
    #: The choices that were made beforehand, by group. Without them, each group makes its own from a pilot.
    choices: Mapping[str | None, Choices] | None = None
    #: The input's place in a pool, which gives it random numbers of its own.
    stream: int = 0
    #: Whether the result will be set against others, so that its runs must keep their labels.
    matched: bool = False
    #: The part of the trace to read, if it is not the whole.
    piece: Piece | None = None
    #: The setup of an earlier input of the same pool. It serves this input too, if that begins alike.
    precedent: Setup | None = None
    #: The trace is taken to end after this many rows.
    most_rows: int | None = None
    #: This is called with each table of the input, and its options, before anything is decided about it.
    on_open: Callable[[Reader, Options], None] | None = None
    #: This is called with each block of rows as it was read, and with what `--where` and the checks made of it.
    on_rows: Callable[[Layout, Rows, Rows], None] | None = None


@dataclass
class _Group:
    """One `--by` group while it is being read. A trace without groups has one."""

    pilot_run: PilotRun
    sums: InputSums
    #: The group's parameters as the file spells them.
    spelling: Parameters


class Scan:
    """An open input, whose rows can be gone through once: by `windows` in full, or by `pilot` at the start."""

    def __init__(
        self, source: Source, reader: Reader, options: Options, settings: ScanSettings, expected: Expectations
    ) -> None:
        source.refuse_own_output(reader.header.names)
        self._source = source
        self._settings = settings
        if settings.most_rows is not None:
            from regencli.formats.wrapping import FirstRows

            reader = FirstRows(reader, settings.most_rows)
        if settings.on_open is not None:
            settings.on_open(reader, options)
        shared = (settings.choices or {}).values()
        self.reader, self.setup = set_up(reader, options, settings.quantity, expected, settings.precedent, shared)
        self.layout, self.template = self.setup.layout, self.setup.template
        self._options = self.layout.options
        self.reader.clock = self.layout.time
        self._validator = Validator(self.layout, self._options, settings.stream)
        if isinstance(self.reader, LogReader):
            self.reader.expect(settings.stream, whole_runs=self.layout.needs.whole_runs)
        self._warnings = [doubt.warning() for doubt in self.setup.doubts]
        self._groups: dict[int, _Group] = {}
        self._groups_by_label: dict[str | None, list[_Group]] = {}
        self._is_finished = False
        self._interrupted = False
        self._seams: Seams | None = None
        if settings.piece is not None:
            from regencli.engine.piece import Seams

            self._seams = Seams(settings.piece, context=max(self.layout.reach) + MARGIN + 1)
            if not settings.piece.is_first:
                self.reader.start_at(settings.piece.cut, settings.piece.line)

    @property
    def is_one_run(self) -> bool:
        """Whether nothing can cut the input into several runs or groups."""
        has_labels = self.layout.run or self.layout.by
        splits_itself = self._options.split_on_reset or self._options.missing == "split"
        return not (has_labels or splits_itself)

    @property
    def guesses_date_order(self) -> bool:
        """Whether the clock is dates written as text, whose order of day and month is inferred from the rows."""
        clock = self.layout.time
        if clock is None or self.layout.kind(clock) != "datetime":
            return False
        is_text = isinstance(self.reader.sample([clock]).columns[clock], Labels)
        return is_text and self._options.date_order is None

    def windows(self) -> Iterator[tuple[InputSums, Window]]:
        """Yield all the rows in windows, each with the sums of its group. The caller adds the window to those."""
        by = self.layout.by
        try:
            for rows in self._ordered_rows():
                for key, group_rows in rows.partition(by):
                    group = self._groups.get(key) or self._start_group(key, group_rows)
                    self._record(group.sums, group_rows)
                    yield from self._with_sums(group, group.pilot_run.push(group_rows))
                    if not by and group.pilot_run.failure is not None:
                        return
        except ReadingInterruptedError:
            self._interrupted = True
        self._require_rows()
        reached_end = not self._interrupted and (self._seams is None or self._seams.reached_end)
        for group in self._groups.values():
            yield from self._with_sums(group, group.pilot_run.finish(complete=reached_end))
            if self._seams is not None:
                group.sums.rows = self._seams.rows
        self._is_finished = True

    def pilot(self) -> dict[str | None, list[Window]]:
        """Return the first windows of each group, for choices that the inputs of a pool will share.

        This is not done with `PilotRun`, because the two gather differently. A `PilotRun` fills one group's pilot,
        chooses at once and reads on. Here all the groups share one allowance of rows, so that a rare group cannot make
        every input be read to its end twice, and nothing is chosen until several inputs' pilots have been put together.
        """
        wanted_rows = self.template.pilot_rows
        runs: dict[str | None, Runs] = {}
        pilots: dict[str | None, list[Window]] = {}
        for rows in in_blocks_of(self._ordered_rows(), wanted_rows):
            for _, group_rows in rows.partition(self.layout.by):
                label = group_label(self._parameters_of(group_rows))
                if label not in runs:
                    runs[label] = Runs(self.layout, self._options)
                    pilots[label] = []
                runs[label].push(group_rows)
                pilots[label] += runs[label].windows(eager=True)
            if is_enough_for_pilot((window for pilot in pilots.values() for window in pilot), wanted_rows):
                break
        else:
            # The input has ended, so its last rows can be had too.
            for label, group_runs in runs.items():
                pilots[label] += group_runs.finish()
        return {label: windows for label, windows in pilots.items() if windows}

    def warn(self, warning: ResultWarning) -> None:
        """Add a warning to the results of all the groups."""
        self._warnings.append(warning)

    def summaries(self) -> list[InputSums]:
        """Bring each group's sums up to date with what has been read so far, and return them."""
        warnings = [*self._warnings, *self._validator.warnings(), *self.reader.warnings]
        by = set(map(folded, self.layout.by))
        path_columns = {name: text for name, text in (self._source.columns or {}).items() if folded(name) not in by}
        seeds = [text for name, text in path_columns.items() if labels_runs(name)]
        file_label = (" ".join(seeds) or os.path.basename(self._source.name)) if self._settings.matched else None
        census = self._census_taker.census(file_label) if self._census_taker else None
        if census and not self._groups:
            problem = f"--where keeps none of the {census.rows.sum():,} rows. Check it against the values in the trace."
            return [InputSums(self._source.name, None, failure=NotEnoughDataError(problem, "no-rows"), census=census)]
        for group in self._groups.values():
            sums, runs = group.sums, group.pilot_run.runs
            sums.quantity = group.pilot_run.quantity
            sums.failure = group.pilot_run.failure
            sums.interrupted = self._interrupted
            choices = sums.quantity.choices if sums.quantity else Choices()
            shown = (each for each in choices.rewards if not (each.is_hidden or self.layout.needs.passage))
            rewards = list(shown) or self.layout.given_rewards
            sums.reading = reading_of(self.reader, self.layout, self.setup.options, rewards, choices.roles)
            sums.reading["state"] += choices.state.columns
            sums.mixes_series = runs.restarts.mixes_series or any(doubt.labels_series for doubt in self.setup.doubts)
            sums.warnings = [*warnings, *runs.warnings()]
            sums.notes = [*self.layout.notes(), *self._validator.notes(), *self.reader.notes, *runs.restarts.notes()]
            sums.path_columns = path_columns
            sums.run_keys = [runs.keys()] if by else []
            sums.census, sums.left_out, sums.is_finished = census, runs.left_out, self._is_finished
            if sums.quantity is not None:
                # Runs that end within the warm-up have numbers too. Until the end, later ones may merely be waiting.
                sums.roll = runs.roll(None if self._is_finished else sums.quantity.run_numbers, file_label)
                sums.quantity.run_numbers = len(sums.roll.whole)
        return [group.sums for group in self._groups.values()]

    def _ordered_rows(self) -> Iterator[Rows]:
        return sorted_within_runs(self._valid_rows(), self.layout)

    def _valid_rows(self) -> Iterator[Rows]:
        """Yield the reader's blocks, checked and filtered. Blocks that are left empty are dropped."""
        blocks = self.reader.blocks(self._validator.kinds, self._settings.threads)
        if self._seams is not None:
            blocks = self._seams.passing(blocks)
        for rows in blocks:
            if not len(rows):
                continue
            valid = self._validator(rows)
            if self._settings.on_rows is not None:
                self._settings.on_rows(self.layout, rows, valid)
            if len(valid):
                yield valid

    @property
    def _census_taker(self) -> CensusTaker | None:
        """A log's census is taken of its own rows, before they are made into a trace."""
        return (self.reader if isinstance(self.reader, LogReader) else self._validator).census_taker

    def _require_rows(self) -> None:
        """Raise the fitting error if the input had no rows. If `--where` dropped them all, its runs may still count."""
        if not self._groups and self._interrupted:
            raise ReadingInterruptedError
        if not self._groups and not (self._census_taker and self._census_taker.has_rows):
            raise no_rows()

    def _record(self, sums: InputSums, rows: Rows) -> None:
        """Count a group's next rows, and follow its clock and its possible parameters."""
        sums.rows += len(rows)
        if self.layout.time is not None:
            first, last = ticks_of(rows.array(self.layout.time))[[0, -1]].tolist()
            start = first if sums.times is None else sums.times[0]
            sums.times = (start, last)
        if sums.parameter_watch is not None:
            sums.parameter_watch.see(rows)

    def _with_sums(self, group: _Group, windows: Iterator[Window]) -> Iterator[tuple[InputSums, Window]]:
        """Pair each window with its group's sums, leaving out rows of a neighbouring piece or past the `length`."""
        for window in windows:
            group.sums.quantity = group.pilot_run.quantity
            if self._seams is not None:
                window = self._seams.trim(window)
            if self._source.length is not None:
                kept_rows = int(np.searchsorted(window.ages(), self._source.length))
                group.sums.rows -= window.size - kept_rows
                window = window.part(0, kept_rows)
            if window.size:
                yield group.sums, window

    def _parameters_of(self, rows: Rows, *, spelled: bool = False) -> Parameters:
        return {name: parameter_value(rows.columns[name], spelled=spelled) for name in self.layout.by}

    def _start_group(self, key: int, rows: Rows) -> _Group:
        """Set up the group whose first rows these are."""
        if len(self._groups) == MAX_GROUPS:
            by = listed(list(self.layout.by))
            raise UsageError(f"--by {by} has more than {MAX_GROUPS:,} values. Name a column of labels.")
        parameters = self._parameters_of(rows)
        label = group_label(parameters)
        piece, warmup = self._settings.piece, self._options.warmup
        runs = Runs(self.layout, self._options, self._settings.stream, piece.continued if piece else None)
        pilot_run = PilotRun(self.template, runs, self._given_choices(label), sequential=self.layout.sequential)
        sums = InputSums(
            self._source.name,
            label,
            parameters=parameters,
            group_keys=np.array([rows[:1].keys([name])[0] for name in self.layout.by], np.uint64),
            units=self.layout.units,
            section=self.reader.section,
            one_of_many_series=self.reader.metadata.one_of_many_series,
            warmup=None if warmup is None else parse_text(warmup.strip()),
            parameter_watch=self._new_parameter_watch(),
        )
        group = _Group(pilot_run, sums, self._parameters_of(rows, spelled=True))
        self._groups[key] = group

        # Labels that are equal as numbers but differ as text, such as 1.1 and 1.10, keep their spellings.
        namesakes = self._groups_by_label.setdefault(label, [])
        namesakes.append(group)
        if len(namesakes) > 1:
            for namesake in namesakes:
                namesake.sums.parameters = namesake.spelling
                namesake.sums.group = group_label(namesake.spelling)
        return group

    def _new_parameter_watch(self) -> ParameterWatch:
        return ParameterWatch(
            self.setup.possible_parameters,
            self.layout.run,
            interleaved=not self.layout.schema.runs_stand_together,
            step=self.setup.step,
            resetting_clock=self.layout.time if self._options.split_on_reset else None,
            may_name_a_clock=not self._options.discrete,
            runs_may_return=self.layout.time is not None or self._options.discrete,
        )

    def _given_choices(self, label: str | None) -> Choices | None:
        """Return the choices made beforehand for a group, or None if it is to make its own."""
        given = self._settings.choices
        if not given:
            return None
        if label not in given:
            return self._borrowed_choices(list(given.values()))
        choices = given[label]
        self._require_columns_of(choices)
        if not self._has_signature_of(choices):
            raise unlike_traces("the other files")
        return choices

    def _borrowed_choices(self, of_other_groups: list[Choices]) -> Choices | None:
        """For a group that no pilot saw, return the first choices that this input has the columns for."""
        columns = set(self.layout.header.names)
        choices = next((each for each in of_other_groups if each.columns <= columns), None)
        if choices is None:
            if not self.layout.by:
                self._require_columns_of(of_other_groups[0])
            return None
        # The other group's return state means nothing here if this input has no state, or another one.
        lacks_their_state = not self.layout.state_columns or choices.state.columns
        if lacks_their_state and not self._has_signature_of(choices):
            return replace(choices, state=Choices().state)
        return choices

    def _require_columns_of(self, choices: Choices) -> None:
        header = self.layout.header
        if lacking := sorted(choices.columns.difference(header.names)):
            problem = f"it cannot be pooled with the other files, since it lacks {listed(lacking)}. {header.describe()}"
            raise InputError(problem, "unlike-traces")

    def _has_signature_of(self, choices: Choices) -> bool:
        return choices.signature in (None, self.template.signature)


def unlike_traces(others: str) -> InputError:
    """Return the error for an input that is read in another way than the `others` of its pool."""
    return InputError(
        f"it cannot be pooled with {others}: one has a clock and the other none, or their state or reward "
        "columns differ. Name the columns with --time, --state and --reward.",
        "unlike-traces",
    )


def scan(
    source: Source, options: Options, settings: ScanSettings, drive: Callable[[Scan], None] | None = None
) -> list[InputSums]:
    """Read one input, and return the sums of each of its groups.

    The input is read to its end, unless `drive` is given. That is handed the open `Scan`, and reads as far as it likes.
    A log of events that turns out not to be in the order of time is read again and sorted, if it can be read twice.
    """
    try:
        return _scan_once(source, options, settings, drive)
    except EventsOutOfOrderError as error:
        if not source.can_be_read_twice or options[GateOptions].stop:
            raise
        clock = error.clock
    summaries = _scan_once(source, options.changed(sort=clock), settings, drive)
    for sums in summaries:
        sums.notes.append(f"The events are not in the order of {quoted(clock)}, so they were sorted by it.")
    return summaries


def _scan_once(
    source: Source, options: Options, settings: ScanSettings, drive: Callable[[Scan], None] | None
) -> list[InputSums]:
    expected = expectations_of(source, options)
    with source.opened(options[FormatOptions], settings.monitor, expected) as file:
        if file.metadata.likely_parameters and not options[TraceOptions].by and source.can_be_read_twice:
            # Only a pass over the whole file can tell which of these columns are the parameters of a sweep.
            with source.opened(options[FormatOptions], ReadMonitor(), expected) as survey:
                from regencli.formats.wrapping import FirstRows

                rows = survey if settings.most_rows is None else FirstRows(survey, settings.most_rows)
                file.metadata = replace(file.metadata, parameters=surveyed_parameters(rows, settings.threads))
        summaries = []
        for reader in file.series():
            series_options = with_declared(reader, options)
            if settings.piece is not None and not settings.piece.is_first:
                series_options = series_options.changed(warmup=None)  # the warm-up lies within the first piece
            opened = Scan(source, reader, series_options, settings, expected)
            if drive is None:
                _read_to_end(opened, settings.threads)
            else:
                drive(opened)
            summaries += opened.summaries()
        return summaries


def _read_to_end(opened: Scan, threads: int) -> None:
    """Reduce the windows, on several threads where that pays, and add their sums up in the order of the trace."""
    if threads <= 2 and not opened.template.costly:
        threads = 1  # on two cores, reading keeps one busy and a plain reduction the other
    tasks = (task for sums, window in opened.windows() if sums.quantity for task in sums.quantity.reductions(window))
    for absorb in in_order(tasks, threads):
        absorb()
