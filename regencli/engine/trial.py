"""Tries options on the first rows of an input, so that no advice and no command is printed untried.

Advice is withdrawn if it keeps no row, draws the same message again, ends in another error, or leaves out every row of
some kind. If it would end the measuring of other columns, `--all` is added.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from regencli.columns.types import MISSING, label_identities, value_at
from regencli.columns.values import format_value
from regencli.engine.conclude import failed
from regencli.engine.jobs import Job, work
from regencli.engine.scan import ScanSettings
from regencli.engine.sources import Source
from regencli.errors import Advice, ExitCode, Message, UsageError, for_shell, listed, quoted
from regencli.formats.rows import GAP, Rows
from regencli.options import Options
from regencli.quantities.base import QuantityFactory
from regencli.results import Failure, Result, ResultWarning
from regencli.schema.options import TraceOptions
from regencli.traces.layout import Layout

#: This many rows are read. They hold the whole pilot run, from which `analyze` decides what its measures are.
FIRST_ROWS = 60_000
#: Only a column with at most this many values holds kinds of row, such as "delivered" and "dropped".
MOST_KINDS = 30
#: If fewer rows than this are of one kind, it may be by chance that all of them are left out.
FEWEST_OF_A_KIND = 3

Said = TypeVar("Said", Failure, ResultWarning)


@dataclass
class Trial:
    """What came of reading the first rows of an input with some options."""

    results: list[Result] = field(default_factory=list)
    #: The number of rows that were neither filtered out nor gaps, or None if no row got that far.
    complete_rows: int | None = None
    #: For each column in use, the values that were on rows which were left out, and those that were on the others.
    left_out: dict[str, set[str]] = field(default_factory=dict)
    kept: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, quantity: QuantityFactory, options: Options, words: Sequence[str] = ()) -> Trial:
        """Read the start of the source again, with these words added to the options. It may give no results."""
        trial = cls()
        try:
            options = options.with_words(words).changed(stop=False, pool=False)
        except UsageError as error:
            return cls([failed(source.name, error)])
        with _from_its_start(source) as again:
            if again is not None:
                settings = ScanSettings(quantity, most_rows=FIRST_ROWS, on_rows=trial._see)
                trial.results = [each for each in work(Job(again, options, settings)) if isinstance(each, Result)]
        return trial

    def _see(self, layout: Layout, rows: Rows, valid: Rows) -> None:
        complete = np.asarray(valid.lines)[valid.array(GAP) == 0] if GAP in valid.columns else valid.lines
        self.complete_rows = (self.complete_rows or 0) + len(complete)
        is_complete = np.isin(rows.lines, complete)
        # A condition is meant to remove some values of its own columns.
        for name in (layout.expression_columns & rows.columns.keys()) - _filtered_columns(layout):
            column = rows.columns[name]
            _, firsts, kind_of_row = np.unique(label_identities(column), return_index=True, return_inverse=True)
            if len(firsts) <= MOST_KINDS:
                texts = np.array([format_value(value_at(column, row)) for row in firsts], object)
                counts = np.bincount(kind_of_row[~is_complete], minlength=len(firsts))
                no_values = {"", "nan", MISSING, *layout.options.na}
                self.left_out.setdefault(name, set()).update(set(texts[counts >= FEWEST_OF_A_KIND]) - no_values)
                self.kept.setdefault(name, set()).update(texts[np.unique(kind_of_row[is_complete])])

    @property
    def lost_kinds(self) -> set[tuple[str, str]]:
        """Each column and value of which no row is left."""
        return {(name, value) for name, values in self.left_out.items() for value in values - self.kept[name]}

    def says(self, said: Failure | ResultWarning) -> bool:
        """Whether it ended in the same advice, for the same reason."""
        return any(
            (each.code, each.options) == (said.code, said.options) for result in self.results for each in _said(result)
        )

    def columns(self, *roles: str) -> set[str]:
        """The columns that were given one of these roles."""
        readings = [result.reading for result in self.results if result.reading]
        return {column["name"] for reading in readings for column in reading["columns"] if column["role"] in roles}


def _filtered_columns(layout: Layout) -> frozenset[str]:
    return layout.where.node.columns if layout.where else frozenset()


@contextlib.contextmanager
def _from_its_start(source: Source) -> Iterator[Source | None]:
    """Yield a source that starts like this one. For a pipe that is a copy of its first bytes, if any were kept."""
    if source.can_be_read_twice or not source.first_chunks:
        yield source if source.can_be_read_twice else None
        return
    import tempfile

    with contextlib.ExitStack() as stack:
        try:
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="regencli-")), "start")
            with open(path, "wb") as copy:
                copy.writelines(source.first_chunks)
        except OSError:  # A full disk must not cost the user a result.
            yield None
        else:
            yield replace(source, trace=path)


def _said(result: Result) -> list[Failure | ResultWarning]:
    return [*filter(None, [result.error]), *result.warnings]


def with_tried_advice(
    results: list[Result], sources: Sequence[Source], quantity: QuantityFactory, options: Options
) -> list[Result]:
    """Try the options that the results' errors and warnings advise, and mend or withdraw those that fail.

    Each piece of advice is tried once, on the first input that drew it, and a pool's on its first input. If the first
    rows do not draw it, they cannot judge it either, and it stands.
    """
    by_name = {source.name: source for source in sources}
    as_given: dict[str, Trial] = {}
    verdicts: dict[tuple[str, tuple[str, ...]], tuple[tuple[str, ...], str]] = {}

    def tried(said: Said, result: Result) -> Said:
        if not said.options or result.interrupted:
            return said
        key, source = (said.code, said.options), by_name.get(result.source, sources[0])
        if key not in verdicts:
            if source.name not in as_given:
                as_given[source.name] = Trial.of(source, quantity, options)
            verdicts[key] = _verdict(said, as_given[source.name], source, quantity, options)
        return _reworded(said, *verdicts[key])

    return [
        replace(
            result,
            error=result.error and tried(result.error, result),
            warnings=tuple(tried(warning, result) for warning in result.warnings),
        )
        for result in results
    ]


def _verdict(
    said: Failure | ResultWarning, before: Trial, source: Source, quantity: QuantityFactory, options: Options
) -> tuple[tuple[str, ...], str]:
    """Return the options to advise, which may be none, and a sentence on anything that the trial showed."""
    if not before.says(said):
        return said.options, ""
    after = Trial.of(source, quantity, options, said.options)
    # An error hides which kinds of row the user's own condition removes.
    can_tell_kinds = before.complete_rows is not None or options[TraceOptions].where is None
    fault = _fault(said, after, after.lost_kinds - before.lost_kinds if can_tell_kinds else set())
    if fault:
        return (), f"It does not help to give {for_shell(*said.options)}: tried on the first rows, that {fault}"
    measured = before.columns("level", "observation", "counter", "impulse", "shares")
    lost = measured & after.columns("unused")
    if not lost:
        return said.options, ""
    with_all = Trial.of(source, quantity, options, [*said.options, "--all"])
    if _fault(said, with_all, set()) or lost & with_all.columns("unused"):
        return said.options, f"That leaves {listed(sorted(lost))} to be measured in a call without it."
    return (*said.options, "--all"), ""


def _fault(said: Failure | ResultWarning, after: Trial, lost_kinds: set[tuple[str, str]]) -> str | None:
    """Say what is wrong with the outcome of following the advice, if anything is."""
    errors = [result.error for result in after.results if result.error]
    # A log of events or customers is filtered before it becomes rows, so there it runs out of data without any.
    ran_out = any(error.exit_code == ExitCode.NOT_ENOUGH_DATA or error.code == "empty" for error in errors)
    if after.complete_rows == 0 or (after.complete_rows is None and ran_out and "--where" in said.options):
        return "keeps no row."
    if after.says(said):
        return "changes nothing."
    if lost_kinds:
        name, value = min(lost_kinds)
        return (
            f"leaves out every row whose {quoted(name)} is {quoted(value)}, so their share would be 0. Measure "
            f"{quoted(name)} in a call of its own."
        )
    if not errors or len(errors) < len(after.results) or errors[0].options:
        return None  # An error with advice of its own is a step forward.
    # So is the next faulty row of a file that was refused. And the first rows may simply be too few.
    is_next_fault = isinstance(said, Failure) and errors[0].exit_code == ExitCode.INPUT
    is_too_short = errors[0].exit_code == ExitCode.NOT_ENOUGH_DATA and errors[0].code != "no-measure"
    return None if is_next_fault or is_too_short else f"ends in an error: {errors[0].message}"


def _reworded(said: Said, options: tuple[str, ...], remark: str) -> Said:
    """Put these options in place of the advised ones, in the message too, and add the remark."""
    if options == said.options and not remark:
        return said
    parts: list[str | Advice] = []
    for part in Message(said.message).parts:
        if not isinstance(part, Advice) or part.options != said.options:
            parts.append(part)
        elif options:
            parts.append(replace(part, options=options))
    return replace(said, message=Message(*parts, remark), options=options)
