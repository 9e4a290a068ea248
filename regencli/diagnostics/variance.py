"""How evenly the independent units share in an estimate's variance."""

from __future__ import annotations

from regencli.estimators.intervals import over_largest
from regencli.estimators.linearised import Linearised
from regencli.results import Span
from regencli.results.diagnostics import VarianceDiagnostics


def diagnose_variance(label: str, estimate: Linearised, span: Span | None = None) -> VarianceDiagnostics:
    """Describe the variance of the measure `label`. For pooled cycles, give their `span`."""
    residuals, correction = estimate.residuals, estimate.correction
    squares_over_largest = over_largest(residuals.z) ** 2
    amount = correction.amount if correction else 0.0
    return VarianceDiagnostics(
        measure=label,
        units=len(residuals.z),
        effective_units=residuals.effective_units,
        largest_share=1 / float(squares_over_largest.sum()),
        correction=amount,
        correction_in_errors=abs(amount) / residuals.std_error if amount else 0.0,
        tail_share=span["tail"] / (span["tail"] + span["cycles"]) if span and correction else 0.0,
        rests_on_products=residuals.order > 1,
    )
