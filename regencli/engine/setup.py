"""What is settled before an input's rows are read: what its columns are, and what the quantity needs of them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from regencli import thresholds
from regencli.engine.expectations import words_in
from regencli.formats.reader import BLOCK_CELLS, Expectations, Kind, Reader
from regencli.marking.options import MarkingOptions
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity, QuantityFactory
from regencli.schema.decide import Request
from regencli.schema.options import LogOptions, MeasureOptions, RewardOptions, TraceOptions
from regencli.schema.schema import Doubt
from regencli.traces.layout import Layout
from regencli.traces.logs.log import LogReader
from regencli.traces.needs import Needs


@dataclass(eq=False)
class Setup:
    """An input's layout and quantity, with what they were decided from."""

    layout: Layout
    #: The quantity before it has made its choices. Each group starts a copy of it.
    template: Quantity
    options: Options
    #: The columns that are read only to see whether they are parameters, and whether the count of steps goes back.
    possible_parameters: list[str]
    step: str | None
    #: The doubts that are reported as they stand, because the quantity does not work out whether they matter.
    doubts: list[Doubt]
    #: What the reader took each column in use to hold. It is None for a log, which is never read by another's setup.
    kinds: dict[str, Kind] | None

    def fits(self, reader: Reader, options: Options) -> bool:
        """Whether another input has the same names, declares the same of itself, and holds the same kinds of value."""
        ours = self.layout.header.names, self.layout.metadata, self.options
        if self.kinds is None or (reader.header.names, reader.metadata, options) != ours:
            return False
        return all(reader.kind(name) == kind for name, kind in self.kinds.items())


def set_up(
    reader: Reader,
    options: Options,
    quantity: QuantityFactory,
    expected: Expectations,
    precedent: Setup | None,
    shared: Collection[Choices],
) -> tuple[Reader, Setup]:
    """Return the reader of the rows to analyse, and its setup. That is the `precedent`, if it fits.

    The columns of any `shared` choices are read, even if this input is too short to show that they are measures.
    """
    for definition in options[TraceOptions].column:  # Each computed column may use those before it.
        from regencli.traces.computed import WithComputed

        reader = WithComputed(reader, definition, options[TraceOptions])
    if expected.sequential:
        # A stop is decided on one result, so the file's own parameters make no groups.
        reader.metadata = replace(reader.metadata, parameters=())
    if precedent is not None and precedent.fits(reader, options):
        return reader, precedent

    reader, layout = _laid_out(reader, options, expected)
    template = quantity(layout, options)
    names = frozenset(layout.header.names)
    measured = names & frozenset().union(*(choices.measured_columns for choices in shared))
    for name in measured - layout.expression_columns:
        layout.found_column(name)
    compared = names & frozenset().union(*(choices.columns for choices in shared))
    # The quantity has now asked for its columns, so it is known which ones are left to watch.
    layout = layout.meeting(template.needs | Needs(compared=compared | layout.behind_computed))
    parameters = layout.possible_parameters
    step = layout.schema.step if layout.time is None else None
    layout = layout.meeting(Needs(watched=frozenset(filter(None, [*parameters, step]))))
    columns = layout.columns_to_read()
    rows_in_half_block = BLOCK_CELLS // 2 // len(columns)
    template.pilot_rows = min(template.pilot_rows, max(rows_in_half_block, thresholds.FEWEST_PILOT_ROWS))

    doubts, kinds = layout.doubts, None
    if isinstance(reader, LogReader):
        doubts += [doubt for doubt in reader.layout.doubts if doubt.labels_series]
    else:
        kinds = {name: reader.kind(name) for name in columns}
    doubts = [doubt for doubt in doubts if (doubt.other is None if template.measures_columns else doubt.is_likely)]
    return reader, Setup(layout, template, options, parameters, step, doubts, kinds)


def _laid_out(reader: Reader, options: Options, expected: Expectations) -> tuple[Reader, Layout]:
    """Decide what the columns are. A log of customers or events is first turned into a trace."""
    marking = options[MarkingOptions]

    def layout_of(trace: Reader, trace_options: TraceOptions) -> Layout:
        request = replace(Request.of(options), options=trace_options, cycle_id=marking.cycle_id)
        return Layout(trace, request, options[RewardOptions], marking.return_state, sequential=expected.sequential)

    if options[LogOptions] == LogOptions():
        layout = layout_of(reader, options[TraceOptions])
        names_nothing = all(
            options.records.get(kind) == kind() for kind in (RewardOptions, MeasureOptions, MarkingOptions)
        )
        schema = layout.schema
        # A log of components has no measures of its own, so what the options name must be its spans.
        names_spans = schema.entity_states and words_in(options).isdisjoint(
            str(each).casefold() for each in (schema.entity, schema.event)
        )
        if not ((names_nothing or names_spans) and schema.kind == "event"):
            return reader, layout
    from regencli.traces.logs.opening import open_log

    log = open_log(reader, options[LogOptions], options[TraceOptions])
    return log, layout_of(log, log.options)
