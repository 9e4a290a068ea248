"""What a user sees on either side of a threshold. The numbers are literals, so that a changed threshold shows."""

import numpy as np
import pytest

import regencli
from regencli.errors import NotEnoughDataError
from tests.support import codes, refusal, result, table


def alternating(count):
    return np.resize([1.0, -1.0], count)


def cycles_earning(earnings):
    """Each cycle spends a unit of time in state 0 and one in the state given. A head and a tail enclose them."""
    states = [1, *np.column_stack([np.zeros(len(earnings)), earnings]).ravel(), 0, 1]
    return table(time=np.arange(len(states)), state=np.array(states, float))


def noise(count):
    return np.random.default_rng(1).uniform(9, 11, count)


def test_an_estimate_needs_eight_rows():
    options = {"method": "approximate", "discrete": True}
    assert "7" in refusal(NotEnoughDataError, table(x=np.sin(np.arange(7))), **options)
    assert result(table(x=np.sin(np.arange(8))), **options).measures[0].estimate is not None


def test_batch_means_need_enough_rows_to_fill_their_batches():
    with pytest.raises(NotEnoughDataError):
        result(table(x=alternating(15)), method="batch-means")
    assert result(table(x=alternating(20)), method="batch-means").measures[0].estimate == pytest.approx(0)


@pytest.mark.parametrize(("entries", "recurs"), [(1, False), (2, True)])
def test_a_state_recurs_if_it_is_entered_twice(entries, recurs):
    states = [100, *[state for visit in range(entries) for state in (1, 2 + visit)], 101]
    message = refusal(NotEnoughDataError, table(time=np.arange(len(states)), state=states), method="regenerative")
    assert ("no state recurs" not in message) == recurs


@pytest.mark.parametrize(("cycles", "warns"), [(49, True), (50, False)])
def test_under_fifty_cycles_are_few(cycles, warns):
    found = result(cycles_earning(noise(cycles)), return_state=0)
    assert (found.cycles, "few-cycles" in codes(found)) == (cycles, warns)


@pytest.mark.parametrize(("runs", "warns"), [(9, True), (10, False)])
def test_under_ten_replications_are_few(runs, warns):
    found = result(table(run=np.arange(runs), x=noise(runs)), run="run", discrete=True, method="replications")
    assert ("few-cycles" in codes(found)) == warns


@pytest.mark.parametrize(("excess", "warns"), [(15, False), (16, True)])
def test_a_cycle_dominates_with_over_seven_tenths_of_the_variance(excess, warns):
    """A hundred cycles add about 1 each to the sum of squares, so the share of the last is 68% or 71%."""
    found = result(cycles_earning(10 + np.append(alternating(100), excess)), return_state=0)
    assert ("dominant-cycle" in codes(found)) == warns


@pytest.mark.parametrize(("hits", "warns"), [(29, True), (30, False)])
def test_under_thirty_hits_of_a_target_are_few(hits, warns):
    peaks = np.random.default_rng(1).permutation(np.repeat([2, 1], [hits, 300]))
    found = result(cycles_earning(peaks), regencli.hitting, target="state == 2", return_state=0)
    assert ("few-hits" in codes(found)) == warns


@pytest.mark.parametrize(("changes", "warns"), [(7, False), (8, True)])
def test_equal_runs_are_copies_if_their_values_change_eight_times(changes, warns):
    trace = table(run=np.repeat([0, 1], changes + 1), x=np.tile(np.arange(changes + 1.0) ** 2, 2))
    assert ("identical-runs" in codes(result(trace, reward="x", discrete=True, method="replications"))) == warns


def stopped(trace, **options):
    return result(trace, stop=True, precision="50%", **options)


@pytest.mark.parametrize(("wild_cycles", "cycles"), [(0, 100), (2, 120)])
def test_a_stop_is_first_tried_at_a_hundred_cycles_and_then_a_fifth_later(wild_cycles, cycles):
    """Cycles earn 9 or 11 in turn. With two of 10 ± 6.5, ten units carry the variance only from 107 cycles on."""
    earnings = 10 + alternating(400) * np.where(abs(np.arange(400) - 50.5) < wild_cycles / 2, 6.5, 1)
    assert stopped(cycles_earning(earnings), return_state=0).cycles == cycles


def test_a_stop_without_cycles_is_first_tried_at_a_thousand_rows_or_twenty_runs():
    assert stopped(table(x=noise(2000)), discrete=True, method="approximate").rows == 1000
    runs = table(run=np.arange(200), x=10 + alternating(200))
    assert stopped(runs, run="run", discrete=True, method="replications").runs == 20
