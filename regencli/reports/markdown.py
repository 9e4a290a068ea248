"""GitHub-flavoured Markdown, for job summaries and pull requests."""

from __future__ import annotations

import re

from regencli.reports.blocks import Heading, Paragraph
from regencli.reports.outline import blocks
from regencli.results import ResultSet

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def render(report: ResultSet) -> str:
    parts = []
    for block in blocks(report):
        if isinstance(block, Heading):
            parts.append(f"### {_escaped(block.text)}")
        elif isinstance(block, Paragraph):
            text = re.sub(r"^(\s*\d*)([-+.)=])", r"\1\\\2", _escaped(block.text).lstrip())  # no list or underline
            parts.append(f"**{block.tag.upper()}** {text}" if block.tag else text)
        else:
            block = block.without_pictures()
            rows = [
                [_escaped(cell) for cell in row] for row in (block.header or ("",) * len(block.styles), *block.rows)
            ]
            rows.insert(1, ["---" if style == "l" else "---:" for style in block.styles])
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(parts) + "\n"


def _escaped(text: str) -> str:
    text = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return re.sub("[&<>]", lambda found: _ENTITIES[found[0]], text)
