"""GitHub-flavoured Markdown, for job summaries and pull requests."""

from __future__ import annotations

import html
import re

from regencli.reports.blocks import Heading, Paragraph, Table
from regencli.reports.outline import blocks
from regencli.results import ResultSet

#: Characters that Markdown would take for formatting. An underscore inside a word is harmless.
_FORMATTING = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])")
#: A start of a paragraph that Markdown would take for a list item or for a heading's underline.
_LIST_OR_UNDERLINE = re.compile(r"^(\s*\d*)([-+.)=])")


def render(report: ResultSet) -> str:
    """Return the report as Markdown, with users' text escaped."""
    parts = []
    for block in blocks(report):
        if isinstance(block, Heading):
            parts.append(f"### {_escaped(block.text)}")
        elif isinstance(block, Paragraph):
            text = _LIST_OR_UNDERLINE.sub(r"\1\\\2", _escaped(block.text).lstrip())
            parts.append(f"**{block.tag.upper()}** {text}" if block.tag else text)
        else:
            parts.append(_table(block.without_pictures()))
    return "\n\n".join(parts) + "\n"


def _table(table: Table) -> str:
    header = table.header or ("",) * len(table.styles)  # Markdown has no table without a header.
    rows = [[_escaped(cell) for cell in row] for row in (header, *table.rows)]
    alignments = ["---" if style == "l" else "---:" for style in table.styles]
    rows.insert(1, alignments)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _escaped(text: str) -> str:
    return html.escape(_FORMATTING.sub(r"\\\g<0>", text), quote=False)
