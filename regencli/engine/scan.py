"""One pass over one input: from its bytes to sums."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from regencli.columns.types import Labels
from regencli.engine.declared import with_declared
from regencli.engine.groups import group_label, parameter_value, parse_text
from regencli.engine.options import GateOptions, InputOptions
from regencli.engine.piece import Piece, Seams
from regencli.engine.pilot import PilotRun
from regencli.engine.sources import Source
from regencli.errors import NotEnoughDataError, UsageError, listed
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.formats.reader import BLOCK_CELLS, Expectations, Reader, ReadingInterruptedError, ReadMonitor, no_rows
from regencli.formats.rows import Rows, in_steps
from regencli.marking.options import MarkingOptions
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity, QuantityFactory
from regencli.results import Parameters, Reading, ResultWarning
from regencli.sums.cutter import Absorb
from regencli.threads import in_order
from regencli.traces.clock import ticks_of
from regencli.traces.constants import RunConstants, constant_columns, labels_runs, surveyed_parameters
from regencli.traces.layout import Layout
from regencli.traces.logs.opening import as_log
from regencli.traces.misreadings import misreadings
from regencli.traces.options import LogOptions, MeasureOptions, RewardOptions, TraceOptions
from regencli.traces.runs import Runs
from regencli.traces.sorting import in_order_of
from regencli.traces.timeline import MARGIN
from regencli.traces.validation import Validator
from regencli.traces.window import Window

_NO_COLUMNS = ("name_pattern", "output", "report", "check", "param", "keep", "config", "command")
COSTLY_WIDTH = 48  # such a quantity makes about so many temporary numbers per row
MAX_GROUPS = 10_000  # each keeps its own sums; more than this is a column of measurements, not of labels
MAX_WINDOW_CELLS = 1 << 21  # rows times a quantity's width: 16 MiB of sums, should every row be a cycle


@dataclass
class InputSums:
    """All that is left of one input or group after reading it: sums, and how it was read."""

    source: str
    group: str | None
    quantity: Quantity | None = None
    failure: NotEnoughDataError | None = None
    parameters: Parameters = field(default_factory=dict)
    rows: int = 0
    reading: Reading | None = None
    warnings: list[ResultWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    constants: RunConstants | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    section: int | None = None
    #: The clock on the first row and on the last.
    times: tuple[float, float] | None = None
    #: What the path says, but for the columns of `--by`.
    path_columns: Mapping[str, str] = field(default_factory=dict)
    #: If `matched`: each run's label in its file, and what labels the file in a pool.
    run_labels: list[tuple[str, str]] = field(default_factory=list)
    #: The warm-up that was given.
    warmup: float | str | None = None
    stopped: bool = False
    interrupted: bool = False


@dataclass(frozen=True)
class ScanSettings:
    """How to read one input."""

    quantity: QuantityFactory
    threads: int = 1
    monitor: ReadMonitor = field(default_factory=ReadMonitor)
    #: Choices already made, by group; a group not listed takes the first.
    choices: Mapping[str | None, Choices] | None = None
    #: The input's place in a pool.
    stream: int = 0
    #: The result will be set against others, so it keeps its `Stretches`.
    matched: bool = False
    piece: Piece | None = None


class Scan:
    """An open input. `windows` yields its rows in windows, each with the summary that it belongs to."""

    def __init__(self, source: Source, reader: Reader, options: Options, settings: ScanSettings) -> None:
        self._source, self.reader, self._settings = source, reader, settings
        self._options, self._sequential = options[TraceOptions], options[GateOptions].stop
        marking = options[MarkingOptions]
        source.refuse_own_output(reader.header.names)
        unasked = all(options.records.get(kind) == kind() for kind in (RewardOptions, MeasureOptions, MarkingOptions))
        if log := as_log(reader, options[LogOptions], self._options, unasked=unasked):
            self.reader = reader = log
            self._options = log.options
        if self._sequential:
            reader.metadata = replace(reader.metadata, parameters=())
        self._layout = layout = Layout(
            reader, self._options, options[RewardOptions], marking.cycle_id, marking.return_state
        )
        layout.sequential = self._sequential
        self.template = settings.quantity(layout, options)
        reader.clock, self.template.matched = layout.time, settings.matched
        self._constants: list[str] = []
        if layout.run is not None or options[InputOptions].pool:
            taken = {layout.time, layout.run, *layout.by, *reader.header.unnamed}
            taken = taken.union(*(reward.expression.node.columns for reward in layout.given_rewards))
            labels = [name for name in (*layout.by, layout.run) if name]
            self._constants = constant_columns(
                reader, [name for name in reader.header.names if name not in taken], labels
            )
            layout.watched |= set(self._constants)
        self._validator = Validator(layout, self._options)
        self.template.pilot_rows = min(
            self.template.pilot_rows, max(BLOCK_CELLS // 2 // len(self._validator.kinds), 2000)
        )
        self._warnings = misreadings(reader, layout, self._validator, self._options)
        self._groups: dict[int, tuple[PilotRun, InputSums]] = {}
        self._spelled: dict[str | None, list[tuple[InputSums, Parameters]]] = {}
        self._rows_read = 0
        self._seams = Seams(settings.piece, max(layout.reach) + MARGIN + 1) if settings.piece else None
        if settings.piece and settings.piece.cut:
            reader.start_at(settings.piece.cut, settings.piece.line)
        self._interrupted = False

    def windows(self) -> Iterator[tuple[InputSums, Window]]:
        by = self._layout.by
        try:
            for rows in in_order_of(self._validated(), self._layout):
                for key, part in rows.partition(by):
                    pilot_run, summary = self._groups.get(key) or self._new_group(key, part)
                    summary.rows += len(part)
                    if self._layout.time is not None:
                        first, last = ticks_of(part.array(self._layout.time))[[0, -1]].tolist()
                        summary.times = (summary.times or (first,))[0], last
                    if summary.constants is not None:
                        summary.constants.see(part)
                    yield from self._from(pilot_run, summary, pilot_run.push(part))
                    if not by and pilot_run.failure is not None:
                        return
        except ReadingInterruptedError:
            self._interrupted = True
        if not self._groups and self._interrupted:
            raise ReadingInterruptedError
        if not self._groups and self._rows_read:
            raise NotEnoughDataError(f"--where keeps none of the {self._rows_read:,} rows. Check it.", "no-rows")
        if not self._groups:
            raise no_rows()
        for pilot_run, summary in self._groups.values():
            complete = not self._interrupted and (self._seams is None or self._seams.reached_end)
            yield from self._from(pilot_run, summary, pilot_run.finish(complete=complete))
            summary.rows = self._seams.rows if self._seams else summary.rows

    def pilot(self) -> dict[str | None, list[Window]]:
        """The first windows of each group, for choices that several inputs will share."""
        by, wanted = self._layout.by, self.template.pilot_rows
        runs: dict[str | None, Runs] = {}
        pilot: dict[str | None, list[Window]] = {}
        for rows in in_steps(in_order_of(self._validated(), self._layout), wanted):
            for _, part in rows.partition(by):
                group = self._group_of(part)
                if group not in runs:
                    runs[group], pilot[group] = Runs(self._layout, self._options), []
                runs[group].push(part)
                pilot[group] += runs[group].windows(eager=True)
            if 2 * sum(window.size for windows in pilot.values() for window in windows) >= wanted:
                break
        else:
            for group, own in runs.items():
                pilot[group] += own.finish()
        return {group: windows for group, windows in pilot.items() if windows}

    def _group_of(self, rows: Rows) -> str | None:
        return group_label(self._parameters_of(rows))

    def _parameters_of(self, rows: Rows) -> Parameters:
        return {name: parameter_value(rows.columns[name]) for name in self._layout.by}

    def _validated(self) -> Iterator[Rows]:
        blocks = self.reader.blocks(self._validator.kinds, self._settings.threads)
        for rows in self._seams.passing(blocks) if self._seams else blocks:
            self._rows_read += len(rows)
            if len(rows) and len(rows := self._validator(rows)):
                yield rows

    def _new_group(self, key: int, rows: Rows) -> tuple[PilotRun, InputSums]:
        by, given, piece = self._layout.by, self._settings.choices, self._settings.piece
        if len(self._groups) == MAX_GROUPS:
            raise UsageError(f"--by {listed(list(by))} has more than {MAX_GROUPS:,} values. Name a column of labels.")
        group = self._group_of(rows)
        columns = set(self._layout.header.names)
        fitting = (
            own
            for own in (given or {}).values()
            if all(each.expression.node.columns <= columns for each in own.rewards)
        )
        choices = given.get(group, next(fitting, next(iter(given.values())) if not by else None)) if given else None
        pilot_run = PilotRun(
            self.template,
            Runs(self._layout, self._options, self._settings.stream, piece.continued if piece else None),
            choices,
            self._sequential,
        )
        summary = InputSums(
            self._source.name, group, parameters=self._parameters_of(rows), units=self._layout.metadata.units
        )
        summary.section = self.reader.section
        summary.warmup = None if self._options.warmup is None else parse_text(self._options.warmup.strip())
        summary.constants = RunConstants(self._constants, self._layout.run)
        self._groups[key] = pilot_run, summary
        # Labels that differ only as text, such as 1.1 and 1.10, keep their spellings.
        alike = self._spelled.setdefault(group, [])
        alike.append((summary, {name: parameter_value(rows.columns[name], spelled=True) for name in by}))
        for each, parameters in alike if len(alike) > 1 else ():
            each.group, each.parameters = group_label(parameters), parameters
        return self._groups[key]

    def _from(
        self, pilot_run: PilotRun, summary: InputSums, windows: Iterator[Window]
    ) -> Iterator[tuple[InputSums, Window]]:
        for window in windows:
            summary.quantity = pilot_run.quantity
            if (own := self._seams.own(window) if self._seams else window).size:
                yield summary, own

    @property
    def is_one_run(self) -> bool:
        """Whether no column can cut it into runs or groups."""
        options = self._options
        return not (self._layout.run or self._layout.by or options.split_on_reset or options.missing == "split")

    @property
    def guesses_date_order(self) -> bool:
        time = self._layout.time
        is_text = (
            time is not None
            and self._layout.kind(time) == "datetime"
            and isinstance(self.reader.sample([time]).columns[time], Labels)
        )
        return is_text and self._options.date_order is None

    def warn(self, warning: ResultWarning) -> None:
        self._warnings.append(warning)

    def summaries(self) -> list[InputSums]:
        """As they stand."""
        warnings = [*self._warnings, *self._validator.warnings(), *self.reader.warnings]
        for pilot_run, summary in self._groups.values():
            summary.quantity, summary.failure, summary.interrupted = (
                pilot_run.quantity,
                pilot_run.failure,
                self._interrupted,
            )
            summary.reading, summary.warnings = (
                self._layout.describe(),
                [*warnings, *pilot_run.runs.restarts.warnings()],
            )
            by = set(map(folded, self._layout.by))
            summary.path_columns = {
                key: text for key, text in (self._source.columns or {}).items() if folded(key) not in by
            }
            if self._settings.matched and summary.quantity is not None:
                seeds = (text for key, text in summary.path_columns.items() if labels_runs(key))
                file = " ".join(seeds) or os.path.basename(self._source.name)
                summary.run_labels = [(label, file) for label in pilot_run.runs.labels(summary.quantity.run_numbers)]
            summary.notes = [*self._layout.notes(), *self.reader.notes, *pilot_run.runs.restarts.notes()]
        return [summary for _, summary in self._groups.values()]


def scan(
    source: Source, options: Options, settings: ScanSettings, drive: Callable[[Scan], None] | None = None
) -> list[InputSums]:
    """Read one input to its end, or until `drive` returns. There is a summary per group."""
    columns, cycle_id = options[TraceOptions], options[MarkingOptions].cycle_id
    named = (
        columns.time,
        columns.run,
        *columns.by,
        options[LogOptions].arrival,
        *columns.state,
        cycle_id,
        *options[RewardOptions].reward,
        *options[MeasureOptions].observation,
    )
    expected = Expectations(tuple(filter(None, named)), options[GateOptions].stop, options[MeasureOptions].all)
    if source.columns or source.parts:
        given = " ".join(str(value) for name, (_, value) in options.given().items() if name not in _NO_COLUMNS)
        expected = replace(expected, words=frozenset(re.findall(r"[\w.]+", given.casefold())))
    with source.opened(options[FormatOptions], settings.monitor, expected) as file:
        if file.metadata.likely_parameters and not columns.by and source.can_be_read_twice:
            with source.opened(options[FormatOptions], ReadMonitor(), expected) as again:
                file.metadata = replace(file.metadata, parameters=surveyed_parameters(again, settings.threads))
        summaries = []
        for reader in file.series():
            own = with_declared(reader, options)
            opened = Scan(
                source, reader, own.changed(warmup=None) if settings.piece and settings.piece.cut else own, settings
            )
            if drive is not None:
                drive(opened)
            else:
                # On two cores, reading keeps one busy and a plain reduction the other; more only get in the way.
                threads = settings.threads if settings.threads > 2 or opened.template.costly else 1
                for absorb in in_order(_reductions(opened, source.length), threads):
                    absorb()
            summaries += opened.summaries()
        return summaries


def _reductions(opened: Scan, length: float | None) -> Iterator[Callable[[], Absorb]]:
    for summary, window in opened.windows():
        assert summary.quantity is not None
        if length is not None:
            kept = int(np.searchsorted(window.ages(), length))
            summary.rows, window = summary.rows - window.size + kept, window.part(0, kept)
        rows = max(MAX_WINDOW_CELLS // max(summary.quantity.width, COSTLY_WIDTH * summary.quantity.costly, 1), 1)
        for first in range(0, window.size, rows):
            yield partial(summary.quantity.collect, window.part(first, first + rows))
