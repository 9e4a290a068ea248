"""The sample traces are healthy, so nothing about their reading is in doubt."""

import pytest

import regencli
from regencli.results.warning_codes import WARNING_CODES
from tests.support import SAMPLES

#: The transition matrix for --split-matrix is no trace.
TRACES = sorted(set(SAMPLES.glob("*.csv")) - {SAMPLES / "chain_matrix.csv"})


@pytest.mark.parametrize("path", TRACES, ids=lambda path: path.name)
def test_no_sample_gets_a_warning_about_its_reading(path):
    [found] = regencli.analyze(path).results
    assert found.measures
    assert [warning for warning in found.warnings if WARNING_CODES[warning.code].stage == "reading"] == []


def test_a_state_that_was_found_brings_no_warning_about_a_rounded_clock():
    [found] = regencli.analyze(SAMPLES / "ward.csv").results
    assert (found.method, found.warnings) == ("regenerative", ())
