"""From the traces that were named to a list of inputs, in a stable order."""

from __future__ import annotations

import contextlib
import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from regencli.engine.options import InputOptions
from regencli.engine.paths import COMPRESSED, columns_of
from regencli.errors import InputError, RegenError, UsageError, quoted
from regencli.formats.constants import WithConstants
from regencli.formats.opening import STDIN, open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.parts import open_parts
from regencli.formats.reader import Expectations, Reader, ReadMonitor
from regencli.options import INPUT_FILE, INPUT_TRACE, OUTPUT_PATH, Options, Trace

_RESULTS_HEADER = ["source", "group", "measure"]
_CYCLES_HEADERS = (["source", "group", "run"], ["run", "start", "length"])
_TRACE = re.compile(
    r"\.(?:csv|tsv|psv|parquet|pq|arrows?|feather|ipc|jsonl|ndjson|vec|xvg)" + COMPRESSED + "$", re.IGNORECASE
)
_NO_TRACE = re.compile(
    r"(?:^_(?:success|(?:common_)?metadata|(?:committed|started)_.*)|^(?:readme|licen[cs]e|makefile|changelog)(?:\.\w+)?|~|\.(?:md|rst|html?|xml|pdf|png|jpe?g|gif|svg|py|pyc|ipynb"
    r"|r|sh|c|cc|cpp|h|java|toml|ya?ml|ini|cfg|ned|sca|vci|lock|bak|tmp|crc))$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    name: str
    trace: Trace  # a path is a str here, and so is STDIN
    #: One of many, as from a directory or a pattern: skipped if it turns out to be an earlier output of this program.
    among_many: bool = False
    #: Found under a name that does not say what it is: skipped if it is no table with the columns needed.
    doubtful: bool = False
    #: Under `--concat`: the files that make it up. `trace` is then the first.
    parts: tuple[Source, ...] = ()
    #: What its path says; None if that does not fit `--name-pattern`.
    columns: Mapping[str, str] | None = field(default_factory=dict)
    #: Of a file that is still being written: how many bytes to read, and how much simulated time of them to use.
    size: int | None = None
    length: float | None = None

    @contextlib.contextmanager
    def opened(self, options: FormatOptions, monitor: ReadMonitor, expected: Expectations) -> Iterator[Reader]:
        if self.columns is None:
            raise InputError("its name does not fit --name-pattern. Mend the pattern, or move the file.", "not-a-trace")
        named = {name: text for name, text in self.columns.items() if name.casefold() in expected.words}
        if self.parts:
            opening = open_parts([(part.name, partial(part.opened, options, monitor, expected)) for part in self.parts])
        else:
            opening = open_trace(
                self.trace, options, monitor, replace(expected, doubtful=self.doubtful, size=self.size)
            )
        with opening as reader:
            yield WithConstants(reader, named) if named else reader

    def setting(self, by: tuple[str, ...]) -> tuple[str, ...]:
        """What its path says of these columns, as it is spelled."""
        return tuple(text for name, text in (self.columns or {}).items() if name.casefold() in map(str.casefold, by))

    @property
    def paths(self) -> list[str]:
        """Its file, or under `--concat` all of them."""
        return [str(each.trace) for each in self.parts or [self]]

    def absolute(self) -> Source:
        trace = os.path.abspath(self.trace) if isinstance(self.trace, str) else self.trace
        return replace(self, trace=trace, parts=tuple(part.absolute() for part in self.parts))

    def refuse_own_output(self, columns: list[str]) -> None:
        """A table of cycles that is named alone is meant: it can be analysed again."""
        if columns[:3] == _RESULTS_HEADER or (self.among_many and columns[:3] in _CYCLES_HEADERS):
            raise InputError("this is a table that regencli wrote. Name the trace that it came from.", "own-output")

    @property
    def can_be_read_twice(self) -> bool:
        if self.parts:
            return all(part.can_be_read_twice for part in self.parts)
        if isinstance(self.trace, str):
            return self.trace != STDIN and (os.path.isfile(self.trace) or not os.path.exists(self.trace))
        return not hasattr(self.trace, "read_next_batch")


def named_source(trace: Trace) -> Source:
    """One file, standard input, or table in memory."""
    trace = os.fspath(trace) if isinstance(trace, os.PathLike) else trace
    if not isinstance(trace, str):
        return Source("<table>", trace)
    return Source("<stdin>" if trace == STDIN else _printable(trace), trace)


def expand(traces: Sequence[Trace], options: Options) -> tuple[list[Source], list[str]]:
    """The inputs, each once, and the files skipped."""
    traces = [os.fspath(trace) if isinstance(trace, os.PathLike) else trace for trace in traces] or [STDIN]
    outputs = output_identities(options)
    aids = {identity(path) for path in options.paths(INPUT_FILE, INPUT_TRACE).values()} - {None}
    sources: list[Source] = []
    skipped: list[str] = []
    for number, trace in enumerate(traces, 1):
        if not isinstance(trace, str):
            sources.append(Source("<table>" if len(traces) == 1 else f"<table {number}>", trace))
        elif trace == STDIN:
            if any(source.name == "<stdin>" for source in sources):
                raise UsageError("Standard input (-) can be read only once.")
            sources.append(named_source(trace))
        elif not os.path.isdir(trace):
            if identity(trace) not in outputs and not (len(traces) > 1 and _is_marker(trace)):
                sources.append(replace(named_source(trace), among_many=len(traces) > 1))
            else:
                skipped.append(_printable(trace))
        else:
            for path, wanted in walk(trace):
                if wanted and identity(path) not in outputs | aids:
                    sources.append(Source(_printable(path), path, among_many=True, doubtful=is_doubtful(path)))
                else:
                    skipped.append(_printable(path))
    pattern = options[InputOptions].name_pattern
    sources = [
        replace(each, columns=columns_of(each.name, pattern)) if isinstance(each.trace, str) else each
        for each in _distinct(sources)
    ]
    if not sources:
        raise no_traces(skipped)
    if options[InputOptions].concat and len(sources) > 1:
        parts = sorted((each for each in sources if not each.doubtful), key=lambda each: _natural(each.name))
        skipped += [each.name for each in sources if each.doubtful and parts]
        parts = parts or sources
        name = _printable(str(traces[0])) if len(traces) == 1 else f"{parts[0].name} to {parts[-1].name}"
        sources = [Source(name, parts[0].trace, parts=tuple(parts))]
    return sources, skipped


def no_traces(skipped: list[str]) -> InputError:
    why = (
        f"Name a skipped file, such as {quoted(skipped[0], 200)}, to see why." if skipped else "The directory is empty."
    )
    return InputError(f"No traces were found. {why}", "empty")


def walk(directory: str, ancestors: tuple[str, ...] = ()) -> Iterator[tuple[str, bool]]:
    """Every entry below `directory`, and whether it may be a trace. What cannot be listed is left to fail when read."""
    real = os.path.realpath(directory)
    if real in ancestors:  # a link back up the tree
        return
    try:
        names = sorted(os.listdir(directory), key=_natural)
    except OSError:
        yield directory, True
        return
    for name in names:
        path = os.path.join(directory, name)
        if name.startswith((".", "~$", "__MACOSX", "__pycache__", "_temporary", "_delta_log")):
            yield path, False
        elif os.path.isdir(path):
            yield from walk(path, (*ancestors, real))
        else:
            special = os.path.exists(path) and not os.path.isfile(path)
            marker = "." not in name and os.path.isfile(path) and not os.path.getsize(path)  # such as _SUCCESS
            yield path, not (special or marker or _NO_TRACE.search(name))


def _natural(name: str) -> tuple[list[str | int], str]:
    """Sorts run2 before run10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name))], name


def _is_marker(path: str) -> bool:
    return (name := os.path.basename(path)).startswith("_") and bool(_NO_TRACE.search(name))


def is_doubtful(path: str) -> bool:
    return not _TRACE.search(path)


def identity(path: str | int) -> object:
    """The same for every name of one regular file; None for anything else. Some file systems number no files."""
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            return (status.st_dev, status.st_ino) if status.st_ino or isinstance(path, int) else os.path.realpath(path)
    return None


def output_identities(options: Options) -> set[object]:
    return {*map(identity, options.paths(OUTPUT_PATH).values()), identity(1), identity(2)} - {None}


def _distinct(sources: list[Source]) -> list[Source]:
    """A file that is named twice would otherwise be pooled with itself."""
    first: dict[str, Source] = {}
    for source in sources:
        first.setdefault(os.path.realpath(source.trace) if isinstance(source.trace, str) else source.name, source)
    return list(first.values())


def _printable(path: str) -> str:
    return os.fsencode(path).decode(errors="replace")


def are_chains(sources: list[Source], options: FormatOptions) -> bool:
    """Whether all say that they come from one sampler on one model."""
    models: set[str | None] = set()
    for source in sources:
        try:
            with source.opened(options, ReadMonitor(), Expectations(sequential=True)) as reader:
                models.add(reader.metadata.model)
        except RegenError:
            continue
        if None in models or len(models) > 1:
            return False
    return len(models) == 1
