"""Thresholds of the choice of a method and of a return state, and of the cycles that it gives."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from regencli.diagnostics.return_state import SharedVariance, TavcComparison, compare_tavcs
from regencli.errors import NotEnoughDataError
from regencli.estimators.intervals import Residuals
from regencli.marking.marking import StateChoice
from regencli.methods.choice import candidate_state
from regencli.methods.cycles import marking_warnings
from regencli.traces.visits import VisitCounts
from tests.support import result, table
from tests.thresholds.case import Flips, Gives, alternating


def is_estimated(trace, **options):
    try:
        return result(trace, **options).error is None
    except NotEnoughDataError:
        return False


def estimates_from_rows(rows):
    return is_estimated(table(x=np.sin(np.arange(rows))), method="approximate", discrete=True)


def tries_guess(entries, rows):
    guess = SimpleNamespace(is_guess=True, entries=entries)
    return candidate_state(SimpleNamespace(choose=lambda pilot: guess), [SimpleNamespace(size=rows)]) is guess


def finds_a_state(entries):
    """State 1 is entered so many times at the start, and no state recurs after that."""
    states = [100, *[state for visit in range(entries) for state in (1, 2 + visit)], 101]
    try:
        result(table(time=np.arange(len(states)), state=states), method="regenerative")
    except NotEnoughDataError as error:
        return "no state recurs" not in str(error)
    return True


def confidence_of_comparison(is_guess):
    units = Residuals.of_whole_units(alternating(20), np.ones(20), 20)
    with mock.patch("regencli.diagnostics.return_state.variance_interval", return_value=(0, 1)) as interval:
        compare_tavcs(1.0, units, is_guess=is_guess)
    return interval.call_args.args[2]


def takes_zero_state(entries, of_others):
    """The all-zero state comes last, after states that are entered `of_others` times."""
    counts = object.__new__(VisitCounts)
    counts._counts = np.array([*of_others, entries])
    counts._first_entries = counts._entry_rows = np.arange(len(of_others) + 1)
    counts._visits = lambda index: SimpleNamespace(state=(len(of_others) - index,))
    return counts.zero_state() is not None


def warns_of_instant_visits(visits):
    cutter = SimpleNamespace(zero_length_visits=visits, cycles=10_000, marker=SimpleNamespace(rule="state == 0"))
    return list(marking_warnings(cutter, StateChoice()))


def bears_stranded_pieces(share):
    states = np.random.default_rng(1).integers(0, 3, 200)
    with mock.patch("regencli.methods.cycles.Chain.stranded_share", share):
        return is_estimated(table(time=np.arange(200), state=states), return_set="state <= 1")


def guessed(of_cycles, approximate):
    return TavcComparison(of_cycles, approximate, low=0, high=0, is_guess=True)


CASES = [
    Flips("FEWEST_ROWS", estimates_from_rows, no=7, yes=8),
    Flips("FEWEST_ROWS_TO_JUDGE_A_STATE", lambda rows: tries_guess(5, rows), no=100, yes=99),
    Flips("FEWEST_ENTRIES", lambda entries: tries_guess(entries, 1000), no=19, yes=20),
    Flips("VARIANCE_RATIO", lambda tavc: guessed(1, tavc).cycles_understate, no=1.25, yes=1.251),
    Flips("VARIANCE_RATIO", lambda tavc: guessed(tavc, 1).cycles_overstate, no=1.25, yes=1.251),
    Gives("DOUBT_OF_THE_ZERO_STATE", confidence_of_comparison, {False: 0.99}),
    Gives("DOUBT_OF_A_GUESSED_STATE", confidence_of_comparison, {True: 0.8}),
    Flips("SHARED_VARIANCE", lambda share: SharedVariance(share, 10).is_real(1), no=0.03, yes=0.0301),
    Flips("SHARED_VARIANCE_ERRORS", lambda errors: SharedVariance(1, errors).is_real(1), no=2.3, yes=2.31),
    # 2.3 + 0.3·log 100 = 3.682
    Flips(
        "SHARED_VARIANCE_ERRORS_PER_LOG_TEST", lambda errors: SharedVariance(1, errors).is_real(100), no=3.68, yes=3.69
    ),
    Flips("MIN_ENTRIES_OF_GUESSED_STATE", finds_a_state, no=1, yes=2),
    Flips("ZERO_STATE_AMPLE_ENTRIES", lambda entries: takes_zero_state(entries, [1000]), no=19, yes=20),
    Flips("ZERO_STATE_MAX_RARITY", lambda most: takes_zero_state(10, [most]), no=101, yes=100),
    Flips("ZERO_STATE_MIN_ENTRIES", lambda entries: takes_zero_state(entries, [10]), no=2, yes=3),
    Flips("ZERO_STATE_SEARCH_DEPTH", lambda others: takes_zero_state(20, [30] * others), no=5000, yes=4999),
    Flips("ZERO_LENGTH_VISIT_SHARE", warns_of_instant_visits, no=100, yes=101),
    Flips("STRANDED_SHARE", bears_stranded_pieces, no=0.251, yes=0.25),
]
