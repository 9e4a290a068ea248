"""Headings, tables and paragraphs, which the terminal, Markdown and HTML each draw their way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from regencli.reports.words import plain
from regencli.results import Result


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: Leads the text, and sets its colour: warning, error, pass, fail or undecided.
    tag: str = ""


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...] | None
    rows: list[tuple[str, ...]]
    #: One letter per column: l for text, r for a number, b for the number that matters most, and p for a
    #: picture in characters, which only the terminal shows.
    styles: str

    def without_pictures(self) -> Table:
        size = len(styles := self.styles.rstrip("p"))
        return Table(self.header and self.header[:size], [row[:size] for row in self.rows], styles)


Block = Heading | Paragraph | Table


def gate_paragraphs(result: Result, prefix: str) -> Iterator[Paragraph]:
    for gate in result.gates:
        subject = f" for {gate.measure}" if gate.measure and not gate.gate.startswith(gate.measure) else ""
        yield Paragraph(plain(f"{prefix}{gate.gate}{subject}: {gate.message}."), gate.outcome)
