"""One self-contained HTML page, and the fragment that notebooks show."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

from regencli.reports.blocks import Block, Heading, Paragraph
from regencli.reports.outline import blocks
from regencli.reports.words import plain
from regencli.results import ResultSet
from regencli.version import __version__

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h3 { font-size: 1.1rem; margin: 1.8rem 0 .4rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #e3e7ec; vertical-align: top; }
th { color: #5b6675; font-weight: 500; }
figure { margin: 1.2rem 0; } img { width: 100%; } figcaption, footer { color: #5b6675; font-size: .9rem; }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap; }
.warning, .undecided, .error, .fail, .pass { border-left: 4px solid #c98500; background: #fff8e8; padding: .6rem; }
.error, .fail { border-color: #c0392b; background: #fdf0ee; } .pass { border-color: #238551; background: #eef8f2; }
"""
_CELL = {"l": "text-align:left", "r": "text-align:right", "b": "text-align:right;font-weight:bold"}


def fragment(report: ResultSet) -> str:
    return f"<div>{_drawn(blocks(report))}</div>"


def page(report: ResultSet) -> str:
    """The answer, the charts, the warnings, the details, and the command."""
    from regencli.reports.plots import figures

    outline = list(blocks(report))
    warnings = [block for block in outline if isinstance(block, Paragraph) and block.tag == "warning"]
    outline = [block for block in outline if block not in warnings]
    details = next((at for at, block in enumerate(outline) if at > 0 and isinstance(block, Heading)), len(outline))
    pointer: list[Block] = [Paragraph("Read the warnings below the charts before quoting these numbers.", "warning")]
    charts = "".join(
        f'<figure><img alt="{escape(plain(caption))}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(plain(caption))}</figcaption></figure>\n"
        for caption, png in figures(report)
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>regencli {report.command}: {escape(plain(report.results[0].source))}</title><style>{_STYLE}</style></head>
<body><h1>regencli {report.command}</h1>
{_drawn(outline[:details] + (pointer if warnings else []))}
{charts}
{_drawn([Heading("Warnings"), *(warnings or [Paragraph("There are none.")]), *outline[details:]])}
<h3>Command</h3><pre>{escape(plain(report.invocation), quote=False)}</pre>
<footer>regencli {__version__}</footer></body></html>
"""


def _drawn(outline: Iterable[Block]) -> str:
    parts = []
    for block in outline:
        if isinstance(block, Heading):
            parts.append(f"<h3>{escape(block.text)}</h3>")
        elif isinstance(block, Paragraph):
            tag = f"<b>{block.tag.upper()}</b> " if block.tag else ""
            parts.append(f'<p class="{block.tag}">{tag}{escape(block.text)}</p>')
        else:
            rows = [_row("th", block.header, block.styles.replace("b", "r"))] if block.header else []
            parts.append(f"<table>{''.join(rows + [_row('td', row, block.styles) for row in block.rows])}</table>")
    return "\n".join(parts)


def _row(tag: str, cells: tuple[str, ...], styles: str) -> str:
    pairs = zip(cells, styles, strict=True)
    return "<tr>" + "".join(f'<{tag} style="{_CELL[style]}">{escape(cell)}</{tag}>' for cell, style in pairs) + "</tr>"
