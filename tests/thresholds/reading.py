"""Thresholds of restarts of the clock, of logs, of the pilot run and of pooled inputs."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from regencli.engine.pilot import PilotRun
from regencli.engine.pooling import _continue_each_other, shared_choices
from regencli.quantities.means.doubts import matters
from regencli.traces.logs.customers import CustomerLog
from regencli.traces.logs.events import EventLog
from regencli.traces.restarts import Restarts
from tests.support import result, worked
from tests.thresholds.case import Flips, Gives


def judge_restarts(times):
    """A run that began at 0 goes back from 100 to each of `times`. Returns whether it looks resumed, and any doubt."""
    restarts = SimpleNamespace(_first_tick=np.zeros(1), _options=SimpleNamespace(resumed=False), _doubtful_place=None)
    block = mock.Mock(runs=np.zeros(1, int), positions_of=np.zeros_like)
    block.rows.array.return_value = np.array(times)
    looks_resumed = Restarts.judge(restarts, block, np.arange(len(times)), np.full(len(times), 100.0))
    return looks_resumed, restarts._doubtful_place is not None


def cut_of_log(customers, length, already_cut=0.0):
    """Each customer stays for 1. With a cut c and the weight w, the bias is √(nw)·(1 − c)²/2T standard errors."""
    log = SimpleNamespace(options=SimpleNamespace(end_time=None), warnings=[])
    with mock.patch("regencli.traces.logs.customers._CANDIDATE_CUTS", 5001):
        return CustomerLog._biased_end(log, np.ones(customers), np.full(customers, length), already_cut)


def left_another_way(age, has_other_events):
    span = SimpleNamespace(open_keys=range(5), finished=4, open_since=np.zeros(5), longest=1.0)
    return EventLog._some_left_another_way(SimpleNamespace(labels=(), _latest_tick=age), span, has_other_events)


def first_path_is_usual(entities):
    """So many of 30 entities take the path a, b, and the later ones take c, d. The first 11 have a say."""
    log = mock.MagicMock()
    log._sampled_paths.return_value = [("a", "b")] * entities + [("c", "d")] * (30 - entities)
    return EventLog._usual_spans(log)[0].name == "a_to_b"


def sequential_pilot_begins(rows):
    runs = mock.MagicMock()
    with mock.patch("regencli.engine.pilot.joined", lambda waiting: waiting[0]):
        list(PilotRun(mock.Mock(), runs, None, sequential=True).push(range(rows)))
    return runs.push.called


def waits_for_a_better_state(usual_pilot_rows):
    """The first step, of 200 rows, has found only a guessed state."""
    pilot = PilotRun(mock.Mock(pilot_rows=usual_pilot_rows), None, None, sequential=True)
    pilot._pilot = [mock.Mock()]
    list(pilot._choose(final=False))
    return pilot.quantity is None


def pilot_rows(cells_per_block):
    """The length of the pilot of a trace with two columns, which wants half a block."""
    with (
        mock.patch("regencli.engine.scan.BLOCK_CELLS", cells_per_block),
        mock.patch("regencli.engine.scan.PilotRun", wraps=PilotRun) as pilot,
    ):
        result(worked())
    return pilot.call_args.args[0].pilot_rows


def inputs_read_for_pilot(inputs):
    with mock.patch("regencli.engine.pooling.scan") as scan:
        shared_choices([SimpleNamespace(can_be_read_twice=True)] * inputs, None, None)
    return scan.call_count


def likely_doubt_matters(shift, estimate):
    """The interval's half-width is 1."""
    return matters(shift, SimpleNamespace(estimate=estimate, ci=(estimate - 1, estimate + 1)), is_likely=True)


CASES = [
    Flips("LIKELY_DOUBT_HALF_WIDTHS", lambda shift: likely_doubt_matters(shift, 1000), no=0.099, yes=0.101),
    Flips("LIKELY_DOUBT_SHARE", lambda shift: likely_doubt_matters(shift, 2), no=0.0099, yes=0.0101),
    Flips("SEQUENTIAL_PILOT_ROWS", sequential_pilot_begins, no=200, yes=201),
    Flips("SEQUENTIAL_PILOT_STEP_DIVISOR", waits_for_a_better_state, no=1607, yes=1608),
    Gives("FEWEST_PILOT_ROWS", pilot_rows, {4 * 1999: 2000, 4 * 2001: 2001}),
    Gives("MAX_PILOTS", inputs_read_for_pilot, {19: 19, 21: 20}),
    Flips("LARGEST_GAP_BETWEEN_PARTS", lambda gap: _continue_each_other([(0, 100), (100 + gap, 200)]), no=10, yes=9.99),
    Flips("NEW_RUN_START_FRACTION", lambda time: judge_restarts([time])[0], no=25, yes=25.1),
    Flips("DOUBTFUL_RESTART_SHARE", lambda late: judge_restarts([90] * late + [0] * (100 - late))[1], no=50, yes=51),
    # With T = 10 the weight is 10/9. The bias of 0.3 is reached at n = 32.4, and 0.5·(1 − c)² is 0.1 at c = 0.553.
    Flips("LOG_END_BIAS_LIMIT", lambda customers: cut_of_log(customers, 10.0), no=32, yes=33),
    Gives("LOG_END_BIAS_TARGET", lambda customers: cut_of_log(customers, 10.0), {90: 0.553}),
    Gives("LOG_END_MAX_CUT_SHARE", lambda length: cut_of_log(100, length), {1.25: 0.625}),
    # A stay as long as the log has the weight 10, and √10·(1 − c)²/2 is 0.3 at c = 0.5644.
    Flips("LOGGED_STAY_MIN_CHANCE", lambda cut: cut_of_log(1, 1.0, cut), no=0.565, yes=0.564),
    Flips("SPAN_STUCK_FACTOR", lambda age: left_another_way(age, has_other_events=False), no=2, yes=2.01),
    Flips("SPAN_OVERTAKEN_FACTOR", lambda age: left_another_way(age, has_other_events=True), no=1.1, yes=1.101),
    Flips("USUAL_PATH_SAMPLE_PARTS", first_path_is_usual, no=5, yes=6),
]
