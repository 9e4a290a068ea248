"""JSON of any layout. An array of objects is rewritten as JSON Lines on the fly; an object of columns is held whole."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from regencli.errors import InputError
from regencli.formats.frames import open_object
from regencli.formats.jsonl import NO_TRACE, JsonLinesReader, record_of
from regencli.formats.reader import SAMPLE_ROWS, Opening, Reader
from regencli.formats.start import first_lines, whole_start
from regencli.formats.streams import Stream, decoded

FEWEST_DOUBTFUL_ROWS = 20  # a shorter document in a folder of traces is a list of settings or a summary


def open_reader(opening: Opening) -> Reader:
    start = opening.start
    if b'"schema"' in start[:4096] and b'"results"' in start[:4096]:
        raise InputError("this is a saved result, not a trace. 'regencli compare' takes those.", "own-output")
    reader: Reader
    if start.lstrip().startswith(b"["):
        start, ended, stream = first_lines(_records_as_lines(opening.stream), opening.options, opening.expected)
        reader = JsonLinesReader(whole_start(start, ended), stream)
        reader.description, reader.unit = "JSON array", "record"
    elif _is_line_by_line(start):
        return JsonLinesReader(whole_start(start, len(start.splitlines()) < SAMPLE_ROWS), opening.stream)
    else:
        reader = open_object(_frame(b"".join(opening.stream)), opening.monitor)
        reader.description = "JSON object"
    if opening.expected.doubtful and len(reader.sample(reader.header.names[:1])) < FEWEST_DOUBTFUL_ROWS:
        raise InputError(NO_TRACE, "not-a-trace")
    return reader


def _is_line_by_line(start: bytes) -> bool:
    lines = [line for line in start.splitlines()[:SAMPLE_ROWS] if line.strip()]
    return sum(line.startswith((b"{", b" {")) and record_of(line) is not None for line in lines) > max(
        len(lines) // 4, 1
    )


def _records_as_lines(stream: Stream) -> Stream:
    """Outside strings, the commas between the array's items become line ends, and its own brackets spaces."""
    depth, in_string, rest = 0, 0, b""
    for chunk in stream:
        chunk, rest = (chunk := rest + chunk).rstrip(b"\\"), chunk[len(chunk.rstrip(b"\\")) :]
        if not chunk:
            yield b""
            continue
        data = np.frombuffer(chunk.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
        outside = (np.cumsum(data == ord('"'), dtype=np.uint8) + in_string) & 1 == 0
        opens, closes = (((data | 0x20) == ord(bracket)) & outside for bracket in "{}")  # the bit makes [ into {
        depths = depth + np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int32)
        text = np.frombuffer(chunk, np.uint8).copy()
        text[(data == 10) | (data == 13) | (opens & (depths == 1))] = ord(" ")
        text[(outside & (data == ord(",")) & (depths == 1)) | (closes & (depths == 0))] = ord("\n")
        depth, in_string = int(depths[-1]), int(not outside[-1])
        yield text[(depths > 1) | (text != ord(" "))].tobytes()


def _frame(text: bytes) -> Any:
    """Lists by name; or as pandas writes a table: columns by row label, or the rows under `data`."""
    import pandas as pd

    try:
        document = json.loads(decoded(text))
        lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
        if isinstance(lists.get("data", [0])[0], list):
            return pd.DataFrame(lists["data"], lists.get("index"), lists.get("columns"))
        if records := [value for value in lists.values() if isinstance(value[0], dict)]:
            return pd.DataFrame(max(records, key=len))
        if len({len(value) for value in lists.values()}) > 1:
            sizes = ", ".join(f"{key!r} has {len(value):,}" for key, value in list(lists.items())[:5])
            raise InputError(f"its columns differ in length ({sizes}), so {NO_TRACE}", "not-a-trace")
        if lists:
            return pd.DataFrame(lists)
        frame = pd.DataFrame({key: value for key, value in document.items() if isinstance(value, dict)})
        for own in (frame, frame.T.infer_objects()):  # the row labels are numbers, which may be a clock
            if len(own) and (labels := pd.to_numeric(own.index, errors="coerce")).notna().all():
                return own.set_axis(labels)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: {error.msg}, so {NO_TRACE}", "not-a-trace") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(NO_TRACE, "not-a-trace")
