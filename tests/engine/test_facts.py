"""The engine passes facts on as fields, whatever the messages say."""

from dataclasses import replace

import numpy as np
import pyarrow.csv
import pytest

import regencli
from regencli.engine import pooling
from regencli.engine.conclude import conclude
from regencli.engine.gates import named
from regencli.engine.input_sums import InputSums
from regencli.engine.scan import Scan
from regencli.errors import UsageError
from regencli.results import ResultWarning
from tests import models
from tests.support import codes, result, saved, text, worked


def write_runs(folder, *names):
    for seed, name in enumerate(names):
        pyarrow.csv.write_csv(models.mm1(np.random.default_rng(seed), 2000), folder / f"{name}.csv")
    return folder


def change_each_input(monkeypatch, change):
    """Call `change` on the sums of each input that is read."""
    summaries = Scan.summaries

    def changed(scan):
        groups = summaries(scan)
        for sums in groups:
            change(sums)
        return groups

    monkeypatch.setattr(Scan, "summaries", changed)


def test_the_advice_on_mixed_paths_can_be_followed(tmp_path):
    write_runs(tmp_path, "rho=1_seed=1", "rho=1_seed=2", "rho=2_seed=1", "rho=2_seed=2")
    mixed = result(tmp_path, pool=True)
    (warning,) = [warning for warning in mixed.warnings if warning.code == "mixed-series"]
    assert mixed.mixes_series
    assert warning.options == ("--by", "rho")
    apart = regencli.analyze(tmp_path, pool=True, by="rho").results
    assert [(group.runs, group.mixes_series) for group in apart] == [(2, False), (2, False)]


def test_a_pool_knows_that_it_mixes_series_without_its_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(pooling, "_warning_of_mixed_paths", lambda _: ResultWarning("other", "Other words."))
    mixed = result(write_runs(tmp_path, "rho=1_seed=1", "rho=2_seed=1"), pool=True)
    assert "mixed-series" not in codes(mixed)
    assert mixed.mixes_series


@pytest.fixture
def untried_advice(monkeypatch):
    """Made-up advice would fail its trial, and be withdrawn."""
    monkeypatch.setattr("regencli.engine.run.with_tried_advice", lambda results, *_: results)


@pytest.mark.usefixtures("untried_advice")
def test_a_pooled_warning_keeps_its_options_and_measure(tmp_path, monkeypatch):
    warning = ResultWarning("example", "Look here.", ("--time", "clock"), "queue")
    change_each_input(monkeypatch, lambda sums: sums.warnings.append(warning))
    pool = result(write_runs(tmp_path, "a", "b"), pool=True)
    assert replace(warning, message=f"In {tmp_path / 'a.csv'}: Look here.") in pool.warnings


def test_a_note_on_one_file_of_a_pool_names_that_file_once(tmp_path, monkeypatch):
    change_each_input(monkeypatch, lambda sums: sums.notes.extend(["Shared.", f"About {sums.source[-5:]}."]))
    pool = result(write_runs(tmp_path, "a", "b", "c"), pool=True)
    assert {"Shared.", f"In {tmp_path / 'a.csv'}: About a.csv."} <= set(pool.notes)


@pytest.mark.usefixtures("untried_advice")
def test_a_usage_error_keeps_its_options_when_it_is_given_the_file_name(tmp_path, monkeypatch):
    def refuse(*_):
        raise UsageError("name the clock.", options=("--time", "clock"))

    monkeypatch.setattr("regencli.engine.jobs.scan", refuse)
    with pytest.raises(UsageError, match=r"trace\.csv: name the clock") as raised:
        regencli.analyze(saved(tmp_path, text()))
    assert raised.value.options == ("--time", "clock")


def test_a_failed_result_has_its_weightiest_warning_first():
    warnings = [ResultWarning("few-cycles", "Light."), ResultWarning("unused-clock", "Weighty.")]
    failure = conclude(InputSums("trace", None, warnings=warnings))
    assert failure.error is not None
    assert [warning.code for warning in failure.warnings] == ["unused-clock", "few-cycles"]


def test_the_hint_on_an_unknown_name_does_not_depend_on_the_wording():
    analysed = result(worked(), return_state=0)
    with pytest.raises(UsageError, match=r"The measures are 'state'\.$"):
        named("wait", analysed.estimates, analysed, "--check-like")
    with pytest.raises(UsageError, match="one name and one limit"):
        regencli.analyze(worked(), return_state=0, check="1 < state < 2")
