"""What every format's reader provides."""

from __future__ import annotations

import mmap
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import BinaryIO, Literal, cast

from regencli.errors import InputError
from regencli.formats.header import Header
from regencli.formats.options import FormatOptions
from regencli.formats.rows import Rows
from regencli.results import ResultWarning

Kind = Literal["number", "datetime", "text"]

SAMPLE_ROWS = 400  # rows that detection and the guards look at: enough to see a pattern, and read in a millisecond
BLOCK_BYTES = 2 << 20  # small enough to stay in a core's cache, large enough that Python's share is negligible
BLOCK_ROWS = 1 << 17  # about as many rows, for formats that count in rows
BLOCK_CELLS = 1 << 21  # with many columns, a block has fewer rows


def block_rows(columns: int) -> int:
    return max(min(BLOCK_ROWS, BLOCK_CELLS // max(columns, 1)), min(BLOCK_ROWS, 1024))


def no_rows() -> InputError:
    return InputError("there are no rows. Check that the simulator wrote its output.", "empty")


class ReadingInterruptedError(Exception):
    """`ReadMonitor.interrupt` was set: report on what has been read."""


@dataclass(frozen=True)
class ReadMonitor:
    """How a caller follows a read and ends it early."""

    #: Called with the work done and the total (None for a pipe), in bytes or rows.
    progress: Callable[[int, int | None], None] | None = None
    interrupt: threading.Event | None = None

    def interrupted(self) -> bool:
        return self.interrupt is not None and self.interrupt.is_set()

    def tick(self, done: int, total: int | None) -> None:
        if self.interrupted():
            raise ReadingInterruptedError
        if self.progress is not None:
            self.progress(done, total)


@dataclass(frozen=True)
class Expectations:
    """What the caller knows that helps to open a trace."""

    #: Names that it will look for. A line that holds one of them is likely the header.
    names: tuple[str, ...] = ()
    #: The stream may be slow, so detection makes do with few lines.
    sequential: bool = False
    #: Of a file with many series, all are wanted.
    every_series: bool = False
    #: It was found in a folder under a name that does not say what it is, so it may be settings or a summary.
    doubtful: bool = False
    #: The words of the options. What a path says becomes a column only if it is among them.
    words: frozenset[str] = frozenset()
    #: The file is still being written, and only so many bytes of it count.
    size: int | None = None


@dataclass(frozen=True)
class Opening:
    """What a format's `open_reader` gets."""

    #: The first bytes; of text, whole lines. `stream` gives them again.
    start: bytes
    stream: Iterator[bytes]
    path: str | None  # if the bytes are a file's, as they stand
    options: FormatOptions
    expected: Expectations
    monitor: ReadMonitor
    #: Closed when the reading is over.
    resources: ExitStack

    def seekable(self) -> BinaryIO:
        """For formats that keep their index at the end. A pipe is copied to a file that has no name to leave behind."""
        if self.path is not None:
            return self.resources.enter_context(open(self.path, "rb", buffering=0))
        import tempfile

        copy = self.resources.enter_context(tempfile.TemporaryFile(prefix="regencli-"))  # noqa: SIM115
        copy.writelines(self.stream)
        copy.seek(0)
        return cast(BinaryIO, copy)

    def mapped_text(self) -> mmap.mmap:
        """For text that must be gone through twice. Its lines end in LF."""
        return mmap.mmap(replace(self, path=None, stream=_with_line_feeds(self.stream)).seekable().fileno(), 0)


def _with_line_feeds(stream: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, stream):
        yield chunk[after_return and chunk[0] == 10 :].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        after_return = chunk[-1] == 13


@dataclass(frozen=True)
class FileMetadata:
    """What a file says of itself. Options override it."""

    #: The rows are separate observations although they have times, so they count equally.
    observations: bool = False
    #: Its columns have types. Otherwise a column's kind is only a guess from its first cells.
    typed: bool = True
    #: The columns of the clock and of the run labels.
    clock: str | None = None
    run: str | None = None
    #: Columns that tell models apart. Each combination of their values gets a result.
    parameters: tuple[str, ...] = ()
    #: The columns to measure if none is named; and columns that are no measures.
    measures: tuple[str, ...] = ()
    not_measures: frozenset[str] = frozenset()
    #: For a column: "level" or "observation".
    kinds: Mapping[str, Literal["level", "observation"]] = field(default_factory=dict)
    #: Columns that are NaN on the rows to which they do not apply.
    sparse: frozenset[str] = frozenset()
    #: Of those, the ones that say which rows are observations at all; and the durations that end on their rows.
    observed_on: frozenset[str] = frozenset()
    durations: frozenset[str] = frozenset()
    #: What to call the clock, if it was made from other columns.
    clock_source: str | None = None
    #: Columns that are the model's parameters as far as they are the same throughout each run.
    likely_parameters: tuple[str, ...] = ()
    #: Columns whose value is repeated on all the rows of one time.
    repeated: frozenset[str] = frozenset()
    #: The columns that are values of the model, whatever their names would suggest. No others are.
    variables: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    #: For a column of numbers that stand for labels: those labels.
    codes: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    #: Values for options that the user does not give.
    defaults: Mapping[str, object] = field(default_factory=dict)
    #: Files with the same one are chains of one sampler.
    model: str | None = None
    #: Each row is a complete cycle.
    listed_cycles: bool = False


class Reader(ABC):
    """A source of blocks of rows.

    A column comes as an array if the whole block could be read as its kind, else as `Labels` of the text found, and
    may hold NaN. Judging values is left to `Validator`, which sees only the rows and columns in use.
    """

    metadata = FileMetadata()
    #: Which of several tables it reads, from 1.
    section: int | None = None

    def __init__(self, description: str, header: Header) -> None:
        self.description = description
        self.header = header
        self.warnings: list[ResultWarning] = []
        self.notes: list[str] = []
        #: Lines that are no rows: preamble, comments, blank lines, repeated headers.
        self.skipped_lines = 0
        #: The column that the caller takes for the clock.
        self.clock: str | None = None

    @abstractmethod
    def kind(self, name: str) -> Kind:
        """What the column holds, judged once from the start of the trace."""

    @abstractmethod
    def sample(self, names: list[str]) -> Rows:
        """The first rows of these columns. They come again from `blocks`."""

    @abstractmethod
    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """All rows of these columns, once."""

    def cuts(self, pieces: int) -> list[int]:
        """Positions, in the format's own terms, at which reading can start, for about so many pieces. Or none."""
        return []

    def lines_between(self, start: int, stop: int) -> int:
        """By how much the line number grows from one of the cuts, or from 0, to the next."""
        raise NotImplementedError

    def start_at(self, cut: int, line: int) -> None:
        """Have `blocks` start there, with this line number."""
        raise NotImplementedError

    def series(self) -> Iterator[Reader]:
        """A reader for each series that is wanted, in turn. Most files have one."""
        yield self

    def warn_truncated(self, line: int, text: str) -> None:
        message = (
            f"Line {line} ({text[:40]!r}) stops short and was left out; the simulator may have been killed. "
            "If it should have run on, run it again."
        )
        self.warnings.append(ResultWarning("truncated-line", message))
