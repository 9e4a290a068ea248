"""Lines of `key=value` (logfmt) or `key: value`, as a simulator prints them. The keys are the columns.

XML with an element on each line is read in the same way, since its attributes are such pairs.

Pairs come in any order, separated by spaces, commas, semicolons or tabs, and values may be quoted. Text before the
first key is not read. There is a warning if the lines passed over outnumber the rows, or look like stray rows.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import Array, from_numpy, from_texts, matches, to_numpy
from regencli.columns.types import Column, Labels, Levels
from regencli.errors import RowError, counted, listed, quoted
from regencli.formats.arrays import from_arrow, numbers_from_text
from regencli.formats.cells import kind_of, shown_decimal_mark
from regencli.formats.header import Header, folded
from regencli.formats.lines import ShortLineError, split_lines, whole_lines, with_line_feeds
from regencli.formats.reader import SAMPLE_ROWS, FileMetadata, Kind, Opening, Reader, not_a_table, once_per_column
from regencli.formats.rows import Rows
from regencli.formats.streams import decoded
from regencli.formats.text import Parsed, TextReader
from regencli.records import frozen
from regencli.results import ResultWarning

# These patterns are valid both in Python, which looks at the first lines, and in Arrow, which reads them all.
_KEY = r"(?:[A-Za-z_]|[^\x00-\x7f])(?:[\w./-]|[^\x00-\x7f])*(?:\[\w+\]|\(\w+\))?"
_ENCLOSED = r""""(?:[^"\\]|\\.)*"|'[^']*'|\((?:[^()=]|\([^()=]*\))*\)|\[(?:[^\[\]=]|\[[^\[\]=]*\])*\]"""
#: A comma before a digit is part of the value, since no key starts with a digit.
_BARE = r"[^\s,;|)\]}]+(?:,[-+]?\d[^\s,;|)\]}]*)*"
#: A pair, for each sign. After a space, a word is the value only if it is not the next key, as `b` is in `a= b=2`.
_PAIR = {
    "=": rf"({_KEY}) *=( *(?:{_ENCLOSED})|{_BARE}| +[^\s,;|=)\]}}]+(?:,\d+)*[\s,;|)\]}}]|)",
    ":": rf"({_KEY}) *:[ \t]+({_ENCLOSED}|[^\s,;|]*[^\s,;|:](?:,\d+)*[\s,;|]|)",
}
_COMMENT = r"^\s*(?:#|//|$)"
#: A number that stands as a cell of its own, which is the mark of a table.
_NUMBER_CELL = r'(?:^|[\s,;|])"?[-+]?\.?\d[\d.eE+-]*"?(?:$|[\s,;|])'
#: A line that starts with a number and holds no word, like a row of a table.
_ONLY_NUMBERS = r"^\s*[-+]?\.?\d[\d\s.,;|eE+-]*$"
_LOG_TIME = r"\d{4}-\d\d-\d\d|\d+:\d\d:\d\d(?:[.,]\d+)?"
_TIME_UNIT = r"^ ?(?:ns|us|µs|ms|s|sec|min|h)\s*$"
_ELEMENT = r"^\s*<([A-Za-z_][\w.:-]*)\s"
#: This character marks off keys and values while lines are taken apart.
_MARK = "\x1f"


def recognises(start: bytes) -> bool:
    """Tell whether a text is lines of pairs, and not a table with pairs above it or in some of its cells."""
    return _sign_of(start) is not None


def open_reader(opening: Opening) -> Reader:
    return KeyValueReader(opening)


def _sign_of(start: bytes) -> str | None:
    """Return the sign between keys and values, or None if the text is not lines of pairs."""
    lines = [line + "\n" for line in map(decoded, start.splitlines()[:SAMPLE_ROWS]) if not re.match(_COMMENT, line)]
    return next((sign for sign in _PAIR if _are_lines_of_pairs(lines, sign)), None)


def _are_lines_of_pairs(lines: list[str], sign: str) -> bool:
    """Tell whether some key recurs on more lines than look like rows of a table, with no header above it."""
    pair = re.compile(_PAIR[sign])
    lines_with_key: dict[str, list[int]] = {}
    table_rows = 0
    for number, line in enumerate(lines):
        has_pairs = sign in line
        rest = re.sub(_LOG_TIME, "", pair.sub("~", line) if has_pairs else line)
        keys = {key for key, value in pair.findall(line) if value} if has_pairs else set()
        if re.search(_NUMBER_CELL, rest):
            is_prose = not keys and not re.search(r"[,;|\t]", line) and re.match(r"\s*[A-Za-z]+:? [A-Za-z]", line)
            table_rows += not is_prose
        elif len(keys) > 1 or (keys and sign in lines[0] and rest.strip().endswith("~")):
            for key in keys:
                lines_with_key.setdefault(key, []).append(number)
    rows = max(lines_with_key.values(), key=len, default=[])
    if len(rows) < 2 or len(rows) <= table_rows:
        return False
    above, first = lines[rows[0] - 1], lines[rows[0]]
    could_be_header = rows[0] > 0 and sign not in above
    return not (
        could_be_header
        and any(
            0 < above.count(separator) <= first.count(separator)
            and (first.startswith('"') or any(sign not in cell for cell in first.split(separator) if cell.strip()))
            for separator in ",;\t"
        )
    )


@frozen
class _Pairs:
    """The pairs of a chunk, in the order in which they are written."""

    #: The lines of the chunk, and for each pair the index of its line.
    lines: pa.Array
    line_of: Array
    #: The distinct keys, and for each pair the index of its key.
    keys: list[str]
    key_of: Array
    #: For each pair, its value as written, and the text from there to the next key.
    values: pa.Array
    tails: pa.Array

    @classmethod
    def of(cls, chunk: bytes, sign: str) -> _Pairs:
        """Mark off each key and value, and split there. That gives a prefix, and then key, value and tail in turn."""
        chunk = chunk if chunk.isascii() else decoded(chunk).encode()
        lines = split_lines(chunk.replace(_MARK.encode(), b" ")).cast(pa.string())
        wanted = np.flatnonzero(~matches(lines, _COMMENT))
        marked = pc.replace_substring_regex(lines.take(from_numpy(wanted)), _PAIR[sign], rf"{_MARK}\1{_MARK}\2{_MARK}")
        split = pc.split_pattern(marked, _MARK)
        parts = split.flatten()
        line_of = np.repeat(np.arange(len(wanted)), np.diff(to_numpy(split.offsets)) // 3)
        key_places = 3 * np.arange(len(line_of)) + line_of + 1
        keys, values, tails = (parts.take(from_numpy(key_places + step)) for step in range(3))
        encoded = keys.dictionary_encode()
        return cls(lines, wanted[line_of], encoded.dictionary.to_pylist(), to_numpy(encoded.indices), values, tails)

    def keys_at(self, pairs: Array) -> list[str]:
        """Return the key of each of these pairs."""
        return [self.keys[key] for key in self.key_of[pairs]]

    def having(self, keys: set[str]) -> Array:
        """Return for each pair whether its key is one of these."""
        return np.array([key in keys for key in self.keys], bool)[self.key_of]

    def lines_with(self, keys: set[str], element: str = "") -> Array:
        """Return for each line whether it has one of these keys, and is this XML element if one is named."""
        found = np.zeros(len(self.lines), bool)
        found[self.line_of[self.having(keys)]] = True
        return found & matches(self.lines, rf"^\s*<{re.escape(element)}\s") if element else found

    def texts(self, key: str, rows: Array) -> pa.Array:
        """Return the key's value on each of these lines, which is null where the line lacks it."""
        is_wanted = np.zeros(len(self.lines), bool)
        is_wanted[rows] = True
        chosen = np.flatnonzero(self.having({key}) & is_wanted[self.line_of])
        lines = self.line_of[chosen]
        repeats = np.flatnonzero(np.diff(lines) == 0)
        if len(repeats):
            problem = f"the key {quoted(key)} is there twice. Write one row on each line, with distinct keys."
            raise RowError(int(lines[repeats[0]]), problem)
        values = _whole_values(self.values.take(from_numpy(chosen)), self.tails.take(from_numpy(chosen)))
        places = np.full(len(self.lines), len(chosen))
        places[lines] = np.arange(len(chosen))
        return pa.concat_arrays([values, pa.nulls(1, pa.string())]).take(from_numpy(places[rows]))


def _whole_values(values: pa.Array, tails: pa.Array) -> pa.Array:
    """Remove quotes and separators, and add the words that belong to a value although a space stands before them.

    Those are the rest of a label or a date-time, and a number's unit of time. Without them, `in queue` and
    `in service` would be one state, and `300 ms` would pass for a number larger than `2 s`.
    """
    if matches(tails, r"^[^,;|\t]*[^\s,;|)\]}]").any():
        words = pc.replace_substring_regex(tails, r"(?s)[,;|\t].*", "")
        is_closed = matches(values, r"""[,;|\t"')\]}]$""")
        is_number = matches(values, r"^\s*[-+]?[\d.,]+(?:[eE][-+]?\d+)?\s*$")
        goes_on = ~is_closed & (~is_number | matches(words, _TIME_UNIT))
        (nothing,) = from_texts([""])
        values = pc.if_else(from_numpy(goes_on), pc.binary_join_element_wise(values, words, nothing), values)
    values = pc.ascii_trim(values, " \t\n,;|")
    if matches(values, r"""^["']|[)\]}]$""").any():
        values = pc.replace_substring_regex(values, r"""^"(.*)"$|^'(.*)'$|^([^(\[{]*)[)\]}]$""", r"\1\2\3")
    return values


def _dominant_shape(pairs: _Pairs, recurring: set[str], named: tuple[str, ...]) -> tuple[str, Array]:
    """Return the XML element of the commonest kind of record, or "" if the text is no XML, and the lines of that kind.

    Outside XML, lines are of one kind if recurring keys link them, since a row may leave some of its keys out. If the
    user named any of the keys, only the records that have those are considered.
    """
    wanted = {key for key in recurring if folded(key) in map(folded, named)}
    candidates = pairs.lines.filter(from_numpy(pairs.lines_with(wanted or recurring))).to_pylist()
    elements = Counter(found[1] if (found := re.match(_ELEMENT, line)) else "" for line in candidates)
    element = max(elements, key=elements.__getitem__, default="")
    if element:
        return element, np.flatnonzero(pairs.lines_with(recurring, element))
    linked = wanted or {key for key, _ in Counter(pairs.keys_at(pairs.having(recurring))).most_common(1)}
    keys: set[str] = set()
    while keys != linked:
        keys, linked = linked, recurring.intersection(pairs.keys_at(pairs.lines_with(linked)[pairs.line_of]))
    return "", np.flatnonzero(pairs.lines_with(keys))


class KeyValueReader(TextReader):
    """Reads a row from each line of the dominant shape. The keys of the first rows are the columns."""

    def __init__(self, opening: Opening) -> None:
        self._sign = _sign_of(opening.start) or "="
        self._decimal = opening.options.decimal
        self.first_lines = with_line_feeds(b"".join(opening.start.splitlines(keepends=True)[:SAMPLE_ROWS]))
        self.chunks = whole_lines(opening.stream)
        pairs = _Pairs.of(self.first_lines, self._sign)
        # A word such as `INFO:` looks like a key, but never has a value.
        with_values = set(pairs.keys_at(matches(pairs.values, r"\S")))
        counts = Counter(pairs.keys[key] for key in pairs.key_of)
        self._recurring = {key for key in with_values if counts[key] > 1}
        self._element, rows = _dominant_shape(pairs, self._recurring, opening.expected.names)
        on_rows = Counter(pairs.keys_at(np.isin(pairs.line_of, rows)))
        names = [key for key in on_rows if key in with_values or self._sign == "="]
        super().__init__("lines of key=value", Header(names))
        self.metadata = FileMetadata(typed=False)

        self._keys = set(names)
        self._usual_keys = {key for key in names if on_rows[key] >= len(rows)}
        self._known_keys = set(on_rows)
        self._sample, self._sample_rows = pairs, rows
        texts: list[str] = pairs.lines.to_pylist()
        self._first_row = texts[rows[0]] if len(rows) else ""
        #: The lines above the first row. Pairs there are the simulator's settings, and no rows that were lost.
        self._preamble = from_texts(texts[: rows[0]] if len(rows) else [])
        self._reported: set[str] = set()
        #: For each chunk that has lines of pairs in another shape, how many it has and the first of them.
        self._passed_over: list[tuple[int, str]] = []
        prefixes = [re.split(_PAIR[self._sign], texts[row], maxsplit=1)[0].strip() for row in rows]
        # A report has a figure on each line. In "Mean wait: 3" and "Longest wait: 9", one key even has two meanings.
        is_ambiguous = len({re.sub(r"[\W\d]", "", prefix) for prefix in prefixes}) > 1
        is_one_of_several = len(self._recurring) > 1 and not (opening.expected.names or self._element)
        if len(names) == 1 and (is_ambiguous or is_one_of_several):
            raise not_a_table(self._first_row)
        if prefixes and re.search(r"\d", prefixes[0]):
            self.notes.append(f"The text before each line's first key, such as {quoted(prefixes[0])}, is not read.")

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield the rows, and keep the note on the other lines up to date, since the reading may stop at any block."""
        note, rows_read, others = "", 0, 0
        for rows in super().blocks(kinds, threads):
            rows_read += len(rows)
            others = sum(count for count, _ in self._passed_over)
            if others:
                shape = f"<{self._element}> elements" if self._element else f"lines with {listed(self.header.names, 3)}"
                self.notes[:] = [each for each in self.notes if each is not note]
                note = (
                    f"The rows are the {shape}. Passed over: {counted(others, 'line')} of another shape, such as "
                    f"{quoted(self._passed_over[0][1].strip())}."
                )
                self.notes.append(note)
            yield rows
        if others > rows_read:
            self._warn_once(
                "skipped line",
                f"More lines were passed over ({others:,}) than read ({rows_read:,}). If those are the ones to "
                "measure, name one of their keys as a measure, or save them in a file of their own.",
            )

    @once_per_column
    def _sample_cells(self, name: str) -> list[str]:
        try:
            return [text or "" for text in self._sample.texts(name, self._sample_rows).to_pylist()]
        except RowError:  # `blocks` will meet the same line, and report it.
            return ["0"]

    def kind(self, name: str) -> Kind:
        return kind_of(self._sample_cells(name))

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        pairs = self._sample if chunk is self.first_lines else _Pairs.of(chunk, self._sign)
        is_row = pairs.lines_with(self._keys, self._element)
        if not chunk.endswith((b"\n", b"\r")) and self._stops_short(pairs, is_row=bool(is_row[0])):
            raise ShortLineError(0, "the line stops short.")
        if pairs is not self._sample:
            self._notice_unread_data(pairs, is_row)
        rows = np.flatnonzero(is_row)
        columns = {name: self._column(pairs.texts(name, rows), name, kind) for name, kind in kinds.items()}
        return Parsed(columns, line_count=len(is_row), lines=rows, skipped=len(is_row) - len(rows))

    def _column(self, texts: pa.Array, name: str, kind: Kind) -> Column:
        decimal = self._decimal or shown_decimal_mark([self._sample_cells(name)]) or "."
        if kind == "number" and decimal == ".":
            return numbers_from_text(texts, name, *([pa.float64()] if texts.null_count else []))
        labels = from_arrow(texts, name, as_labels=True)
        assert isinstance(labels, Labels)
        return replace(labels, levels=Levels(labels.levels.texts, decimal))

    def _stops_short(self, pairs: _Pairs, *, is_row: bool) -> bool:
        """Tell whether a last line without a line end lacks a usual key or part of its last value."""
        text = pairs.lines[0].as_py().strip()
        if not is_row:
            return bool(text) and re.sub(r"\d", "0", self._first_row.lstrip()).startswith(re.sub(r"\d", "0", text))
        last_value = pairs.values[-1].as_py().strip()
        is_unfinished = re.fullmatch(r"""|[-+.]|[-+]?[\d.]+[eE][-+]?|"[^"]*|'[^']*|\([^)]*|\[[^\]]*""", last_value)
        return bool(is_unfinished) or not self._usual_keys <= set(pairs.keys)

    def _notice_unread_data(self, pairs: _Pairs, is_row: Array) -> None:
        """Count the lines of other shapes. Warn of a key that the first rows lack, and of what may be a stray row."""
        late = np.flatnonzero(~pairs.having(self._known_keys) & is_row[pairs.line_of])
        if len(late):
            self._warn_once(
                "late key",
                f"The key {quoted(pairs.keys[pairs.key_of[late[0]]])} is not among those of the first {SAMPLE_ROWS} "
                "lines, so it is not read. If it matters, write it from the start, with an empty value if need be.",
            )
        if is_row.all():
            return
        has_pairs = pairs.lines_with(set(pairs.keys))
        others = np.flatnonzero(has_pairs & ~is_row)
        if len(others):
            self._passed_over.append((len(others), pairs.lines[int(others[0])].as_py()))
        # A line is plainly another kind of record, and no mistyped row, if it is XML or its keys recur.
        looks_like_data = matches(pairs.lines, _ONLY_NUMBERS)
        if not self._element:
            looks_like_data |= has_pairs & ~pairs.lines_with(self._recurring)
        skipped = pairs.lines.filter(from_numpy(looks_like_data & ~is_row))
        skipped = skipped.filter(pc.invert(pc.is_in(skipped, self._preamble)))
        if len(skipped):
            self._warn_once(
                "skipped line",
                f"Lines such as {quoted(skipped[0].as_py().strip())} look like data, but have none of the keys of the "
                "first rows and were skipped. If they are rows, write them with the same keys.",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._reported:
            self._reported.add(topic)
            self.warnings.append(ResultWarning("missing-values", message))
