"""Lines of key=value."""

import pytest

from regencli.errors import InputError
from tests.support import assert_worked, cli_json, codes, measure, refusal, result, saved, small_blocks, text

PLAIN = text("time={} state={}", None)


@pytest.mark.parametrize(
    "line",
    [
        "time={} state={}",
        "time={},state={}",
        "time = {}; state = {};",
        "time={}\tstate={}\r",
        "INFO [time={}] state=  {}",
        "2026-03-01 12:00:00,123 INFO time={} note= state={}",
        'time={} msg="state=9, \\"time=1\\"" state="{}"',
        "INFO: time: {}, state: {}",
        lambda time, state: f"state={state} time={time}" if state else f"time={time} state={state}",
    ],
)
def test_ways_to_write_pairs(tmp_path, line):
    path = saved(tmp_path, text(line, None))
    assert_worked(result(path, state="state"))
    with small_blocks(3):
        assert_worked(result(path, state="state"))


def test_other_lines_are_skipped_with_a_warning_only_if_they_look_like_data(tmp_path):
    found = result(saved(tmp_path, "Starting\nseed=1 rho=0.5\n" + PLAIN.replace("\n", "\nstill running\n", 2)))
    assert_worked(found)
    assert "missing-values" not in codes(found)
    for stray in ("t=99 q=1\n", "99 1\n"):
        assert "missing-values" in codes(result(saved(tmp_path, PLAIN + stray)))


@pytest.mark.parametrize("last", ["tim", "time=99", "time=99 sta", "time=99 state=", 'time=99 state="1'])
def test_a_last_line_cut_short(tmp_path, last):
    found = result(saved(tmp_path, PLAIN + last))
    assert_worked(found)
    assert "truncated-line" in codes(found)


@pytest.mark.parametrize("bad", ["time=99 state=oops", "time=99", "time=98 state=1 time=99 state=2"])
def test_errors_name_the_line(tmp_path, bad):
    path = saved(tmp_path, "# a comment\n" + PLAIN + bad + "\ntime=100 state=0\n")
    assert "line 14" in refusal(InputError, path)


def test_values_keep_their_words_units_and_decimal_commas(tmp_path):
    path = saved(tmp_path, "at=in queue wait=500 ms x=1,5\nat=in service wait=2 s x=2,5\n" * 20)
    for expression, mean in (("at == 'in queue'", 0.5), ("x", 2)):
        assert measure(path, reward=expression).estimators["time_average"].estimate == pytest.approx(mean)
    assert "'500 ms' is not a number" in refusal(InputError, path, reward="wait")


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("time,state,model", "{},{},a=1 b=2"),
        ("model,time,state", "a=1 b=2,{},{}"),
        ("a=1 b=2\na=2 b=3\ntime,state", "{},{}"),
    ],
)
def test_a_table_with_pairs_in_or_above_it_stays_a_table(tmp_path, header, line):
    assert_worked(result(saved(tmp_path, text(line, header)), state="state"))


def test_a_pipe():
    assert cli_json("analyze", "-", stdin=PLAIN.encode())["results"][0]["rows"] == 12


@pytest.mark.parametrize(
    ("other", "line"),
    [
        ("done=5% eta=20\n", "time={} state={}"),
        ('<light time="99" colour="red"/>\n', '<step time="{}" state="{}"/>'),
    ],
)
def test_the_dominant_shape_is_read_and_the_other_lines_are_counted(tmp_path, other, line):
    path = saved(tmp_path, other * 2 + text(line, None).replace("\n", "\n" + other, 3))
    for block in (3, 1000):
        with small_blocks(block):
            found = result(path, state="state")
        assert_worked(found)
        assert [column["name"] for column in found.reading["columns"]] == ["time", "state"]
        assert sum("5 lines of another shape" in note for note in found.notes) == 1
        assert "missing-values" not in codes(found)


def test_a_named_key_chooses_a_rarer_shape_with_a_warning(tmp_path):
    found = result(
        saved(tmp_path, '<car id="a" v="9"/>\n<car id="b" v="7"/>\n<bus id="c" load="2"/>\n' * 20), reward="load"
    )
    assert (found.rows, found.measures[0].estimate) == (20, 2)
    assert "missing-values" in codes(found)
