"""Trying the options on the first rows that arrive, so that a slip in a name does not cost a night of simulation.

This may only bring forward an error that would come anyway. Wherever later rows could still prove the options right,
it says nothing, and the analysis at the end of the round decides.

In a local run, the names in expressions, `--check`, `--derive` and `--minimize` are tried on the first rows of a plain
table, or on the first short runs. On a cluster, `--check` and `--minimize` are tried on the first run.
"""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from regencli.columns.types import Labels
from regencli.engine.conclude import failed
from regencli.engine.gates import Check, named
from regencli.engine.options import GateOptions
from regencli.engine.run import Analysis, Caller
from regencli.engine.sources import Source
from regencli.errors import ColumnError, RegenError, UsageError
from regencli.experiments.options import RankingOptions
from regencli.experiments.running.contents import blocks_of
from regencli.experiments.running.processes import Simulation
from regencli.experiments.running.setting import Setting
from regencli.formats.delimited.reader import DelimitedReader
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Reader
from regencli.quantities.means.options import MeanOptions
from regencli.results import Result

#: So much of a run is tried. It is read in a few milliseconds.
_FIRST_BYTES = 1 << 16
#: Fewer rows than this may be a banner, and not yet the table.
_FEWEST_ROWS = 20
#: The runs are not looked at more often than this, so a round that is over sooner pays nothing.
_SECONDS_BETWEEN_LOOKS = 0.25
#: So many runs of a setting are pooled. That gives measures even where each run is a single row.
_RUNS_TRIED = 4
#: The errors that follow from a table's header alone.
_ERRORS_OF_HEADER = (ColumnError.code, "bad-expression")
_WORD = re.compile(r"[^\W\d]\w*")


@dataclass
class _Start:
    """The start of a run, with the words that its reader finds in the columns' names and in their labels."""

    source: Source
    names: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)


class FirstRows:
    """Watches the runs until one setting has shown that the options fit."""

    def __init__(self, analysis: Analysis) -> None:
        self._options = analysis.options
        self._analysis = replace(analysis, caller=Caller(), skipped=[])
        #: The settings whose columns the options do not fit, each with its error. Other settings may have others.
        self.misfits: dict[Setting, Result] = {}
        self._bytes_tried: dict[Setting, int] = {}
        self._start_of = cache(self._read_start)
        self._is_settled = bool(self._options[FormatOptions].section)  # that section may come much later
        self._last_look = time.monotonic()

    def look(self, runs_by_setting: Mapping[Setting, Sequence[Simulation]]) -> None:
        """Try what has arrived. A name that is no measure raises `UsageError`, and a misfit's runs are ended."""
        if self._is_settled or time.monotonic() - self._last_look < _SECONDS_BETWEEN_LOOKS:
            return
        for setting, runs in runs_by_setting.items():
            if self._is_settled or not runs[0].size:  # the settings start in order
                break
            if setting not in self.misfits:
                self._try(setting, runs)
        self._last_look = time.monotonic()

    def look_at_whole_run(self, setting: Setting, results: Callable[[], list[Result]]) -> None:
        """Try the names in the checks and the objective on a run that a cluster has sent back, unless they have fit."""
        if self._is_settled:
            return
        try:
            sound = _sound(setting, results())
        except UsageError:  # --derive may name a column that is constant in this run, and so not yet a measure
            return
        self._is_settled = bool(sound)
        self._require_measure_names(sound, [])

    def _read_start(self, run: Simulation, size: int | None) -> _Start | None:
        """Read a run's first `size` bytes, or with None all of it. Return None if its columns are not yet known."""
        start, rows_seen = _Start(run.source(size)), 0
        # The run's parameters are left out, since they never become measures.
        with contextlib.suppress(RegenError):  # the analysis reports it
            for reader, rows in blocks_of(replace(start.source, columns={}), self._options):
                rows_seen += len(rows) if _has_fixed_columns(reader) else 0
                start.names |= _words(*rows.columns)
                for column in rows.columns.values():
                    if isinstance(column, Labels):
                        start.labels |= _words(*column.levels.texts.to_pylist())
        return start if size is None or rows_seen >= _FEWEST_ROWS else None

    def _try(self, setting: Setting, runs: Sequence[Simulation]) -> None:
        starts, bytes_ready = [], 0
        for run in runs[:_RUNS_TRIED]:
            with contextlib.suppress(OSError):
                size = run.whole_lines(_FIRST_BYTES)
                is_whole = run.finished and run.size <= _FIRST_BYTES
                if (is_whole or (size and not run.problem)) and (start := self._start_of(run, size)):
                    starts.append(start)
                    bytes_ready += size or run.size
        if bytes_ready <= 1.5 * self._bytes_tried.get(setting, 0):  # too little is new to be worth another analysis
            return
        self._bytes_tried[setting] = bytes_ready

        results = self._results(starts, derive=())
        if sound := _sound(setting, results):
            self._is_settled = True
            self._try_measure_names(setting, starts, sound)
        elif results and all(map(_is_misfit, results)):
            self.misfits[setting] = results[0]
            for run in runs:
                run.end()
                run.problem = run.problem or "was ended, since the options do not fit its columns"

    def _results(self, starts: list[_Start], derive: tuple[str, ...]) -> list[Result]:
        analysis = replace(self._analysis, options=self._options.changed(derive=derive))
        try:
            return analysis.of_sources([start.source for start in starts], [])
        except RegenError as error:
            return [failed("", error)]

    def _try_measure_names(self, setting: Setting, starts: list[_Start], sound: list[Result]) -> None:
        """Raise `UsageError` if `--derive`, `--check` or the objective names what cannot be a measure."""
        if derive := self._options[MeanOptions].derive:
            if _may_yet_fit(" ".join(derive), sound, starts):
                return
            results = self._results(starts, derive)
            if all(map(_is_misfit, results)) and (error := results[0].error):
                raise UsageError(error.message, error.code, error.options)
            sound = _sound(setting, results)
        self._require_measure_names(sound, starts)

    def _require_measure_names(self, results: list[Result], starts: list[_Start]) -> None:
        """Raise `UsageError` if a check or the objective names no measure of the results of these starts."""
        names = [(check.name, check.given_in) for check in map(Check.parse, self._options[GateOptions].check)]
        ranking = self._options[RankingOptions]
        parameters = {folded(name) for result in results for name in result.parameters}
        if ranking.objective and folded(ranking.objective) not in parameters:
            names.append((ranking.objective, ranking.given_in))
        estimates = [measure for result in results for measure in result.estimates]
        for name, given_in in names:
            if results and not _may_yet_fit(name, results, starts):
                named(name, estimates, results[0], given_in)


def _sound(setting: Setting, results: list[Result]) -> list[Result]:
    """Return the results that hold no error, with the setting's parameters."""
    return [setting.labelled(result, "") for result in results if result.error is None]


def _is_misfit(result: Result) -> bool:
    return result.error is not None and result.error.code in _ERRORS_OF_HEADER


def _has_fixed_columns(reader: Reader) -> bool:
    """Whether the reader has found a regular table, with only comments and its heading above it.

    In a log with a preamble the table may be yet to come, and in JSON or KEY=VALUE lines so may further keys.
    """
    if not isinstance(reader, DelimitedReader):
        return False
    dialect = reader.dialect
    lines_above = sum(bool(line.strip()) and not line.startswith(b"#") for line in dialect.preamble)
    are_values = [reader.kind(name) != "text" for name in reader.header.names]
    if reader.header.absent:  # Lines with words and no header may as well be a list of settings.
        return not lines_above and all(are_values)
    rows_are_full = are_values[-1] or all(dialect.columns[-1])  # The reader lets a row leave out words at its end.
    is_trace = any(are_values) or reader.header.find("state") is not None
    return is_trace and rows_are_full and lines_above <= 1 + any(dialect.units)


def _may_yet_fit(typed: str, results: list[Result], starts: list[_Start]) -> bool:
    """Whether later rows could give the measures that `typed` names, though the runs' starts may not.

    A label after @ may turn up later. A column may become a measure once it varies. And where measures are named
    after the labels in the rows, any name may turn up.
    """
    in_measures = _words(*(measure.name for result in results for measure in result.estimates))
    unmeasured = _words(typed) - in_measures
    return "@" in typed or any(
        unmeasured & (start.names | start.labels) or start.labels & in_measures for start in starts
    )


def _words(*texts: str) -> set[str]:
    return set(_WORD.findall(" ".join(texts).casefold()))
