"""Which measures and quantiles the two sides of a comparison share, and warnings of those that they do not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from regencli.errors import quoted
from regencli.results import Measure, Result, ResultWarning

_CODE = "missing-measure"


def common_estimates(baseline: Result, other: Result) -> list[tuple[Measure, Measure]]:
    """Return the baseline's estimate and the other system's, for each measure and each quantile that both have."""
    of_baseline = {_identity(each): each for each in baseline.estimates}
    return [(of_baseline[_identity(each)], each) for each in other.estimates if _identity(each) in of_baseline]


def _identity(estimate: Measure) -> tuple[str, float | None, bool]:
    """Return what two estimates must share to be compared.

    Two points that start together are not the same measure unless their stretches are equally long. And the mean of
    a column that is called `wait.p99` is no quantile.
    """
    return estimate.label, estimate.stretch, estimate.p is None


def warnings_of_missing(baseline: Result, other: Result, asked: Sequence[float]) -> Iterator[ResultWarning]:
    """Warn of everything that only one side has, and of those quantiles in `asked` that neither has."""
    common = [estimate for _, estimate in common_estimates(baseline, other)]
    for name in _not_compared(other, common):
        message = f"The baseline has no {quoted(name)}, so it is not compared. Save the baseline again with it."
        yield ResultWarning(_CODE, message, measure=name)

    # Only a trace that was analysed just now has block totals. No option can add to a saved result.
    is_analysed_now = other.block_totals is not None
    for name, estimate in _not_compared(baseline, common).items():
        message = f"Only the baseline has {quoted(name)}, so it is not compared."
        if estimate.p is not None and estimate.p not in asked and is_analysed_now:
            options = ("--quantile", str(estimate.p))
            yield ResultWarning(_CODE, f"{message} Give {' '.join(options)}.", options, name)
        else:
            yield ResultWarning(_CODE, f"{message} Analyse both sides with the same options.", measure=name)

    held = {estimate.p for estimate in (*baseline.estimates, *other.estimates)}
    for p in asked:
        if p not in held:
            message = f"Neither side has a {p} quantile. A saved result holds only those that it was saved with."
            yield ResultWarning(_CODE, message)


def _not_compared(side: Result, common: list[Measure]) -> dict[str, Measure]:
    """Return the side's estimates that are not among `common`, by name.

    A curve counts as one, and a measure that is missing stands for its quantiles too.
    """
    compared = {(estimate.series, estimate.p is None) for estimate in common}
    missing: dict[str, Measure] = {}
    for estimate in side.estimates:
        name = estimate.series
        if (name, estimate.p is None) not in compared and estimate.subject not in missing:
            missing[name] = estimate
    return missing
