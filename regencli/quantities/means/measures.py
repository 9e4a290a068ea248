"""From a method's estimate of a mean to the complete measure, with what every method's measures have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from regencli.diagnostics.rhat import split_rhat
from regencli.methods.method import MeanEstimator
from regencli.results import Estimate, Interval, Measure
from regencli.sums.blocks import Blocks
from regencli.sums.values import RewardValues

#: A variance that is under this share of the mean square is rounding.
NO_VARIANCE = 1e-12
#: A TAVC goes with the square of its reward's scale, which must therefore stay within this factor of 1 to fit a float.
LARGEST_SCALE_FOR_A_TAVC = 1e150


def complete_measure(
    estimator: MeanEstimator,
    index: int,
    timed: bool,
    blocks: Blocks | None,
    values: RewardValues | None,
    probabilities: Sequence[float],
) -> Measure:
    """Estimate a reward's mean, and add its quantiles at `probabilities`, its ESS and R̂, and how it was read."""
    reward, per = estimator.rewards.items[index], estimator.rewards.per
    measure = estimator.mean(index)

    node = reward.expression.node
    is_proportion = node.is_condition and per is None and not (reward.impulse and timed)
    if is_proportion and measure.ci and estimator.intervals.interval == "calibrated":
        measure = replace(measure, ci=(max(measure.ci[0], 0.0), min(measure.ci[1], 1.0)))

    has_distribution = not reward.impulse and reward.at is None and measure.estimate is not None
    if values is not None and has_distribution:
        distribution = estimator.distribution(index, values)
        if distribution.total:
            quantiles = tuple(distribution.quantile(p, estimator.intervals) for p in probabilities)
            measure = replace(measure, quantiles=quantiles)

    if blocks is not None and measure.std_error:
        measure = _with_ess_and_rhat(measure, blocks, index)
    is_plain_column = node.op == "column" and not reward.impulse and per is None
    measure = replace(
        measure,
        weighting="time" if timed and reward.kind != "observation" and not reward.weight else "row",
        kind="share" if reward.at else reward.kind,
        warmup=measure.warmup or 0.0,
        per=per.text if per else None,
        weight=reward.weight.text if reward.weight else None,
        column=node.value if is_plain_column else None,
        extras={"mean_tavc_covariance": None, **measure.extras},
    )
    return _in_own_units(measure.defined(reward.definition(per)), estimator.scales[index])


def _with_ess_and_rhat(measure: Measure, blocks: Blocks, index: int) -> Measure:
    """The effective sample size is the variance of the reward's values over the variance of their estimated mean."""
    series = blocks.series(index)
    warmup_blocks = round((measure.warmup or 0) / blocks.length)
    kept = series.after(warmup_blocks)
    weight = float(kept.tau.sum())
    ess = None
    if blocks.rewards.is_average(index) and measure.std_error and weight:
        mean_square = float(blocks.sums["squares"][index] @ (series.places >= warmup_blocks)) / weight
        variance = max(mean_square - (float(kept.y.sum()) / weight) ** 2, 0)
        ess = variance / measure.std_error**2
    return replace(measure, ess=ess, rhat=split_rhat(kept) if len(kept.sizes) > 1 else None)


def _in_own_units(measure: Measure, scale: float) -> Measure:
    """Multiply a mean's numbers by its reward's scale. A TAVC or a covariance that no float can hold is left out."""
    if scale == 1:
        return measure

    def scaled(value: float | None, factor: float = scale) -> float | None:
        return None if value is None else value * factor

    def scaled_limits(ci: Interval | None, factor: float = scale) -> Interval | None:
        return None if ci is None else (ci[0] * factor, ci[1] * factor)

    tavc_fits = 1 / LARGEST_SCALE_FOR_A_TAVC < scale < LARGEST_SCALE_FOR_A_TAVC
    return replace(
        measure,
        estimate=scaled(measure.estimate),
        ci=scaled_limits(measure.ci),
        std_error=scaled(measure.std_error),
        tavc=scaled(measure.tavc, scale * scale) if tavc_fits else None,
        tavc_ci=scaled_limits(measure.tavc_ci, scale * scale) if tavc_fits else None,
        extras={**measure.extras, "mean_tavc_covariance": None},
        estimators={
            key: Estimate(scaled(each.estimate), scaled_limits(each.ci), each.reason)
            for key, each in measure.estimators.items()
        },
        quantiles=tuple(
            replace(quantile, estimate=quantile.estimate * scale, ci=scaled_limits(quantile.ci))
            for quantile in measure.quantiles
        ),
    )


def reason_to_skip(blocks: Blocks, index: int) -> str | None:
    """Why a column that the user did not name is skipped, as a clause; or None if it is measured.

    Constant columns are skipped, and so are those that change only from run to run, as a parameter does.
    """
    rewards, series = blocks.rewards, blocks.series(index)
    reward = rewards.items[index]
    if not series.tau.any():
        return "it has no values"
    if not rewards.is_average(index):
        return None
    run_means, run_weights = series.run_means()
    squares = float(blocks.sums["squares"][index].sum())
    total, weight = float(series.y.sum()), float(run_weights.sum())
    if not squares or squares - total**2 / weight <= NO_VARIANCE * squares:
        level = (rewards.centres[index] + total / weight) * rewards.scales[index]
        if reward.at is None:
            return f"it is always {level:.6g}"
        return f"it is always {reward.at}" if level >= 0.5 else None  # A label's share is then 1, or else 0.
    within_runs = squares - float((run_means * run_means) @ run_weights)
    runs_have_room_to_vary = np.median(blocks.rows_per_run) > 2
    if (
        within_runs <= NO_VARIANCE * squares
        and runs_have_room_to_vary
        and sum(not each.is_hidden for each in rewards.items) > 1
    ):
        return "it is constant within each run"
    return None
