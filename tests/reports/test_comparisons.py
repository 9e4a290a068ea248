"""How a comparison is shown, and the CI job of the manual."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import regencli
from regencli.reports import markdown
from regencli.reports.plots.intervals import changes
from regencli.reports.plots.style import Sheet
from tests.support import ROOT, SAMPLES, table


@pytest.fixture(scope="module")
def sides():
    """The means are exactly 10, 20 and 0 in the baseline, and 11, 15 and 0 on the other side."""
    noise = np.random.default_rng(0).normal(size=(2, 3, 400))
    noise -= noise.mean(axis=2, keepdims=True)
    means = np.array([[10, 20, 0], [11, 15, 0]])[:, :, None]
    return [table(**dict(zip("abc", side, strict=True))) for side in means + noise]


def compared(sides, **options):
    return regencli.compare(*sides, method="batch-means", warmup=0, **options)


def test_checks_come_first_and_each_measure_has_one_line(sides):
    report = compared(sides, check="b.ratio < 1")
    _, check, _, *rows = (line.split() for line in str(report).splitlines() if line)
    assert check[:2] == ["PASS", "b.ratio"]
    assert [[row[0], *map(float, row[1:4]), *row[7:]] for row in rows[:3]] == [
        ["b", 20, 15, -5, "-25%", "lower"],
        ["a", 10, 11, 1, "+10%", "higher"],
        ["c", 0, 0, 0, "unclear"],
    ]
    assert (float(rows[0][4]), float(rows[0][6])) == pytest.approx(report["b.diff"].ci, abs=0.005)
    assert re.search(r"PASS.*\| Baseline \|.*\| b \| 20.*lower", markdown.render(report), re.S)
    assert list(report.to_frame()["verdict"]) == ["higher"] * 2 + ["lower"] * 2 + ["unclear"] * 2


def test_verbose_keeps_the_full_table(sides):
    brief, full = (str(compared(sides, verbose=verbose)) for verbose in (False, True))
    for label in ("a, baseline", "a, this", "a.diff", "a.ratio"):
        assert (f"\n  {label}" in brief, f"\n  {label}" in full) == (False, True)


def test_many_systems_have_one_line_for_each_measure(sides):
    text = str(compared([*sides, sides[1]], check="a.diff < 0"))
    assert (text.count(" higher"), text.count(" lower")) == (2, 2)
    assert text.index("FAIL") < text.index("Baseline")


def test_the_changes_share_a_chart_unless_they_have_no_ratio(sides):
    charts = [axes for _, axes in changes(compared(sides).results, Sheet())]
    assert [[label.get_text() for label in axes.get_yticklabels()] for axes in charts] == [["a", "b"], ["c"]]
    assert charts[0].lines[0].get_xdata() == pytest.approx([1.1])


@pytest.mark.parametrize("render", [str, markdown.render])
def test_a_report_that_begins_with_checks_is_known_as_a_report(sides, render):
    from regencli.engine.overwriting import _REPORT

    assert re.match(_REPORT, render(compared(sides, check=[f"a.diff < {limit}" for limit in range(2, 9)])).encode())
    assert not re.match(_REPORT, b"result,x\n\nPASS,1\nFAIL,2\n")


@pytest.mark.parametrize(("minutes", "exit_code", "outcome"), [("10", 0, "PASS"), ("10.6", 1, "FAIL")])
def test_the_ci_job_passes_an_unchanged_model_and_fails_a_slower_one(tmp_path, minutes, exit_code, outcome):
    (script,) = re.findall(r"^```bash\n(.*?)^```", (ROOT / "docs" / "automation.md").read_text(), re.M | re.S)
    model = (SAMPLES / "clinic.py").read_text().replace("e_service * 10", f"e_service * {minutes}")
    (tmp_path / "sample_traces").mkdir()
    (tmp_path / "sample_traces" / "clinic.py").write_text(model)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "GITHUB_STEP_SUMMARY": "summary.md"}
    done = subprocess.run(["bash", "-c", script, "job", ROOT], cwd=tmp_path, env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (exit_code, b"")
    assert f"**{outcome}** wait.p99.ratio" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize("interrupted", [False, True])
def test_unshared_points_are_noted_whatever_else_makes_a_curve_partial(interrupted):
    def curve(steps):
        values = np.random.default_rng(steps).normal(size=12 * steps)
        runs = table(run=np.repeat(np.arange(12), steps), time=np.tile(np.arange(steps), 12), x=values)
        return regencli.analyze(runs, curve=2)

    longer = curve(11)
    longer = replace(longer, results=(replace(longer.results[0], interrupted=interrupted),))
    (result,) = regencli.compare(curve(7), longer).results
    assert all(measure.partial for measure in result.measures)
    assert any("only at the points that both sides have" in note for note in result.notes)


def test_identical_paired_traces_show_no_change(sides):
    report = compared([sides[0], sides[0]], paired=True)
    assert len(re.findall(r" 0 +exact +no change\n", str(report))) == 3
    assert {measure["verdict"] for measure in report.to_dict()["results"][0]["measures"]} == {"unclear"}


def test_the_groups_of_one_trace_report_its_own_error_and_each_warning_of_its_reading_once():
    values = np.random.default_rng(0).normal(size=400)
    values[[5, 305]] = np.nan
    trace = {"design": ["a"] * 200 + ["b"] * 200, "x": values, "y": np.nan_to_num(values) ** 2}
    (compared,) = regencli.compare(trace, by="design").results
    assert [each.code for each in compared.warnings].count("missing-values") == 1
    with pytest.raises(regencli.InputError, match="the value is missing"):
        regencli.compare(trace, by="design", observation="x")
