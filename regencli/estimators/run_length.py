"""How much longer to simulate for a narrower interval."""

from __future__ import annotations

import math

from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.options import Precision
from regencli.results import Interval, Measure, RunLength


def half_width(ci: Interval | None) -> float:
    return math.inf if ci is None else (ci[1] - ci[0]) / 2


def run_factor(measure: Measure, width: float, wanted: float) -> float | None:
    """How many times as long the run must be for a distance of `width` from the estimate to shrink to `wanted`.

    The normal part of the width, zσ/√T, shrinks as the root of the length, which gives T = z²σ²/h². What the interval
    adds to it for skewness shrinks as the length itself.
    """
    if not (0 < wanted < math.inf and 0 < width < math.inf):
        return None
    normal = min(normal_multiplier(measure.confidence) * measure.std_error, width) if measure.std_error else width
    normal, width = normal / wanted, width / wanted
    root = (normal + math.sqrt(normal * normal + 4 * (width - normal))) / 2
    return root * root


def advise(measure: Measure, precision: Precision | None, runs: int | None = None) -> RunLength | None:
    """The run for `precision` if that is not yet reached, else for a round share well below the present one."""
    width = half_width(measure.ci)
    if measure.estimate is None or not 0 < width < math.inf:
        return None
    wanted = math.inf if precision is None else precision.half_width(measure.estimate)
    if wanted >= width:
        size = abs(measure.estimate)
        wanted = width / 2
        if width < size:
            shares = (step * 10.0**-power for power in range(1, 17) for step in (2, 1, 0.5))
            wanted = next((share * size for share in shares if share * size <= 0.6 * width), wanted)
    factor = run_factor(measure, width, wanted)
    return None if factor is None else RunLength(wanted, factor, runs and more_runs(runs, factor))


def more_runs(runs: int, factor: float) -> int:
    return max(math.ceil(min(runs * (factor - 1), 1e18)), 1)
