"""JSON of any layout. An array of objects is rewritten as JSON Lines on the fly; an object of columns is held whole."""

from __future__ import annotations

import json
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from regencli.errors import DamagedFileError, InputError
from regencli.formats.frames import open_object
from regencli.formats.jsonl import NO_TRACE, JsonLinesReader, record_of
from regencli.formats.reader import SAMPLE_ROWS, Kind, Opening, Reader
from regencli.formats.rows import Rows
from regencli.formats.start import first_lines, without_last_fragment
from regencli.formats.streams import Stream, decoded
from regencli.results import ResultWarning

#: In a folder of traces, a JSON document with fewer rows than this is taken for a list of settings or a summary.
FEWEST_DOUBTFUL_ROWS = 20
#: A result that regencli saved shows its keys `schema` and `results` within so many bytes.
_SAVED_RESULT_BYTES = 4096


def open_reader(opening: Opening) -> Reader:
    """Open JSON as an array of objects, as JSON Lines or as one object, whichever its first bytes show it to be."""
    start = opening.start
    top = start[:_SAVED_RESULT_BYTES]
    if b'"schema"' in top and b'"results"' in top:
        raise InputError("this is a saved result, not a trace. 'regencli compare' takes those.", "own-output")
    reader: Reader
    if start.lstrip().startswith(b"["):
        reader = JsonArrayReader(opening)
    elif _is_json_lines(start):
        ended = len(start.splitlines()) < SAMPLE_ROWS
        return JsonLinesReader(without_last_fragment(start, ended), opening.stream)
    else:
        reader = open_object(_read_frame(b"".join(opening.stream)), opening.monitor)
        reader.description = "JSON object"
    if opening.expected.doubtful and len(reader.sample(reader.header.names[:1])) < FEWEST_DOUBTFUL_ROWS:
        raise InputError(NO_TRACE, "not-a-trace")
    return reader


def _is_json_lines(start: bytes) -> bool:
    """Tell JSON Lines from one object: several lines, and over a quarter of them, are whole objects, not indented."""
    lines = [line for line in start.splitlines()[:SAMPLE_ROWS] if line.strip()]
    objects = sum(line.startswith((b"{", b" {")) and record_of(line) is not None for line in lines)
    return objects > max(len(lines) // 4, 1)


class JsonArrayReader(JsonLinesReader):
    """Reads an array of objects, and warns if the text ends before the array does."""

    unit = "record"

    def __init__(self, opening: Opening) -> None:
        self._must_warn_of_open_array = False
        start, ended, stream = first_lines(self._lines(opening.stream), opening.options, opening.expected)
        if ended and self._must_warn_of_open_array and not record_of(start.partition(b"\n")[0]):
            raise DamagedFileError("this JSON is cut short within its first record. Write it again.")
        super().__init__(without_last_fragment(start, ended), stream)
        self.description = "JSON array"

    def _lines(self, stream: Stream) -> Stream:
        open_brackets = yield from _records_as_lines(stream)
        self._must_warn_of_open_array = open_brackets > 0

    def warn_truncated(self, line: int, text: str) -> None:
        super().warn_truncated(line, text)
        self._must_warn_of_open_array = False  # one warning says enough

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        yield from super().blocks(kinds, threads)
        if self._must_warn_of_open_array:
            message = (
                "The JSON array stops before its closing ], so records may be missing; the simulator may have been "
                "killed. If the run was meant to be longer, run it again."
            )
            self.warnings.append(ResultWarning("truncated-line", message))


def _records_as_lines(stream: Stream) -> Generator[bytes, None, int]:
    """Rewrite a JSON array so that each item has one line, by following the depth of brackets outside strings.

    Return the number of brackets that are still open at the end.
    """
    depth = 0
    in_string = 0
    backslashes = b""  # those that end a chunk wait for the character that they escape
    for arrived in stream:
        joined = backslashes + arrived
        chunk = joined.rstrip(b"\\")
        backslashes = joined[len(chunk) :]
        if not chunk:
            yield b""
            continue
        # With the escapes masked, every quote opens or closes a string.
        masked = np.frombuffer(chunk.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
        quotes_so_far = np.cumsum(masked == ord('"'), dtype=np.uint8) + in_string
        outside_strings = (quotes_so_far & 1) == 0
        as_braces = masked | 0x20  # this bit turns [ and ] into { and }
        opens = (as_braces == ord("{")) & outside_strings
        closes = (as_braces == ord("}")) & outside_strings
        depths = depth + np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)

        between_items = depths == 1
        line_ends = (masked == ord("\n")) | (masked == ord("\r"))
        item_ends = (outside_strings & (masked == ord(",")) & between_items) | (closes & (depths == 0))
        text = np.frombuffer(chunk, np.uint8).copy()
        text[line_ends | (opens & between_items)] = ord(" ")
        text[item_ends] = ord("\n")

        depth = int(depths[-1])
        in_string = int(not outside_strings[-1])
        yield text[(depths > 1) | (text != ord(" "))].tobytes()
    return depth


def _read_frame(text: bytes) -> Any:
    """Return the table in a JSON object as a DataFrame, or raise if it holds none."""
    try:
        frame = _table_in(json.loads(decoded(text)))
    except json.JSONDecodeError as error:
        ends_early = error.pos >= len(error.doc.rstrip()) or text.count(b"{") > text.count(b"}")
        if ends_early:
            raise DamagedFileError(f"line {error.lineno}: this JSON is damaged or cut short. Write it again.") from None
        raise InputError(f"line {error.lineno}: {error.msg}, so {NO_TRACE}", "not-a-trace") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        frame = None
    if frame is None:
        raise InputError(NO_TRACE, "not-a-trace")
    return frame


def _table_in(document: dict[str, Any]) -> Any:
    """Return a DataFrame from the first of these layouts that fits, or None if none does.

    1. Rows as lists under `data`, as pandas writes them with `orient="split"`.
    2. A list of objects under any key. Of several, the longest is the trace.
    3. A list for each column.
    4. An object for each column or for each row, as pandas writes them with `orient="columns"` or `"index"`.
    """
    import pandas as pd

    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    if "data" in lists and isinstance(lists["data"][0], list):
        return pd.DataFrame(lists["data"], index=lists.get("index"), columns=lists.get("columns"))
    lists_of_objects = [value for value in lists.values() if isinstance(value[0], dict)]
    if lists_of_objects:
        return pd.DataFrame(max(lists_of_objects, key=len))
    if len({len(value) for value in lists.values()}) > 1:
        sizes = ", ".join(f"{key!r} has {len(value):,}" for key, value in list(lists.items())[:5])
        raise InputError(f"its columns differ in length ({sizes}), so {NO_TRACE}", "not-a-trace")
    if lists:
        return pd.DataFrame(lists)
    by_column = pd.DataFrame({key: value for key, value in document.items() if isinstance(value, dict)})
    for frame in (by_column, by_column.T.infer_objects()):
        row_labels = pd.to_numeric(frame.index, errors="coerce")
        if len(frame) and row_labels.notna().all():  # the labels of rows are numbers, which may be a clock
            return frame.set_axis(row_labels)
    return None
