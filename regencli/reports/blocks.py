"""Headings, tables and paragraphs, which the terminal, Markdown and HTML each draw their way.

A block makes its own text `plain`, so whoever builds one may hand it users' text as it is.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from regencli.reports.words import plain
from regencli.results import Gate, Result, ResultWarning

#: What is said of so many points of a curve is said once for them all. Two are short enough to show.
FEWEST_POINTS_TO_FOLD = 3


@dataclass
class _Text:
    text: str

    def __post_init__(self) -> None:
        self.text = plain(self.text)


class Heading(_Text):
    """The title of a part of the report."""


@dataclass
class Paragraph(_Text):
    """A few sentences, such as a warning or a note."""

    #: Leads the text, and sets its colour: warning, error, pass, fail or undecided.
    tag: str = ""
    #: It is a command to paste, so it must stay on one line.
    is_command: bool = False


@dataclass
class Table:
    """Rows of cells. A table with an empty header has two columns: a topic, and prose about it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: One letter per column: l for text, r for a number, b for the number that matters most, and p for a
    #: picture in characters, which only the terminal shows.
    styles: str

    def __post_init__(self) -> None:
        self.header = [plain(title) for title in self.header]
        self.rows = [[plain(cell) for cell in row] for row in self.rows]

    def without_pictures(self) -> Table:
        """Return the table without the columns of pictures at its end."""
        styles = self.styles.rstrip("p")
        return Table(self.header[: len(styles)], [row[: len(styles)] for row in self.rows], styles)


Block = Heading | Paragraph | Table


def paragraphs(texts: Iterable[str | None]) -> Iterator[Paragraph]:
    """Yield a paragraph for each text. None stands for having nothing to say."""
    return map(Paragraph, filter(None, texts))


def warning_paragraph(warning: ResultWarning) -> Paragraph:
    return Paragraph(f"{warning.code}: {warning.message}", "warning")


def gate_paragraphs(result: Result, shown: Iterable[Gate], prefix: str = "") -> Iterator[Paragraph]:
    """Yield the outcome of each gate `shown`, naming its measure unless it is a check that begins with that name."""
    curve_of = {measure.label: measure.curve for measure in result.measures}
    alike: dict[object, list[Gate]] = {}
    for index, gate in enumerate(shown):
        curve = curve_of.get(gate.measure or "")
        alike.setdefault(index if curve is None else (gate.gate, curve, gate.outcome), []).append(gate)
    for gates in alike.values():
        if len(gates) >= FEWEST_POINTS_TO_FOLD:
            yield _gate_of_many_points(gates, prefix)
            continue
        for gate in gates:
            needs_name = gate.measure and not (gate.kind == "check" and gate.gate.startswith(gate.measure))
            subject = f" for {gate.measure}" if needs_name else ""
            yield Paragraph(f"{prefix}{gate.gate}{subject}: {gate.message}.", gate.outcome)


def _gate_of_many_points(gates: list[Gate], prefix: str) -> Paragraph:
    """Give one outcome of one gate at many points of a curve. The point that needs the most data is the example."""
    example = max(gates, key=lambda gate: gate.run_factor or 0)
    points = f"{len(gates):,} points between {gates[0].measure} and {gates[-1].measure}"
    text = f"{prefix}{example.gate} for {points}. At {example.measure}, {example.message}."
    return Paragraph(text, example.outcome)
