"""The options that say how and where a report is written."""

from __future__ import annotations

from regencli.options import OUTPUT_PATH, SWITCH, Record, one_of, option
from regencli.records import frozen


@frozen
class OutputOptions(Record):
    """The format of a report, its level of detail, and the file that it goes to."""

    heading = "Output"
    bears_on_result = False

    format: str | None = option(
        one_of("table", "json", "csv", "markdown", "junit"),
        "The output format. Default: table, or what the extension after -o implies.",
    )
    verbose: bool = option(SWITCH, "Show every estimator and warning of every measure, and a comparison's full table.")
    output: str | None = option(
        OUTPUT_PATH, "Write the output to this file.", "It is never left half-written.", everyday=True
    )
