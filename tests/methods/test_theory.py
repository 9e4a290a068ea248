"""The warnings `heavy-tails` and `long-memory`, and the stops that they hold off."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import regencli
from regencli.diagnostics.memory import diagnose_memory
from regencli.diagnostics.tails import tail_of_runs
from regencli.estimators.blocks import BlockSeries
from regencli.experiments.running import needs
from regencli.experiments.running.setting import Setting
from regencli.results.diagnostics import MemoryDiagnostics, TailDiagnostics
from regencli.sums.extremes import KEPT_ROWS, Extremes
from tests.support import codes, result, saved, small_blocks, table
from tests.theory_models import LOOKALIKES, fractional_noise, pareto

ROWS = 20_000
HEAVY = pareto(np.random.default_rng(1), ROWS, 1.2)
LONG = 10 + fractional_noise(np.random.default_rng(1), ROWS, 0.8)


def test_hills_estimate_of_a_hand_worked_tail():
    """Of 400 values, 20 are used. Their logarithms are 3 above that of the 21st for one, and 1 above it for 19."""
    values = np.concatenate([np.zeros(250), np.ones(130), np.full(19, np.e), [np.e**3]])
    for sign in (1, -1):
        tail = tail_of_runs("x", 7 + sign * values)
        assert (tail.extremes, tail.hill, tail.outer_hill, tail.inner_hill) == pytest.approx((20, 22 / 20, 2 / 5, 0))


def test_an_exact_power_law_gives_its_exponent():
    waves = np.append(0, np.arange(1, 2049) ** (0.5 - 0.8))
    memory = diagnose_memory("x", BlockSeries(np.fft.irfft(waves), np.ones(4096), np.array([4096])), ROWS)
    assert (memory.hurst, memory.misfit) == pytest.approx((0.8, 0), abs=0.001)
    assert memory.is_long


@pytest.mark.parametrize("pieces", [1, 3, 50])
def test_the_extremes_are_the_largest_without_ties_at_the_floor(pieces):
    values, kept = HEAVY.round(), Extremes()
    for rows in np.array_split(np.arange(ROWS), pieces):
        kept = kept.together_with(Extremes(values[rows], 0 * rows, rows, 0 * rows + 1))
    assert kept.floor == np.sort(values)[-KEPT_ROWS - 1]
    assert sorted(kept.ages) == np.flatnonzero(values > kept.floor).tolist()


@pytest.mark.parametrize("options", [{}, {"method": "batch-means"}, {"regen": "abs(x) < 1.2"}])
@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_tails_are_found_by_every_method(options, sign):
    found = result(table(x=sign * HEAVY), reward="x", **options)
    assert "heavy-tails" in codes(found)
    assert found.diagnostics.of(TailDiagnostics)[0].index == pytest.approx(1.2, abs=0.25)


@pytest.mark.parametrize("options", [{"method": "replications", "reward": "x"}, {"outcome": "peak=max(x)"}])
def test_heavy_tails_are_found_across_runs(options):
    runs = np.arange(ROWS) // 10
    assert "heavy-tails" in codes(result(table(run=runs, x=HEAVY), run="run", **options))
    assert "heavy-tails" not in codes(result(table(run=runs, x=np.log(HEAVY)), run="run", **options))


@pytest.mark.parametrize("options", [{}, {"method": "batch-means"}, {"regen": "x < 9"}])
def test_long_memory_is_found_by_every_method(options):
    found = result(table(x=LONG), reward="x", **options)
    assert "long-memory" in codes(found)
    assert found.diagnostics.of(MemoryDiagnostics)[0].hurst == pytest.approx(0.8, abs=0.07)


def test_what_the_warnings_advise_draws_neither():
    assert not result(table(x=HEAVY), reward=["over=x > 10", "capped=where(x > 10, 10, x)"]).diagnostics.theory_fails
    runs = table(run=np.arange(ROWS) // 2000, x=LONG)
    assert not result(runs, run="run", method="replications").diagnostics.theory_fails


@pytest.mark.parametrize("name", LOOKALIKES)
def test_lookalikes_draw_neither(name):
    assert not result(table(x=LOOKALIKES[name](np.random.default_rng(1), ROWS)), reward="x").diagnostics.theory_fails


def test_a_vast_level_that_lasts_a_moment_is_no_heavy_tail():
    found = result(table(time=np.cumsum(1 / HEAVY) - 1 / HEAVY, x=HEAVY), time="time", reward="x")
    assert (found.weighting, found.diagnostics.has_heavy_tails) == ("time", False)


def test_block_size_changes_nothing():
    found = []
    for rows in (700, ROWS):
        with small_blocks(rows, head=500):
            found.append(result(table(run=np.arange(ROWS) // 5000, x=HEAVY), run="run").diagnostics.of(TailDiagnostics))
    assert found[0] == found[1] != []


def test_pooled_files_are_tested_together(tmp_path):
    parts = enumerate(np.split(HEAVY, 4))
    files = [saved(tmp_path, "x\n" + "\n".join(map(str, part)), f"{number}.csv") for number, part in parts]
    (tail,) = result(files, pool=True, warmup=0).diagnostics.of(TailDiagnostics)
    assert (tail.extremes, tail.is_heavy) == (141, True)


@pytest.mark.parametrize(
    ("values", "precision", "code"), [(HEAVY + 100, "1%", "heavy-tails"), (LONG, "2%", "long-memory")]
)
def test_a_stop_is_held_off_and_then_given_up(values, precision, code):
    with mock.patch("regencli.engine.stopping.GIVE_UP_ROWS", 15_000):
        report = regencli.analyze(table(x=values), precision=precision, stop=True)
    found = report.results[0]
    assert not found.stopped
    assert any(warning.code == code and "given up" in warning.message for warning in found.warnings)


def test_run_gives_up_early():
    undecided = SimpleNamespace(error=None, gates=(), group=None, diagnostics=result(table(x=HEAVY)).diagnostics)
    settings = [Setting(None, 1, None, results=[undecided], bytes_read=size) for size in (2**26, 2**26 + 1)]
    assert [needs._needed_factor(setting, set()) is None for setting in settings] == [False, True]


def count_held_for(holding_times):
    """A count that goes round 0, 1, 2, 3, 2, 1."""
    return table(time=np.cumsum(holding_times), n=np.resize([0, 1, 2, 3, 2, 1], len(holding_times)))


def test_heavy_holding_times_are_blamed_and_not_the_bounded_count():
    (tail,) = result(count_held_for(HEAVY)).diagnostics.of(TailDiagnostics)
    assert tail.is_heavy
    assert tail.of_holding_times
    times = np.random.default_rng(2).exponential(1, ROWS).cumsum()
    (tail,) = result(table(time=times, x=HEAVY), reward="x").diagnostics.of(TailDiagnostics)
    assert tail.is_heavy
    assert not tail.of_holding_times


def test_uneven_holding_times_within_cycles_of_even_length_are_no_heavy_tail():
    """The first row of each cycle waits for the next tick of a timetable."""
    holding_times = HEAVY[:18_000].reshape(-1, 6).copy()
    holding_times[:, 0] = 0
    period = 1.01 * holding_times.sum(axis=1).max()
    holding_times[:, 0] = period * np.random.default_rng(3).uniform(1, 1.1, 3000) - holding_times.sum(axis=1)
    trace = count_held_for(np.roll(holding_times.ravel(), 1))
    assert "heavy-tails" in codes(result(trace, reward="n", method="approximate"))
    assert "heavy-tails" not in codes(result(trace, reward="n", return_state=0))
