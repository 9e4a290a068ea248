"""Stan's CSV: a row per draw, below comments that give the sampler's settings."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from regencli.formats.delimited.reader import DelimitedReader
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import decoded


def open_reader(opening: Opening) -> Reader:
    reader = DelimitedReader(opening.start, opening.stream, opening.options, ("lp__",))
    pairs = (re.match(r"#\s*+(\w++)\s*+=\s*+(\S*)", decoded(line)) for line in reversed(reader.dialect.preamble))
    settings = {pair[1]: pair[2] for pair in pairs if pair}  # of two settings named `file`, the first is the data's

    def count(name: str) -> int:
        return int(value) if re.fullmatch(r"[0-9]{1,12}", value := settings.get(name, "")) else 0

    saved = settings.get("save_warmup", "").lower() in ("1", "true") and settings.get("algorithm") != "fixed_param"
    rows = math.ceil((count("num_warmup") or count("warmup")) / max(count("thin"), 1)) * saved
    rows = 1 if settings.get("method") == "variational" else rows  # the mean of the approximation, and no draw
    variables = tuple(name for name in reader.header.names if not name.endswith("__"))
    reader.description = "Stan CSV"
    reader.metadata = replace(
        reader.metadata,
        variables=variables,
        defaults={"warmup": str(rows)} if rows else {},
        model=repr((settings.get("model"), settings.get("file"), settings.get("method"), variables)),
    )
    return reader
