"""The design of an experiment: the combinations of parameter values, and the command line of each run."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
import re
import shlex
from collections.abc import Mapping
from urllib.parse import quote

from regencli.errors import UsageError, quoted
from regencli.experiments.running.options import RunOptions
from regencli.records import frozen

#: A larger sweep is most likely a slip, and its settings alone would take much memory.
MAX_SETTINGS = 10_000
#: The name of the file that holds a run's output, without its suffix.
TRACE = "trace"
#: File systems allow 255 bytes in a name, and some that encrypt only 143.
_LONGEST_FOLDER_NAME = 140

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
#: An argument that is nothing but a placeholder, as in `{staff}` or `--staff={staff}`.
_LONE_PLACEHOLDER = re.compile(r"(?:[-\w]++=)?\{(\w+)\}")


@frozen
class Trial:
    """One run of the simulator, for one setting and one seed. Its arguments never pass through a shell."""

    #: The program and its arguments, with their placeholders.
    template: tuple[str, ...]
    parameters: Mapping[str, str]
    seed: int
    timeout: float | None
    #: The working directory of the simulator.
    directory: str

    @property
    def writes_file(self) -> bool:
        """Whether the simulator writes its trace to the file {out}, and not to standard output."""
        return any("{out}" in argument for argument in self.template)

    def arguments(self, folder: str) -> list[str]:
        """Return the command with its placeholders filled in. Braces around any other name are left as they are.

        {out} becomes a file in `folder`. It ends in .csv, unless the argument goes on with a suffix of its own.
        """
        values = self.columns

        def fill(placeholder: re.Match[str]) -> str:
            name = placeholder[1]
            if name != "out":
                return values.get(name, placeholder[0])
            has_suffix = placeholder.string[placeholder.end() :].startswith(".")
            return os.path.join(folder, TRACE if has_suffix else f"{TRACE}.csv")

        return [_PLACEHOLDER.sub(fill, argument) for argument in self.template]

    @property
    def command_line(self) -> str:
        """The command as the user would type it to repeat this run."""
        return shlex.join(self.arguments(""))

    @property
    def columns(self) -> dict[str, str]:
        """The parameters and the seed, which expressions can use as columns of the trace."""
        return {**self.parameters, "seed": str(self.seed)}


def path_part(name: str, text: str, *, is_twin: bool = False) -> str:
    """Return NAME=VALUE, the name of a folder within that of `--keep`.

    The value is quoted as in a URL, so that it cannot lead out of the folder or be cut when it is read again. Of a
    twin, which differs from another value only in letter case, every character is quoted. A value that is too long is
    cut, and ends in a digest that tells it from the others.
    """

    def spelled(start: str) -> str:
        value = os.fsencode(start)
        return f"{name}=" + ("".join(f"%{byte:02X}" for byte in value) if is_twin else quote(value, safe=""))

    ending = ""
    if len(os.fsencode(spelled(text))) > _LONGEST_FOLDER_NAME:
        ending = "~" + hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
    start = text[:_LONGEST_FOLDER_NAME]
    while start and len(os.fsencode(spelled(start) + ending)) > _LONGEST_FOLDER_NAME:
        start = start[:-1]
    return spelled(start) + ending


def parameter_combinations(template: tuple[str, ...], options: RunOptions) -> list[dict[str, str]]:
    """Return every combination of the `--param` values, after checking that the command fits them."""
    names = [name for name, _ in options.param]
    _check_placeholders(template, names)
    value_lists = [values for _, values in options.param]
    if math.prod(len(values) for values in value_lists) > MAX_SETTINGS:
        raise UsageError(f"--param gives more than {MAX_SETTINGS:,} settings. Give fewer parameters or values.")
    return [dict(zip(names, values, strict=True)) for values in itertools.product(*value_lists)]


def _check_placeholders(template: tuple[str, ...], names: list[str]) -> None:
    """Raise an error unless the command takes the seed and each parameter, and each placeholder has a value."""
    if not template:
        raise UsageError("run needs a command after --, as in: regencli run -- python model.py --seed {seed}")
    used = {name for argument in template for name in _PLACEHOLDER.findall(argument)}
    if "seed" not in used:
        raise UsageError(
            "The command has no {seed}, so its runs could be identical and the interval wrong. Add {seed} to the "
            "command, where the simulator takes its seed."
        )
    if len(set(names)) < len(names):
        raise UsageError("Two --param options have the same name. List its values together, as in staff=4,5,6.")
    for name in names:
        if name not in used:
            raise UsageError(
                f"The command has no {{{name}}}, so all its settings would be alike. Add that placeholder to the "
                "command."
            )
    for argument in template:
        placeholder = _LONE_PLACEHOLDER.fullmatch(argument)
        if placeholder and placeholder[1] not in (*names, "seed", "out"):
            raise UsageError(f"{quoted(argument)} has no value. Give --param {placeholder[1]}=V1,V2.")
