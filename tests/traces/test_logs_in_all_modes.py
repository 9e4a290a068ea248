"""The trace that is made of a log has about two rows for each customer. No amount may count a customer twice."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests.support import refusal, result

RUNS, CUSTOMERS, END = 12, 20, 40
WHOLE = {"method": "approximate", "warmup": 0}


def customers():
    """Each run's first customer comes at time 0, and all have left well before `END`."""
    rng, shape = np.random.default_rng(0), (RUNS, CUSTOMERS)
    came = (np.arange(CUSTOMERS) + rng.random(shape) / 2) * (np.arange(CUSTOMERS) > 0)
    columns = {"came": came, "left": came + rng.uniform(0.5, 4, shape), "w": rng.integers(1, 5, shape)}
    columns |= {"run": np.repeat(np.arange(RUNS), CUSTOMERS), "kind": rng.choice(["a", "b"], shape)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


LOG = customers()
STAYS = LOG.left - LOG.came


def of_customers(**options):
    return result(LOG, arrival="came", departure="left", end_time=END, **options).measures


def of_events(**options):
    events = LOG.assign(patient=LOG.index).melt(["run", "patient"], ["came", "left"], "event", "time")
    return result(events.sort_values(["run", "time"]), span="stay=came:left", end_time=END, **options).measures


@pytest.mark.parametrize(
    ("impulse", "total"), [("w", LOG.w.sum()), ("1", len(LOG)), ("kind == 'a'", (LOG.kind == "a").sum())]
)
def test_an_impulse_is_paid_once_for_each_customer(impulse, total):
    assert of_customers(impulse=impulse, **WHOLE)[0].estimate == pytest.approx(total / (RUNS * END))


@pytest.mark.parametrize("of_log", [of_customers, of_events])
def test_a_duration_as_an_impulse_gives_the_number_present(of_log):
    assert of_log(impulse="stay", **WHOLE)[0].estimate == pytest.approx(STAYS.sum() / (RUNS * END))


@pytest.mark.parametrize("of_log", [of_customers, of_events])
@pytest.mark.parametrize("options", [{"observation": "stay", "per": "1", **WHOLE}, {"outcome": "sum(stay)/sum(1)"}])
def test_a_constant_counts_the_customers(of_log, options):
    assert of_log(**options)[0].estimate == pytest.approx(STAYS.mean())


def test_a_customers_own_number_serves_as_a_count_and_as_a_weight():
    assert of_customers(reward="state", per="w", **WHOLE)[0].estimate == pytest.approx(STAYS.sum() / LOG.w.sum())
    weighted = {each.name: each.estimate for each in of_customers(all=True, weight="w", **WHOLE)}
    assert weighted["stay"] == pytest.approx(np.average(STAYS, weights=LOG.w))


def test_the_throughput_is_a_rate_in_every_mode():
    rate = CUSTOMERS / LOG.groupby("run").left.max()
    curve = {each.label: each.estimate for each in of_customers(all=True, curve=10)}
    assert curve["throughput@0"] == pytest.approx((LOG.left <= 10).sum() / (RUNS * 10), rel=0.1)
    mean, last = of_customers(outcome=["mean(throughput)", "last(throughput)"])
    assert (mean.estimate, last.estimate) == pytest.approx((rate.mean(), CUSTOMERS))


def test_outcomes_pick_from_all_the_rows_of_a_level_and_from_the_customers_of_an_observation():
    emptied, longest = of_customers(outcome=["last(state)", "max(stay)"])
    assert (emptied.estimate, longest.estimate) == pytest.approx((0, STAYS.groupby(LOG.run).max().mean()))


def test_no_customer_from_the_warm_up_is_picked():
    later = STAYS[LOG.came >= 10].groupby(LOG.run)
    rows = pd.DataFrame({"run": LOG.run, "time": LOG.came, "wait": STAYS})
    for found in (
        of_customers(warmup=10, outcome="first(stay)"),
        result(rows, warmup=10, outcome="first(wait)").measures,
    ):
        assert found[0].estimate == pytest.approx(later.first().mean())
    assert of_events(warmup=10, outcome="sum(stay)/sum(1)")[0].estimate == pytest.approx(later.mean().mean())
    assert of_events(warmup=10, outcome="max(stay)")[0].estimate == pytest.approx(later.max().mean())


@pytest.mark.parametrize("hold", ["before", "linear"])
def test_the_counts_of_an_event_log_hold_only_after_their_events(hold):
    events = pd.DataFrame({"time": range(4), "patient": [1, 1, 2, 2], "event": ["in", "out"] * 2})
    assert "--hold" in refusal(regencli.UsageError, events, span="in:out", hold=hold)


@pytest.mark.parametrize("of_log", [of_customers, of_events])
@pytest.mark.parametrize("options", [{"observation": "stay", "per": "dt", **WHOLE}, {"outcome": "sum(stay)/sum(dt)"}])
def test_time_passes_on_all_the_rows(of_log, options):
    assert of_log(**options)[0].estimate == pytest.approx(STAYS.sum() / (RUNS * END))


@pytest.mark.parametrize("options", [{"reward": "state", "weight": "dt", **WHOLE}, {"outcome": "sum(state*dt)/40"}])
def test_the_number_present_may_be_weighted_by_hand(options):
    assert of_customers(**options)[0].estimate == pytest.approx(STAYS.sum() / (RUNS * END))


def test_an_impulse_may_choose_the_rows_of_departures():
    (found,) = of_customers(impulse="kind == 'a' and state < prev(state)", **WHOLE)
    assert found.estimate == pytest.approx((LOG.kind == "a").sum() / (RUNS * END))


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"outcome": "(sum(a) + sum(b))/sum(1)"}, "sum(a >= 0)"), ({"impulse": "a + b"}, "--derive")],
)
def test_spans_that_end_on_different_rows_have_no_one_count(options, advice):
    rows = np.arange(60)
    events = pd.DataFrame({"run": rows // 6, "time": rows**2, "patient": rows // 3, "event": ["x", "y", "z"] * 20})
    spans = ["a=x:y", "b=y:z"]
    assert advice in refusal(regencli.UsageError, events, span=spans, **options)
    assert result(events, span=spans, outcome="sum(a >= 0)").measures[0].estimate == 2


def test_an_impulse_that_only_looks_back_still_counts_each_customer_once():
    (found,) = of_customers(impulse="kind == 'a' and prev(state) >= 0", **WHOLE)
    later = LOG[LOG.came > 0]  # No step leads to a run's first row.
    assert found.estimate == pytest.approx((later.kind == "a").sum() / (RUNS * END))


def test_spans_that_end_together_may_be_joined():
    rows = np.arange(60)
    events = pd.DataFrame({"run": rows // 6, "time": rows, "patient": rows // 3, "event": ["x", "y", "z"] * 20})
    options = {"span": ["a=x:z", "b=y:z", "c=x:y"], **WHOLE}
    assert result(events, observation="a", per="a - b", **options)["a"].estimate == pytest.approx(2)
    assert "different events" in refusal(regencli.UsageError, events, observation="b + c", **options)
