"""The table, as rich draws it. Users' text goes in as `Text`, never as markup."""

from __future__ import annotations

import io

from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from regencli.reports.blocks import Heading, Paragraph, Table
from regencli.reports.outline import blocks
from regencli.results import ResultSet

_COLOURS = {"warning": "yellow", "error": "red", "fail": "red", "undecided": "yellow", "pass": "green"}


def render(report: ResultSet, *, colour: bool = False, width: int = 80) -> str:
    file = io.StringIO()
    console = Console(file=file, width=width, color_system="standard" if colour else None, force_jupyter=False)
    previous = None
    for block in blocks(report):
        short = all(isinstance(one, Paragraph) and len(one.tag + one.text) < width for one in (previous, block))
        if previous is not None and not short and not (isinstance(previous, Heading) and isinstance(block, Table)):
            console.print()
        if isinstance(block, Heading):
            console.print(Text(block.text, "bold"), overflow="fold")
        elif isinstance(block, Paragraph):
            tag = Text(f"{block.tag.upper()} ", f"bold {_COLOURS[block.tag]}") if block.tag else Text()
            console.print(Text.assemble(tag, block.text), overflow="fold")
        else:
            console.print(Padding(_table(block), (0, 0, 0, 2), expand=False))
        previous = block
    return "".join(line.rstrip() + "\n" for line in file.getvalue().splitlines())


def _table(table: Table) -> RichTable:
    drawn = RichTable(box=None, pad_edge=False, show_header=table.header is not None, header_style="dim")
    for at, style in enumerate(table.styles):
        title = Text(table.header[at] if table.header else "")
        # Numbers keep their width, and text folds around them.
        keep = style != "l" or (table.styles[at - 1] == "b" and at > 0)
        weight = "bold" if style == "b" else ""
        drawn.add_column(
            title, justify="left" if style == "l" else "right", style=weight, overflow="fold", no_wrap=keep
        )
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    return drawn
