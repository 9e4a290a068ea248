"""Thresholds of the sequential stops: `--stop`, and the rounds of `run --precision`."""

from collections import defaultdict
from types import SimpleNamespace
from unittest import mock

import numpy as np

from regencli.engine.stopping import SequentialStop
from regencli.experiments.running import needs, rounds
from regencli.experiments.running.local import LocalRuns
from regencli.experiments.running.setting import Setting
from regencli.results import Diagnostics, Measure
from tests.support import result, table
from tests.thresholds.case import Flips, Gives, alternating


def stopped(trace, **options):
    return result(trace, stop=True, precision="50%", **options)


def cycles_at_stop(wild_cycles):
    """Cycles earn 9 or 11 in turn. With two of 10 ± 6.5, ten units carry the variance only from 107 cycles on."""
    earnings = 10 + alternating(400) * np.where(abs(np.arange(400) - 50.5) < wild_cycles / 2, 6.5, 1)
    states = np.column_stack([np.zeros(400), earnings]).ravel()
    return stopped(table(time=np.arange(800), state=states), regen="state == 0").cycles


def rows_at_stop(method):
    values = np.random.default_rng(1).uniform(9, 11, 2000)
    if method == "replications":
        return stopped(table(run=np.arange(200), x=10 + alternating(200)), run="run", discrete=True, method=method).rows
    return stopped(table(x=values), discrete=True, method=method).rows


def gives_up_reading(rows_since_cycle):
    stop = SequentialStop(None, None)
    stop._rows_since_milestone = rows_since_cycle
    return stop._is_hopeless


def growth(needed_factor):
    setting = Setting(None, runs=1, bytes_per_run=1_000_000, has_unfinished_runs=True)
    setting.grow(needed_factor, max_runs=1)
    return setting.bytes_per_run / 1_000_000


def needed_factor(bytes_read=0, *, drifts=False):
    """The factor for a setting whose intervals are narrow enough, but are not yet to be trusted."""
    diagnostics = SimpleNamespace(drifts=drifts, has_long_tail=False, theory_fails=False, allows_stop=False)
    undecided = SimpleNamespace(error=None, gates=(), group=None, diagnostics=diagnostics)
    return needs._needed_factor(Setting(None, 1, None, results=[undecided], bytes_read=bytes_read), set())


def is_dropped_though_unsteady(rounds_of_growth):
    diagnostics = Diagnostics(horizon_is_pending=True)
    gap = SimpleNamespace(contrast="gap", interval="calibrated")
    loser = SimpleNamespace(group="a", error=True, contender=False, diagnostics=diagnostics, measures=[gap])
    options = mock.MagicMock()
    options[None].confidence = 0.95
    with mock.patch.object(needs, "ranked", return_value=[loser]):
        return needs._ruled_out_groups([Setting(None, 1, None, results=[loser], rounds=rounds_of_growth)], options)


def confidence_of_ruling_out(confidence):
    return needs._at_rule_out_confidence(Measure("x", 0.0, (-1.0, 1.0), confidence, "normal")).confidence


def first_round_bytes(precision):
    declared = SimpleNamespace(runs=1, max_runs=None, precision=precision, param=(), seed=0, timeout=None)
    with mock.patch.object(rounds, "needs_whole_runs", return_value=False):
        settings = rounds._settings(("simulate", "{seed}"), defaultdict(lambda: declared), on_cluster=False)
    return settings[0].bytes_per_run


def blames_the_seed(runs):
    setting = Setting(None, runs, None, runs_coincide=True)
    rounds._refuse_coinciding_runs([setting], [setting], defaultdict(lambda: SimpleNamespace(max_runs=99, precision=1)))
    return setting.results


def equal_outputs_may_be_chance(size):
    runs = [mock.Mock(problem=None, size=size, whole_lines=lambda limit: None) for _ in range(2)]
    local, setting = mock.MagicMock(_sizes={}, jobs=1), Setting(None, 2, None)
    with mock.patch("filecmp.cmp", return_value=True):
        LocalRuns._results(local, setting, runs)
    return setting.runs_coincide


CASES = [
    Gives("FIRST_TEST", cycles_at_stop, {0: 100}),
    Gives("TEST_GROWTH", cycles_at_stop, {2: 120}),
    Gives("ROWS_PER_MILESTONE", rows_at_stop, {"approximate": 1000}),
    Gives("FIRST_TEST_OF_RUNS", rows_at_stop, {"replications": 20}),
    Flips("GIVE_UP_ROWS", gives_up_reading, no=20_000_000, yes=20_000_001),
    Gives("FIRST_ROUND_BYTES", first_round_bytes, {"1%": 131_072}),
    Flips("MOST_COINCIDING_RUNS", blames_the_seed, no=29, yes=30),
    Flips("CHANCE_COINCIDENCE_BYTES", equal_outputs_may_be_chance, no=201, yes=200),
    Gives("LEAST_ROUND_GROWTH", growth, {1.13: 1.25, 1.14: 1.254}),
    Gives("MOST_ROUND_GROWTH", growth, {3.63: 3.993, 3.64: 4}),
    Gives("ROUND_GROWTH_MARGIN", growth, {2: 2.2}),
    Flips("GIVE_UP_BYTES", needed_factor, no=2**34 + 1, yes=2**34),
    Flips("GIVE_UP_UNSTEADY_BYTES", lambda size: needed_factor(size, drifts=True), no=2**26 + 1, yes=2**26),
    Gives("UNKNOWN_NEED_FACTOR", lambda drifts: needed_factor(drifts=drifts), {True: 2}),
    Gives("UNSTEADY_VARIANCE_FACTOR", lambda drifts: needed_factor(drifts=drifts), {False: 1.5}),
    Gives("RULE_OUT_CONFIDENCE", confidence_of_ruling_out, {0.999: 0.9995, 0.9999: 0.9999}),
    Flips("RULE_OUT_ROUNDS", is_dropped_though_unsteady, no=1, yes=2),
]
