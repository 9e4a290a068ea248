"""Usage: python -m tests.generated. Rewrites the files that follow from the declared options and commands."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

from regencli.api.commands import COMMANDS, SHARED, command_named, records_of
from regencli.options import NAMED_EXPRESSION, declared, flag

ROOT = Path(__file__).parents[1]

MARK = "What follows is written by `make generated`."


def annotation(option):
    one = option.type.annotation
    if not option.repeatable or option.type is NAMED_EXPRESSION:
        return one
    return f"{one} | Iterable[{one}]" + " | Mapping[str, Any]" * ("=" in option.type.metavar)


def keywords():
    """A TypedDict per record, and one per command that joins its records."""
    for record in dict.fromkeys(record for name in COMMANDS for record in records_of(name)):
        members = "".join(f"    {own.name}: {annotation(own)}\n" for own in declared(record))
        yield f"class _{record.__name__}(TypedDict, total=False):\n{members}"
    yield f"class _Shared({', '.join(f'_{record.__name__}' for record in SHARED)}): ...\n"
    for name in COMMANDS:
        own = "".join(f", _{record.__name__}" for record in command_named(name).records)
        yield f"class {name.title()}Keywords(_Shared{own}): ...\n"


def functions():
    yield f"__all__ = {sorted(['Measure', 'Report', 'Result', *COMMANDS])!r}\n"
    for name, (_, summary) in COMMANDS.items():
        command = command_named(name)
        given = getattr(command, "arguments", "Trace")
        text = textwrap.fill(f"{summary} {command.description}", 110, subsequent_indent="    ")
        yield (
            f"def {name}(*traces: {given} | Sequence[{given}], **options: Unpack[keywords.{name.title()}Keywords])"
            f' -> Report:\n    """{text}"""\n    return call("{name}", traces, options)\n'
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


def contents():
    """Each file as it should be: its own text up to the mark, and then the generated part."""
    for name, parts in (
        ("regencli/api/keywords.py", keywords),
        ("regencli/api/functions.py", functions),
        ("docs/options.md", tables),
    ):
        path = ROOT / name
        text = re.match(f".*?{re.escape(MARK)}[^\n]*\n", path.read_text(), re.S)[0] + "\n" + "\n".join(parts())
        if path.suffix == ".py":
            ruff = [sys.executable, "-m", "ruff", "format", "--no-cache", "--stdin-filename", str(path)]
            text = subprocess.run(ruff, input=text, capture_output=True, encoding="utf-8", check=True).stdout
        yield path, text


if __name__ == "__main__":
    for path, text in contents():
        path.write_text(text)
