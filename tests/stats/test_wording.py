"""A caller of `regencli.stats` is advised in keywords, and never of a flag or a command."""

import copy
import dataclasses
import pickle
import re
import warnings

import numpy as np
import pytest

import regencli
from regencli import stats
from regencli.errors import Advice, Message
from regencli.results import ResultWarning
from regencli.stats.analysis import for_python

COMMAND_LINE = re.compile(r"--[a-z]|regencli [a-z]|sequential stop|\{\}")
MESSAGE = Message(
    Message("It drifts.", Advice("Leave out {}.", ("--warmup", "0"))),
    "",
    Advice("Check {}.", ("--time",)),
    Advice("Give {}.", ("--where", "x != -1"), "Remove them."),
    Advice("Try 'regencli states'."),
)


def test_each_interface_has_its_own_wording():
    assert MESSAGE == "It drifts. Leave out --warmup 0. Check --time. Give --where 'x != -1'. Try 'regencli states'."
    assert for_python(MESSAGE) == "It drifts. Leave out warmup=0. Check `time`. Remove them."


def test_users_text_is_neither_formatted_nor_reworded():
    text = "'{} {0} {x.y} { --time'"
    message = Message(text, Advice(f"Give {{}} for {text}.", ("--state", "{}")), Advice(text))
    assert message == f"{text} Give --state '{{}}' for {text}. {text}"
    assert for_python(message) == for_python(text) == text


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        lambda message: pickle.loads(pickle.dumps(message)),
        lambda message: pickle.loads(pickle.dumps(regencli.InputError(message))).message,
        lambda message: dataclasses.asdict(ResultWarning("drift", message))["message"],
    ],
)
def test_a_copy_of_a_message_keeps_its_parts(duplicate):
    assert (duplicate(MESSAGE), duplicate(MESSAGE).parts) == (MESSAGE, MESSAGE.parts)


def test_the_json_holds_plain_text():
    drifting, short = regencli.analyze([{"x": np.arange(1000.0)}, {"x": [1.5]}]).to_dict()["results"]
    assert {type(each["message"]) for each in [*drifting["warnings"], short["error"]]} == {str}


def doubtful_series():
    """Return arrays, by name, that between them draw every kind of advice."""
    random = np.random.default_rng(1)
    steps = np.arange(3000)
    noise, counts = random.normal(size=3000), random.poisson(1, 3000)
    spectrum = np.fft.rfft(random.normal(size=20_000))
    return {
        "one value": [1.5],
        "three values": [0, 1, 0],
        "one cycle": [0, 1, 2, 0, 1, 2, 3],
        "never zero": [1, 2, 1, 2, 1, 3] * 50,
        "few cycles": counts[:30],
        "constant": np.ones(100),
        "vast": noise * 1e200,
        "noise": noise,
        "trend": noise + steps / 100,
        "running total": counts.cumsum(),
        "walk": noise.cumsum(),
        "step": noise + 20 * (steps > 1200),
        "slow start": noise + 20 * np.exp(-steps / 50),
        "heavy tails": random.pareto(1.1, 20_000),
        "long memory": np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** 0.45),
        "small stand-in": np.where(steps % 9, 5 + random.exponential(size=3000), -1),
        "large stand-in": np.where(steps % 500, noise, -9999),
        "long head": np.append(np.arange(2000, 0, -1), counts),
        "long tail": np.append(counts, np.arange(2000)),
        "drifting cycles": random.poisson(1 + (steps > 1500)),
        "dependent cycles": np.where(steps % 2, 5 + np.sin(steps / 20), 0),
        "runs that disagree": noise.reshape(6, -1) + np.arange(6)[:, None],
        "constant runs": np.arange(6).repeat(50).reshape(6, -1),
        "copies": [noise, noise],
        "one value a run": noise[:5, None],
        "short runs": counts.reshape(-1, 5),
        "whole cycles": [[*counts[start : start + 100], 1, 0] for start in range(0, 3000, 100)],
        "absorbed runs": [np.arange(size, -1, -1) for size in random.integers(2, 30, 40)],
    }


SERIES = doubtful_series()


def clocks(values):
    """Return no clock, and clocks that are uneven, often tied, and stopped."""
    runs = values if np.ndim(values[0]) else [values]
    random = np.random.default_rng(2)
    gaps = [random.exponential(size=len(run)) for run in runs]
    return [None, *([(scale(each)).cumsum() for each in gaps] for scale in (np.abs, np.floor, np.zeros_like))]


def said_by(function, *arguments, **options):
    """Return the text of every warning and error of a call."""
    with warnings.catch_warnings(record=True, action="always", category=regencli.RegenWarning) as caught:
        try:
            function(*arguments, **options)
        except regencli.RegenError as error:
            return [str(error)]
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("name", SERIES)
def test_no_series_draws_a_flag_or_a_command(name):
    values, said = SERIES[name], []
    for time in clocks(values):
        for method in ("auto", "regenerative", "approximate", "batch-means", "replications"):
            for warmup in (None, 0, 1e9):
                said += said_by(stats.mean, values, time=time, method=method, warmup=warmup)
        said += said_by(stats.quantile, values, 0.99, time=time)
        for function in (stats.ess, stats.rhat, stats.warmup):
            said += said_by(function, values, time=time)
    assert said
    assert not set(filter(COMMAND_LINE.search, said))


@pytest.mark.parametrize("name", [name for name, values in SERIES.items() if not np.ndim(values[0])])
def test_no_cycles_draw_a_flag_or_a_command(name):
    totals = np.asarray(SERIES[name])
    for lengths in (np.ones(len(totals)), np.abs(totals), np.arange(len(totals))):
        assert not set(filter(COMMAND_LINE.search, said_by(stats.regenerative, totals, lengths)))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("trend", {}, 'give method="replications".'),
        ("slow start", {"warmup": 0}, "leave out warmup=0,"),
        ("step", {}, "give a `warmup` just past the step."),
        ("heavy tails", {}, "A quantile (stats.quantile), the share"),
        ("running total", {}, "take the differences"),
        ("small stand-in", {}, "remove those values"),
        ("large stand-in", {}, "remove those values"),
        ("runs that disagree", {}, "analyse each model apart."),
        ("dependent cycles", {"method": "regenerative"}, "Cut the cycles at another point."),
        ("noise", {"method": "regenerative"}, 'give method="approximate".'),
        ("noise", {"method": "replications"}, "a run in each row"),
        ("noise", {"time": np.zeros(3000)}, "Check `time`"),
        ("noise", {"warmup": 1e9}, "`warmup`"),
        ("noise", {"warmup": np.nan}, "`warmup` needs a number"),
        ("noise", {"warmup": ""}, "`warmup` needs a value"),
        ("noise", {"seed": -1}, "`seed` needs a whole number"),
        ("noise", {"interval": "{}"}, "`interval` is one of calibrated normal jackknife bootstrap, not '{}'."),
        (
            "noise",
            {"method": "batch-means", "interval": "normal"},
            '`interval` does not apply with method="batch-means"',
        ),
    ],
)
def test_the_advice_is_what_the_caller_can_follow(name, options, words):
    said = " ".join(said_by(stats.mean, SERIES[name], **options))
    assert words in said
    assert "--" not in said
