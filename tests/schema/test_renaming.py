"""Names must not change the numbers. Under any name the mean is right, or the advice that is given makes it so."""

import numpy as np
import pytest

from tests.schema import kinds
from tests.schema.kinds import KINDS, advice_that_leads_to, analyzed, has_all, written

MISLEADING = ["waiting", "in_queue", "Gini index", "service_time", "profile", "seed-dispersal", "Time (s)"]
MISLEADING += ["event_type", "total", "weight", "Zeit", "durée", "時間"]
#: The values of these kinds also fit another reading, so that these names decide for it. A total that is called an
#: index may well number the customers, and `inspect` and `analyze` both say that it was left out.
CANNOT_TELL = {(kinds.counter, "served"): {"Gini index", "Time (s)"}}


def renamed(trace, names):
    return {names.get(name, name): column for name, column in trace.columns.items()}


def each_kind(test):
    return pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)(test)


@each_kind
def test_names_that_mean_nothing(kind, tmp_path):
    rng = np.random.default_rng(1)
    trace = kind(rng)
    names = {name: "".join(rng.choice(list("bcdfgjkqvwxz"), 5)) for name in trace.columns}
    assert advice_that_leads_to(trace.right, written(tmp_path, renamed(trace, names))) is not None, names


@each_kind
def test_a_misleading_name_for_each_column(kind, tmp_path):
    rng = np.random.default_rng([2, KINDS.index(kind)])
    trace = kind(rng)
    for name in trace.columns:
        words = [word for word in MISLEADING if word not in CANNOT_TELL.get((kind, name), ())]
        for word in rng.choice(words, 2, replace=False).tolist():
            path = written(tmp_path, renamed(trace, {name: word}))
            assert advice_that_leads_to(trace.right, path) is not None, (name, word)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (kinds.level_at_each_change, {"length": "waiting"}),
        (kinds.level_at_each_change, {"time": "Time (s)"}),
        (kinds.sampled_level, {"length": "run"}),
        (kinds.untimed_observations, {"wait": "Gini index"}),
    ],
)
def test_the_values_overrule_a_name_unasked(kind, names, tmp_path):
    trace = kind(np.random.default_rng(3))
    averages, _ = analyzed(written(tmp_path, renamed(trace, names)))
    assert has_all(averages, trace.right)


@pytest.mark.parametrize(
    ("kind", "names", "advice"),
    [
        (kinds.level_at_each_change, {"time": "elapsed"}, ["--time", "elapsed"]),
        (kinds.level_at_each_change, {"time": "total_time"}, ["--time", "total_time"]),
        (kinds.holding_times, {"length": "level index", "dt": "stay"}, ["--weight", "stay"]),
        (kinds.long_table, {"metric": "step"}, ["--by", "step"]),
        (kinds.long_table, {"value": "price index"}, ["--by", "metric"]),
        (kinds.sweep, {"gamma": "service_time"}, ["--by", "service_time"]),
        (kinds.sweep, {"gamma": "profile"}, ["--by", "profile"]),
        (kinds.sweep, {"gamma": "seed-dispersal"}, ["--by", "seed-dispersal"]),
        (kinds.event_log, {"customer": "ticket index"}, ["--entity", "ticket index", "--event", "event"]),
    ],
)
def test_the_advice_overrules_a_name(kind, names, advice, tmp_path):
    trace = kind(np.random.default_rng(4))
    assert advice_that_leads_to(trace.right, written(tmp_path, renamed(trace, names))) == advice
