"""Recognises tables whose rows are customers or events, rather than points on a path."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.distinct import distinct
from regencli.columns.types import label_identities, value_at
from regencli.columns.values import format_value
from regencli.errors import quoted
from regencli.schema.options import TraceOptions
from regencli.schema.sample import Sample
from regencli.schema.schema import Doubt, Schema
from regencli.schema.words import Hint, named, words_of

#: A model has no more kinds of event than this.
MOST_EVENTS = 30
#: In a log of events, this share of the rows are an entity's first of that event. The rest are repeated visits.
FIRST_VISITS = 0.95
#: The component and its event stand near the front, so only this many columns are searched for them.
MOST_LOG_COLUMNS = 30
#: A component has at least this many rows. A customer, who passes each event once, has fewer or never returns to one.
RETURNS_OF_A_COMPONENT = 4


def log_columns(schema: Schema, sample: Sample, names: Sequence[str], options: TraceOptions) -> dict[str, Any]:
    """Return the fields of the schema that say who each row is about, what happened, and when customers arrived."""
    entities = [name for name in names if named(name, Hint.ENTITY)]
    events = [name for name in names if named(name, Hint.EVENT) and sample.kind(name) == "text"]
    entity = entities[0] if entities else None

    def tells_rows_apart(event: str) -> tuple[int, int]:
        """An entity passes each event once, but each type of event several times. The shorter name breaks a tie."""
        return sample.distinct(event, *entities[:1]), -len(words_of(event))

    return {
        "entity": entity,
        "event": max(events, key=tells_rows_apart, default=None),
        "arrival_order": None if schema.clock or options.discrete else _arrivals_out_of_order(schema, sample, names),
        "serial_order": None if schema.clock else _serial_number_out_of_order(schema, sample),
    } | _components(schema, sample, names)


def _components(schema: Schema, sample: Sample, names: Sequence[str]) -> dict[str, Any]:
    """The fields for a log in which a few components each move between states, and so never repeat an event."""
    free = (
        [name for name in names[:MOST_LOG_COLUMNS] if name not in (schema.clock, *schema.labels)]
        if schema.clock
        else []
    )
    few = [name for name in free if 2 <= sample.distinct(name) <= sample.size(name) / RETURNS_OF_A_COMPONENT]
    texts = [name for name in few if sample.kind(name) == "text" and sample.distinct(name) <= MOST_EVENTS]
    for event, entity in product(texts, few):
        events, entities = sample.keys([event]), sample.keys([*schema.labels, entity])
        if events is None or entities is None or entity == event or not (len(free) == 2 or named(event, Hint.EVENT)):
            continue
        order = np.argsort(entities, kind="stable")
        is_first = np.append(True, entities[order][1:] != entities[order][:-1])
        repeats = (events[order] == np.roll(events[order], 1)) & ~is_first
        # A component comes back to each of its states, whereas a customer passes each event once.
        each_returns = sample.distinct(event, entity, *schema.labels) * 2 <= len(events)
        # If the events alternate even across all the rows, they are the states of a single system.
        is_one_system = not (events[1:] == events[:-1]).any()
        if each_returns and not repeats.any() and not is_one_system:
            times = sample.numbers(schema.clock or "")
            return {} if times is None else {"entity": entity, **_states(sample, event, times, order, is_first)}
    return {}


def _states(sample: Sample, event: str, times: Array, order: Array, is_first: Array) -> dict[str, Any]:
    """The fields that list the components' states. In `order`, each component's rows stand together from `is_first`."""
    events = label_identities(sample.column(event))
    _, first_rows, state_of_row = np.unique(events, return_index=True, return_inverse=True)
    start_together = bool((times[order][is_first] == times[0]).all())
    start_alike = len(distinct(events[order][is_first])) == 1
    logs_first_states = start_together or len(first_rows) > 2 or not start_alike
    # The state that holds for the least time comes first, as that is the one whose number a user limits.
    time_in_state = np.bincount(state_of_row[order][:-1], np.diff(times[order]) * ~is_first[1:], len(first_rows))
    rows = first_rows[np.argsort(time_in_state if logs_first_states else first_rows)]
    states = tuple(format_value(value_at(sample.column(event), row)) for row in rows)
    return {"event": event, "entity_states": states, "logs_first_states": logs_first_states}


def _arrivals_out_of_order(schema: Schema, sample: Sample, names: Sequence[str]) -> str | None:
    for name in names:
        if named(name, Hint.ARRIVAL) and sample.kind(name) == "number":
            times = sample.values(name, schema.labels)
            return name if times is not None and times.is_shuffled_climb else None
    return None


def _serial_number_out_of_order(schema: Schema, sample: Sample) -> str | None:
    for name, role in schema.roles.items():
        values = sample.values(name, schema.labels) if role.role == "id" else None
        if values is not None and values.is_shuffled_climb and values.distinct == len(values.numbers):
            return name
    return None


def is_event_log(schema: Schema, options: TraceOptions) -> bool:
    """Whether the file has a clock, an entity and an event, and neither a state nor a reward."""
    if options.state or options.discrete or schema.has_named_state or schema.reward:
        return False
    return None not in (schema.clock, schema.entity, schema.event)


def event_log_doubt(schema: Schema, sample: Sample, names: Sequence[str], options: TraceOptions) -> Doubt | None:
    """Look for a log of events whose names do not give it away: many entities each pass a few labels once."""
    if options.discrete or schema.has_named_state or schema.reward or schema.kind in ("event", "customer"):
        return None
    spare = [name for name in names if name not in (schema.clock, *schema.labels)]
    events = [name for name in spare if sample.kind(name) == "text" and 2 <= sample.distinct(name) <= MOST_EVENTS]
    for event in events:
        rows = sample.size(event)
        for entity in spare:
            entities, values = sample.distinct(entity), sample.values(entity)
            is_id = values is None or (values.is_whole and values.climbs)
            if (
                entity == event
                or (entity == schema.step and schema.clock is None)
                or not is_id
                or not MOST_EVENTS < entities <= 0.6 * rows
            ):
                continue
            if sample.distinct(entity, event, *schema.labels) < FIRST_VISITS * rows:
                continue
            clock = schema.clock or _clock_of(entity, schema, sample, spare)
            if clock is not None:
                advice = (*(() if schema.clock else ("--time", clock)), "--entity", entity, "--event", event)
                seen = f"Each {quoted(entity)} has a row for each of several {quoted(event)}, as in a log of events."
                remedy = "For the times between the events, give {}."
                return Doubt("maybe-event-log", event, seen, remedy, advice)
    return None


def _clock_of(entity: str, schema: Schema, sample: Sample, names: Sequence[str]) -> str | None:
    """A column that climbs through the log, and never goes back for one entity."""
    for name in names:
        overall = sample.values(name, schema.labels) if name != entity else None
        if overall is not None and overall.climbs_steadily:
            for_each = sample.values(name, [*schema.labels, entity])
            if for_each is not None and len(for_each.rises) and not len(for_each.falls):
                return name
    return None
