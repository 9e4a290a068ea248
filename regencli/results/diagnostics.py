"""The record of how well a trace bears out the assumptions of its method."""

from __future__ import annotations

import math
from dataclasses import dataclass

from regencli import thresholds


@dataclass(frozen=True)
class Diagnostics:
    #: The fewest independent units that in effect carry the variance of any measure: (ΣZ²)²/ΣZ⁴.
    effective_units: float = math.inf
    is_too_short: bool = False
    #: Whether some measure's level moves over the run.
    drifts: bool = False
    #: Whether a run ends in an unfinished cycle that is far longer than any complete one.
    has_long_tail: bool = False
    #: Whether the runs' means differ by far more than their own noise explains.
    runs_disagree: bool = False

    @property
    def allows_stop(self) -> bool:
        """Whether the variance estimate is steady enough for a sequential stop."""
        return not self.is_too_short and self.effective_units >= thresholds.STOP_EFFECTIVE_UNITS

    @property
    def allows_ruling_out(self) -> bool:
        """Whether the variance estimate is steady enough to stop simulating a setting that is ruled out."""
        return not self.is_too_short and self.effective_units >= thresholds.RULE_OUT_EFFECTIVE_UNITS
