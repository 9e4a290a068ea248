"""A new method takes one module and one line in the catalogue."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT, saved

MODULE = '''
"""The mean of the runs' means, with a standard error that is twice the usual one."""

from dataclasses import replace

from regencli.methods.method import Method
from regencli.methods.replications import Replications


class Cautious(Replications):
    def units(self, z, tau):
        residuals = super().units(z, tau)
        return replace(residuals, std_error=2 * residuals.std_error)


METHOD = Method(Cautious)
'''

# The options are declared from the catalogue on import, so the line is added in a new process, before that happens.
PROGRAM = """
import sys
import regencli.methods
from regencli.methods.catalogue import METHODS, MethodInfo

regencli.methods.__path__.append(sys.argv.pop(1))
METHODS["cautious"] = MethodInfo("cautious", "cautious", "runs taken with caution", one_value_per_run=True)

from regencli.cli import main
main()
"""


@pytest.fixture
def analyze(tmp_path):
    saved(tmp_path, MODULE, "cautious.py")
    trace = saved(tmp_path, "run,x\n1,11\n2,11\n3,11\n4,15\n")

    def run(*arguments):
        words = ["analyze", trace, "--run", "run", "--discrete", "--method", "cautious", "--interval", "normal"]
        command = [sys.executable, "-c", PROGRAM, tmp_path, *words, *arguments]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", timeout=60)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_it_reaches_the_json(analyze):
    found = json.loads(analyze("--format", "json"))["results"][0]
    measure = found["measures"][0]
    # The runs have the mean 12 and the usual standard error 1. Student's quantile with 3 degrees of freedom is 3.1824.
    assert found["method"] == "cautious"
    assert (measure["estimate"], measure["std_error"]) == pytest.approx((12, 2))
    assert measure["ci"] == pytest.approx([12 - 6.3649, 12 + 6.3649], abs=1e-3)


def test_it_reaches_the_terminal_table(analyze):
    shown = " ".join(analyze().split())
    assert "cautious (from runs taken with caution)" in shown
    assert "18.4" in shown
