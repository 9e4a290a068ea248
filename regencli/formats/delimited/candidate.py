"""A candidate table: the sample as one separator would cut it, and what that makes of its rows and columns."""

from __future__ import annotations

import csv
import re
from collections import Counter
from functools import cached_property

from regencli.formats.cells import classify, shape_of
from regencli.formats.delimited.dialect import BRACKETS, SPACES
from regencli.formats.delimited.sample import JUDGED_LINES, Line
from regencli.formats.header import folded
from regencli.formats.reader import Kind

#: Known names are looked for among so many cells of a line, which keeps very wide files quick.
SEARCHED_NAMES = 1000


def is_value(cell: str) -> bool:
    """Tell whether the cell is a number or a date-time."""
    return classify(shape_of(cell)) in ("number", "datetime")


def cut(text: str, separator: str) -> list[str]:
    """Cut a line into stripped cells. A separator within quotes does not cut."""
    if separator == SPACES:
        text = re.sub(r"[ \t]+", " ", text).strip(" ")
    if '"' not in text:
        return [cell.strip() for cell in text.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, ValueError):  # The csv module refuses a huge quoted field, whose text does not matter here.
        shortened = re.sub(r'"[^"]{1000,}"', "x", text)
        return [cell.strip().strip('"') for cell in shortened.split(separator)]


def _are_pandas_default_names(cells: list[str]) -> bool:
    """Tell whether the cells are "", "0", "1" and so on, as pandas heads a table without names."""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


class Candidate:
    """The sampled lines as a table, on the assumption of one separator.

    With `brackets`, a separator within a tuple or list does not cut. `known_names` are the folded column names that
    mark a line as a header.
    """

    def __init__(self, lines: list[Line], separator: str, known_names: set[str], *, brackets: bool) -> None:
        self.lines = lines
        self.separator = separator
        self.known_names = known_names
        self.brackets = brackets
        self.uncommented = [line for line in lines if not line.is_comment]
        #: The cells of the last lines, by which the separator is judged.
        self.judged_rows = [self.cells(line.text) for line in self.uncommented[-JUDGED_LINES:]]
        # Each line votes for its number of fields. Later lines weigh more, so a short table outvotes a long preamble.
        votes: Counter[int] = Counter()
        for weight, row in enumerate(self.judged_rows, len(self.judged_rows) // 2 + 1):
            votes[len(row)] += weight
        self.width, winning_votes = votes.most_common(1)[0]
        #: The weighted share of the judged lines that have `width` fields.
        self.regularity = winning_votes / votes.total()

    def cells(self, text: str, separator: str | None = None) -> list[str]:
        """Cut a line into stripped cells, at this candidate's separator unless another is given."""
        separator = separator or self.separator
        if self.brackets:
            text = re.sub(BRACKETS, r'"\g<0>"', text)
        return cut(text, separator)

    @cached_property
    def sure_rows(self) -> list[list[str]]:
        """The lines that are surely rows: the later half of the judged lines that have the usual width."""
        regular = [row for row in self.judged_rows if len(row) == self.width]
        return regular[len(regular) // 2 :]

    @cached_property
    def value_columns(self) -> list[int]:
        """The indices of the columns in which most cells are numbers or date-times."""
        columns = zip(*self.sure_rows, strict=True)
        return [index for index, column in enumerate(columns) if 2 * sum(map(is_value, column)) > len(column)]

    def has_known_name(self, cells: list[str]) -> bool:
        return any(folded(cell) in self.known_names for cell in cells[:SEARCHED_NAMES])

    def _kinds_in_value_columns(self, cells: list[str]) -> list[Kind | None]:
        return [classify(shape_of(cells[index])) for index in self.value_columns if index < len(cells)]

    def is_row(self, cells: list[str]) -> bool:
        """Tell whether a line has the shape of the rows, with values where they have them. Needs a value column."""
        too_short = len(cells) <= self.value_columns[-1] or len(cells) < self.width - 1
        if too_short or any(cells[self.width :]):
            return False
        kinds = self._kinds_in_value_columns(cells)
        return "text" not in kinds and any(kinds) and not _are_pandas_default_names(cells)

    def fits(self, names: list[str]) -> bool:
        """Tell whether there is a name for each column, give or take trailing separators."""
        unnamed_cells = [cell for row in self.sure_rows for cell in row[len(names) :]]
        return not any(names[self.width :]) and not any(unnamed_cells)

    def could_be_header(self, cells: list[str]) -> bool:
        """Tell whether a line has words above the columns of values, and either fits them or holds a known name."""
        if _are_pandas_default_names(cells):
            return True
        kinds = self._kinds_in_value_columns(cells)
        mostly_words = kinds.count("text") > kinds.count("number") + kinds.count("datetime")
        if mostly_words and self.fits(cells):
            return True
        return self.has_known_name(cells) and len(cells) > 1 and "text" in kinds
