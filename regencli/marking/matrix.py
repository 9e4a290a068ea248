"""A transition matrix, from a table of from, to and probability in any format that a trace may have."""

from __future__ import annotations

from dataclasses import dataclass

from regencli.columns.arrow import Array
from regencli.columns.types import Column, as_numbers
from regencli.errors import InputError
from regencli.formats.opening import open_trace
from regencli.formats.options import FormatOptions
from regencli.formats.reader import Expectations, ReadMonitor
from regencli.formats.rows import Rows, joined

_COLUMNS = ("from", "to", "probability")


@dataclass(frozen=True)
class Transitions:
    source: str
    rows: Rows
    origins: Column
    destinations: Column
    probabilities: Array

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"in {self.source}, {self.rows.fault(row, problem)}", "bad-matrix")


def read_transitions(path: str) -> Transitions:
    try:
        with open_trace(path, FormatOptions(), ReadMonitor(), Expectations()) as reader:
            header = reader.header
            names = [name for wanted in _COLUMNS if (name := header.find(wanted))]
            if len(names) < 3:
                names = [name for name in header.names if name not in header.unnamed]
            if len(names) != 3:
                raise InputError(f"it needs the columns from, to and probability. {header.describe()}")
            blocks = reader.blocks({names[0]: "text", names[1]: "text", names[2]: "text"}, 1)
            rows = joined([block for block in blocks if len(block)])
        with rows.locating():
            probabilities = as_numbers(rows.columns[names[2]])
    except InputError as error:
        raise InputError(f"in {path}, {error}", "bad-matrix") from None
    matrix = Transitions(path, rows, rows.columns[names[0]], rows.columns[names[1]], probabilities)
    if (outside := (probabilities < 0) | (probabilities > 1)).any():
        raise matrix.fault(int(outside.argmax()), "this probability is outside [0, 1]. Mend it.")
    return matrix
