"""The interface of a format's reader: what it is given when a trace is opened, and what it provides."""

from __future__ import annotations

import mmap
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import field, replace
from typing import Any, BinaryIO, Literal, TypeVar, cast

from regencli.errors import InputError, UsageError, quoted
from regencli.expressions.parser import Expression, Node
from regencli.formats.header import Header
from regencli.formats.options import FormatOptions
from regencli.formats.rows import Rows
from regencli.records import frozen
from regencli.results import ResultWarning

Kind = Literal["number", "datetime", "text"]
T = TypeVar("T")
R = TypeVar("R", bound="Reader")

SAMPLE_ROWS = 400  # rows that detection and the guards look at: enough to see a pattern, and read in a millisecond
MAX_SAMPLE_BYTES = 1 << 20  # a sample of very wide rows has fewer of them, so that it stays quick to parse
BLOCK_BYTES = 2 << 20  # small enough to stay in a core's cache, large enough that Python's share is negligible
BLOCK_ROWS = 1 << 17  # about as many rows, for formats that count in rows
BLOCK_CELLS = 1 << 21  # with many columns, a block has fewer rows
LEAST_BLOCK_ROWS = 1024  # but no fewer than this, or the work per column would outweigh the work per row


def block_rows(columns: int) -> int:
    """Return how many rows a block of so many columns should have.

    It gets a third of `BLOCK_CELLS`, because two more blocks may be read ahead while this one is analysed.
    """
    rows_that_fit = BLOCK_CELLS // 3 // max(columns, 1)
    return min(BLOCK_ROWS, max(rows_that_fit, LEAST_BLOCK_ROWS))


def no_rows() -> InputError:
    """Return the error for a trace without rows."""
    return InputError("there are no rows. Check that the simulator wrote its output.", "empty")


def not_a_table(line: str) -> InputError:
    """Return the error for text that was written for people to read, of which this is a line."""
    return InputError(
        f"this does not look like a table, but like a printed report or free text, as in {quoted(line.strip())}. Have "
        "the simulator write a row for each event, customer or run, with the same columns in every row, as in CSV. If "
        "it is a table, give --sep, and --skip for the lines above its header.",
        "not-a-trace",
    )


class ReadingInterruptedError(Exception):
    """Raised when `ReadMonitor.interrupt` is set. The caller should report on what has been read so far."""


@frozen
class ReadMonitor:
    """How a caller follows a read and ends it early."""

    #: Called with the work done and the total (None for a pipe), in bytes or rows.
    progress: Callable[[int, int | None], None] | None = None
    interrupt: threading.Event | None = None

    def interrupted(self) -> bool:
        return self.interrupt is not None and self.interrupt.is_set()

    def require_no_interrupt(self) -> None:
        if self.interrupted():
            raise ReadingInterruptedError

    def tick(self, done: int, total: int | None) -> None:
        """Report progress, or raise `ReadingInterruptedError` if the caller has asked to stop."""
        self.require_no_interrupt()
        if self.progress is not None:
            self.progress(done, total)


@frozen
class Expectations:
    """What the caller knows that helps to open a trace."""

    #: The column names that the caller will look for. A line that holds one of them is likely the header.
    names: tuple[str, ...] = ()
    #: Whether a stopping rule watches the stream. It may then be slow, so detection makes do with few lines.
    sequential: bool = False
    #: Whether all series of a file that has several are wanted.
    every_series: bool = False
    #: Whether the file was found in a folder under a name that does not mark a trace. It may be settings or a summary.
    doubtful: bool = False
    #: The words in the user's options. A value in the file's path becomes a column only if its name is among them.
    words: frozenset[str] = frozenset()
    #: For a file that is still being written, the number of bytes to read.
    size: int | None = None
    #: For a pipe, a list in which to keep its first chunks, so that they can be read again.
    first_chunks: list[bytes] | None = None


@frozen
class Opening:
    """A trace that is being opened, with all that a format's `open_reader` needs."""

    #: The first bytes, which for text are whole lines. `stream` yields them again.
    start: bytes
    stream: Iterator[bytes]
    #: The path of a file that holds exactly the stream's bytes. It is None for a pipe, or after decompressing.
    path: str | None
    options: FormatOptions
    expected: Expectations
    monitor: ReadMonitor
    #: What a reader adds to this stack is closed when the reading is over.
    resources: ExitStack

    def with_options(self, **changes: Any) -> Opening:
        """Return this opening with some of its options set, as if the user had given them."""
        return replace(self, options=replace(self.options, **changes))

    def seekable(self) -> BinaryIO:
        """Return the bytes as a file with random access. A pipe is first copied to a nameless temporary file."""
        if self.path is not None:
            return self.resources.enter_context(open(self.path, "rb", buffering=0))
        import tempfile

        copy = self.resources.enter_context(tempfile.TemporaryFile(prefix="regencli-"))  # noqa: SIM115
        copy.writelines(self.stream)
        copy.seek(0)
        return cast(BinaryIO, copy)

    def mapped_text(self) -> mmap.mmap:
        """Return a memory-mapped copy of the text with LF line ends, for formats that need two passes."""
        copy = replace(self, path=None, stream=_with_line_feeds(self.stream)).seekable()
        return mmap.mmap(copy.fileno(), 0)


def _with_line_feeds(stream: Iterator[bytes]) -> Iterator[bytes]:
    """Convert every line end to LF, also a CRLF that is split between two chunks."""
    after_return = False
    for chunk in filter(None, stream):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        after_return = chunk.endswith(b"\r")


@frozen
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
    #: For each column, whether it is a level that holds until the next row or a separate observation.
    kinds: Mapping[str, Literal["level", "observation", "counter"]] = field(default_factory=dict)
    #: Columns that are NaN on the rows to which they do not apply.
    sparse: frozenset[str] = frozenset()
    #: Of those, the ones that say which rows are observations at all.
    observed_on: frozenset[str] = frozenset()
    #: For each column that holds the duration of a span, the events that end it. It has a value only on their rows.
    span_ends: Mapping[str, frozenset[str]] = field(default_factory=dict)
    #: What to call the clock, if it was made from other columns.
    clock_source: str | None = None
    #: Columns that count as the model's parameters if they turn out to be constant within each run.
    likely_parameters: tuple[str, ...] = ()
    #: Columns whose value is repeated on all the rows of one time.
    repeated: frozenset[str] = frozenset()
    #: The columns that are values of the model, whatever their names would suggest. No others are.
    variables: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    #: The columns whose numbers are written with commas. Read as labels, those would be pairs.
    with_commas: frozenset[str] = frozenset()
    #: The columns that may be the state, if the reader knows which those are.
    states: tuple[str, ...] = ()
    #: What the file calls its one series, if the column has a standard name in place of that.
    title: str = ""
    #: For a column of numbers that stand for labels: those labels.
    codes: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    #: Values for options that the user does not give.
    defaults: Mapping[str, object] = field(default_factory=dict)
    #: The name of a sampler's model. Files with the same name are chains of one sampler.
    model: str | None = None
    #: This is one of the series of a file, whose results stay in the file's order.
    one_of_many_series: bool = False
    #: Each row is a complete cycle.
    listed_cycles: bool = False
    #: The columns that `--column` adds, each with its expression in the file's own columns.
    computed: Mapping[str, Node] = field(default_factory=dict)

    @property
    def is_from_log(self) -> bool:
        """Whether the trace was made from a log of customers or events. Only such a trace has `sparse` columns."""
        return bool(self.sparse)

    @property
    def durations(self) -> frozenset[str]:
        """The columns that hold the durations of spans."""
        return frozenset(self.span_ends)

    def end_at_different_events(self, columns: frozenset[str]) -> bool:
        """Whether these columns include durations that end on different rows."""
        return len({self.span_ends[name] for name in columns & self.durations}) > 1

    def require_one_end(self, expression: Expression) -> None:
        """Refuse an expression of durations that no one row has values of."""
        if self.end_at_different_events(expression.node.columns):
            raise UsageError(
                f"{quoted(expression.text)} joins spans that end at different events, so no row has them all. Measure "
                "each by itself, and join those with --derive."
            )

    def with_labels_as_codes(self, expression: str) -> str:
        """Replace the quoted labels in an expression by the numbers that the file stores for them."""
        for codes in self.codes.values():
            for number, label in codes.items():
                expression = expression.replace(f"'{label}'", str(number)).replace(f'"{label}"', str(number))
        return expression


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
        self._per_column: dict[object, Any] = {}

    @abstractmethod
    def kind(self, name: str) -> Kind:
        """Return what the column holds, judged once from the start of the trace."""

    @abstractmethod
    def sample(self, names: list[str]) -> Rows:
        """Return the first rows of these columns. They come again from `blocks`."""

    @abstractmethod
    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield all rows of these columns, in blocks. This can be done only once."""

    def cuts(self, pieces: int) -> list[int]:
        """Return positions that split the trace into about so many pieces, to be read in parallel.

        A position means something only to this reader's `lines_between` and `start_at`. The list is empty if the trace
        can only be read from its start.
        """
        return []

    def lines_between(self, start: int, stop: int) -> int:
        """Return by how much the line number grows from one of the cuts, or from 0, to the next."""
        raise NotImplementedError

    def start_at(self, cut: int, line: int) -> None:
        """Make `blocks` start at one of the cuts, whose line has this number."""
        raise NotImplementedError

    def series(self) -> Iterator[Reader]:
        """Yield a reader for each series that is wanted, in turn. Most files have one."""
        yield self

    def warn_truncated(self, line: int, text: str) -> None:
        """Warn that the last line was left out because it is unfinished."""
        message = (
            f"Line {line} ({text[:40]!r}) stops short and was left out; the simulator may have been killed. If the "
            "run was meant to be longer, run it again."
        )
        self.warnings.append(ResultWarning("truncated-line", message))


def once_per_column(method: Callable[[R, str], T]) -> Callable[[R, str], T]:
    """Make a reader remember what its method gives for each column. `functools.cache` would keep the reader alive."""

    def remembering(reader: R, name: str) -> T:
        if (method, name) not in reader._per_column:
            reader._per_column[method, name] = method(reader, name)
        return reader._per_column[method, name]

    return remembering
