"""Recognise the tables of some simulation tools by their column names, in whatever format they were saved."""

from __future__ import annotations

import re
from dataclasses import replace

from regencli.formats.header import Header, folded
from regencli.formats.reader import FileMetadata


def netlogo_metadata(settings: list[str]) -> FileMetadata:
    """Describe a NetLogo experiment. No setting is a measure, and all but seeds and run counters are parameters."""
    parameters = tuple(name for name in settings if not re.search("seed|replicat|repetition", folded(name)))
    return FileMetadata(typed=False, parameters=parameters, not_measures=frozenset(settings))


def with_conventions(header: Header, metadata: FileMetadata) -> FileMetadata:
    """Add to a file's metadata what is known of the tool that wrote it, if the header shows which tool that is."""
    names = [name for name in header.names if name not in header.unnamed]
    keys = [folded(name) for name in names]
    if not keys:
        return metadata
    if keys[0] == "[run number]" and "[step]" in keys:  # NetLogo's BehaviorSpace puts the settings between these two.
        settings = names[1 : keys.index("[step]")]
        return replace(netlogo_metadata(settings), typed=metadata.typed, units=metadata.units)
    if keys[0] in ("state", "sample") and {"posterior", "joint", "likelihood", "prior"} & set(keys):
        return replace(metadata, variables=tuple(names[1:]))  # BEAST's first column counts iterations.
    if keys[0].startswith("this.simtime/1["):  # JaamSim's loggers name the clock like this.
        return replace(metadata, clock=names[0])
    if keys[:3] == ["runid", "iteration", "step"]:
        return _mesa_metadata(names, keys, metadata)
    return metadata


def _mesa_metadata(names: list[str], keys: list[str], metadata: FileMetadata) -> FileMetadata:
    """Describe a table of Mesa's `batch_run`.

    After RunId, iteration and Step come the model's parameters and reporters. If AgentID follows, there is a row for
    each agent and step, and the model's values are repeated on all the rows of a step.
    """
    has_agents = "agentid" in keys
    model_columns = names[3 : keys.index("agentid")] if has_agents else names[3:]
    likely_parameters = tuple(name for name in model_columns if folded(name) not in ("seed", "rng"))
    metadata = replace(metadata, likely_parameters=likely_parameters)
    if has_agents:
        return replace(metadata, observations=True, clock=names[2], repeated=frozenset(model_columns))
    return metadata
