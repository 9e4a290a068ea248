"""The results, the config file and the kept traces of commit 2fc1f18 still open, with the same headline numbers.

That commit wrote them with these calls, made in the folder, each with `--format json`:

    METHOD.json          analyze trace.csv --reward delay=wait --method METHOD
    configured.json      analyze trace.csv --config config.toml
    run.json and kept/   run --config config.toml --keep kept
"""

import json
import sys
from pathlib import Path

import jsonschema
import pytest

import regencli
from tests.released.test_promises import fields_of
from tests.support import ROOT

METHODS = ["regenerative", "approximate", "batch-means", "replications"]


@pytest.fixture(autouse=True)
def _in_the_folder(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "2fc1f18")


def document(name):
    return json.loads(Path(f"{name}.json").read_text())


def assert_same_headlines(report, name, measures=None):
    """Compare the report with the saved one, in all measures or in the first so many."""
    for new, old in zip(report.to_dict()["results"], document(name)["results"], strict=True):
        for field in ("group", "method", "rows", "runs", "cycles"):
            assert new[field] == old[field]
        for now, before in zip(new["measures"][:measures], old["measures"][:measures], strict=True):
            assert (now["name"], now["confidence"]) == (before["name"], before["confidence"])
            assert [now["estimate"], *now["ci"]] == pytest.approx([before["estimate"], *before["ci"]], rel=1e-5)


@pytest.mark.parametrize("name", [*METHODS, "configured", "run"])
def test_a_saved_result_fits_the_schema(name):
    jsonschema.validate(document(name), json.loads((ROOT / "regencli" / "schema.json").read_text()))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_same_fields_and_headline_numbers(method):
    report = regencli.analyze("trace.csv", reward="delay=wait", method=method)
    assert fields_of(document(method)) <= fields_of(report.to_dict())
    assert_same_headlines(report, method)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_of_each_method_serves_as_a_baseline(method):
    (before,) = document(method)["results"]
    (result,) = regencli.compare(f"{method}.json", "trace.csv", reward="delay=wait", method=method).results
    difference, ratio = result.measures
    assert (difference.estimate, ratio.estimate) == pytest.approx((0, 1), abs=1e-9)
    (baseline,) = result.against.measures
    assert [baseline.estimate, list(baseline.ci)] == [before["measures"][0][field] for field in ("estimate", "ci")]
    assert [warning.code for warning in result.against.warnings] == [warning["code"] for warning in before["warnings"]]
    assert result.against.has_one_value_per_run == (method == "replications")


def test_the_results_of_all_methods_can_be_ranked_together():
    results = regencli.rank(*(f"{method}.json" for method in METHODS), minimize="delay").results
    assert sorted(result.method for result in results) == sorted(METHODS)
    for result in results:
        before = document(result.method)["results"][0]["measures"][0]
        assert [result.measures[0].estimate, list(result.measures[0].ci)] == [before["estimate"], before["ci"]]
        assert result.contender


def test_a_saved_ranking_is_ranked_again_without_its_old_gaps():
    report = regencli.rank("run.json", minimize="delay", confidence=0.9)
    assert_same_headlines(report, "run", measures=1)
    for result in report.results:
        assert [measure.name for measure in result.measures] == ["delay", "delay.gap"]


def test_the_config_file_means_the_same():
    assert_same_headlines(regencli.analyze("trace.csv", config="config.toml"), "configured")
    command = [sys.executable, "-S", "simulator.py", "{seed}", "{service}"]
    assert_same_headlines(regencli.run(command, config="config.toml"), "run")


def test_the_kept_traces_give_the_numbers_of_the_run_that_kept_them():
    options = {"by": "service", "pool": True, "config": "config.toml"}
    assert_same_headlines(regencli.analyze("kept", **options), "run", measures=1)
    ranking = regencli.rank("kept", minimize="delay", paired=True, **options)
    assert_same_headlines(ranking, "run")
    assert [result.contender for result in ranking.results] == [old["contender"] for old in document("run")["results"]]
