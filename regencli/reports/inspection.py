"""The report of `inspect`: a row per column, and a command that spells the reading out."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.errors import for_shell
from regencli.reports.blocks import Block, Heading, Paragraph, Table, paragraphs, warning_paragraph
from regencli.results import Result

#: Longer values are cut short, so that a column of notes leaves room for the reasons.
_LONGEST_EXAMPLE = 12


def blocks(result: Result) -> Iterator[Block]:
    """Yield what is known of one trace, which may be little if it cannot be read."""
    yield Heading(result.title)
    reading = result.reading
    if reading is not None:
        yield Paragraph(f"Format: {reading['format']}.")
        rows = [
            (column["name"], _values(column.get("examples", [])), column["role"], column["reason"])
            for column in reading["columns"]
        ]
        yield Table(("Column", "First values", "Role", "Because"), rows, "llll")
    yield from paragraphs(result.notes)
    yield from map(warning_paragraph, result.warnings)
    if result.error is not None:
        yield Paragraph(result.error.message, "error")
    elif reading is not None:
        yield Paragraph("This command states each guess as an option. Change whatever is wrong in it:")
        traces = reading.get("parts", ["-" if result.source == "<stdin>" else result.source])
        yield Paragraph(for_shell("regencli", "analyze", *traces, *reading["options"]), is_command=True)


def _values(examples: list[str]) -> str:
    shown = [text if len(text) <= _LONGEST_EXAMPLE else text[: _LONGEST_EXAMPLE - 5] + "..." for text in examples]
    return ", ".join(text or "(blank)" for text in shown)
