"""Programs written against a release keep working, and what a release saved still opens."""

import json
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import regencli
from tests.support import ROOT

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*/result.json")), ids=lambda p: p.parent.name
)


def fields_of(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(fields_of(item, f"{path}.{key}") for key, item in value.items()))
    return {path}.union(*(fields_of(item, path) for item in value)) if isinstance(value, list) else {path}


def test_a_released_call_gives_the_same_fields_and_headline_numbers(release):
    before = json.loads(release.read_text())
    report = regencli.analyze(release.with_name("trace.csv"), reward={"n": "state"}, quantile=0.9)
    assert isinstance(report, regencli.Report) and isinstance(report.results[0], regencli.Result)
    assert fields_of(before) <= fields_of(report.to_dict())
    old, new = before["results"][0]["measures"][0], report.results[0].measures[0]
    assert isinstance(new, regencli.Measure)
    assert (new.estimate, new.tavc) == pytest.approx((old["estimate"], old["tavc"]), rel=1e-12)
    assert new.quantiles[0].estimate == old["quantiles"][0]["estimate"]


def test_a_saved_result_fits_the_schema_and_serves_as_a_baseline(release):
    jsonschema.validate(json.loads(release.read_text()), json.loads((ROOT / "regencli" / "schema.json").read_text()))
    found = regencli.compare(release, release.with_name("trace.csv"), reward={"n": "state"}).results[0].measures
    assert [(each.name, each.estimate) for each in found[:2]] == [
        ("n.diff", pytest.approx(0)),
        ("n.ratio", pytest.approx(1)),
    ]


@pytest.mark.parametrize("name", ["cycles.csv", "cycles.parquet"])
def test_a_saved_table_of_cycles_is_todays_and_can_be_analysed(release, name):
    path = release.with_name(name)
    saved = pd.read_csv(path, dtype={"run": str}) if name.endswith("csv") else pd.read_parquet(path)
    pd.testing.assert_frame_equal(saved, regencli.cycles(release.with_name("trace.csv")).to_frame(), check_dtype=False)
    again = regencli.analyze(path, discrete=True, regen="1", impulse="state", per="length").results[0].measures[0]
    assert again.estimate == pytest.approx(saved["state"][:-1].sum() / saved["length"][:-1].sum())
