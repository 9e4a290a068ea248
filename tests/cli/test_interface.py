"""The command line's exit codes, help and completion, and the Python API's surface."""

import os
import re
import subprocess
import sys
from dataclasses import fields

import pandas as pd
import pytest

import regencli
from regencli.api.commands import COMMANDS, every_option, options_taken, records_of
from regencli.options import flag
from tests import generated
from tests.support import SAMPLES, STATES, TIMES, assert_worked, cli, cli_json, refusal, result, saved, text, worked


@pytest.mark.parametrize(
    ("content", "arguments", "code", "says"),
    [
        (text(), [], 0, ""),
        (text(), ["--check", "state > 99"], 1, ""),
        (text(), ["--reward", "nope"], 2, "no column 'nope'"),
        (text(), ["--where", "state > 0", "--where", "time > 0"], 2, "given twice"),
        (text(), ["--target", "state"], 2, "it is for hitting"),
        (text("{},x{}"), ["--reward", "state"], 3, "Compare labels"),
        (text() + "3,1\n", ["--check", "state > 99"], 3, "line 14"),
        (text(), ["--return-state", "7"], 4, "never holds"),
    ],
)
def test_exit_codes(content, arguments, code, says):
    done = cli("analyze", *arguments, stdin=content.encode())
    assert (done.returncode, says in done.stderr) == (code, True)
    assert bool(done.stdout) == (code < 2)


def test_the_command_line_and_the_api_agree(tmp_path):
    path = saved(tmp_path, text())
    expected = regencli.analyze(path, return_state=0, quantile=0.5, reward={"n": "state"}).to_dict()
    assert cli_json("analyze", path, "--return-state", 0, "--quantile", 0.5, "--reward", "n=state") == expected
    assert cli_json("analyze", tmp_path / "absent.csv")["results"][0]["error"]["code"] == "unreadable"


def test_an_ascii_terminal_gets_a_table(tmp_path):
    done = cli("analyze", saved(tmp_path, text(header="time,längd")), env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "+-" in done.stdout, "l\\xe4ngd" in done.stdout) == (0, True, True)


def imported_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "regencli", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_heavy_modules_stay_off_the_main_path(tmp_path):
    assert not imported_by("analyze", "--help") & {"numpy", "pyarrow", "rich"}
    pd.DataFrame({"time": TIMES, "state": STATES}).to_parquet(tmp_path / "trace.parquet")
    for path in (saved(tmp_path, text("{},{},x", "time,state,note")), tmp_path / "trace.parquet"):
        modules = imported_by("analyze", path)
        assert "numpy" in modules
        assert not modules & {"pandas", "scipy", "matplotlib"}


def test_a_plain_call_loads_no_other_format_mode_or_report():
    modules = imported_by("analyze", SAMPLES / "workshop.csv")
    ours = ["experiments", "engine.stopping", "engine.pooling", "traces.census", "formats.delimited.detection"]
    ours += ["estimators.quantiles", "reports.many"]
    assert "regencli.engine.scan" in modules
    assert not modules & {"numpy.ma", "json", "pyarrow.compute", *(f"regencli.{name}" for name in ours)}


def test_the_everyday_help_is_short():
    short, full = (cli("analyze", flag).stdout for flag in ("--help", "--help-all"))
    assert len(short.splitlines()) <= 50
    assert {"--state", "--span", "--method"} <= set(short.split())
    assert ("--check" in short, "--help-all" in short, "--horizon" in short, "--horizon" in full) == (
        True,
        True,
        False,
        True,
    )


def test_help_and_version():
    assert cli("--version").stdout == f"regencli {regencli.__version__}\n"
    shown = cli("hitting", "--help").stdout
    assert ("Examples:" in shown, "--target" in shown, "--horizon" in shown) == (True, True, False)
    assert "regencli analyze FILE" in cli("trace.csv").stderr


@pytest.mark.parametrize(
    ("line", "offered"),
    [("ana", "plain,analyze"), ("analyze --on e", "plain,exit"), ("value --disco", "plain,--discount")],
)
def test_shell_completion(line, offered):
    completing = {
        "_REGENCLI_COMPLETE": "bash_complete",
        "COMP_WORDS": f"regencli {line}",
        "COMP_CWORD": str(len(line.split())),
    }
    assert offered in cli(env=os.environ | completing).stdout.split()


def test_keywords_and_the_manual_follow_the_declarations():
    assert [path.name for path, text in generated.contents() if path.read_text() != text] == [], "run 'make generated'"


def test_records_are_small_and_their_rules_name_real_options():
    options = every_option()
    assert max(len(fields(record)) for name in COMMANDS for record in records_of(name)) <= 30
    for own in options.values():
        assert {*own.excludes, *own.needs, *(n for names, _ in own.rules_out.values() for n in names)} <= set(options)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_shows_just_the_flags_that_are_not_refused(command):
    shown = set(re.findall(r"^  (?:-o, )?(--[a-z-]+)", cli(command, "--help-all").stdout, re.M))
    assert shown == set(map(flag, options_taken(command))) - {"--command"}


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"retrun_state": 0}, "no option 'retrun_state'"),
        ({"confidence": 95}, "0.95 or 95%"),
        ({"quantile": 1}, "between 0 and 1"),
        ({"precision": "-2%"}, "above 0"),
        ({"return_set": 3}, "state == 3"),
        ({"by": "state"}, "not the state"),
        ({"reward": pd.Series(STATES)}, "not the column's values"),
        ({"output": "page.html"}, "--report"),
        ({"on": "leave"}, "enter exit every"),
        ({"jobs": 0}, "from 1 up"),
        ({"regen": "state == 0", "return_state": 0}, "together"),
        ({"stop": True}, "needs --precision"),
        ({"warmup": "soon"}, "--warmup needs a number"),
        ({"time": "when"}, "The columns are 'time', 'state'"),
        ({"where": "prev(state) > 0"}, "each row alone"),
        ({"reward": ["n=state", "n=time"]}, "Two measures"),
        ({"discrete": True, "ties": "last"}, "needs a clock"),
        ({"method": "batch-means", "return_state": 0}, "marks no cycles"),
    ],
)
def test_wrong_options_say_what_to_do(options, says):
    assert says in refusal(regencli.UsageError, worked(), **options)


def test_frames_tables_and_streams():
    frame = pd.DataFrame({"time": TIMES, "state": STATES, "junk": [object()] * 12})
    for trace in (frame, frame.set_index("time"), frame.set_index("time")["state"], worked().to_reader(5)):
        assert_worked(result(trace, return_state=0))
    frame["state"] = [(state, "on") for state in STATES]
    assert_worked(result(frame, return_state=(0, "on"), reward="state[0]"))
    assert "not set" in refusal(regencli.UsageError, set(STATES))


def test_a_report_as_a_frame_and_in_a_notebook():
    report = regencli.analyze(worked(), interval="normal")
    assert report.to_frame()[["estimate", "ci_low", "ci_high"]].iloc[0].tolist() == pytest.approx(
        [1, 0.52, 1.48], abs=0.001
    )
    assert "0.52 to 1.48" in repr(report)
    assert '<td style="text-align:left">0.52 to 1.48</td>' in report._repr_html_()
    assert all(hasattr(regencli, name) for name in regencli.__all__)


def test_the_help_lists_the_commands_in_groups():
    shown = cli("--help").stdout
    assert shown.index("Everyday commands:") < shown.index("  inspect ") < shown.index("Beyond the mean:")
    assert all(f"\n  {name} " in shown for name in COMMANDS)
