"""What to measure, and which controls to use for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from regencli.options import Options
from regencli.quantities.means.options import MeanOptions
from regencli.schema.options import MeasureOptions
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan

if TYPE_CHECKING:
    from regencli.quantities.means.controls.design import ControlPlan


def plans_for(layout: Layout, options: Options, *, by_default: bool = True) -> tuple[MeasurePlan, ControlPlan | None]:
    """Return what to measure and the controls, if there are any. The columns of their draws are no default measures."""
    controls = None
    if options[MeanOptions].control:
        from regencli.quantities.means.controls.design import ControlPlan

        controls = ControlPlan(options[MeanOptions].control, layout)
    inputs = controls.columns if controls else frozenset()
    return MeasurePlan(layout, options[MeasureOptions], by_default=by_default, inputs=inputs), controls
