"""Columns from a file's path: parts written KEY=VALUE, and those that `--name-pattern` marks."""

from __future__ import annotations

import os
import re
from urllib.parse import unquote

from regencli.errors import UsageError, quoted

COMPRESSED = r"(?:\.(?:gz|bz2|zst|zstd|xz))?"
_SUFFIXES = r"(?:\.[A-Za-z][A-Za-z0-9]{0,6})?" + COMPRESSED
#: A number ends where it stops being one; other text, before the word that has the next equals sign.
_PAIR = re.compile(
    r"([^\W\d_][\w.]*+)=([-+]?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?(?=[-_,;& ]|$)|[^=]*?(?=[-_,;& ][^-_,;& =]++=|$))"
)


def columns_of(path: str, pattern: str | None) -> dict[str, str] | None:
    """None if the path does not fit the pattern."""
    path, columns = path.replace(os.sep, "/"), dict[str, str]()
    if "=" in path:
        for part in re.sub(rf"{_SUFFIXES}$", "", path, count=1).split("/"):
            columns |= {unquote(key): unquote(value) for key, value in _PAIR.findall(part)}
    if pattern is None:
        return columns
    found = _compiled(pattern).search(path)
    return found and columns | found.groupdict()


def _compiled(pattern: str) -> re.Pattern[str]:
    parts = re.split(r"\{([^\W\d]\w*)\}", pattern.replace(os.sep, "/"))
    if not 0 < len(names := parts[1::2]) == len(set(names)) or not all(parts[2:-1:2]):
        raise UsageError(
            f"--name-pattern needs distinct names with text between, as in 'load{{rho}}_s{{seed}}.csv'; not "
            f"{quoted(pattern)}."
        )
    pieces = (
        f"(?P<{part}>[^/]+?)" if at % 2 else re.escape(part).replace(r"\*", "[^/]*") for at, part in enumerate(parts)
    )
    return re.compile(f"(?:^|/){''.join(pieces)}{_SUFFIXES}$")
