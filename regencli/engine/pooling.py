"""`--pool`: inputs as replications of one model."""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from regencli.engine.conclude import conclude, failed
from regencli.engine.scan import InputSums, Scan, ScanSettings, scan
from regencli.engine.sources import Source
from regencli.errors import InputError, NotEnoughDataError, RegenError, UsageError, listed
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity, QuantityFactory
from regencli.results import Result, ResultWarning
from regencli.traces.constants import labels_runs
from regencli.traces.window import Window

MAX_PILOTS = 20  # inputs whose start is looked at, if they are short


def shared_choices(
    sources: list[Source], quantity: QuantityFactory, options: Options
) -> dict[str | None, Choices] | None:
    """One return state, and one of every other choice, from the starts of the first readable inputs."""
    if len(sources) == 1:
        return None
    if not all(source.can_be_read_twice for source in sources):
        raise UsageError(
            "--pool reads the start of each input twice, which a pipe or stream does not allow. Save it first."
        )
    pilots: dict[str | None, list[Window]] = {}
    templates: dict[str | None, Quantity] = {}

    def gather(opened: Scan) -> None:
        for group, windows in opened.pilot().items():
            if templates.setdefault(group, opened.template).columns == opened.template.columns:
                pilots.setdefault(group, []).extend(windows)

    read = 0
    for source in sources:
        with contextlib.suppress(RegenError):  # reported when the input is read in earnest
            scan(source, options, ScanSettings(quantity), gather)
            read += 1
        windows = [window for pilot in pilots.values() for window in pilot]
        if read == MAX_PILOTS or sum(each.size for each in windows) >= Quantity.pilot_rows:
            break
    choices = {}
    for group, pilot in pilots.items():
        try:
            choices[group] = templates[group].choose(pilot)
        except NotEnoughDataError:
            if len(pilots) == 1:
                raise
    return choices or None


def pooled(outcomes: Iterable[Result | InputSums], name: str) -> list[Result]:
    """A result per group for the whole pool, and then the inputs that could not be read."""
    pools: dict[str | None, InputSums] = {}
    failures, times = [], []
    paths: dict[str | None, list[Mapping[str, str]]] = {}
    for outcome in outcomes:
        if isinstance(outcome, Result):
            failures.append(outcome)
        elif outcome.quantity is None:
            failures.append(conclude(outcome))
        else:
            outcome.warnings = [ResultWarning(w.code, f"In {outcome.source}: {w.message}") for w in outcome.warnings]
            times.append(outcome.times)
            paths.setdefault(outcome.group, []).append(outcome.path_columns)
            if (pool := pools.setdefault(outcome.group, outcome)) is not outcome:
                try:
                    _add(pool, outcome)
                except InputError as error:
                    failures.append(
                        replace(failed(outcome.source, error, outcome.group), parameters=outcome.parameters)
                    )
    for pool in pools.values() if len(times) > len(pools) and _continue_each_other(times) else ():
        message = "Each file's clock goes on where the last one's ends. If they are parts of one run, give --concat."
        pool.warnings.append(ResultWarning("maybe-parts", message))
    for group, pool in pools.items():
        pool.warnings += _of_mixed_paths(paths[group])
    return [conclude(replace(pool, source=name)) for pool in pools.values()] + failures


def _of_mixed_paths(paths: list[Mapping[str, str]]) -> Iterator[ResultWarning]:
    """A key that has another value for every file numbers the runs, whatever its name."""
    counts = {key: len({each.get(key) for each in paths}) for key in paths[0] if not labels_runs(key)}
    numbered = any(map(labels_runs, paths[0]))
    if varying := [key for key, count in counts.items() if count > 1 and (numbered or count < len(paths))]:
        options = " ".join(f"--by {shlex.quote(key)}" for key in varying)
        message = f"The paths differ in {listed(varying)}, so runs of different models were pooled. Give {options}."
        yield ResultWarning("mixed-series", message)


def _continue_each_other(times: list[tuple[float, float] | None]) -> bool:
    """With gaps under a tenth of their spans, which runs that are stamped by a wall clock seldom have."""
    return all(one and other and 0 <= other[0] - one[1] < (one[1] - one[0]) / 10 for one, other in pairwise(times))


def _add(pool: InputSums, other: InputSums) -> None:
    assert pool.quantity is not None and other.quantity is not None
    if other.quantity.signature != pool.quantity.signature or other.quantity.choices != pool.quantity.choices:
        raise InputError(
            f"it cannot be pooled with {pool.source}: one has a clock and the other none, or their state or reward "
            "columns differ. Name the columns with --time, --state and --reward.",
            "unlike-traces",
        )
    pool.quantity.merge(other.quantity)
    pool.rows += other.rows
    if other.section != pool.section:
        message = f"Section {pool.section} of {pool.source} is pooled with section {other.section} of {other.source}."
        other.warnings.append(ResultWarning("mixed-series", f"{message} Choose one for all with --section."))
    first = f"In {pool.source}: "  # a note with counts of its own is about one file
    pool.notes = [note if note in other.notes or note.startswith(first) else first + note for note in pool.notes]
    pool.run_labels += other.run_labels
    if pool.constants is not None and other.constants is not None:
        pool.constants.merge(other.constants)
    said = {warning.code for warning in pool.warnings}
    pool.warnings += [warning for warning in other.warnings if warning.code not in said]
