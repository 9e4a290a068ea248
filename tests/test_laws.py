"""The laws that every mode of `analyze` keeps, tried on all modes and all options as they are declared.

A new method, mode or option is tried here without being listed. It needs a line below only if the value that its type
suggests does not suit the trace.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import regencli
from regencli.api.commands import options_taken, records_of
from regencli.methods.catalogue import METHODS
from regencli.options import COLUMN, EXPRESSION, MOMENT, NAMED_EXPRESSION, PROBABILITY, SWITCH, declared, flag
from regencli.quantities.means.driver import MODES as MODE_OPTIONS
from tests.support import codes

OPTIONS = options_taken("analyze")
#: The options under these headings must bear on the trace below. The others may need a file of another kind.
HEADINGS_ABOUT_ESTIMATES = ("What to estimate", "Intervals and gates")
#: These say where the input comes from and where the output goes, and are tested with files.
HEADINGS_ABOUT_FILES = ("Many traces", "Output")

VALUE_OF_TYPE = {SWITCH: True, COLUMN: "k", EXPRESSION: "k", NAMED_EXPRESSION: "z=k", MOMENT: 40, PROBABILITY: 0.7}
#: What is given for an option, where its type alone does not say.
GIVEN = {
    "outcome": {"outcome": "m=mean(n)"},
    "curve": {"curve": 50},
    "period": {"curve": 10, "period": 20},
    "log_weight": {"log_weight": "(u - 1)/100", "state": "n", "return_state": 0},
    "derive": {"derive": "z=mean(k)"},
    "control": {"control": "u=1"},
    "counter": {"counter": "done"},
    "shares": {"shares": "kind"},
    "where": {"where": "k > 1"},
    "by": {"by": "kind"},
    "end_time": {"end_time": 300},
    "column": {"column": "z=2*k", "observation": "z"},
    "confidence": {"confidence": 0.8},
    "precision": {"precision": "50%"},
    "check": {"check": "absent < 1"},
    "stop": {"stop": True, "precision": "50%"},
    "return_state": {"state": "n", "return_state": 2},
    "return_set": {"state": "n", "return_set": "n < 3"},
    "regen": {"regen": "n == 1"},
    "state": {"state": "k", "reward": "state"},
}
#: Each mode is tried with the column `n` as its measure. That is a reward, unless the mode has outcomes.
MODES = {
    **{method: {"method": method, "state": "n"} for method in METHODS},
    **{name: GIVEN[name] for name in MODE_OPTIONS},
    "default": {},
    "return set": {"state": "n", "return_set": "n < 2"},
    "total": {"outcome": "m=sum(n)"},
}
every_mode = pytest.mark.parametrize("mode", MODES)


@cache
def walks(runs=12, rows=200):
    """Runs of a reflected random walk `n`, on an uneven clock, which all end at the same time."""
    rng = np.random.default_rng(0)
    steps = rng.choice([-1, 1], (runs, rows), p=[0.6, 0.4]) * (np.arange(rows) > 0)
    walk, time = steps.cumsum(axis=1), (rng.exponential(1, (runs, rows)) * (np.arange(rows) > 0)).cumsum(axis=1)
    k = rng.integers(1, 5, (runs, rows))
    columns = {
        "run": np.repeat(np.arange(runs), rows),
        "time": rows * (time / time[:, -1:]),
        "n": walk - np.minimum.accumulate(walk, axis=1) + (np.arange(rows) == 0),
        "k": k,
        "done": k.cumsum(axis=1),
        "u": rng.exponential(1, (runs, rows)),
        "kind": rng.choice(["a", "b"], (runs, rows)),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def analysed(trace, mode, measured="n", **more):
    """The results in this mode, with the expression `measured` in the place of `n`."""
    given = dict(MODES[mode])
    if "outcome" in given:
        given["outcome"] = given["outcome"].replace("(n)", f"({measured})")
    else:
        given["reward"] = f"m={measured}"
    for name, value in more.items():
        given[name] = [given[name], value] if name in given and OPTIONS[name].repeatable else value
    return regencli.analyze(trace, **given).results


def examples(name):
    """The ways in which an option is tried: with each of its choices, or with one value."""
    option = OPTIONS[name]
    if name in GIVEN:
        return [GIVEN[name]]
    if option.type.choices:
        return [{name: choice} for choice in option.type.choices if choice != option.default]
    return [{name: VALUE_OF_TYPE[option.type]}] if option.type in VALUE_OF_TYPE else []


def numbers(results):
    return [
        (
            [(each.label, each.estimate, each.ci, each.estimators, each.controls) for each in found.estimates],
            found.gates,
        )
        for found in results
    ]


@cache
def plain(mode):
    return analysed(walks(), mode)


def effect(mode, name, given):
    """Whether an option is refused in a mode, changes the result, is named in a note, or is ignored."""
    try:
        results = analysed(walks(), mode, **given)
    except regencli.RegenError:
        return "refused"
    if results[0].error:
        return "refused"
    if numbers(results) != numbers(plain(mode)):
        return "changes"
    said = " ".join([*results[0].notes, *(warning.message for warning in results[0].warnings)])
    return "noted" if flag(name) in said or f"without {name}s" in said else "ignored"


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        (option.name, record.heading)
        for record in records_of("analyze")
        for option in declared(record)
        if record.heading not in HEADINGS_ABOUT_FILES and option.name != "seed"  # No answer should depend on the seed.
    ],
)
def test_an_option_that_counts_in_one_mode_is_ignored_in_none(name, heading):
    is_about_estimates = heading in HEADINGS_ABOUT_ESTIMATES
    assert examples(name) or not is_about_estimates, f"add a value of {flag(name)} to GIVEN"
    for given in examples(name):
        lacking = (
            mode for mode in MODES if not given.items() <= {"method": plain(mode)[0].method, **MODES[mode]}.items()
        )
        effects = {mode: effect(mode, name, given) for mode in lacking}
        if is_about_estimates or "changes" in effects.values():
            assert [mode for mode in effects if effects[mode] == "ignored"] == [], given


@every_mode
def test_a_control_is_read_in_every_mode(mode):
    assert effect(mode, "control", {"control": "garbage(("}) == "refused"


@every_mode
def test_copied_runs_are_noticed(mode):
    three = walks(3, 400)
    copies = pd.concat([three.assign(run=three.run + 3 * copy) for copy in range(6)])
    assert "identical-runs" in codes(analysed(copies, mode)[0])
    assert "identical-runs" not in codes(plain(mode)[0])


@every_mode
@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_vast_and_tiny_values_keep_their_intervals(mode, size):
    (found,) = analysed(walks(), mode, f"n*{size}")
    assert np.divide(found.measures[0].ci, size) == pytest.approx(plain(mode)[0].measures[0].ci, rel=1e-3)


@every_mode
def test_heavy_tails_are_noticed(mode):
    trace = walks(12, 2000)
    assert "heavy-tails" in codes(analysed(trace, mode, "exp(u)")[0])  # This is Pareto's law, of index 1.
    assert "heavy-tails" not in codes(analysed(trace, mode, "u")[0])


@every_mode
def test_a_false_aggregate_is_noticed(mode):
    assert "not-an-aggregate" in codes(analysed(walks(), mode, reward="peak=max(n)")[0])


def with_stand_ins():
    """The walks, with -1 in the place of each third `u`."""
    return walks().assign(u=lambda trace: trace.u.where(trace.index % 3 > 0, -1))


@every_mode
def test_a_stand_in_for_no_value_is_noticed_inside_an_expression(mode):
    assert "suspect-value" in codes(analysed(with_stand_ins(), mode, "u < 1")[0])
    assert "suspect-value" not in codes(analysed(with_stand_ins(), mode, "u >= 0 and u < 1")[0])


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (regencli.analyze, {"impulse": "u"}),
        (regencli.analyze, {"column": ["v=2*u", "w=v + 1"], "reward": "w"}),
        (regencli.analyze, {"reward": "where(k > 0, u/k, 0)"}),
        (regencli.analyze, {"reward": "u", "per": "k"}),
        (regencli.analyze, {"reward": "u", "weight": "k"}),
        (regencli.analyze, {"reward": "n", "derive": "sd(u)"}),
        (regencli.analyze, {"outcome": ["min(u)", "last(u)"]}),
        (regencli.spectrum, {"reward": "u", "regen": "n == 0", "frequency": 0}),
    ],
)
def test_a_stand_in_for_no_value_is_noticed_once_in_any_use(command, options):
    for trace, times in ((with_stand_ins(), 1), (walks(), 0)):
        assert [each.code for each in command(trace, **options).results[0].warnings].count("suspect-value") == times


@pytest.mark.parametrize("options", [{"reward": "u"}, {"reward": "n", "derive": "mean(u)"}, {"outcome": "mean(u)"}])
def test_an_unused_weight_is_noticed_behind_any_mean(options):
    trace = walks().drop(columns="time")
    assert "maybe-weights" in codes(regencli.analyze(trace.assign(weight=trace.u * trace.k / 7), **options).results[0])


@pytest.mark.parametrize("measured", ["u", "2*u", "u > 1"])
def test_an_outcome_that_weights_customers_by_time_is_noticed(measured):
    customers = walks()[["run", "time", "u"]].assign(customer=np.tile(np.arange(200), 12))
    assert "maybe-observations" in codes(regencli.analyze(customers, outcome=f"mean({measured})").results[0])
    assert "maybe-observations" not in codes(regencli.analyze(customers, outcome=f"sum({measured})/sum(1)").results[0])


def test_a_running_total_that_is_given_as_an_impulse_is_noticed():
    assert "maybe-counter" in codes(regencli.analyze(walks(), impulse="done").results[0])
    assert "maybe-counter" not in codes(regencli.analyze(walks(), impulse="k").results[0])


@every_mode
@pytest.mark.parametrize(("formula", "within"), [("1*m", 1e-9), ("(m + twin)/2", 0.1)])
def test_a_derived_measure_that_equals_a_measure_has_its_interval(mode, formula, within):
    measure = "outcome" if "outcome" in MODES[mode] else "reward"
    twin = MODES[mode].get("outcome", "m=n").replace("m=", "twin=")
    (found,) = analysed(walks(60, 150), mode, derive=f"same={formula}", **{measure: twin})
    measured, derived = found.measures[0], next(each for each in found.measures if each.name == "same")
    width = measured.ci[1] - measured.ci[0]
    assert (derived.estimate, *derived.ci) == pytest.approx((measured.estimate, *measured.ci), abs=within * width)


def test_a_function_of_one_estimate_maps_its_limits():
    trace = {"run": range(40), "failed": [0] * 37 + [1] * 3}
    found = regencli.analyze(trace, discrete=True, outcome="p=any(failed)", derive="runs_per_failure=1/p")
    assert found["runs_per_failure"].ci == pytest.approx([1 / limit for limit in reversed(found["p"].ci)])


@every_mode
def test_each_side_of_a_comparison_has_its_own_interval(mode):
    given = MODES[mode] | ({} if "outcome" in MODES[mode] else {"reward": "m=n"})
    difference = regencli.compare(walks(), walks(13), **given).results[-1].measures[0]
    assert (difference.extras["baseline_low"], difference.extras["baseline_high"]) == plain(mode)[0].measures[0].ci
