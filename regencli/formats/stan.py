"""Stan's CSV: a row per draw, below comments that give the sampler's settings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace

from regencli.formats.delimited.reader import DelimitedReader
from regencli.formats.reader import Opening, Reader
from regencli.formats.streams import decoded


def open_reader(opening: Opening) -> Reader:
    """Open one chain. Columns that end in two underscores are the sampler's own, and no values of the model."""
    reader = DelimitedReader(opening, ("lp__",))
    settings = _settings(reader.dialect.preamble)
    warmup_rows = _warmup_rows(settings)
    variables = tuple(name for name in reader.header.names if not name.endswith("__"))
    reader.description = "Stan CSV"
    reader.metadata = replace(
        reader.metadata,
        variables=variables,
        defaults={"warmup": str(warmup_rows)} if warmup_rows else {},
        model=repr((settings.get("model"), settings.get("file"), settings.get("method"), variables)),
    )
    return reader


def _settings(comments: Iterable[bytes]) -> dict[str, str]:
    """Return the settings in comments of the form `# name = value`."""
    settings: dict[str, str] = {}
    for line in comments:
        setting = re.match(r"#\s*+(\w++)\s*+=\s*+(\S*)", decoded(line))
        if setting:
            settings.setdefault(setting[1], setting[2])  # of two settings named `file`, the first is the data's
    return settings


def _warmup_rows(settings: dict[str, str]) -> int:
    """Return how many rows at the top are not draws. A saved warm-up has ceil(num_warmup / thin) rows."""

    def count(name: str) -> int:
        value = settings.get(name, "")
        return int(value) if re.fullmatch(r"[0-9]{1,12}", value) else 0

    if settings.get("method") == "variational":
        return 1  # the first row is the mean of the approximation
    samplers = [settings.get(name, "").lower() for name in ("algorithm", "sampler_t")]  # CmdStan's name, and RStan's
    is_saved = settings.get("save_warmup", "").lower() in ("1", "true")
    if not is_saved or "fixed_param" in samplers:
        return 0
    iterations = count("num_warmup") or count("warmup")
    return math.ceil(iterations / max(count("thin"), 1))
