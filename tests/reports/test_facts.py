"""Reports say what the typed fields of a result say, whatever its names and messages are."""

import ast
import re
from dataclasses import replace

import numpy as np
import pytest

import regencli
from regencli.methods.catalogue import METHODS
from regencli.reports.methods import methods_text
from regencli.reports.terminal import render
from regencli.results import Diagnostics, Measure, MethodInfo, Result, ResultSet, ResultWarning, RunLength
from regencli.results.diagnostics import LevelChange, SeriesDiagnostics
from tests.support import ROOT, SAMPLES, table

RUNS, GROUPS, ROWS = 4, 3, 400


def experiment(seed=0):
    """Every run holds every group, so the groups' runs must not be added up."""
    size = RUNS * GROUPS * ROWS
    return table(
        run=np.repeat(np.arange(RUNS), GROUPS * ROWS),
        ward=np.tile(np.repeat(list("abc"), ROWS), RUNS),
        state=np.random.default_rng(seed).integers(0, 3, size),
    )


def measure(name, **fields):
    return Measure(name, 5.0, (4.0, 6.0), 0.95, "student", kind="observation", weighting="row", **fields)


def shown(*results, **options):
    return render(ResultSet("analyze", results), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("warmup", [None, 60])
@pytest.mark.parametrize("design", ["one", "joint", "groups", "independent", "paired", "ranked"])
def test_the_methods_text_agrees_with_the_json(method, warmup, design):
    options = {"method": method, "warmup": warmup, "reward": ["state", "busy=state > 0"]}
    if design in ("one", "joint"):
        report = regencli.analyze(experiment(), where="ward == 'a'", joint=design == "joint", **options)
    elif design == "groups":
        report = regencli.analyze(experiment(), by="ward", **options)
    elif design == "ranked":
        report = regencli.rank(experiment(), by="ward", minimize="state", **options)
    else:
        report = regencli.compare(
            experiment(), experiment(1), where="ward == 'a'", paired=design == "paired", **options
        )
    text = methods_text(report)
    results = report.to_dict()["results"]
    first = results[0]

    assert (first["error"], first["runs"], first["warmup"]) == (None, RUNS, warmup)
    assert re.findall(r"(\d+) simulation run", text) == [str(RUNS)]
    assert ("3 groups" in text) == (len(results) == GROUPS)
    assert re.findall(r"the (\S+) method", text) == [first["method"]]
    assert ("up to row 60" in text) == ("up to row 60" in repr(report)) == (warmup is not None)
    assert ("hold together" in text) == first["joint"]
    assert ("matched runs" in text) == (first["paired"] is True)
    assert ("independent runs" in text) == (first["paired"] is False)
    assert ("Tin's" in text) == (first["bias_correction"] == "tin")
    assert ("MSER" in text) == (METHODS[method].warmup_rule is not None)
    was_cut = any(each["warmup"] for result in results for each in result["measures"])
    if was_cut or warmup:
        assert "no warm-up" not in text
    if first["baseline"] is None:  # The JSON of a comparison lacks the baseline's own warm-up.
        assert ("warm-up of" in text) == was_cut


def test_a_new_method_needs_no_change_in_reports():
    method = MethodInfo("spectral", "spectral", "the periodogram", "Welch's rule")
    result = Result("a.csv", runs=1, measures=(measure("x", warmup=25.0),), method_info=method, method_reason="why not")
    assert "spectral (from the periodogram): why not" in shown(result)
    assert "why not" not in shown(replace(result, method_was_named=True))
    text = methods_text(ResultSet("analyze", (replace(result, warmup="2h"),)))
    for phrase in ("spectral method", "up to 2h", "By Welch's rule, a further warm-up of 25 rows", "Student intervals"):
        assert phrase in text

    for path in (ROOT / "regencli" / "reports").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not {node.value for node in nodes if isinstance(node, ast.Constant)} & set(METHODS), path


def test_a_name_is_not_taken_for_a_fact():
    values = np.random.default_rng(0).normal(5, 1, 2000)
    report = regencli.analyze(table(**{"visits per day": values, "x.diff": values, "together": np.ones(2000)}))
    assert "ratio of totals" not in repr(report)
    assert re.search(r"x\.diff .*±.*mean over rows", repr(report))
    assert "hold together" not in methods_text(report)
    assert "standard error and other estimators, give --verbose" in repr(report)
    assert "ratio of totals" in shown(Result("a.csv", measures=(measure("x", per="days"),)))


@pytest.mark.parametrize("start", [None, "state == 0"])
def test_the_mean_time_is_named_and_advised_on(start):
    text = repr(regencli.hitting(SAMPLES / "mm1.csv", target="state > 3", from_state=start, reward="state"))
    assert "mean time (moment@1)" in text
    assert "on the mean time, run about" in text


@pytest.mark.parametrize("warmup", [0, 1000])
def test_the_printed_horizon_gives_the_printed_estimate(warmup):
    default = regencli.analyze(SAMPLES / "workshop.csv", return_state=0, warmup=warmup)
    horizon = warmup + float(re.search(r"horizon is (\S+) after", repr(default))[1])
    given = regencli.analyze(SAMPLES / "workshop.csv", return_state=0, warmup=warmup, horizon=horizon)
    first, second = (each["reward"].estimators["meketon_heidelberger"].estimate for each in (default, given))
    assert first == pytest.approx(second, rel=1e-12)
    assert f"horizon is {horizon}, as given" in repr(given)


def test_only_the_regenerative_method_shows_its_estimators_unasked():
    for method, verbose, is_shown in [
        ("regenerative", False, True),
        ("approximate", False, False),
        ("approximate", True, True),
    ]:
        assert ("More on" in repr(regencli.analyze(SAMPLES / "mm1.csv", method=method, verbose=verbose))) == is_shown


def test_a_warning_stands_on_the_row_of_its_measure():
    warnings = (ResultWarning("constant-reward", "Said of 'x'.", measure="y"), ResultWarning("long-head", "Late."))
    result = Result("a.csv", measures=(measure("x"), measure("y")), warnings=warnings)
    x_row, y_row = shown(result, Result("b.csv", measures=result.measures)).splitlines()[2:4]
    assert x_row.endswith("rows  long-head")
    assert y_row.endswith("rows  constant-reward")


def test_like_warnings_are_folded_by_their_measures():
    warnings = tuple(ResultWarning("drift", "It moves.", measure=name) for name in "xyz")
    text = shown(Result("a.csv", measures=tuple(map(measure, "xyz")), warnings=warnings))
    assert text.count("WARNING") == 1
    assert "Likewise for 'y', 'z'" in text


def test_drift_withholds_the_advice_to_run_longer():
    result = Result("a.csv", measures=(measure("x", run_length=RunLength(0.5, 4.0)),))
    assert "For ±10%, run about 4 times as long." in shown(result)
    rising = SeriesDiagnostics("x", blocks=100, runs=1, relaxation_times=100, trend=LevelChange(4.0, 6.0))
    assert "times as long" not in shown(replace(result, diagnostics=Diagnostics(of_measures=[rising])))


def test_a_table_of_many_shows_shared_notes_and_key_notes():
    first = Result("a.csv", measures=(measure("x"),), notes=("Shared.", "Key.", "Of the leader."), key_notes=("Key.",))
    text = shown(first, Result("b.csv", measures=first.measures, notes=("Shared.",)))
    assert [note in text for note in first.notes] == [True, True, False]


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("name", ["[bold]x[/bold]", "[/]", ":smile:", "[link=a]b", "x\\[y]\\"])
def test_users_text_is_not_markup_in_the_terminal(name, colour):
    result = Result(name, measures=(measure(name),), parameters={name: name}, warnings=(ResultWarning("drift", name),))
    text = shown(result, colour=colour)
    assert text.count(name) == 3  # The heading, the measure's row and the warning.
    assert ("\x1b[1m" in text) == colour
    assert shown(result, result, colour=colour).count(name) >= 5


def test_columns_line_up_after_wide_characters():
    rows = shown(Result("a.csv", measures=(measure("待ち時間"), measure("abcdefgh")))).splitlines()[2:4]
    assert rows[0].replace("待ち時間", "abcdefgh") == rows[1]


def test_a_precision_gate_names_a_measure_whose_name_starts_its_wording():
    values = np.random.default_rng(1).uniform(9, 11, 500)
    text = repr(regencli.analyze({"w": values}, discrete=True, precision="10%", check="w < 20"))
    assert "PASS within ±10% for w: " in text
    assert "PASS w < 20: " in text


def test_no_control_character_of_a_result_reaches_a_table_or_a_paragraph():
    name = "a\x1b[2Jb"
    result = Result(name, measures=(measure(name, unit=name),), notes=(name,), warnings=(ResultWarning("drift", name),))
    for text in (shown(result), shown(result, replace(result, parameters={name: name}))):
        assert "\x1b" not in text
        assert text.count("a\\x1b[2Jb") >= 5
