"""OMNeT++ output vectors (.vec): many series in one file, of which one is read as `time` and `state`."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import matches
from regencli.columns.types import Column
from regencli.errors import ColumnError, InputError, listed, quoted
from regencli.formats.columnar import from_arrow
from regencli.formats.header import Header
from regencli.formats.lines import LONG_LINE, LongLineError, ShortLineError, selected, split_lines, whole_lines
from regencli.formats.reader import FileMetadata, Kind, Opening, Reader
from regencli.formats.streams import Stream, decoded
from regencli.formats.text import Parsed, TextReader

_WORD = rb'("(?:[^"\\]|\\.)*"|\S+)'
_DECLARATION = re.compile(
    rb"^vector[ \t]+(\d+)[ \t]+%b[ \t]+%b[ \t]*(\w*)\s*((?:^attr .*\s*)*)" % (_WORD, _WORD), re.MULTILINE
)


@dataclass(frozen=True)
class _Series:
    id: str
    title: str
    layout: str  # the letters of its columns: E for the event number, T for time, V for value
    held: bool  # whether a value holds until the next


class VectorReader(TextReader):
    def __init__(self, stream: Stream, wanted: str | None) -> None:
        super().__init__("OMNeT++ vector", Header(["time", "state"]))
        self._wanted = wanted
        self._declared: list[_Series] = []
        self._source = whole_lines(stream)
        chunks = self._declaring()
        try:
            for chunk in chunks:  # a series is declared before its first value, so earlier chunks hold none of it
                if self._matching():
                    break
                self.first_line += len(chunk.splitlines())
            else:
                raise self._choice_error()
        except LongLineError:
            raise InputError(f"line {self.first_line}: {LONG_LINE}") from None
        self._series = self._matching()[0]
        self.description += f" {self._series.id}, {self._series.title}"
        self.metadata = FileMetadata(observations=not self._series.held)
        self.chunks = itertools.chain([chunk], chunks)

    def _declaring(self) -> Stream:
        for chunk in self._source:
            self._note_declarations(chunk)
            if len(self._matching()) > 1:
                for rest in self._source:
                    self._note_declarations(rest)
                raise self._choice_error()
            yield chunk

    def _note_declarations(self, chunk: bytes) -> None:
        for found in _DECLARATION.finditer(chunk) if b"vector" in chunk else ():
            number, module, name, layout, attributes = (decoded(group).strip('"') for group in found.groups())
            held = not re.search(r"interpolationmode\s+none", attributes)
            self._declared.append(_Series(number, f"{module} {name}", layout if "V" in layout else "TV", held))

    def _matching(self) -> list[_Series]:
        wanted = (self._wanted or "").strip().casefold()
        if wanted.isdigit():
            return [series for series in self._declared if series.id == wanted]
        return [series for series in self._declared if wanted in series.title.casefold()]

    def _choice_error(self) -> ColumnError | InputError:
        if not self._declared:
            return InputError("this OMNeT++ file declares no vector. Turn on vector recording.", "not-a-trace")
        found = self._matching()
        problem = f"{quoted(self._wanted)} fits {len(found)} series" if self._wanted else "there are several series"
        options = listed([f"{series.id}: {series.title}" for series in found or self._declared], 40)
        return ColumnError(f"{problem}. Choose one with --vector, by its id or a part of its name: {options}.")

    def kind(self, name: str) -> Kind:
        return "number"

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        import pyarrow as pa
        import pyarrow.compute as pc

        every_line = split_lines(chunk or b"\n")
        wanted = matches(every_line, rf"^{self._series.id}\s")
        lines, numbers = selected(every_line, wanted), np.flatnonzero(wanted)
        fields = pc.extract_regex(
            lines, r"^\d+" + "".join(rf"[ \t]+(?P<{letter}>[!-~]+)" for letter in self._series.layout) + r"\s*$"
        )
        if fields.null_count:
            at = fields.is_null().to_pylist().index(True)
            text = quoted(decoded(lines[at].as_py()).strip())
            raise ShortLineError(numbers[at], f"{text} is not a whole record of this vector. Mend or remove it.")
        columns: dict[str, Column] = {}
        for name in kinds:
            texts = fields.field("T" if name == "time" else "V").cast(pa.string())
            try:
                columns[name] = from_arrow(texts.cast(pa.float64()), name)
            except pa.ArrowInvalid:
                columns[name] = from_arrow(texts, name)
        return Parsed(columns, len(every_line), numbers)


def open_reader(opening: Opening) -> Reader:
    return VectorReader(opening.stream, opening.options.vector)
