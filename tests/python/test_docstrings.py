"""The public docstrings are complete, and their examples run."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import regencli
from regencli.api.commands import COMMANDS, options_taken

PUBLIC = [
    *(getattr(regencli, name) for name in regencli.__all__ if name not in ("__version__", "stats")),
    *(regencli.Report.__getitem__, regencli.Report.to_dict, regencli.Report.to_frame, regencli.Report.plot),
    *(regencli.Result.__getitem__, regencli.Result.to_dict, regencli.Measure.to_dict),
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_the_example_runs(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed
    assert isinstance(public, type) or re.search(r"Returns\n *-------\n", public.__doc__)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_lists_exactly_the_options_that_it_takes(name):
    assert sorted(re.findall(r"^(\w+) : ", getattr(regencli, name).__doc__, re.M)) == sorted(options_taken(name))


def test_the_typed_script_runs(capsys):
    runpy.run_path(str(Path(__file__).with_name("typed_script.py")))
    assert capsys.readouterr().out.startswith("wait: ")
