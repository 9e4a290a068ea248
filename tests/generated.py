"""Usage: python -m tests.generated. Rewrites the files that follow from the options, commands and warning codes."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

from regencli.api.commands import COMMANDS, SHARED, command_named, records_of
from regencli.api.docstrings import WIDTH, annotation, parameter
from regencli.options import declared, flag
from regencli.results.warning_codes import WARNING_CODES
from tests.python.command_examples import EXAMPLES

ROOT = Path(__file__).parents[1]

MARK = "What follows is written by `make generated`."


def keywords():
    """A TypedDict per record, and one per command that joins its records."""
    for record in dict.fromkeys(record for name in COMMANDS for record in records_of(name)):
        members = "".join(f"    {own.name}: {annotation(own)}\n" for own in declared(record))
        yield f"class _{record.__name__}(TypedDict, total=False):\n{members}"
    yield f"class _Shared({', '.join(f'_{record.__name__}' for record in SHARED)}): ...\n"
    for name in COMMANDS:
        own = "".join(f", _{record.__name__}" for record in command_named(name).records)
        yield f"class {name.title()}Keywords(_Shared{own}): ...\n"


TRACES = """\
*traces : path, array, list of numbers, dict of arrays, DataFrame or Arrow table
    What to read; it is never modified. A plain array or a list of numbers is one column, named
    "value". Any other list is a list of traces.
"""
FIRST_PARAMETER = {
    "Trace": TRACES,
    "Trace | Report": TRACES + "    The `Report` of an earlier call may stand in for a trace.\n",
    "Path": "*traces : str or path\n    The program to start, followed by its arguments.\n",
}
RETURNS = """\
Returns
-------
Report
    Its `results` hold what was found. If there is one result, `report[label]` gives a measure.

Raises
------
RegenError
    If an option is wrong, or if the only trace cannot be read or is too short.
"""


def docstring(name, given):
    """The docstring of a command, with its own options. `with_shared_options` adds the rest."""
    command = command_named(name)
    own = [option for record in command.records for option in declared(record) if option.name not in command.refused]
    parameters = FIRST_PARAMETER[given] + "".join(map(parameter, own))
    description = f"{command.description} Each option is the flag of the same name, with _ for -."
    sections = [
        COMMANDS[name][1] + "\n",
        textwrap.fill(description.strip(), WIDTH, break_on_hyphens=False) + "\n",
        f"Parameters\n----------\n{parameters}",
        RETURNS,
        f"Examples\n--------\n{EXAMPLES[name]}",
    ]
    return textwrap.indent("\n".join(sections), "    ").lstrip().replace("\\", "\\\\")


def functions():
    yield f"__all__ = {sorted(['Measure', 'Report', 'Result', *COMMANDS])!r}\n"
    shared = [option.name for record in SHARED for option in declared(record)]
    for name in COMMANDS:
        command = command_named(name)
        given = getattr(command, "arguments", "Trace")
        refused = [option for option in shared if option in command.refused]
        yield (
            f"@with_shared_options({f'refused={refused!r}' if refused else ''})\n"
            f"def {name}(*traces: {given} | Sequence[{given}], **options: Unpack[keywords.{name.title()}Keywords])"
            f' -> Report:\n    """{docstring(name, given)}    """\n    return call("{name}", traces, options)\n'
        )


def tables():
    sections = {}
    for record in dict.fromkeys(record for name in COMMANDS for record in records_of(name)):
        users = [f"`{name}`" for name in COMMANDS if record in records_of(name)]
        own_title = record not in SHARED and "`analyze`" not in users
        for own in declared(record):
            spelled = f"{flag(own.name)} {own.type.metavar}".strip().replace("|", "\\|")
            text = re.sub(r"(?<![`\w])(--?[a-z][a-z-]*)", r"`\1`", own.help).replace("<", "&lt;")
            text = " ".join(filter(None, [text, own.more, "Repeatable." * own.repeatable]))
            sections.setdefault(f"For {' and '.join(users)}" if own_title else record.heading, []).append(
                f"| `{spelled}` | {text} |\n"
            )
    for title, rows in sections.items():
        yield f"## {title}\n\n| Option | Meaning |\n| --- | --- |\n{''.join(rows)}"


def warnings():
    by_rank = sorted(WARNING_CODES.items(), key=lambda item: item[1].rank)
    rows = "".join(f"| `{code}` | {entry.stage} | {entry.meaning} |\n" for code, entry in by_rank)
    yield f"| Code | Stage | What was seen |\n| --- | --- | --- |\n{rows}"


def contents():
    """Each file as it should be. The generated part runs from the mark to the end, and the rest stays."""
    for name, parts in (
        ("regencli/api/keywords.py", keywords),
        ("regencli/api/functions.py", functions),
        ("docs/options.md", tables),
        ("docs/warnings.md", warnings),
    ):
        path = ROOT / name
        before = re.match(f".*?{re.escape(MARK)}[^\n]*\n", path.read_text(), re.S)[0]
        text = before + "\n" + "\n".join(parts())
        if path.suffix == ".py":
            ruff = [sys.executable, "-m", "ruff", "format", "--no-cache", "--stdin-filename", str(path)]
            text = subprocess.run(ruff, input=text, capture_output=True, encoding="utf-8", check=True).stdout
        yield path, text


if __name__ == "__main__":
    for path, text in contents():
        path.write_text(text)
