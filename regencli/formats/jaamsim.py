"""JaamSim's .dat: a row per replication, and after each scenario a summary row, which has no replication number."""

from __future__ import annotations

import re
from dataclasses import replace

from regencli.formats.delimited.reader import DelimitedReader
from regencli.formats.lines import whole_lines
from regencli.formats.reader import Opening, Reader

#: A summary row has a scenario's number and then an empty cell.
_SUMMARY = re.compile(rb"(?<=[\r\n])\d++\t\t[^\r\n]*+")


def _without_summaries(text: bytes) -> bytes:
    """Replace each summary row with a comment, so that the other lines keep their numbers."""
    return _SUMMARY.sub(b"#", b"\n" + text)[1:]


def open_reader(opening: Opening) -> Reader:
    """Open the file as tab-separated text whose columns are the scenario, the replication and then the outputs."""
    stream = map(_without_summaries, whole_lines(opening.stream))
    opening = replace(opening, start=_without_summaries(opening.start), stream=stream)
    reader = DelimitedReader(opening.with_options(sep="tab"), ("Scenario",))
    outputs = tuple(name for name in reader.header.names[2:] if name not in reader.header.unnamed)
    reader.description = "JaamSim run outputs"
    reader.metadata = replace(reader.metadata, run="Replication", parameters=("Scenario",), variables=outputs)
    return reader
