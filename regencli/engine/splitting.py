"""One long trace as many tasks: cut it into pieces, reduce each on a worker, and join the sums at the seams.

A trace is not split if any collector lacks a `join`, or if any option in use is declared with `needs_whole_trace`.
Parquet is cut by row groups, text without quotes by byte ranges, and the parts of `--concat` by file.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

from regencli.engine.conclude import conclude
from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job, look_into, work
from regencli.engine.options import InputOptions
from regencli.engine.piece import Piece, Seams
from regencli.engine.scan import Scan
from regencli.options import flag
from regencli.quantities.base import Choices
from regencli.records import frozen
from regencli.results import Result
from regencli.sums.cutter import CycleCutter
from regencli.sums.table import CycleTable

#: In bytes. Setting a piece up takes about as long as reading this much.
SMALLEST_PIECE = 1 << 19
#: In bytes. This much is a few seconds' work.
LARGEST_PIECE = 1 << 29
#: With more than one piece per thread, a slow worker holds up little.
PIECES_PER_THREAD = 2

#: A function that runs tasks elsewhere, and gives their results in order.
EachResult = Callable[[Sequence[Callable[[], Any]]], Iterator[Any]]


@frozen
class Plan:
    """How to split a trace, as far as its start can tell. The default plan leaves it whole."""

    #: Why the trace stays whole, if the user should be told.
    obstacle: str = ""
    #: The reader's positions at which the second and later pieces start.
    cuts: Sequence[int] = ()
    #: The choices that all the pieces share.
    choices: Choices | None = None
    #: The origin and the start of the run, as in `Window.beginnings`.
    beginnings: tuple[float, float] = (0, 0)
    #: Whether the trace has a clock.
    timed: bool = True
    #: The last line that a warm-up can bear on.
    last_warmup_line: int = 0

    @property
    def splits(self) -> bool:
        return bool(self.cuts) and not self.obstacle


def plan_for(job: Job, threads: int) -> Plan:
    """Plan how to split a job over so many threads.

    An input that is small stays whole without a note. So does one with a fault at its start, which its task reports.
    """
    size = sum(os.path.getsize(path) for path in job.source.paths if os.path.isfile(path))
    pieces_worth_making = min(PIECES_PER_THREAD * threads, size // SMALLEST_PIECE)
    pieces = max(pieces_worth_making, math.ceil(size / LARGEST_PIECE))
    if pieces < 2:
        return Plan()
    for name, (option, _) in job.options.given().items():
        reads_every_vector = name == "all" and job.source.paths[0].endswith(".vec")
        if option.needs_whole_trace or reads_every_vector:
            return Plan(obstacle=f"{flag(name)} needs it whole")
    return look_into(job, partial(_plan_from_start, pieces=pieces)) or Plan()


def _plan_from_start(opened: Scan, pieces: int) -> Plan:
    """Find the cuts, and read as far as the first window, by when the choices have been made."""
    cuts = opened.reader.cuts(pieces)
    if not opened.is_one_run:
        return Plan(obstacle="it has several runs or groups")
    if not cuts:
        return Plan(
            obstacle="only plain text without quotes, Parquet with several row groups, and --concat parts can be split"
        )
    if opened.guesses_date_order:
        return Plan(obstacle="its dates need --date-order")
    first = next(opened.windows(), None)
    if first is None:
        return Plan()
    sums, window = first
    assert sums.quantity is not None
    if not sums.quantity.joins:
        return Plan(obstacle="this command or method needs the whole trace in one task")
    return Plan(
        cuts=cuts,
        choices=sums.quantity.choices,
        beginnings=window.beginnings,
        timed=sums.quantity.timed,
        last_warmup_line=int(window.rows.lines[min(1, len(window) - 1)]),
    )


def in_pieces(job: Job, plan: Plan, each_result: EachResult) -> list[Result | InputSums] | None:
    """Do what `work(job)` does, piece by piece. Return None if the warm-up outlasts the first piece."""
    pieces = _located_pieces(job, plan, each_result)
    if "warmup" in job.options.given() and plan.last_warmup_line >= pieces[0].stop_line:
        return None
    pieces = _continuing_the_run(pieces, job, plan, each_result)

    # With --pool, a job gives its sums instead of a result.
    job_for_sums = replace(job, options=job.options.changed(pool=True))
    choices = {None: plan.choices} if plan.choices else None
    tasks = [
        partial(_reduce_piece, job_for_sums.with_settings(choices=choices, piece=piece), len(pieces))
        for piece in pieces
    ]
    whole: InputSums | None = None
    for outcome in each_result(tasks):
        if isinstance(outcome, Result):
            has_no_rows = outcome.error is not None and outcome.error.code == "empty"
            if not has_no_rows:
                return [outcome]
        elif whole is None:
            whole = outcome
        else:
            _join(whole, outcome)
    if whole is None:
        return None
    whole.notes.append(f"The trace was reduced in {len(pieces):,} pieces on the cluster.")
    return [whole if job.options[InputOptions].pool else conclude(whole)]


def _located_pieces(job: Job, plan: Plan, each_result: EachResult) -> list[Piece]:
    """Have the workers count the lines between the cuts, so that each piece knows the numbers of its lines."""
    cuts = [0, *plan.cuts]
    line_counts = each_result([partial(_count_lines, job, start, stop) for start, stop in pairwise(cuts)])
    first_lines = list(accumulate(line_counts, initial=1))
    stop_lines = [*first_lines[1:], math.inf]
    return [Piece(cut, line, stop_line) for cut, line, stop_line in zip(cuts, first_lines, stop_lines, strict=True)]


def _continuing_the_run(pieces: list[Piece], job: Job, plan: Plan, each_result: EachResult) -> list[Piece]:
    """Tell each piece after the first where its run began."""
    origin, start = plan.beginnings
    first, *later = pieces
    if plan.timed:
        starts = [start] * len(later)
    else:
        # Without a clock, time is the count of rows, which only reading them can give.
        rows_before = accumulate(each_result([partial(_count_rows, job, piece) for piece in pieces[:-1]]))
        starts = [start - rows for rows in rows_before]
    return [first, *(replace(piece, continued=(origin, start)) for piece, start in zip(later, starts, strict=True))]


def _count_lines(job: Job, start: int, stop: int) -> int:
    return look_into(job, lambda opened: opened.reader.lines_between(start, stop)) or 0


def _count_rows(job: Job, piece: Piece) -> int:
    def count(opened: Scan) -> int:
        column = opened.reader.header.names[0]
        seams = Seams(piece, context=0)
        for _ in seams.passing(opened.reader.blocks({column: opened.reader.kind(column)}, 1)):
            pass
        return seams.rows

    return look_into(job.with_settings(piece=piece), count) or 0


def _reduce_piece(job: Job, pieces: int) -> Result | InputSums:
    """Reduce one piece to sums. Its tables of cycles are shrunk to its share of the whole, so that little is sent."""
    (outcome,) = work(job)
    if isinstance(outcome, InputSums) and outcome.quantity is not None and job.settings.piece is not None:
        for collector in outcome.quantity.collectors:
            if isinstance(collector, CycleCutter) and isinstance(collector.sink, CycleTable):
                collector.sink.shrink(1 / pieces, keep_sample=job.settings.piece.is_first)
    return outcome


def _join(whole: InputSums, later: InputSums) -> None:
    """Append the next piece's sums. That also completes the cycle which lies across the seam."""
    if whole.quantity is not None and later.quantity is not None and later.quantity.rows_used:
        whole.quantity.join(later.quantity)
    whole.rows += later.rows
    if whole.reading is not None and later.reading is not None:
        whole.reading["skipped_lines"] += later.reading["skipped_lines"]
    whole.add_new_warnings(later.warnings)
    if whole.times is None or later.times is None:
        whole.times = None
    else:
        whole.times = (whole.times[0], later.times[1])
