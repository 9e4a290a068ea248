"""The delta method: the error of a smooth function of estimates is, to first order, its slopes times their errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from regencli.columns.arrow import Array

#: A function of named numbers that works on arrays: it takes an array of values for each name, and returns its own
#: value at each place in them.
Functional = Callable[[Mapping[str, Array]], Array]

#: The step of the central differences, as a share of an argument's own standard error. That is far inside the range
#: where the function is linear, and far above rounding.
STEP = 1e-4
#: If the arguments' influences cancel to this share of their sizes, what is left is the error of those differences.
NOISE = 1e-7


def value_and_slopes(
    function: Functional, point: Mapping[str, float], errors: Mapping[str, float]
) -> tuple[float, dict[str, float]]:
    """The function's value at `point`, and its partial derivative in each argument, by central differences.

    `errors` are about the standard errors of the arguments, and set the steps. An argument without error gets the
    slope 0, since it adds nothing to the function's error.
    """
    count = len(point)
    steps = STEP * np.array([errors[name] for name in point])
    # Column 0 is the point itself. Then each argument in turn is moved up, and then each is moved down.
    moves = np.hstack([np.zeros((count, 1)), np.diag(steps), -np.diag(steps)])
    with np.errstate(all="ignore"):
        values = function({name: point[name] + move for name, move in zip(point, moves, strict=True)})
        above, below = values[1 : count + 1], values[count + 1 :]
        slopes = np.where(steps > 0, (above - below) / (2 * steps), 0)
    return float(values[0]), dict(zip(point, slopes.tolist(), strict=True))


def linearise(function: Functional, terms: Mapping[str, Array]) -> tuple[float, dict[str, Array]]:
    """The function at the sums of `terms`, and each row's influence on it through each term.

    Each term has a value per independent unit. Scaling all the sums of one trace alike must leave the function
    unchanged, as it does any function of means over cycles.
    """
    sums = {name: float(rows.sum()) for name, rows in terms.items()}
    errors = {name: float(np.linalg.norm(rows)) for name, rows in terms.items()}
    value, slopes = value_and_slopes(function, sums, errors)
    with np.errstate(all="ignore"):
        return value, {name: slopes[name] * rows for name, rows in terms.items()}
