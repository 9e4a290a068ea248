"""What a run has written, as the reader of its format gives it, before any column has a role."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.engine.expectations import expectations_of
from regencli.engine.sources import Source
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Reader, ReadMonitor
from regencli.formats.rows import Rows
from regencli.options import Options


def blocks_of(source: Source, options: Options) -> Iterator[tuple[Reader, Rows]]:
    """Yield the rows of each series with all their columns, in blocks that are not empty, each with its reader."""
    with source.opened(options[FormatOptions], ReadMonitor(), expectations_of(source, options)) as file:
        for reader in file.series():
            for rows in filter(len, reader.blocks({name: reader.kind(name) for name in reader.header.names}, 1)):
                yield reader, rows
