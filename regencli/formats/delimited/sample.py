"""The first lines of a delimited file, prepared for detection before its separator is known."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, takewhile

from regencli.formats.delimited.dialect import COMMENT, NOT_COMMENT
from regencli.formats.lines import line_offsets, read_quoting
from regencli.formats.reader import SAMPLE_ROWS
from regencli.formats.streams import decoded
from regencli.records import frozen

#: So many lines at the end of the sample decide the separator, since they are past any preamble.
JUDGED_LINES = 24
#: A sample of very wide rows ends early, at about this size, to keep detection quick.
WIDE_SAMPLE_BYTES = 200_000
#: Lines like "#12,0.5,1" are rows if they exceed this share and this number: more than anyone comments out by hand.
HASH_LABEL_SHARE = 0.05
HASH_LABEL_COUNT = 2
#: It takes so many copies of a line to show that it comes at regular intervals.
LEAST_REGULAR_COPIES = 3
#: This many bytes hold a full sample of short rows.
_BYTES_SPLIT_AT_ONCE = 1 << 13

_NUMBER_CELL = re.compile(r'(?:^|[,;|\t])[ "]*[-+]?\.?[0-9]| [-+]?[0-9.]+ +[-+]?[0-9]|^\S+ +[-+]?[0-9.]+$')
_HASH_LABEL = re.compile(r'"?#\w+"?(?:[,;\t|]|$)')
BLANK_LINE = re.compile(r'[\s,;|"]*')
COMMENT_LINE = re.compile(COMMENT)
_NOT_COMMENT = re.compile(NOT_COMMENT)


@frozen
class Line:
    """A line of the sample that is not blank. `number` is its position in the file, from 0."""

    number: int
    text: str
    is_comment: bool


def first_raw_lines(start: bytes, skip: int) -> list[bytes]:
    """Return lines from the top of the file, without their line ends, until they hold enough rows for detection."""
    raw_lines: list[bytes] = []
    rows = size = 0
    for number, line in enumerate(_each_line(start)):
        raw_lines.append(line)
        if number >= skip and line.strip()[:1] not in (b"", b"#", b"%"):
            rows += 1
            size += len(line)
        if rows >= SAMPLE_ROWS or (rows >= 2 * JUDGED_LINES and size > WIDE_SAMPLE_BYTES):
            break
    return raw_lines


def _each_line(text: bytes) -> Iterator[bytes]:
    """Yield the lines without their ends, and then an empty one. The text is split only as far as they are taken."""
    offset = 0
    while offset < len(text):
        end = text.find(b"\n", offset + _BYTES_SPLIT_AT_ONCE) + 1 or len(text)
        yield from text[offset:end].splitlines()
        offset = end
    yield b""


def prepared_lines(raw_lines: list[bytes], skip: int) -> list[Line]:
    """Decode the lines after the first `skip`, drop blank ones, mark comments, and join quoted line breaks."""
    continuations = _continuations(raw_lines[skip:])
    lines: list[Line] = []
    for number, text in enumerate(map(decoded, raw_lines[skip:]), skip):
        if number - skip in continuations and lines:
            lines[-1] = replace(lines[-1], text=f"{lines[-1].text} {text}")
        elif not BLANK_LINE.fullmatch(text):
            is_comment = bool(COMMENT_LINE.match(text)) and not _NOT_COMMENT.match(text)
            lines.append(Line(number, text, is_comment))
    if _labels_start_with_hash(lines):
        return [replace(line, is_comment=False) if _HASH_LABEL.match(line.text) else line for line in lines]
    return lines


def without_repeated_heading(lines: list[Line]) -> list[Line]:
    """Drop the later copies of a heading that stands before every row, or every few, since they would outvote the rows.

    A label can also recur among numbers, but not at regular intervals.
    """
    texts = [line.text for line in lines if not line.is_comment]
    top = list(takewhile(lambda text: not _NUMBER_CELL.search(text), texts))
    if len(top) == len(texts):
        return lines
    repeated = set()
    for text in set(top):
        places = [index for index, other in enumerate(texts) if other == text]
        once_per_heading = places[:: top.count(text)]  # A rule may stand both above and below the names.
        intervals = {later - earlier for earlier, later in pairwise(once_per_heading)}
        if len(once_per_heading) >= LEAST_REGULAR_COPIES and len(intervals) == 1:
            repeated.add(text)
    first_row = [line for line in lines if not line.is_comment][len(top)].number
    return [line for line in lines if line.number < first_row or line.text not in repeated]


def _continuations(raw_lines: list[bytes]) -> set[int]:
    """Return the indices of the lines that continue a quoted field from the line above."""
    chunk = b"\n".join(raw_lines) + b"\n"
    return set(read_quoting(chunk, line_offsets(chunk), ",;|\t ", _starts_like_row).continuations)


def _starts_like_row(line: bytes) -> bool:
    return re.match(rb'[-0-9.]+[,;\t|]|"[^",;]*"[,;\t|]', line) is not None


def _labels_start_with_hash(lines: list[Line]) -> bool:
    """Tell whether lines like "#12,0.5,1" are rows.

    They are comments if they are few, if they stand only at the top, or if other rows start with a number.
    """
    later_half = lines[len(lines) // 2 :]
    count = sum(bool(_HASH_LABEL.match(line.text)) for line in later_half)
    if count <= max(HASH_LABEL_SHARE * len(later_half), HASH_LABEL_COUNT):
        return False
    return not any(re.match(r'"?[-0-9]', line.text) for line in later_half)
