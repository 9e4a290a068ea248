"""Choose one table, or section, of a file that has several, as `--section` asks."""

from __future__ import annotations

from regencli.errors import ColumnError, listed, quoted
from regencli.formats.header import folded

LISTED_SECTIONS = 30  # an error lists at most so many, which is a few lines of text


def chosen_section(wanted: str | None, names: list[str], rows: list[int]) -> tuple[int, list[str]]:
    """Return the index of the section to read, and any notes for the user. `rows` gives each section's length.

    `wanted` is a number from 1, or a name. Without it the longest section is read, and of equally long ones the last,
    since it is nearer to a steady state.
    """
    if wanted is None:
        if len(rows) == 1:
            return 0, []
        longest = max(range(len(rows)), key=lambda index: (rows[index], index))
        note = (
            f"Section {longest + 1} of {len(rows)} ({names[longest]}) is the longest, and was read. Choose another "
            "with --section."
        )
        return longest, [note]
    numbers = [str(number) for number in range(1, len(names) + 1)]
    for labels in (numbers, names):
        keys = [folded(label) for label in labels]
        if folded(wanted) in keys:
            return keys.index(folded(wanted)), []
    offered = listed([f"{number}: {name}" for number, name in enumerate(names, 1)], LISTED_SECTIONS)
    raise ColumnError(f"--section: there is no section {quoted(wanted)}. The sections are {offered}.")
