"""What has been estimated from a trace's sums, before the engine adds how the trace was read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

from regencli.columns.arrow import Array
from regencli.methods.catalogue import REGENERATIVE
from regencli.methods.warnings import warnings_of
from regencli.results import CycleRows, Diagnostics, Measure, MethodInfo, Regeneration, ResultWarning, Span
from regencli.results.block_totals import BlockTotals
from regencli.results.charts import Charts, Trajectory
from regencli.results.diagnostics import MeasureDiagnostics

#: What a step has to say beside its numbers: what a test found, a warning, or a note. None says nothing.
Remark: TypeAlias = MeasureDiagnostics | ResultWarning | str | None


@dataclass
class Findings:
    """The statistical part of a `Result`, which is filled in step by step. `Result` describes the fields."""

    cycles: int
    runs: int
    regeneration: Regeneration | None = None
    span: Span | None = None
    measures: list[Measure] = field(default_factory=list)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    #: The warnings that do not follow from the `diagnostics`.
    other_warnings: list[ResultWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The columns that turned out to be no measures once all rows were read, each with the reason.
    skipped_columns: dict[str, str] = field(default_factory=dict)
    charts: Charts | None = None
    cycle_log: CycleRows | None = None
    method: MethodInfo = REGENERATIVE
    method_was_named: bool = False
    method_reason: str | None = None
    joint: bool = False
    bias_correction: str | None = None
    block_totals: BlockTotals | None = None
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    #: For each measure's label, every unit's share in that measure's error. The units are the same for all measures.
    influences: dict[str, Array] = field(default_factory=dict)

    def add(self, *remarks: Remark) -> None:
        """File each remark with the diagnostics, the warnings or the notes."""
        for remark in filter(None, remarks):
            if isinstance(remark, ResultWarning):
                self.other_warnings.append(remark)
            elif isinstance(remark, str):
                self.notes.append(remark)
            else:
                self.diagnostics.of_measures.append(remark)

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """All the warnings. They are written last, and nothing is decided by them."""
        return (*warnings_of(self.diagnostics), *dict.fromkeys(self.other_warnings))
