"""The checks of likelihood ratios, which `analyze --log-weight` and `hitting --importance` share."""

from __future__ import annotations

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.errors import UsageError, about

#: This is added to the standard error of the mean, so that ratios that are equal but for rounding still have one.
LIKELIHOOD_RATIO_ROUNDING = 1e-6


def wrong_weights(why: str) -> UsageError:
    """Return the error for a `--log-weight` that cannot be the log of a likelihood ratio."""
    return UsageError(
        f"the weights cannot be right: {why}. Check the sign of --log-weight: it is log(density wanted/density "
        "simulated) of the step from each row to the next, not a running sum."
    )


def require_likelihood_ratios(ratios: Array, cycles: Array, used: Array) -> float:
    """Refuse weights that cannot be likelihood ratios, and return how many standard errors their mean is above 1.

    Each element of `ratios` is the sum of L over as many cycles as `cycles` says. `used` holds the weights that the
    estimate rests on, which must not all be 0.
    """
    if not used.any():
        raise wrong_weights("they all vanish")
    mean = float(ratios.sum() / cycles.sum())
    std_error = float(np.linalg.norm(ratios - mean * cycles) / cycles.sum()) + LIKELIHOOD_RATIO_ROUNDING
    is_clearly_above_one = (
        mean > thresholds.ACCEPTED_MEAN_LIKELIHOOD_RATIO and mean - 1 > thresholds.LIKELIHOOD_RATIO_ERRORS * std_error
    )
    if mean > thresholds.LARGEST_MEAN_LIKELIHOOD_RATIO or is_clearly_above_one:
        raise wrong_weights(f"a cycle's likelihood ratio has mean 1, and these average {about(mean)}")
    return (mean - 1) / std_error
