"""Tables in memory: DataFrames, arrays, lists, dicts of columns, and whatever gives an Arrow stream."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from regencli.columns.arrow import whole
from regencli.errors import UsageError
from regencli.formats.columnar import UNNAMED_INDEX, ColumnarReader, open_batch_stream
from regencli.formats.reader import ReadMonitor


def open_object(trace: Any, monitor: ReadMonitor) -> ColumnarReader:
    """Open a pandas DataFrame or Series, an Arrow stream such as a Polars frame gives, an array, a list or a dict."""
    if hasattr(trace, "iloc") and hasattr(trace, "reset_index"):
        return _open_frame(trace.to_frame() if trace.ndim == 1 else trace, "DataFrame", monitor)
    if hasattr(trace, "__arrow_c_stream__"):
        try:
            stream = pa.RecordBatchReader.from_stream(trace)
        except pa.ArrowInvalid:  # It streams one column and not a table, as a Polars Series does.
            name = getattr(trace, "name", None) or "value"
            stream = pa.table({name: pa.chunked_array(trace)}).to_reader()
        return open_batch_stream(stream, "Arrow table", monitor)
    if isinstance(trace, Mapping | list | tuple) or hasattr(trace, "__array__"):
        from regencli.formats.memory import frame_of

        return _open_frame(frame_of(trace), "arrays", monitor)
    raise UsageError(
        "A trace is a path, an array, a list of numbers, a dict of arrays, a pandas or Polars DataFrame,"
        f" or an Arrow table or stream, not {type(trace).__name__}."
    )


def _open_frame(frame: Any, description: str, monitor: ReadMonitor) -> ColumnarReader:
    """Open a DataFrame with its index. Only the columns in use are converted, so others may hold anything."""
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    elif frame.index.dtype.kind == "f" and frame.index.name is None:  # it may be a clock, which is warned of
        frame = frame.rename_axis(UNNAMED_INDEX)
    index_names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if index_names:
        frame = frame.reset_index(index_names)

    def convert(series: Any) -> pa.Array:
        try:
            return whole(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # mixed types, or objects such as enumerations
            return whole(pa.array(series.astype(str).where(series.notna(), ""), pa.string()))

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        for first in range(0, len(frame), rows):
            arrays = [convert(frame.iloc[first : first + rows, position]) for position in positions]
            yield pa.RecordBatch.from_arrays(arrays, [str(position) for position in positions])

    return ColumnarReader(description, [str(name) for name in frame.columns], batches, len(frame), monitor)
