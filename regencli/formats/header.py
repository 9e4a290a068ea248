"""A trace's column names, and how the names that users type find them."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping

from regencli.errors import ColumnError, InputError, listed, quoted

#: What pandas, R and others write over a column that has no name.
_UNNAMED = re.compile(r"|unnamed: \d+|__index_level_\d+__|\.\.\.\d+|#")


def folded(name: str) -> str:
    """A name without its letter case and surrounding space."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


class Header:
    """`names` are unique: a column with no name, or a name used before, goes by its position (`#3`)."""

    def __init__(self, written: list[str] | None, width: int = 0) -> None:
        self.absent = written is None
        self._written = [""] * width if written is None else [name.strip() for name in written]
        #: For each folded name, the positions (from 0) of the columns that have it.
        self._positions: dict[str, list[int]] = defaultdict(list)
        self.names: list[str] = []
        self.unnamed: set[str] = set()
        taken = {""}
        for position, name in enumerate(self._written):
            unique = f"#{position + 1}" if name in taken or re.fullmatch(r"#\d+", name) else name
            taken.add(name)
            self.names.append(unique)
            if name:
                self._positions[folded(name)].append(position)
            if not self.absent and _UNNAMED.fullmatch(folded(name)):
                self.unnamed.add(unique)

    def with_more(self, names: list[str]) -> Header:
        more = Header([*self._written, *names])
        more.absent, more.unnamed = self.absent, self.unnamed
        return more

    def find(self, typed: str) -> str | None:
        """The column that `typed` names: exactly, else whatever the case, else by position."""
        typed = typed.strip()
        same = self._positions.get(folded(typed), [])
        exact = [position for position in same if self._written[position] == typed]
        for positions in (exact, same):
            if len(positions) == 1:
                return self.names[positions[0]]
        if same:
            choices = " or ".join(f"'#{position + 1}'" for position in same)
            raise ColumnError(f"{len(same)} columns are named {quoted(typed)}. Pick one by position: {choices}.")
        number = re.fullmatch(r"#([1-9][0-9]{0,8})", typed)
        return self.names[int(number[1]) - 1] if number and int(number[1]) <= len(self.names) else None

    def require(self, typed: str, flag: str) -> str:
        """As `find`, for the column that an option names. Backquotes are allowed, as in expressions."""
        if (name := self.find(typed) or self.find(typed.strip().strip("`"))) is None:
            raise ColumnError(f"{flag}: there is no column {quoted(typed)}. {self.describe()}")
        return name

    def describe(self) -> str:
        if self.absent:
            return f"No header was found, so the {len(self.names)} columns go by position: '#1' is the first."
        return f"The columns are {listed([name for name in self.names if name[0] != chr(0)], 20)}."


def require_same_units(first: Mapping[str, str], later: Mapping[str, str], names: Iterable[str]) -> None:
    """Refuse a file that gives one of these columns another unit than the first of a pool or of a trace's parts did."""
    for name in names:
        if (expected := first.get(name)) and (found := later.get(name)) and found != expected:
            raise InputError(
                f"it has a column in {quoted(found)} that the first file has in {quoted(expected)}. Write all the "
                "files in the same units.",
                "unlike-traces",
            )
