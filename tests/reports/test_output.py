"""Formats, files and the HTML report."""

import csv
import importlib.resources
import io
import json
import re
from html.parser import HTMLParser
from unittest import mock
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pandas as pd
import pytest

import regencli
from regencli.results.rounding import number
from tests import models
from tests.support import SAMPLES, STATES, TIMES, refusal, table, worked

MM1 = SAMPLES / "mm1.csv"
SCHEMA = json.loads(importlib.resources.files("regencli").joinpath("schema.json").read_text())
HOSTILE = '=1+1 [bold]<script>alert("x")</script>|*_$\\frac$\x1b[31m&'
CALLS = {
    "analyze": (
        [MM1],
        {"quantile": 0.9, "reward": ["state", "0"], "check": "state < 1", "precision": "1%", "strict": True},
    ),
    "analyze, many": ([SAMPLES], {}),
    "analyze, batches": ([MM1], {"method": "batch-means"}),
    "analyze, set": ([MM1], {"return_set": "state < 3"}),
    "analyze, dependent": ([SAMPLES / "ar1.csv"], {"reward": "x", "regen_prob": "w3", "lag": 3}),
    "states": ([MM1], {}),
    "compare": ([MM1, SAMPLES / "gig1.csv", SAMPLES / "absent.csv"], {}),
    "spectrum": ([MM1], {"reward": ["state", "state > 0"]}),
    "hitting": ([MM1], {"target": "state > 3"}),
    "hitting, never": ([MM1], {"target": "state > 99"}),
    "value": ([MM1], {"at": [0, 1, 99]}),
    "gradient": ([MM1], {"score": "(next(state) > state)/0.5 - dt"}),
    "moments": ([MM1], {"return_set": "state < 3", "permutations": 2}),
}


def written(folder, name, traces, command=regencli.analyze, **options):
    command(traces, output=folder / name, **options)
    return (folder / name).read_text()


@pytest.mark.parametrize("name", CALLS)
def test_every_command_in_every_format(tmp_path, name):
    from regencli.reports import output

    traces, options = CALLS[name]
    report = getattr(regencli, name.partition(",")[0])(traces, report=tmp_path / "page.html", **options)
    texts = {}
    for chosen in ("table", "json", "csv", "markdown", "junit"):
        file = io.BytesIO()
        output.write(report, chosen, file)
        texts[chosen] = file.getvalue().decode()
    jsonschema.validate(json.loads(texts["json"], parse_constant=pytest.fail), SCHEMA)
    assert max(len(line) for line in texts["table"].splitlines() if not line.startswith("  ")) <= 80
    frame = report.to_frame()
    assert len(frame) == sum(len(found.measures) or 1 for found in report.results)
    assert pd.read_csv(io.StringIO(texts["csv"]))["ci_low"].tolist() == pytest.approx(
        frame["ci_low"].tolist(), nan_ok=True
    )
    assert "| ---" in texts["markdown"]
    assert ElementTree.fromstring(texts["junit"]).get("errors") == str(
        sum(bool(found.error) for found in report.results)
    )
    page = (tmp_path / "page.html").read_text()
    assert "data:image/png" in page
    assert not re.search(r"https?:|<script|<link|url\(", page)


def test_the_schema_can_fail_and_covers_cycles():
    document = regencli.cycles(worked()).to_dict()
    jsonschema.validate(document, SCHEMA)
    document["results"][0]["cycles"] = "three"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, SCHEMA)


def test_cycles_as_csv_and_parquet(tmp_path):
    assert (
        written(tmp_path, "c.csv", worked(), regencli.cycles) == "run,start,length,state\n1,1,3,2\n1,4,2,1\n1,6,5,7\n"
    )
    regencli.cycles([worked(), worked()], output=tmp_path / "c.parquet", reward="length=state")
    frame = pd.read_parquet(tmp_path / "c.parquet")
    assert list(frame) == ["source", "group", "run", "start", "length", "length_total"]
    assert frame["length_total"].tolist() == [2, 1, 7] * 2


@pytest.mark.parametrize("name", ["c.csv", "c.parquet"])
def test_a_table_of_cycles_can_be_analysed_again(tmp_path, name):
    regencli.cycles(worked(), output=tmp_path / name)
    found = regencli.analyze(tmp_path / name, regen="1", impulse="state", per="length").results[0]
    assert found.measures[0].estimators["time_average"].estimate == 1


def test_junit_fails_what_does_not_pass(tmp_path):
    root = ElementTree.fromstring(written(tmp_path, "r.xml", MM1, check=["state < 9", "state > 9", "state < 1"]))
    assert (root.get("tests"), [failure.get("type") for failure in root.iter("failure")]) == (
        "3",
        ["fail", "undecided"],
    )


def test_users_text_stays_text(tmp_path):
    trace = table(**{"time": TIMES * 2, HOSTILE: STATES * 2, "group": [HOSTILE + "a"] * 12 + ["b"] * 12})
    for options in ({"by": "group"}, {"run": "group"}):
        report = regencli.analyze(trace, report=tmp_path / "page.html", **options)
        assert "[bold]" in repr(report)
        assert "\x1b" not in repr(report)
        row = next(csv.DictReader(io.StringIO(written(tmp_path, "r.csv", trace, **options))))
        assert row["measure"] == "'" + HOSTILE.replace("\x1b", "\\x1b")
        assert "\\[bold\\]&lt;script&gt;" in written(tmp_path, "r.md", trace, **options)
        assert "<script>" in ElementTree.fromstring(written(tmp_path, "r.xml", trace, **options))[0][0].get("name")
        for page in ((tmp_path / "page.html").read_text(), report._repr_html_()):
            parser, tags = HTMLParser(), []
            parser.handle_starttag = lambda tag, _, tags=tags: tags.append(tag)
            parser.feed(page)
            assert "script" not in tags
    rows = list(csv.reader(io.StringIO(written(tmp_path, "c.csv", trace, regencli.cycles, run="group"))))
    assert rows[0][-1][0] == rows[1][0][0] == "'"


@pytest.mark.parametrize("command", [regencli.analyze, regencli.cycles])
@pytest.mark.parametrize("role", ["by", "run"])
def test_no_control_character_reaches_csv(tmp_path, command, role):
    odd = "a\x1b[2J\x07\x08\x9b\r\n\t\u202ez"
    trace = table(**{"time": TIMES * 2, odd: STATES * 2, f"g{odd}": [odd] * 12 + ["b"] * 12})
    text = written(tmp_path, "r.csv", trace, command, **{role: f"g{odd}"})
    assert text.replace("\n", "").isprintable()
    assert r"a\x1b[2J\x07\x08\x9b\r\n\t\u202ez" in text


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.70993, 0.42, "2.71"),
        (257.89, 168, "260"),
        (1e9 + 0.8125, 0.088, "1,000,000,000.812"),
        (9.81e-10, 1.1e-10, "9.8e-10"),
        (-0.0001, 0.2, "0.00"),
        (4.0912e9, 3.9e8, "4.09e+09"),
    ],
)
def test_numbers_show_the_digits_that_their_error_supports(value, error, shown):
    assert number(value, error) == shown


def test_an_output_file_is_whole_or_untouched(tmp_path):
    path = tmp_path / "out.json"
    path.write_text("before")

    def fail_midway(report, chosen, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    with mock.patch("regencli.reports.output.write", fail_midway):
        assert "No space left" in refusal(regencli.UsageError, worked(), output=path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.json", "before")]


def test_what_cannot_be_written_is_refused_before_reading(tmp_path):
    assert "cannot be written" in refusal(regencli.UsageError, "absent.csv", output=tmp_path / "no" / "out.json")
    with mock.patch("importlib.util.find_spec", return_value=None):
        assert "pip install '.[plot]'" in refusal(regencli.UsageError, "absent.csv", report=tmp_path / "page.html")


def test_the_page_does_not_grow_with_the_trace(tmp_path):
    sizes = []
    for horizon in (5000, 1_000_000):
        regencli.analyze(models.mm1(np.random.default_rng(0), horizon), report=tmp_path / "page.html", return_state=0)
        sizes.append((tmp_path / "page.html").stat().st_size)
    assert sizes[1] < 1.25 * sizes[0]
    assert "return_state=0" in (tmp_path / "page.html").read_text()
