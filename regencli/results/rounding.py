"""Numbers as text, rounded to the digits that their error supports."""

from __future__ import annotations

import math

#: A double holds no more than this many digits after its leading one.
_MOST_DIGITS = 16
#: Outside these powers of ten, a number is easier to read with an exponent.
_SMALLEST_PLAIN_POWER = -4
_LARGEST_PLAIN_POWER = 14
#: An exponent is also used where rounding would leave more zeros than this before the decimal point.
_MOST_TRAILING_ZEROS = 5
#: A percentage of 1000 or more tells the reader nothing.
_LARGEST_SHARE = 10


def number(value: float | None, error: float | None = None) -> str:
    """Round `value` to the second significant digit of `error`, or to six digits if the error is unknown."""
    if value is None:
        return "-"
    if not math.isfinite(value):
        return "unbounded"
    if not error or not math.isfinite(error):
        return f"{value + 0.0:,.6g}"  # Adding 0.0 turns -0.0 into 0.0.

    last_power = math.floor(math.log10(error)) - 1
    rounded = round(value, -last_power) + 0.0
    first_power = math.floor(math.log10(max(abs(rounded), error)))
    if _SMALLEST_PLAIN_POWER <= first_power <= _LARGEST_PLAIN_POWER and last_power <= _MOST_TRAILING_ZEROS:
        decimals = min(max(-last_power, 0), _MOST_DIGITS - first_power)
        return f"{rounded:,.{decimals}f}"
    decimals = min(max(first_power - last_power, 0), _MOST_DIGITS)
    return f"{rounded:.{decimals}e}"


def _rounding_error(estimate: float | None, ci: tuple[float, float] | None) -> float | None:
    """Return the distance to the nearer limit, so that both limits differ from the estimate once they are rounded."""
    if ci is None:
        return None
    low, high = ci
    if estimate is not None and low < estimate < high:
        return min(estimate - low, high - estimate)
    finite_limits = [abs(limit) for limit in ci if math.isfinite(limit)]
    if len(finite_limits) == 2:
        return (high - low) / 2
    return max(finite_limits, default=0) / 10


def with_interval(
    estimate: float | None, ci: tuple[float, float] | None, error: float | None = None
) -> tuple[str, str]:
    """Return an estimate and its interval, rounded alike: to `error` if that is given, and else to the interval."""
    error = error or _rounding_error(estimate, ci)
    return number(estimate, error), _interval(ci, error)


def _interval(ci: tuple[float, float] | None, error: float | None) -> str:
    if ci is None:
        return "none"
    low, high = ci
    if math.isinf(low) and math.isinf(high):
        return "unbounded"
    if math.isinf(high):
        return f"at least {number(low, error)}"
    if math.isinf(low):
        return f"at most {number(high, error)}"
    return f"{number(low, error)} to {number(high, error)}"


def share(part: float, whole: float | None) -> str:
    """Return `part` as a percentage of `whole`, to two digits. The text is empty if that would say nothing."""
    if not whole or not math.isfinite(part) or abs(part / whole) >= _LARGEST_SHARE:
        return ""
    return f"{significant(100 * abs(part / whole), 2):g}%"


def significant(value: float, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")


def level(confidence: float) -> str:
    """Return a confidence level as a percentage."""
    return f"{100 * confidence:.10g}%"
