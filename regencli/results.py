"""What a command found. These frozen objects feed the table, the JSON, the gates and the exit code."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NotRequired, Protocol, TypeAlias, TypedDict

from regencli.charts import Course
from regencli.stretches import Stretches
from regencli.version import __version__

if TYPE_CHECKING:
    import pyarrow as pa

    from regencli.charts import Charts

SCHEMA = 1

#: Lower and upper limit. A side that the data cannot bound is infinite here and null in the JSON.
Interval: TypeAlias = tuple[float, float]
#: The value of each column that tells a group from the others.
Parameters: TypeAlias = Mapping[str, float | str]


@dataclass(frozen=True)
class ResultWarning:
    """A warning: its code, and what was seen and what to do."""

    code: str
    message: str


@dataclass(frozen=True)
class Failure:
    """Why an input has no measures."""

    code: str
    message: str
    exit_code: int


@dataclass(frozen=True)
class Estimate:
    """One estimator's value, or the reason that there is none."""

    estimate: float | None
    ci: Interval | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Quantile:
    p: float
    estimate: float
    ci: Interval | None
    #: How many cycles go beyond it, if they are too few to rely on.
    beyond: int | None = None
    #: The pooled correction, in half-widths of the interval.
    correction: float = 0.0

    @property
    def name(self) -> str:
        """As in p95."""
        return f"p{100 * self.p:.10g}"


@dataclass(frozen=True)
class RunLength:
    """To reach `half_width`, simulate `factor` times as long."""

    half_width: float
    factor: float
    #: For replications, the same as a number of runs to add.
    more_runs: int | None = None


@dataclass(frozen=True)
class Measure:
    """One estimated number. `reason` says why the estimate or its interval is missing."""

    name: str
    estimate: float | None
    ci: Interval | None
    confidence: float
    interval: str
    at: float | str | None = None
    reward: str | None = None
    std_error: float | None = None
    tavc: float | None = None
    tavc_ci: Interval | None = None
    estimators: Mapping[str, Estimate] = field(default_factory=dict)
    quantiles: tuple[Quantile, ...] = ()
    run_length: RunLength | None = None
    reason: str | None = None
    #: Fields that only one command has, such as `density`. In the JSON they stand beside the others.
    extras: Mapping[str, Any] = field(default_factory=dict)
    #: "time" or "row".
    weighting: str | None = None
    #: How its rows were read: level, observation, impulse, counter, share or derived.
    kind: str | None = None
    #: What was cut from each run's start without being asked, in clock units or rows.
    warmup: float | None = None
    #: How many independent observations would give this standard error.
    ess: float | None = None
    #: Rank-normalised split R̂; None for one run.
    rhat: float | None = None
    #: As the file gives it.
    unit: str | None = None

    @property
    def label(self) -> str:
        """The full name, as `--check` takes it: [REWARD.]NAME[@AT]."""
        at = "" if self.at is None else f"@{self.at:g}" if isinstance(self.at, float) else f"@{self.at}"
        return (f"{self.reward}." if self.reward else "") + self.name + at

    def defined(self, definition: str) -> Measure:
        """With a statement of what it is, by which a saved result can be told from another of the same name."""
        return replace(self, extras={**self.extras, "definition": definition})

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self)
        return _strict(fields | fields.pop("extras"))


@dataclass(frozen=True)
class Gate:
    """The outcome of `--check`, `--precision` or `--strict` on one measure: pass, fail or undecided."""

    kind: str
    gate: str
    measure: str | None
    outcome: str
    message: str
    #: For an undecided gate, about how many times as long the run must be.
    run_factor: float | None = None
    #: That of a check.
    limit: float | None = None


def worst_outcome(gates: Iterable[Gate]) -> str | None:
    outcomes = {gate.outcome for gate in gates}
    return next((outcome for outcome in ("fail", "undecided", "pass") if outcome in outcomes), None)


class Regeneration(TypedDict):
    """Where cycles start. A return set also has a reference state, and a count of the states visited."""

    rule: str
    on: str | None
    reference: NotRequired[str]
    states: NotRequired[int]


class Reading(TypedDict):
    """How the file was read: its format, and which column played which part."""

    format: str
    time: str | None
    state: list[str]
    run: str | None
    skipped_lines: int


class Span(TypedDict):
    """Time (rows, if discrete) before the first regeneration, in complete cycles, and after the last regeneration."""

    head: float
    cycles: float
    tail: float


class CycleRows(Protocol):
    """A row per cycle: `run`, `start`, `length`, and the totals of the rewards in `names`."""

    names: list[str]

    def batches(self, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]: ...

    def table(self) -> pa.Table: ...


@dataclass(frozen=True)
class Result:
    """The measures of one input, one `--by` group of it, or one pool of inputs."""

    source: str
    group: str | None = None
    error: Failure | None = None
    rows: int = 0
    runs: int = 0
    cycles: int = 0
    weighting: str | None = None
    regeneration: Regeneration | None = None
    warnings: tuple[ResultWarning, ...] = ()
    measures: tuple[Measure, ...] = ()
    gates: tuple[Gate, ...] = ()
    notes: tuple[str, ...] = ()
    reading: Reading | None = None
    span: Span | None = None
    baseline: str | None = None
    stopped: bool = False
    interrupted: bool = False
    #: Arrays for the charts of `--report`; not part of the JSON.
    charts: Charts | None = field(default=None, repr=False, compare=False)
    #: The rows of `regencli cycles`.
    cycle_log: CycleRows | None = field(default=None, repr=False, compare=False)
    method: str | None = None
    #: Why that method was used.
    method_reason: str | None = None
    parameters: Parameters = field(default_factory=dict)
    #: In a ranking: whether it may be the best.
    contender: bool | None = None
    #: How many cycles in effect carry the variance; and for matching it with others. Neither is part of the JSON.
    effective_cycles: float = field(default=math.inf, repr=False, compare=False)
    stretches: Stretches | None = field(default=None, repr=False, compare=False)
    #: For a comparison: the baseline's own result.
    against: Result | None = field(default=None, repr=False, compare=False)
    #: By measure: how it went over the run.
    courses: Mapping[str, Course] = field(default_factory=dict, repr=False, compare=False)

    @property
    def title(self) -> str:
        return self.source if self.group is None else f"{self.source} [{self.setting}]"

    @property
    def setting(self) -> str:
        """The group, with its column's name."""
        return f"{next(iter(self.parameters))}={self.group}" if len(self.parameters) == 1 else self.group or ""

    def to_dict(self) -> dict[str, Any]:
        plain = ("source", "group", "rows", "runs", "cycles", "weighting", "regeneration", "reading", "span", "notes")
        found = _strict(
            {name: getattr(self, name) for name in (*plain, "baseline", "stopped", "interrupted", "contender")}
        )
        found |= {"method": self.method, "method_reason": self.method_reason, "parameters": _strict(self.parameters)}
        found["error"] = self.error and {"code": self.error.code, "message": self.error.message}
        found["warnings"] = [asdict(warning) for warning in self.warnings]
        found["measures"] = [measure.to_dict() for measure in self.measures]
        found["gates"] = [_strict(asdict(gate)) for gate in self.gates]
        if self.cycle_log is not None:
            found["cycle_table"] = self.cycle_log.table().to_pydict()
        return found


@dataclass(frozen=True, repr=False)
class ResultSet:
    """Everything that one command found: a `Result` per input."""

    command: str
    results: tuple[Result, ...]
    #: Files in the given directories that are hidden or are not traces.
    skipped: tuple[str, ...] = ()
    #: The command line that gives this report.
    invocation: str = ""
    #: The results hold tables of cycles, not measures.
    lists_cycles: bool = False
    #: It is shown with all its detail.
    verbose: bool = False

    @property
    def exit_code(self) -> int:
        """The command line's exit code: the first of 2, 3, 1, 4 and 130 that applies, else 0."""
        codes = {result.error.exit_code for result in self.results if result.error}
        gates = [gate for result in self.results if result.contender is not False for gate in result.gates]
        if ranked := [result for result in self.results if result.contender is not None]:
            # Checks are then constraints, and it is enough that one system meets them.
            outcomes = {worst_outcome(gate for gate in each.gates if gate.kind == "check") for each in ranked}
            codes.add(1 if outcomes == {"fail"} else 0 if outcomes & {"pass", None} else 4)
            gates = [gate for gate in gates if gate.kind != "check"]
        codes |= {{"pass": 0, "fail": 1, "undecided": 4}[gate.outcome] for gate in gates}
        codes |= {130 for result in self.results if result.interrupted}
        return next((code for code in (2, 3, 1, 4, 130) if code in codes), 0)

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as described by the package's schema.json."""
        return {
            "schema": SCHEMA,
            "version": __version__,
            "command": self.command,
            "results": [result.to_dict() for result in self.results],
            "skipped": list(self.skipped),
            "exit_code": self.exit_code,
        }


def _strict(value: Any) -> Any:
    """Plain lists, dicts and finite floats: anything infinite or NaN becomes None."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
