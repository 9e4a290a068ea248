"""The description of how a delimited text file is laid out, and the patterns that detection and parsing share."""

from __future__ import annotations

from regencli.records import frozen

#: This separator stands for any run of spaces and tabs.
SPACES = " "
#: The separator of a file with one column: a control character that does not occur in text.
NO_SEPARATOR = "\x1f"
#: The separators that detection tries, with their names for `--sep`. The earlier one wins a tie.
SEPARATOR_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", SPACES: "space", NO_SEPARATOR: "none"}
#: A file with more columns than this has most likely lost its line ends, or has its events in columns.
MAX_COLUMNS = 100_000

NOT_A_TABLE = (
    "this does not look like a table: there are no rows of numbers or recurring states. "
    "If it is one, give --sep, and --skip for the lines above its header."
)
#: The start of a comment line, or of a Markdown code fence.
COMMENT = r"^[ \t]*\"?(?:#|//|%|```)"
#: A line that starts like a comment, but with a spreadsheet's error value in the first column.
NOT_COMMENT = r"^[ \t]*\"?#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+\"?[,;\t|] *\"?[-0-9])"
#: An unquoted tuple or list, nested up to three deep, as `print(f"{time},{state}")` writes it.
BRACKETS = r"[(\[](?:[^()\[\]\"]|[(\[](?:[^()\[\]\"]|[(\[][^()\[\]\"]*[)\]])*[)\]])*[)\]]"


@frozen
class Dialect:
    """The layout of a delimited text file. It is detected once, from the first lines, and holds for the whole file."""

    separator: str
    #: Whether tuples stand unquoted although they hold the separator.
    brackets: bool
    #: The column names, or None if the file has no header.
    names: list[str] | None
    #: The number of fields in a row. Trailing separators can make it greater than the number of names.
    width: int
    #: The number of lines before the first row.
    skip: int
    #: The lines before the first row, header included. A simulator may write them again for each run.
    preamble: list[bytes]
    #: The sampled cells of each column, with every non-zero digit as 1 (see `cells.shape_of`).
    columns: list[list[str]]
    #: Whether labels in the first column start with #, so that such lines are rows and not comments.
    hash_labels: bool
    #: The number of lines, from the first row on, that the sample spans.
    sampled_lines: int
    #: The unit of each column, if a line of units stands below the names.
    units: list[str]
