"""Whatever is done to a trace or an expression, it ends in a result or a clear error, after a bounded amount of
work."""

import contextlib
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regencli
from regencli.errors import RegenError
from tests.support import cli, measure, saved, text, worked

MOST_CALLS = 1_000_000  # of functions; a sound trace of this size takes about 20,000, once all is imported
PIECES = [*"\0\t\n\r \"#',-.;:[]{}()|\\e9λ\ufeff", "1e999", "nan", "\\ud800", "2026-01-01", "9" * 400, "time", "null"]
TRACES = [
    text(),
    text('"{}";"({}, 1)"', "time;state"),
    text('{{"time": {}, "state": {}}}', None),
    text("2026-01-01T00:00:{:02} {}", "# time state"),
    text("0\t{}\t{}", "version 2\nrun a\nvector 0 net queue:vector TV"),
]
WORDS = ["state", "time", "dt", "0", "1e308", "'a'", "(1, 2)", "-1", "`state`", "#2"]
FORMS = [
    "({} + {})",
    "({} ** {})",
    "(0 < {} < {})",
    "{} in ({}, dt)",
    "where({}, {}, 1)",
    "prev({}, {})",
    "{}[{}]",
    "{} {}",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(WORDS), lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=8
)
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 4), st.sampled_from(["", *PIECES])), max_size=4)


@contextlib.contextmanager
def bounded():
    """Counts calls, so the bound is the same on any machine."""
    calls = [0]

    def count(*_):
        calls[0] += 1
        if calls[0] > 2 * MOST_CALLS:
            pytest.fail("too much work")

    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)


def edited(content, edits):
    for at, cut, piece in edits:
        at %= len(content) + 1
        content = content[:at] + piece + content[at + cut :]
    return content


def assert_ends_well(trace, **options):
    try:
        with bounded():
            report = regencli.analyze(trace, jobs=1, **options)
    except RegenError as error:
        report = error
    assert len(str(report)) > 20


@settings(max_examples=150)
@given(trace=st.sampled_from(TRACES), edits=EDITS)
def test_mutated_traces(tmp_path_factory, trace, edits):
    assert_ends_well(saved(tmp_path_factory.getbasetemp(), edited(trace, edits), "mutated"))


@settings(max_examples=150)
@given(expression=EXPRESSIONS, edits=EDITS.map(lambda edits: edits[:1]), role=st.sampled_from(["reward", "regen"]))
def test_mutated_expressions(expression, edits, role):
    assert_ends_well(worked(), **{role: edited(expression, edits)})


@pytest.mark.parametrize("form", ["(0 < {} < 2)", "({} in (dt * 0 + 1, 1))"])
def test_an_operand_that_is_used_twice_is_worked_out_once(form):
    expression = "state"
    for _ in range(40):
        expression = form.format(expression)
    with bounded():
        assert measure(worked(), return_state=0, reward=expression).estimate == pytest.approx(0.4)


def test_very_long_cells_do_not_hang(tmp_path):
    """A pattern that backtracks would take hours on these, and `cli` gives up after a minute."""
    for at, piece in enumerate(["1", ".", " ", "(", "1,", "0:", '""', "a ", "1e"]):
        cell = piece * 200_000 + "x"
        saved(tmp_path, text(header="time,state,note") + f'15,0,"{cell}"\n16,"{cell}",\n', f"{at}.csv")
        saved(tmp_path, text("{} {} a", f"time state {cell}") + f'15 0 {cell}" \n', f"{at}.tsv")
    assert cli("analyze", tmp_path).returncode in (0, 3, 4)
