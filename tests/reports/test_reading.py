"""What a modeller sees first."""

import numpy as np
import pytest

import regencli
from regencli.reports.terminal import encoded
from tests import models
from tests.support import SAMPLES, table


def noise(columns, rows=4000):
    return {name: np.random.default_rng(at).normal(5, 1, rows) for at, name in enumerate(columns)}


@pytest.mark.parametrize("drift", [0, 0.01])
def test_ten_measures_fit_in_thirty_lines(drift):
    trace = table(
        **{
            name: x + drift * np.arange(4000) * np.sin(1 + np.arange(4000) / 3000)
            for name, x in noise("abcdefghij").items()
        }
    )
    assert len(repr(regencli.analyze(trace)).splitlines()) <= 30
    assert repr(regencli.analyze(trace, verbose=True)).count("More on ") == 10


def test_one_measure_keeps_its_detail():
    assert all(words in repr(regencli.analyze(SAMPLES / "mm1.csv")) for words in ("Tin", "Variance constant (TAVC)"))


def test_names_and_flags_are_never_broken():
    name = "mean_number_of_patients_who_wait_for_a_bed_" * 3
    assert name in repr(regencli.analyze([table(**noise([name]))] * 2))
    waits = table(time=np.cumsum(np.random.default_rng(0).exponential(1, 4000)), **noise(["wait"]))
    for width in range(20):
        assert f"--observation '{'x' * width}w=wait + 1'" in repr(
            regencli.analyze(waits, reward=f"{'x' * width}w=wait + 1")
        )


def test_the_picture_marks_the_warm_up_and_falls_back_to_plain_text():
    shown = repr(regencli.analyze(table(x=noise("x")["x"] + 40 * np.exp(-np.arange(4000) / 50))))
    assert "█▁▁│▁▁▁" in shown or "█▁▁▁│▁▁▁" in shown or "█▁│▁▁▁" in shown
    assert "_|___" in encoded(shown, "ascii").decode()


@pytest.mark.parametrize("method", ["regenerative", "approximate", "batch-means", "replications"])
def test_a_report_has_its_warnings_first_then_the_trace_and_last_its_methods(tmp_path, method):
    runs = models.with_runs([models.mm1(np.random.default_rng(seed), 30) for seed in range(3)])
    regencli.analyze(runs, method=method, reward=["state", "0"], report=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    parts = ["WARNING", 'alt="state over the run"', 'alt="state: ', "For a methods section", "3 simulation runs"]
    assert sorted(parts, key=page.index) == parts


def test_a_sweep_is_a_curve_for_each_second_parameter(tmp_path):
    from regencli.reports.plots.intervals import sweeps
    from regencli.reports.plots.style import Sheet

    trace = table(staff=np.repeat([4, 5, 6] * 2, 500), policy=np.repeat(["a", "b"], 1500), **noise(["wait"], 3000))
    ((_, axes),) = sweeps(regencli.analyze(trace, by=["staff", "policy"], check="wait < 6").results, "staff", Sheet())
    assert axes.get_legend_handles_labels()[1] == ["policy=a", "policy=b", "wait < 6"]


@pytest.mark.parametrize(("loads", "step"), [([0.3, 0.5, 0.8], 0.2), ([4, 5, 6], 1)])
def test_a_sweep_has_few_round_ticks(loads, step):
    trace = table(load=np.repeat(loads, 500), **noise(["wait"], 1500))
    ticks = regencli.analyze(trace, by="load").plot().axes[0].get_xticks()
    assert np.diff(ticks) == pytest.approx(step)


def test_a_comparison_tells_of_both_warm_ups(tmp_path):
    settled = table(x=noise("ab")["b"])
    started_far = table(x=noise("x")["x"] + 40 * np.exp(-np.arange(4000) / 50))
    assert "none was needed" not in repr(regencli.compare(settled, started_far))
    assert "after a warm-up of" in repr(regencli.compare(started_far, settled, report=tmp_path / "page.html"))
    assert all(
        words in (tmp_path / "page.html").read_text() for words in ("each from 1 simulation run", "a warm-up of up to")
    )
