"""What is cut as warm-up, and what is not."""

import numpy as np
import pytest

import regencli
from regencli.reports.methods import methods_text
from regencli.results.diagnostics import BatchDiagnostics, SeriesDiagnostics, UncutStart
from regencli.results.warmup import forbids_cutting
from tests.hard_models import autoregressive
from tests.support import codes, result, saved, table

METHODS = ["auto", "approximate", "batch-means"]


def noise(seed=0):
    return 20 + autoregressive(np.random.default_rng(seed), 3000, 0.5)


def far_start(seed=0):
    return noise(seed) + 30 * 0.98 ** np.arange(3000)


@pytest.mark.parametrize("method", METHODS)
def test_a_warmup_of_zero_cuts_nothing_and_warns_if_the_start_matters(method):
    report = regencli.analyze(table(x=far_start()), method=method, warmup=0)
    found = report.results[0]
    assert found.measures[0].estimate == pytest.approx(far_start().mean())
    assert found.measures[0].warmup == 0
    assert [(warning.code, warning.options) for warning in found.warnings] == [("warmup-too-short", ())]
    assert found.diagnostics.of(UncutStart)[0].estimate_after_warmup == pytest.approx(20, abs=0.15)
    assert "no warm-up" in methods_text(report)
    assert "MSER" not in methods_text(report)
    assert not codes(result(table(x=noise()), method=method, warmup=0))
    assert result(table(x=far_start()), method=method, warmup=1).measures[0].warmup > 100


def test_a_paired_comparison_cuts_nothing_either(tmp_path):
    sides = {"a.csv": noise(), "b.csv": far_start(1)}
    paths = [saved(tmp_path, "\n".join(["x", *map(str, values)]) + "\n", name) for name, values in sides.items()]
    report = regencli.compare(*paths, paired=True, warmup=0)
    (difference,) = [each for found in report.results for each in found.measures if each.name == "x.diff"]
    assert difference.estimate == pytest.approx(far_start(1).mean() - noise().mean())


def test_zero_may_have_a_unit():
    assert all(map(forbids_cutting, [0, 0.0, "0", " 0.0 ", "0s", "0 min"]))
    assert not any(map(forbids_cutting, [None, 0.5, "0.01", "10", "0h30m", "2020-01-01"]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first_rows", [300, 1000, 1500, 2000])
def test_a_first_series_at_another_level_is_no_warmup(method, first_rows):
    found = result(table(x=noise() + 5 * (np.arange(3000) < first_rows)), method=method)
    step = [*found.diagnostics.of(SeriesDiagnostics), *found.diagnostics.of(BatchDiagnostics)][0].step
    assert found.measures[0].warmup <= first_rows / 2
    assert codes(found) == {"drift"}
    assert (step.age, step.levels.before, step.levels.after) == pytest.approx((first_rows, 25, 20), rel=0.02)


@pytest.mark.parametrize(
    "transient",
    [lambda t: np.exp(-t / 100), lambda t: (1 - t / 400).clip(min=0), lambda t: 1 / (1 + np.exp((t - 300) / 40))],
)
def test_transients_that_die_away_are_cut(transient):
    found = result(table(x=noise() + 10 * transient(np.arange(3000))))
    assert found.measures[0].estimate == pytest.approx(20, abs=0.15)
    assert "drift" not in codes(found)


def busy_openings(rows=(200,) * 20):
    rng = np.random.default_rng(4)
    waits = [rng.exponential(3 + 6 * np.exp(-np.arange(size) / 25)) for size in rows]
    return table(run=np.repeat(np.arange(len(rows)), rows), wait=np.concatenate(waits))


@pytest.mark.parametrize(
    ("rows", "options"), [((200,) * 20, {"method": "replications"}), ((150, 250) * 10, {"warmup": "0"})]
)
def test_a_large_warmup_is_warned_of_and_its_options_give_the_whole_run(rows, options):
    trace = busy_openings(rows)
    whole_run = np.mean(trace["wait"])
    report = regencli.analyze(trace, derive="twice=2*wait")
    found = report.results[0]
    assert [each.whole_run for each in found.measures] == pytest.approx([whole_run, 2 * whole_run])
    assert found.diagnostics.warmup_share == pytest.approx(np.minimum(rows, found.measures[0].warmup).sum() / 4000)
    assert list(report.to_frame().whole_run) == [each.whole_run for each in found.measures]
    assert f"chosen by 'wait'. Over the whole run, wait is {str(whole_run)[:3]}" in " ".join(str(report).split())
    ((name, value),) = options.items()
    assert [(each.code, each.options) for each in found.warnings] == [("large-warmup", (f"--{name}", value))]
    uncut = result(trace, **options).measures[0]
    assert (uncut.estimate, uncut.whole_run) == (pytest.approx(whole_run), None)


@pytest.mark.parametrize("method", METHODS)
def test_a_small_warmup_shows_the_whole_run_without_a_warning(method):
    found = result(table(x=far_start()), method=method)
    assert found.measures[0].whole_run == pytest.approx(far_start().mean())
    assert found.measures[0].whole_run > found.measures[0].ci[1]
    assert not codes(found)


def test_labels_that_die_out_choose_no_cut_beside_numbers():
    kind = np.where(np.random.default_rng(5).random(3000) < np.exp(-np.arange(3000) / 200), "new", "old")
    found = result(table(x=noise(), kind=kind))
    assert found.measures[0].estimate == pytest.approx(noise().mean())
    assert {(each.code, each.measure) for each in found.warnings} >= {("warmup-too-short", "kind@new")}
    assert result(table(kind=kind), method="approximate").measures[0].warmup > 0


def test_unfinished_durations_choose_no_cut():
    trace = busy_openings().to_pandas()
    trace.loc[(trace.index % 200 > 160) & (trace.wait > 1), "wait"] = np.nan
    found = result(trace.assign(size=np.random.default_rng(6).random(len(trace))))
    assert found.measures[0].estimate == pytest.approx(trace.wait.mean())


def test_noise_beside_a_measure_does_not_change_its_cut():
    rng = np.random.default_rng(7)
    x = np.concatenate([autoregressive(rng, 1000, 0.95) for _ in range(4)])
    alone = table(run=np.repeat(np.arange(4), 1000), x=x)
    cut = result(alone).measures[0].warmup
    assert result(alone.append_column("z", [rng.random(4000)])).measures[0].warmup == cut > 0
