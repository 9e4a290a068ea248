"""Damaged traces and expressions give a clear error or the right numbers, after a bounded amount of work.

The right numbers are worked out here in plain Python, from the rows that the damage has left.
"""

import contextlib
import json
import math
import re
import sys
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regencli.errors import RegenError
from tests.effort import cases
from tests.support import ROWS, cli, measure, result, saved, text, worked

MOST_CALLS = 1_000_000  # of functions; a sound trace of this size takes about 20,000, once all is imported
PIECES = [*"\0\t\n\r \"#',-.;:[]{}()|\\e9λ\ufeff", "1e999", "nan", "\\ud800", "2026-01-01", "9" * 400, "time", "null"]
#: For each format, the lines above the rows and the template of a row.
FORMATS = {
    "csv": ("time,state", "{},{}"),
    "quoted": ("time;state", '"{}";"{}"'),
    "aligned": ("# time state", "{:4} {:3}"),
    "jsonl": (None, '{{"time": {}, "state": {}}}'),
}
#: These traces have tuples, dates or a vector file's declarations, which the reference below does not read.
OTHER_TRACES = [
    text('"{}";"({}, 1)"', "time;state"),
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
    """Fail after too many function calls. Unlike a time limit, this bound is the same on any machine."""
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
    """Apply edits, each of which replaces some characters at a position by a piece of text."""
    for position, removed, piece in edits:
        position %= len(content) + 1
        content = content[:position] + piece + content[position + removed :]
    return content


def outcome(trace, **options):
    """Return the result, or the error that regencli raised on purpose. Any other exception fails the test."""
    try:
        with bounded():
            return result(trace, jobs=1, **options)
    except RegenError as error:
        return error


def regenerative_mean(rows):
    """Return the number of cycles between entries to state 0, and the time average of the state over them."""
    states = [state for _, state in rows]
    entries = [row for row, state in enumerate(states) if state == 0 and (row == 0 or states[row - 1] != 0)]
    within = rows[entries[0] : entries[-1] + 1]
    area = sum(state * (next_time - time) for (time, state), (next_time, _) in pairwise(within))
    return len(entries) - 1, area / (within[-1][0] - within[0][0])


def rows_in(damaged_text, file_format):
    """Read what is left of a row: no row for a blank line or a comment, and one or more otherwise.

    Raise ValueError if the text is anything else, in which case regencli must not give a result.
    """
    rows = []
    for line in re.split("[\r\n]", damaged_text.replace("\ufeff", "")):
        if re.fullmatch(r'[\s\0,;"]*|\s*"?#.*', line):
            continue
        if file_format == "jsonl":
            record = json.loads(line)
            cells = [str(record.get("time")), str(record.get("state"))]
        elif file_format == "csv":
            cells = line.rstrip(", ").split(",")
        elif file_format == "quoted":
            cells = line.replace(",", ".").rstrip("; ").split(";")
        else:
            cells = line.replace(",", ".").split()
        time, state = (float(cell.replace('"', "")) for cell in cells)
        rows.append((time, state))
    return rows


@settings(max_examples=cases(100, thorough=300))
@given(file_format=st.sampled_from(list(FORMATS)), row=st.integers(1, len(ROWS) - 2), edits=EDITS)
def test_a_damaged_row_is_named_or_the_remaining_rows_give_the_numbers(tmp_path_factory, file_format, row, edits):
    header, template = FORMATS[file_format]
    above = text(template, header, rows=ROWS[:row])
    damaged = edited(template.format(*ROWS[row]), edits[:2]) + "\n"
    below = text(template, None, rows=ROWS[row + 1 :])
    path = saved(tmp_path_factory.getbasetemp(), above + damaged + below, "mutated")

    found = outcome(path, time="time", state="state", return_state=0, method="regenerative")

    if isinstance(found, RegenError):
        assert damaged != template.format(*ROWS[row]) + "\n", "a sound file was refused"
        named = re.search(r"line (\d+)", str(found))
        assert named, str(found)
        # A time that has become too large shows only on the next line, where the clock goes back.
        first_damaged_line = above.count("\n") + 1
        next_sound_line = first_damaged_line + len(damaged.encode().splitlines())
        assert first_damaged_line <= int(named[1]) <= next_sound_line, str(found)
    else:
        remaining = [*ROWS[:row], *rows_in(damaged, file_format), *ROWS[row + 1 :]]
        cycles, mean = regenerative_mean(remaining)
        assert (found.rows, found.cycles) == (len(remaining), cycles)
        assert found.measures[0].estimate == pytest.approx(mean)


def test_the_reference_agrees_with_the_hand_worked_trace():
    assert regenerative_mean(ROWS) == (3, 1)


@settings(max_examples=cases(50, thorough=150))
@given(
    trace=st.sampled_from([*(text(template, header) for header, template in FORMATS.values()), *OTHER_TRACES]),
    edits=EDITS,
)
def test_damage_anywhere_gives_an_error_that_names_the_file_or_finite_numbers(tmp_path_factory, trace, edits):
    """Damage to a header can change what the columns mean, so there is no single right estimate here."""
    content = edited(trace, edits)
    path = saved(tmp_path_factory.getbasetemp(), content, "mutated")
    found = outcome(path)
    if isinstance(found, RegenError):
        assert str(path) in str(found)
    else:
        assert 2 <= found.rows <= len(content.splitlines())
        assert math.isfinite(found.measures[0].estimate)


@settings(max_examples=cases(50, thorough=150))
@given(expression=EXPRESSIONS, edits=EDITS, role=st.sampled_from(["reward", "regen"]))
def test_a_mutated_expression_is_blamed_or_gives_finite_numbers(expression, edits, role):
    expression = edited(expression, edits[:1])
    found = outcome(worked(), **{role: expression})
    if isinstance(found, RegenError):
        start = expression.strip()[:20]
        escaped_start = repr(start)[1:-1]
        assert any(words in str(found) for words in (f"--{role}", start, escaped_start)), str(found)
    else:
        assert found.rows == len(ROWS)
        assert math.isfinite(found.measures[0].estimate)


@pytest.mark.parametrize("form", ["(0 < {} < 2)", "({} in (dt * 0 + 1, 1))"])
def test_an_operand_that_is_used_twice_is_worked_out_once(form):
    expression = "state"
    for _ in range(40):
        expression = form.format(expression)
    with bounded():
        assert measure(worked(), return_state=0, reward=expression).estimate == pytest.approx(0.4)


@pytest.mark.thorough
def test_very_long_cells_do_not_hang(tmp_path):
    """A pattern that backtracks would take hours on these, and `cli` gives up after a minute."""
    for number, piece in enumerate(["1", ".", " ", "(", "1,", "0:", '""', "a ", "1e"]):
        cell = piece * cases(50_000, thorough=200_000) + "x"
        saved(tmp_path, text(header="time,state,note") + f'15,0,"{cell}"\n16,"{cell}",\n', f"{number}.csv")
        saved(tmp_path, text("{} {} a", f"time state {cell}") + f'15 0 {cell}" \n', f"{number}.tsv")
    assert cli("analyze", tmp_path).returncode in (0, 3, 4)
