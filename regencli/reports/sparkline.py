"""A measure over the run, as a line of bars."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

from regencli.results.charts import Trajectory

BARS = "▁▂▃▄▅▆▇█"
#: What stands left of this mark was cut as warm-up.
WARMUP_MARK = "│"
#: The full height is at least so many typical steps between bars, so that noise looks small and drift looks large.
NOISE_STEPS = 8
#: Fewer bars than this show no shape.
_FEWEST_BARS = 4


def bars(values: Iterable[float], bottom: float, height: float) -> str:
    """Draw a bar for each value on a scale that rises by `height` from `bottom`, and a space for NaN."""
    return "".join(
        BARS[round((value - bottom) / height * (len(BARS) - 1))] if math.isfinite(value) else " " for value in values
    )


def sparkline(trajectory: Trajectory | None) -> str:
    """Draw a bar for each slice of the run, and a space where the measure has no value."""
    if trajectory is None or len(trajectory.outline) < _FEWEST_BARS:
        return ""
    known = [mean for mean in trajectory.outline if math.isfinite(mean)]
    if not known:
        return ""
    steps = sorted(abs(after - before) for before, after in pairwise(known))
    typical_step = steps[len(steps) // 2] if steps else 0.0
    height = max(max(known) - min(known), NOISE_STEPS * typical_step) or 1.0
    bottom = (min(known) + max(known) - height) / 2

    line = bars(trajectory.outline, bottom, height)
    bars_cut = math.ceil(trajectory.warmup / trajectory.length * len(line))
    return line[:bars_cut] + WARMUP_MARK + line[bars_cut:] if bars_cut else line
