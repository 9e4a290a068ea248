"""Advice, and the command that `inspect` prints, are tried on the first rows before they are shown."""

import shlex
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import regencli
from regencli.api.commands import command_named, options_for
from regencli.engine.sources import named_source
from regencli.engine.trial import Trial, with_tried_advice
from regencli.errors import Advice, Message, for_shell
from regencli.results import ResultWarning
from tests.support import command_json, saved

ROWS = 400
_random = np.random.default_rng(1)
TIME = np.cumsum(_random.exponential(size=ROWS))
DELAY = _random.exponential(size=ROWS)
IS_LOST = _random.random(ROWS) < 0.1


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def error_of(tmp_path, content, *words, piped=False):
    found = command_json("analyze", "-" if piped else saved(tmp_path, content), *words, stdin=content)
    return found["results"][0]["error"]


@pytest.mark.parametrize("piped", [False, True])
def test_gaps_are_not_advised_if_they_would_hide_a_kind_of_row(tmp_path, piped):
    def trace(is_blank):
        return csv(time=TIME, state=np.where(IS_LOST, "down", "up"), load=np.where(is_blank, np.nan, DELAY))

    words = ["--reward", "load", "--reward", "state == 'down'"]
    error = error_of(tmp_path, trace(IS_LOST), *words, piped=piped)
    assert error["options"] == []
    assert "every row whose 'state' is 'down'" in error["message"]
    assert "Or give" not in error["message"]
    at_random = np.arange(ROWS) % 10 == 3
    assert error_of(tmp_path, trace(at_random), *words, piped=piped)["options"] == ["--missing", "split"]


@pytest.mark.parametrize(
    "words", [["--reward", "id"], ["--entity", "id", "--event", "event"]], ids=["a trace", "a log"]
)
def test_a_condition_that_keeps_nothing_is_not_advised(tmp_path, words):
    content = csv(day="", time=TIME, id=np.arange(ROWS) // 2, event=["arrive", "leave"] * (ROWS // 2))
    error = error_of(tmp_path, content, "--run", "day", *words)
    assert error["options"] == []
    assert "keeps no row" in error["message"]


@pytest.mark.parametrize(
    ("advised", "shown"),
    [
        (("--observation", "a"), ("--observation", "a", "--all")),
        (("--observation", "a", "--all"), ("--observation", "a", "--all")),
        (("--observation", "typo"), ()),
        (("--target", "3"), ()),
    ],
)
def test_advice_is_mended_or_withdrawn(tmp_path, advised, shown):
    source = named_source(saved(tmp_path, csv(a=DELAY, b=DELAY[::-1])))
    quantity, options = command_named("analyze").quantity, options_for("analyze", {})
    warning = ResultWarning("maybe-level", Message("Odd.", Advice("Give {}.", advised)), advised)
    (found,) = Trial.of(source, quantity, options).results
    found = type(found)(found.source, None, warnings=(warning,))
    with mock.patch.object(Trial, "says", side_effect=[True, False, False]):  # Only the call as given draws it.
        (tried,) = with_tried_advice([found], [source], quantity, options)[0].warnings
    assert tried.options == shown
    assert (f"Give {' '.join(shown or advised)}." in tried.message) == bool(shown)


def test_a_call_without_advice_reads_its_input_once(tmp_path):
    with mock.patch.object(Trial, "of") as trial:
        regencli.analyze(saved(tmp_path, csv(y=DELAY)))
    trial.assert_not_called()


def estimates(found):
    return sorted(
        (each["name"], str(each["at"]), each["estimate"], each["ci"]) for each in found["results"][0]["measures"]
    )


@pytest.mark.parametrize(
    ("given", "piped"),
    [
        ("", True),
        ("--reward y --control draw=1 --confidence 0.9", False),
        ("--outcome max(y)", False),
        ("--reward y --reward draw --derive ratio=y/draw --method batch-means", False),
    ],
)
def test_the_command_of_inspect_gives_the_same_numbers(tmp_path, given, piped):
    content = csv(
        run=np.arange(ROWS) // 40,
        time=TIME,
        y=DELAY + IS_LOST,
        draw=DELAY,
        sparse=np.where(IS_LOST, np.nan, DELAY[::-1]),
        note="x",
    )
    trace = "-" if piped else saved(tmp_path, content)
    words = command_json("inspect", trace, *given.split(), stdin=content)["results"][0]["reading"]["options"]
    assert {*given.split(), "--time"} <= set(words)
    assert "--format" not in words
    inspected, printed = (command_json("analyze", trace, *each, stdin=content) for each in (given.split(), words))
    assert estimates(printed) == estimates(inspected)


def test_the_command_of_inspect_names_every_part(tmp_path):
    parts = [str(saved(tmp_path, csv(y=DELAY), name)) for name in ("a.csv", "b.csv")]
    assert for_shell("analyze", *parts) in repr(regencli.inspect(parts, concat=True))


def test_words_are_quoted_for_the_platform():
    words = ["--where", "x != 'a'", "`a b` > $1", "it's!", 'say "a"', "#1", "", "C:\\my runs\\"]
    with mock.patch.object(sys, "platform", "linux"):
        assert shlex.split(for_shell(*words)) == words
        assert for_shell(*words[:3]) == """--where "x != 'a'" '`a b` > $1'"""
    with mock.patch.object(sys, "platform", "win32"):
        assert (
            for_shell("C:\\runs\\a.csv", "x<2", *words[4:]) == r'C:\runs\a.csv "x<2" "say ""a""" "#1" "" "C:\my runs\\"'
        )
