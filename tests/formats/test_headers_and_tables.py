"""Headers that the rows' separator does not cut, and files that hold several tables."""

import pytest

import regencli
from tests.support import ROWS, assert_worked, cli_json, refusal, result, saved, small_blocks, text

PLUMED = "#! FIELDS time state\n#! SET min_state -pi"
HEADERS = {
    "PLUMED, restarted": text(" {} {}", PLUMED, rows=ROWS[:5]) + text(" {} {}", PLUMED, rows=ROWS[5:]),
    "columns": text("{} {}", "# Columns: time state\n# two words"),
    "fields above commas": text("{},{}", "#Fields: time state"),
    "Tecplot": text("{} {}", 'TITLE = "a queue"\nVARIABLES = "time", "state"\nZONE I=12'),
    "Tecplot, a name per line": text("{} {}", 'VARIABLES = "time"\n"state"\nZONE T="a", I=12'),
    "numbered": text("{} {}", "# 1:time 2:state"),
    "numbered in brackets": text("{}\t{}", "# [1]time [2]state"),
    "a comment per name": text("{} {}", "# Column 1: time\n# Column 2: state"),
    "before every row": text("time,state\n{},{}", None),
    "aligned, before every row": text("  time   state\n------ -------\n{:6} {:7}", None),
}


@pytest.mark.parametrize("name", HEADERS)
def test_headers_of_other_programs(tmp_path, name):
    assert_worked(result(saved(tmp_path, HEADERS[name]), time="time", state="state", return_state=0))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("#   Time (s)   Queue length", "{:12} {:14}"),
        ("Time (s)  Queue length", "{} {}"),
        ("    Time (s) Queue length", "{:12.3f} {:12.5f}"),
    ],
)
def test_aligned_names_with_spaces(tmp_path, header, line):
    assert_worked(result(saved(tmp_path, text(line, header)), time="Time (s)", state="Queue length", return_state=0))


def test_a_header_that_does_not_fit_is_not_called_absent(tmp_path):
    message = refusal(regencli.UsageError, saved(tmp_path, text("{} {}", "# sim clock queue length")), state="queue")
    assert "sim clock queue length" in message
    assert "no header" not in message


def other_table(rows, header, line):
    return header + "\n" + "".join(line.format(row, row % 7) + "\n" for row in range(rows))


@pytest.mark.parametrize("rows", [40, 700])
@pytest.mark.parametrize(
    ("header", "line", "second"),
    [
        ("step,load", "{},{}", text()),
        ("step,load,x", "{},{},1", "\nTable 2\n" + text()),
        ("step;load", "{};{}", "Results of the queue\n" + text("{} {}", "time state")),
        ("# time load", "{} {}", text("{} {}", "# time state")),
        ("#! FIELDS time a b", "{} {} 1", text("{} {}", PLUMED)),
    ],
)
def test_several_tables(tmp_path, rows, header, line, second):
    first = other_table(rows, header, line)
    path = saved(tmp_path, first + second + "\n" + first)
    with small_blocks(3):
        assert_worked(result(path, section=2, return_state=0))
        with pytest.raises(regencli.InputError, match="several tables") as raised:
            regencli.analyze(path)
    assert raised.value.options == ("--section", "1")
    assert result(path, section=1).rows == result(path, section=3).rows == rows
    assert "only 3 tables" in refusal(regencli.UsageError, path, section=4)


def test_a_later_table_on_a_pipe():
    content = other_table(5000, "step,load", "{},{}") + text()
    report = cli_json("analyze", "-", "--section", "2", "--return-state", "0", stdin=content.encode())
    assert report["results"][0]["measures"][0]["estimate"] == pytest.approx(1)


def test_lines_of_a_later_table_are_counted_from_the_top_of_the_file(tmp_path):
    path = saved(tmp_path, other_table(700, "step,load", "{},{}") + text() + "20,1,5\n")
    assert "line 715" in refusal(regencli.InputError, path, section=2)


def test_settings_above_the_table_are_passed_over_with_a_note(tmp_path):
    found = result(saved(tmp_path, "setting,value\nrate,0.5\nservers,2\n\n" + text()), return_state=0)
    assert_worked(found)
    assert any("--section 1" in note for note in found.notes)
