"""The table of warning codes is complete, and the order of warnings and `inspect` go by it."""

import ast

import numpy as np
import pytest

import regencli
from regencli.results import ResultWarning, weightiest_first
from regencli.results.warning_codes import WARNING_CODES
from tests.support import ROOT, codes, result, table

#: These take a warning's code as their first argument.
TAKE_A_CODE = {"ResultWarning", "Doubt"}


def codes_given_by(node, module):
    """The codes that an expression may give. One that only hands on the code of another record gives none."""
    match node:
        case ast.Constant(value=str(code)):
            return {code}
        case ast.Attribute(attr="code") | ast.Subscript(slice=ast.Constant(value="code")):
            return set()
        case ast.IfExp(body=one, orelse=other):
            choices = [one, other]
        case ast.Subscript(value=ast.Dict(values=values)):
            choices = values
        case ast.Name(id=name):
            assignments = [each for each in ast.walk(module) if isinstance(each, ast.Assign)]
            choices = [each.value for each in assignments if ast.unparse(each.targets[0]) == name]
        case _:
            choices = []
    assert choices, f"line {node.lineno}: spell out the code that {ast.unparse(node)} stands for"
    return set().union(*(codes_given_by(choice, module) for choice in choices))


def codes_in(source):
    module, found = ast.parse(source), set()
    for call in ast.walk(module):
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] in TAKE_A_CODE:
            code = call.args[0] if call.args else next(each.value for each in call.keywords if each.arg == "code")
            found |= codes_given_by(code, module)
    return found


def test_the_table_has_just_the_codes_that_the_source_uses():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "regencli").rglob("*.py")]
    used = set().union(*(codes_in(source) for source in sources if any(name in source for name in TAKE_A_CODE)))
    assert used == set(WARNING_CODES)


def test_the_scan_follows_a_name_and_refuses_a_code_that_it_cannot_see():
    assert codes_in("code = 'a' if x else 'b'\nResultWarning(code, '')\nDoubt(code='c')") == {"a", "b", "c"}
    with pytest.raises(AssertionError, match="spell out"):
        codes_in("ResultWarning(f'maybe-{kind}', '')")


def test_no_code_stands_in_the_table_twice():
    module = ast.parse((ROOT / "regencli" / "results" / "warning_codes.py").read_text(encoding="utf-8"))
    keys = [key for node in ast.walk(module) if isinstance(node, ast.Dict) for key in node.keys]
    assert sorted(key.value for key in keys if isinstance(key, ast.Constant)) == sorted(WARNING_CODES)


def test_warnings_are_ordered_by_rank_and_otherwise_stay_in_order():
    given = ["few-hits", "long-head", "truncated-line", "heavy-tails", "few-cycles", "unknown", "drift", "mixed-series"]
    ordered = [warning.code for warning in weightiest_first(ResultWarning(code, "") for code in given)]
    assert " ".join(ordered) == "truncated-line unknown mixed-series drift heavy-tails long-head few-hits few-cycles"


def test_inspect_shows_the_warnings_about_the_reading_and_no_others():
    trace = table(x=np.arange(500) / 50 + np.random.default_rng(1).normal(size=500))
    options = {"reward": "peak=max(x)", "discrete": True}
    assert codes(result(trace, **options)) == {"not-an-aggregate", "drift"}
    assert codes(result(trace, regencli.inspect, **options)) == {"not-an-aggregate"}
