"""Work out, once and from the first lines, how a delimited text file is laid out."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from regencli.errors import InputError, UsageError, quoted
from regencli.formats.cells import classify, kind_of, shape_of
from regencli.formats.header import RUN_NAMES, TIME_NAMES, folded
from regencli.formats.lines import line_offsets, read_quoting, with_line_feeds
from regencli.formats.options import FormatOptions
from regencli.formats.reader import SAMPLE_ROWS, no_rows
from regencli.formats.streams import decoded

SPACES = " "  # stands for runs of spaces and tabs
NO_SEPARATOR = "\x1f"  # a file of one column
SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", SPACES: "space", NO_SEPARATOR: "none"}
MAX_COLUMNS = 100_000
HASH_LABEL_SHARE = 0.05  # more than anyone comments out by hand
JUDGED_LINES = 24  # the last lines of the sample, which are past any preamble, decide the separator

NOT_A_TABLE = (
    "this does not look like a table: there are no rows of numbers or recurring states. "
    "If it is one, give --sep, and --skip for the lines above its header."
)
COMMENT = r"^[ \t]*\"?(?:#|//|%|```)"
#: Starts like a comment but is a spreadsheet's error value in the first column.
NOT_COMMENT = r"^[ \t]*\"?#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+\"?[,;\t|] *\"?[-0-9])"
#: An unquoted tuple or list, nested up to three deep, as `print(f"{time},{state}")` writes it.
BRACKETS = r"[(\[](?:[^()\[\]\"]|[(\[](?:[^()\[\]\"]|[(\[][^()\[\]\"]*[)\]])*[)\]])*[)\]]"

_KNOWN_NAMES = {*TIME_NAMES, *RUN_NAMES, "state", "reward", "step", "[step]"}
_UNIT = re.compile(r"(?i)|[(\[].*[)\]]|-+|%|#|[mnpµu]?s|secs?|seconds?|min|minutes?|h|hours?|d|days?|units?|counts?")
_PLAIN_HEADER = re.compile(rb"([A-Za-z_]\w*+(?:,[A-Za-z_]\w*+)*+)\r?\n")
_PLAIN_NUMBER = re.compile(r"-?[01]{1,19}(?:\.[01]++)?(?:e[-+]?[01]++)?")
_ONES_FOR_DIGITS = bytes.maketrans(b"23456789", b"11111111")
_HASH_LABEL = re.compile(r'"?#\w+"?(?:[,;\t|]|$)')
_BLANK = re.compile(r'[\s,;|"]*')
_COMMENT, _NOT_COMMENT = re.compile(COMMENT), re.compile(NOT_COMMENT)


@dataclass(frozen=True)
class Dialect:
    separator: str
    brackets: bool  # tuples stand unquoted although they hold the separator
    names: list[str] | None  # None without a header
    width: int  # fields per row; may exceed the names by trailing separators
    skip: int  # lines before the first row
    preamble: list[bytes]  # those lines, which may come again with each run
    columns: list[list[str]]  # the sampled cells
    hash_labels: bool  # labels in the first column start with #, so such lines are rows
    sampled_lines: int  # how many lines, from the first row on, the sample spans
    units: list[str]  # from a row below the names


@dataclass(frozen=True)
class _Line:
    number: int  # from 0
    text: str
    comment: bool


def detect(start: bytes, options: FormatOptions, expected: tuple[str, ...]) -> Dialect:
    """The dialect that `start`, whole lines from the top of the file, is written in."""
    if options.sep is None and not options.skip and not options.no_header and (plain := _plain_csv(start)):
        return plain
    raw, lines = _sample_lines(start, options.skip or 0)
    separator = _given_separator(options.sep)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].text, re.IGNORECASE)):
        separator, lines = separator or _given_separator(declared[1]), lines[1:]
    if all(line.comment for line in lines):
        raise no_rows()
    known = _KNOWN_NAMES | {folded(name) for name in expected if classify(name.strip()) == "text"}
    tables = [_Table(lines, sep, False, known) for sep in ([separator] if separator else SEPARATOR_NAMES)]
    if any(re.search(BRACKETS, line.text[:1000]) for line in lines[-JUDGED_LINES:]):
        tables += [_Table(lines, table.separator, True, known) for table in tables]
    if not separator:
        tables = [table for table in tables if table.width > 1 or table.separator == NO_SEPARATOR]
    table = max(tables, key=lambda table: table.merit)
    if table.separator == NO_SEPARATOR and not separator and options.decimal is None:
        _refuse_if_pairs(table)
    return table.dialect(raw, options.no_header)


def _plain_csv(start: bytes) -> Dialect | None:
    """Names and then numbers, between commas, as most simulators write. It takes a twentieth of the time to see."""
    if not (header := _PLAIN_HEADER.match(start)):
        return None
    names = header[1].decode().split(",")
    sample = start[header.end() : header.end() + max(40_000, 1000 * len(names))]
    lines = sample.replace(b"\r\n", b"\n").translate(_ONES_FOR_DIGITS).split(b"\n", SAMPLE_ROWS - 1)[:-1]
    if not lines or (len(lines) < SAMPLE_ROWS - 1 and header.end() + len(sample) < len(start) and len(names) < 20):
        return None
    cells = b",".join(lines).decode("latin-1").split(",")
    if len(names) > MAX_COLUMNS or {line.count(b",") for line in lines} != {len(names) - 1}:
        return None
    if any(classify(name) != "text" for name in names) or not all(map(_PLAIN_NUMBER.fullmatch, set(cells))):
        return None
    columns = [cells[at :: len(names)] for at in range(len(names))]
    return Dialect(
        "," if len(names) > 1 else NO_SEPARATOR,
        False,
        names,
        len(names),
        1,
        [header[1]],
        columns,
        False,
        len(lines),
        [],
    )


def _given_separator(text: str | None) -> str | None:
    if text is None:
        return None
    separator = {name: sep for sep, name in SEPARATOR_NAMES.items()}.get(text, "\t" if text == r"\t" else text)
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise UsageError(f"--sep needs one sign, or one of {', '.join(SEPARATOR_NAMES.values())}; not {quoted(text)}.")
    return separator


def _sample_lines(start: bytes, skip: int) -> tuple[list[bytes], list[_Line]]:
    """The raw lines looked at; and those that are not blank, with quoted line breaks joined."""
    raw: list[bytes] = []
    rows = size = 0
    for number, found in enumerate(re.finditer(rb"[^\r\n]*(?:\r\n?|\n|\Z)", start)):
        raw.append(found[0].rstrip(b"\r\n"))
        if number >= skip and raw[-1].strip()[:1] not in b"#%":
            rows, size = rows + 1, size + len(raw[-1])
        if rows >= SAMPLE_ROWS or (rows >= 2 * JUDGED_LINES and size > 200_000):
            break
    odd = [number for number, line in enumerate(raw) if number >= skip and line.count(b'"') % 2]
    continuations: set[int] = set()
    if odd:
        chunk = with_line_feeds(b"\n".join(raw) + b"\n")
        starts_like_row = re.compile(rb'[-0-9.]+[,;\t|]|"[^",;]*"[,;\t|]').match
        quoting = read_quoting(chunk, line_offsets(chunk), odd, ",;|\t ", lambda line: bool(starts_like_row(line)))
        continuations = set(quoting.continuations)
    lines: list[_Line] = []
    for number, text in enumerate(map(decoded, raw[skip:]), skip):
        if number in continuations and lines:
            lines[-1] = _Line(lines[-1].number, f"{lines[-1].text} {text}", lines[-1].comment)
        elif not _BLANK.fullmatch(text):
            lines.append(_Line(number, text, bool(_COMMENT.match(text)) and not _NOT_COMMENT.match(text)))
    # Lines like "#12,0.5,1" are rows if they are common throughout, and comments if they are few or only at the top.
    later = lines[len(lines) // 2 :]
    if sum(bool(_HASH_LABEL.match(line.text)) for line in later) > max(HASH_LABEL_SHARE * len(later), 2):
        numbers_first = any(re.match(r'"?[-0-9]', line.text) for line in later)
        rows_too = [not numbers_first and bool(_HASH_LABEL.match(line.text)) for line in lines]
        lines = [
            _Line(line.number, line.text, line.comment and not row) for line, row in zip(lines, rows_too, strict=True)
        ]
    return raw, lines


def _refuse_if_pairs(table: _Table) -> None:
    if all(re.fullmatch(r"-?\d+,\d+", row[0]) for row in table.judged[1:]) and len(table.judged) > 1:
        raise InputError(
            f"line {table.content[-1].number + 1}: {quoted(table.judged[-1][0])} may be one number or two, and the "
            "line above the rows has one name. Give --decimal , for one column, or --sep , for two."
        )


def _are_units(cells: list[str]) -> bool:
    """All are short, and one is a common unit."""
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return len(known) == len(cells) or (any(known) and all(len(cell) <= 12 and not _is_value(cell) for cell in cells))


def _is_value(cell: str) -> bool:
    return classify(shape_of(cell)) in ("number", "datetime")


class _Table:
    """The sample as one separator would cut it."""

    def __init__(self, lines: list[_Line], separator: str, brackets: bool, known: set[str]) -> None:
        self.lines, self.separator, self.brackets, self.known = lines, separator, brackets, known
        self.units: list[str] = []
        self.content = [line for line in lines if not line.comment]
        self.judged = [self.cells(line.text) for line in self.content[-JUDGED_LINES:]]
        # Later lines weigh more, so that a short table outvotes a long preamble.
        votes: Counter[int] = Counter()
        for weight, row in enumerate(self.judged, len(self.judged) // 2 + 1):
            votes[len(row)] += weight
        self.width, most = votes.most_common(1)[0]
        self.regularity = most / votes.total()

    def cells(self, text: str, separator: str | None = None) -> list[str]:
        separator = separator or self.separator
        if self.brackets:
            text = re.sub(BRACKETS, r'"\g<0>"', text)
        if separator == SPACES:
            text = re.sub(r"[ \t]+", " ", text).strip(" ")
        if '"' not in text:
            return [cell.strip() for cell in text.split(separator)]
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except (csv.Error, ValueError):  # a huge quoted field
            return [cell.strip().strip('"') for cell in re.sub(r'"[^"]{1000,}"', "x", text).split(separator)]

    @cached_property
    def body(self) -> list[list[str]]:
        """Lines that are surely rows: the later half of those judged."""
        regular = [row for row in self.judged if len(row) == self.width]
        return regular[len(regular) // 2 :]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of numbers or date-times."""
        columns = zip(*self.body, strict=True)
        return [at for at, column in enumerate(columns) if 2 * sum(map(_is_value, column)) > len(column)]

    @cached_property
    def merit(self) -> tuple[bool, bool, bool, float]:
        """Sorts candidates: sound tables first; then by known names, a header that fits, and clean cells."""
        cells = [cell for row in self.body[-4:] for cell in row[:200] if cell]
        uncut = r"[,;\t|]" if self.separator in (SPACES, NO_SEPARATOR) else r"[;\t|]"
        marks = [1 if _is_value(c) else 0 if re.search(uncut, re.sub(BRACKETS, "", c[:200])) else 0.5 for c in cells]
        cleanness = sum(marks) / max(len(marks), 1)
        sound = self.regularity > 0.5 and cleanness > 0.3
        names = (self.top[0] if sound else None) or []
        fits = bool(names) and self.fits(names) and not re.search(uncut, names[0])
        fits = fits and (bool(self.numeric) or self.separator != NO_SEPARATOR or " " not in cells[0])
        known = self.has_known_name(names) and (
            fits or self.separator != SPACES
        )  # a title may have "time" among its words
        return sound, known, fits, round(cleanness, 2) + 0.2 * (self.regularity > 0.9)

    def has_known_name(self, cells: list[str]) -> bool:
        return any(folded(cell) in self.known for cell in cells[:1000])

    def is_row(self, cells: list[str]) -> bool:
        if len(cells) <= self.numeric[-1] or not self.width <= len(cells) + 1 or any(cells[self.width :]):
            return False
        kinds = [classify(shape_of(cells[at])) for at in self.numeric]
        numbered = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]  # pandas' default names
        return "text" not in kinds and any(kinds) and not numbered

    def fits(self, names: list[str]) -> bool:
        """Whether there is a name for each column, give or take trailing separators."""
        spare = [cell for row in self.body for cell in row[len(names) :]]
        return not any(names[self.width :]) and not any(spare)

    def could_be_header(self, cells: list[str]) -> bool:
        words = [classify(shape_of(cells[at])) for at in self.numeric if at < len(cells)]
        numbered = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
        wordy = words.count("text") > words.count("number") + words.count("datetime")
        return (
            numbered
            or (wordy and self.fits(cells))
            or (self.has_known_name(cells) and len(cells) > 1 and "text" in words)
        )

    @cached_property
    def top(self) -> tuple[list[str] | None, int]:
        """The column names, if any, and the index in `lines` of the first line that is data."""
        if not self.numeric:
            return self._top_of_text_table()
        rows = (at for at, line in enumerate(self.lines) if not line.comment and self.is_row(self.cells(line.text)))
        first = next(rows, len(self.lines))
        names, data = self._header_above(first)
        # A preamble may hold a line of numbers, as NetLogo's does. Then the true header follows it.
        following = self.lines[first + 1 : first + 3]
        if following and not self.has_known_name(names or []) and self.has_known_name(self.cells(following[0].text)):
            return self._header_above(next(rows, len(self.lines)))
        return names, data

    def _header_above(self, first_row: int) -> tuple[list[str] | None, int]:
        data = first_row
        found: list[tuple[list[str], int]] = []
        for at in reversed(range(max(first_row - 200, 0), first_row)):
            line = self.lines[at]
            readings = [names for names in self._readings(line) if not line.comment or self.fits(names)]
            names = next(filter(self.could_be_header, readings), None)
            if (
                names is None
                and at == first_row - 1
                and not line.comment
                and _are_units(cells := self.cells(line.text))
            ):
                names = cells if at and self.could_be_header(self.cells(self.lines[at - 1].text)) else None
            if names is not None:
                found.append((names, at))
            elif not line.comment and not found:
                cells = self.cells(line.text)
                data = at if len(cells) == self.width and any(map(_is_value, cells)) else data  # a faulty row
        if not found:
            return None, data
        plain = [entry for entry in found if not self.lines[entry[1]].comment]
        # A comment is the header only if there is no other, or the other may be a title of so many words.
        may_be_title = self.separator == SPACES and not (plain and self.has_known_name(plain[0][0]))
        if plain and not (may_be_title and self.has_known_name(found[0][0])):
            found = plain
        (names, at), above = found[0], found[1] if len(found) > 1 and found[1][1] == found[0][1] - 1 else None
        if above and _are_units(names) and not self.has_known_name(names):
            self.units = [unit.strip("()[] ") if unit.strip("-") else "" for unit in names]
            return above[0], at + 1
        if above and self.has_known_name(above[0]) and not self.has_known_name(names) and all(above[0][1:]):
            return above[0], at  # what stands between the header and the rows is then reported with its line
        return names, at + 1

    def _readings(self, line: _Line) -> list[list[str]]:
        """The ways to read a line as column names."""
        if line.comment:
            bare = re.sub(r"^\s*[#/%]+", "", line.text)
            return [self.cells(bare.lstrip()), self.cells(bare), self.cells(bare, SPACES)]
        cells = self.cells(line.text)
        readings = [re.split(r"\s{2,}|\t", line.text.strip()), cells] if self.separator == SPACES else [cells]
        if len(cells) == self.width - 1 and len(self.body) > 1:  # R gives its row names no heading
            index = [int(row[0]) for row in self.body if re.fullmatch("[0-9]{1,18}", row[0])]
            counts_up = len(index) == len(self.body) and all(b == a + 1 for a, b in pairwise(index))
            if counts_up and line.text.startswith('"') and any(row[-1] for row in self.body):
                readings.insert(0, ["", *cells])
        return sorted(readings, key=lambda names: not self.fits(names))

    def _top_of_text_table(self) -> tuple[list[str] | None, int]:
        regular = [
            (cells, at)
            for at, line in enumerate(self.lines[: 2 * JUDGED_LINES])
            if not line.comment and len(cells := self.cells(line.text)) == self.width
        ]
        if not regular:
            return None, 0
        once = [entry for entry in regular if sum(cells == entry[0] for cells, _ in regular) <= 2]
        names, at = next((entry for entry in once if self.has_known_name(entry[0])), regular[0])
        later = [self.cells(line.text) for line in self.lines[at + 1 : at + 200]]
        recurs = not self.has_known_name(names) and (names in later or names[0].startswith(("(", "[")))
        return (None, at) if recurs else (names, at + 1)

    def dialect(self, raw: list[bytes], no_header: bool) -> Dialect:
        names, first = self.top
        if no_header:
            names, first = None, self.lines.index(self.content[0])
        if max(self.width, len(names or ())) > MAX_COLUMNS:
            raise InputError(f"line 1: there are more than {MAX_COLUMNS:,} columns. A trace has one row per event.")
        skip = self.lines[first].number if first < len(self.lines) else len(raw)
        width = self.width if names is None else max(self.width, len(names)) if self.fits(names) else len(names)
        rows = [self.cells(line.text) for line in self.lines[first:] if not line.comment]
        rows = [row for row in rows if row != names]
        if not rows and not self.has_known_name(names or []):
            raise InputError(NOT_A_TABLE, "not-a-trace")
        if not rows:
            raise InputError("there is a header but no rows. Check that the simulator wrote its output.", "empty")
        rows = [row[:width] + [""] * (width - len(row)) for row in rows]
        columns = [list(map(shape_of, column)) for column in zip(*rows, strict=True)]
        if names is None and width > 1 and kind_of(columns[-1]) == "text" and not any(columns[-1]):
            columns.pop()
        hashed = any(row[0].startswith("#") for row in rows)
        preamble = [line for line in raw[:skip] if not (self.numeric and self.is_row(self.cells(decoded(line))))]
        return Dialect(
            self.separator, self.brackets, names, width, skip, preamble, columns, hashed, len(raw) - skip, self.units
        )
