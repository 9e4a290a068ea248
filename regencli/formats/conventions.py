"""What the column names of some tools' tables say of them, whatever the format that they were saved in."""

from __future__ import annotations

import re
from dataclasses import replace

from regencli.formats.header import Header, folded
from regencli.formats.reader import FileMetadata


def with_conventions(header: Header, metadata: FileMetadata) -> FileMetadata:
    names = [name for name in header.names if name not in header.unnamed]
    keys = [folded(name) for name in names]
    if keys[:1] == ["[run number]"] and "[step]" in keys:  # NetLogo's BehaviorSpace: the parameters stand between these
        between = names[1 : keys.index("[step]")]
        parameters = tuple(name for name in between if not re.search("seed|replicat|repetition", folded(name)))
        return replace(metadata, parameters=parameters, not_measures=frozenset(between))
    if keys[:3] == ["runid", "iteration", "step"]:  # Mesa's batch_run: parameters, then the model's reporters
        agents = keys.index("agentid") if "agentid" in keys else len(keys)
        metadata = replace(
            metadata, likely_parameters=tuple(name for name in names[3:agents] if folded(name) not in ("seed", "rng"))
        )
        if agents < len(keys):  # a row for each agent and step
            return replace(metadata, observations=True, clock=names[2], repeated=frozenset(names[3:agents]))
    return metadata
