"""The inputs of a call: from the files, folders and tables that were named to a list of sources in a stable order."""

from __future__ import annotations

import contextlib
import math
import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, replace
from functools import partial

from regencli.engine.options import InputOptions
from regencli.engine.paths import COMPRESSED, columns_of
from regencli.errors import InputError, RegenError, UsageError, quoted
from regencli.formats.header import folded
from regencli.formats.opening import STDIN, open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import BLOCK_BYTES, Expectations, Reader, ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, OUTPUT_PATH, Options, Trace
from regencli.records import frozen

#: The first columns of the tables that regencli itself writes.
_RESULTS_HEADER = ["source", "group", "measure"]
_CYCLES_HEADERS = (["source", "group", "run"], ["run", "start", "length"])
#: Names that say that a file is a trace.
_TRACE = r"(?i)\.(?:csv|tsv|psv|parquet|pq|arrows?|feather|ipc|jsonl|ndjson|vec|xvg)" + COMPRESSED + "$"
#: Names that say that it is none: markers of data tools, documents, backups, pictures, source code and settings.
_NO_TRACE = (
    r"(?i)(?:^_(?:success|(?:common_)?metadata|(?:committed|started)_.*)"
    r"|^(?:readme|licen[cs]e|makefile|changelog)(?:\.\w+)?"
    r"|~"
    r"|\.(?:md|rst|html?|xml|pdf|png|jpe?g|gif|svg|py|pyc|ipynb"
    r"|r|sh|c|cc|cpp|h|java|toml|ya?ml|ini|cfg|ned|sca|vci|lock|bak|tmp|crc))$"
)
#: Files and folders whose names start like this are hidden, or are other programs' working space.
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX", "__pycache__", "_temporary", "_delta_log")
#: The folder in which `run --keep` has its manifest. It is ours, so it is not even listed as skipped.
KEEP_RECORDS = ".regencli-keep"
#: The file descriptors of standard output and standard error, which the shell may have connected to files.
_OUTPUT_DESCRIPTORS = (1, 2)


@frozen
class Source:
    """One input: a file, standard input, a table in memory, or several files that make up one trace."""

    #: The name by which results and messages call it.
    name: str
    #: A path is always a `str` here, as `STDIN` is.
    trace: Trace
    #: Whether a folder or a pattern took it in. It is then skipped if it is an earlier output of this program.
    among_many: bool = False
    #: Whether it was found under a name that does not say what it is. It is then skipped if it is no fitting table.
    doubtful: bool = False
    #: Under `--concat`, the files that make it up. `trace` is then the first of them.
    parts: tuple[Source, ...] = ()
    #: The columns that its path gives, or None if the path does not fit `--name-pattern`.
    columns: Mapping[str, str] | None = field(default_factory=dict)
    #: For a file that is still being written, how many of its bytes to read.
    size: int | None = None
    #: For such a file, how much simulated time to use.
    length: float | None = None
    #: For a pipe, the first of the bytes that have been read.
    first_chunks: list[bytes] = field(default_factory=list, compare=False, repr=False)

    @contextlib.contextmanager
    def opened(self, options: FormatOptions, monitor: ReadMonitor, expected: Expectations) -> Iterator[Reader]:
        """Open the source. Those columns of its path that the options mention are added to its own."""
        if self.columns is None:
            raise InputError("its name does not fit --name-pattern. Mend the pattern, or move the file.", "not-a-trace")
        mentioned = {name: text for name, text in self.columns.items() if name.casefold() in expected.words}
        if self.parts:
            from regencli.formats.parts import open_parts

            of_part = replace(monitor, progress=None)  # Progress is counted in parts.
            parts = [(part.name, partial(part.opened, options, of_part, expected)) for part in self.parts]
            largest = max(part.file_size for part in self.parts)
            opening = open_parts(parts, monitor, per_block=int(BLOCK_BYTES // max(largest, 1)))
        else:
            kept = None if self.can_be_read_twice else self.first_chunks
            expected = replace(expected, doubtful=self.doubtful, size=self.size, first_chunks=kept)
            opening = open_trace(self.trace, options, monitor, expected)
        with opening as reader:
            if mentioned:
                from regencli.formats.constants import WithConstants

                reader = WithConstants(reader, mentioned)
            yield reader

    def setting(self, by: tuple[str, ...]) -> dict[str, str]:
        """Return the values that the path gives for these columns, in their order, as they are spelled there."""
        columns = (self.columns or {}).items()
        return {name: text for wanted in by for name, text in columns if folded(name) == folded(wanted)}

    @property
    def paths(self) -> list[str]:
        """The path of its file, or under `--concat` those of all its parts."""
        return [str(part.trace) for part in self.parts or [self]]

    @property
    def file_size(self) -> float:
        """The size of its one file in bytes, which is 0 if that is missing. Any other source counts as endless."""
        if self.parts or not (isinstance(self.trace, str) and self.can_be_read_twice):
            return math.inf
        return os.path.getsize(self.trace) if os.path.exists(self.trace) else 0

    def absolute(self) -> Source:
        """Return the source with absolute paths, under the same name."""
        trace = os.path.abspath(self.trace) if isinstance(self.trace, str) else self.trace
        return replace(self, trace=trace, parts=tuple(part.absolute() for part in self.parts))

    def refuse_own_output(self, columns: list[str]) -> None:
        """Raise `InputError` if these are the columns of a table that regencli wrote.

        A table of cycles that the user named alone is let through, since it can be analysed again.
        """
        if columns[:3] == _RESULTS_HEADER or (self.among_many and columns[:3] in _CYCLES_HEADERS):
            raise InputError("this is a table that regencli wrote. Name the trace that it came from.", "own-output")

    @property
    def can_be_read_twice(self) -> bool:
        """Whether it is no pipe or stream. A missing file passes, so that opening it gives the error."""
        if self.parts:
            return all(part.can_be_read_twice for part in self.parts)
        if isinstance(self.trace, str):
            return self.trace != STDIN and (os.path.isfile(self.trace) or not os.path.exists(self.trace))
        return not hasattr(self.trace, "read_next_batch")


def named_source(trace: Trace) -> Source:
    """Return the source for one file, for standard input, or for a table in memory."""
    trace = os.fspath(trace) if isinstance(trace, os.PathLike) else trace
    if not isinstance(trace, str):
        return Source("<table>", trace)
    return Source("<stdin>" if trace == STDIN else _printable(trace), trace)


def expand(traces: Sequence[Trace], options: Options) -> tuple[list[Source], list[str]]:
    """Return the inputs that these traces stand for, each once, and the names of the files that were skipped."""
    traces = [named_source(trace).trace for trace in traces or [STDIN]]
    listed_sources, skipped = _list_sources(traces, options)
    sources = []
    for source in _distinct(listed_sources):
        if isinstance(source.trace, str):
            source = replace(source, columns=columns_of(source.name, options[InputOptions].name_pattern))
        sources.append(source)
    if not sources:
        raise no_traces(skipped)
    if not options[InputOptions].concat or len(sources) == 1:
        return sources, skipped

    # A file of unknown kind is taken as a part only if no file's name says that it is a trace.
    parts = sorted((source for source in sources if not source.doubtful), key=lambda part: _natural_key(part.name))
    if parts:
        skipped += [source.name for source in sources if source.doubtful]
    else:
        parts = sources
    name = _printable(str(traces[0])) if len(traces) == 1 else f"{parts[0].name} to {parts[-1].name}"
    return [Source(name, parts[0].trace, parts=tuple(parts))], skipped


def _list_sources(traces: Sequence[Trace], options: Options) -> tuple[list[Source], list[str]]:
    """Return a source for each trace and for each likely trace in a folder, and the names of the other files."""
    refuse_repeated_stdin(traces)
    outputs = output_identities(options)
    files_of_options = {identity(path) for path in options.paths(INPUT_FILE, INPUT_TRACE).values()} - {None}
    has_other_use = outputs | files_of_options
    are_several = len(traces) > 1
    sources: list[Source] = []
    skipped: list[str] = []
    for number, trace in enumerate(traces, 1):
        if not isinstance(trace, str):
            sources.append(Source(f"<table {number}>" if are_several else "<table>", trace))
        elif trace == STDIN:
            sources.append(named_source(trace))
        elif os.path.isdir(trace):
            for path, may_be_trace in walk(trace):
                if may_be_trace and identity(path) not in has_other_use:
                    sources.append(Source(_printable(path), path, among_many=True, doubtful=is_doubtful(path)))
                else:
                    skipped.append(_printable(path))
        elif identity(trace) in outputs or (are_several and _is_marker(trace)):
            skipped.append(_printable(trace))
        else:
            sources.append(replace(named_source(trace), among_many=are_several))
    return sources, skipped


def refuse_repeated_stdin(traces: Sequence[object]) -> None:
    """Raise `UsageError` if standard input is named more than once."""
    if sum(isinstance(trace, str) and trace == STDIN for trace in traces) > 1:
        raise UsageError("Standard input (-) can be read only once.")


def no_traces(skipped: list[str]) -> InputError:
    """Return the error for a call that is left without any input."""
    if not skipped:
        return InputError("No traces were found. The directory is empty.", "empty")
    advice = f"Name a skipped file, such as {quoted(skipped[0], 200)}, to see why."
    return InputError(f"No traces were found. {advice}", "empty")


def walk(directory: str, ancestors: tuple[str, ...] = ()) -> Iterator[tuple[str, bool]]:
    """Yield every entry below `directory` in natural order, and whether it may be a trace.

    A folder that cannot be listed is yielded as a trace, so that the attempt to read it reports the fault.
    """
    real_path = os.path.realpath(directory)
    if real_path in ancestors:  # a link leads back up the tree
        return
    try:
        names = sorted(os.listdir(directory), key=_natural_key)
    except OSError:
        yield directory, True
        return
    for name in names:
        if name == KEEP_RECORDS:
            continue
        path = os.path.join(directory, name)
        if name.startswith(_HIDDEN_PREFIXES):
            yield path, False
        elif os.path.isdir(path):
            yield from walk(path, (*ancestors, real_path))
        else:
            is_pipe_or_device = os.path.exists(path) and not os.path.isfile(path)
            is_empty_marker = "." not in name and os.path.isfile(path) and not os.path.getsize(path)  # such as DONE
            yield path, not (is_pipe_or_device or is_empty_marker or re.search(_NO_TRACE, name))


def _natural_key(name: str) -> tuple[list[str | int], str]:
    """Return a key that sorts run2 before run10."""
    parts = re.split(r"([0-9]+)", name)  # text and digits take turns
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _is_marker(path: str) -> bool:
    """Whether the file is one like _SUCCESS, which data tools leave beside their output."""
    name = os.path.basename(path)
    return name.startswith("_") and bool(re.search(_NO_TRACE, name))


def is_doubtful(path: str) -> bool:
    """Whether the file's name fails to say that it is a trace."""
    return not re.search(_TRACE, path)


def identity(path: str | int) -> object:
    """Return a value that is the same for every name and descriptor of one regular file, or None for anything else."""
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return None
        if status.st_ino or isinstance(path, int):
            return status.st_dev, status.st_ino
        return os.path.realpath(path)  # some file systems do not number their files
    return None


def output_identities(options: Options) -> set[object]:
    """Return the identities of the existing files that the call will write to."""
    outputs: list[str | int] = [*options.paths(OUTPUT_PATH).values(), *_OUTPUT_DESCRIPTORS]
    return {identity(output) for output in outputs} - {None}


def _distinct(sources: list[Source]) -> list[Source]:
    """Keep only the first mention of each file, which would otherwise be pooled with itself."""
    first_mentions: dict[str, Source] = {}
    for source in sources:
        key = os.path.realpath(source.trace) if isinstance(source.trace, str) else source.name
        first_mentions.setdefault(key, source)
    return list(first_mentions.values())


def _printable(path: str) -> str:
    """Replace the bytes of a path that are not valid text."""
    return os.fsencode(path).decode(errors="replace")


def are_chains(sources: list[Source], options: FormatOptions) -> bool:
    """Whether all the readable files say that they come from one sampler on one model."""
    first_lines_only = Expectations(sequential=True)
    models: set[str | None] = set()
    for source in sources:
        try:
            with source.opened(options, ReadMonitor(), first_lines_only) as reader:
                models.add(reader.metadata.model)
        except RegenError:
            continue
        if None in models or len(models) > 1:
            return False
    return len(models) == 1
