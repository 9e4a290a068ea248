"""A measure over the run, as a line of bars."""

from __future__ import annotations

import math
from itertools import pairwise

from regencli.results.charts import Trajectory

BARS = "▁▂▃▄▅▆▇█"
NOISE_STEPS = 8  # the full height is at least so many typical steps, so that noise looks small and drift large


def sparkline(trajectory: Trajectory | None) -> str:
    """What stands left of │ was cut as warm-up."""
    if (
        trajectory is None
        or len(levels := trajectory.outline) < 4
        or not (known := [x for x in levels if math.isfinite(x)])
    ):
        return ""
    steps = sorted(abs(b - a) for a, b in pairwise(known)) or [0.0]
    size = max(max(known) - min(known), NOISE_STEPS * steps[len(steps) // 2]) or 1.0
    low = (min(known) + max(known) - size) / 2
    bars = "".join(BARS[round((x - low) / size * (len(BARS) - 1))] if math.isfinite(x) else " " for x in levels)
    cut = math.ceil(trajectory.warmup / trajectory.length * len(bars))
    return f"{bars[:cut]}│{bars[cut:]}" if cut else bars
