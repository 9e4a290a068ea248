"""From a mode's estimate of a reward to the complete measure, with what the measures of all modes have in common."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from regencli.estimators.linearised import Linearised
from regencli.estimators.mean import RatioFit
from regencli.methods.approximate import approximate_units
from regencli.methods.estimator import Estimated, Estimator
from regencli.results import Estimate, Interval, Measure
from regencli.sums.blocks import Blocks

#: A variance that is under this share of the mean square is rounding.
NO_VARIANCE = 1e-12
#: A TAVC goes with the square of its reward's scale, which must therefore stay within this factor of 1 to fit a float.
LARGEST_SCALE_FOR_A_TAVC = 1e150


def completed(estimated: Estimated, estimator: Estimator, index: int) -> Estimated:
    """Say how reward `index` was read, and bring this estimate of it into the reward's own units."""
    rewards = estimator.rewards
    reward, per, scale = rewards.items[index], rewards.per, rewards.scale(index)
    node = reward.expression.node
    is_plain_column = node.op == "column" and not reward.impulse and per is None
    measure = replace(
        estimated.measure,
        weighting="time"
        if estimator.sums.setup.timed and reward.kind != "observation" and not reward.weight
        else "row",
        kind="share" if reward.at else reward.kind,
        warmup=estimated.measure.warmup or 0.0,
        per=per.text if per else None,
        weight=reward.weight.text if reward.weight else None,
        column=node.value if is_plain_column else None,
    ).defined(reward.definition(per) + estimator.qualifier)
    linearised = estimated.linearised and estimated.linearised.times(scale)
    return Estimated(_in_own_units(measure, scale), linearised, estimated.remarks, index)


def plain_average(estimator: Estimator, index: int) -> Measure:
    """A reward's average over the whole trace, with a rough interval, for a mode that estimates something else.

    Doubts about the reading are weighed against this.
    """
    sums, blank = estimator.sums, estimator.blank_mean(index)
    series = sums.blocks.series(index) if sums.block_sums else None
    if series is None or not series.tau.any():
        return blank
    by_runs = estimator.findings.method.one_value_per_run and len(series.sizes) > 1
    units = partial(approximate_units, sizes=series.sizes, by_runs=by_runs)
    average = Linearised.of_ratio(RatioFit(estimator.rewards.centres[index], series.y, series.tau), units)
    blank = replace(blank, estimators={"time_average": Estimate(average.value)})
    measure = replace(average, resamples=False).measure(blank, estimator.intervals)
    return completed(Estimated(measure), estimator, index).measure


def _in_own_units(measure: Measure, scale: float) -> Measure:
    """Multiply a mean's numbers by its reward's scale. A TAVC or a covariance that no float can hold is left out."""
    if scale == 1:
        return measure

    def scaled(value: float | None, factor: float = scale) -> float | None:
        return None if value is None else value * factor

    def scaled_limits(ci: Interval | None, factor: float = scale) -> Interval | None:
        return None if ci is None else (ci[0] * factor, ci[1] * factor)

    extras = dict(measure.extras)
    if "mean_tavc_covariance" in extras:
        extras["mean_tavc_covariance"] = None
    if "pooled_correction" in extras:
        extras["pooled_correction"] *= scale
    tavc_fits = 1 / LARGEST_SCALE_FOR_A_TAVC < scale < LARGEST_SCALE_FOR_A_TAVC
    return replace(
        measure,
        estimate=scaled(measure.estimate),
        ci=scaled_limits(measure.ci),
        std_error=scaled(measure.std_error),
        tavc=scaled(measure.tavc, scale * scale) if tavc_fits else None,
        tavc_ci=scaled_limits(measure.tavc_ci, scale * scale) if tavc_fits else None,
        extras=extras,
        estimators={
            key: Estimate(scaled(each.estimate), scaled_limits(each.ci), each.reason)
            for key, each in measure.estimators.items()
        },
        quantiles=tuple(
            replace(quantile, estimate=quantile.estimate * scale, ci=scaled_limits(quantile.ci))
            for quantile in measure.quantiles
        ),
    )


def reason_to_skip(blocks: Blocks, index: int, *, only_if_constant: bool) -> str | None:
    """Why a column that the user did not name is skipped, as a clause; or None if it is measured.

    Constant columns are skipped, and unless `only_if_constant` so are those that change only from run to run, as a
    parameter does.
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
        level = (rewards.centres[index] + total / weight) * rewards.scale(index)
        if reward.at is None:
            return f"it is always {level:.6g}"
        return (
            f"it is always {reward.at}" if level >= 0.5 and not only_if_constant else None
        )  # A label's share is then 1, or else 0.
    within_runs = squares - float((run_means * run_means) @ run_weights)
    runs_have_room_to_vary = np.median(blocks.rows_per_run) > 2
    if (
        not only_if_constant
        and within_runs <= NO_VARIANCE * squares
        and runs_have_room_to_vary
        and sum(not each.is_hidden for each in rewards.items) > 1
    ):
        return "it is constant within each run"
    return None
