"""The expression language: the values that it gives, the errors that it raises, and how it matches states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regencli
from regencli.columns.values import identity_of, parse_value
from tests.effort import cases
from tests.support import refusal, table

TRACE = table(
    **{
        "time": [0, 1, 3, 6, 10],
        "x": [4, -1, 0, 9, 2],
        "mode": ["a", "b", "a", "c c", "a"],
        "state": ["(1, 2)", "(0, 0)", "[3, 1]", "0,0", "(5, 5)"],
        "queue length (jobs)": [1, 2, 3, 4, 5],
        "a=b": [5, 4, 3, 2, 1],
        "q.size": [7, 7, 8, 8, 9],
    }
)


def values(expression, trace=TRACE):
    """Return the expression's value on each row but the closing one, by making every row a cycle."""
    if "prev(" in expression:  # As an impulse, it would be paid a row earlier.
        cycles = regencli.cycles(trace, regen="1", on="every", reward=expression).to_frame()
        return (cycles.iloc[:, -1] / cycles["length"]).tolist()
    return regencli.cycles(trace, regen="1", on="every", impulse=expression).to_frame().iloc[:, -1].tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * x ** 2 - x / 2", [31, 3.5, 1, 158.5]),
        ("-x // 2 + x % 3", [-1, 2, 0, -5]),
        ("0 <= x < 9", [1, 0, 1, 0]),
        ("x > 0 and not mode == 'a' or x == -1", [0, 1, 0, 1]),
        ("mode in ('b', 'c c')", [0, 1, 0, 1]),
        ("x not in [0, 4]", [0, 1, 0, 1]),
        ("x in (dt - 3, 4)", [1, 1, 1, 0]),
        ("state == (0, 0)", [0, 1, 0, 1]),
        ("state in ((0, 0), (3, 1))", [0, 1, 1, 1]),
        ("state[0] * 10 + state[-1]", [12, 0, 31, 0]),
        ("sum(state) + max(state) + min(x, 1, dt)", [6, -1, 7, 1]),
        ("prev(x)", [4, 4, -1, 0]),
        ("next(x, 2) - prev(prev(x))", [-4, 5, -2, 3]),
        ("mode != prev(mode)", [0, 1, 1, 1]),
        ("dt", [1, 2, 3, 4]),
        ("abs(x) + sqrt(4) + log(exp(1))", [7, 4, 3, 12]),
        ("where(x > 0, sqrt(x), -1)", [2, -1, -1, 3]),
        ("x != 0 and 1 / x * x > 0.5", [1, 1, 0, 1]),
        ("1 if mode == 'a' else 2", [1, 2, 1, 2]),
        ("(x > 0) + (x > 1) + True", [3, 1, 1, 3]),
        ("queue length (jobs)", [1, 2, 3, 4]),
        ("2 * `Queue Length (jobs)` + X", [6, 3, 6, 17]),
        ("a=b", [5, 4, 3, 2]),
        ("name=a=b", [5, 4, 3, 2]),
        ("q.size - #2", [3, 8, 8, -1]),
    ],
)
def test_values(expression, expected):
    assert values(expression) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("__import__('os').getpid()", "the functions are"),
        ("x.__class__", "no column"),
        ("(lambda: 1)()", "the functions are"),
        ("[y for y in x]", "only arithmetic"),
        ("x > 1 & x < 5", "and, or"),
        ("x ^ 2", "** for a power"),
        ("x > 0 and x = 1", "=="),
        ("mode == a", "put it in quotes"),
        ("x + 'a'", "not a number"),
        ("x[1]", "past the end"),
        ("prev(x, dt)", "whole number"),
        ("prev(x, 1001)", "at most 1000 rows"),
        ("-" * 150 + "x", "nested"),
        ("(" * 500 + "x" + ")" * 500, "expression"),
        ("x+" * 3000 + "x", "longer than 4000"),
        ("x +", "not valid"),
        ("", "empty"),
    ],
)
def test_bad_expressions_are_usage_errors(expression, message):
    assert message in refusal(regencli.UsageError, TRACE, regen="1", reward=expression)


@pytest.mark.parametrize(
    ("expression", "row"),
    [("1 / x", 3), ("log(x) > 0", 2), ("not sqrt(x) > 1", 2), ("mode + 1", 1), ("9 ** 9 ** 9", 1)],
)
def test_an_undefined_value_is_an_error_with_its_row(expression, row):
    assert f"row {row}" in refusal(regencli.InputError, TRACE, regen="1", reward=expression)


def test_a_column_named_dt_wins_and_the_report_says_so():
    trace = TRACE.append_column("dt", [[9] * 5])
    assert values("dt + 0", trace) == [9] * 4
    assert "trace's column" in regencli.analyze(trace, regen="1", on="every", reward="x * dt").results[0].notes[0]


def test_a_rule_does_not_hold_where_it_would_look_past_the_run():
    trace = table(state=[0, 1, 0, 1, 0, 1, 0])
    assert regencli.cycles(trace, regen="prev(state) == 0").to_frame()["start"].tolist() == [1, 3]
    assert regencli.cycles(trace, regen="next(state) == 0").to_frame()["start"].tolist() == [1, 3]


@pytest.mark.parametrize(
    "spellings",
    [
        ("0", "0.0", "-0.0", " 0 ", "0e5", "FALSE", "(0,)"),
        ("0,0", "(0, 0)", "[0.0,0]", "[0 0]", "(np.int64(0), np.int64(0))"),
        ("((0, 1), (2,))", "[[0,1],[2]]"),
        ("idle,3", "('idle', 3)"),
        ("caf\u00e9", "cafe\u0301"),
    ],
)
def test_states_match_by_value(spellings):
    assert len({identity_of(parse_value(text)) for text in spellings}) == 1


def test_distinct_states_stay_distinct():
    spellings = ["0", "(0, 0)", "(0, 0, 0)", "(0, 1)", "(1, 0)", "((0, 1), 2)", "(0, (1, 2))", "idle", "Idle", "()"]
    spellings += [str(2**60), str(2**60 + 1)]
    assert len({identity_of(parse_value(text)) for text in spellings}) == len(spellings)


def test_many_distinct_tuples_read_like_few():
    a, b = np.random.default_rng(0).integers(0, 200, (2, 6000))
    trace = table(state=[f"({x}, {y})" for x, y in zip(a, b, strict=True)])
    assert values(f"state[1] + 1000 * max(state) + 0.5 * (state == ({a[7]}, {b[7]}))", trace) == pytest.approx(
        (b + 1000 * np.maximum(a, b) + 0.5 * ((a == a[7]) & (b == b[7])))[:-1]
    )


def test_many_distinct_labels_match_like_few():
    labels = [f"job {n}" for n in range(6000)]
    labels[10:15] = " job 7", "TRUE", "1.0", "é", "x"
    found = values("state in ('job 7', 1, 'é', 'x', 'job 5998')", table(state=labels))
    assert np.flatnonzero(found).tolist() == [7, 10, 11, 12, 13, 14, 5998]


ATOMS = st.sampled_from(
    ["x", "mode", "state", "dt", "time", "0", "2.5", "'a'", "(0, 0)", "()", "1e308", "9" * 30, "#9"]
)
FORMS = ["{} + {}", "{} ** {}", "{} < {}", "{} == {}", "{} in {}", "{} or {}", "{}[{}]", "max({}, {})", "prev({})"]
FORMS += ["not {}", "-{}", "({}, {})", "where({}, {}, x)", "where(x, {}, {})", "sum({})", "log({})", "{} % {}"]


@st.composite
def trees(draw, depth=3):
    """Draw the text of an expression that has valid syntax, but need not make sense."""
    if depth == 0 or draw(st.integers(0, 4)) == 0:
        return draw(ATOMS)
    return f"({draw(st.sampled_from(FORMS)).format(draw(trees(depth - 1)), draw(trees(depth - 1)))})"


@settings(max_examples=cases(150, thorough=500))
@given(trees() | st.text("x01 ()[],.'`#=<>+-*e_\\\n\0λ", max_size=12), st.sampled_from(["reward", "regen", "where"]))
def test_any_text_gives_a_result_or_a_clean_error(expression, role):
    try:
        found = regencli.analyze(TRACE, **{"regen": "1", "on": "every", "reward": "x", role: expression}, jobs=1)
    except regencli.RegenError as error:
        assert str(error)
    else:
        assert np.isfinite(found.results[0].measures[0].estimate)
