"""Trying the options on the first rows that arrive, so that a slip in a name does not cost a night of simulation.

This may only bring forward an error that would come anyway. Wherever later rows could still prove the options right,
it says nothing, and the analysis at the end of the round decides.
"""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from regencli.engine.conclude import failed
from regencli.engine.gates import Check, named
from regencli.engine.options import GateOptions
from regencli.engine.run import Analysis, Caller
from regencli.engine.sources import Source
from regencli.errors import ColumnError, RegenError, UsageError, quoted
from regencli.experiments.options import RankingOptions
from regencli.experiments.running.processes import Simulation
from regencli.experiments.running.setting import Setting
from regencli.formats.header import folded
from regencli.formats.options import FormatOptions
from regencli.quantities.means.options import MeanOptions
from regencli.results import Result

#: So much of a run is tried. It is read in a few milliseconds.
_FIRST_BYTES = 1 << 16
#: Fewer lines than this may be a banner, and not yet the table.
_FEWEST_LINES = 20
#: The runs are not looked at more often than this, so a round that is over sooner pays nothing.
_SECONDS_BETWEEN_LOOKS = 0.25
#: So many runs of a setting are pooled. That gives measures even where each run is a single row.
_RUNS_TRIED = 4
#: The errors that follow from a table's header alone.
_ERRORS_OF_HEADER = (ColumnError.code, "bad-expression")
_WORD = re.compile(r"[^\W\d]\w*")
_SEPARATOR = re.compile(r"[,;|\s]+")


class FirstRows:
    """Watches the runs until one setting has shown that the options fit."""

    def __init__(self, analysis: Analysis) -> None:
        self._options = analysis.options
        self._analysis = replace(analysis, caller=Caller(), skipped=[])
        #: The settings whose columns the options do not fit, each with its error. Other settings may have others.
        self.misfits: dict[Setting, Result] = {}
        self._bytes_tried: dict[Setting, int] = {}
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
            sound = [setting.labelled(result, "") for result in results() if result.error is None]
        except UsageError:  # --derive may name a column that is constant in this run, and so not yet a measure
            return
        self._is_settled = bool(sound)
        self._require_measure_names(sound, "")

    def _try(self, setting: Setting, runs: Sequence[Simulation]) -> None:
        starts = [(run, start) for run in runs[:_RUNS_TRIED] if (start := _start_of(run))]
        size = sum(len(start) for _, start in starts)
        if size <= 1.5 * self._bytes_tried.get(setting, 0):  # too little is new to be worth another analysis
            return
        self._bytes_tried[setting] = size
        sources = [_source(run, len(start)) for run, start in starts]
        text = b"".join(start for _, start in starts).decode(errors="replace")

        results = self._results(sources, derive=())
        sound = [setting.labelled(result, "") for result in results if result.error is None]
        if sound:
            self._is_settled = True
            if not _may_yet_fit(" ".join(self._options[MeanOptions].derive), sound, text):
                self._try_measure_names(setting, sources, sound, text)
        elif results and all(map(_is_misfit, results)):
            self.misfits[setting] = results[0]
            for run in runs:
                run.end()
                run.problem = run.problem or "was ended, since the options do not fit its columns"

    def _results(self, sources: list[Source], derive: tuple[str, ...]) -> list[Result]:
        try:
            return replace(self._analysis, options=self._options.changed(derive=derive)).of_sources(sources, [])
        except RegenError as error:
            return [failed("", error)]

    def _try_measure_names(self, setting: Setting, sources: list[Source], sound: list[Result], text: str) -> None:
        """Raise `UsageError` if `--derive`, `--check` or the objective names what cannot be a measure."""
        if derive := self._options[MeanOptions].derive:
            results = self._results(sources, derive)
            if all(map(_is_misfit, results)) and (error := results[0].error):
                raise UsageError(error.message, error.code, error.options)
            sound = [setting.labelled(result, "") for result in results if result.error is None]
        self._require_measure_names(sound, text)

    def _require_measure_names(self, results: list[Result], text: str) -> None:
        """Raise `UsageError` if a check or the objective names no measure of the results of the first rows, `text`."""
        checks = map(Check.parse, self._options[GateOptions].check)
        names = [(check.name, f"--check {quoted(check.text)}") for check in checks]
        ranking = self._options[RankingOptions]
        parameters = {folded(name) for result in results for name in result.parameters}
        if ranking.objective and folded(ranking.objective) not in parameters:
            flag = "--maximize" if ranking.maximize else "--minimize"
            names.append((ranking.objective, f"{flag} {quoted(ranking.objective)}"))
        estimates = [measure for result in results for measure in result.estimates]
        for name, given_in in names:
            if results and not _may_yet_fit(name, results, text):
                named(name, estimates, results[0], given_in)


def _source(run: Simulation, size: int) -> Source:
    is_whole = run.finished and run.size == size
    return Source(f"seed {run.trial.seed}", run.path, columns=run.trial.columns, size=None if is_whole else size)


def _is_misfit(result: Result) -> bool:
    return result.error is not None and result.error.code in _ERRORS_OF_HEADER


def _start_of(run: Simulation) -> bytes:
    """Return all of a short run that has ended, or the first lines of a plain table, or else nothing."""
    with contextlib.suppress(OSError), open(run.path, "rb") as file:
        start = file.read(_FIRST_BYTES)
        if run.finished and len(start) == run.size:
            return start
        start = start[: start.rfind(b"\n") + 1]
        if not run.problem and _is_plain_table(start.decode(errors="replace")):
            return start
    return b""


def _is_plain_table(text: str) -> bool:
    """Whether every line has the same number of fields, so that the columns are known.

    In a log with a preamble the table may be yet to come, and in JSON or KEY=VALUE lines so may further keys.
    """
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if len(lines) < _FEWEST_LINES or any(mark in line for line in lines for mark in "{=\0"):
        return False
    has_numbers = any(character.isdigit() for character in lines[-1])
    field_counts = {line.count(",") or len(_SEPARATOR.split(line)) - 1 for line in lines}
    return has_numbers and len(field_counts) == 1


def _may_yet_fit(typed: str, results: list[Result], text: str) -> bool:
    """Whether later rows could give the measures that `typed` names, though the first rows, `text`, may not.

    A label after @ may turn up later. A column may become a measure once it varies. And where measures are named
    after the labels in the rows, any name may turn up.
    """
    if not typed:
        return False
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    in_measures = _words(" ".join(measure.name for result in results for measure in result.estimates))
    unmeasured = _words(text) - in_measures
    labels = _words(" ".join(line for line in lines if line != lines[0]))
    are_named_after_labels = bool(labels & in_measures) and "{" not in text and "=" not in text
    return "@" in typed or bool(_words(typed) & unmeasured) or are_named_after_labels


def _words(text: str) -> set[str]:
    return set(_WORD.findall(text.casefold()))
