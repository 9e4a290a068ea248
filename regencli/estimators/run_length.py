"""Advice on how much longer to simulate for a narrower interval."""

from __future__ import annotations

import math

from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.options import Precision
from regencli.results import Interval, Measure, RunLength

#: The round shares of the estimate that are offered as a next half-width: 20%, 10%, 5%, 2%, 1% and so on.
_ROUND_SHARES = tuple(step * 10.0**-power for power in range(1, 17) for step in (2, 1, 0.5))
#: The half-width that is offered is at most this share of the present one. A smaller gain is not worth another run.
_WORTHWHILE_SHARE = 0.6
#: A number of runs is capped here, so that it stays finite and fits a 64-bit integer.
_MOST_ADVISED_RUNS = 1e18


def half_width(ci: Interval | None) -> float:
    """Return half the length of the interval, which is infinite if there is no interval."""
    return math.inf if ci is None else (ci[1] - ci[0]) / 2


def run_factor(measure: Measure, width: float, wanted: float) -> float | None:
    """Return how many times as long the run must be for a distance `width` from the estimate to shrink to `wanted`.

    The width has a normal part n = z·(standard error), which shrinks as the root of the run's length. The rest is
    what the interval adds for skewness, and shrinks as the length itself. So the factor f solves

        n/√f + (width − n)/f = wanted,

    which is a quadratic in √f. It assumes that the variance constant stays as estimated. None is returned unless both
    widths are positive and finite.
    """
    if not (0 < wanted < math.inf and 0 < width < math.inf):
        return None
    normal_part = width
    if measure.std_error:
        normal_part = min(normal_multiplier(measure.confidence) * measure.std_error, width)
    normal = normal_part / wanted
    skew = width / wanted - normal
    root_of_factor = (normal + math.sqrt(normal * normal + 4 * skew)) / 2
    return root_of_factor * root_of_factor


def advise(measure: Measure, precision: Precision | None, runs: int | None = None) -> RunLength | None:
    """Return the run length that reaches `precision`, or if none is outstanding, a round half-width below today's.

    Give `runs` where each run yields one value. The advice then includes the number of runs to add.
    """
    width = half_width(measure.ci)
    if measure.estimate is None or not 0 < width < math.inf:
        return None
    wanted = math.inf if precision is None else precision.half_width(measure.estimate)
    if wanted >= width:
        wanted = _next_round_half_width(width, abs(measure.estimate))
    factor = run_factor(measure, width, wanted)
    if factor is None:
        return None
    return RunLength(wanted, factor, more_runs(runs, factor) if runs else None)


def _next_round_half_width(width: float, magnitude: float) -> float:
    """Return a round share of the estimate's magnitude that is well below `width`.

    A share means little for an estimate that cannot be told from 0, so its width is halved instead.
    """
    if width < magnitude:
        for share in _ROUND_SHARES:
            if share * magnitude <= _WORTHWHILE_SHARE * width:
                return share * magnitude
    return width / 2


def more_runs(runs: int, factor: float) -> int:
    """Return how many runs to add to `runs` to have `factor` times as many. It is at least one."""
    return max(math.ceil(min(runs * (factor - 1), _MOST_ADVISED_RUNS)), 1)
