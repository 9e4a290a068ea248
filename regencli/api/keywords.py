"""The types of the Python API's keyword arguments. Each is the flag of the same name, with _ for -."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

from regencli.options import Path, Trace

State: TypeAlias = float | str | Sequence[Any]
Moment: TypeAlias = float | str | datetime.datetime
#: One expression, several, or a mapping from names to expressions.
Expressions: TypeAlias = str | Sequence[str] | Mapping[str, str]


# What follows is written by `make generated`.


class _RewardOptions(TypedDict, total=False):
    reward: Expressions
    impulse: Expressions


class _MeasureOptions(TypedDict, total=False):
    observation: Expressions
    counter: str | Iterable[str]
    shares: str | Iterable[str]
    weight: str
    all: bool


class _RatioOptions(TypedDict, total=False):
    per: str


class _MeanOptions(TypedDict, total=False):
    derive: Expressions
    control: str | Iterable[str] | Mapping[str, Any]
    method: Literal["auto", "regenerative", "approximate", "batch-means", "replications"]
    quantile: float | str | Iterable[float | str]
    horizon: Moment
    log_weight: str


class _EndOptions(TypedDict, total=False):
    outcome: Expressions
    curve: float
    period: float


class _MarkingOptions(TypedDict, total=False):
    return_state: State
    regen: str
    on: Literal["enter", "exit", "every"]
    regen_prob: float | str
    lag: int
    one_dependent: bool
    split_matrix: Path
    cycle_id: str
    return_set: str


class _TraceOptions(TypedDict, total=False):
    time: str
    discrete: bool
    state: str | Iterable[str]
    hold: Literal["after", "before", "linear"]
    end_time: Moment
    warmup: Moment
    column: str | Iterable[str] | Mapping[str, Any]
    where: str
    run: str
    split_on_reset: bool
    resumed: bool
    by: str | Iterable[str]
    sort: str
    ties: Literal["keep", "last"]
    na: float | str | Iterable[float | str]
    missing: Literal["error", "split"]
    text: str | Iterable[str]
    date_order: Literal["dmy", "mdy", "ymd"]


class _LogOptions(TypedDict, total=False):
    arrival: str
    departure: str
    entity: str
    event: str
    span: str | Iterable[str] | Mapping[str, Any]


class _FormatOptions(TypedDict, total=False):
    sep: str
    decimal: Literal[".", ","]
    encoding: str
    skip: int
    no_header: bool
    section: int | str
    vector: int | str


class _IntervalOptions(TypedDict, total=False):
    confidence: float | str
    interval: Literal["calibrated", "normal", "jackknife", "bootstrap"]
    joint: bool
    run_ends: Literal["time", "cycles"]
    seed: int


class _GateOptions(TypedDict, total=False):
    check: str | Iterable[str]
    precision: float | str
    stop: bool
    strict: bool


class _InputOptions(TypedDict, total=False):
    pool: bool
    concat: bool
    name_pattern: str
    jobs: int
    scheduler: str


class _ConfigOptions(TypedDict, total=False):
    config: Path


class _OutputOptions(TypedDict, total=False):
    format: Literal["table", "json", "csv", "markdown", "junit"]
    verbose: bool
    output: Path


class _ChartOptions(TypedDict, total=False):
    report: Path


class _RunOptions(TypedDict, total=False):
    command: Iterable[str | Path]
    param: str | Iterable[str] | Mapping[str, Any]
    runs: int
    max_runs: int
    timeout: float
    keep: Path
    reuse: bool


class _RankingOptions(TypedDict, total=False):
    minimize: str
    maximize: str


class _PairingOptions(TypedDict, total=False):
    paired: bool


class _StatesOptions(TypedDict, total=False):
    top: int


class _MomentsOptions(TypedDict, total=False):
    permutations: int


class _HittingOptions(TypedDict, total=False):
    target: str
    moments: int
    from_state: State
    within: float | Iterable[float]
    quantile: float | str | Iterable[float | str]
    importance: Trace
    log_weight: str


class _GradientOptions(TypedDict, total=False):
    score: Expressions
    reward_derivative: Expressions


class _ValueOptions(TypedDict, total=False):
    discount: float | str
    at: State | Iterable[State]


class _SpectrumOptions(TypedDict, total=False):
    frequency: float | Iterable[float]


class _Shared(
    _RewardOptions,
    _MarkingOptions,
    _TraceOptions,
    _LogOptions,
    _FormatOptions,
    _IntervalOptions,
    _GateOptions,
    _InputOptions,
    _ConfigOptions,
    _OutputOptions,
    _ChartOptions,
): ...


class AnalyzeKeywords(_Shared, _MeasureOptions, _RatioOptions, _MeanOptions, _EndOptions): ...


class InspectKeywords(_Shared, _MeasureOptions, _RatioOptions, _MeanOptions, _EndOptions): ...


class RunKeywords(
    _Shared, _RunOptions, _MeasureOptions, _RatioOptions, _MeanOptions, _EndOptions, _RankingOptions, _PairingOptions
): ...


class CompareKeywords(_Shared, _MeasureOptions, _RatioOptions, _MeanOptions, _EndOptions, _PairingOptions): ...


class RankKeywords(
    _Shared, _MeasureOptions, _RatioOptions, _MeanOptions, _EndOptions, _RankingOptions, _PairingOptions
): ...


class StatesKeywords(_Shared, _StatesOptions): ...


class CyclesKeywords(_Shared): ...


class MomentsKeywords(_Shared, _MomentsOptions): ...


class HittingKeywords(_Shared, _HittingOptions): ...


class GradientKeywords(_Shared, _RatioOptions, _GradientOptions): ...


class ValueKeywords(_Shared, _ValueOptions): ...


class SpectrumKeywords(_Shared, _SpectrumOptions): ...
