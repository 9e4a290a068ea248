"""Every threshold has a case on either side of it."""

import pytest

from regencli import thresholds
from tests.thresholds import choice, controls, estimators, quantities, reading, records, rounds, series, theory

MODULES = (theory, records, choice, series, estimators, quantities, rounds, reading, controls)
CASES = [case for module in MODULES for case in module.CASES]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_either_side_of_the_threshold(case):
    case.check()


def test_every_threshold_has_a_case():
    assert {case.name for case in CASES} == {name for name in vars(thresholds) if name.isupper()}
