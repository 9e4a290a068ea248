"""Headings, tables and paragraphs, which the terminal, Markdown and HTML each draw their way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from regencli.reports.words import plain
from regencli.results import Result


@dataclass(frozen=True)
class Heading:
    """The title of a part of the report."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """A few sentences, such as a warning or a note."""

    text: str
    #: Leads the text, and sets its colour: warning, error, pass, fail or undecided.
    tag: str = ""
    #: It is a command to paste, so it must stay on one line.
    is_command: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of cells. A table without a header has two columns: a topic, and prose about it."""

    header: tuple[str, ...] | None
    rows: list[tuple[str, ...]]
    #: One letter per column: l for text, r for a number, b for the number that matters most, and p for a
    #: picture in characters, which only the terminal shows.
    styles: str

    def without_pictures(self) -> Table:
        """Return the table without the columns of pictures at its end."""
        styles = self.styles.rstrip("p")
        header = None if self.header is None else self.header[: len(styles)]
        return Table(header, [row[: len(styles)] for row in self.rows], styles)


Block = Heading | Paragraph | Table


def gate_paragraphs(result: Result, prefix: str) -> Iterator[Paragraph]:
    """Yield each gate's outcome, naming its measure unless the gate as written starts with that name."""
    for gate in result.gates:
        subject = f" for {gate.measure}" if gate.measure and not gate.gate.startswith(gate.measure) else ""
        yield Paragraph(plain(f"{prefix}{gate.gate}{subject}: {gate.message}."), gate.outcome)
