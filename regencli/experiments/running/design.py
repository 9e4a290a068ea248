"""What to start: a command line for each setting and seed."""

from __future__ import annotations

import itertools
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import quote

from regencli.errors import UsageError, quoted
from regencli.experiments.running.options import RunOptions

MAX_SETTINGS = 10_000
_PLACE = re.compile(r"\{(\w+)\}")
TRACE = "trace"  # how the name of each run's output starts


@dataclass(frozen=True)
class Trial:
    """One run of the simulator. No shell sees its arguments."""

    template: tuple[str, ...]
    parameters: Mapping[str, str]
    seed: int
    timeout: float | None
    directory: str

    @property
    def writes_file(self) -> bool:
        return any("{out}" in argument for argument in self.template)

    def arguments(self, folder: str) -> list[str]:
        """Other braces are the simulator's own. `{out}` ends in .csv unless the argument goes on with a suffix."""
        values = {**self.parameters, "seed": str(self.seed)}

        def value(place: re.Match[str]) -> str:
            if place[1] != "out":
                return values.get(place[1], place[0])
            return os.path.join(folder, TRACE + ("" if place.string[place.end() :].startswith(".") else ".csv"))

        return [_PLACE.sub(value, argument) for argument in self.template]

    @property
    def command_line(self) -> str:
        return shlex.join(self.arguments(""))

    @property
    def columns(self) -> dict[str, str]:
        return {**self.parameters, "seed": str(self.seed)}

    @property
    def kept_name(self) -> str:
        """Values are quoted as in a URL, so that none can lead out of the folder or be cut when read again."""
        return os.path.join(*(f"{key}={quote(text, safe='')}" for key, text in self.columns.items()))


def settings_of(template: tuple[str, ...], options: RunOptions) -> list[dict[str, str]]:
    if not template:
        raise UsageError("run needs a command after --, as in: regencli run -- python model.py --seed {seed}")
    names, used = [name for name, _ in options.param], {name for each in template for name in _PLACE.findall(each)}
    if "seed" not in used:
        raise UsageError("The command has no {seed}, so its runs could be alike and the interval false. Pass it one.")
    if len(set(names)) < len(names):
        raise UsageError("Two --param have one name. List its values together, as in staff=4,5,6.")
    for name in (name for name in names if name not in used):
        raise UsageError(f"The command has no {{{name}}}, so all its settings would be alike. Pass it on.")
    for argument in template:
        if (alone := re.fullmatch(r"(?:[-\w]++=)?\{(\w+)\}", argument)) and alone[1] not in (*names, "seed", "out"):
            raise UsageError(f"{quoted(argument)} has no value. Give --param {alone[1]}=V1,V2.")
    combinations = list(itertools.islice(itertools.product(*(values for _, values in options.param)), MAX_SETTINGS + 1))
    if len(combinations) > MAX_SETTINGS:
        raise UsageError(f"--param gives more than {MAX_SETTINGS:,} settings. Sweep fewer.")
    return [dict(zip(names, values, strict=True)) for values in combinations]
