"""`inspect`: how `analyze` would read a trace, judged from its start."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from regencli.columns.types import Labels, label_identities, value_at
from regencli.columns.values import format_value
from regencli.engine.conclude import conclude
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import is_skipped, unreadable
from regencli.engine.reading import reading_of, with_given, words_without_measures
from regencli.engine.run import Analysis, Experiment
from regencli.engine.scan import ScanSettings, scan
from regencli.engine.sources import Source, expand, no_traces
from regencli.engine.trial import FIRST_ROWS, Trial, with_tried_advice
from regencli.errors import ExitCode, RegenError
from regencli.formats.reader import Reader
from regencli.options import Options, Trace
from regencli.quantities.means import command as means
from regencli.results import Failure, Result, weightiest_first
from regencli.results.reading import ColumnReading, Reading
from regencli.results.warning_codes import WARNING_CODES
from regencli.schema.decide import Request
from regencli.schema.options import TraceOptions
from regencli.schema.sample import Sample
from regencli.traces.layout import Layout

#: This many distinct values of each column are shown.
EXAMPLES = 3


def _inspect_traces(analysis: Analysis, traces: Sequence[Trace]) -> list[Result]:
    sources, skipped = expand(traces, analysis.options)
    analysis.skipped.extend(skipped)
    results = []
    for source in sources:
        found = _Inspection(source, analysis).results()
        results += found
        if not found:
            analysis.skipped.append(source.name)
    if not results:
        raise no_traces(analysis.skipped)
    return with_tried_advice(results, sources, analysis.quantity, analysis.options)


class _Inspection:
    """Reads the start of one input as `analyze` would, and keeps what it learns in case the reading fails."""

    def __init__(self, source: Source, analysis: Analysis) -> None:
        self._source = source
        self._analysis = analysis
        self._examples: dict[str, list[str]] = {}
        #: The reading as the sample alone shows it, before any measure has been chosen.
        self._first_reading: Reading | None = None
        #: What `analyze` makes of the first rows, with the options that were given.
        self._numbers: list[str] | None = None

    def results(self) -> list[Result]:
        """Return a result for each table of the input, or none if the input is no trace and is to be skipped."""
        analysis = self._analysis
        settings = ScanSettings(
            analysis.quantity, monitor=analysis.caller.monitor, most_rows=FIRST_ROWS, on_open=self._look_at
        )
        try:
            groups = scan(self._source, analysis.options, settings)
        except OSError as error:
            return [self._refused(unreadable(error))]
        except RegenError as error:
            return [] if is_skipped(self._source, error) else [self._refused(error)]
        # The groups of one table are read alike, so the first stands for them all.
        first_of_table: dict[int | None, InputSums] = {}
        for sums in groups:
            first_of_table.setdefault(sums.section, sums)
        is_whole = len(groups) == 1 and groups[0].rows < FIRST_ROWS and analysis.options[TraceOptions].where is None
        results = [self._of_table(sums, is_whole=is_whole) for sums in first_of_table.values()]
        return [replace(results[0], group=None)] if len(results) == 1 else results

    def _look_at(self, reader: Reader, options: Options) -> None:
        sample = Sample(reader)
        sample.load(reader.header.names)
        self._examples |= {name: _examples(sample, name) for name in reader.header.names}
        with contextlib.suppress(RegenError):
            self._first_reading = reading_of(reader, Layout(reader, Request()), Options())
        with contextlib.suppress(RegenError):  # The user's options make it better, unless they are what is refused.
            self._first_reading = reading_of(reader, Layout(reader, Request.of(options)), options)

    def _of_table(self, sums: InputSums, *, is_whole: bool) -> Result:
        """`is_whole` says that the sums hold all the input's rows, so that a column which is constant stays so."""
        if sums.failure is not None and sums.failure.code in ("no-measure", "no-rows"):
            return self._refused(sums.failure)
        # The other warnings are about estimates, which the start of a trace cannot give.
        about_reading = {code for code, entry in WARNING_CODES.items() if entry.stage == "reading"}
        concluded = conclude(sums)
        reading = concluded.reading if is_whole else sums.reading
        notes = list(sums.notes)
        if reading is not None:
            words = self._tried_words(reading["options"])
            if words != with_given(reading["options"], self._analysis.options):
                notes.append("The command leaves some guesses to analyze, since stating them would change the result.")
            reading = {**reading, "options": words}
            if self._source.parts:
                reading["parts"] = self._source.paths
        return Result(
            sums.source,
            sums.group,
            reading=self._with_examples(reading),
            rows=sums.rows,
            warnings=weightiest_first(each for each in concluded.warnings if each.code in about_reading),
            notes=tuple(notes),
        )

    def _tried_words(self, guesses: list[str]) -> list[str]:
        """Return the options of a command that states as many of the guesses as it can, and gives the same numbers.

        A column that is named is not always treated like one that was found: it may have no blanks, for instance.
        """
        quantity, options = self._analysis.quantity, self._analysis.options
        defaults = Options.build(options.records, {})
        if self._numbers is None:
            self._numbers = _numbers(Trial.of(self._source, quantity, options))
        for stated in (guesses, words_without_measures(guesses)):
            words = with_given(stated, options)
            if _numbers(Trial.of(self._source, quantity, defaults, words)) == self._numbers:
                return words
        return with_given([], options)

    def _refused(self, error: RegenError) -> Result:
        """The columns are shown even where the options do not fit them, so the error never counts as wrong usage."""
        exit_code = ExitCode.INPUT if error.exit_code == ExitCode.USAGE and self._first_reading else error.exit_code
        failure = Failure(error.code, error.message, exit_code, error.options)
        return Result(self._source.name, None, failure, reading=self._with_examples(self._first_reading))

    def _with_examples(self, reading: Reading | None) -> Reading | None:
        if reading is None:
            return None
        columns: list[ColumnReading] = [
            {**column, "examples": self._examples.get(column["name"], [])} for column in reading["columns"]
        ]
        return {**reading, "columns": columns}


def _numbers(trial: Trial) -> list[str]:
    """All that a trial estimated, and its errors, in a form that can be compared. The order does not matter."""
    errors = [result.error.code for result in trial.results if result.error]
    return errors + sorted(
        repr((result.group, estimate.label, estimate.estimate, estimate.ci))
        for result in trial.results
        for estimate in result.estimates
    )


def _examples(sample: Sample, name: str) -> list[str]:
    """The first few distinct values of a column."""
    column = sample.column(name)
    if not len(column):
        return []
    rows = np.sort(np.unique(label_identities(column), return_index=True)[1])[:EXAMPLES]
    return [column.text(row) if isinstance(column, Labels) else format_value(value_at(column, row)) for row in rows]


COMMAND = Experiment(
    means.COMMAND.quantity,
    "It reads only the start of each trace, and ends with a command that states each guess as an option.",
    ("inspect trace.csv", "inspect trace.csv --time sim_time --by ward", "inspect runs/"),
    means.COMMAND.records,
    dict.fromkeys(("check", "precision", "stop", "pool", "scheduler", "report"), "it estimates nothing"),
    drive=_inspect_traces,
)
