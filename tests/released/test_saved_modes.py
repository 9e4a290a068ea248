"""What commit 6cfc2ff saved of each mode of `analyze` still opens, and its kept runs can be read and reused.

The folder's calls.toml holds the calls of `analyze`. That commit wrote run.json and kept/ with this call:

    run --param service=0.2,0.6 --runs 3 --reward delay=wait --discrete --minimize delay --keep kept --format json
        -- python3 -S simulator.py {seed} {service}
"""

import json
import shlex
import shutil
import tomllib
from pathlib import Path

import jsonschema
import pytest

import regencli
from tests.released.test_promises import fields_of
from tests.released.test_saved_experiments import assert_same_headlines, document
from tests.support import ROOT, command_json

FOLDER = Path(__file__).parent / "6cfc2ff"
CALLS = {mode: shlex.split(call) for mode, call in tomllib.loads((FOLDER / "calls.toml").read_text()).items()}
READING = {"reward": "delay=wait", "discrete": True}


@pytest.fixture(autouse=True)
def _in_the_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


def picked(records, *fields):
    return [[record[field] for field in fields] for record in records]


@pytest.mark.parametrize("name", [*CALLS, "run"])
def test_a_saved_result_fits_the_schema(name):
    jsonschema.validate(document(name), json.loads((ROOT / "regencli" / "schema.json").read_text()))


@pytest.mark.parametrize("mode", CALLS)
def test_each_mode_gives_the_same_fields_and_estimates(mode):
    before, now = document(mode), command_json("analyze", *CALLS[mode])
    assert fields_of(before) <= fields_of(now)
    # Beside the columns of draws, that commit did not look for a state, and so used no regenerative cycles.
    facts = ("rows", "runs") if mode == "control" else ("method", "rows", "runs")
    assert picked(now["results"], *facts) == picked(before["results"], *facts)
    for new, old in zip(now["results"][0]["measures"], before["results"][0]["measures"], strict=True):
        assert (new["name"], new["at"], new["estimate"]) == (old["name"], old["at"], pytest.approx(old["estimate"]))


@pytest.mark.parametrize("mode", CALLS)
def test_a_result_of_each_mode_opens_whole(mode):
    (before,) = document(mode)["results"]
    (result,) = regencli.compare(f"{mode}.json", f"{mode}.json").results
    opened = result.against.to_dict()
    facts = ("error", "method", "rows", "runs", "cycles", "weighting", "regeneration", "reading", "warnings")
    assert picked([opened], *facts) == picked([before], *facts)
    facts = ("name", "at", "kind", "estimate", "ci", "confidence", "interval", "std_error", "stretch", "warmup")
    assert picked(opened["measures"], *facts) == picked(before["measures"], *facts)
    for new, old in zip(opened["measures"], before["measures"], strict=True):
        assert picked(new["quantiles"], "p", "estimate", "ci") == picked(old["quantiles"], "p", "estimate", "ci")


@pytest.mark.parametrize("mode", CALLS)
def test_a_result_of_each_mode_serves_as_a_baseline(mode):
    saved = document(mode)["results"][0]["measures"]
    (result,) = command_json("compare", f"{mode}.json", *CALLS[mode])["results"]
    assert result["error"] is None
    assert not {"missing-measure", "redefined-measure"} & {warning["code"] for warning in result["warnings"]}
    differences = [measure for measure in result["measures"] if measure["contrast"] == "diff"]
    estimates = [each["estimate"] for measure in saved for each in (measure, *measure["quantiles"])]
    assert [difference["baseline_value"] for difference in differences] == estimates
    for difference in differences:
        assert difference["estimate"] == pytest.approx(0, abs=1e-6)
        assert difference["ci"][0] < 0 < difference["ci"][1]


def test_the_kept_traces_give_the_numbers_of_the_run_that_kept_them():
    options = {"by": "service", "pool": True, **READING}
    assert_same_headlines(regencli.analyze("kept", **options), "run", measures=1)
    ranking = regencli.rank("kept", minimize="delay", paired=True, **options)
    assert_same_headlines(ranking, "run")
    assert [result.contender for result in ranking.results] == [old["contender"] for old in document("run")["results"]]


def test_the_kept_runs_are_reused_and_stay_as_they_are(tmp_path, monkeypatch):
    def files(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    # The simulator is not copied, so any run that was started again would fail.
    shutil.copytree("kept", tmp_path / "kept")
    shutil.copy("run.json", tmp_path)
    monkeypatch.chdir(tmp_path)
    command = ["python3", "-S", "simulator.py", "{seed}", "{service}"]
    report = regencli.run(
        command, param="service=0.2,0.6", runs=3, minimize="delay", keep="kept", reuse=True, **READING
    )
    assert_same_headlines(report, "run")
    assert files(tmp_path / "kept") == files(FOLDER / "kept")
