"""Columns from a file's path: parts written KEY=VALUE, and those that `--name-pattern` marks."""

from __future__ import annotations

import os
import re

from regencli.errors import UsageError, quoted

#: A pattern for the suffix of a compressed file, which may be absent.
COMPRESSED = r"(?:\.(?:gz|bz2|zst|zstd|xz))?"
_SUFFIXES = r"(?:\.[A-Za-z][A-Za-z0-9]{0,6})?" + COMPRESSED
#: KEY=VALUE. A value that is a number ends with the number. Any other ends before the next KEY=, or with the name.
_PAIR = r"([^\W\d_][\w.]*+)=([-+]?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?(?=[-_,;& ]|$)|[^=]*?(?=[-_,;& ][^-_,;& =]++=|$))"


def columns_of(path: str, pattern: str | None) -> dict[str, str] | None:
    """Return the columns that a path gives, each with its text, or None if the path does not fit the pattern."""
    path = path.replace(os.sep, "/")
    columns: dict[str, str] = {}
    if "=" in path:
        without_suffixes = re.sub(rf"{_SUFFIXES}$", "", path, count=1)
        for part in without_suffixes.split("/"):
            from urllib.parse import unquote

            columns |= {unquote(key): unquote(value) for key, value in re.findall(_PAIR, part)}
    if pattern is None:
        return columns
    match = _compiled(pattern).search(path)
    if match is None:
        return None
    return columns | match.groupdict()


def _compiled(pattern: str) -> re.Pattern[str]:
    """Turn a `--name-pattern` into a regular expression for the end of a path, with a group for each {name}."""
    parts = re.split(r"\{([^\W\d]\w*)\}", pattern.replace(os.sep, "/"))
    texts, names = parts[0::2], parts[1::2]
    names_are_distinct = len(names) == len(set(names))
    names_are_apart = all(texts[1:-1])
    if not (names and names_are_distinct and names_are_apart):
        raise UsageError(
            "--name-pattern needs distinct names with some text between them, as in 'load{rho}_s{seed}.csv'; not "
            f"{quoted(pattern)}."
        )
    literals = [re.escape(text).replace(r"\*", "[^/]*") for text in texts]
    expression = literals[0]
    for name, literal in zip(names, literals[1:], strict=True):
        expression += f"(?P<{name}>[^/]+?){literal}"
    return re.compile(f"(?:^|/){expression}{_SUFFIXES}$")
