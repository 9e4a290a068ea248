"""Flat tables: a row per result and measure, or a row per cycle; as CSV, Parquet or a DataFrame."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, BinaryIO

from regencli.errors import UsageError
from regencli.results import Result, ResultSet, worst_outcome

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

COLUMNS = (
    *("source", "group", "measure", "at", "reward", "estimate", "ci_low", "ci_high", "confidence", "interval"),
    *(
        "std_error",
        "tavc",
        "tavc_low",
        "tavc_high",
        "rows",
        "runs",
        "cycles",
        "weighting",
        "outcome",
        "warnings",
        "error",
    ),
)
#: These follow the quantiles and a command's own fields, so that no earlier column moves.
_ALWAYS = ("method", "kind", "warmup", "ess", "rhat", "mean_tavc_covariance", "unit")
LATER_COLUMNS = (*_ALWAYS, "contender", "value_low", "value_high", "baseline_low", "baseline_high", "baseline_share")


def measure_records(report: ResultSet) -> tuple[list[str], list[dict[str, Any]]]:
    """Column names, and rows. Quantiles and a command's own fields follow the fixed columns; parameters come last."""
    records: list[dict[str, Any]] = []
    origins: list[Result] = []
    extras = {"warmup"} if any(result.method == "batch-means" for result in report.results) else set()
    for result in report.results:
        shared = {name: getattr(result, name) for name in ("source", "group", "rows", "runs", "cycles", "weighting")}
        shared["warnings"] = " ".join(dict.fromkeys(warning.code for warning in result.warnings)) or None
        if result.error is not None:
            records.append(shared | {"error": result.error.message})
        for measure in result.measures:
            saved = measure.to_dict()
            record = shared | {key: saved[key] for key in (*COLUMNS, *measure.extras) if saved.get(key) is not None}
            record |= {"measure": measure.name} | _limits("ci", saved["ci"]) | _limits("tavc", saved["tavc_ci"])
            for quantile, numbers in zip(measure.quantiles, saved["quantiles"], strict=True):
                record |= {quantile.name: numbers["estimate"]} | _limits(quantile.name, numbers["ci"])
            record |= {key: saved.get(key) for key in LATER_COLUMNS} | {
                "method": result.method,
                "contender": result.contender,
            }
            labels = {None, measure.label, *(f"{measure.name}.{quantile.name}" for quantile in measure.quantiles)}
            record["outcome"] = worst_outcome(gate for gate in result.gates if gate.measure in labels)
            records.append(
                {key: " ".join(value) if isinstance(value, list) else value for key, value in record.items()}
            )
        origins += [result] * (len(records) - len(origins))
    own = dict.fromkeys(key for record in records for key in record if key not in LATER_COLUMNS or key in extras)
    later = [
        name for name in LATER_COLUMNS if name in _ALWAYS or any(record.get(name) is not None for record in records)
    ]
    names = list(dict.fromkeys([*COLUMNS, *sorted(own, key=lambda key: key == "definition"), *later]))
    parameters = {
        key: f"parameter.{key}" if key in names else key for each in report.results for key in each.parameters
    }
    for record, result in zip(records, origins, strict=True):
        record |= {parameters[key]: value for key, value in result.parameters.items()}
    return [*names, *parameters.values()], records


def _limits(stem: str, ci: list[float | None] | None) -> dict[str, float | None]:
    return dict(zip((f"{stem}_low", f"{stem}_high"), ci or (None, None), strict=True))


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[-+=@]|[\t\r]", cell) and not re.fullmatch(r"-[0-9.]+", cell)
    return f"'{cell}" if is_formula else cell


def _csv_bytes(rows: list[list[Any]]) -> bytes:
    """The writer quotes only the line ends that it uses itself, so it gets both, and each row's own is cut down."""
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append)).writerows([inert(cell) for cell in row] for row in rows)
    return "".join(line[:-2] + "\n" for line in lines).encode(errors="replace")


def write_measures(report: ResultSet, file: BinaryIO) -> None:
    names, records = measure_records(report)
    file.write(_csv_bytes([names, *([record.get(name) for name in names] for record in records)]))


def cycle_batches(report: ResultSet, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]:
    """With several results, each row also says which it belongs to. `label` is applied to all text."""
    import pyarrow as pa

    from regencli.columns.arrow import repeated

    logs = [(result, result.cycle_log) for result in report.results if result.cycle_log is not None]
    if len({tuple(log.names) for _, log in logs}) > 1:
        raise UsageError("The traces' rewards have different names. Give one for all: --reward NAME=EXPR.")
    for result, log in logs:
        origin = (
            {"source": result.source, "group": result.group or ""} if len(report.results) > 1 or result.group else {}
        )
        for batch in log.batches(label):
            columns = [repeated(label(text), len(batch)) for text in origin.values()] + batch.columns
            yield pa.RecordBatch.from_arrays(columns, [*origin, *batch.schema.names])


def write_cycles_csv(report: ResultSet, file: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.csv

    from regencli.columns.arrow import matches

    for number, batch in enumerate(cycle_batches(report, inert)):
        if not number:
            file.write(_csv_bytes([batch.schema.names]))
        labels = (column for column in batch.columns if pa.types.is_string(column.type))
        quoting = "needed" if any(matches(column, '[,"\r\n]').any() for column in labels) else "none"
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting))
        file.write(text.getvalue())


def write_cycles_parquet(report: ResultSet, file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    batches = cycle_batches(report)
    if (first := next(batches, None)) is not None:
        with pq.ParquetWriter(file, first.schema) as writer:
            writer.write_batch(first)
            for batch in batches:
                writer.write_batch(batch)


def to_frame(report: ResultSet) -> pd.DataFrame:
    import pandas as pd
    import pyarrow as pa

    if not report.lists_cycles:
        names, records = measure_records(report)
        return pd.DataFrame(records, columns=names)
    batches = list(cycle_batches(report))
    return pa.Table.from_batches(batches).to_pandas() if batches else pd.DataFrame()
