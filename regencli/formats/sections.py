"""`--section`: which table of a file that has several."""

from __future__ import annotations

from regencli.errors import ColumnError, listed, quoted
from regencli.formats.header import folded


def chosen_section(wanted: str | None, names: list[str], rows: list[int]) -> tuple[int, list[str]]:
    """Its index, and a note if it was chosen for being the longest.

    Of equals, the last: it is nearer a steady state.
    """
    if wanted is None:
        at = max(range(len(rows)), key=lambda at: (rows[at], at))
        note = f"Section {at + 1} of {len(rows)} ({names[at]}) is the longest, and was read. See --section."
        return at, [note] * (len(rows) > 1)
    for keys in ([str(at + 1) for at in range(len(names))], names):
        if folded(wanted) in (keys := [folded(key) for key in keys]):
            return keys.index(folded(wanted)), []
    offered = listed([f"{at}: {name}" for at, name in enumerate(names, 1)], 30)
    raise ColumnError(f"--section: there is no section {quoted(wanted)}. The sections are {offered}.")
