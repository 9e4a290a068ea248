"""A result: the measures of one input, and the facts about how they were found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NotRequired, Protocol, TypeAlias, TypedDict

from regencli.errors import quoted
from regencli.results.account import Account
from regencli.results.block_totals import BlockTotals
from regencli.results.charts import Charts, Trajectory
from regencli.results.diagnostics import Diagnostics
from regencli.results.json_values import json_value
from regencli.results.lookup import LabelError, labelled
from regencli.results.measure import Measure
from regencli.results.messages import Failure, Gate, ResultWarning, worst_outcome
from regencli.results.method import MethodInfo
from regencli.results.reading import Reading

if TYPE_CHECKING:
    import pyarrow as pa

#: The value of each column that tells a group from the others.
Parameters: TypeAlias = Mapping[str, float | str]


class Regeneration(TypedDict):
    """Where cycles start. A return set also has a reference state, and a count of the states visited."""

    rule: str
    on: str | None
    reference: NotRequired[str]
    states: NotRequired[int]


class Span(TypedDict):
    """How much of the trace lies before the first regeneration, in complete cycles, and after the last regeneration.

    The three are in clock units, or in rows for a trace without a clock.
    """

    head: float
    cycles: float
    tail: float


class CycleRows(Protocol):
    """A table with a row per cycle: `run`, `start`, `length`, and the totals of the rewards in `names`."""

    names: list[str]

    def batches(self, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]: ...

    def table(self) -> pa.Table: ...


def _internal(**default: Any) -> Any:
    """A field that later stages of the program use. It is not part of the JSON, and results may differ in it."""
    return field(repr=False, compare=False, **default)


@dataclass(frozen=True)
class Result:
    """The measures of one input, of one `--by` group in it, or of one pool of inputs.

    `result["wait"]` gives a measure by its label, and `"wait" in result` says whether there is one.

    Attributes
    ----------
    source : str
        The name of the input.
    group : str or None
        The value of the `by` columns, which `parameters` gives by name.
    measures : tuple of Measure
        What was estimated.
    warnings : tuple
        The reasons for doubt, each with a `code`, a `message` and the `options` that follow its advice.
    error : object or None
        Why there is no answer, with a `code` and a `message`.
    method : str or None
        How the intervals were formed.
    rows, runs, cycles : int
        How much data there was. The JSON's other fields are attributes too.

    Examples
    --------
    >>> import regencli
    >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
    >>> result = report.results[0]
    >>> result.rows, "wait" in result
    (1000, True)
    """

    source: str
    group: str | None = None
    error: Failure | None = None
    rows: int = 0
    runs: int = 0
    #: How many independent units the intervals rest on, if those are cycles or parts of a run.
    cycles: int = 0
    weighting: str | None = None
    regeneration: Regeneration | None = None
    #: The weightiest warning comes first.
    warnings: tuple[ResultWarning, ...] = ()
    measures: tuple[Measure, ...] = ()
    gates: tuple[Gate, ...] = ()
    #: Remarks for the reader that are no reason to doubt the result.
    notes: tuple[str, ...] = ()
    reading: Reading | None = None
    span: Span | None = None
    #: For a comparison, the title of the baseline.
    baseline: str | None = None
    #: Whether reading or simulating ended because the wanted precision was reached.
    stopped: bool = False
    interrupted: bool = False
    #: The arrays behind the charts of the cycles in `--report`.
    charts: Charts | None = _internal(default=None)
    #: The rows that `regencli cycles` lists.
    cycle_log: CycleRows | None = _internal(default=None)
    method: str | None = None
    #: Why that method was used.
    method_reason: str | None = None
    parameters: Parameters = field(default_factory=dict)
    #: In a ranking, whether this system may be the best.
    contender: bool | None = None
    #: The warm-up that was given: a number in clock units or rows, or a duration or date as it was written.
    warmup: float | str | None = None
    #: Whether the intervals were widened so that they hold all together.
    joint: bool = False
    #: In a comparison or a ranking, whether the systems' runs were matched.
    paired: bool | None = None
    #: "tin" if the estimates include Tin's correction for the unfinished cycles of several runs.
    bias_correction: str | None = None
    #: What became of the rows and the runs that were read. A result that an earlier release saved has none.
    account: Account | None = None
    #: The options that were given and that define the measures, each with its values. It is None in a result of a
    #: release that did not save them.
    defined_by: Mapping[str, list[str]] | None = None
    #: What `--paired` needs of this result once it is saved. Only `regencli.estimators.pairing_summary` looks into it.
    pairing: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    #: The facts about `method`.
    method_info: MethodInfo | None = _internal(default=None)
    #: Whether the user asked for that method by name.
    method_was_named: bool = _internal(default=False)
    #: How well the trace bears out the method's assumptions.
    diagnostics: Diagnostics = _internal(default_factory=Diagnostics)
    #: Whether the rows seem to come from several different series or models.
    mixes_series: bool = _internal(default=False)
    #: Those of the `notes` that bear on a decision, so that even a table of many results shows them.
    key_notes: tuple[str, ...] = _internal(default=())
    #: The totals by which this result is matched with another system's.
    block_totals: BlockTotals | None = _internal(default=None)
    #: For a comparison, the baseline's own result.
    against: Result | None = _internal(default=None)
    #: How each measure went over the run, by the measure's label.
    trajectories: Mapping[str, Trajectory] = _internal(default_factory=dict)

    # Without this, Python would iterate by asking for [0], [1] and so on, and report a wrong label.
    __iter__ = None

    def __post_init__(self) -> None:
        """Make the measures of an interrupted result partial, whether it was read, simulated or saved."""
        if self.interrupted:
            measures = tuple(each.in_part("the work on it was interrupted") for each in self.measures)
            object.__setattr__(self, "measures", measures)

    def __getitem__(self, label: str) -> Measure:
        """Return the measure with this label.

        Parameters
        ----------
        label : str
            The name that `check` takes, such as "wait", the quantile "wait.p95" or the point "I@20".

        Returns
        -------
        Measure
            The measure. A quantile comes as a measure of its own.

        Raises
        ------
        KeyError
            If no measure has the label. The message lists the labels.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report.results[0]["wait"].estimate
        2.0
        """
        if self.error is not None and not self.measures:
            raise LabelError(f"There is no measure {quoted(label)}, since {self.title} failed: {self.error.message}")
        return labelled(label, self.estimates)

    def __contains__(self, label: object) -> bool:
        """Whether a measure has this label."""
        return any(measure.label == label for measure in self.estimates)

    @property
    def title(self) -> str:
        """The source, followed by the group if there is one."""
        return self.source if self.group is None else f"{self.source} [{self.setting}]"

    @property
    def setting(self) -> str:
        """The group, with the name of its column."""
        if len(self.parameters) == 1:
            (name,) = self.parameters
            return f"{name}={self.group}"
        return self.group or ""

    @property
    def estimates(self) -> list[Measure]:
        """Everything that has an estimate and an interval: each measure, followed by its quantiles."""
        return [each for measure in self.measures for each in measure.with_its_quantiles()]

    @property
    def checks(self) -> list[Gate]:
        """The gates that come from `--check`. In a ranking they are the constraints."""
        return [gate for gate in self.gates if gate.kind == "check"]

    @property
    def outcome_of_checks(self) -> str | None:
        """The worst of the checks' outcomes, or None if there are no checks."""
        return worst_outcome(self.checks)

    @property
    def gates_that_count(self) -> list[Gate]:
        """A system that is ruled out needs no more precision. Its warnings still count: they may undo the ruling."""
        return [gate for gate in self.gates if gate.kind != "precision" or self.contender is not False]

    @property
    def has_one_value_per_run(self) -> bool:
        """Whether more precision takes more runs, rather than longer ones."""
        return self.method_info is not None and self.method_info.one_value_per_run

    @property
    def is_across_runs(self) -> bool:
        """Whether it holds outcomes or curves, for which each run is taken from its start to its end."""
        return self.has_one_value_per_run and any(each.kind == "outcome" or each.stretch for each in self.measures)

    def to_dict(self) -> dict[str, Any]:
        """The result as it stands in the JSON.

        Returns
        -------
        dict
            One entry of the JSON's `results`.

        Examples
        --------
        >>> import regencli
        >>> report = regencli.analyze({"wait": [1.0, 3.0] * 500}, method="batch-means", warmup=0)
        >>> report.results[0].to_dict()["rows"]
        1000
        """
        found = {name: json_value(getattr(self, name)) for name in _PLAIN_JSON_FIELDS}
        error = self.error
        found["error"] = error and {"code": error.code, "message": str(error.message), "options": list(error.options)}
        found["warnings"] = [json_value(asdict(warning)) for warning in self.warnings]
        found["measures"] = [measure.to_dict() for measure in self.measures]
        found["gates"] = [json_value(asdict(gate)) for gate in self.gates]
        if self.cycle_log is not None:
            found["cycle_table"] = self.cycle_log.table().to_pydict()
        return found


_PLAIN_JSON_FIELDS = (
    *("source", "group", "rows", "runs", "cycles", "weighting", "regeneration", "reading", "span", "notes"),
    *("baseline", "stopped", "interrupted", "contender", "method", "method_reason", "parameters"),
    *("warmup", "joint", "paired", "bias_correction", "account", "defined_by", "pairing"),
)
