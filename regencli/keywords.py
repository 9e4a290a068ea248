"""The types of the Python API's keyword arguments. Each is the flag of the same name, with _ for -."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict


class ArrowStream(Protocol):
    """An Arrow table, batch or reader, or a pandas or Polars DataFrame."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Frame(Protocol):
    """A pandas DataFrame or Series."""

    @property
    def iloc(self) -> Any: ...


Path: TypeAlias = str | os.PathLike[str]
Trace: TypeAlias = Path | ArrowStream | Frame
State: TypeAlias = float | str | Sequence[Any]
Moment: TypeAlias = float | str | datetime.datetime
#: One expression, several, or a mapping from names to expressions.
Expressions: TypeAlias = str | Sequence[str] | Mapping[str, str]


class TraceOptions(TypedDict, total=False):
    """What every command takes."""

    time: str
    discrete: bool
    state: str | Sequence[str]
    reward: Expressions
    impulse: Expressions
    hold: Literal["after", "before"]
    end_time: Moment
    warmup: Moment
    where: str
    run: str
    split_on_reset: bool
    by: str
    sort: str
    ties: Literal["keep", "last"]
    arrival: str
    departure: str
    na: float | str | Sequence[float | str]
    missing: Literal["error", "split"]
    vector: int | str
    text: str | Sequence[str]
    sep: str
    decimal: Literal[".", ","]
    encoding: str
    skip: int
    no_header: bool
    date_order: Literal["dmy", "mdy", "ymd"]
    return_state: State
    regen: str
    on: Literal["enter", "exit", "every"]
    regen_prob: float | str
    lag: int
    one_dependent: bool
    split_matrix: Path
    cycle_id: str
    return_set: str
    seed: int
    jobs: int
    strict: bool
    format: Literal["table", "json", "csv", "markdown", "junit"]
    output: Path


class EstimateOptions(TraceOptions, total=False):
    """What every command but `cycles` takes."""

    confidence: float | str
    interval: Literal["calibrated", "normal", "jackknife", "bootstrap"]
    pool: bool
    scheduler: str
    check: str | Sequence[str]
    precision: float | str
    stop: bool
    report: Path


class MeanOptions(EstimateOptions, total=False):
    per: str
    method: Literal["regenerative", "batch-means"]


class AnalyzeOptions(MeanOptions, total=False):
    horizon: Moment
    quantile: float | Iterable[float]


class StatesOptions(EstimateOptions, total=False):
    top: int


class SpectrumOptions(EstimateOptions, total=False):
    frequency: float | Iterable[float]


class HittingOptions(EstimateOptions, total=False):
    target: str
    moments: int
    from_state: State
    importance: Trace
    log_weight: str


class ValueOptions(EstimateOptions, total=False):
    discount: float | str
    at: State | Iterable[State]


class GradientOptions(EstimateOptions, total=False):
    score: Expressions
    reward_derivative: Expressions


class MomentsOptions(EstimateOptions, total=False):
    permutations: int
