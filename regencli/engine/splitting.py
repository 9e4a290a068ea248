"""One long trace as many tasks: cut it into pieces, reduce each on a worker, and join the sums at the seams."""

from __future__ import annotations

import contextlib
import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

from regencli.engine.conclude import conclude
from regencli.engine.jobs import Job, work
from regencli.engine.options import InputOptions
from regencli.engine.piece import Piece, Seams
from regencli.engine.scan import InputSums, Scan, scan
from regencli.errors import RegenError
from regencli.options import flag
from regencli.quantities.base import Choices
from regencli.results import Result
from regencli.sums.cutter import CycleCutter
from regencli.sums.table import CycleTable

#: A piece has a fixed cost of about as long as reading the smaller size takes; the larger is a few seconds' work.
SMALLEST_PIECE, LARGEST_PIECE = 1 << 19, 1 << 29
PIECES_PER_THREAD = 2  # so that a slow worker holds up little
EachResult = Callable[[Sequence[Callable[[], Any]]], Iterator[Any]]


@dataclass
class Plan:
    """What the start of a trace tells. `obstacle` says why it stays whole."""

    obstacle: str = ""
    cuts: Sequence[int] = ()
    choices: Choices | None = None
    beginnings: tuple[float, float] = (0, 0)
    timed: bool = True
    #: The last line that any warm-up bears on.
    pilot_line: int = 0


def plan_for(job: Job, threads: int) -> Plan:
    """An input that is small, or that has a fault at its start, stays whole without a word."""
    plan, paths = Plan(), job.source.paths
    size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    pieces = max(min(PIECES_PER_THREAD * threads, size // SMALLEST_PIECE), -(-size // LARGEST_PIECE))
    if pieces < 2:
        return plan
    given = job.options.given()
    if names := [
        name
        for name, (own, _) in given.items()
        if own.needs_whole_trace or (name == "all" and paths[0].endswith(".vec"))
    ]:
        return Plan(f"{flag(names[0])} needs it whole")

    def look(opened: Scan) -> None:
        cuts = opened.reader.cuts(pieces)
        if not opened.is_one_run or not cuts or opened.guesses_date_order:
            plan.obstacle = (
                "it has several runs or groups"
                if not opened.is_one_run
                else "its dates need --date-order"
                if cuts
                else "only plain text without quotes, Parquet with several row groups, and --concat parts can be"
            )
        elif (first := next(opened.windows(), None)) is not None and (quantity := first[0].quantity) is not None:
            plan.obstacle = "" if quantity.joins else "this command or method needs it whole"
            plan.cuts, plan.choices, plan.timed = cuts, quantity.choices, quantity.timed
            plan.beginnings, plan.pilot_line = first[1].beginnings, int(first[1].rows.lines[min(1, len(first[1]) - 1)])

    try:
        scan(job.source, job.options, job.settings, look)
    except (RegenError, OSError):
        return Plan()
    return plan


def in_pieces(job: Job, plan: Plan, each_result: EachResult) -> list[Result | InputSums] | None:
    """None if the warm-up outlasts the first piece."""
    spans = list(pairwise([0, *plan.cuts]))
    lines = list(accumulate(each_result([partial(_lines_between, job, *span) for span in spans]), initial=1))
    if plan.pilot_line >= lines[1] and "warmup" in job.options.given():
        return None
    pieces = [Piece(*each) for each in zip([0, *plan.cuts], lines, [*lines[1:], math.inf], strict=True)]
    origin, start = plan.beginnings
    starts = [start] * len(spans)
    if not plan.timed:  # time is then the count of rows, which only reading them gives
        counts = accumulate(each_result([partial(_rows_in, job, piece) for piece in pieces[:-1]]))
        starts = [start - count for count in counts]
    pieces[1:] = [replace(piece, continued=(origin, own)) for piece, own in zip(pieces[1:], starts, strict=True)]
    settings = replace(job.settings, choices={None: plan.choices} if plan.choices else None)
    job, pooling = replace(job, options=job.options.changed(pool=True)), job.options[InputOptions].pool
    whole: InputSums | None = None
    for outcome in each_result(
        [partial(_reduced, replace(job, settings=replace(settings, piece=piece)), len(pieces)) for piece in pieces]
    ):
        if isinstance(outcome, Result):
            if outcome.error is None or outcome.error.code != "empty":
                return [outcome]
        elif whole is None:
            whole = outcome
        else:
            _join(whole, outcome)
    if whole is None:
        return None
    whole.notes.append(f"The trace was reduced in {len(pieces):,} pieces on the cluster.")
    return [whole if pooling else conclude(whole)]


def _opened(job: Job, ask: Callable[[Scan], int]) -> int:
    answers = [0]
    with contextlib.suppress(RegenError, OSError):  # the piece's own task reports it
        scan(job.source, job.options, job.settings, lambda opened: answers.append(ask(opened)))
    return answers[-1]


def _lines_between(job: Job, start: int, stop: int) -> int:
    return _opened(job, lambda opened: opened.reader.lines_between(start, stop))


def _rows_in(job: Job, piece: Piece) -> int:
    def count(opened: Scan) -> int:
        seams, name = Seams(piece, 0), opened.reader.header.names[0]
        deque(seams.passing(opened.reader.blocks({name: opened.reader.kind(name)}, 1)), 0)
        return seams.rows

    return _opened(replace(job, settings=replace(job.settings, piece=piece)), count)


def _reduced(job: Job, pieces: int) -> Result | InputSums:
    (outcome,) = work(job)
    if isinstance(outcome, InputSums) and outcome.quantity is not None and job.settings.piece is not None:
        for each in outcome.quantity.collectors:
            if isinstance(each, CycleCutter) and isinstance(each.sink, CycleTable):
                each.sink.shrink(1 / pieces, keep_sample=not job.settings.piece.cut)
    return outcome


def _join(whole: InputSums, later: InputSums) -> None:
    if whole.quantity is not None and later.quantity is not None and later.quantity.run_numbers:
        whole.quantity.join(later.quantity)
    whole.rows += later.rows
    if whole.reading is not None and later.reading is not None:
        whole.reading["skipped_lines"] += later.reading["skipped_lines"]
    said = {warning.code for warning in whole.warnings}
    whole.warnings += [warning for warning in later.warnings if warning.code not in said]
    whole.times = whole.times and later.times and (whole.times[0], later.times[1])
