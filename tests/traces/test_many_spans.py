"""An event log whose entities go through many events, so that its trace has many columns."""

from unittest import mock

import pandas as pd
import pytest

from regencli.errors import InputError
from regencli.traces.logs import events
from tests.support import refusal, result

NAMES, ENTITIES = 6, 60
#: An entity arrives every 10 time units, and the step from event k to the next takes 2k + 1.
ROWS = sorted((10 * entity + k * k, entity, f"e{k}") for entity in range(ENTITIES) for k in range(NAMES))
LOG = pd.DataFrame(ROWS, columns=["time", "entity", "event"])


def durations(found):
    return [measure.estimate for measure in found.measures[::2]]


def test_the_trace_of_many_spans_is_made_in_short_blocks(monkeypatch):
    monkeypatch.setattr("regencli.formats.reader.BLOCK_CELLS", 1000)
    monkeypatch.setattr("regencli.formats.reader.LEAST_BLOCK_ROWS", 1)
    original = events.EventLog._trace_rows
    with mock.patch.object(events.EventLog, "_trace_rows", autospec=True, side_effect=original) as making:
        assert durations(result(LOG)) == pytest.approx([1, 3, 5, 7, 9, 25])
    assert max(len(call.args[1].rows) for call in making.call_args_list) * 2 * NAMES <= 1000


def test_too_many_spans_are_refused_only_in_a_long_log_and_if_they_were_not_named(monkeypatch):
    monkeypatch.setattr(events, "_MOST_USUAL_SPANS", NAMES - 1)
    monkeypatch.setattr(events, "_MOST_SPANS_TIMES_ROWS", NAMES * len(LOG))
    assert len(durations(result(LOG))) == NAMES
    monkeypatch.setattr(events, "_MOST_SPANS_TIMES_ROWS", NAMES * len(LOG) - 1)
    assert "--span total=e0:e5" in refusal(InputError, LOG)
    named = ["e0:e1", "e0:e2", "e0:e3", "e0:e4", "e0:e5", "e1:e2"]
    assert durations(result(LOG, span=named)) == pytest.approx([1, 4, 9, 16, 25, 3])
