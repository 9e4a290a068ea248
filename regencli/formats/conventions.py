"""What the column names of some tools' tables say of them, whatever the format that they were saved in."""

from __future__ import annotations

import re
from dataclasses import replace

from regencli.formats.header import Header, folded
from regencli.formats.reader import FileMetadata


def netlogo_metadata(settings: list[str]) -> FileMetadata:
    parameters = tuple(name for name in settings if not re.search("seed|replicat|repetition", folded(name)))
    return FileMetadata(typed=False, parameters=parameters, not_measures=frozenset(settings))


def with_conventions(header: Header, metadata: FileMetadata) -> FileMetadata:
    names = [name for name in header.names if name not in header.unnamed]
    keys = [folded(name) for name in names]
    if keys[:1] == ["[run number]"] and "[step]" in keys:  # NetLogo's BehaviorSpace: the parameters stand between these
        return replace(netlogo_metadata(names[1 : keys.index("[step]")]), typed=metadata.typed, units=metadata.units)
    if keys[:1] in (["state"], ["sample"]) and {"posterior", "joint", "likelihood", "prior"} & set(keys):
        return replace(metadata, variables=tuple(names[1:]))  # BEAST, whose first column counts iterations
    if keys[:1] and keys[0].startswith("this.simtime/1["):  # JaamSim's loggers
        return replace(metadata, clock=names[0])
    if keys[:3] == ["runid", "iteration", "step"]:  # Mesa's batch_run: parameters, then the model's reporters
        agents = keys.index("agentid") if "agentid" in keys else len(keys)
        metadata = replace(
            metadata, likely_parameters=tuple(name for name in names[3:agents] if folded(name) not in ("seed", "rng"))
        )
        if agents < len(keys):  # a row for each agent and step
            return replace(metadata, observations=True, clock=names[2], repeated=frozenset(names[3:agents]))
    return metadata
