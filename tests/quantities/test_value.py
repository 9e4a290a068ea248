"""`value`, against exact solutions."""

import numpy as np
import pytest

import regencli
from tests.models import Chain
from tests.quantities.chains import RANDOM_CHAINS, measures, path_of
from tests.support import assert_near, codes, refusal, result, table, worked


@pytest.mark.parametrize(("discount", "published"), [(0.1, (7.28821, 15.02128)), (None, (-2.99572, 7.79168))])
def test_the_values_of_a_finite_queue(discount, published):
    found = measures(regencli.value, path_of(Chain.queue(0.5, 1, 6), 300_000), discount=discount, at=("0", "3.0"))
    assert_near(found["value@0"], published[0])
    assert_near(found["value@3.0"], published[1])


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("discount", [None, "0.3", "0.2 * (state % 2)"])
def test_the_values_of_random_chains(chain, discount):
    rates = {"0.3": 0.3, "0.2 * (state % 2)": 0.2 * (chain.f % 2)}
    truths = chain.relative_values if discount is None else chain.discounted(rates[discount])
    found = result(path_of(chain), regencli.value, discount=discount).measures
    assert [own.at for own in found] == list("01234")
    for own, truth in zip(found, truths, strict=True):
        assert_near(own, truth)


def test_long_cycles_and_extreme_rates_do_not_overflow():
    trace = table(time=np.arange(3001) * 1e4, state=np.arange(3001) % 1000)
    assert measures(regencli.value, trace, discount=5, at=700)["value@700"].estimate == pytest.approx(140)
    assert measures(regencli.value, trace, discount=1e-18, at=700)["value@700"].estimate == pytest.approx(499.5e18)


def test_value_refuses_a_negative_rate_and_flags_a_state_not_entered():
    assert "row 2" in refusal(regencli.InputError, worked(), regencli.value, discount="state - 1")
    found = result(worked(), regencli.value, at=9)
    assert (found.measures[0].estimate, "few-hits" in codes(found)) == (None, True)
