"""The main figure, as a file and from `Report.plot`."""

import io
from unittest import mock

import numpy as np
import pytest
from matplotlib.figure import Figure

import regencli
from tests.support import SAMPLES, refusal, table

NOISE = np.random.default_rng(0).normal(size=(2, 1200))
TWO = table(a=NOISE[0] + 5, b=NOISE[1] + 9)


def labels(figure):
    return [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


@pytest.mark.parametrize(("name", "start"), [("f.pdf", b"%PDF"), ("f.SVG", b"<?xml"), ("f.Png", b"\x89PNG")])
def test_the_name_decides_the_format_and_a_figure_among_the_traces_is_replaced(tmp_path, name, start):
    (tmp_path / "trace.csv").write_text("a\n" + "\n".join(map(str, NOISE[0])))
    regencli.analyze(tmp_path, report=tmp_path / name)
    first = (tmp_path / name).read_bytes()
    assert regencli.analyze(tmp_path, report=tmp_path / name).exit_code == 0
    assert first.startswith(start)
    assert (tmp_path / name).read_bytes() == first


def test_each_measure_is_drawn_over_the_run_with_its_estimate_and_none_is_left_out():
    report = regencli.analyze(TWO, derive="gap=b - a")
    figure = report.plot()
    assert labels(figure) == [("rows", "a"), ("rows", "b"), ("gap, with 95% interval", "")]
    course, estimate = figure.axes[1].lines
    assert np.mean(course.get_ydata()) == pytest.approx(9, abs=0.1)
    assert estimate.get_ydata()[0] == report["b"].estimate


def test_a_figure_says_when_it_leaves_charts_out():
    report = regencli.analyze(TWO, reward=[f"a + {shift}" for shift in range(7)])
    assert report.plot().get_suptitle() == "Only the first 6 charts are shown."


def test_a_sweep_and_a_curve():
    sweep = regencli.analyze(table(staff=np.repeat([6, 4, 5], 400), wait=NOISE[0]), by="staff")
    assert labels(figure := sweep.plot()) == [("staff", "wait")]
    points = {result.parameters["staff"]: result["wait"].estimate for result in sweep.results}
    assert dict(figure.axes[0].lines[0].get_xydata()) == points
    curve = regencli.analyze(SAMPLES / "burn_in.csv", curve=10, end_time=70)
    (axes,) = curve.plot("working").axes
    assert list(axes.lines[0].get_ydata()) == [point.estimate for point in curve.results[0].measures]


def test_one_measure_goes_on_the_given_axes():
    report = regencli.analyze(TWO, quantile=0.9)
    figure = Figure()
    left, right = figure.subplots(1, 2)
    with pytest.raises(regencli.UsageError, match="Name a measure: 'a', 'b'"):
        report.plot(ax=left)
    with pytest.raises(KeyError, match="no measure 'c'"):
        report.plot("c", ax=left)
    assert not left.lines
    assert report.plot("b", ax=left) is report.plot("a.p90", ax=right) is figure
    assert labels(figure) == [("rows", "b"), ("a.p90, with 95% interval", "")]
    assert not figure.legends


def test_dollar_signs_are_no_formula_even_on_the_given_axes():
    axes = Figure().subplots()
    regencli.analyze(table(**{"$\\frac$": NOISE[0]})).plot(ax=axes).savefig(image := io.BytesIO(), format="svg")
    assert b"\\frac" in image.getvalue()


def test_without_matplotlib_they_say_how_to_get_it(tmp_path):
    report = regencli.analyze(TWO)
    with mock.patch("importlib.util.find_spec", return_value=None):
        assert "regencli[plot]" in refusal(regencli.UsageError, "absent.csv", report=tmp_path / "f.pdf")
        with pytest.raises(regencli.UsageError, match=r"regencli\[plot\]"):
            report.plot()


def test_a_comparison_shows_its_changes_in_one_chart():
    report = regencli.compare(TWO, table(a=NOISE[1] + 10, b=NOISE[0] + 9))
    (axes,) = report.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    (axes,) = report.plot("a").axes
    assert axes.lines[0].get_xdata() == pytest.approx([2], abs=0.05)
    assert len(axes.get_yticks()) == 1
