"""One self-contained HTML page, and the fragment that notebooks show."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape

from regencli.reports.blocks import Block, Heading, Paragraph, Table
from regencli.reports.methods import methods_text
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
.table { overflow-x: auto; } .table th, .table td { white-space: nowrap; } .prose td:last-child { white-space: normal; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 1rem 1.5rem;
          margin: 1.5rem 0; }
@media (max-width: 32rem) { body { font-size: 14px; margin-top: 1rem; } th, td { padding-right: .6rem; }
  .table:not(.prose) :is(th, td) { white-space: normal; overflow-wrap: normal; border: 0; }
  tr { border-bottom: 1px solid #e3e7ec; } .aside:empty { display: none; }
  .aside { display: block; text-align: left !important; padding-right: 0; } .aside + .aside { padding-top: 0; } }
figure { margin: 0; } img { width: 100%; } figcaption, footer { color: #5b6675; font-size: .9rem; }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap; }
.warning, .undecided, .error, .fail, .pass { border-left: 4px solid #c98500; background: #fff8e8; padding: .6rem; }
.error, .fail { border-color: #c0392b; background: #fdf0ee; } .pass { border-color: #238551; background: #eef8f2; }
"""
_CELL = {"l": "text-align:left", "r": "text-align:right", "b": "text-align:right;font-weight:bold"}


def fragment(report: ResultSet) -> str:
    """Return the report without charts or a page around it, for a notebook."""
    return f"<div>{_drawn(blocks(report))}</div>"


def page(report: ResultSet) -> str:
    """Return a page with the answer and its warnings, the charts, the details, the command, and words for a paper."""
    from regencli.reports.plots.images import images

    outline = list(blocks(report))
    # The charts go between the answer and the details, which start at the second heading.
    headings = [index for index, block in enumerate(outline) if isinstance(block, Heading)]
    details = headings[1] if len(headings) > 1 else len(outline)
    charts = "".join(_figure(*image) for image in images(report))
    sentences = methods_text(report)
    methods: list[Block] = [Heading("For a methods section"), Paragraph(sentences)] if sentences else []
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>regencli {report.command}: {escape(plain(report.results[0].source))}</title><style>{_STYLE}</style></head>
<body><h1>regencli {report.command}</h1>
{_drawn(outline[:details])}
<div class="charts">{charts}</div>
{_drawn(outline[details:])}
<h3>Command</h3><pre>{escape(plain(report.invocation), quote=False)}</pre>
{_drawn(methods)}
<footer>regencli {__version__}</footer></body></html>
"""


def _figure(title: str, caption: str, png: bytes) -> str:
    image = f'<img alt="{escape(title)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    below = f"<figcaption>{escape(plain(caption))}</figcaption>" if caption else ""
    return f"<figure>{image}{below}</figure>\n"


def _drawn(outline: Iterable[Block]) -> str:
    """Turn blocks into HTML, with all their text escaped."""
    parts = []
    for block in outline:
        if isinstance(block, Heading):
            parts.append(f"<h3>{escape(block.text)}</h3>")
        elif isinstance(block, Paragraph):
            tag = f"<b>{block.tag.upper()}</b> " if block.tag else ""
            parts.append(f'<p class="{block.tag}">{tag}{escape(block.text)}</p>')
        else:
            parts.append(_table(block.without_pictures()))
    return "\n".join(parts)


def _table(table: Table) -> str:
    # On a narrow screen, an estimate's interval and the untitled remarks after it stand below one another.
    has_remarks = "b" in table.styles and not table.header[-1]
    first_aside = table.styles.index("b") + 1 if has_remarks else len(table.styles)
    rows = [_row("td", row, table.styles, first_aside) for row in table.rows]
    if table.header:
        rows.insert(0, _row("th", table.header, table.styles.replace("b", "r"), first_aside))
    classes = "table" if table.header else "table prose"
    return f'<div class="{classes}"><table>{"".join(rows)}</table></div>'


def _row(tag: str, cells: Sequence[str], styles: str, first_aside: int) -> str:
    parts = []
    for place, (cell, style) in enumerate(zip(cells, styles, strict=True)):
        aside = ' class="aside"' if place >= first_aside else ""
        parts.append(f'<{tag}{aside} style="{_CELL[style]}">{escape(cell)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"
