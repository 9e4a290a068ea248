"""Flat tables: a row per result and measure, or a row per cycle; as CSV, Parquet or a DataFrame."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

from regencli.errors import UsageError
from regencli.reports.gathering import distinct
from regencli.reports.words import plain
from regencli.results import Measure, Result, ResultSet, worst_outcome

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

#: Every table starts with these columns. Their order is part of the released interface.
COLUMNS = (
    *("source", "group", "measure", "at", "reward", "estimate", "ci_low", "ci_high", "confidence", "interval"),
    *("std_error", "tavc", "tavc_low", "tavc_high", "rows", "runs", "cycles", "weighting"),
    *("outcome", "warnings", "error"),
)
#: These follow the quantiles and a command's own fields, so that no earlier column moves. The second set is left out
#: where no row has a value.
_LATER_ALWAYS = ("method", "kind", "warmup", "ess", "rhat", "mean_tavc_covariance", "unit")
_LATER_IF_USED = (
    *("contender", "value_low", "value_high", "baseline_low", "baseline_high", "baseline_share"),
    *("stretch", "controls", "gain", "partial", "verdict", "whole_run"),
)
LATER_COLUMNS = (*_LATER_ALWAYS, *_LATER_IF_USED)

#: One row of the table, by column name.
Row = dict[str, Any]


def measure_records(report: ResultSet) -> tuple[list[str], list[Row]]:
    """Return the column names, and a row for each measure or failed input. The parameters are the last columns."""
    rows_by_result = [_rows_of_result(result) for result in report.results]
    records = [row for rows in rows_by_result for row in rows]
    names = _column_names(report, records)

    parameter_columns = {}
    for result, rows in zip(report.results, rows_by_result, strict=True):
        for parameter, value in result.parameters.items():
            column = f"parameter.{parameter}" if parameter in names else parameter
            parameter_columns[parameter] = column
            for row in rows:
                row[column] = value
    return [*names, *parameter_columns.values()], records


def _rows_of_result(result: Result) -> list[Row]:
    shared = {name: getattr(result, name) for name in ("source", "group", "rows", "runs", "cycles", "weighting")}
    shared["warnings"] = " ".join(distinct(warning.code for warning in result.warnings)) or None
    rows = [shared | _measure_fields(measure, result) for measure in result.measures]
    if result.error is not None:
        rows.insert(0, shared | {"error": result.error.message})
    return rows


def _measure_fields(measure: Measure, result: Result) -> Row:
    """Flatten a measure's JSON: an interval becomes two columns, and a list becomes words with spaces between."""
    saved = measure.to_dict()
    fields = {key: saved[key] for key in (*COLUMNS, *measure.extras) if saved.get(key) is not None}
    for quantile, saved_quantile in zip(measure.quantiles, saved["quantiles"], strict=True):
        fields[quantile.name] = saved_quantile["estimate"]
        fields |= _limits(quantile.name, saved_quantile["ci"])
    fields |= {key: saved.get(key) for key in LATER_COLUMNS}
    used, gain = (measure.controls.used, measure.controls.gain) if measure.controls else (None, None)
    labels = {None, *(estimated.label for estimated in measure.with_its_quantiles())}
    fields |= {
        "measure": measure.name,
        **_limits("ci", saved["ci"]),
        **_limits("tavc", saved["tavc_ci"]),
        "outcome": worst_outcome(gate for gate in result.gates if gate.measure in labels),
        "method": result.method,
        "contender": result.contender,
        "controls": used,
        "gain": gain,
    }
    return {key: " ".join(value) if isinstance(value, list) else value for key, value in fields.items()}


def _column_names(report: ResultSet, records: list[Row]) -> list[str]:
    """Order the columns: the fixed ones, then quantiles and the command's own fields, and then `LATER_COLUMNS`."""
    placed_later = set(LATER_COLUMNS)
    if any(result.method_info and result.method_info.has_own_interval for result in report.results):
        placed_later.remove("warmup")  # Such a method's tables were released with it among their own fields.
    used = distinct(key for record in records for key in record)
    middle = sorted((key for key in used if key not in placed_later), key=lambda key: key == "definition")
    optional = [name for name in _LATER_IF_USED if any(record.get(name) is not None for record in records)]
    return distinct([*COLUMNS, *middle, *_LATER_ALWAYS, *optional])


def _limits(stem: str, ci: list[float | None] | None) -> dict[str, float | None]:
    low, high = ci or (None, None)
    return {f"{stem}_low": low, f"{stem}_high": high}


def inert(cell: Any) -> Any:
    """Spell out the control characters in text, and put an apostrophe before what a spreadsheet would run."""
    if not isinstance(cell, str):
        return cell
    text = plain(cell)
    return f"'{text}" if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"-[0-9.]+", text) else text


def _csv_bytes(rows: list[list[Any]]) -> bytes:
    """Return rows as CSV with LF line ends. No cell holds a line break, since `inert` spells those out."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue().encode()


def write_measures(report: ResultSet, file: BinaryIO) -> None:
    names, records = measure_records(report)
    file.write(_csv_bytes([names, *([record.get(name) for name in names] for record in records)]))


def cycle_batches(report: ResultSet, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]:
    """Yield the cycles, with `label` applied to all text. With several results, each row names its own."""
    import pyarrow as pa

    from regencli.columns.arrow import repeated

    logs = [(result, result.cycle_log) for result in report.results if result.cycle_log is not None]
    if len({tuple(log.names) for _, log in logs}) > 1:
        raise UsageError("The traces' rewards have different names. Give them a common name with --reward NAME=EXPR.")
    for result, log in logs:
        origin = {}
        if len(report.results) > 1 or result.group:
            origin = {"source": result.source, "group": result.group or ""}
        for batch in log.batches(label):
            columns = [repeated(label(text), len(batch)) for text in origin.values()] + batch.columns
            yield pa.RecordBatch.from_arrays(columns, [*origin, *batch.schema.names])


def write_cycles_csv(report: ResultSet, file: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.csv

    from regencli.columns.arrow import matches

    for number, batch in enumerate(cycle_batches(report, inert)):
        if number == 0:
            file.write(_csv_bytes([batch.schema.names]))
        labels = (column for column in batch.columns if pa.types.is_string(column.type))
        quoting = "needed" if any(matches(column, '[,"]').any() for column in labels) else "none"
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting))
        file.write(text.getvalue())


def write_cycles_parquet(report: ResultSet, file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    batches = cycle_batches(report)
    first = next(batches, None)
    if first is not None:
        with pq.ParquetWriter(file, first.schema) as writer:
            writer.write_batch(first)
            for batch in batches:
                writer.write_batch(batch)


def to_frame(report: ResultSet) -> pd.DataFrame:
    """Return the table that the CSV holds, as a pandas DataFrame."""
    import pandas as pd
    import pyarrow as pa

    if not report.lists_cycles:
        names, records = measure_records(report)
        return pd.DataFrame(records, columns=names)
    batches = list(cycle_batches(report))
    return pa.Table.from_batches(batches).to_pandas() if batches else pd.DataFrame()
